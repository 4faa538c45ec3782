"""The default prior of depth: a cluster has it once, and its events scatter about that depth.

Everything here works from each event's own *estimate* of depth, which is what its picks say given
the corrections, with no prior and no bound. Its precision may be next to zero.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.sampler.prediction import offsets, owners
from bayesloc.sampler.structures import DEPTH, Events

SCATTER_FREEDOM = 4.0  # degrees of freedom of the events' Student-t scatter
# A cluster is expected to be about half as thick as it is wide, within a factor of e.
_THICKNESS_SHARE, _LEAST_THICKNESS, _MOST_THICKNESS = 0.5, 0.02, 0.4  # the last two of the scale
_OUTER_SHARE = 0.1  # of a cluster's events, which may stick out past a bound
_LOG_SCATTERS = np.linspace(-4, 4, 25)
_NEAR_THE_PICKS, _NEAR_THE_CENTRE = np.linspace(-6, 6, 37), np.geomspace(0.03, 30, 14)


class Clusters(NamedTuple):
    """Events whose depths have no prior of the user's. `member` lists them cluster by cluster."""

    first_member: np.ndarray
    member: np.ndarray
    prior: "DepthPrior"  # of each cluster's common depth
    expected_scatter_km: np.ndarray


class DepthPrior(NamedTuple):
    """As in `Events`."""

    top_km: np.ndarray
    bottom_km: np.ndarray
    centre_km: np.ndarray
    taper: np.ndarray
    power: np.ndarray


class Pooled(NamedTuple):
    """What the events of each cluster say of it, and each member's `weight` in its `depth_km`."""

    scatter_km: np.ndarray
    depth_km: np.ndarray
    precision: np.ndarray
    weight: np.ndarray


