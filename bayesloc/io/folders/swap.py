"""Moves files into and out of a folder as one step, which is undone if it is cut short.

No file system moves several files at once. So the moves are noted in a journal first: a failure
undoes them at once, and after a kill the next command to open the folder does.
"""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from bayesloc.exceptions import InputError
from bayesloc.io.folders.folder import expanded
from bayesloc.io.folders.folder_record import digest, is_inside
from bayesloc.io.folders.lock import locked

_SCRATCH = ".bayesloc-partial"
NEW, OLD, _JOURNAL = (f"{_SCRATCH}/{name}" for name in ("new", "old", "moves-1.json"))


class Move(NamedTuple):
    """Paths from the folder. A digest tells a new file from one that the user puts in its place."""

    source: str
    target: str
    digest: str | None = None


def settled(path: str | PathLike[str]) -> Path:
    """The path of a folder that is to be read, once any swap that was killed has been undone."""
    folder = expanded(path)
    if os.path.exists(folder / _JOURNAL):
        with locked(folder):
            _undo(folder)
    return folder


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """`NEW`, empty, in a locked folder."""
    _undo(folder)
    try:
        (folder / NEW).mkdir(parents=True)
        yield folder / NEW
    finally:
        with _undisturbed():
            _undo(folder)


def swap(folder: Path, moves: list[Move]) -> None:
    """Within `scratch_folder`, make all the moves or none. What goes to `OLD` is then deleted."""
    journal = folder / _JOURNAL
    journal.with_suffix(".partial").write_text(json.dumps(moves), encoding="utf-8")
    # Some file systems report a full disk only now.
    for path in (folder / _SCRATCH).rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
    with _undisturbed():
        journal.with_suffix(".partial").replace(journal)
        for move in moves:
            if os.path.lexists(folder / move.target):
                raise InputError("is in the way of the results; move it away", folder / move.target)
            (folder / move.target).parent.mkdir(parents=True, exist_ok=True)
            (folder / move.source).replace(folder / move.target)
        journal.unlink()
        for move in moves:
            remove_if_empty(folder, Path(move.source).parent)


def remove_if_empty(folder: Path, part: Path) -> None:
    """Remove a folder within `folder`, and those around it, as far as they are empty."""
    with suppress(OSError):
        for inner in (part, *part.parents)[:-1]:
            (folder / inner).rmdir()


def _undo(folder: Path) -> None:
    """Take back the moves of a swap that did not end. It may itself be cut short and repeated."""
    journal = folder / _JOURNAL
    for move in reversed(_read_journal(journal)):
        source, target = folder / move.source, folder / move.target
        if not os.path.lexists(target):
            continue
        if not os.path.lexists(source):
            if move.digest in (None, digest(target)):
                source.parent.mkdir(parents=True, exist_ok=True)
                target.replace(source)
                remove_if_empty(folder, Path(move.target).parent)
        elif move.target.startswith(OLD):
            cause = "is in the way of results that a killed command left aside; move it away"
            raise InputError(cause, source)
    journal.unlink(missing_ok=True)
    shutil.rmtree(folder / _SCRATCH, ignore_errors=True)


def _read_journal(path: Path) -> list[Move]:
    if not path.exists():
        return []
    with suppress(ValueError, TypeError):
        moves = [Move(*move) for move in json.loads(path.read_bytes())]
        if all(is_inside(move.source) and is_inside(move.target) for move in moves):
            return moves
    raise InputError("is damaged; take what you need from its folder, and delete that", path)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off the signals that end a process until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    names, caught = ("SIGINT", "SIGTERM", "SIGHUP"), []
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    previous = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        for received in caught:
            signal.raise_signal(received)
