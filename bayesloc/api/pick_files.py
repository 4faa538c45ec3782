"""Finds the pick files in a list, a folder or a pattern, and joins what they hold."""

import glob
import logging
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from bayesloc.bulletin.carried import Document, unknown_columns
from bayesloc.bulletin.columns import REQUIRED, meanings
from bayesloc.bulletin.picks import checked_picks
from bayesloc.bulletin.table import Table, some_of
from bayesloc.exceptions import InputError
from bayesloc.io import registry
from bayesloc.io.bulletins import css
from bayesloc.io.contents import Contents
from bayesloc.io.llnl import tables as llnl
from bayesloc.io.parsing.text import read_head
from bayesloc.io.tables import table_files
from bayesloc.io.tables.csv_input import find_header

# Tables that share an id are about one event if its first picks in them are this close.
_SAME_EVENT = pd.Timedelta(minutes=30)

logger = logging.getLogger("bayesloc")


def given_paths(source: Any) -> list[str] | None:
    """The paths in a source; None if it is a frame or holds ObsPy objects."""
    items = source if isinstance(source, list | tuple) else [source]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fspath(item) for item in items]
    return None


def find_files(source: Any, *, quiet: bool = False) -> list[str]:
    """Each file once, in the order given; those of a folder or a pattern by name."""
    files: dict[str, str] = {}
    for path in given_paths(source) or ():
        matches = [path]
        if not os.path.lexists(path) and glob.escape(path) != path:
            matches = sorted(glob.glob(path, recursive=True))
            if not matches:
                raise InputError("no file matches the pattern", path)
        for match in matches:
            for file in _in_folder(Path(match), quiet) if os.path.isdir(match) else [match]:
                files.setdefault(os.path.realpath(file), file)
    return list(files.values())


def _is_run(folder: Path) -> bool:
    return all((folder / name).is_file() for name in ("events.csv", "picks.csv", "catalog.xml"))


def _in_folder(folder: Path, quiet: bool) -> list[str]:
    if _is_run(folder):
        raise InputError("is the folder of a run; name its picks.csv or its catalog.xml", folder)
    inside = sorted(glob.glob(os.path.join(glob.escape(str(folder)), "**"), recursive=True))
    # The output of an earlier run would bring every pick twice more.
    files = [path for path in inside if os.path.isfile(path) and not _is_run(Path(path).parent)]
    holds = {path: _holds_picks(path) for path in files}
    if not any(holds.values()):
        raise InputError("is a folder without any pick file that is recognized", folder)
    others = [os.path.relpath(path, folder) for path in holds if not holds[path]]
    if others and not quiet:
        logger.warning(
            "%s: these are no pick files, and are passed over: %s", folder, some_of(others)
        )
    return [path for path in holds if holds[path]]


def _holds_picks(path: str) -> bool:
    if table_files.is_table_file(path):
        return has_columns(path, "picks")
    head = read_head(path)
    if name := registry.format_of(head):
        # Any one table of a database stands for all of it.
        return (
            css.table_of(head) == "arrival"
            if name == "css"
            else "picks" in registry.FORMATS[name].holds
        )
    return llnl.recognize(head, "picks") or has_columns(path, "picks")


def has_columns(path: str | os.PathLike[str], kind: str) -> bool:
    """Whether a file is a plain table of a kind. Its times may be in any columns."""
    if table_files.is_table_file(path):
        return table_files.has_table(path, kind)
    header = find_header(read_head(path), kind)
    named = {meaning.column for meaning in meanings(header.names if header else (), kind).values()}
    return set(REQUIRED[kind]) - {"time"} <= named


def read_files(paths: list[str], load: Callable[[str], Contents]) -> Contents:
    """The picks and origins of all the files. Events that only share an id are kept apart."""
    parts = [_checked(load(path), path) for path in paths]
    renamed = _distinct_ids(parts, paths)

    def joined(name: str) -> pd.DataFrame | None:
        frames = [
            frame.assign(event_id=frame.event_id.replace(names)) if names else frame
            for part, names in zip(parts, renamed, strict=True)
            if (frame := getattr(part, name)) is not None
        ]
        if not frames:
            return None
        frame = pd.concat(frames, ignore_index=True)
        frame.attrs = {"source": f"{paths[0]} and {len(paths) - 1:,} more files"}
        return frame

    def documents() -> tuple[Document, ...]:
        return tuple(
            Document(packed, [names.get(name, name) for name in ids])
            for part, names in zip(parts, renamed, strict=True)
            for packed, ids in part.documents()
        )

    picks, origins = joined("picks"), joined("origins")
    if picks is None:
        raise InputError(f"none of the {len(paths):,} files holds picks", paths[0])
    unknown = pd.concat([part.unknown for part in parts], ignore_index=True)
    return Contents(picks, origins, unknown=unknown, documents=documents)


def _checked(part: Contents, path: str) -> Contents:
    """A file's picks under their documented names, checked while their lines are known."""
    if part.picks is None and part.origins is None:
        raise InputError("was given for the picks, but holds none", path)
    origins = None if part.origins is None else part.origins.drop(columns="line", errors="ignore")
    if part.picks is None or part.picks.empty:
        return Contents(origins=origins, documents=part.documents)
    table = Table(part.picks, "picks")
    unknown = unknown_columns(table, "picks") if part.unknown is None else part.unknown
    return Contents(checked_picks(table), origins, unknown=unknown, documents=part.documents)


def _distinct_ids(parts: list[Contents], paths: list[str]) -> list[dict[str, str]]:
    """For each file, new ids for those that another file has too."""
    ids = [
        set().union(*(f.event_id.unique() for f in (part.picks, part.origins) if f is not None))
        for part in parts
    ]
    counts = Counter(name for own in ids for name in own)
    shared = {name for name, count in counts.items() if count > 1}
    sharing = [part for part, own in zip(parts, ids, strict=True) if own & shared]
    if not shared or _are_split_tables(sharing):
        if shared:
            logger.info("%s events have picks in several of the tables", f"{len(shared):,}")
        return [{} for _ in parts]
    labels = [Path(path).stem for path in paths]
    if len(set(labels)) < len(labels):
        root = os.path.commonpath([os.path.abspath(path) for path in paths])
        labels = [Path(os.path.relpath(path, root)).as_posix() for path in paths]
    renamed = [
        {
            name: label if len(own) == 1 and label not in counts else f"{label}:{name}"
            for name in sorted(own & shared)
        }
        for own, label in zip(ids, labels, strict=True)
    ]
    logger.warning(
        "events in several files share the ids %s, so they are named after their files: %s",
        some_of(sorted(shared)),
        some_of([name for names in renamed for name in names.values()]),
    )
    return renamed


def _are_split_tables(parts: list[Contents]) -> bool:
    """Whether plain tables hold parts of the same events, as those of P and of S do."""
    tables = [part.picks for part in parts if part.origins is None and part.picks is not None]
    if len(tables) < len(parts):
        return False
    first = pd.concat([picks.groupby("event_id").time.min() for picks in tables]).groupby(level=0)
    return not (first.max() - first.min() > _SAME_EVENT).any()
