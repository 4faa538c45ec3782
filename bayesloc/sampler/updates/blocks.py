"""Ridge moves: a block's events move together while all its correction terms follow.

Shifting a cluster while the station terms absorb the change leaves the fit almost the same, so
updates of one unknown at a time crawl along such ridges. Here the events move along a few fixed
directions by a Langevin step, accepted on their density with the terms integrated out; then the
terms are drawn jointly. Block 0's move also has the regions' slot terms integrated out, and the
regions' own moves, which follow it, draw them again. Together they leave invariant the distribution
of the events and terms given all other unknowns.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import (
    DEPTH,
    RESIDUAL,
    RIDGES,
    RIGID_SETS,
    SHIFT,
    SLOPE,
    Problem,
    State,
    Streams,
    Tuning,
    Work,
)
from bayesloc.sampler.updates.arrival_sums import sum_arrivals
from bayesloc.sampler.updates.block_layout import (
    Layout,
    basis_span,
    open_block,
    spread_change,
)
from bayesloc.sampler.updates.collapse import collapse_block, dense_term
from bayesloc.sampler.updates.collapsed_spreads import move_collapsed_spreads
from bayesloc.sampler.updates.cushion import shifted_depth
from bayesloc.sampler.updates.gaussian import dot, draw_step, log_proposal_ratio, total
from bayesloc.sampler.updates.metropolis import accept, tuned
from bayesloc.sampler.updates.team import meet, own_parts

_ACCEPTANCE = 0.55  # about the best for a Langevin proposal
_SETS_PER_VISIT = 4


@inner_inline_kernel
def _displace(problem: Problem, tuning: Tuning, work: Work, block: int, ridges: int) -> None:
    """Put the members at `work.step` along the ridges, as the proposal."""
    blocks, events = problem.blocks, problem.events
    for member in range(blocks.first_member[block], blocks.first_member[block + 1]):
        event = blocks.member_event[member]
        for axis in range(4):
            start = work.team.trial[0, event, axis]
            change = dot(tuning.ridge[ridges, event, axis], work.step)
            if axis == DEPTH:
                work.team.trial[1, event, axis] = shifted_depth(
                    events, tuning.reach_km, event, start, change
                )
            else:
                work.team.trial[1, event, axis] = start + change


@inner_inline_kernel
def _draw_dense_terms(
    rng: Generator, problem: Problem, state: State, work: Work, layout: Layout, side: int
) -> None:
    """Draw the fields, shifts and slopes, and take them off the slots' residual sums."""
    blocks, size = problem.blocks, layout.basis_size
    corner = layout.fields * size + 2 * layout.labels
    draw_step(rng, work.matrix[side], 0, corner, corner + RIDGES, 1.0, 1.0, work.solution)
    for unknown in range(corner):
        term = dense_term(layout, unknown)
        state.value[term] = math.sqrt(state.variance[term]) * work.solution[unknown]
    for station in range(layout.first_station, layout.stop_station):
        for field in range(layout.fields):
            basis = blocks.basis[basis_span(problem, layout, station, field)]
            work.columns[field] = dot(basis, state.value[layout.field_term + field * size :])
        for slot in range(blocks.first_slot[station], blocks.first_slot[station + 1]):
            index, shift = slot - layout.first_slot, layout.shift_term + blocks.slot_label[slot]
            sums, dense = work.slot_sums[side, index], state.value[shift]
            for field in range(layout.fields):
                work.slot_fields[index, field] = (
                    blocks.slot_loading[slot, 1 + field] * work.columns[field]
                )
                dense += work.slot_fields[index, field]
            sums[RESIDUAL] -= sums[SHIFT] * dense + sums[SLOPE] * state.value[shift + layout.labels]


@inner_inline_kernel
def _draw_sparse_terms(
    rng: Generator, problem: Problem, state: State, work: Work, layout: Layout, side: int
) -> None:
    """Draw each station's term, then its slots' terms, and note how each slot's total changed."""
    blocks, sums = problem.blocks, work.slot_sums[side]
    for station in range(layout.first_station, layout.stop_station):
        slots = range(blocks.first_slot[station], blocks.first_slot[station + 1])
        weight = pull = 0.0
        for slot in slots:
            line, loading = sums[slot - layout.first_slot], blocks.slot_loading[slot, 0]
            kept = loading / (1 + line[SHIFT] * state.variance[layout.slot_term + slot])
            weight += kept * line[SHIFT] * loading
            pull += kept * line[RESIDUAL]
        variance = state.variance[layout.station_term + station]
        variance /= 1 + variance * weight
        common = variance * pull + math.sqrt(variance) * rng.standard_normal()
        state.value[layout.station_term + station] = common
        for slot in slots:
            index, term = slot - layout.first_slot, layout.slot_term + slot
            whole = blocks.slot_loading[slot, 0] * common
            variance = state.variance[term] / (1 + sums[index, SHIFT] * state.variance[term])
            mean = variance * (sums[index, RESIDUAL] - sums[index, SHIFT] * whole)
            state.value[term] = mean + math.sqrt(variance) * rng.standard_normal()
            whole += state.value[term] + state.value[layout.shift_term + blocks.slot_label[slot]]
            for field in range(layout.fields):
                whole += work.slot_fields[index, field]
            work.slot_change[index] = whole - state.slot_total[slot]


