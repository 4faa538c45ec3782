"""Which runs have a checkpoint in an output folder, and which files are theirs.

A run's home is the folder that holds its `checkpoint`. That is the output folder, unless the run
is to replace something there. Until its results are whole it then waits in a home of its own.
A checkpoint changes as the run goes, so its files are known by their content and not by a record.
"""

import json
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bayesloc.io.llnl.config import USED_HEADING
from bayesloc.runtime.checkpoint import ANCHORS, FOLDER, JOB, PROJECT, STARTS, STATE, stored_files

_WAITING = ".bayesloc-next-"
_STEMS = "|".join(Path(name).stem for name in (JOB, STARTS, ANCHORS, STATE))
_NAME = re.compile(rf"({_STEMS})(-\d+)?\.(npz|partial)|{re.escape(PROJECT)}")


class StoredRun(NamedTuple):
    """`files` are paths from the output folder, the job first. `token` is empty if that is lost."""

    home: Path
    files: list[str]
    token: str
    is_waiting: bool

    @property
    def has_draws(self) -> bool:
        return bool(stored_files(self.home, STATE))


def checkpoint_paths(home: Path) -> list[Path]:
    """Whatever has the name of a file of a checkpoint, be it ours or the user's."""
    kept = home / FOLDER
    names = filter(_NAME.fullmatch, os.listdir(kept) if os.path.isdir(kept) else [])
    return [kept / name for name in sorted(names, key=lambda name: (name != JOB, name))]


def stored_runs(folder: Path) -> list[StoredRun]:
    """The latest comes last."""
    runs = []
    for home in (folder, *_waiting_homes(folder).values()):
        headers = {path: _header(path) for path in checkpoint_paths(home) if path.is_file()}
        if headers and (home != folder or any(headers.values()) or _was_begun(home / FOLDER)):
            own = [path for path, header in headers.items() if header or _may_be_ours(path)]
            files = [path.relative_to(folder).as_posix() for path in own]
            token = headers.get(home / FOLDER / JOB, {}).get("token", "")
            runs.append(StoredRun(home, files, token, home != folder))
    return runs


def new_waiting_home(folder: Path) -> Path:
    return folder / f"{_WAITING}{max(_waiting_homes(folder), default=0) + 1}"


def _waiting_homes(folder: Path) -> dict[int, Path]:
    numbers = {path.name.removeprefix(_WAITING): path for path in folder.glob(f"{_WAITING}*")}
    return dict(sorted((int(text), path) for text, path in numbers.items() if text.isdecimal()))


def _header(path: Path) -> dict[str, str]:
    """Empty unless the file is an archive of ours."""
    with suppress(Exception), zipfile.ZipFile(path) as members:  # damage raises many kinds
        header = json.loads(members.read("header.json"))
        return header if "bayesloc" in header else {}
    return {}


def _was_begun(kept: Path) -> bool:
    """Whether a run was killed there before its job was whole."""
    first = (kept / PROJECT, (kept / JOB).with_suffix(".partial"))
    return any(path.is_file() and _may_be_ours(path) for path in first)


def _may_be_ours(path: Path) -> bool:
    """Beside a sound archive of ours: the job, its configuration, or an archive cut short."""
    with path.open("rb") as file:
        start = file.read(len(USED_HEADING))
    if path.name == PROJECT:
        return start == USED_HEADING.encode()
    return path.name == JOB or (start[:2] in (b"", b"PK") and not zipfile.is_zipfile(path))
