"""The prior of an origin, and the event terms that stand between it and the picks."""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import DEPTH, TIME, Events, Problem, State, Tuning, Work
from bayesloc.sampler.updates.metropolis import slice_scale


@inner_inline_kernel
def origin_log_prior(
    events: Events, precision: np.ndarray, event: int, position: np.ndarray, axes: int
) -> float:
    """Log prior of the first `axes` coordinates of a position, the event term integrated out."""
    if not events.top_km[event] <= position[DEPTH] <= events.bottom_km[event]:
        return -np.inf
    below = position[DEPTH] - events.depth_centre_km[event]
    density = -events.depth_power[event] * math.log1p(events.depth_taper[event] * below**2)
    for axis in range(axes):
        density -= (
            precision[event, axis] * (position[axis] - events.prior_mean[event, axis]) ** 2 / 2
        )
    return density


@inner_inline_kernel
def origin_prior_shape(
    events: Events, precision: np.ndarray, event: int, position: np.ndarray, axis: int
) -> tuple[float, float]:
    """The slope of `origin_log_prior` along an axis, and a positive stand-in for its curvature."""
    curvature = precision[event, axis]
    slope = curvature * (events.prior_mean[event, axis] - position[axis])
    if axis == DEPTH:
        below = position[DEPTH] - events.depth_centre_km[event]
        taper = 2 * events.depth_taper[event] / (1 + events.depth_taper[event] * below**2)
        taper *= events.depth_power[event]
        return slope - taper * below, curvature + taper
    return slope, curvature


@inner_kernel
def _draw_event_terms(
    rng: Generator, events: Events, position: np.ndarray, spread: float, terms: np.ndarray
) -> None:
    for event in range(len(terms)):
        share = spread**2 / (spread**2 + events.time_variance[event])
        lateness = position[event, TIME] - events.prior_mean[event, TIME]
        sd = math.sqrt(share * events.time_variance[event])
        terms[event] = share * lateness + sd * rng.standard_normal()


@inner_kernel
def update_event_terms(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    """Draw the event terms and their spread, given each sum of origin time and event term.

    Every other update integrates these terms out, so this one comes last in a sweep.
    """
    events, group = problem.events, problem.events.term_group
    if group < 0:
        return
    _draw_event_terms(rng, events, state.position, state.spread[group], state.event_term)
    # Events whose time has only the vague default prior say nothing about the spread.
    count, total = 0.0, 0.0
    for event in range(len(events.timed)):
        if events.timed[event]:
            count += 1
            total += state.event_term[event] ** 2
    prior = problem.terms.spread_prior[group]
    spread = slice_scale(rng, state.spread[group], prior, count, total, False)
    state.spread[group] = spread
    _draw_event_terms(rng, events, state.position, spread, state.event_term)
    for event in range(len(events.timed)):
        if events.timed[event]:
            state.prior_precision[event, TIME] = 1 / (events.time_variance[event] + spread**2)
