"""What every travel-time model offers, and the arrays it hands to the compiled look-ups."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.exceptions import InputError

FIRST_ARRIVALS = {"P": "P1", "S": "S1"}
MAXIMUM_DEPTH_KM = 700.0

# Values of `Tables.kind`.
GLOBAL, LOCAL, VOLUME = range(3)
# Columns of `Tables.rows`.
NEAR, NEAR_CHANGE, FAR, FAR_CHANGE, START, SOFTENING = range(6)


class Tables(NamedTuple):
    """Travel times of some phases to some sites, for `lookup.predict`. See `cells` for the layout.

    Arrays that a kind of model does not use are empty, so that solvers compile only once.
    """

    kind: int
    # Distance node i lies at i² / distance_scale kilometres.
    distance_scale: float
    # (site, 5): Earth-centred position and sensor depth in km, and the weight of the second level.
    sites: np.ndarray
    # In a volume the position is in the grid's own kilometres.
    # (site, phase), int32: which slab of `rows`, or of `volume`, serves the pair.
    slab: np.ndarray
    depths_km: np.ndarray
    rows: np.ndarray
    cells: np.ndarray
    # Bilinear cells, by phase, depth and distance, of Dziewonski and Gilbert's three coefficients.
    ellipticity: np.ndarray = np.zeros((0, 16), np.float32)
    # (x, y, z, slab), float32: time over straight-line distance, in s/km.
    volume: np.ndarray = np.zeros((0, 0, 0, 0), np.float32)
    # How Earth-centred positions map to the nodes of `volume`; see `volume_lookup`.
    frame: np.ndarray = np.zeros((0, 0))


class TravelTimeModel(ABC):
    """A source of travel times.

    Attributes
    ----------
    name
        What to call the model in messages and results.
    is_global
        True for whole-Earth models and tables indexed in degrees, False for local models.
    phases
        The labels it can predict. In a local model "P" and "S" are the first arrivals.
    """

    name: str
    is_global: bool
    phases: tuple[str, ...]

    @abstractmethod
    def tables(
        self,
        stations: pd.DataFrame,
        phases: Sequence[str],
        *,
        extended: bool = False,
        reach_km: float | None = None,
    ) -> Tables:
        """Tables of `phases`, which may include "P1" and "S1", for the rows of `stations`.

        With `extended`, each branch is continued past its ends, so that a likelihood has no walls
        next to its picks. `reach_km` is how far outside the network sources may lie.
        """

    @abstractmethod
    def depth_range_km(self, stations: pd.DataFrame) -> tuple[float, float]:
        """The shallowest and deepest sources it serves; the top is negative under high ground."""

    def surface_depth_km(
        self, stations: pd.DataFrame, latitude: np.ndarray, longitude: np.ndarray
    ) -> np.ndarray:
        """The least depth a source can have at each place: the ground, where the model knows it."""
        return np.full(np.shape(latitude), self.depth_range_km(stations)[0])

    def at_edge(
        self, latitude: np.ndarray, longitude: np.ndarray, depth_km: np.ndarray
    ) -> np.ndarray:
        """Which sources lie outside a model's grid, or so near its edge that it may hold them."""
        return np.zeros(np.shape(latitude), bool)

    def has(self, phase: str) -> bool:
        """Whether `tables` accepts this label or pseudo-label."""
        if phase in FIRST_ARRIVALS.values():
            return any(phase[0] + end in self.phases for end in ("", "g", "b", "n", "dif", "1"))
        return phase in self.phases

    def require(self, phases: Sequence[str]) -> None:
        """Refuse labels the model cannot predict."""
        for phase in phases:
            if not self.has(phase):
                known = ", ".join(self.phases)
                raise InputError(f"the model has no phase {phase!r}; it has {known}", self.name)


def _kilometres(stations: pd.DataFrame, column: str) -> np.ndarray:
    if column not in stations:
        return np.zeros(len(stations))
    return np.nan_to_num(stations[column].to_numpy(float)) / 1000


def ground_depth_km(stations: pd.DataFrame) -> np.ndarray:
    """Depth of the ground below sea level at each station."""
    return 0.0 - _kilometres(stations, "elevation_m")


def sensor_depth_km(stations: pd.DataFrame) -> np.ndarray:
    """Depth of each sensor below sea level."""
    return ground_depth_km(stations) + _kilometres(stations, "sensor_depth_m")


def positions_km(latitude: np.ndarray, longitude: np.ndarray, kind: int) -> np.ndarray:
    """Earth-centred points at sea level: geocentric on a sphere if global, else on WGS84."""
    normal = geodesy.normals_at(latitude, longitude)
    squeeze = (1 - geodesy.FLATTENING) ** 2
    point = normal * [1, 1, squeeze]
    if kind == GLOBAL:
        return geodesy.EARTH_RADIUS_KM * point / np.linalg.norm(point, axis=-1, keepdims=True)
    return geodesy.EQUATORIAL_RADIUS_KM * point / np.sqrt(1 - (1 - squeeze) * normal[..., 2:] ** 2)


def site_array(stations: pd.DataFrame, kind: int) -> np.ndarray:
    """`Tables.sites`, with every site on its first level."""
    sites = np.zeros((len(stations), 5))
    latitude, longitude = (stations[name].to_numpy(float) for name in ("latitude", "longitude"))
    sites[:, :3] = positions_km(latitude, longitude, kind)
    sites[:, 3] = sensor_depth_km(stations)
    return sites
