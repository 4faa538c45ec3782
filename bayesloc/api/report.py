"""Writes report.html, beside fresh results or for a finished folder."""

import errno
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesloc.api.ground import read_ground
from bayesloc.api.staging import amended, entries
from bayesloc.errors.stored import read_document
from bayesloc.exceptions import InputError
from bayesloc.files import replacing
from bayesloc.io.folders import posterior_file
from bayesloc.io.folders.run_tables import read_run_table
from bayesloc.io.folders.swap import settled
from bayesloc.report.page import render_report
from bayesloc.report.relief import Ground
from bayesloc.report.tables import Located
from bayesloc.results.chart import position_names

REPORT = "report.html"
_NEEDED = {
    "events": ("event_id", "status", "depth_km", "time", "ellipse_major_km", "gap_deg"),
    "picks": ("event_id", "station", "time", "status", "probability_outlier", "residual_s"),
    "stations": ("station", "n_picks"),
    "corrections": ("term", "station", "mean"),
}


@dataclass
class _Tables:
    events: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    corrections: pd.DataFrame | None
    starts: pd.DataFrame | None = None
    _ground: Ground | None = None


def map_facts(starts: pd.DataFrame, topography: str | None) -> dict[str, Any]:
    """For fit.json: what the report draws, and the tables do not hold."""
    facts: dict[str, Any] = {} if topography is None else {"topography": topography}
    known = starts.dropna(subset=list(position_names(starts)))
    if len(known):
        facts["starts"] = known.astype(object).where(known.notna(), None).to_dict("list")
    return facts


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
    from bayesloc.api.result import Result  # which imports this module

    folder = settled(path)
    if not folder.is_dir():
        raise InputError("is not a folder", folder)
    # A user's own posterior.nc or corrections.csv may lie beside a fit.
    marks = {"events.csv", posterior_file.NAME}
    recorded = next((entry.files for entry in entries(folder) if marks & entry.files.keys()), None)
    files = {name for name in recorded or os.listdir(folder) if (folder / name).exists()}
    if posterior_file.NAME in files:
        with posterior_file.open_posterior(folder) as tree:
            _replace(Result(tree), folder, posterior_file.NAME)
    else:
        events, picks, stations = (_read(folder, name) for name in ("events", "picks", "stations"))
        corrections = _read(folder, "corrections") if "corrections.csv" in files else None
        tables = _Tables(events, picks, stations, corrections)
        if "fit.json" in files:
            with read_document(folder / "fit.json", "fit") as facts:
                tables.starts = pd.DataFrame(facts["starts"]) if "starts" in facts else None
                tables._ground = read_ground(facts.get("topography"), stations)
        _replace(tables, folder, "events.csv")
    return folder / REPORT


def _replace(result: Located, folder: Path, beside: str) -> None:
    with amended(folder, REPORT, beside) as path:
        _write(result, path)


def _write(result: Located, path: Path) -> None:
    with replacing(path) as stream:
        stream.write(render_report(result))


def _read(folder: Path, name: str) -> pd.DataFrame:
    return read_run_table(folder, name, *_NEEDED[name])
