"""The events' side of `smooth`: how they follow a change of the terms, and how they pull on it."""

import math

import numpy as np

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State, Tuning, Work
from bayesloc.sampler.updates.cushion import depth_mobility, shifted_depth
from bayesloc.sampler.updates.gaussian import add_multiple, dot, eliminate, fill
from bayesloc.sampler.updates.origins import origin_log_prior, origin_prior_shape
from bayesloc.sampler.updates.travel import predict_arrivals


@inner_inline_kernel
def _derivative(tangent: np.ndarray, row: int, axis: int) -> float:
    return 1.0 if axis == TIME else tangent[row, axis]


@inner_inline_kernel
def _factor_event(problem: Problem, state: State, tuning: Tuning, work: Work, event: int) -> None:
    """Its precision along the tangents, with the present labels and weights, into `work.system`."""
    system, tangent, first_arrival = (
        work.system[0],
        problem.anchors.tangent,
        problem.events.first_arrival,
    )
    for axis in range(4):
        fill(system[axis], 0.0)
        system[axis, axis] = state.prior_precision[event, axis] + tuning.hold[event, axis]
    for arrival in range(first_arrival[event], first_arrival[event + 1]):
        row = state.row[arrival]
        for axis in range(4):
            weighted = state.weight[arrival] * _derivative(tangent, row, axis)
            for other in range(axis, 4):
                system[axis, other] += weighted * _derivative(tangent, row, other)
    for axis in range(4):
        system[axis, axis] *= 1 + 1e-12  # above the rounding of a singular one
        if not problem.events.free[event, axis]:
            for other in range(4):
                system[axis, other] = system[other, axis] = 0.0
            system[axis, axis] = 1.0
    eliminate(system, 0, 4, 4)


@inner_inline_kernel
def _respond(problem: Problem, tuning: Tuning, work: Work, event: int, pull: np.ndarray) -> None:
    """Multiply `pull` by minus the event's covariance. The classic kernel's events stay put."""
    factor = work.system[0]
    for axis in range(4):
        pull[axis] *= -1.0 if problem.events.free[event, axis] and not tuning.classic else 0.0
        for other in range(axis):
            pull[axis] -= factor[other, axis] * pull[other]
        pull[axis] /= factor[axis, axis]
    for axis in range(3, -1, -1):
        for other in range(axis + 1, 4):
            pull[axis] -= factor[axis, other] * pull[other]
        pull[axis] /= factor[axis, axis]


@inner_inline_kernel
def _follow(problem: Problem, state: State, tuning: Tuning, work: Work, event: int) -> None:
    """Find the change of an event's rows, and put its response in `work.team.trial[1]`."""
    smooth, rows, team, by_ray = problem.smooth, problem.rows, work.team, work.ray_sums
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    coefficients = team.change[len(smooth.event_index) :]
    fill(by_ray, 0.0)
    for function, height in enumerate(smooth.event_function[event]):
        add_multiple(by_ray, height, team.product_change[function])
    for row in range(problem.arrivals.first_row[first], problem.arrivals.first_row[stop]):
        varying = dot(smooth.ray_function[rows.key[1, row]], by_ray)
        varying += dot(smooth.row_function[row], coefficients)
        team.row_change[row] = varying + team.path_change[rows.key[0, row]]
    position = team.trial[1, event]
    fill(position, 0.0)
    for arrival in range(first, stop):
        row = state.row[arrival]
        sloped = team.slope_change[rows.label[row]] * problem.anchors.distance_km[arrival]
        weighted = state.weight[arrival] * (team.row_change[row] + sloped)
        for axis in range(4):
            position[axis] += weighted * _derivative(problem.anchors.tangent, row, axis)
    _respond(problem, tuning, work, event, position)
    depth_km = shifted_depth(
        problem.events, tuning.reach_km, event, state.position[event, DEPTH], position[DEPTH]
    )
    for axis in range(4):
        position[axis] = depth_km if axis == DEPTH else position[axis] + state.position[event, axis]


@inner_inline_kernel
def _pull(
    problem: Problem, state: State, tuning: Tuning, work: Work, event: int, part: int
) -> float:
    """An event's log density where it followed to; adds its gradient to the part's pulls."""
    events, rows, team, on_event = problem.events, problem.rows, work.team, work.step
    position, on_row, on_slope = team.trial[1, event], work.row_pull, team.slope_pull[part]
    density = origin_log_prior(events, state.prior_precision, event, position, 4)
    if density == -np.inf:
        return density
    first, stop = events.first_arrival[event], events.first_arrival[event + 1]
    base, end = problem.arrivals.first_row[first], problem.arrivals.first_row[stop]
    time_s, distance_km = team.trial_travel_s[1, first:stop], state.distance_km[first:stop]
    predict_arrivals(
        problem, state.row, state.table, event, position, time_s, work.gradient, work.distance_km
    )
    fill(on_row[: end - base], 0.0)
    for axis in range(4):
        on_event[axis] = origin_prior_shape(events, state.prior_precision, event, position, axis)[0]
    for arrival in range(first, stop):
        if state.weight[arrival] > 0:
            index, label, row = arrival - first, state.label[arrival], state.row[arrival]
            slope = state.slope[label] + team.slope_change[label]
            predicted = position[TIME] + time_s[index] + slope * distance_km[index]
            residual = state.target_s[arrival] - team.row_change[row] - predicted
            pull = state.weight[arrival] * residual
            density -= pull * residual / 2
            on_row[row - base] += pull
            on_slope[label] += pull * distance_km[index]
            on_event[TIME] += pull
            for axis in range(3):
                on_event[axis] += pull * work.gradient[index, axis]
    mobility, mobility_slope = depth_mobility(events, tuning.reach_km, event, position[DEPTH])
    on_event[DEPTH] = mobility * (on_event[DEPTH] + mobility_slope)
    _respond(problem, tuning, work, event, on_event)
    for arrival in range(first, stop):
        row, pull = state.row[arrival], 0.0
        for axis in range(4):
            pull += _derivative(problem.anchors.tangent, row, axis) * on_event[axis]
        pull *= state.weight[arrival]
        on_row[row - base] += pull
        on_slope[rows.label[row]] += pull * distance_km[arrival - first]

    smooth, by_ray = problem.smooth, work.ray_sums
    fill(by_ray, 0.0)
    for row in range(base, end):
        pull = on_row[row - base]
        if pull != 0:
            team.path_pull[part, rows.key[0, row]] += pull
            add_multiple(by_ray, pull, smooth.ray_function[rows.key[1, row]])
            add_multiple(team.row_function_pull[part], pull, smooth.row_function[row])
    for function, height in enumerate(smooth.event_function[event]):
        add_multiple(team.product_pull[part, function], height, by_ray)
    return density + math.log(mobility)


@inner_kernel
def follow_part(problem: Problem, state: State, tuning: Tuning, work: Work, part: int) -> float:
    """The log density of a part's events, once they have followed the team's change."""
    team, density = work.team, 0.0
    for function in range(len(team.product_change)):
        fill(team.product_pull[part, function], 0.0)
    fill(team.row_function_pull[part], 0.0)
    fill(team.path_pull[part], 0.0)
    fill(team.slope_pull[part], 0.0)
    for event in range(problem.events.first_event[part], problem.events.first_event[part + 1]):
        _factor_event(problem, state, tuning, work, event)
        _follow(problem, state, tuning, work, event)
        density += _pull(problem, state, tuning, work, event, part)
    return density
