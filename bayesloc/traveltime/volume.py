"""3-D models: a grid of times for each station and phase, cached and memory-mapped."""

import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from bayesloc.exceptions import InputError
from bayesloc.traveltime import cache
from bayesloc.traveltime.eikonal import mean_slowness
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.ground import highest_source_km
from bayesloc.traveltime.layered import DEFAULT_VP_VS
from bayesloc.traveltime.model import (
    VOLUME,
    Tables,
    TravelTimeModel,
    sensor_depth_km,
    water_leg_km,
)
from bayesloc.traveltime.water import drain

_BUILDERS = ("volume", "eikonal", "time_grids")
_HIGHEST_ABOVE_KM = 10.0

logger = logging.getLogger("bayesloc")


def name_stations(stations: pd.DataFrame, chosen: np.ndarray) -> str:
    """The first few of some stations' codes, for a message."""
    codes = stations["station"][chosen] if "station" in stations else np.flatnonzero(chosen)
    names = list(dict.fromkeys(map(str, codes)))
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _mapped(path: Path, shape: tuple[int, ...]) -> np.ndarray | None:
    """A cached grid, if it is whole. Copy-on-write gives it the type of an ordinary array."""
    try:
        array = np.load(path, mmap_mode="c")
    except (OSError, ValueError, EOFError):
        return None
    return np.asarray(array) if array.shape == shape and array.dtype == np.float32 else None


