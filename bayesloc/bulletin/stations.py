"""Finds the site at which each pick was made."""

import logging
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import squeeze
from bayesloc.bulletin.positions import DEGREES, METRES, local_origin, read_positions
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.geodesy import distance_km, normals_at

UNKNOWN, OUT_OF_EPOCH, AMBIGUOUS = -1, -2, -3
REASONS = {
    UNKNOWN: "unknown_station",
    OUT_OF_EPOCH: "outside_station_epoch",
    AMBIGUOUS: "ambiguous_station",
}
SAME_SITE_M = 2.0
_HEIGHTS = ("elevation_m", "sensor_depth_m")
# From the deepest mines and trenches to the highest summits.
ELEVATION_RANGE_M = (-13_000, 9_000)

logger = logging.getLogger("bayesloc")


class _Name(NamedTuple):
    network: str
    station: str
    location: str


def _split(network: str, station: str, location: str) -> _Name:
    """The parts of a name, which may come in columns or as NET.STA.LOC.CHA."""
    if "." in station and not network:
        network, station, dotted_location = [*station.split("."), ""][:3]
        location = location or dotted_location
    return _Name(network, station, location.strip("-"))


def _elevations_m(table: Table, *, local: bool) -> np.ndarray:
    """Elevations, NaN where not given. Those that look like another unit are not guessed at."""
    if "elevation_m" not in table:
        if any(squeeze(name) in ("z", "zm", "zkm") for name in table.frame.columns):
            logger.warning(
                "%s: z may point up or down, so it is ignored; give elevation_m", table.source
            )
        return np.full(len(table), np.nan)
    elevation = table.numbers("elevation_m")
    low, high = ELEVATION_RANGE_M
    cause = f"is not between {low} and {high} m; if the unit is wrong, name it, as in elevation_ft"
    table.refuse((elevation < low) | (elevation > high), "elevation_m", cause)
    given = elevation[np.isfinite(elevation)]
    if not local and (np.abs(given) < high / 1000).all() and (given % 1).any():
        cause = "the elevations look like kilometres"
        if not table.states_unit("elevation_m"):
            table.fail_header(f"{cause}; call the column elevation_km, or elevation_m if not")
        logger.warning("%s: %s, but are read as metres", table.source, cause)
    return elevation


def checked_stations(table: Table) -> pd.DataFrame:
    """The stations as given, but typed and under their documented names."""
    local = local_origin(table) is not None
    table.require("station", *(METRES if local else DEGREES))
    if not len(table):
        raise InputError("holds no stations", table.source)
    if local:
        position = {name: table.numbers(name) for name in METRES}
    else:
        position = dict(zip(DEGREES, read_positions(table, None), strict=True))
    start, end = (table.times(name, dates=True) for name in ("start", "end"))
    table.refuse(end < start, "end", "is before the start")
    return pd.DataFrame(
        {
            "station": table.text("station", required=True),
            **position,
            "elevation_m": _elevations_m(table, local=local),
            "sensor_depth_m": table.numbers("sensor_depth_m", -11_000, 13_000),
            "start": start,
            "end": end,
            "network": table.text("network"),
            "location": table.text("location"),
        }
    )


class StationList:
    """A checked station table, in which a code may repeat by network, location or epoch."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.origin = local_origin(table)
        given = checked_stations(table)
        latitude, longitude = read_positions(table, self.origin)
        given = given.assign(latitude=latitude, longitude=longitude)
        self.sites = given[["station", *DEGREES]].join(given[list(_HEIGHTS)].fillna(0.0))
        self._start, self._end = given.start.to_numpy(), given.end.to_numpy()
        self._normal = normals_at(latitude, longitude)
        self._height_m = (self.sites.elevation_m - self.sites.sensor_depth_m).to_numpy()
        codes = self.sites.station.tolist()
        self._names = list(map(_split, given.network, codes, given.location))
        self._by_code: dict[str, list[int]] = defaultdict(list)
        self._by_part: dict[str, list[int]] = defaultdict(list)
        for row in np.flatnonzero(np.isfinite(latitude)).tolist():
            self._by_code[codes[row]].append(row)
            self._by_part[self._names[row].station].append(row)

    def match(self, readings: Table, time: np.ndarray) -> np.ndarray:
        """For each reading a row of `sites`, or one of the negative keys of `REASONS`."""
        columns = [readings.codes("network"), readings.codes("station", required=True)]
        columns.append(readings.codes("location"))
        key = np.ravel_multi_index([c[0] for c in columns], [len(c[1]) for c in columns])
        site = np.full(len(readings), UNKNOWN)
        for rows in pd.Series(key).groupby(key, sort=False).indices.values():
            candidates = self._candidates(*(texts[index[rows[0]]] for index, texts in columns))
            if candidates:
                site[rows] = self._choose(candidates, time[rows])
        return site

    def _candidates(self, network: str, station: str, location: str) -> list[int]:
        name = _split(network, station, location)
        rows = self._by_code.get(station) or self._by_part.get(name.station, [])
        if name.network:
            rows = [row for row in rows if self._names[row].network == name.network] or [
                row for row in rows if not self._names[row].network
            ]
        exact = [row for row in rows if self._names[row].location == name.location]
        if exact or not name.location:
            # A blank location is a real code, but only within one network.
            return exact if exact and self._networks(rows) == 1 else rows
        return [row for row in rows if not self._names[row].location]

    def _networks(self, rows: list[int]) -> int:
        return len({self._names[row].network for row in rows})

    def _choose(self, candidates: list[int], time: np.ndarray) -> np.ndarray:
        site = np.full(len(time), OUT_OF_EPOCH)
        for row in candidates:
            # Epochs at one position are one site, and share their corrections.
            first = next(other for other in candidates if self._together(other, row))
            active = ~(time < self._start[row]) & ~(time >= self._end[row])
            clash = active & (site != OUT_OF_EPOCH) & (site != first)
            if clash.any() and (other := int(site[clash].max())) >= 0:
                self._refuse_contradiction(other, row)
            site[active] = first
            site[clash] = AMBIGUOUS
        return site

    def _together(self, first: int, second: int) -> bool:
        if first == second:
            return True
        across_m = 1000 * distance_km(self._normal[first], self._normal[second])
        return np.hypot(across_m, self._height_m[first] - self._height_m[second]) <= SAME_SITE_M

    def _refuse_contradiction(self, first: int, second: int) -> None:
        rows = [first, second]
        undated = np.isnat(self._start[rows]).all() and np.isnat(self._end[rows]).all()
        if undated and self._names[first] == self._names[second]:
            self.table.fail(
                second,
                f"station {self.sites.station[second]!r} is also on {self.table.place(first)} "
                "with another position; remove one, or tell them apart by start and end, "
                "network or location",
            )
