"""Rescales the regions' terms together with their spreads.

Most of these terms are seen by few picks, so their values say far more of their spread than the
data do, and `spreads` alone would crawl. Here the terms are held in units of their spread instead,
which makes each spread a regression coefficient. Leaves invariant the distribution of the regions'
spreads given those scaled terms and all other unknowns.
"""

import math

from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import REGION_GROUPS, Problem, State, Tuning, Work
from bayesloc.sampler.updates.block_layout import Layout, open_block, spread_change
from bayesloc.sampler.updates.gaussian import fill
from bayesloc.sampler.updates.labels import residual_s
from bayesloc.sampler.updates.metropolis import accept, scale_log_prior

_ROUNDS = 3


@inner_kernel
def _split_slots(problem: Problem, state: State, work: Work, layout: Layout) -> None:
    """Put each slot's correction, by group, in `work.slot_sums[0]`. Shifts are the first group."""
    blocks, group, parts = problem.blocks, problem.terms.group, work.slot_sums[0]
    first_group = group[layout.shift_term]
    for station in range(layout.first_station, layout.stop_station):
        for slot in range(blocks.first_slot[station], blocks.first_slot[station + 1]):
            line = parts[slot - layout.first_slot]
            own = layout.slot_term + slot
            common = layout.station_term + station
            fill(line, 0.0)
            line[0] = state.value[layout.shift_term + blocks.slot_label[slot]]
            line[group[common] - first_group] = blocks.slot_loading[slot, 0] * state.value[common]
            line[group[own] - first_group] = state.value[own]


@inner_inline_kernel
def _regress(problem: Problem, state: State, work: Work, first: int, stop: int) -> None:
    """Normal equations, in `work.matrix[0]`, of the residuals on each group's contribution."""
    blocks, first_arrival, shares = problem.blocks, problem.events.first_arrival, work.group_shares
    for block in range(first, stop):
        _split_slots(problem, state, work, open_block(problem, work, block))
        for member in range(blocks.first_member[block], blocks.first_member[block + 1]):
            event = blocks.member_event[member]
            for arrival in range(first_arrival[event], first_arrival[event + 1]):
                slot = work.slot_of_key[problem.rows.key[1, state.row[arrival]]]
                for group in range(REGION_GROUPS):
                    shares[arrival, group] = work.slot_sums[0, slot, group]
    normal = work.matrix[0]
    for group in range(REGION_GROUPS):
        fill(normal[group, : REGION_GROUPS + 1], 0.0)
    for event in range(len(state.position)):
        for arrival in range(first_arrival[event], first_arrival[event + 1]):
            if state.weight[arrival] > 0:
                residual = residual_s(state, event, arrival)
                for group in range(REGION_GROUPS):
                    weighted = state.weight[arrival] * shares[arrival, group]
                    normal[group, REGION_GROUPS] += weighted * residual
                    for other in range(REGION_GROUPS):
                        normal[group, other] += weighted * shares[arrival, other]


@inner_kernel
def rescale_regions(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    first, stop = 1, len(problem.blocks.basis_size)
    if first == stop:
        return
    terms, normal, stretch = problem.terms, work.matrix[0], work.step
    first_group = terms.group[problem.blocks.first_term[first]]
    _regress(problem, state, work, first, stop)
    fill(stretch, 1.0)
    for move in range(_ROUNDS * REGION_GROUPS):
        group = move % REGION_GROUPS
        # Steps of random size need no tuning, and these evaluations cost next to nothing.
        step = rng.standard_normal() * math.exp(-5 * rng.random())
        change = stretch[group] * math.expm1(step)
        prior = terms.spread_prior[first_group + group]
        log_spread = math.log(state.spread[first_group + group])
        ratio = change * (normal[group, REGION_GROUPS] - change * normal[group, group] / 2)
        ratio += scale_log_prior(prior, log_spread + step) - scale_log_prior(prior, log_spread)
        if accept(rng, ratio):
            stretch[group] += change
            state.spread[first_group + group] *= math.exp(step)
            for other in range(REGION_GROUPS):
                normal[other, REGION_GROUPS] -= change * normal[other, group]

    for block in range(first, stop):
        layout = open_block(problem, work, block)
        _split_slots(problem, state, work, layout)
        for slot in range(layout.stop_slot - layout.first_slot):
            work.slot_change[slot] = 0.0
            for group in range(REGION_GROUPS):
                work.slot_change[slot] += (stretch[group] - 1) * work.slot_sums[0, slot, group]
        spread_change(problem, state, work, layout)
    for term in range(problem.blocks.first_term[first], problem.blocks.first_term[stop]):
        group = terms.group[term] - first_group
        if 0 <= group < REGION_GROUPS:
            state.value[term] *= stretch[group]
            state.variance[term] *= stretch[group] ** 2
