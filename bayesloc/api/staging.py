"""Writes to an output folder: only our own files are replaced, and only once the new are whole."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from bayesloc.bulletin.table import some_of
from bayesloc.exceptions import InputError
from bayesloc.io.folders import folder_record, lock, posterior_file, unrecorded
from bayesloc.io.folders.folder import folder_if_used, make_folder
from bayesloc.io.folders.folder_record import Entry, digests
from bayesloc.io.folders.swap import NEW, OLD, Move, scratch_folder, settled, swap
from bayesloc.runtime.checkpoint import FOLDER
from bayesloc.runtime.run_files import StoredRun, checkpoint_paths, stored_runs

# Every run ends by writing these, so whoever writes one takes the place of a stored run.
RUN_FILES = ("events.csv", "picks.csv", "stations.csv", "corrections.csv", "catalog.xml")
_ELSEWHERE = "move it away, or choose another output folder"

_log = logging.getLogger("bayesloc")


class WouldLoseFinished(InterruptedError):
    """A run was stopped early, and its result would replace the finished one of another."""


class Output(NamedTuple):
    """Files that a command may write, and that stay or go together; see `Entry`.

    The first name is the first to go and the last to come, so a folder that has it is whole.
    """

    command: str
    names: Sequence[str]
    is_input: bool = False
    run: str = ""
    partial: bool = False


class Earlier(NamedTuple):
    """What a folder holds, divided by what new output does to it."""

    staying: list[Entry]
    going: list[Entry]
    going_runs: list[StoredRun]
    own_run: StoredRun | None


def entries(folder: Path) -> list[Entry]:
    """What we wrote to a folder, as far as any of it is still there."""
    recorded = folder_record.read_record(folder)
    found = unrecorded.recognize(folder) if recorded is None else recorded
    return [entry for entry in found if any(os.path.lexists(folder / n) for n in entry.files)]


def make_room(folder: Path, overwrite: bool, outputs: Sequence[Output]) -> Earlier:
    """What must go for the outputs to be written. Refuses if it may not; changes nothing."""
    names = [name for output in outputs for name in output.names]
    present = entries(folder)
    going = [entry for entry in present if not entry.files.keys().isdisjoint(names)]
    runs = stored_runs(folder) if set(names) & set(RUN_FILES) else []
    tokens = {output.run for output in outputs} - {""}
    own_run = next((run for run in runs if run.token in tokens), None)
    going_runs = [run for run in runs if run is not own_run]

    _refuse_user_files(folder, names, going)
    for name in (*names, *(name for run in going_runs for name in run.files)):
        _require_place(folder, name)
    for entry in going:
        if entry.is_input and entry.command not in {output.command for output in outputs}:
            cause = f"is input that `{entry.command}` made; choose another output folder"
            raise InputError(cause, folder / next(name for name in names if name in entry.files))
    if going and not overwrite:
        cause = f"already holds results ({_described(going[0])})"
        raise InputError(f"{cause}; choose another folder or use --overwrite", folder)
    if any(run.has_draws for run in going_runs) and not overwrite:
        cause = "holds an unfinished run; go on with `bayesloc resume`, or use --overwrite"
        raise InputError(cause, folder)
    return Earlier([entry for entry in present if entry not in going], going, going_runs, own_run)


def require_checkpoint_names(folder: Path) -> None:
    """Refuse a new run if a file of the user's has a name that its checkpoint needs."""
    ours = {folder / name for run in stored_runs(folder) for name in run.files}
    taken = [path for path in checkpoint_paths(folder) if path not in ours]
    if os.path.lexists(folder / FOLDER) and not os.path.isdir(folder / FOLDER):
        taken.append(folder / FOLDER)
    _refuse_user_files(folder, [path.relative_to(folder).as_posix() for path in taken], [])


def _refuse_user_files(folder: Path, names: Sequence[str], ours: list[Entry]) -> None:
    taken = [name for name in names if os.path.lexists(folder / name)]
    if taken := [name for name in taken if not any(entry.holds(folder, name) for entry in ours)]:
        is_edited = any(taken[0] in entry.files for entry in ours)
        cause = (
            "has changed since bayesloc wrote it" if is_edited else "was not written by bayesloc"
        )
        more = f" (the same goes for {some_of(taken[1:])})" if taken[1:] else ""
        raise InputError(f"{cause}, so is never replaced; {_ELSEWHERE}{more}", folder / taken[0])


def _require_place(folder: Path, name: str) -> None:
    """Refuse now what would make the last step fail, after all the work."""
    if name.endswith(".nc"):
        posterior_file.require_usable_path(folder)
    for inner in (folder / part for part in Path(name).parents[:-1]):
        if os.path.lexists(inner) and not os.path.isdir(inner):
            raise InputError(f"is in the way of a folder of that name; {_ELSEWHERE}", inner)
        if inner.exists() and inner.stat().st_dev != folder.stat().st_dev:
            raise InputError(f"lies on another disk than its folder; {_ELSEWHERE}", inner)


