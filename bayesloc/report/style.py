"""What the figures and the report share: colours, and the tables they draw from."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.results.chart import LOCAL, position_names

# The Okabe-Ito palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#999999", "#222222"
CATEGORIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)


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


def axes_or_new(ax: Any, columns: int = 1, **options: Any) -> Any:
    """The axes given, or a row of new ones."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    options.setdefault("figsize", (1.8 + 4.6 * columns, 4.8))
    return pyplot.subplots(1, columns, layout="constrained", **options)[1]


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


def legend_above(ax: Any, columns: int = 3, **options: Any) -> None:
    """A legend that covers no data."""
    look = {"frameon": False, "fontsize": 9, "borderaxespad": 0.1, "columnspacing": 1.0}
    look |= {"handlelength": 1.6, "handletextpad": 0.4}
    legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **look, **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
    for handle in legend.legend_handles:
        handle.set_alpha(1.0)
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([24])


def plain_log_labels(axis: Any) -> None:
    """Labels a logarithmic axis 0.1, 0.2, 0.5 rather than in powers of ten."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def legible(places: np.ndarray, room: np.ndarray) -> list[int]:
    """The rows that can be named, earlier ones first, with no two names within `room`."""
    rows: list[int] = []
    for row, place in enumerate(places):
        if not (abs(places[rows] - place) <= room).all(axis=1).any():
            rows.append(row)
    return rows


def name_point(ax: Any, name: str, place: Any) -> None:
    """Writes a user's text above a point, never as a formula."""
    look = {"textcoords": "offset points", "ha": "center", "fontsize": 8, "parse_math": False}
    ax.annotate(name, tuple(place), (0, 7), **look)


def scatter(ax: Any, places: np.ndarray, **look: Any) -> Any:
    """Marks places shaped (point, 2)."""
    return ax.scatter(places[:, 0], places[:, 1], **look)
