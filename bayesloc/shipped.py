"""Finds, by name, the files that come with the package: those of the repository's `models`."""

import os
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent
# A wheel has them within the package, and a clone beside it.
FOLDER = (_PACKAGE if (_PACKAGE / "models" / "README.md").exists() else _PACKAGE.parent) / "models"


def shipped(kind: str) -> dict[str, Path]:
    """The files of one subfolder, by name."""
    return {path.stem: path for path in sorted((FOLDER / kind).glob("[a-z]*.*"))}


def by_name(kind: str, given: Any) -> Any:
    """The shipped file that is named, unless the user has a file of that name; else `given`."""
    if isinstance(given, str | os.PathLike) and not os.path.isfile(given):
        return shipped(kind).get(os.fspath(given), given)
    return given
