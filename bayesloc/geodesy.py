"""Positions on the Earth, without trouble at the poles or the date line.

A point is its *normal*: the unit vector perpendicular to the WGS84 ellipsoid there. Solvers move an
event on a *chart*: a Lambert equal-area map in kilometres north and east of an anchor point, so a
flat density on a chart is uniform on the globe. A chart is a 3×3 array whose rows are the anchor's
normal, north and east vectors.

Local `east_m, north_m` frames are laid on the ellipsoid at 0°N 0°E, so solvers know one geometry.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayesloc.compiler import inline_kernel

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
EQUATORIAL_RADIUS_KM = 6378.137
FLATTENING = 1 / 298.257223563
_EAST_M_PER_DEGREE = math.radians(1000 * EQUATORIAL_RADIUS_KM)
_NORTH_M_PER_DEGREE = _EAST_M_PER_DEGREE * (1 - FLATTENING) ** 2


def charts_at(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Charts, shaped (..., 3, 3), anchored at geographic positions in degrees."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    north = [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)]
    east = [-np.sin(lam), np.cos(lam), np.zeros_like(lam)]
    normal = normals_at(latitude, longitude)
    return np.stack([normal, np.stack(north, axis=-1), np.stack(east, axis=-1)], axis=-2)


def normals_at(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Normals, shaped (..., 3), at geographic positions in degrees."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def latitude_longitude(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Geographic degrees of normals, which need not have unit length."""
    x, y, z = np.moveaxis(normal, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


@inline_kernel
def chart_normal(chart: np.ndarray, north_km: float, east_km: float) -> tuple[float, float, float]:
    """The normal at a chart position; NaN beyond the antipode."""
    north, east = north_km / EARTH_RADIUS_KM, east_km / EARTH_RADIUS_KM
    squared = north * north + east * east
    up, along = 1 - squared / 2, np.sqrt(1 - squared / 4)
    return (
        up * chart[0, 0] + along * (north * chart[1, 0] + east * chart[2, 0]),
        up * chart[0, 1] + along * (north * chart[1, 1] + east * chart[2, 1]),
        up * chart[0, 2] + along * (north * chart[1, 2] + east * chart[2, 2]),
    )


def from_chart(chart: np.ndarray, north_km: ArrayLike, east_km: ArrayLike) -> np.ndarray:
    """Normals at chart positions: `chart_normal` for arrays that broadcast together."""
    north = np.asarray(north_km)[..., None] / EARTH_RADIUS_KM
    east = np.asarray(east_km)[..., None] / EARTH_RADIUS_KM
    squared = north**2 + east**2
    sideways = north * chart[..., 1, :] + east * chart[..., 2, :]
    return (1 - squared / 2) * chart[..., 0, :] + np.sqrt(1 - squared / 4) * sideways


def to_chart(chart: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kilometres north and east of normals on charts: the inverse of `from_chart`."""
    up, north, east = np.moveaxis(np.einsum("...ij,...j->...i", chart, normal), -1, 0)
    scale = EARTH_RADIUS_KM * np.sqrt(2 / np.maximum(1 + up, 1e-15))
    return scale * north, scale * east


def distance_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Great-circle distance between normals, on a sphere of the Earth's mean radius."""
    chord = np.linalg.norm(first - second, axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0))


def azimuth_deg(chart: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Direction of normals from the charts' anchors, clockwise from north."""
    north, east = to_chart(chart, normal)
    return np.degrees(np.arctan2(east, north)) % 360


def from_local(north_m: ArrayLike, east_m: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude that stand for metres from a local frame's origin."""
    return np.asarray(north_m) / _NORTH_M_PER_DEGREE, np.asarray(east_m) / _EAST_M_PER_DEGREE


def to_local(latitude: ArrayLike, longitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Metres north and east of a local frame's origin: the inverse of `from_local`."""
    return np.asarray(latitude) * _NORTH_M_PER_DEGREE, np.asarray(longitude) * _EAST_M_PER_DEGREE
