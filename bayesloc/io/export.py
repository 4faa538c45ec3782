"""What the writers of other programs' pick formats share."""

import logging
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.bulletin.picks import UNUSED_CLASS
from bayesloc.bulletin.table import some_of
from bayesloc.exceptions import InputError
from bayesloc.io.contents import Event
from bayesloc.io.csv_output import naive_utc
from bayesloc.io.fields import NO_TIME

_DIRECT = re.compile(r"[eiEI]?([PSps])[gGbBnN*1]?")

logger = logging.getLogger("bayesloc")


class Pick(NamedTuple):
    """A pick to be written. `weight` takes in the quality class, and is 0 for a rejected pick."""

    station: str
    phase: str
    time: int
    weight: float
    sigma_s: float
    channel: str

    @property
    def quality_class(self) -> int:
        """The class from 0 to 4 that is nearest to the weight: each class halves it."""
        if self.weight == 0:
            return UNUSED_CLASS
        return min(max(round(-math.log2(abs(self.weight))), 0), UNUSED_CLASS - 1)


def _column(frame: pd.DataFrame, name: str, default: object) -> pd.Series:
    return frame[name].fillna(default) if name in frame else pd.Series(default, frame.index)


def _microseconds(times: pd.Series) -> list[int]:
    nearest = naive_utc(times) + np.timedelta64(500, "ns")
    return nearest.astype("datetime64[us]").view(np.int64).tolist()


def weights(picks: pd.DataFrame) -> pd.Series:
    """One weight for each pick, from its weight, its quality class and whether it is rejected."""
    quality = _column(picks, "quality_class", 0.0)
    unused = _column(picks, "rejected", False).astype(bool) | (quality >= UNUSED_CLASS)
    return (_column(picks, "weight", 1.0) * 0.5**quality).mask(unused, 0.0)


def leave_out(picks: pd.DataFrame, unwanted: pd.Series, why: str) -> pd.DataFrame:
    """The other picks, after a warning about those that a format has no place for."""
    if unwanted.any():
        logger.warning("%d of %d picks are left out: %s", unwanted.sum(), len(picks), why)
    return picks[~unwanted]


def as_p_and_s(picks: pd.DataFrame, program: str) -> pd.DataFrame:
    """The direct arrivals, named P or S, for programs that know no other phase."""
    letters = {
        name: found[1].upper() for name in set(picks.phase) if (found := _DIRECT.fullmatch(name))
    }
    letter = picks.phase.map(letters)
    others = some_of([name or "blank" for name in picks.phase[letter.isna()]])
    return leave_out(
        picks.assign(phase=letter), letter.isna(), f"{program} has only P and S, not {others}"
    )


def integer_ids(events: pd.DataFrame, program: str) -> list[str]:
    """The events' ids if all are plain integers; otherwise their row numbers."""
    if events.event_id.str.fullmatch(r"0|[1-9][0-9]{0,8}").all():
        return events.event_id.tolist()
    logger.warning("%s needs whole numbers as ids, so events are numbered in order from 1", program)
    return [str(row) for row in range(1, len(events) + 1)]


def by_event(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[tuple[Event, list[Pick]]]:
    """Each event with its timed picks. An event without an origin time takes its first pick's."""
    picks = leave_out(picks, picks.time.isna(), "they have no time")
    station, network = picks.station, _column(picks, "network", "")
    # These formats have no place for a network, and two stations must not become one.
    shared = network.groupby(station).transform("nunique") > 1
    station = (
        station.mask(shared & (network != ""), network + "." + station) if shared.any() else station
    )
    columns = (
        station.tolist(),
        picks.phase.tolist(),
        _microseconds(picks.time),
        weights(picks).tolist(),
        _column(picks, "sigma_s", math.nan).tolist(),
        _column(picks, "channel", "").tolist(),
    )
    rows = picks.groupby("event_id", sort=False).indices
    numbers = (
        _column(events, name, math.nan).tolist()
        for name in ("latitude", "longitude", "depth_km", "magnitude")
    )
    for values in zip(events.event_id, _microseconds(events.time), *numbers, strict=True):
        event = Event(*values)
        own = [Pick(*(column[row] for column in columns)) for row in rows.get(event.event_id, ())]
        if event.longitude > 180:
            event.longitude -= 360
        if event.time == NO_TIME and own:
            event.time = min(pick.time for pick in own)
        if event.time == NO_TIME:
            logger.warning("event %s is left out: it has no time and no picks", event.event_id)
        else:
            yield event, own


def need_origin(event: Event, program: str) -> None:
    """Refuse an event without an epicentre, and put one without a depth at sea level."""
    if math.isnan(event.latitude + event.longitude):
        raise InputError(f"{program} needs an origin for event {event.event_id}; give --start")
    if math.isnan(event.depth_km):
        event.depth_km = 0.0


def word(text: str, name: str, width: int | None = None) -> str:
    """Text that fits a field of a format, padded to its width. It is never cut short."""
    if not re.fullmatch(r"(?![#!(])[!-~]*", text):
        raise InputError(f"{name} {text!r} has characters that the format cannot hold; use csv")
    if width is not None and len(text) > width:
        raise InputError(f"{name} {text!r} is longer than the format's {width} characters; use csv")
    return text.ljust(width or 0)


def fixed(value: float, width: int, decimals: int) -> str:
    """A number in a field of fixed width, with fewer decimals if it must; blank for NaN."""
    if math.isnan(value):
        return " " * width
    for places in range(decimals, -1, -1):
        if len(text := f"{value:#{width}.{places}f}") == width:
            return text
    raise InputError(f"{value:g} does not fit the format's field of {width} characters; use csv")
