"""The path of an output folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from bayesloc.exceptions import InputError


def expanded(path: str | PathLike[str]) -> Path:
    """A path that means the same to every library, whether or not it expands `~` and `..`."""
    if "\0" in os.fspath(path):
        raise InputError("a path cannot hold a null character", repr(os.fspath(path)))
    found = Path(os.path.expanduser(Path(path)))
    if ".." in found.parts and os.path.realpath(found) != os.path.realpath(os.path.abspath(found)):
        return Path(os.path.realpath(found))
    return found


def make_folder(folder: Path) -> None:
    """Make sure that a folder exists and can be written to."""
    try:
        if os.path.lexists(folder):
            folder.stat()  # names the fault of a link that loops or leads nowhere
            if not folder.is_dir():
                raise InputError("is a file, but the output must be a folder", folder)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot be written to ({error.strerror})", folder) from error


@contextmanager
def folder_if_used(folder: Path) -> Iterator[None]:
    """`make_folder`, but the folders that it makes go again if the block leaves them empty."""
    missing = [part for part in (folder, *folder.parents) if not os.path.lexists(part)]
    try:
        make_folder(folder)
        yield
    finally:
        for part in missing:
            with suppress(OSError):
                part.rmdir()