def _described(entry: Entry) -> str:
    return f"{', '.join(entry.files)}, from `{entry.command}`"


@contextmanager
def claimed(out: str | PathLike[str], overwrite: bool, *outputs: Output) -> Iterator[Path]:
    """Make sure, before the work, that its output can go to a folder, and hold that folder."""
    folder = settled(out)
    with folder_if_used(folder), lock.locked(folder):
        make_room(folder, overwrite, outputs)
        yield folder


def require_room(out: Path, overwrite: bool, *outputs: Output) -> None:
    """As `claimed`, for work that need not hold the folder."""
    with claimed(out, overwrite, *outputs):
        pass


@contextmanager
def staged(out: str | PathLike[str], overwrite: bool, *outputs: Output) -> Iterator[Path]:
    """A scratch folder, whose files then take the place of the earlier ones in `out`."""
    with claimed(out, overwrite, *outputs) as folder, scratch_folder(folder) as scratch:
        for output in (output for output in outputs if output.partial):
            going = make_room(folder, overwrite, [output]).going
            if any(not (old.partial or old.run == output.run != "") for old in going):
                cause = "the run was stopped early, so the finished results there stay"
                raise WouldLoseFinished(f"{folder}: {cause}")
        yield scratch
        new = [
            Entry(output.command, files, output.is_input, output.run, output.partial)
            for output in outputs
            if (files := digests(scratch, list(output.names)))
        ]
        # Again, since the user may have saved a file there in the meantime.
        _exchange(folder, make_room(folder, overwrite, outputs), new)


def _exchange(folder: Path, earlier: Earlier, new: list[Entry]) -> None:
    written = {name: digest for entry in new for name, digest in entry.files.items()}
    made = (path.relative_to(folder / NEW) for path in (folder / NEW).rglob("*") if path.is_file())
    if unplanned := {path.as_posix() for path in made} - written.keys():
        raise RuntimeError(f"{some_of(sorted(unplanned))} was written, but is in no Output")
    old = [name for entry in earlier.going for name in entry.files if entry.holds(folder, name)]
    leaving = [*old, *(name for run in earlier.going_runs for name in run.files)]
    arriving = [Move(f"{NEW}/{name}", name, written[name]) for name in reversed(written)]
    if (run := earlier.own_run) is not None and run.is_waiting:
        arriving[:0] = [Move(name, f"{FOLDER}/{Path(name).name}") for name in reversed(run.files)]
    _swap_with_record(folder, leaving, arriving, earlier.staying + new)

    for entry in earlier.going:
        _log.info("Replaced the earlier results in %s: %s.", folder, _described(entry))
        edited = [name for name in entry.files if name not in (*old, *written)]
        if edited := [name for name in edited if os.path.lexists(folder / name)]:
            _log.warning("Kept %s of them, which had been edited.", ", ".join(edited))
    for run in earlier.going_runs:
        _log.info("Removed the checkpoint of an earlier run, %s.", run.home / FOLDER)


def _swap_with_record(
    folder: Path, leaving: list[str], arriving: list[Move], record: list[Entry]
) -> None:
    name = folder_record.NAME
    folder_record.write_record(record, folder / NEW)
    moves = [Move(old, f"{OLD}/{old}") for old in (*leaving, name) if (folder / old).exists()]
    swap(folder, [*moves, Move(f"{NEW}/{name}", name), *arriving])


@contextmanager
def amended(folder: Path, name: str, beside: str) -> Iterator[Path]:
    """A scratch path for one file, which joins the result that has the file `beside`."""
    make_folder(folder)
    _refuse_user_files(folder, [name], entries(folder))
    with lock.locked(folder), scratch_folder(folder) as scratch:
        yield scratch / name
        present, written = entries(folder), digests(scratch, [name])
        _refuse_user_files(folder, [name], present)
        owners = [entry for entry in present if entry.files.keys() & {name, beside}]
        owner = owners[0] if owners else Entry("report", {})
        record = [entry for entry in present if entry is not owner]
        record.append(replace(owner, files=owner.files | written))
        _swap_with_record(folder, [name], [Move(f"{NEW}/{name}", name, written[name])], record)


def refuse_part_of_result(path: Path) -> None:
    """For a command that replaces the one file it is told to, which must not break a result."""
    place = Path(os.path.realpath(path.parent), path.name)
    # No result reaches deeper into its folder than this.
    for folder in place.parents[:2]:
        has_record = os.path.exists(folder / folder_record.NAME)
        parts = entries(folder) if has_record or folder == place.parent else []
        ours = [name for part in parts for name in part.files]
        ours += [name for run in stored_runs(folder) for name in run.files]
        if place.relative_to(folder).as_posix() in (folder_record.NAME, lock.NAME, *ours):
            raise InputError(f"is part of the results in {folder}; choose another name", path)
