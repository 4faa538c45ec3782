"""The output folder, and files that appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO

from bayesloc.exceptions import InputError

# A folder that has any of these holds the results of a run.
RESULT_FILES = ("events.csv", "posterior.nc", "region.json")
# Names that a run writes, but that a user's own input may well have too.
COMPANION_FILES = ("picks.csv", "stations.csv", "corrections.csv", "catalog.xml", "report.html")
_SIGNATURES = {
    "events.csv": b"event_id,status,",
    "picks.csv": b",best_phase,probability_as_given,",
    "stations.csv": b",n_picks,n_events,outlier_share,",
    "catalog.xml": b"smi:local/bayesloc/catalog",
}


def _is_foreign(file: Path) -> bool:
    if file.is_dir():
        return True
    with file.open("rb") as stream:
        return _SIGNATURES.get(file.name, b"") not in stream.read(1000)


def require_folder(folder: Path) -> None:
    """Refuse an output folder that is a file."""
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, but the output must be a folder", folder)


def require_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to write files if any of them exists, unless it may be replaced."""
    for path in paths:
        require_folder(path.parent)
        if path.exists() and not overwrite:
            raise InputError("exists already; choose another name or use --overwrite", path)


def prepare_output(path: str | PathLike[str], overwrite: bool) -> Path:
    """Make sure, before a run, that its results can go to a folder and will destroy nothing.

    Nothing is deleted, so earlier results survive a run that fails. A file that has the name of
    one of ours but other content, such as the user's own picks.csv, is refused even with
    `overwrite`.
    """
    folder = Path(path)
    require_folder(folder)
    present = [name for name in RESULT_FILES + COMPANION_FILES if (folder / name).exists()]
    for name in present:
        if _is_foreign(folder / name):
            raise InputError(
                "was not written by bayesloc, and the results would replace it; "
                "choose another output folder",
                folder / name,
            )
    if present and not overwrite:
        raise InputError(
            f"already holds results ({present[0]}); choose another folder or use --overwrite",
            folder,
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot be written to ({error.strerror})", folder) from error
    return folder


def remove_results(folder: Path) -> None:
    """Delete an earlier run's files from a prepared folder, so that two runs never mix."""
    for name in RESULT_FILES + COMPANION_FILES:
        file = folder / name
        if file.exists() and not _is_foreign(file):
            file.unlink()


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[TextIO]:
    """A UTF-8 stream whose text takes the place of `path` only once it is complete."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
