"""The events' side of `smooth`: how they follow a change of the terms, and how they pull on it."""

import math

import numpy as np

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State, Tuning, Work
from bayesloc.sampler.updates.cushion import depth_mobility, shifted_depth
from bayesloc.sampler.updates.gaussian import add_multiple, dot, fill
from bayesloc.sampler.updates.origins import origin_log_prior, origin_prior_shape
from bayesloc.sampler.updates.travel import predict_arrivals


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
        row = tuning.reference_row[arrival]
        sloped = team.slope_change[rows.label[row]] * problem.anchors.distance_km[arrival]
        for axis in range(4):
            position[axis] += tuning.response[arrival, axis] * (team.row_change[row] + sloped)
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
    for arrival in range(first, stop):
        row, pull = tuning.reference_row[arrival], 0.0
        for axis in range(4):
            pull += tuning.response[arrival, axis] * on_event[axis]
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
        _follow(problem, state, tuning, work, event)
        density += _pull(problem, state, tuning, work, event, part)
    return density
