"""The covariance of one event's pick errors, and the projection that makes them independent.

After Bondár, McLaughlin and Israelsson (2006): data covariance = network covariance + reading
errors, and the problem is solved in the leading eigenvectors of that matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from bayesloc.errors.variogram import Variogram, VariogramModel
from bayesloc.exceptions import InputError
from bayesloc.geodesy import EARTH_RADIUS_KM, KM_PER_DEGREE, normals_at

KEPT_VARIANCE = 0.95
# Used when neither the pick nor the variogram's nugget says anything about reading errors.
DEFAULT_READING_SD_S = 0.5
# Beyond this distance the first arrival dives below the uppermost mantle.
REGIONAL_REACH_KM = 18 * KM_PER_DEGREE
# Within this distance the crustal phases are the first arrivals.
_CROSSOVER_KM = 150.0
# A delay shared by a small network can hold 95% of the variance alone, yet says nothing about the
# epicentre. Twice the four unknowns are therefore kept, where there are that many picks.
_FEWEST_KEPT = 8
_SMALLEST_EIGENVALUE = 1e-6
_ROUNDING = 1e-9


class Whitening(NamedTuple):
    """`matrix @ residuals` are independent with unit variance.

    `matrix` has one row for each of the `degrees_of_freedom` and one column for each pick;
    `sd_s` is each pick's total standard deviation.
    """

    matrix: np.ndarray
    degrees_of_freedom: int
    sd_s: np.ndarray


def separations_km(normals: np.ndarray) -> np.ndarray:
    """Great-circle distances between all pairs of points, without an n×n×3 temporary."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(normals, normals) / 2, 1.0))


def path_groups(phase: ArrayLike, distance_km: ArrayLike | None = None) -> np.ndarray:
    """For each pick, the phase whose errors it shares.

    Bulletins call the same first arrival P, Pn or Pg, so with distances these become "Pn" at
    regional range and "P" beyond; S likewise. Other phases stand for themselves.
    """
    given = np.asarray(phase, dtype=object)
    groups = given.copy()
    for wave in "PS":
        if distance_km is None:
            groups[given == f"{wave}1"] = wave
            continue
        distance = np.asarray(distance_km)
        first = np.isin(given, [wave, f"{wave}1", f"{wave}n", f"{wave}dif"])
        first |= np.isin(given, [f"{wave}g", f"{wave}b"]) & (distance < _CROSSOVER_KM)
        groups[first] = np.where(distance[first] < REGIONAL_REACH_KM, f"{wave}n", wave)
    return groups


def repair_correlation(correlation: np.ndarray) -> np.ndarray:
    """A positive definite matrix with unit diagonal, close to a symmetric one that may not be.

    Eigenvalues that are not positive are raised, and the result is rescaled.
    """
    try:
        np.linalg.cholesky(correlation - _ROUNDING * np.eye(len(correlation)))
        return correlation
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def network_covariance(
    variogram: Variogram, latitude: ArrayLike, longitude: ArrayLike
) -> np.ndarray:
    """The covariance, in s², that stations share: sill minus semivariance, without the nugget."""
    normals = normals_at(latitude, longitude)
    shared = variogram.sill_s2 - variogram.nugget_s2
    if shared == 0:
        return np.zeros((len(normals), len(normals)))
    # Repeats are left out of the repair, as they would make every matrix look singular.
    sites, site = np.unique(normals, axis=0, return_inverse=True)
    correlation = np.maximum(variogram.sill_s2 - variogram(separations_km(sites)), 0) / shared
    return shared * repair_correlation(correlation)[np.ix_(site, site)]


