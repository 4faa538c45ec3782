"""Files of arrays with a JSON header, which appear whole or not at all and reveal any damage.

They are uncompressed zip files of .npy members, so `numpy.load` opens them, and every member has a
CRC-32. Nothing in them is a pickle.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesloc import __version__
from bayesloc.exceptions import InputError

_HEADER = "header.json"
# What zipfile raises depends on which byte is wrong.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, KeyError, RuntimeError)


class Archive(NamedTuple):
    """An open file whose checksums are right."""

    header: dict[str, Any]
    members: zipfile.ZipFile

    def array(self, name: str) -> np.ndarray:
        with self.members.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)


def write_archive(
    path: Path, version: int, header: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]
) -> None:
    """Replace `path`, only once the new content is safely on the disk."""
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as members:
                for name, array in arrays:
                    with members.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
                # Last, so that a directory that was cut short lacks it.
                stamp = {"format_version": version, "bayesloc": __version__}
                members.writestr(_HEADER, json.dumps(stamp | header, indent=1))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"{path}: cannot be written ({error.strerror or error})") from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def open_archive(path: Path, version: int, remedy: str) -> Iterator[Archive]:
    """Check a file of at most this format `version`. `remedy` says what to do if it is damaged."""
    with path.open("rb") as file:
        try:
            members = zipfile.ZipFile(file)
            if (name := members.testzip()) is not None:
                raise zipfile.BadZipFile(f"wrong checksum for {name}")
            header = json.loads(members.read(_HEADER))
            found = header["format_version"]
        except _DAMAGE as error:
            raise InputError(f"the checkpoint is damaged ({error}); {remedy}", path) from error
        if found > version:
            cause = f"has format version {found}, too new for bayesloc {__version__}; upgrade it"
            raise InputError(cause, path)
        yield Archive(header, members)
