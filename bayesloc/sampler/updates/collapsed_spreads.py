"""Metropolis moves of block 0's spreads with its station and station-phase terms integrated out.

Leaves invariant the distribution of the spreads and of the growth with distance, given the shifts,
the slopes and the fields in units of their own spread. This takes the chain through the funnel
between station and station-phase terms, where `spreads` alone would crawl.
"""

import math

from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import (
    COLLAPSED_GROWTH_STEP,
    RESIDUAL,
    SHIFT,
    Problem,
    State,
    Tuning,
    Work,
)
from bayesloc.sampler.updates.block_layout import Layout
from bayesloc.sampler.updates.metropolis import (
    SCALAR_ACCEPTANCE,
    accept,
    cut_normal_log_prior,
    scale_log_prior,
    tuned,
)

_GROWTH, _NOTHING = -2, -3  # in place of a group
_MOVES = 8  # in each sweep; the groups take turns


@inner_inline_kernel
def _variance_change(problem: Problem, term: int, group: int, step: float, squared: float) -> float:
    if group == _GROWTH:
        return math.exp(2 * step * problem.terms.log_distance[term])
    return squared if problem.terms.group[term] == group else 1.0


@inner_inline_kernel
def _log_likelihood(
    problem: Problem, state: State, work: Work, layout: Layout, side: int, group: int, step: float
) -> float:
    """With the log of one group's spread, or the growth, changed by `step`."""
    blocks, sums = problem.blocks, work.slot_sums[side]
    field = problem.terms.group_field[group] if group >= 0 else -1
    stretch = math.exp(step)
    misfit, log_determinant, determinant = 0.0, 0.0, 1.0
    for station in range(layout.stop_station):
        weight = pull = 0.0
        for slot in range(blocks.first_slot[station], blocks.first_slot[station + 1]):
            precision, residual = sums[slot, SHIFT], sums[slot, RESIDUAL]
            if precision > 0:
                term, loading = layout.slot_term + slot, blocks.slot_loading[slot, 0]
                if field >= 0:
                    residual -= precision * (stretch - 1) * work.slot_fields[slot, field]
                change = _variance_change(problem, term, group, step, stretch**2)
                inflation = 1 + precision * state.variance[term] * change
                determinant *= inflation
                kept = 1 / inflation
                misfit += kept * residual**2 / precision
                weight += kept * precision * loading**2
                pull += kept * residual * loading
                if determinant > 1e150:
                    log_determinant, determinant = log_determinant + math.log(determinant), 1.0
        term = layout.station_term + station
        variance = state.variance[term] * _variance_change(problem, term, group, step, stretch**2)
        determinant *= 1 + variance * weight
        misfit -= variance * pull**2 / (1 + variance * weight)
    return -(misfit + log_determinant + math.log(determinant)) / 2


@inner_inline_kernel
def _apply(
    problem: Problem, state: State, work: Work, layout: Layout, side: int, group: int, step: float
) -> None:
    field = problem.terms.group_field[group] if group >= 0 else -1
    stretch = math.exp(step)
    if group == _GROWTH:
        state.growth[0] += step
    else:
        state.spread[group] *= stretch
    for term in range(problem.blocks.first_term[1]):
        state.variance[term] *= _variance_change(problem, term, group, step, stretch**2)
        if field >= 0 and problem.terms.group[term] == group:
            state.value[term] *= stretch
    for slot in range(layout.stop_slot if field >= 0 else 0):
        sums = work.slot_sums[side, slot]
        sums[RESIDUAL] -= sums[SHIFT] * (stretch - 1) * work.slot_fields[slot, field]
        work.slot_fields[slot, field] *= stretch


@inner_kernel
def move_collapsed_spreads(
    rng: Generator,
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    layout: Layout,
    side: int,
) -> None:
    """The slots' residual sums must be net of the dense terms. The rest must be drawn after."""
    terms = problem.terms
    turns = terms.first_groups + (1 if len(terms.log_distance) else 0)
    density = 0.0
    # The first pass only evaluates the present state: one call site keeps the code small.
    for move in range(-1, min(_MOVES, turns)):
        turn = (tuning.sweeps[0] * _MOVES + move) % max(turns, 1)
        group = turn if turn < terms.first_groups else _GROWTH
        steps, index = tuning.spread_step, turn
        if group == _GROWTH:
            steps, index = tuning.scalar_step, COLLAPSED_GROWTH_STEP
        step = steps[index] * rng.standard_normal() if move >= 0 else 0.0
        proposed = _log_likelihood(
            problem, state, work, layout, side, group if move >= 0 else _NOTHING, step
        )
        if move < 0:
            density = proposed
            continue
        if group == _GROWTH:
            ratio = cut_normal_log_prior(terms.growth_prior, state.growth[0] + step)
            ratio -= cut_normal_log_prior(terms.growth_prior, state.growth[0])
        else:
            prior, log_spread = terms.spread_prior[group], math.log(state.spread[group])
            ratio = scale_log_prior(prior, log_spread + step) - scale_log_prior(prior, log_spread)
        accepted = accept(rng, proposed - density + ratio)
        steps[index] = tuned(steps[index], accepted, SCALAR_ACCEPTANCE, tuning.rate[0])
        if accepted:
            density = proposed
            _apply(problem, state, work, layout, side, group, step)
