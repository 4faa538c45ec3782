"""Pairs of residuals that share an event (or a station), summarized in bounded memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from scipy.stats import chi2

from bayesloc.errors.selection import FEWEST_PAIRS
from bayesloc.geodesy import EARTH_RADIUS_KM

# For Gaussian residuals, the median squared difference over this is the semivariance.
MEDIAN_TO_SEMIVARIANCE = 2 * float(chi2.median(1))
# A group is thinned to this many members, which bounds the pairs held at once at two million.
_MOST_MEMBERS = 2000
_SAMPLED_PAIRS = 1_000_000
_MOST_NEIGHBOUR_PAIRS = 400
# Medians come from a histogram of log squared difference, from 1 µs to 1,000 s, in steps of 2%.
_LOG_SQUARES = np.linspace(np.log(1e-12), np.log(1e6), 2001)


class PairSummary(NamedTuple):
    """Binned estimates from all pairs, and a uniform sample of the pairs themselves."""

    bins: pd.DataFrame
    separation_km: np.ndarray
    squared_difference_s2: np.ndarray


@dataclass(frozen=True)
class Field:
    """One phase's residuals at places, in groups; only members of one group are paired.

    For a station-station variogram the places are stations and the groups are events; for an
    event-event variogram it is the other way round. A group has each place at most once.
    """

    normals: np.ndarray
    depth_km: np.ndarray
    place: np.ndarray
    group: np.ndarray
    residual_s: np.ndarray

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The rows of each group that has a pair."""
        groups = pd.Series(self.group).groupby(self.group).indices.values()
        return [np.asarray(rows) for rows in groups if len(rows) > 1]

    def separations(self, places: np.ndarray) -> np.ndarray:
        """Kilometres between all pairs of these places, in the order of `pdist`."""
        arc = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(pdist(self.normals[places]) / 2, 1.0))
        return np.hypot(arc, pdist(self.depth_km[places, None])) if self.depth_km.any() else arc

    def some_places(self, rng: np.random.Generator) -> np.ndarray:
        """All places, or as many as can be paired at once."""
        return _thin(np.arange(len(self.normals)), rng)


def _thin(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rows if rows.size <= _MOST_MEMBERS else rng.choice(rows, _MOST_MEMBERS, replace=False)


def bin_edges(
    field: Field, max_separation_km: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Edges that widen with separation, each bin holding enough distinct pairs of places.

    Repeating one pair over many events says little more about the errors that never change.
    """
    apart = np.sort(field.separations(field.some_places(rng)))
    apart = apart[apart > 0]
    if apart.size == 0:
        return np.zeros(1)
    # The farthest tenth of the pairs joins only the network's rims, so it is not typical.
    reach = max_separation_km or float(np.quantile(apart, 0.9))
    total = int(np.searchsorted(apart, reach))
    enough = min(max(total // 10, 1), 50)
    edges, used = [0.0], 0
    for edge in reach * 1.3 ** np.arange(-40.0, 0):
        below = int(np.searchsorted(apart, edge))
        if min(below - used, total - below) >= enough:
            edges.append(edge)
            used = below
    return np.array([*edges, reach])


def summarize_pairs(field: Field, edges: np.ndarray, rng: np.random.Generator) -> PairSummary:
    """The rescaled median squared difference in each bin of separation that has enough pairs."""
    n_bins, n_levels = edges.size - 1, _LOG_SQUARES.size - 1
    histogram, summed_km = np.zeros(n_bins * n_levels), np.zeros(n_bins)
    sizes = np.minimum([rows.size for rows in field.members], _MOST_MEMBERS)
    share = _SAMPLED_PAIRS / max((sizes * (sizes - 1) / 2).sum(), 1)
    sample = [np.empty((2, 0))]
    for members in field.members:
        rows = _thin(members, rng)
        apart = field.separations(field.place[rows])
        within = apart < edges[-1]
        apart, squared = apart[within], pdist(field.residual_s[rows, None], "sqeuclidean")[within]
        which = np.searchsorted(edges, apart, side="right") - 1
        level = (np.log(squared + 1e-12) - _LOG_SQUARES[0]) * (n_levels / np.ptp(_LOG_SQUARES))
        np.add.at(histogram, which * n_levels + np.clip(level.astype(int), 0, n_levels - 1), 1.0)
        summed_km += np.bincount(which, apart, n_bins)
        chosen = rng.random(apart.size) < share
        sample.append(np.stack([apart[chosen], squared[chosen]]))

    cumulative = np.pad(histogram.reshape(n_bins, n_levels).cumsum(axis=1), ((0, 0), (1, 0)))
    count = cumulative[:, -1]
    median = np.exp([np.interp(row[-1] / 2, row, _LOG_SQUARES) for row in cumulative])
    bins = pd.DataFrame(
        {
            "separation_km": summed_km / np.maximum(count, 1),
            "semivariance_s2": median / MEDIAN_TO_SEMIVARIANCE,
            "n_pairs": count.astype(int),
        }
    )
    filled = bins[count >= FEWEST_PAIRS].reset_index(drop=True)
    return PairSummary(filled, *np.concatenate(sample, axis=1))


def neighbour_pairs(field: Field, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Places and residuals, both shaped (2, pair), of near neighbours; no place occurs twice.

    Each pair comes from one group that has both places, less that group's median.
    """
    centred = field.residual_s - pd.Series(field.residual_s).groupby(field.group).transform(
        "median"
    )
    values = centred.to_numpy()
    rows_at = pd.Series(field.place).groupby(field.place).indices
    places = field.some_places(rng)
    apart = squareform(field.separations(places))
    np.fill_diagonal(apart, np.inf)
    nearest = np.argsort(apart, axis=1)[:, : min(10, places.size - 1)]
    free = np.ones(places.size, bool)
    pairs: list[tuple[int, int]] = []
    for first in rng.permutation(places.size):
        if not free[first] or len(pairs) == _MOST_NEIGHBOUR_PAIRS:
            continue
        for second in nearest[first][free[nearest[first]]]:
            own, other = rows_at[places[first]], rows_at[places[second]]
            _, mine, theirs = np.intersect1d(
                field.group[own], field.group[other], return_indices=True
            )
            if mine.size:
                choice = rng.integers(mine.size)
                pairs.append((own[mine[choice]], other[theirs[choice]]))
                free[[first, second]] = False
                break
    rows = np.array(pairs, int).reshape(-1, 2).T
    return field.place[rows], values[rows]
