"""A Hamiltonian move of the smooth source terms and the main static ones; the events follow.

These terms can absorb any smooth warp of the events, so there are too many ridges to list. Instead
the events are sheared by their least-squares response to the terms, as linearized in warm-up, and
the terms are whitened by their precision with the events eliminated. Both maps are fixed and the
density is exact, so this leaves invariant the distribution of the terms and events given all other
unknowns.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import DEPTH, SMOOTH_STEP, TIME, Problem, State, Tuning, Work
from bayesloc.sampler.updates.cushion import depth_mobility, shifted_depth
from bayesloc.sampler.updates.gaussian import add_multiple, dot, eliminate, fill
from bayesloc.sampler.updates.hypocentres import predict_arrivals
from bayesloc.sampler.updates.metropolis import accept, tuned
from bayesloc.sampler.updates.origins import origin_log_prior, origin_prior_shape

WHITE, MOMENTUM, FORCE, CHANGE, PULL, SOLVED = range(6)  # the lines of `work.smooth`
SETTLING_RATE = 1.0  # at this rate of tuning the move is a Gauss-Newton step, always accepted
_ACCEPTANCE = 0.7
_ANGLE = 1.3  # of a trajectory; a right angle would give an independent draw from a Gaussian
_MOST_STEPS = 10


@inner_inline_kernel
def _colour(problem: Problem, tuning: Tuning, work: Work) -> None:
    """From the whitened displacement to the change of each term, slope and path."""
    smooth, count, factor = problem.smooth, len(problem.smooth.event_index), work.static_factor
    white, change, solved = work.smooth[WHITE], work.smooth[CHANGE], work.smooth[SOLVED]
    for row in range(len(factor) - 1, -1, -1):
        known = dot(factor[row, row + 1 :], solved[count + row + 1 :])
        change[count + row] = solved[count + row] = (white[count + row] - known) / factor[row, row]
    for unknown in range(count):
        solved[unknown] = white[unknown]
    for unknown in range(count):
        change[unknown] = dot(tuning.smooth_root[unknown, unknown:], solved[unknown:])
        work.coefficients[0, smooth.event_index[unknown], smooth.ray_index[unknown]] = change[
            unknown
        ]
    for path in range(len(smooth.first_entry) - 1):
        total = 0.0
        for entry in range(smooth.first_entry[path], smooth.first_entry[path + 1]):
            total += smooth.entry_loading[entry] * change[smooth.entry_unknown[entry]]
        work.slot_change[path] = total
    for label in range(len(smooth.slope_unknown)):
        unknown = smooth.slope_unknown[label]
        work.slope_change[0, label] = change[unknown] if unknown >= 0 else 0.0


@inner_inline_kernel
def _whiten(problem: Problem, state: State, tuning: Tuning, work: Work) -> float:
    """The transpose of `_colour`, applied to the pulls; adds the terms' prior, and returns it."""
    smooth, count, factor = problem.smooth, len(problem.smooth.event_index), work.static_factor
    pull, force, log_prior = work.smooth[PULL], work.smooth[FORCE], 0.0
    for unknown in range(len(pull)):
        value = state.value[smooth.term[unknown]] + work.smooth[CHANGE, unknown]
        pull[unknown] = -value / state.variance[smooth.term[unknown]]
        log_prior += pull[unknown] * value / 2
        force[unknown] = 0.0
    for label in range(len(smooth.slope_unknown)):
        if smooth.slope_unknown[label] >= 0:
            pull[smooth.slope_unknown[label]] += work.slope_change[1, label]
    for path in range(len(smooth.first_entry) - 1):
        for entry in range(smooth.first_entry[path], smooth.first_entry[path + 1]):
            pull[smooth.entry_unknown[entry]] += smooth.entry_loading[entry] * work.path_pull[path]
    for unknown in range(count):
        pull[unknown] += work.coefficients[
            1, smooth.event_index[unknown], smooth.ray_index[unknown]
        ]
        add_multiple(force[unknown:], pull[unknown], tuning.smooth_root[unknown, unknown:])
    for row in range(len(factor)):
        force[count + row] = (force[count + row] + pull[count + row]) / factor[row, row]
        add_multiple(force[count + row + 1 :], -force[count + row], factor[row, row + 1 :])
    return log_prior


@inner_inline_kernel
def _follow(problem: Problem, state: State, tuning: Tuning, work: Work, event: int) -> None:
    """Find the change of an event's rows, and put its response in `work.trial[1]`."""
    smooth, rows, by_ray = problem.smooth, problem.rows, work.ray_sums
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    fill(by_ray, 0.0)
    for function in range(smooth.event_function.shape[1]):
        add_multiple(by_ray, smooth.event_function[event, function], work.coefficients[0, function])
    for row in range(problem.arrivals.first_row[first], problem.arrivals.first_row[stop]):
        varying = dot(smooth.ray_function[rows.key[1, row]], by_ray)
        work.row_change[0, row] = varying + work.slot_change[rows.key[0, row]]
        work.row_change[1, row] = 0.0
    position = work.trial[1, event]
    fill(position, 0.0)
    for arrival in range(first, stop):
        row = tuning.reference_row[arrival]
        sloped = work.slope_change[0, rows.label[row]] * problem.smooth.distance_km[arrival]
        for axis in range(4):
            position[axis] += tuning.response[arrival, axis] * (work.row_change[0, row] + sloped)
    depth_km = shifted_depth(
        problem.events, tuning.reach_km, event, state.position[event, DEPTH], position[DEPTH]
    )
    for axis in range(4):
        position[axis] = depth_km if axis == DEPTH else position[axis] + state.position[event, axis]


