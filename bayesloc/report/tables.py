"""The tables of a result, as the figures and the report read them."""

from typing import Protocol

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.results.chart import LOCAL, position_names


class Located(Protocol):
    """A result of `locate` or of `fit`."""

    @property
    def events(self) -> pd.DataFrame: ...
    @property
    def picks(self) -> pd.DataFrame: ...
    @property
    def stations(self) -> pd.DataFrame: ...


def located_events(result: Located) -> pd.DataFrame:
    """The events that have a location; refuses a result without any."""
    events = result.events.dropna(subset="depth_km")
    if events.empty:
        raise InputError("no event was located, so there is nothing to draw")
    return events


def judged_picks(result: Located) -> pd.DataFrame:
    """The picks that the solver weighed, with their likeliest `outlier` and `relabelled`."""
    picks = result.picks
    picks = picks[(picks["status"] == USED) | picks["probability_outlier"].notna()]
    outlier = picks["probability_outlier"] > 0.5
    other = 1 - picks["probability_outlier"] - picks["probability_as_given"]
    return picks.assign(
        outlier=outlier, relabelled=~outlier & (other > picks["probability_as_given"])
    )


def length_unit(events: pd.DataFrame) -> tuple[str, float]:
    """The unit in which to draw lengths, and how many of it make a kilometre."""
    return ("m", 1000.0) if position_names(events) == LOCAL else ("km", 1.0)


def matched(events: pd.DataFrame, reference: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """The positions in `events` of those that have a reference origin, and those origins."""
    if not isinstance(reference, pd.DataFrame):
        raise InputError(f"the reference must be a pandas frame, not {type(reference).__name__}")
    names = list(position_names(events))
    Table(reference, "the reference").require("event_id", *names)
    known = reference.dropna(subset=names).drop_duplicates("event_id")
    known = known.assign(depth_km=known.get("depth_km", np.nan))
    rows = pd.Index(events["event_id"]).get_indexer(known["event_id"].astype(str))
    if (rows < 0).all():
        raise InputError("the reference has a position for none of the located events")
    return rows[rows >= 0], known[rows >= 0]