class DepthLaw(NamedTuple):
    """Densities that are constant between `edges_km` (law, edge); each line of `mass` sums to 1."""

    edges_km: np.ndarray
    mass: np.ndarray

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances."""
        middle_km = (self.edges_km[:, 1:] + self.edges_km[:, :-1]) / 2
        mean_km = np.sum(self.mass * middle_km, axis=1)
        return mean_km, np.sum(self.mass * (middle_km - mean_km[:, None]) ** 2, axis=1)

    def quantiles(self, share: np.ndarray) -> np.ndarray:
        total, law = np.cumsum(self.mass, axis=1), np.arange(len(share))
        step = np.minimum((total <= share[:, None]).sum(axis=1), self.mass.shape[1] - 1)
        short = (total[law, step] - share) / np.maximum(self.mass[law, step], 1e-300)
        upper_km, lower_km = self.edges_km[law, step], self.edges_km[law, step + 1]
        return lower_km - np.clip(short, 0, 1) * (lower_km - upper_km)


def depth_prior(events: Events) -> DepthPrior:
    return DepthPrior(
        events.top_km,
        events.bottom_km,
        events.depth_centre_km,
        events.depth_taper,
        events.depth_power,
    )


def find_clusters(
    events: Events, prior_precision: np.ndarray, region: np.ndarray, epicentres_km: np.ndarray
) -> Clusters:
    """One for each `region` that has such events. `epicentres_km` are Cartesian."""
    member = np.flatnonzero(events.free[:, DEPTH] & (prior_precision[:, DEPTH] == 0))
    member = member[np.argsort(region[member], kind="stable")]
    names, cluster = np.unique(region[member], return_inverse=True)
    first = offsets(cluster, len(names))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(cluster, values, len(names)) / np.diff(first)

    prior = DepthPrior(*(mean(values[member]) for values in depth_prior(events)))
    # The power of a prior makes its tails lighter, and leaves its scale as it is.
    scale_km = (prior.taper * np.maximum(prior.power, 1)) ** -0.5
    squares = [mean((axis - mean(axis)[cluster]) ** 2) for axis in epicentres_km[member].T]
    thickness_km = _THICKNESS_SHARE * np.sqrt(np.sum(squares, axis=0))
    expected_km = thickness_km.clip(_LEAST_THICKNESS * scale_km, _MOST_THICKNESS * scale_km)
    return Clusters(first, member, prior, expected_km)


def with_room(
    clusters: Clusters, events: Events, depth_km: np.ndarray, sd_km: np.ndarray, weight: np.ndarray
) -> Clusters:
    """With the bounds of each common depth drawn in, to leave room for the events around it.

    `depth_km` and `sd_km` are every event's, given the corrections, and `weight` each member's.
    """
    cluster, member = owners(clusters.first_member), clusters.member
    common_km = np.bincount(cluster, weight * depth_km[member])
    bounds = []
    for sign, bound_km in ((1, events.top_km), (-1, events.bottom_km)):
        room_km = pd.Series((sign * (depth_km - bound_km) + sd_km)[member]).groupby(cluster)
        whole_km = sign * (common_km - np.bincount(cluster, weight * bound_km[member]))
        room_km = np.minimum(room_km.quantile(_OUTER_SHARE).to_numpy(), whole_km)
        bounds.append(common_km - sign * room_km)
    return clusters._replace(prior=clusters.prior._replace(top_km=bounds[0], bottom_km=bounds[1]))


def pool(clusters: Clusters, estimate_km: np.ndarray, precision: np.ndarray) -> Pooled:
    """From the estimates of all events. The scatter is its posterior root mean square."""
    first, cluster = clusters.first_member[:-1], owners(clusters.first_member)
    estimate_km, variance = estimate_km[clusters.member], 1 / precision[clusters.member]
    squares = (clusters.expected_scatter_km[:, None] * np.exp(_LOG_SCATTERS)) ** 2
    weight = 1 / (squares[cluster] + variance[:, None])
    total = np.add.reduceat(weight, first)
    mean_km = np.add.reduceat(weight * estimate_km[:, None], first) / total
    misfit = weight * (estimate_km[:, None] - mean_km[cluster]) ** 2 - np.log(weight)
    misfit = np.add.reduceat(misfit, first) + np.log(total) + _LOG_SCATTERS**2
    density = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2)
    square = np.sum(density * squares, axis=1) / density.sum(axis=1)

    weight = 1 / (square[cluster] + variance)
    total = np.add.reduceat(weight, first)
    weight /= total[cluster]
    return Pooled(np.sqrt(square), np.add.reduceat(weight * estimate_km, first), total, weight)


def depth_law(prior: DepthPrior, estimate_km: np.ndarray, precision: np.ndarray) -> DepthLaw:
    """The product of each prior and a Gaussian likelihood."""
    top_km, bottom_km, centre_km, taper, power = (values[:, None] for values in prior)
    estimate_km, precision = estimate_km[:, None], precision[:, None]
    nearest_km = np.clip(estimate_km, top_km, bottom_km)
    # An estimate beyond a bound leaves a density that falls away from it all the faster.
    width_km = 1 / (np.sqrt(precision) + precision * np.abs(estimate_km - nearest_km))
    away_km = _NEAR_THE_CENTRE / np.sqrt(taper)
    parts_km = [nearest_km + width_km * _NEAR_THE_PICKS, centre_km - away_km, centre_km + away_km]
    edges_km = np.sort(np.clip(np.hstack(parts_km), top_km, bottom_km), axis=1)
    middle_km, span_km = (edges_km[:, 1:] + edges_km[:, :-1]) / 2, np.diff(edges_km, axis=1)
    misfit = precision * (middle_km - estimate_km) ** 2 / 2
    misfit += power * np.log1p(taper * (middle_km - centre_km) ** 2)
    mass = np.exp(misfit.min(axis=1, keepdims=True) - misfit) * span_km + 1e-300
    return DepthLaw(edges_km, mass / mass.sum(axis=1, keepdims=True))


def about_common_depths(
    events: Events, clusters: Clusters, depth_km: np.ndarray, scatter_km: np.ndarray
) -> Events:
    """With each member's prior given its cluster's. An event by itself keeps the broad one."""
    cluster = owners(clusters.first_member)
    shared = (np.diff(clusters.first_member)[cluster] > 1) & (clusters.prior.power[cluster] > 0)
    member, cluster = clusters.member[shared], cluster[shared]
    centre_km, taper, power = (values.copy() for values in depth_prior(events)[2:])
    centre_km[member], power[member] = depth_km[cluster], (SCATTER_FREEDOM + 1) / 2
    taper[member] = 1 / (SCATTER_FREEDOM * scatter_km[cluster] ** 2)
    return events._replace(depth_centre_km=centre_km, depth_taper=taper, depth_power=power)
