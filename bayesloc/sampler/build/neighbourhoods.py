"""Sets of nearby events that share corrections which the whole catalogue does not.

*Regions* are groups of events far from all others. Within a group that is wide compared with its
distance from the stations, corrections vary smoothly: they are interpolated linearly between the
*nodes* of a few lattices of different spacing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bayesloc import geodesy

_REGION_GAP_KM = 100.0
# Sources closer than this share of the distance to their stations have nearly the same rays.
_FINEST_SHARE_OF_DISTANCE = 0.1
_WIDE_SHARE_OF_DISTANCE = 1 / 3
_FEWEST_EVENTS_AT_A_NODE = 8
_SPACING_RATIO = 2.5
_MOST_LATTICES = 3


class Neighbourhood(NamedTuple):
    """Events, their weights, and the spacing of their lattice, or infinity for a region."""

    events: np.ndarray
    weights: np.ndarray
    spacing_km: float


def _regions(normal: np.ndarray) -> list[np.ndarray]:
    """Groups of events in touching cells of a coarse grid."""
    cubes = np.floor(normal * geodesy.EARTH_RADIUS_KM / _REGION_GAP_KM)
    cubes, cube = np.unique(cubes, axis=0, return_inverse=True)
    touching = KDTree(cubes).query_pairs(1.0, p=np.inf, output_type="ndarray").T
    graph = coo_array((np.ones(touching.shape[1]), tuple(touching)), shape=(len(cubes),) * 2)
    region = connected_components(graph, directed=False)[1][cube]
    return list(pd.Series(region).groupby(region).indices.values())


def _lattice(points_km: np.ndarray, spacing_km: float, turn: int) -> pd.DataFrame:
    """Each point's four `node`s and barycentric `weight`s in a lattice of tetrahedra."""
    # Each lattice is turned another way, so that the creases of one do not lie on another's.
    turned = Rotation.from_rotvec((1 + turn) * np.array([0.7, 0.4, 1.1])).apply(points_km)
    scaled = (turned - np.median(turned, axis=0)) / spacing_km + [0.3, 0.5, 0.7]
    corner = np.floor(scaled)
    order = np.argsort(corner - scaled, axis=1)
    fractions = np.take_along_axis(scaled - corner, order, axis=1)
    weights = -np.diff(fractions, axis=1, prepend=1.0, append=0.0)
    steps = np.concatenate([np.zeros((len(scaled), 1, 3)), np.eye(3)[order].cumsum(axis=1)], axis=1)
    node = np.unique((corner[:, None] + steps).reshape(-1, 3), axis=0, return_inverse=True)[1]
    return pd.DataFrame(
        {"point": np.arange(len(node)) // 4, "node": node, "weight": weights.ravel()}
    )


def _spacings_km(points_km: np.ndarray, distance_km: float, forced: bool) -> list[float]:
    """From the finest that the events can resolve, up to about the width of the group."""
    radii = np.linalg.norm(points_km - np.median(points_km, axis=0), axis=1)
    width_km = 2 * float(np.quantile(radii, 0.8))
    if len(points_km) < 2 * _FEWEST_EVENTS_AT_A_NODE and not forced:
        return []
    neighbours = min(_FEWEST_EVENTS_AT_A_NODE, len(points_km))
    resolved_km = 1.5 * float(np.median(KDTree(points_km).query(points_km, [neighbours])[0]))
    finest_km = max(resolved_km, _FINEST_SHARE_OF_DISTANCE * distance_km)
    if width_km < max(2 * finest_km, _WIDE_SHARE_OF_DISTANCE * distance_km):
        return [width_km] if forced and width_km > 0 else []
    count = min(1 + int(np.log(width_km / finest_km) / np.log(_SPACING_RATIO)), _MOST_LATTICES)
    ratio = max(_SPACING_RATIO, (width_km / finest_km) ** (1 / count))
    return [finest_km * ratio**level for level in range(count)]


def find_neighbourhoods(
    normal: np.ndarray, depth_km: np.ndarray, distance_km: np.ndarray, forced: bool
) -> list[list[Neighbourhood]]:
    """The regions, and then the nodes of each lattice from fine to coarse; any may be empty.

    `distance_km` is each event's median distance to its stations. With `forced`, a group too tight
    to call for a lattice gets one all the same.
    """
    levels: list[list[Neighbourhood]] = [[] for _ in range(1 + _MOST_LATTICES)]
    for events in _regions(normal):
        # The corrections of the whole catalogue are those of a region that makes up most of it.
        if len(events) <= len(normal) / 2:
            levels[0].append(Neighbourhood(events, np.ones(len(events)), np.inf))
        points_km = normal[events] * (geodesy.EARTH_RADIUS_KM - depth_km[events, None])
        spacings = _spacings_km(points_km, float(np.median(distance_km[events])), forced)
        for level, spacing_km in enumerate(spacings, start=1):
            lattice = _lattice(points_km, spacing_km, level)
            point, weight = lattice["point"].to_numpy(), lattice["weight"].to_numpy()
            for members in lattice.groupby("node").indices.values():
                levels[level].append(
                    Neighbourhood(events[point[members]], weight[members], spacing_km)
                )
    return levels
