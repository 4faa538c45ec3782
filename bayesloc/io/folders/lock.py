"""Keeps two commands from writing to one folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bayesloc.exceptions import InputError
from bayesloc.io.folders import folder_record

NAME = ".bayesloc.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The thread that holds it may ask again; a process that dies lets go."""
    path = folder.resolve() / NAME
    # Ours is empty, and locking would empty any other.
    if os.path.lexists(path) and (path.is_symlink() or path.is_dir() or path.stat().st_size):
        raise InputError("was not written by bayesloc; move it away", folder / NAME)
    is_new = not path.exists()
    lock = FileLock(path, timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        cause = "another run is writing to this folder; wait for it, or choose another"
        raise InputError(cause, folder) from None
    try:
        yield
    finally:
        # A command that recorded no result leaves no trace. Windows removes the file on release.
        if is_new and not os.path.lexists(folder / folder_record.NAME):
            with suppress(OSError):
                path.unlink()
        lock.release()
