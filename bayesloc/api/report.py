"""Writes report.html, beside fresh results or for a finished folder."""

import logging
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io import posterior_file
from bayesloc.io.folder import replacing
from bayesloc.io.run_tables import read_run_table
from bayesloc.report.page import render_report
from bayesloc.report.tables import Located
from bayesloc.results.posterior import Posterior

NAME = "report.html"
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
        _write(result, folder)
    except Exception as error:
        logging.getLogger("bayesloc").warning("%s could not be written: %r", NAME, error)


def rewrite_report(folder: Path) -> Path:
    """Write the report of a finished run of `locate` or of `fit` again."""
    if not folder.is_dir():
        raise InputError("is not a folder", folder)
    if (folder / posterior_file.NAME).exists():
        with posterior_file.open_posterior(folder) as tree:
            _write(Posterior(tree), folder)
    else:
        events, picks, stations = (_read(folder, name) for name in ("events", "picks", "stations"))
        joint = (folder / "corrections.csv").exists()
        corrections = _read(folder, "corrections") if joint else None
        _write(_Tables(events, picks, stations, corrections), folder)
    return folder / NAME


def _write(result: Located, folder: Path) -> None:
    with replacing(folder / NAME) as stream:
        stream.write(render_report(result))


def _read(folder: Path, name: str) -> pd.DataFrame:
    return read_run_table(folder, name, *_NEEDED[name])