def _blocks(
    model: VariogramModel,
    latitude: ArrayLike,
    longitude: ArrayLike,
    phase: ArrayLike,
    reading_sd_s: ArrayLike | None,
    distance_km: ArrayLike | None,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and the data covariance of each group of picks; groups are independent."""
    north, east, labels, reading = np.broadcast_arrays(
        np.asarray(latitude, dtype=float),
        np.asarray(longitude, dtype=float),
        np.asarray(phase, dtype=object),
        np.asarray(np.nan if reading_sd_s is None else reading_sd_s, dtype=float),
    )
    if north.ndim != 1 or not np.isfinite([north, east]).all():
        raise InputError("every pick needs the latitude and longitude of its station")
    if (reading < 0).any() or np.isinf(reading).any():
        raise InputError("reading errors must be finite and not negative")
    groups = path_groups(labels, distance_km)
    blocks = []
    for group in dict.fromkeys(groups):
        rows = np.flatnonzero(groups == group)
        curve = model.for_phase(group)
        block = network_covariance(curve, north[rows], east[rows])
        # Repeated readings of one arrival share the nugget, so they are not new evidence.
        repeats = [values[rows, None] == values[rows] for values in (north, east, labels)]
        block += curve.nugget_s2 * np.all(repeats, axis=0)
        # The nugget was measured with reading errors in it, so only their excess is added.
        unstated = 0.0 if curve.nugget_s2 > 0 else DEFAULT_READING_SD_S
        variance = np.nan_to_num(reading[rows], nan=unstated) ** 2
        block[np.diag_indices(rows.size)] += np.maximum(variance - curve.nugget_s2, 0)
        blocks.append((rows, block))
    return blocks


def data_covariance(
    model: VariogramModel,
    latitude: ArrayLike,
    longitude: ArrayLike,
    phase: ArrayLike,
    *,
    reading_sd_s: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
) -> np.ndarray:
    """Network covariance plus reading errors, in s², for one event. Arguments as `whitening`.

    Examples
    --------
    >>> generic = errors.load_variogram("generic")
    >>> errors.data_covariance(generic, [40.0, 40.1], [20.0, 20.0], ["Pn", "Pn"])
    """
    blocks = _blocks(model, latitude, longitude, phase, reading_sd_s, distance_km)
    size = sum(rows.size for rows, _ in blocks)
    covariance = np.zeros((size, size))
    for rows, block in blocks:
        covariance[np.ix_(rows, rows)] = block
    return covariance


def eigen_projection(covariance: np.ndarray, kept_variance: float) -> np.ndarray:
    """The whitening rows for the leading eigenvectors that hold a share of the variance.

    The picks are first scaled to unit variance: otherwise the most precise ones, having the
    smallest eigenvalues, would be the first to be thrown away.
    """
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    values, vectors = values[::-1], vectors[:, ::-1]
    needed = int(np.searchsorted(np.cumsum(values), kept_variance * values.sum())) + 1
    last = values[min(max(needed, _FEWEST_KEPT), values.size) - 1]
    # Equal eigenvalues stay together, since a choice among them would depend on the pick order.
    kept = values >= max(last - _ROUNDING, _ROUNDING * values[0])
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sd


def whitening(
    model: VariogramModel,
    latitude: ArrayLike,
    longitude: ArrayLike,
    phase: ArrayLike,
    *,
    reading_sd_s: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    kept_variance: float = KEPT_VARIANCE,
) -> Whitening:
    """The projection of one event's picks onto independent combinations of unit variance.

    Parameters
    ----------
    latitude, longitude, phase
        Each pick's station, in degrees, and phase label. Different phases are independent.
    reading_sd_s
        Each pick's reading error; NaN where it is not known. The variogram's nugget is its floor.
    distance_km
        Rough epicentral distances, with which first arrivals are grouped whatever their names.
    kept_variance
        The share of each phase's variance that the projection keeps.

    Examples
    --------
    >>> generic = errors.load_variogram("generic")
    >>> errors.whitening(generic, [40.0, 40.1], [20.0, 20.0], ["Pn", "Pn"])
    """
    if not 0 < kept_variance <= 1:
        raise InputError(f"the kept share of variance must be in (0, 1], not {kept_variance}")
    blocks = _blocks(model, latitude, longitude, phase, reading_sd_s, distance_km)
    sd_s = np.empty(sum(rows.size for rows, _ in blocks))
    parts = [np.empty((0, sd_s.size))]
    for rows, block in blocks:
        projection = eigen_projection(block, kept_variance)
        parts.append(np.zeros((len(projection), sd_s.size)))
        parts[-1][:, rows] = projection
        sd_s[rows] = np.sqrt(np.diag(block))
    matrix = np.concatenate(parts)
    return Whitening(matrix, len(matrix), sd_s)
