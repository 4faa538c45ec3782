"""The density of a block's events with all of the block's correction terms integrated out.

Given labels and precisions the terms are jointly Gaussian. They are eliminated from the normal
equations in order of sparsity: slots, stations, then the dense rest by Cholesky. The ridge
directions and the residual ride along as extra columns, so what remains at the end is the marginal
misfit with its gradient and Gauss-Newton curvature along the ridges.

The dense unknowns are in the order: field coefficients, shifts, slopes, ridges, residual. The first
three are scaled to unit prior variance, which also covers terms that are switched off.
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
from bayesloc.sampler.updates.block_layout import Layout, basis_span
from bayesloc.sampler.updates.cushion import depth_mobility
from bayesloc.sampler.updates.gaussian import add_multiple, eliminate, fill
from bayesloc.sampler.updates.origins import origin_log_prior, origin_prior_shape
from bayesloc.sampler.updates.travel import predict_arrivals


@inner_inline_kernel
def dense_term(layout: Layout, unknown: int) -> int:
    """The term behind one of the dense unknowns."""
    coefficients = layout.fields * layout.basis_size
    if unknown < coefficients:
        return layout.field_term + unknown
    return layout.shift_term + unknown - coefficients


@inner_inline_kernel
def _position(layout: Layout, label: int, column: int) -> int:
    """Where one of an arrival's columns stands among the dense unknowns after the fields."""
    if column == SHIFT:
        return label
    return layout.labels + label if column == SLOPE else 2 * layout.labels + column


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
    """Sum the arrivals by slot and label; add the origins' priors, and return their log density.

    Only block 0 is summed in parts. The first part's sums go straight to where they are used.
    """
    events, blocks, columns, team = problem.events, problem.blocks, work.columns, work.team
    sums, scatter = work.slot_sums[side], work.label_scatter
    if part > 0:
        sums, scatter = team.slot_sums[part], team.label_scatter[part]
    for column in range(COLUMNS):
        for label in range(layout.labels):
            fill(scatter[label, column], 0.0)
    for slot in range(layout.stop_slot - layout.first_slot):
        for column in range(COLUMNS):
            sums[slot, column] = 0.0

    keys, first_block = problem.rows.key[min(layout.block, 1)], layout.block == 0
    slopes = problem.terms.slope_mean if first_block else state.slope
    bounds = events.first_event[part:] if first_block else blocks.first_member[layout.block :]
    log_prior = 0.0
    for member in range(bounds[0], bounds[1]):
        event = blocks.member_event[member]
        position, direction = team.trial[side, event], tuning.ridge[ridges, event]
        log_prior += origin_log_prior(events, state.prior_precision, event, position, 4)
        if log_prior == -np.inf:
            return log_prior
        mobility, mobility_slope = depth_mobility(events, tuning.reach_km, event, position[DEPTH])
        log_prior += math.log(mobility)
        for axis in range(4):
            slope, curvature = origin_prior_shape(
                events, state.prior_precision, event, position, axis
            )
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
        distance_km, gradient = team.trial_distance_km[side, first:stop], work.gradient
        predict_arrivals(
            problem, state.row, state.table, event, position, time_s, distance_km, gradient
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
                _add_products(scatter[label], weight, columns)
                for column in range(COLUMNS):
                    sums[slot, column] += weight * columns[column]
    return log_prior


@inner_inline_kernel
def _add_products(scatter: np.ndarray, weight: float, columns: np.ndarray) -> None:
    # Values held in a tuple cannot alias the target, so the compiler may use vector registers.
    c = columns
    values = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
    for row in range(COLUMNS):
        scaled = weight * values[row]
        for column in range(COLUMNS):
            scatter[row, column] += scaled * values[column]


@inner_inline_kernel
def _eliminate_station(
    problem: Problem, state: State, work: Work, layout: Layout, station: int, side: int, fresh: bool
) -> None:
    """Eliminate one station's slots and its own term; with `fresh`, add it to the field Gram."""
    blocks, sums, matrix = problem.blocks, work.slot_sums[side], work.matrix[side]
    loadings, places, entries = 1 + layout.fields, work.entry_column, work.entry_value
    # Products of the station term and the fields (first index) with each other and with the
    # dense unknowns that this station touches.
    products, count = work.system[0], RIDGES + 1
    for loading in range(loadings):
        fill(products[loading], 0.0)
        fill(entries[loading, :count], 0.0)
    for slot in range(blocks.first_slot[station], blocks.first_slot[station + 1]):
        line = sums[slot - layout.first_slot]
        if line[SHIFT] > 0:
            label, variance = blocks.slot_label[slot], state.variance[layout.slot_term + slot]
            kept = 1 / (1 + line[SHIFT] * variance)
            _add_products(work.label_scatter[label], -variance * kept, line)
            places[count], places[count + 1] = label, layout.labels + label
            for loading in range(loadings):
                scale = kept * blocks.slot_loading[slot, loading]
                for column in range(RIDGES + 1):
                    entries[loading, column] += scale * line[column]
                entries[loading, count] = scale * line[SHIFT]
                entries[loading, count + 1] = scale * line[SLOPE]
                for other in range(loadings):
                    products[loading, other] += (
                        scale * line[SHIFT] * blocks.slot_loading[slot, other]
                    )
            count += 2
    if count == RIDGES + 1:
        return

    variance = state.variance[layout.station_term + station]
    variance /= 1 + variance * products[0, 0]
    size = layout.basis_size
    offset = layout.fields * size
    for entry in range(count):
        target, scale = matrix[offset + places[entry], offset:], variance * entries[0, entry]
        for other in range(count):
            target[places[other]] -= scale * entries[0, other]
    for field in range(layout.fields):
        if products[1 + field, 1 + field] == 0:
            continue
        basis = blocks.basis[basis_span(problem, layout, station, field)]
        coupling = variance * products[1 + field, 0]
        for entry in range(count):
            net = entries[1 + field, entry] - coupling * entries[0, entry]
            add_multiple(work.field_cross[places[entry], field * size :], net, basis)
        for other in range(field, layout.fields if fresh else 0):
            net = products[1 + field, 1 + other] - coupling * products[0, 1 + other]
            others = blocks.basis[basis_span(problem, layout, station, other)]
            for index in range(size if net != 0 else 0):
                target = work.field_gram[field * size + index, other * size :]
                add_multiple(target, net * basis[index], others)


@inner_inline_kernel
def _gather_parts(work: Work, layout: Layout, side: int) -> None:
    team = work.team
    for part in range(1, len(team.density) if layout.block == 0 else 1):
        for slot in range(layout.stop_slot):
            for column in range(COLUMNS):
                work.slot_sums[side, slot, column] += team.slot_sums[part, slot, column]
        for label in range(layout.labels):
            for row in range(COLUMNS):
                add_multiple(
                    work.label_scatter[label, row], 1.0, team.label_scatter[part, label, row]
                )


@inner_kernel
def collapse_block(problem: Problem, state: State, work: Work, layout: Layout, side: int) -> float:
    """The log likelihood of what `sum_arrivals` summed; factors `work.matrix[side]`.

    The fields' Gram matrix does not depend on the hypocentres, and is built only for side 0.
    """
    fresh = side == 0
    matrix, scatter = work.matrix[side], work.label_scatter
    coefficients = layout.fields * layout.basis_size
    corner = coefficients + 2 * layout.labels
    size = corner + RIDGES + 1
    for unknown in range(coefficients, size):
        fill(matrix[unknown, coefficients:size], 0.0)
        fill(work.field_cross[unknown - coefficients, :coefficients], 0.0)
    for unknown in range(coefficients if fresh else 0):
        fill(work.field_gram[unknown, :coefficients], 0.0)

    _gather_parts(work, layout, side)
    for column in range(RIDGES + 1):
        work.entry_column[column] = 2 * layout.labels + column
    for station in range(layout.first_station, layout.stop_station):
        _eliminate_station(problem, state, work, layout, station, side, fresh)
    for label in range(layout.labels):
        for row in range(COLUMNS):
            target = matrix[coefficients + _position(layout, label, row), coefficients:]
            for column in range(COLUMNS):
                target[_position(layout, label, column)] += scatter[label, row, column]

    sd = work.solution
    for unknown in range(size):
        sd[unknown] = (
            math.sqrt(state.variance[dense_term(layout, unknown)]) if unknown < corner else 1.0
        )
    for row in range(corner):
        for column in range(row, size):
            if row >= coefficients:
                entry = matrix[row, column]
            elif column >= coefficients:
                entry = work.field_cross[column - coefficients, row]
            else:
                entry = work.field_gram[row, column]
            matrix[row, column] = sd[row] * entry * sd[column]
        matrix[row, row] += 1.0
    log_determinant = eliminate(matrix, 0, corner, size)
    misfit = matrix[size - 1, size - 1]
    for row in range(corner, corner + RIDGES):
        if matrix[row, row] == 0:  # a direction that moves nothing
            matrix[row, row] = 1.0
    eliminate(matrix, corner, corner + RIDGES, size)
    return -misfit / 2 - log_determinant
