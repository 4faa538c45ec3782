"""Draws the events themselves, given the corrections that a chain's stand-ins have just drawn.

Each cluster's common depth is drawn first, with its events integrated out along their tangents. The
events are then carried by their least-squares response to the change, which leaves each where it stood
within its own distribution, and the sampler's updates of labels and hypocentres take over.
"""

from dataclasses import replace

import numpy as np

from bayesloc.compiler import kernel
from bayesloc.sampler.chain.chain import Chain, Located, within_prior
from bayesloc.sampler.chain.sweep import EVENT_TERMS, LABELS, ORIGINS
from bayesloc.sampler.model import depths
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.prediction import owners
from bayesloc.sampler.solve.design import covariance_root
from bayesloc.sampler.solve.joint import depth_estimates
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State, Work
from bayesloc.sampler.updates.travel import predict_arrivals

OWN_UPDATES = LABELS | ORIGINS | EVENT_TERMS
_SHARED = (
    *("label_share", "law_share", "value", "tail_precision", "spread", "growth", "tail"),
    *("range_index", "factor", "shape", "variance", "slot_total", "correction", "slope"),
    "cell_precision",
)


@kernel
def _add_systems(
    problem: Problem, state: State, work: Work, misfit_s: np.ndarray, system: np.ndarray
) -> None:
    first_arrival, gradient, line = problem.events.first_arrival, work.gradient, work.columns
    for event in range(len(state.position)):
        position, time_s = state.position[event], work.time_s[0]
        predict_arrivals(
            problem, state.row, state.table, event, position, time_s, gradient, work.distance_km
        )
        for index, arrival in enumerate(range(first_arrival[event], first_arrival[event + 1])):
            if state.weight[arrival] > 0 and np.isfinite(time_s[index]):
                for axis in range(TIME):
                    line[axis] = gradient[index, axis]
                line[TIME], line[4] = 1.0, misfit_s[arrival]
                for row in range(4):
                    for column in range(5):
                        system[event, row, column] += (
                            state.weight[arrival] * line[row] * line[column]
                        )


