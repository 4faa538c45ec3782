"""Tables kept between runs, in the user's cache folder."""

import hashlib
import os
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bayesloc.compiler import cache_folder

VERSION = 1


def tables_folder() -> Path:
    """Where all cached tables live. Anything in it may be deleted."""
    return cache_folder() / "tables"


def digest(*content: bytes) -> str:
    """A short name that changes with any of its parts."""
    parts = b"".join(hashlib.sha256(part).digest() for part in content)
    return hashlib.sha256(parts).hexdigest()[:16]


def entry_folder(name: str, builders: Sequence[str], *content: bytes) -> Path:
    """The folder for tables decided by `content` and by the code of the modules `builders`."""
    code = [Path(__file__).with_name(f"{module}.py").read_bytes() for module in builders]
    folder = tables_folder() / f"{Path(name).stem[:40]}-v{VERSION}-{digest(*code, *content)}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` on success, so no reader sees half a file."""
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".partial-", suffix=path.suffix)
    os.close(handle)
    try:
        yield Path(name)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Store arrays under their names."""
    with writing(path) as partial:
        np.savez(partial, version=VERSION, **arrays)


def load_arrays(path: Path) -> dict[str, np.ndarray] | None:
    """What `save_arrays` stored; None if it is missing, damaged or of another version.

    A run asks for each table several times, so the arrays are shared and must not be changed.
    """
    try:
        status = path.stat()
        arrays = dict(_read(path, status.st_mtime_ns, status.st_size))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
    return arrays if arrays.pop("version", None) == VERSION else None


@lru_cache(maxsize=32)
def _read(path: Path, *_identity: int) -> dict[str, np.ndarray]:
    with path.open("rb") as file, np.load(file) as stored:
        return dict(stored)
