"""Models made of ready grids of times, one for each station and phase, such as NonLinLoc's."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter

from bayesloc.bulletin.phases import DIRECT_P, DIRECT_S
from bayesloc.exceptions import InputError
from bayesloc.traveltime import cells
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.ground import highest_source_km
from bayesloc.traveltime.model import (
    LOCAL,
    Tables,
    TravelTimeModel,
    sensor_depth_km,
    site_array,
)
from bayesloc.traveltime.volume import GridModel, name_stations

_DISTANCE_NODES = 256

logger = logging.getLogger("bayesloc")


class TimeGrid(NamedTuple):
    """One station's times of one phase."""

    place: np.ndarray  # of the station, in km from the grid's first node
    read: Callable[[], np.ndarray]  # seconds at every node; NaN where there are none
    identity: str  # changes whenever the times do


TimeGrids = Mapping[tuple[str, str], TimeGrid]
"""By phase and station."""


def _slowness(grid: Grid, times: TimeGrid, place: np.ndarray) -> np.ndarray:
    distance = grid.distances(place)
    at_source = distance < 0.05 * min(grid.spacing)
    slowness = np.where(at_source, 0, times.read() / np.maximum(distance, 1e-12))
    return (
        np.where(at_source, maximum_filter(slowness, 3), slowness) if at_source.any() else slowness
    )


def _choose(
    grids: TimeGrids, stations: pd.DataFrame, phases: Sequence[str]
) -> list[list[TimeGrid | None]]:
    """The grid for each site and phase. A first arrival is "P" if there is one, and so on."""
    options = [{"P1": DIRECT_P, "S1": DIRECT_S}.get(phase, (phase,)) for phase in phases]
    return [
        [
            next((grids[name, code] for name in names if (name, code) in grids), None)
            for names in options
        ]
        for code in stations["station"]
    ]


def _absences(
    stations: pd.DataFrame, phases: Sequence[str], chosen: list[list[TimeGrid | None]]
) -> list[str]:
    lacking = np.array([[grid is None for grid in row] for row in chosen])
    return [
        f"no {phase.rstrip('1')} time grid for {name_stations(stations, column)}"
        for phase, column in zip(phases, lacking.T, strict=True)
        if column.any()
    ]


class TimeGridModel(GridModel):
    """Times on one 3-D grid."""

    def __init__(self, grid: Grid, grids: TimeGrids, *, name: str) -> None:
        self._grids = grids
        self._by_identity = {times.identity: times for times in grids.values()}
        self.phases = tuple(dict.fromkeys(phase for phase, _ in grids))
        super().__init__(name, grid)

    def _sources(
        self, stations: pd.DataFrame, phases: Sequence[str]
    ) -> tuple[np.ndarray, list[list[str | None]]]:
        chosen = _choose(self._grids, stations, phases)
        for message in _absences(stations, phases, chosen):
            self._warn(message)
        listed = self.grid.place(
            stations["latitude"].to_numpy(),
            stations["longitude"].to_numpy(),
            sensor_depth_km(stations),
        )
        places = np.array(
            [
                next((grid.place for grid in row if grid), place)
                for row, place in zip(chosen, listed, strict=True)
            ]
        )
        if (moved := np.linalg.norm(places - listed, axis=1) > min(self.grid.spacing)).any():
            self._warn(
                "the time grids, which are used as they are, put these stations more than a cell "
                f"from where the station table does: {name_stations(stations, moved)}"
            )
        keys = [
            [f"{grid.identity}\n{place.tolist()}" if grid else None for grid in row]
            for row, place in zip(chosen, places, strict=True)
        ]
        return places, keys

    def _slownesses(self, keys: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        parts = []
        for key, place in keys.items():
            path, values = self._stored(key)
            if values is None:
                values = self._store(
                    path, _slowness(self.grid, self._by_identity[key.rpartition("\n")[0]], place)
                )
            parts.append(values)
        return parts


class TimeSectionModel(TravelTimeModel):
    """Times by distance and depth, on a grid with one node along x and the station at y = 0."""

    is_global = False

    def __init__(self, grid: Grid, grids: TimeGrids, *, name: str) -> None:
        self.name, self._grid, self._grids = name, grid, grids
        self.phases = tuple(dict.fromkeys(phase for phase, _ in grids))
        self.rock_top_km = max(grid.origin[2], 0.0)
        self._said: set[str] = set()

    def depth_range_km(self, stations: pd.DataFrame) -> tuple[float, float]:
        top = self._grid.origin[2]
        return max(highest_source_km(self, stations), top), top + float(self._grid.size[2])

    def at_edge(
        self,
        latitude: np.ndarray,
        longitude: np.ndarray,
        depth_km: np.ndarray,
        stations: pd.DataFrame | None = None,
    ) -> np.ndarray:
        below_top = np.asarray(depth_km) - self._grid.origin[2]
        return (below_top < 0) | (below_top > self._grid.size[2] - self._grid.spacing[2])

    def tables(
        self,
        stations: pd.DataFrame,
        phases: Sequence[str],
        *,
        extended: bool = False,
        reach_km: float | None = None,
    ) -> Tables:
        self.require(phases)
        chosen = _choose(self._grids, stations, phases)
        if not any(map(any, chosen)):
            raise InputError("none of the stations has times in this grid", self.name)
        for message in sorted(set(_absences(stations, phases, chosen)) - self._said):
            self._said.add(message)
            logger.warning("%s: %s", self.name, message)
        _, distances, depths = self._grid.axes()
        depths = depths + self._grid.origin[2]
        axis, scale = cells.distance_axis(distances[-1], max(_DISTANCE_NODES, len(distances)))
        limits = np.tile([0.0, distances[-1]], (len(depths), 1))
        blank = np.zeros((len(depths), len(axis), 1))
        slabs = [cells.build_slab((blank, blank), depths, axis, limits, limits * np.nan, 0.0)]
        sites, slab = site_array(stations, LOCAL), np.zeros((len(stations), len(phases)), np.int32)
        for site, row in enumerate(chosen):
            numbers: dict[str, int] = {}
            for column, times in enumerate(row):
                if times is None:
                    continue
                if not numbers:
                    place = times.place
                    sites[site, 3] = place[2] + self._grid.origin[2]
                if times.identity not in numbers:
                    numbers[times.identity] = len(slabs)
                    section = _slowness(self._grid, times, place)[0]
                    level = make_interp_spline(distances, section, 1, check_finite=False)(axis).T[
                        :, :, None
                    ]
                    slabs.append(
                        cells.build_slab((level, level), depths, axis, limits, limits, 0.0)
                    )
                slab[site, column] = numbers[times.identity]
        joined = cells.join_slabs(slabs)
        return Tables(LOCAL, scale, sites, slab, depths, joined.rows, joined.cells)