@inner_inline_kernel
def _pull(problem: Problem, state: State, tuning: Tuning, work: Work, event: int) -> float:
    """An event's log density at `work.trial[1]`; adds its gradient to the pulls on the terms."""
    events, rows, position, on_event = problem.events, problem.rows, work.trial[1, event], work.step
    density = origin_log_prior(events, state.prior_precision, event, position, 4)
    if density == -np.inf:
        return density
    first, stop = events.first_arrival[event], events.first_arrival[event + 1]
    time_s, distance_km = work.trial_travel_s[1, first:stop], work.trial_distance_km[1, first:stop]
    predict_arrivals(problem, state, event, position, time_s, distance_km, work.gradient)
    for axis in range(4):
        on_event[axis] = origin_prior_shape(events, state.prior_precision, event, position, axis)[0]
    for arrival in range(first, stop):
        if state.weight[arrival] > 0:
            index, label, row = arrival - first, state.label[arrival], state.row[arrival]
            slope = state.slope[label] + work.slope_change[0, label]
            predicted = position[TIME] + time_s[index] + slope * distance_km[index]
            residual = state.target_s[arrival] - work.row_change[0, row] - predicted
            pull = state.weight[arrival] * residual
            density -= pull * residual / 2
            work.row_change[1, row] += pull
            work.slope_change[1, label] += pull * distance_km[index]
            on_event[TIME] += pull
            for axis in range(3):
                on_event[axis] += pull * work.gradient[index, axis]
    mobility, mobility_slope = depth_mobility(events, tuning.reach_km, event, position[DEPTH])
    on_event[DEPTH] = mobility * (on_event[DEPTH] + mobility_slope)
    for arrival in range(first, stop):
        row, pull = tuning.reference_row[arrival], 0.0
        for axis in range(4):
            pull += tuning.response[arrival, axis] * on_event[axis]
        work.row_change[1, row] += pull
        work.slope_change[1, rows.label[row]] += pull * problem.smooth.distance_km[arrival]

    smooth, by_ray = problem.smooth, work.ray_sums
    fill(by_ray, 0.0)
    for row in range(problem.arrivals.first_row[first], problem.arrivals.first_row[stop]):
        work.path_pull[rows.key[0, row]] += work.row_change[1, row]
        add_multiple(by_ray, work.row_change[1, row], smooth.ray_function[rows.key[1, row]])
    for function in range(smooth.event_function.shape[1]):
        add_multiple(work.coefficients[1, function], smooth.event_function[event, function], by_ray)
    return density + math.log(mobility)


@inner_inline_kernel
def _adopt(problem: Problem, state: State, work: Work) -> None:
    for unknown in range(len(problem.smooth.term)):
        state.value[problem.smooth.term[unknown]] += work.smooth[CHANGE, unknown]
    add_multiple(state.slope, 1.0, work.slope_change[0])
    add_multiple(state.slot_total, 1.0, work.slot_change[: len(work.path_pull)])
    add_multiple(state.correction, 1.0, work.row_change[0])
    for event in range(len(state.position)):
        for axis in range(4):
            state.position[event, axis] = work.trial[1, event, axis]
    for arrival in range(len(state.row)):
        state.target_s[arrival] -= work.row_change[0, state.row[arrival]]
        state.travel_s[arrival] = work.trial_travel_s[1, arrival]
        state.distance_km[arrival] = work.trial_distance_km[1, arrival]


@inner_kernel
def update_smooth_terms(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    """Does nothing until warm-up has fitted the move and set its step."""
    size = tuning.scalar_step[SMOOTH_STEP]
    count = len(problem.smooth.event_index)
    factor = work.static_factor
    if count == 0 or size == 0:
        return
    # The static terms' priors change much from sweep to sweep, so their part is factored afresh.
    for row in range(len(factor)):
        for column in range(row, len(factor)):
            factor[row, column] = tuning.static_precision[row, column]
        factor[row, row] += 1 / state.variance[problem.smooth.term[count + row]]
    eliminate(factor, 0, len(factor), len(factor))

    # These kicks and drifts follow a unit Gaussian exactly, so only the departure from it costs.
    settling = tuning.rate[0] >= SETTLING_RATE
    angle = size if settling else size * (0.8 + 0.4 * rng.random())
    steps = 1 if settling else min(math.ceil(_ANGLE / size), _MOST_STEPS)
    white, momentum, force = work.smooth[WHITE], work.smooth[MOMENTUM], work.smooth[FORCE]
    for unknown in range(len(white)):
        white[unknown], momentum[unknown] = 0.0, rng.standard_normal()
    start, density = -dot(momentum, momentum) / 2, 0.0
    for step in range(steps + 1):
        _colour(problem, tuning, work)
        for function in range(work.coefficients.shape[1]):
            fill(work.coefficients[1, function], 0.0)
        fill(work.path_pull, 0.0)
        fill(work.slope_change[1], 0.0)
        density = 0.0
        for event in range(len(state.position)):
            _follow(problem, state, tuning, work, event)
            density += _pull(problem, state, tuning, work, event)
        density += _whiten(problem, state, tuning, work)
        if not density > -np.inf:
            break
        start += density if step == 0 else 0.0
        add_multiple(momentum, math.tan(angle / 2) * (2 if 0 < step < steps else 1), force)
        add_multiple(white, math.sin(angle), momentum)

    ratio = density - dot(momentum, momentum) / 2 - start
    accepted = density > -np.inf if settling else accept(rng, ratio)
    if accepted:
        _adopt(problem, state, work)
    if not settling:
        tuning.scalar_step[SMOOTH_STEP] = min(
            tuned(size, accepted, _ACCEPTANCE, tuning.rate[0]), _ANGLE
        )
