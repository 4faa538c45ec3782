"""Smooth functions over the stations, in which the errors of neighbouring paths are correlated.

Two things make paths alike. Stations close together stand on the same rock, and rays that leave in
similar directions cross the same rock. Both are Gaussian processes that follow from anomalies with
exponential covariance: taken at the station, or summed along a straight ray.

Each is cut to its leading Karhunen-Loève functions. Only smooth patterns of error can mimic a shift
of the source, and the rough remainder is left to the independent terms. The cost is therefore
linear in stations.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayesloc import geodesy

FIELDS = ("receivers", "crustal rays", "other rays")
RANGE_RATIOS = 2.0 ** np.arange(-2.5, 3, 0.5)  # the ranges on offer, over the expected one
_LANDMARKS = 300  # the functions are found on this many stations, and extended to the others
_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 32, 64
_RAY_POINTS = (np.arange(3) + 0.5) / 3
# Rays to far stations dive below the uneven upper mantle, so their length there grows slowly.
_UNEVEN_LENGTH_KM = 1500.0

Correlation = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


class FieldBasis(NamedTuple):
    """Functions (station, field, function), and their coefficients' sd (range, field, function)."""

    functions: np.ndarray
    sd: np.ndarray


def between_points(first: np.ndarray, second: np.ndarray, range_km: float) -> np.ndarray:
    return np.exp(-cdist(first, second) / range_km)


def between_rays(first: np.ndarray, second: np.ndarray, range_km: float) -> np.ndarray:
    """The correlation of sums along rays from the origin to the given points."""
    total, variances = np.zeros((len(first), len(second))), []
    for one in _RAY_POINTS:
        for other in _RAY_POINTS:
            total += between_points(one * first, other * second, range_km)
    gaps = np.abs(_RAY_POINTS[:, None] - _RAY_POINTS).ravel()
    for ends in (first, second):
        variances.append(
            np.exp(-np.outer(np.linalg.norm(ends, axis=1), gaps) / range_km).sum(axis=1)
        )
    return total / np.sqrt(np.outer(*variances))


def expand(
    correlation: Correlation,
    points: np.ndarray,
    importance: np.ndarray,
    range_km: float,
    size: int,
    ratios: Iterable[float] = RANGE_RATIOS,
) -> tuple[np.ndarray, np.ndarray]:
    """The functions that best explain a field at the important points, and their sd by range."""
    landmarks = np.argsort(-importance, kind="stable")
    weight = importance[landmarks] / importance.sum()
    if len(points) > _LANDMARKS:
        # The leading points, and others spread evenly over the importance of all.
        even = np.searchsorted(np.cumsum(weight), np.arange(_LANDMARKS) / _LANDMARKS)
        chosen = np.union1d(np.arange(size), even)
        landmarks, weight = landmarks[chosen], np.add.reduceat(weight, chosen)
    known, root = points[landmarks], np.sqrt(weight)[:, None]
    values, vectors = np.linalg.eigh(root * correlation(known, known, range_km) * root.T)
    values, projection = values[: -size - 1 : -1], root * vectors[:, : -size - 1 : -1]
    # Stations at one place leave fewer functions than were asked for; the rest are zero.
    inverse = np.divide(1, values, out=np.zeros(size), where=values > 1e-8 * values[0])
    functions = correlation(points, known, range_km) @ (projection * inverse)
    variance = [
        np.sum(projection * (correlation(known, known, ratio * range_km) @ projection), axis=0)
        for ratio in ratios
    ]
    return functions, np.sqrt(np.maximum(variance, 1e-12))


def field_basis(
    centre: np.ndarray,
    sites: np.ndarray,
    distance_km: np.ndarray,
    say: np.ndarray,
    receiver_range_km: float,
    ray_range_km: float,
) -> FieldBasis:
    """For stations at the normals `sites`, `distance_km` from sources near the normal `centre`."""
    chart = geodesy.charts_at(*geodesy.latitude_longitude(centre))
    azimuth = np.radians(geodesy.azimuth_deg(chart, sites))
    length_km = _UNEVEN_LENGTH_KM * np.log1p(
        geodesy.distance_km(chart[0], sites) / _UNEVEN_LENGTH_KM
    )
    ends = length_km[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    # The nearer stations fix the location, so that is where the functions must be detailed.
    importance = say / (distance_km + ray_range_km)
    size = min(
        len(sites), int(np.clip(2.5 * np.sqrt(len(sites)), _FEWEST_FUNCTIONS, _MOST_FUNCTIONS))
    )
    points = geodesy.EARTH_RADIUS_KM * sites
    receivers = expand(between_points, points, importance, receiver_range_km, size)
    rays = expand(between_rays, ends, importance, ray_range_km, size)
    return FieldBasis(
        *(np.stack(parts, axis=1) for parts in zip(receivers, rays, rays, strict=True))
    )
