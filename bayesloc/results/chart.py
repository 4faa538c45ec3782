"""Kilometres north and east of a point, for geographic and local coordinates alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesloc import geodesy

GEOGRAPHIC = ("latitude", "longitude")
LOCAL = ("north_m", "east_m")


def position_names(table: pd.DataFrame) -> tuple[str, str]:
    """The names of a table's northward and eastward coordinates."""
    return LOCAL if LOCAL[0] in table else GEOGRAPHIC


@dataclass(frozen=True)
class Chart:
    """An equal-area map about an anchor. `y` and `x` are the coordinates that `names` names."""

    names: tuple[str, str]
    y: float
    x: float

    @classmethod
    def around(cls, names: tuple[str, str], y: ArrayLike, x: ArrayLike) -> Self:
        """The chart anchored at the mean of some positions."""
        y, x = np.ravel(np.asarray(y)), np.ravel(np.asarray(x))
        if names == LOCAL:
            return cls(names, float(y.mean()), float(x.mean()))
        return cls.among(geodesy.normals_at(y, x))

    @classmethod
    def among(cls, normals: np.ndarray) -> Self:
        """The geographic chart anchored at the mean of some normals."""
        latitude, longitude = geodesy.latitude_longitude(np.ones(len(normals)) @ normals)
        return cls(GEOGRAPHIC, float(latitude), float(longitude))

    @cached_property
    def basis(self) -> np.ndarray:
        """Rows up, north and east, in axes that all charts share."""
        return np.eye(3) if self.names == LOCAL else geodesy.charts_at(self.y, self.x)

    def offsets(self, y: ArrayLike, x: ArrayLike) -> np.ndarray:
        """Kilometres north and east of the anchor, along a new last axis."""
        y, x = np.broadcast_arrays(np.asarray(y, dtype=float), np.asarray(x, dtype=float))
        if self.names == LOCAL:
            return np.stack([y - self.y, x - self.x], axis=-1) / 1000
        return np.stack(geodesy.to_chart(self.basis, geodesy.normals_at(y, x)), axis=-1)

    def position(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `offsets`; longitudes run on past ±180° rather than jump."""
        north, east = offsets[..., 0], offsets[..., 1]
        if self.names == LOCAL:
            return self.y + 1000 * north, self.x + 1000 * east
        latitude, longitude = geodesy.latitude_longitude(
            geodesy.from_chart(self.basis, north, east)
        )
        return latitude, longitude_near(longitude, self.x)


class Cloud(NamedTuple):
    """One event's draws on a chart about their mean."""

    chart: Chart
    points: np.ndarray  # (chain, draw, 4): north, east and depth in km, and time in s

    @staticmethod
    def of(names: tuple[str, str], *coordinates: np.ndarray) -> "Cloud":
        """From draws of the two coordinates that `names` names, then of depth and time."""
        y, x, depth_km, time_s = coordinates
        if names == LOCAL:
            chart = Chart.around(names, y, x)
            north, east = np.moveaxis(chart.offsets(y, x), -1, 0)
        else:  # the same, but with the costly normals found only once
            normals = geodesy.normals_at(y, x)
            chart = Chart.among(normals.reshape(-1, 3))
            north, east = geodesy.to_chart(chart.basis, normals)
        # Each coordinate is contiguous in memory, which makes sums over draws several times faster.
        return Cloud(chart, np.moveaxis(np.array([north, east, depth_km, time_s]), 0, -1))


def longitude_near(longitude: np.ndarray, centre: ArrayLike) -> np.ndarray:
    """The same meridians, written within 180° of a centre."""
    return longitude - 360 * np.round((longitude - centre) / 360)


def centred(points: np.ndarray) -> np.ndarray:
    """Points shaped (coordinate, draw), less their mean."""
    return points - points.mean(axis=1, keepdims=True)


def whitening(deviations: np.ndarray) -> np.ndarray:
    """W such that `W @ deviations` has unit covariance; it drops directions without any spread."""
    variances, axes = np.linalg.eigh(deviations @ deviations.T / deviations.shape[1])
    # Below a micrometre, the spread of a fixed coordinate is rounding.
    free = variances > max(1e-14 * variances[-1], 1e-18)
    return (axes[:, free] / np.sqrt(variances[free])).T
