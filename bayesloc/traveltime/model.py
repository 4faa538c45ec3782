"""What every travel-time model offers, and the arrays it hands to the compiled look-ups."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.exceptions import InputError

FIRST_ARRIVALS = {"P": "P1", "S": "S1"}
HIGHEST_GROUND_KM, MAXIMUM_DEPTH_KM = -9.0, 700.0
WATER_VP = 1.5
# Within this share of a table's extent from its end, a source may be held by that end.
EDGE_SHARE = 0.03
# A column of the stations, true where all of a site's picks are too far for a flat model.
BEYOND_RANGE = "beyond_model_range"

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
    # If any sensor floats, two more: the km and the seconds from the sea floor straight up to it.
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


class Surface(Protocol):
    """A map of the ground, such as `topography.Topography`."""

    @property
    def top_km(self) -> float: ...

    def depth_km(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray: ...


class Scope(NamedTuple):
    """What one run knows of where its sources may be."""

    topography: Surface | None = None
    min_depth_km: float | None = None
    # The tables serve at least these depths, and this far outside the network, if they can.
    top_km: float = np.inf
    bottom_km: float = -np.inf
    reach_km: float = 0.0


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
    rock_top_km
        Where the model says its rock begins. See `ground` for what that means to a source.
    water_vp
        The speed of sound in the model's sea, if it has one.
    """

    name: str
    is_global: bool
    phases: tuple[str, ...]
    rock_top_km: float = 0.0
    water_vp: float | None = None
    scope: Scope = Scope()

    def scoped(self, **changes: Any) -> Self:
        """A copy with other values in its `scope`."""
        model = copy.copy(self)
        model.scope = self.scope._replace(**changes)
        return model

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

    def mapped_ground_km(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The depth of the ground, where the model itself has a map of it; elsewhere NaN."""
        return np.full(np.shape(latitude), np.nan)

    def surface_depth_km(
        self, stations: pd.DataFrame, latitude: np.ndarray, longitude: np.ndarray
    ) -> np.ndarray:
        """The least depth a source can have at each place; see `ground.ground_at`."""
        from bayesloc.traveltime.ground import ground_at  # which imports this module

        ground = ground_at(self, stations, latitude, longitude)
        return np.clip(ground.depth_km, *self.depth_range_km(stations))

    @abstractmethod
    def at_edge(
        self,
        latitude: np.ndarray,
        longitude: np.ndarray,
        depth_km: np.ndarray,
        stations: pd.DataFrame | None = None,
    ) -> np.ndarray:
        """Which sources lie beyond a side or the bottom, or so near that it may hold them.

        Tables of layers are made to fit the `stations`, and have no edges without them.
        """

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


def within_range(stations: pd.DataFrame) -> pd.DataFrame:
    """The stations that the model has to serve."""
    if BEYOND_RANGE not in stations or stations[BEYOND_RANGE].all():
        return stations
    return stations[~stations[BEYOND_RANGE].to_numpy(bool)]


def water_leg_km(stations: pd.DataFrame) -> np.ndarray:
    """How much sea lies beneath each sensor: none, unless it is a hydrophone."""
    return np.maximum(ground_depth_km(stations) - np.maximum(sensor_depth_km(stations), 0), 0)


def site_array(stations: pd.DataFrame, kind: int, water_vp: float | None = None) -> np.ndarray:
    """`Tables.sites`, with every site on its first level, and hydrophones on the sea floor."""
    sites = np.zeros((len(stations), 5))
    latitude, longitude = (stations[name].to_numpy(float) for name in ("latitude", "longitude"))
    sites[:, :3] = positions_km(latitude, longitude, kind)
    sites[:, 3] = sensor_depth_km(stations)
    if water_vp is None or not (leg_km := water_leg_km(stations)).any():
        return sites
    sites[:, 3] = np.where(leg_km > 0, ground_depth_km(stations), sites[:, 3])
    return np.column_stack([sites, leg_km, leg_km / water_vp])
