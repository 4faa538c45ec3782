"""The record, in an output folder, of what each command wrote there."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from bayesloc import __version__
from bayesloc.exceptions import InputError

NAME = ".bayesloc.json"
FORMAT_VERSION = 1
_FORMAT = "bayesloc folder"


@dataclass(frozen=True)
class Entry:
    """Files that one command wrote, and that stay or go together.

    Attributes
    ----------
    files
        The SHA-256 of each, by its path from the folder.
    is_input
        They are data for other commands, which therefore never replace them.
    run
        The token of the job whose draws they hold, if it had a checkpoint.
    partial
        They are of a run that was stopped early.
    """

    command: str
    files: dict[str, str]
    is_input: bool = False
    run: str = ""
    partial: bool = False

    def holds(self, folder: Path, name: str) -> bool:
        """Whether a file is still as the command wrote it. Once edited, it is the user's."""
        return name in self.files and digest(folder / name) == self.files[name]


def digest(path: Path) -> str | None:
    """The SHA-256 of a plain file. We write no links, so a link has none."""
    if os.path.islink(path) or not os.path.isfile(path):
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests(folder: Path, names: list[str]) -> dict[str, str]:
    """Of those of the named files that exist."""
    return {name: found for name in names if (found := digest(folder / name))}


def is_inside(name: str) -> bool:
    """Whether a stored name stays within its folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def read_record(folder: Path) -> list[Entry] | None:
    """None if the folder has no record."""
    path = folder / NAME
    if not os.path.lexists(path):
        return None
    damaged = InputError("is damaged, or was not written by bayesloc; move it away", path)
    try:
        document = json.loads(path.read_bytes())
        is_newer = document["format"] == _FORMAT and document["format_version"] > FORMAT_VERSION
        entries = [] if is_newer else TypeAdapter(list[Entry]).validate_python(document["entries"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged from error
    if is_newer:
        version = document["format_version"]
        cause = f"has format version {version}, too new for bayesloc {__version__}; upgrade it"
        raise InputError(cause, path)
    if not all(is_inside(name) for entry in entries for name in entry.files):
        raise damaged
    return entries


def write_record(entries: list[Entry], folder: Path) -> None:
    document = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    text = json.dumps(document | {"entries": [asdict(entry) for entry in entries]}, indent=1)
    (folder / NAME).write_text(text + "\n", encoding="utf-8")