def _systems(
    problem: Problem, chain: Chain, misfit_s: np.ndarray, prior_precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's precision (event, 4, 4), and the pull (event, 4) of its arrivals' misfits."""
    system = np.zeros((len(chain.state.position), 4, 5))
    _add_systems(problem, chain.state, chain.work, misfit_s, system)
    return system[..., :4] + prior_precision[:, :, None] * np.eye(4), system[..., 4]


def _correction_s(state: State, row: np.ndarray, label: np.ndarray) -> np.ndarray:
    return state.correction[row] + state.slope[label] * state.distance_km


def _given_the_terms(setup: Setup, chain: Chain) -> tuple[Problem, np.ndarray]:
    """The events' own problem under the stand-ins' present terms, and the common depths in it."""
    separation, solution, state = setup.separation, setup.solution, chain.state
    assert separation is not None and solution is not None
    problem, clusters, region = separation.problem, separation.clusters, setup.corrections.region
    events, common_km = problem.events, np.zeros(0)
    moved_km = separation.weight * (state.position - solution.position)[:, :TIME]
    moved_km = np.column_stack([np.bincount(region, axis)[region] for axis in moved_km.T])
    if len(clusters.member):
        residual_s = state.target_s - state.travel_s - state.slope[state.label] * state.distance_km
        residual_s -= np.repeat(state.position[:, TIME], np.diff(events.first_arrival))
        prior = np.column_stack(
            [separation.prior_precision[:, :TIME], state.prior_precision[:, TIME]]
        )
        precision, pull = _systems(setup.problem, chain, residual_s, prior)
        pull += prior * (events.prior_mean - state.position)
        step, covariance = depth_estimates(events.depth_taper, events.free, precision, pull)
        variance = np.where(events.free[:, DEPTH], covariance[:, DEPTH, DEPTH], 1.0)
        pooled = depths.pool(clusters, (state.position + step)[:, DEPTH], 1 / variance)
        law = depths.depth_law(clusters.prior, pooled.depth_km, pooled.precision)
        common_km = law.quantiles(chain.rng.random(len(pooled.depth_km)))
        events = depths.about_common_depths(events, clusters, common_km, pooled.scatter_km)
        cluster = owners(clusters.first_member)
        at_anchors_km = np.bincount(
            cluster, pooled.weight * solution.position[clusters.member, DEPTH]
        )
        moved_km[clusters.member, DEPTH] = (common_km - at_anchors_km)[cluster]
    base_km = -separation.straight[:, None] * moved_km * events.free[:, :TIME]
    anchors = problem.anchors._replace(base_km=base_km)
    return problem._replace(events=events, anchors=anchors), events.depth_centre_km


def _carry(problem: Problem, own: Chain, change_s: np.ndarray, sinking_km: np.ndarray) -> None:
    """Move the events as their corrections change, and as the centres of their priors sink."""
    events, position = problem.events, own.state.position
    prior, below_km = own.state.prior_precision.copy(), position[:, DEPTH] - events.depth_centre_km
    # An event far out in the tail of its prior is held by its picks, and not by its cluster.
    hold = events.depth_taper / (1 + events.depth_taper * (below_km + sinking_km) ** 2)
    hold *= 2 * np.maximum(events.depth_power, 1e-3)
    prior[:, DEPTH] += hold
    precision, pull = _systems(problem, own, -change_s, prior)
    pull[:, DEPTH] += hold * sinking_km
    root = covariance_root(precision, events.free)
    covariance = root @ root.transpose(0, 2, 1)
    step = np.einsum("eij,ej->ei", covariance, pull)

    # Against the top bound an event slows down, as the mean of a cut normal law does.
    variance = np.where(events.free[:, DEPTH], covariance[:, DEPTH, DEPTH], 1.0)
    height_km = np.maximum(position[:, DEPTH] - events.top_km, 1e-3 * np.sqrt(variance))
    cushion = variance / 4
    free_km = height_km - cushion / height_km + step[:, DEPTH]
    sum_km = np.abs(free_km) + np.sqrt(free_km**2 + 4 * cushion)
    depth_km = events.top_km + np.where(free_km > 0, sum_km / 2, 2 * cushion / sum_km)
    short_km = np.minimum(depth_km, events.bottom_km) - position[:, DEPTH] - step[:, DEPTH]
    step += covariance[:, DEPTH] * (short_km / variance)[:, None]
    position[:] = within_prior(events, position + step)


def follow(setup: Setup, chain: Chain) -> tuple[Problem, Chain]:
    """Bring the chain's events up to its terms. Gives their problem, and a chain that sweeps them."""
    located: Located = chain.located  # type: ignore[assignment]
    problem, centre_km = _given_the_terms(setup, chain)
    state, own = located.state, replace(chain, state=located.state, tuning=located.tuning)
    change_s = _correction_s(chain.state, state.row, state.label)
    change_s -= _correction_s(state, state.row, state.label)
    for name in _SHARED:
        getattr(state, name)[:] = getattr(chain.state, name)
    state.prior_precision[:, TIME] = chain.state.prior_precision[:, TIME]
    _carry(problem, own, change_s, np.nan_to_num(centre_km - located.depth_centre_km))
    located.depth_centre_km[:] = centre_km
    return problem, own


def draw(setup: Setup, chain: Chain, first: int, stop: int, thinning: int) -> None:
    """Fill the chain's trace from draw `first` to `stop`."""
    if chain.located is None:
        chain.sweep(setup.problem, (stop - first) * thinning, first_draw=first, thinning=thinning)
        return
    for number in range(first, stop):
        chain.sweep(setup.problem, thinning)
        problem, own = follow(setup, chain)
        own.sweep(problem, thinning, OWN_UPDATES, first_draw=number, thinning=thinning)
