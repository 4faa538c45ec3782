"""Chooses a part of a bulletin. What is left out keeps its row, with a status that says why."""

import logging
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import OK
from bayesloc.bulletin.numbers import parse_number
from bayesloc.bulletin.picks import is_used, set_aside
from bayesloc.bulletin.positions import DEGREES, METRES, LocalOrigin
from bayesloc.bulletin.table import some_of
from bayesloc.bulletin.times import BadTime, parse_times
from bayesloc.exceptions import InputError

EXCLUDED = "excluded_by_"
EXCLUSIONS = {
    EXCLUDED + name: f"the selection leaves it out by its {name}"
    for name in ("id", "time", "region")
}
LISTS = tuple(
    f"{prefix}{name}" for name in ("events", "stations", "phases") for prefix in ("", "exclude_")
)
RANGES = (*DEGREES, *METRES, "distance_km")
KEYS = (*LISTS, "after", "before", *RANGES)

logger = logging.getLogger("bayesloc")


class Selection:
    """Conditions that must all hold, by the names in `KEYS`.

    A list or a range may be a sequence, or text with commas.
    """

    def __init__(self, conditions: Mapping[str, Any]) -> None:
        if unknown := [str(key) for key in conditions if key not in KEYS]:
            raise InputError(f"cannot select by {unknown[0]!r}; the keys are {', '.join(KEYS)}")
        given = {key: value for key, value in conditions.items() if value is not None}
        self._lists = {key: _words(given[key]) for key in LISTS if key in given}
        self._ranges = {key: _range(key, given[key]) for key in RANGES if key in given}
        self._times = {key: _time(key, given[key]) for key in ("after", "before") if key in given}

    def apply(
        self,
        events: pd.DataFrame,
        picks: pd.DataFrame,
        pairs: pd.DataFrame | None,
        sites: pd.DataFrame,
        origin: LocalOrigin,
    ) -> None:
        """Set the statuses of what is not chosen, in frames as those of a `Bulletin`."""
        place = _places(events, picks, sites) if self._ranges else np.zeros((2, 0))
        reasons = {
            "id": self._unlisted("events", [events.event_id.to_numpy()]),
            "time": self._outside_times(events),
            "region": self._outside_region(place, origin, len(events)),
        }
        for reason, outside in reasons.items():
            events.loc[outside & (events.status == OK), "status"] = EXCLUDED + reason
        is_out = (events.status != OK).to_numpy()
        if is_out.all():
            raise InputError(f"the selection leaves none of the {len(events):,} events")
        readings = [(picks, ["event"])] + (
            [] if pairs is None else [(pairs, ["event_a", "event_b"])]
        )
        tables = [rows for rows, _ in readings]
        seams = np.cumsum([len(rows) for rows in tables])[:-1]
        phases = np.concatenate([rows.phase.to_numpy() for rows in tables])
        by_station = np.split(self._unlisted("stations", _station_names(tables)), seams)
        by_phase = np.split(self._unlisted("phases", [phases]), seams)
        for (rows, ends), station, phase in zip(readings, by_station, by_phase, strict=True):
            set_aside(rows, _of_either(is_out, rows, ends), "event_excluded")
            set_aside(rows, station, EXCLUDED + "station")
            set_aside(rows, phase, EXCLUDED + "phase")
            for end in ends if "distance_km" in self._ranges else ():
                far = self._out_of_reach(place[:, rows[end]], sites, rows.site.to_numpy())
                set_aside(rows, far, EXCLUDED + "distance")
            # The network's size sets tables and priors, so sites that are left out must not count.
            rows.loc[rows.status.str.contains("excluded"), "site"] = -1
        if not any(is_used(rows).any() for rows in tables):
            raise InputError(f"the selection leaves none of the {len(picks):,} picks")
        logger.info(
            "selected %s of %s events and %s of %s picks",
            *(f"{n:,}" for n in ((~is_out).sum(), len(events), is_used(picks).sum(), len(picks))),
        )

    def _unlisted(self, key: str, spellings: list[np.ndarray]) -> np.ndarray:
        """Which rows the lists of a kind leave out. Each row has a name in every spelling."""
        out = np.zeros(len(spellings[0]), bool)
        if key in self._lists:
            out |= ~_matching(key, self._lists[key], spellings)
        if (key := f"exclude_{key}") in self._lists:
            out |= _matching(key, self._lists[key], spellings)
        return out

    def _outside_times(self, events: pd.DataFrame) -> np.ndarray:
        out = np.zeros(len(events), bool)
        if self._times:
            offset_s = events.prior_time_s.fillna(events.start_time_s).fillna(0.0)
            time = (events.reference_time + pd.to_timedelta(offset_s, unit="s")).to_numpy()
            if "after" in self._times:
                out |= time < self._times["after"]
            if "before" in self._times:
                out |= time >= self._times["before"]
        return out

    def _outside_region(self, place: np.ndarray, origin: LocalOrigin, count: int) -> np.ndarray:
        out = np.zeros(count, bool)
        values = dict(zip(DEGREES, place, strict=True))
        if origin is not None:
            north_m, east_m = geodesy.to_local(*place)
            values = {"north_m": north_m + origin[0], "east_m": east_m + origin[1]}
        for key, (low, high) in self._ranges.items():
            if key == "distance_km":
                continue
            if key not in values:
                frame = " and ".join(values)
                raise InputError(f"cannot select by {key}, since the stations are given by {frame}")
            if key == "longitude":
                # Eastward from the first to the second, which may be across the date line.
                width = 360 if high - low >= 360 else (high - low) % 360
                out |= ~((values[key] - low) % 360 <= width)
            else:
                out |= ~((low <= values[key]) & (values[key] <= high))
        return out

    def _out_of_reach(self, place: np.ndarray, sites: pd.DataFrame, site: np.ndarray) -> np.ndarray:
        normals = geodesy.normals_at(sites.latitude.to_numpy(), sites.longitude.to_numpy())
        distance_km = geodesy.distance_km(geodesy.normals_at(*place), normals[site.clip(0)])
        low, high = self._ranges["distance_km"]
        return (distance_km < low) | (distance_km > high)


