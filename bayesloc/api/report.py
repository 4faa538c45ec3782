"""Writes report.html, beside fresh results or for a finished folder."""

import errno
import logging
import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesloc.api.staging import amended, entries
from bayesloc.exceptions import InputError
from bayesloc.files import replacing
from bayesloc.io import posterior_file
from bayesloc.io.run_tables import read_run_table
from bayesloc.io.swap import settled
from bayesloc.report.page import render_report
from bayesloc.report.tables import Located
from bayesloc.results.posterior import Posterior

REPORT = "report.html"
_NEEDED = {
    "events": ("event_id", "status", "depth_km", "time", "ellipse_major_km", "gap_deg"),
    "picks": ("event_id", "station", "time", "status", "probability_outlier", "residual_s"),
    "stations": ("station", "n_picks"),
    "corrections": ("term", "station", "mean"),
}


class _Tables(NamedTuple):
    events: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    corrections: pd.DataFrame | None


def add_report(result: Located, folder: Path) -> None:
    """Write the report beside results that are being saved, and which no fault in it may cost."""
    try:
        _write(result, folder / REPORT)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise  # with room, the result would be whole
        logging.getLogger("bayesloc").warning("%s could not be written: %r", REPORT, error)


def rewrite_report(path: Path) -> Path:
    """Write the report of a finished run of `locate` or of `fit` again."""
    folder = settled(path)
    if not folder.is_dir():
        raise InputError("is not a folder", folder)
    # A user's own posterior.nc or corrections.csv may lie beside a fit.
    marks = {"events.csv", posterior_file.NAME}
    recorded = next((entry.files for entry in entries(folder) if marks & entry.files.keys()), None)
    files = {name for name in recorded or os.listdir(folder) if (folder / name).exists()}
    if posterior_file.NAME in files:
        with posterior_file.open_posterior(folder) as tree:
            _replace(Posterior(tree), folder, posterior_file.NAME)
    else:
        events, picks, stations = (_read(folder, name) for name in ("events", "picks", "stations"))
        corrections = _read(folder, "corrections") if "corrections.csv" in files else None
        _replace(_Tables(events, picks, stations, corrections), folder, "events.csv")
    return folder / REPORT


def _replace(result: Located, folder: Path, beside: str) -> None:
    with amended(folder, REPORT, beside) as path:
        _write(result, path)


def _write(result: Located, path: Path) -> None:
    with replacing(path) as stream:
        stream.write(render_report(result))


def _read(folder: Path, name: str) -> pd.DataFrame:
    return read_run_table(folder, name, *_NEEDED[name])
