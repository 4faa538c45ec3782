"""Sums a block's arrivals by slot and label, for `collapse` to eliminate its terms from.

A path of block 0 and a region's slot on it can trade any amount that their priors allow, and the
picks see only the total. Holding either would hold the other, so block 0's sums have the regions'
slot terms integrated out. The regions must then be drawn again before anything else uses these.
"""

import math

import numpy as np

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import (
    COLUMNS,
    DEPTH,
    RESIDUAL,
    RIDGES,
    SHIFT,
    SLOPE,
    TIME,
    Problem,
    State,
    Tuning,
    Work,
)
from bayesloc.sampler.updates.block_layout import Layout, slot_bounds
from bayesloc.sampler.updates.cushion import depth_mobility
from bayesloc.sampler.updates.gaussian import fill
from bayesloc.sampler.updates.origins import origin_log_prior, origin_prior_shape
from bayesloc.sampler.updates.travel import predict_arrivals


@inner_inline_kernel
def add_products(scatter: np.ndarray, weight: float, columns: np.ndarray) -> None:
    # Values held in a tuple cannot alias the target, so the compiler may use vector registers.
    c = columns
    values = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
    for row in range(COLUMNS):
        scaled = weight * values[row]
        for column in range(COLUMNS):
            scatter[row, column] += scaled * values[column]


@inner_inline_kernel
def _add_event(
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    layout: Layout,
    ridges: int,
    side: int,
    event: int,
    sums: np.ndarray,
    scatter: np.ndarray,
) -> float:
    """Add an event's arrivals and its prior; returns the log density of that."""
    events, columns, team = problem.events, work.columns, work.team
    keys = problem.rows.key[min(layout.block, 1)]
    slopes = problem.terms.slope_mean if layout.block == 0 else state.slope
    position, direction = team.trial[side, event], tuning.ridge[ridges, event]
    log_prior = origin_log_prior(events, state.prior_precision, event, position, 4)
    if log_prior == -np.inf:
        return log_prior
    mobility, mobility_slope = depth_mobility(events, tuning.reach_km, event, position[DEPTH])
    for axis in range(4):
        slope, curvature = origin_prior_shape(events, state.prior_precision, event, position, axis)
        speed = 1.0
        if axis == DEPTH:
            slope, speed = slope + mobility_slope, mobility
        for ridge in range(RIDGES):
            moved = speed * direction[axis, ridge]
            scatter[0, ridge, RESIDUAL] += moved * slope
            for other in range(ridge, RIDGES):
                scatter[0, ridge, other] += curvature * moved * speed * direction[axis, other]

    first, stop = events.first_arrival[event], events.first_arrival[event + 1]
    time_s = team.trial_travel_s[side, first:stop]
    distance_km, gradient = state.distance_km[first:stop], work.gradient
    predict_arrivals(
        problem, state.row, state.table, event, position, time_s, gradient, work.distance_km
    )
    for index in range(len(time_s)):
        arrival = first + index
        weight = state.weight[arrival]
        if weight > 0:
            label, slot = state.label[arrival], work.slot_of_key[keys[state.row[arrival]]]
            north, east = gradient[index, 0], gradient[index, 1]
            down = gradient[index, 2] * mobility
            for ridge in range(RIDGES):
                moved = north * direction[0, ridge] + east * direction[1, ridge]
                columns[ridge] = moved + down * direction[2, ridge] + direction[3, ridge]
            target = state.target_s[arrival] + state.slot_total[layout.first_slot + slot]
            predicted = position[TIME] + time_s[index] + slopes[label] * distance_km[index]
            columns[RESIDUAL], columns[SHIFT] = target - predicted, 1.0
            columns[SLOPE] = distance_km[index]
            add_products(scatter[label], weight, columns)
            for column in range(COLUMNS):
                sums[slot, column] += weight * columns[column]
    return log_prior + math.log(mobility)


@inner_inline_kernel
def _clear_paths(problem: Problem, work: Work, region: int, sums: np.ndarray) -> None:
    """Set aside what other events gave to a region's paths, so that its own sums can be seen."""
    first, stop = slot_bounds(problem, region)
    for slot in range(first, stop):
        path = problem.blocks.slot_path[slot]
        for column in range(COLUMNS if path >= 0 else 0):
            work.held_sums[slot - first, column], sums[path, column] = sums[path, column], 0.0


@inner_inline_kernel
def _eliminate_slots(
    problem: Problem, state: State, work: Work, region: int, sums: np.ndarray, scatter: np.ndarray
) -> None:
    """Integrate out the change of each slot's term, and put back what `_clear_paths` took."""
    blocks, (first, stop) = problem.blocks, slot_bounds(problem, region)
    slot_term = blocks.first_term[region + 1] - stop
    for slot in range(first, stop):
        if blocks.slot_path[slot] < 0:
            continue
        line, variance = sums[blocks.slot_path[slot]], state.variance[slot_term + slot]
        kept = 1 / (1 + line[SHIFT] * variance)
        # The residuals are net of the present term, so the prior pulls on its change.
        pull = state.value[slot_term + slot] / variance
        if line[SHIFT] > 0:
            line[RESIDUAL] -= pull
            add_products(scatter[blocks.slot_label[slot]], -variance * kept, line)
            line[RESIDUAL] += pull / kept
        for column in range(COLUMNS):
            line[column] = kept * line[column] + work.held_sums[slot - first, column]


@inner_kernel
def sum_arrivals(
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    layout: Layout,
    ridges: int,
    side: int,
    part: int,
) -> float:
    """Also adds the origins' priors, and returns their log density.

    Only block 0 is summed in parts. Each takes its own events that are in no region, and its turn
    of whole regions. The first part's sums go straight to where they are used.
    """
    blocks, team, parts = problem.blocks, work.team, len(work.team.density)
    sums, scatter = work.slot_sums[side], work.label_scatter
    if part > 0:
        sums, scatter = team.slot_sums[part], team.label_scatter[part]
    for column in range(COLUMNS):
        for label in range(layout.labels):
            fill(scatter[label, column], 0.0)
    for slot in range(layout.stop_slot - layout.first_slot):
        for column in range(COLUMNS):
            sums[slot, column] = 0.0

    log_prior, stop = 0.0, len(blocks.basis_size) if layout.block == 0 else 1
    # The first pass is over the block's own members: one call site keeps the code small.
    for region in range(1 + part - parts, stop, parts):
        block = region if region > 0 else layout.block
        bounds = blocks.first_member[block:] if block > 0 else problem.events.first_event[part:]
        if region > 0:
            _clear_paths(problem, work, region, sums)
        for event in blocks.member_event[bounds[0] : bounds[1]]:
            if block > 0 or not blocks.in_region[event]:
                log_prior += _add_event(
                    problem, state, tuning, work, layout, ridges, side, event, sums, scatter
                )
                if log_prior == -np.inf:
                    return log_prior
        if region > 0:
            _eliminate_slots(problem, state, work, region, sums, scatter)
    return log_prior
