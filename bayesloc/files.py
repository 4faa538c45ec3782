"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[TextIO]:
    """A UTF-8 stream whose text takes the place of `path` only once it is complete."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        # A file name that is not UTF-8 may be quoted in the text, and must not cost the file.
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            yield stream
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
