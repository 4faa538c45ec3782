"""Turns what users pass (paths, frames, ObsPy objects) into what solvers take."""

import os
from typing import Any

import pandas as pd

from bayesloc.bulletin.assemble import assemble
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.exceptions import InputError
from bayesloc.io import pair_times
from bayesloc.io.csv_input import read_csv
from bayesloc.io.llnl import tables as llnl
from bayesloc.io.text import read_head


def read_bulletin(
    picks: Any,
    stations: Any,
    *,
    priors: Any = None,
    start: Any = None,
    differential: Any = None,
    format: str | None = None,
) -> Bulletin:
    """Read and check a bulletin. Each table is a path or a pandas frame."""
    return assemble(
        _frame(picks, "picks"),
        _frame(stations, "stations"),
        priors=None if priors is None else _frame(priors, "priors"),
        start=None if start is None else _frame(start, "start"),
        differential=None if differential is None else _frame(differential, "differential", format),
    )


def _frame(source: Any, kind: str, format: str | None = None) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{kind} must be a path or a pandas frame, not {type(source).__name__}")
    head = read_head(source)
    if kind == "differential" and pair_times.recognize(head):
        return pair_times.read_pair_times(source, format or "hypodd-cc")
    if llnl.recognize(head, kind):
        return llnl.read_table(source, kind)
    return read_csv(source, kind)
