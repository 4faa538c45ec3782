"""From single-event locations to the joint solution with station-phase terms."""

from dataclasses import replace

import numpy as np

from bayesloc.bulletin.bulletin import OK
from bayesloc.leastsq.batch import (
    AMBIGUOUS,
    AT_EDGE,
    DEPTH_UNRESOLVED,
    NO_CONVERGENCE,
    POOR_FIT,
    TOUCHING,
    Located,
    fitted_count,
    gaussian_equivalent,
    linear_covariance,
)
from bayesloc.leastsq.ellipses import Scaling, k_weighted
from bayesloc.leastsq.grounding import CHANCE_CHI_SQUARED
from bayesloc.leastsq.joint import Joint, JointState
from bayesloc.leastsq.marquardt import linearize
from bayesloc.leastsq.problem import DEPTH, Problem
from bayesloc.leastsq.screening import Weighing, leverages, reweigh
from bayesloc.leastsq.setup import Setup, recentred
from bayesloc.leastsq.solution import Calibration, Solution, choose_k_weight
from bayesloc.leastsq.tasks import Progress, no_progress
from bayesloc.leastsq.term_prior import term_covariance, with_shared_bias
from bayesloc.leastsq.weights import STRAY_RATIO, variance_ratios

_ROUNDS = 3


def solve_jointly(single: Solution, progress: Progress = no_progress) -> Solution:
    """Relocate every event that has a location, with a term for each station and phase.

    Strays keep their own solutions, since the terms would pass their misfit on to the rest.
    """
    stands_out = variance_ratios(single.located.chi_squared, single.located.freedom) > STRAY_RATIO
    stray = (single.status == AT_EDGE) | ((single.status == POOR_FIT) & stands_out)
    events = np.flatnonzero(single.has_location & ~stray)
    if not len(events):
        return single
    rows = single.batch.problem.rows_of(events)
    setup = single.setup.take(events, rows)
    origin, size_km = single.located.origin[events], single.batch.survey.size_km[events]
    problem = single.batch.problem.take(events).anchored(origin[:, 0], origin[:, 1])
    # Terms could offset any rise of all the events, so here the ground is a bound.
    problem.bounds_km[:, 0] = setup.surface_km(origin[:, 0], origin[:, 1])
    states = np.column_stack([np.zeros((len(events), 2)), origin[:, DEPTH:]])
    paths, term = np.unique(problem.site * len(setup.phases) + problem.phase, return_inverse=True)
    site, phase = np.divmod(paths, len(setup.phases))
    prior, centroid = term_covariance(setup, problem, single.located.residual_s[rows], site, phase)
    joint = Joint(
        setup.tables,
        problem.with_orders(2, problem.prior_order),
        term,
        np.zeros(len(paths)),
        np.linalg.inv(prior),
    )

    # Picks are judged by least squares: lower orders fit many exactly, which hides their spread.
    unbiased = JointState(states, joint.term_centre_s)
    for done in range(_ROUNDS):
        progress("Solving jointly", done, _ROUNDS + 1)
        unbiased = joint.solve(unbiased)
        widened = with_shared_bias(joint, unbiased, prior)
        best = widened.solve(unbiased)
        problem, weighing = _reweigh(setup, widened, best)
        problem.bounds_km[:, 0] = setup.surface_km(*problem.positions(best.states))
        joint = replace(joint, problem=problem)
    problem = problem.with_orders(setup.options.order, setup.options.prior_order)
    joint = replace(widened, problem=problem)
    best = joint.solve(best)
    progress("Solving jointly", _ROUNDS + 1, _ROUNDS + 1)
    problem, states = recentred(problem, best.states)
    joint, best = replace(joint, problem=problem), best._replace(states=states)

    gaussian = replace(joint, problem=gaussian_equivalent(problem))
    local = linearize(setup.tables, gaussian.corrected(best.terms_s), states)
    own, no_depth, _ = linear_covariance(local.curvature, problem.width, size_km)
    held = np.zeros(states.shape, dtype=bool)
    held[:, DEPTH] = no_depth
    posterior, added = gaussian.covariances(best, held)
    data_count = problem.data_counts()
    freedom = np.maximum(data_count - fitted_count(problem, own), 0)
    terms_fitted = len(paths) - (posterior * joint.term_precision).sum()
    pooled_freedom = max(freedom.sum() - terms_fitted, 0.0)

    located = Located(*(values.copy() for values in single.located))
    located.status[stray] = single.status[stray]
    located.origin[events] = np.column_stack([*problem.positions(states), states[:, DEPTH:]])
    located.status[events] = np.where(no_depth, DEPTH_UNRESOLVED, OK)
    ground = setup.ground(*problem.positions(states))
    resting = states[:, DEPTH] - problem.bounds_km[:, 0] < TOUCHING * size_km
    # What it would gain by rising. Mapped ground is no trouble unless that is beyond chance.
    gain = local.pull[:, DEPTH] ** 2 * own[:, DEPTH, DEPTH]
    located.pressing[events] = resting & (~ground.is_given | (gain > CHANCE_CHI_SQUARED))
    free = problem.width[:, DEPTH] > 0
    located.origin[events[free], DEPTH] = np.maximum(states[:, DEPTH], ground.depth_km)[free]
    # Terms cannot tell an event from its mirror image, if its own picks could not.
    located.status[single.status == AMBIGUOUS] = AMBIGUOUS
    if not best.converged:
        located.status[events] = NO_CONVERGENCE
    conditional = located.covariance.copy()
    conditional[events], located.covariance[events] = own, own + added
    located.chi_squared[events], located.data_count[events] = local.chi_squared, data_count
    located.freedom[events] = freedom * pooled_freedom / max(freedom.sum(), 1e-9)
    located.residual_s[rows], located.distance_km[rows] = local.residual_s, local.rows.distance_km
    by_row = [values.copy() for values in single.weighing[:3]]
    for whole, part in zip(by_row, weighing[:3], strict=True):
        whole[rows] = part

    # The events share their terms, and so one estimate of the variance.
    k_weight = choose_k_weight(setup, weighing.is_estimated, 0.0 if pooled_freedom >= 1 else np.inf)
    pooled = k_weighted(local.chi_squared.sum(), np.array(pooled_freedom), k_weight)
    return replace(
        single,
        located=located,
        weighing=Weighing(by_row[0], by_row[1], by_row[2], weighing.is_estimated),
        k_weight=k_weight,
        scaling=Scaling(
            *(np.where(stray, *pair) for pair in zip(single.scaling, pooled, strict=True))
        ),
        calibration=Calibration(joint, best, events, site, phase, posterior, conditional, centroid),
    )


def _reweigh(setup: Setup, joint: Joint, at: JointState) -> tuple[Problem, Weighing]:
    gaussian = joint.corrected(at.terms_s).with_orders(2, 2)
    local = linearize(setup.tables, gaussian, at.states)
    weight = gaussian.sharpness**2
    total = np.bincount(joint.term, weight) + np.diag(joint.term_precision)
    leverage = 1 - (1 - leverages(gaussian, local)) * (1 - weight / total[joint.term])
    return reweigh(setup, joint.problem, local, leverage)
