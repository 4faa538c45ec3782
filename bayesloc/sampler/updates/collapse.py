"""The density of a block's events with all of the block's correction terms integrated out.

Given labels and precisions the terms are jointly Gaussian. They are eliminated from the normal
equations in order of sparsity: slots, stations, then the dense rest by Cholesky. The ridge
directions and the residual ride along as extra columns, so what remains at the end is the marginal
misfit with its gradient and Gauss-Newton curvature along the ridges.

The dense unknowns are in the order: field coefficients, shifts, slopes, ridges, residual. The first
three are scaled to unit prior variance, which also covers terms that are switched off.
"""

import math

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import COLUMNS, RIDGES, SHIFT, SLOPE, Problem, State, Work
from bayesloc.sampler.updates.arrival_sums import add_products
from bayesloc.sampler.updates.block_layout import Layout, basis_span
from bayesloc.sampler.updates.gaussian import add_multiple, eliminate, fill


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
            add_products(work.label_scatter[label], -variance * kept, line)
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