@inner_inline_kernel
def _adopt_proposal(problem: Problem, state: State, work: Work, block: int) -> None:
    blocks, first_arrival = problem.blocks, problem.events.first_arrival
    for member in range(blocks.first_member[block], blocks.first_member[block + 1]):
        event = blocks.member_event[member]
        for axis in range(4):
            state.position[event, axis] = work.team.trial[1, event, axis]
        for arrival in range(first_arrival[event], first_arrival[event + 1]):
            state.travel_s[arrival] = work.team.trial_travel_s[1, arrival]


@inner_inline_kernel
def _log_density(
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    layout: Layout,
    ridges: int,
    side: int,
) -> float:
    """At `work.team.trial[side]`. For block 0 all members must call it, and the leader gets it."""
    team, together, log_prior = work.team, layout.block == 0, 0.0
    if together:
        meet(team)
    for part in own_parts(problem.events, team) if together else range(1):
        log_prior = sum_arrivals(problem, state, tuning, work, layout, ridges, side, part)
        if together:
            team.density[part] = log_prior
    if together:
        meet(team)
        if team.member > 0:
            return 0.0
        log_prior = total(team.density)
    if log_prior == -np.inf:
        return log_prior
    return log_prior + collapse_block(problem, state, work, layout, side)


@inner_kernel
def update_blocks(
    streams: Streams, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    """Update block 0, along one or more sets of ridges; then the regions, each by one member."""
    blocks, sweep, here, there = problem.blocks, tuning.sweeps[0], work.matrix[0], work.matrix[1]
    team, stop, fitted_sets = work.team, len(blocks.basis_size), tuning.ridge_sets[0] - RIGID_SETS
    visits = 1 + fitted_sets // _SETS_PER_VISIT
    for index in range(visits + stop - 1):
        block, ridges = max(index + 1 - visits, 0), sweep % RIGID_SETS
        if block == 0 and fitted_sets > 0:
            ridges = RIGID_SETS + (sweep * visits + index) % fitted_sets
        stream = block % len(team.density)
        rng, leads = streams[stream], stream % team.size == team.member
        if block == 1:
            meet(team)
        if block > 0 and not leads:
            continue
        layout, drift = open_block(problem, work, block), 1.0
        if leads:
            for event in blocks.member_event[
                blocks.first_member[block] : blocks.first_member[block + 1]
            ]:
                for axis in range(4):
                    team.trial[0, event, axis] = state.position[event, axis]
            # With a drift of 1 the proposal is a fresh draw from the linearized distribution.
            drift = min(tuning.block_step[block, ridges] * (0.5 + rng.random()), 1.0)
        scale, ratio = math.sqrt(drift * (2 - drift)), 0.0
        corner = layout.fields * layout.basis_size + 2 * layout.labels
        for side in range(2):
            if side == 1 and leads:
                draw_step(
                    rng, here, corner, corner + RIDGES, corner + RIDGES, drift, scale, work.step
                )
                _displace(problem, tuning, work, block, ridges)
            ratio = _log_density(problem, state, tuning, work, layout, ridges, side) - ratio
        if not leads:
            continue
        if ratio > -np.inf:
            ratio += log_proposal_ratio(
                here, there, corner, corner + RIDGES, drift, scale, work.step
            )
        accepted = accept(rng, ratio)
        step = tuned(tuning.block_step[block, ridges], accepted, _ACCEPTANCE, 2 * tuning.rate[0])
        tuning.block_step[block, ridges] = min(max(step, 1e-6), 2.0)
        if accepted:
            _adopt_proposal(problem, state, work, block)

        side = int(accepted)
        _draw_dense_terms(rng, problem, state, work, layout, side)
        if index == 0:
            move_collapsed_spreads(rng, problem, state, tuning, work, layout, side)
        _draw_sparse_terms(rng, problem, state, work, layout, side)
        spread_change(problem, state, work, layout)
    if stop > 1:
        meet(team)
