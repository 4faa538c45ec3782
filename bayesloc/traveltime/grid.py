"""A regular 3-D grid in some map projection, and its place on the Earth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesloc import geodesy
from bayesloc.exceptions import InputError
from bayesloc.traveltime.model import VOLUME, positions_km

Projection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From latitude and longitude to x and y in kilometres."""


def local_projection(origin_m: tuple[float, float]) -> Projection:
    """x east and y north in a frame of local metres, given `Bulletin.local_origin_m`."""

    def project(latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        north, east = geodesy.to_local(latitude, longitude)
        return (east + origin_m[1]) / 1000, (north + origin_m[0]) / 1000

    return project


@dataclass(frozen=True)
class Grid:
    """Nodes along x, y and depth, in km. `near` is a latitude and longitude on or near the grid."""

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    project: Projection
    near: tuple[float, float]

    @property
    def size(self) -> np.ndarray:
        """Kilometres from the first node to the last, along each axis."""
        return np.multiply(self.spacing, np.subtract(self.shape, 1))

    def axes(self) -> list[np.ndarray]:
        """Kilometres of each node from the first, along each axis."""
        return [
            step * np.arange(count) for step, count in zip(self.spacing, self.shape, strict=True)
        ]

    def place(
        self, latitude: np.ndarray, longitude: np.ndarray, depth_km: np.ndarray | float
    ) -> np.ndarray:
        """Kilometres from the first node, shaped (..., 3)."""
        x, y = self.project(np.asarray(latitude, float), np.asarray(longitude, float))
        return np.stack(np.broadcast_arrays(x, y, depth_km), axis=-1) - self.origin

    def distances(self, place: np.ndarray) -> np.ndarray:
        """Straight-line distance of every node from a place."""
        x, y, z = np.ix_(*(axis - at for axis, at in zip(self.axes(), place, strict=True)))
        return np.sqrt(x**2 + y**2 + z**2)

    def _map(self, chart: np.ndarray, north: np.ndarray, east: np.ndarray) -> np.ndarray:
        degrees = geodesy.latitude_longitude(geodesy.from_chart(chart, north, east))
        return self.place(*degrees, 0.0)[:, :2]

    @cached_property
    def frame(self) -> np.ndarray:
        """`Tables.frame`: see `volume_lookup`."""
        chart = geodesy.charts_at(*self.near)
        for _ in range(8):  # Newton's method finds the middle, so no inverse projection is needed.
            here, north, east = self._map(chart, np.array([0, 0.1, 0]), np.array([0, 0, 0.1]))
            jacobian = np.column_stack([north - here, east - here]) / 0.1
            if not np.isfinite(jacobian).all() or np.abs(self.size[:2] / 2 - here).max() > 1e4:
                raise InputError("the grid's coordinates lie outside its map projection")
            step = np.linalg.solve(jacobian, self.size[:2] / 2 - here)
            chart = geodesy.charts_at(*geodesy.latitude_longitude(geodesy.from_chart(chart, *step)))
        radius = float(np.hypot(*self.size[:2])) / 2
        north, east = radius * np.reshape(np.meshgrid(*[np.linspace(-1, 1, 15)] * 2), (2, -1))
        points = positions_km(
            *geodesy.latitude_longitude(geodesy.from_chart(chart, north, east)), VOLUME
        )
        frame = np.zeros((6, 10))
        frame[:3, :3] = points[len(points) // 2], chart[2] / radius, chart[1] / radius
        u, v = frame[1:3, :3] @ (points - frame[0, :3]).T
        powers = np.column_stack([u ** (n - k) * v**k for n in range(4) for k in range(n + 1)])
        target, disc = self._map(chart, north, east), np.hypot(north, east) <= 1.05 * radius
        frame[3:5] = np.linalg.lstsq(powers[disc], target[disc])[0].T
        if not np.abs(powers @ frame[3:5].T - target)[disc].max() < 0.1 * min(self.spacing[:2]):
            raise InputError("the grid is too wide, or too near a pole, for its map projection")
        frame[5, :4] = *np.divide(1, self.spacing), self.origin[2]
        return frame
