"""Keeps two runs from writing to one folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bayesloc.exceptions import InputError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The thread that holds it may ask again; a process that dies lets go."""
    lock = FileLock(folder.resolve() / ".lock", timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        cause = "another run is writing to this folder; wait for it, or choose another"
        raise InputError(cause, folder) from None
    try:
        yield
    finally:
        lock.release()