class GridModel(TravelTimeModel):
    """What models on a 3-D grid share. Outside the grid there are no times."""

    is_global = False
    grid: Grid
    ground_km: np.ndarray | None = None
    """Depth of the ground at each x and y node, where it is known."""

    def __init__(self, name: str, grid: Grid, *content: bytes) -> None:
        self.name, self.grid = name, grid
        # What lies above sea level may be only the room that a grid needs for its stations.
        self.rock_top_km = max(grid.origin[2], 0.0)
        outline = np.array([*grid.spacing, *grid.shape]).tobytes()
        self._folder = cache.entry_folder(name, _BUILDERS, outline, *content)
        self._said: set[str] = set()

    @abstractmethod
    def _sources(
        self, stations: pd.DataFrame, phases: Sequence[str]
    ) -> tuple[np.ndarray, list[list[str | None]]]:
        """Each site's place on the grid, and for each phase the key of its times, if it has any."""

    @abstractmethod
    def _slownesses(self, keys: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Time over distance at every node, for each key and its site's place."""

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            logger.warning("%s: %s", self.name, message)

    def tables(
        self,
        stations: pd.DataFrame,
        phases: Sequence[str],
        *,
        extended: bool = False,
        reach_km: float | None = None,
    ) -> Tables:
        self.require(phases)
        places, keys = self._sources(stations, phases)
        wanted = dict(
            sorted(
                {
                    key: place
                    for place, row in zip(places, keys, strict=True)
                    for key in row
                    if key
                }.items()
            )
        )
        if not wanted:
            raise InputError("none of the stations has times in this grid", self.name)
        path = self._folder / f"joined-{cache.digest(*(key.encode() for key in wanted))}.npy"
        shape = (*self.grid.shape, len(wanted))
        while (volume := _mapped(path, shape)) is None:
            parts = self._slownesses(wanted)
            # With the slabs innermost, one source's times lie together in memory and on disk.
            with cache.writing(path) as partial, partial.open("wb") as file:
                header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                for x in range(shape[0]):
                    file.write(
                        np.stack([part[x] for part in parts], axis=-1, dtype=np.float32).tobytes()
                    )
        number = {key: index for index, key in enumerate(wanted)}
        slab = np.array([[number[key] if key else -1 for key in row] for row in keys], np.int32)
        sites = np.pad(places, [(0, 0), (0, 2)])
        unused = (np.zeros(0), np.zeros((0, 0, 6)), np.zeros((0, 16), np.float32))
        return Tables(VOLUME, 0.0, sites, slab, *unused, volume=volume, frame=self.grid.frame)

    def _stored(self, key: str) -> tuple[Path, np.ndarray | None]:
        path = self._folder / f"site-{cache.digest(key.encode())}.npy"
        return path, _mapped(path, self.grid.shape)

    def _store(self, path: Path, slowness: np.ndarray) -> np.ndarray:
        with cache.writing(path) as partial:
            np.save(partial, slowness.astype(np.float32))
        return np.load(path, mmap_mode="r")

    def depth_range_km(self, stations: pd.DataFrame) -> tuple[float, float]:
        highest = highest_source_km(self, stations)
        highest = highest if self.ground_km is None else min(highest, float(self.ground_km.min()))
        top, bottom = self.grid.origin[2], self.grid.origin[2] + float(self.grid.size[2])
        return (max(highest, top) if highest < bottom else top), bottom

    def mapped_ground_km(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        if self.ground_km is None:
            return super().mapped_ground_km(latitude, longitude)
        index = (self.grid.place(latitude, longitude, 0.0) / self.grid.spacing).reshape(-1, 3)
        ground = map_coordinates(
            self.ground_km, np.nan_to_num(index.T[:2]), order=1, mode="nearest"
        )
        return ground.reshape(np.shape(latitude))

    def at_edge(
        self,
        latitude: np.ndarray,
        longitude: np.ndarray,
        depth_km: np.ndarray,
        stations: pd.DataFrame | None = None,
    ) -> np.ndarray:
        index = self.grid.place(latitude, longitude, depth_km) / self.grid.spacing
        # The top is usually the ground, where a source may well be.
        return ((index < [1, 1, -1e-6]) | (index > np.subtract(self.grid.shape, 2))).any(axis=-1)


class VolumeModel(GridModel):
    """First arrivals through velocities in km/s, given for "P" and "S" at the nodes of a grid.

    Any sea is taken out of them, unless that has been done and `water_vp` is given.
    """

    def __init__(
        self,
        grid: Grid,
        velocities: Mapping[str, np.ndarray],
        *,
        ground_km: np.ndarray | None = None,
        water_vp: float | None = None,
        name: str = "velocity volume",
    ) -> None:
        if water_vp is None:
            velocities, floor_km, water_vp = drain(
                velocities, grid.origin[2] + grid.axes()[2], name
            )
            ground_km = floor_km if ground_km is None else ground_km
        self.water_vp = water_vp
        if "S" not in velocities:
            logger.warning("%s has no S velocities, so Vp/Vs is taken as %.3f", name, DEFAULT_VP_VS)
            velocities = {**velocities, "S": velocities["P"] / DEFAULT_VP_VS}
        self._velocities = {
            wave: np.ascontiguousarray(v, np.float32) for wave, v in velocities.items()
        }
        for wave, values in self._velocities.items():
            if not ((values > 0) & (values < 20)).all():
                span = f"{values.min():g} to {values.max():g}"
                raise InputError(f"{wave} velocities must be positive km/s, not {span}", name)
        self.phases, self.ground_km = tuple(velocities), ground_km
        content = [wave.encode() + values.tobytes() for wave, values in self._velocities.items()]
        super().__init__(name, grid, *content)

    def _sources(
        self, stations: pd.DataFrame, phases: Sequence[str]
    ) -> tuple[np.ndarray, list[list[str | None]]]:
        places = self.grid.place(
            stations["latitude"].to_numpy(),
            stations["longitude"].to_numpy(),
            sensor_depth_km(stations),
        )
        places = np.round(places, 10) + 0.0
        slack = np.multiply(self.grid.spacing, 1e-3)
        inside = (
            (places >= [-slack[0], -slack[1], -_HIGHEST_ABOVE_KM])
            & (places <= self.grid.size + slack)
        ).all(axis=1)
        if not inside.all():
            self._warn(
                f"no times for stations outside the grid: {name_stations(stations, ~inside)}"
            )
        if (above := inside & (places[:, 2] < -slack[2])).any():
            self._warn(f"the top velocities are continued up to {name_stations(stations, above)}")
        legs_km = np.zeros(len(places)) if self.water_vp is None else water_leg_km(stations)
        # Each key holds the wave, the place, and the water beneath it with its speed of sound.
        keys = [
            [
                f"{phase[0]} {place.tolist()} {leg_km} {self.water_vp}" if usable else None
                for phase in phases
            ]
            for place, leg_km, usable in zip(places, legs_km, inside, strict=True)
        ]
        return places, keys

    def _solve(self, key: str, place: np.ndarray) -> np.ndarray:
        """`mean_slowness`; for a hydrophone, by the sea floor and then as a plane wave."""
        leg_km, spacing = float(key.split()[-2]), self.grid.spacing
        floor = place.copy()
        floor[2] = min(place[2] + leg_km, self.grid.size[2]) if leg_km else place[2]
        slowness = mean_slowness(self._velocities[key[0]], spacing, floor)
        if not leg_km or self.water_vp is None:
            return slowness
        time_s = slowness * self.grid.distances(floor)
        # In layers, the horizontal slowness is the same at both ends of a ray.
        across = np.hypot(*np.gradient(time_s, *spacing[:2], axis=(0, 1)))
        time_s += leg_km * np.sqrt(np.maximum(self.water_vp**-2 - across**2, 0))
        return time_s / np.maximum(self.grid.distances(place), min(spacing))

    def _slownesses(self, keys: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        stored = {key: self._stored(key) for key in keys}
        if missing := sum(values is None for _, values in stored.values()):
            logger.info(
                "Computing %d travel-time grids of %s nodes in %s, once: they are then cached.",
                missing,
                "×".join(map(str, self.grid.shape)),
                self.name,
            )
        return [
            self._store(path, self._solve(key, keys[key])) if values is None else values
            for key, (path, values) in stored.items()
        ]