def _words(value: Any) -> list[str]:
    if isinstance(value, str):
        value = value.split(",")
    return [str(word).strip() for word in (value if isinstance(value, Iterable) else [value])]


def _range(key: str, value: Any) -> tuple[float, float]:
    words = _words(value)
    open_ends = (-180, 180) if key == "longitude" else (-np.inf, np.inf)
    ends = [
        end if word in ("", "None", str(np.copysign(np.inf, end))) else parse_number(word)
        for word, end in zip(words, open_ends, strict=False)
    ]
    if len(words) != 2 or np.isnan(ends).any() or (ends[0] > ends[1] and key != "longitude"):
        raise InputError(
            f"to select by {key}, give the least and the greatest value, as in {key}=10,40 or "
            f"{key}=,40; not {','.join(words)!r}"
        )
    return ends[0], ends[1]


def _time(key: str, value: Any) -> np.datetime64:
    text = str(value).strip()
    try:
        # A bare year would pass for seconds since 1970.
        text += "-01-01" if len(text) == 4 and text.isdigit() else ""
        time = parse_times(pd.Series([text]), dates=True)[0]
    except BadTime as error:
        raise InputError(f"the selection {key}={text!r} {error}") from None
    if np.isnat(time):
        raise InputError(f"the selection {key} needs a time, as in {key}=2024-02-03T13:45:00")
    return time


def _matching(key: str, words: list[str], spellings: list[np.ndarray]) -> np.ndarray:
    """Which rows have a name among the words, in which * and ? are wild cards."""
    found = np.zeros(len(spellings[0]), bool)
    exact, patterns = set(words), [word for word in words if "*" in word or "?" in word]
    idle = set(words)
    for spelling in spellings:
        index, names = pd.factorize(spelling)
        chosen = exact & set(names)
        idle -= chosen
        # P* is a phase, and QuakeML's ids have question marks, so a name is never a pattern.
        for pattern in set(patterns) - chosen:
            if fitting := [name for name in names if fnmatchcase(name, pattern)]:
                chosen.update(fitting)
                idle.discard(pattern)
        found |= np.array([name in chosen for name in names], bool)[index]
    if idle:
        logger.warning(
            "the selection %s names what the bulletin lacks: %s", key, some_of(sorted(idle))
        )
    return found


def _station_names(tables: list[pd.DataFrame]) -> list[np.ndarray]:
    """Each reading's station as given, as its bare code, and as NET.STA."""
    rows = pd.concat([rows.reindex(columns=["network", "station"]) for rows in tables])
    index, distinct = pd.MultiIndex.from_frame(rows.astype(object).fillna("")).factorize()
    names = []
    for network, station in distinct:
        parts = station.split(".")[:2] if "." in station else [network, station]
        names.append((station, parts[1], ".".join(filter(None, parts))))
    return list(np.array(names, object)[index].T)


def _of_either(flags: np.ndarray, rows: pd.DataFrame, ends: list[str]) -> np.ndarray:
    return np.any([flags[rows[end].to_numpy()] for end in ends], axis=0)


def _places(events: pd.DataFrame, picks: pd.DataFrame, sites: pd.DataFrame) -> np.ndarray:
    """Each event's latitude and longitude: of its prior, its start, or else its first station."""
    place = np.array([events[f"prior_{n}"].fillna(events[f"start_{n}"]) for n in DEGREES])
    usable = picks[is_used(picks) & np.isnan(place[0])[picks.event]]
    first = usable.loc[usable.groupby("event").time_s.idxmin()]
    if len(first):
        logger.warning(
            "%s events have no epicentre in the input, so the selection takes them to be at the "
            "station of their first pick; --start can give better ones",
            f"{len(first):,}",
        )
        place[:, first.event] = sites[list(DEGREES)].to_numpy()[first.site].T
    return place
