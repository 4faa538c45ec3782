"""Smooth functions over the stations, in which the errors of neighbouring paths are correlated.

A field is a Gaussian process with exponential covariance, cut to its leading Karhunen-Loève
functions. Only smooth patterns of error can mimic a shift of the source; the rough remainder is
left to the independent terms. The cost is therefore linear in stations.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayesloc import geodesy

# The ranges a field may have, as multiples of the typical distance to the stations.
RANGE_RATIOS = 2.0 ** np.arange(-4, 3.5, 0.5)
_LANDMARKS = 400  # the functions are found on this many stations, and extended to the others
_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 12, 48


class FieldBasis(NamedTuple):
    """Functions (station, function) of unit mean square, and their sd (range, function)."""

    functions: np.ndarray
    sd: np.ndarray


def _warped_points(centre: np.ndarray, sites: np.ndarray, typical_km: float) -> np.ndarray:
    """Stations drawn in towards the sources, since rays to far ones leave in a narrow bundle."""
    chart = geodesy.charts_at(*geodesy.latitude_longitude(centre))
    azimuth = np.radians(geodesy.azimuth_deg(chart, sites))
    distance_km = typical_km * np.log1p(geodesy.distance_km(chart[0], sites) / typical_km)
    angle = distance_km / geodesy.EARTH_RADIUS_KM
    unit = [np.cos(angle), np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth)]
    return geodesy.EARTH_RADIUS_KM * np.column_stack(unit)


def field_basis(centre: np.ndarray, sites: np.ndarray, typical_km: float) -> FieldBasis:
    """The basis over stations at the normals `sites`, for sources around the normal `centre`."""
    points = _warped_points(centre, sites, typical_km)
    landmarks = points[np.linspace(0, len(points) - 1, min(len(points), _LANDMARKS)).astype(int)]
    separation = cdist(landmarks, landmarks) / typical_km
    size = int(np.clip(1.5 * np.sqrt(len(points)), _FEWEST_FUNCTIONS, _MOST_FUNCTIONS))
    values, vectors = np.linalg.eigh(np.exp(-separation))
    leading = np.argsort(-values)[: min(size, np.count_nonzero(values > 1e-6 * values.max()))]
    values, vectors = values[leading], vectors[:, leading]
    functions = np.exp(-cdist(points, landmarks) / typical_km) @ (vectors / values)
    variance = [
        np.sum(vectors * (np.exp(-separation / ratio) @ vectors), axis=0) for ratio in RANGE_RATIOS
    ]
    scale = np.sqrt(len(landmarks))
    return FieldBasis(scale * functions, np.sqrt(np.maximum(variance, 1e-12)) / scale)
