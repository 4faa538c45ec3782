"""Where a block's terms lie, and how a change in them reaches the arrivals."""

from typing import NamedTuple

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import Problem, State, Work


class Layout(NamedTuple):
    """One block's offsets. Adding a station's or slot's index to its `*_term` gives its term."""

    block: int
    labels: int
    fields: int
    basis_size: int
    shift_term: int
    field_term: int
    station_term: int
    slot_term: int
    first_station: int
    stop_station: int
    first_slot: int
    stop_slot: int


@inner_inline_kernel
def slot_bounds(problem: Problem, block: int) -> tuple[int, int]:
    """A block's first slot, and the one after its last."""
    first_slot, first_station = problem.blocks.first_slot, problem.blocks.first_station
    return first_slot[first_station[block]], first_slot[first_station[block + 1]]


@inner_inline_kernel
def open_block(problem: Problem, work: Work, block: int) -> Layout:
    """A block's layout. Also points `work.slot_of_key` at its slots, counted from its first."""
    blocks, labels = problem.blocks, len(problem.terms.slope_mean)
    first_station, stop_station = blocks.first_station[block], blocks.first_station[block + 1]
    first_slot, stop_slot = slot_bounds(problem, block)
    for slot in range(first_slot, stop_slot):
        work.slot_of_key[blocks.slot_key[slot]] = slot - first_slot
    basis_size = blocks.basis_size[block]
    fields = blocks.slot_loading.shape[1] - 1 if basis_size > 0 else 0
    field_term = blocks.first_term[block] + 2 * labels
    return Layout(
        block,
        labels,
        fields,
        basis_size,
        blocks.first_term[block],
        field_term,
        field_term + fields * basis_size - first_station,
        blocks.first_term[block + 1] - stop_slot,
        first_station,
        stop_station,
        first_slot,
        stop_slot,
    )


@inner_inline_kernel
def basis_span(problem: Problem, layout: Layout, station: int, field: int) -> slice:
    """Where `Blocks.basis` holds the basis functions of one field at one of its stations."""
    first = problem.blocks.first_basis[layout.block]
    first += ((station - layout.first_station) * layout.fields + field) * layout.basis_size
    return slice(first, first + layout.basis_size)


@inner_kernel
def spread_change(problem: Problem, state: State, work: Work, layout: Layout) -> None:
    """Carry `work.slot_change` and the slopes' terms into everything derived from them."""
    blocks = problem.blocks
    first_arrival = problem.events.first_arrival
    first_row = problem.arrivals.first_row
    keys, change = problem.rows.key[min(layout.block, 1)], work.slot_change
    for slot in range(layout.first_slot, layout.stop_slot):
        state.slot_total[slot] += change[slot - layout.first_slot]
    for member in range(blocks.first_member[layout.block], blocks.first_member[layout.block + 1]):
        event = blocks.member_event[member]
        first, stop = first_arrival[event], first_arrival[event + 1]
        for row in range(first_row[first], first_row[stop]):
            state.correction[row] += change[work.slot_of_key[keys[row]]]
        for arrival in range(first, stop):
            state.target_s[arrival] -= change[work.slot_of_key[keys[state.row[arrival]]]]
    if layout.block == 0:
        for label in range(layout.labels):
            state.slope[label] = (
                problem.terms.slope_mean[label] + state.value[layout.labels + label]
            )
