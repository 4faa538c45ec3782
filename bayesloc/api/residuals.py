"""Residuals of known events, or of a finished run, from which variograms are estimated."""

import logging
import os
from pathlib import Path
from typing import Any

import pandas as pd

from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.table import Table
from bayesloc.errors.residuals import residual_table
from bayesloc.exceptions import InputError
from bayesloc.io.folders.swap import settled
from bayesloc.io.tables.csv_input import read_csv

logger = logging.getLogger("bayesloc")


def residuals(
    picks: Any,
    stations: Any,
    *,
    origins: Any = None,
    model: Any = "ak135",
    delays: Any = None,
    format: str | None = None,
) -> pd.DataFrame:
    """Observed minus predicted arrival times, for `bayesloc.errors.fit_variogram`.

    Parameters
    ----------
    picks
        Picks in any form that `locate` takes, or the output folder of a run. A run gives its own
        origins and phase labels, and its outliers are left out. Its corrections are not applied,
        since they are the errors that a variogram describes.
    origins
        Known origins, in the columns of a start file, with times. Not needed for a run's folder
        or a bulletin that holds origins.
    model, delays, format
        As for `locate`.

    Returns
    -------
    One row for each usable pick: `event_id`, `station`, `phase`, `residual_s`, `distance_km`,
    `event_latitude`, `event_longitude`, `event_depth_km`, `station_latitude`, `station_longitude`.
    First arrivals are called Pn or Sn within 18°, and P or S beyond.

    Examples
    --------
    >>> table = bayesloc.residuals("picks.csv", "stations.csv", origins="known.csv")
    """
    folder = settled(picks) if isinstance(picks, str | os.PathLike) else None
    if folder is not None and (folder / "events.csv").is_file():
        picks, located = _read_run(folder)
        origins = located if origins is None else origins
    bulletin = read_bulletin(picks, stations, start=origins, delays=delays, format=format)
    return residual_table(bulletin, read_model(model, bulletin))


def _read_run(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The picks that a run believed, under the labels it gave them, and its located events."""
    events = read_csv(folder / "events.csv", "start")
    picks = read_csv(folder / "picks.csv", "picks")
    table = Table(picks, "results")
    table.require("status", "best_phase", "probability_outlier")
    label = table.text("best_phase")
    outlier = table.numbers("probability_outlier") > 0.5
    believed = (table.text("status") == USED) & (label != "") & ~outlier
    if not believed.any():
        raise InputError("the run used none of its picks", folder)
    logger.info("%s: the run used and believed %d of %d picks", folder, believed.sum(), len(picks))
    located = Table(events, "results").text("time") != ""
    return picks.assign(phase=label).drop(columns="best_phase")[believed], events[located]
