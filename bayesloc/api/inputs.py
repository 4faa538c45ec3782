"""Turns what users pass (paths, frames, ObsPy objects) into what solvers take."""

import os
from typing import Any

import pandas as pd

from bayesloc.bulletin.assemble import assemble
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.exceptions import InputError
from bayesloc.io.csv_input import read_csv


def read_bulletin(
    picks: Any, stations: Any, *, priors: Any = None, start: Any = None, format: str | None = None
) -> Bulletin:
    """Read and check a bulletin. Each table is a path or a pandas frame."""
    if format not in (None, "csv"):
        raise InputError(f"unknown format {format!r}")
    return assemble(
        _frame(picks, "picks"),
        _frame(stations, "stations"),
        priors=None if priors is None else _frame(priors, "priors"),
        start=None if start is None else _frame(start, "start"),
    )


def _frame(source: Any, kind: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str | os.PathLike):
        return read_csv(source, kind)
    raise InputError(f"{kind} must be a path or a pandas frame, not {type(source).__name__}")
