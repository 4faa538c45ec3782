"""Phase labels, drawn jointly for each event-station pair, and jumps with the labels summed out.

Leaves invariant the distribution of an event's position, labels and noise components given all
other unknowns. The sum over a pair's ordered labellings is a forward recursion on the rank of the
last label used, so its cost is linear in the number of arrivals.

A station-phase term that only this pair can use would otherwise hold the present label in place.
The default kernel integrates such terms out, and draws them again afterwards.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import (
    BY_EVENT,
    BY_PATH,
    NULL,
    TIME,
    Problem,
    State,
    Tuning,
    Work,
)
from bayesloc.sampler.updates.gaussian import fill
from bayesloc.sampler.updates.metropolis import accept
from bayesloc.sampler.updates.origins import origin_log_prior
from bayesloc.sampler.updates.travel import predict_rows_of

# Floors that keep sums positive when outliers are ruled out. An arrival then becomes one only if
# no label is possible at all.
_LEAST_DENSITY = 1e-60
_LEAST_NULL = 1e-100
_NEGLIGIBLE_EXPONENT = 140.0
_NORMAL_CONSTANT = 1 / math.sqrt(2 * math.pi)


@inner_inline_kernel
def _path_term(problem: Problem, path: int) -> int:
    """Block 0's last terms are those of its slots, which are the paths."""
    return problem.blocks.first_term[1] - len(problem.blocks.slot_private) + path


@inner_inline_kernel
def _row_precision(problem: Problem, state: State, arrival: int, row: int) -> float:
    cell, precision = problem.rows.cell, state.cell_precision
    learned = precision[cell[BY_PATH, row]] * precision[cell[BY_EVENT, row]]
    return problem.arrivals.precision[arrival] * learned


@inner_inline_kernel
def _null_mass(problem: Problem, state: State, arrival: int) -> float:
    share = state.label_share[problem.arrivals.label_class[arrival], NULL]
    return share * problem.arrivals.null_density[arrival] + _LEAST_NULL


@inner_inline_kernel
def _weigh(
    problem: Problem, state: State, work: Work, event: int, side: int, collapse: bool
) -> float:
    """The log likelihood at `work.point[side]` with labels summed out; keeps the partial sums."""
    events = problem.events
    arrivals = problem.arrivals
    rows = problem.rows
    mixtures = problem.mixtures
    first, stop = events.first_arrival[event], events.first_arrival[event + 1]
    base, position, time_s = arrivals.first_row[first], work.point[side], work.time_s[side]
    predict_rows_of(problem, event, position, time_s, work.distance_km)
    row_mass, forward = work.row_mass[side], work.forward[side]
    log_likelihood, product, pair_first, pair_stop = 0.0, 1.0, first, first
    for arrival in range(first, stop):
        law, shares = arrivals.law[arrival], state.label_share[arrivals.label_class[arrival]]
        null = total = _null_mass(problem, state, arrival)
        for row in range(arrivals.first_row[arrival], arrivals.first_row[arrival + 1]):
            index = row - base
            residual = arrivals.time_s[arrival] - position[TIME] - time_s[index]
            residual -= state.correction[row]
            residual -= state.slope[rows.label[row]] * state.distance_km[arrival]
            added_variance = 0.0
            if collapse and problem.blocks.slot_private[rows.key[0, row]]:
                term = _path_term(problem, rows.key[0, row])
                residual += state.value[term]
                added_variance = state.variance[term]
            precision, mass = _row_precision(problem, state, arrival, row), 0.0
            for component in range(mixtures.law_size[law]):
                combined = precision * mixtures.law_precision[law, component]
                if added_variance > 0:
                    combined /= 1 + combined * added_variance
                offset = mixtures.law_offset[law, component] * arrivals.law_unit_s[arrival]
                exponent = combined * (residual - offset) ** 2 / 2
                if exponent < _NEGLIGIBLE_EXPONENT:
                    density = _NORMAL_CONSTANT * math.sqrt(combined) * math.exp(-exponent)
                    mass += state.law_share[law, component] * density
                work.component_mass[side, index, component] = mass
            prior = shares[rows.kind[row]] * rows.share[row]
            row_mass[index] = 0.0 if math.isnan(residual) else prior * (mass + _LEAST_DENSITY)
            total += row_mass[index]

        if arrivals.pair_size[arrival] > 1:
            if arrival >= pair_stop:
                pair_first, pair_stop = arrival, arrival + arrivals.pair_size[arrival]
            # forward[arrival, rank]: the chance that the last label so far has at most this rank.
            line, before = forward[arrival - first], forward[max(arrival - first - 1, 0)]
            opening = arrival == pair_first
            fill(line, 0.0)
            for row in range(arrivals.first_row[arrival], arrivals.first_row[arrival + 1]):
                rank = rows.rank[row]
                line[rank] += row_mass[row - base] * (1.0 if opening else before[rank - 1])
            labelled = 0.0
            for rank in range(len(line)):
                labelled += line[rank]
                line[rank] = labelled + null * (1.0 if opening else before[rank])
            total = line[len(line) - 1]
            for rank in range(len(line)):
                line[rank] /= total
        product *= total
        if not 1e-150 < product < 1e150:
            log_likelihood += math.log(product)
            product = 1.0
    return log_likelihood + math.log(product)


@inner_inline_kernel
def _draw_labels(
    rng: Generator, problem: Problem, state: State, work: Work, event: int, side: int
) -> None:
    """Draw the labels backwards through each pair, from the sums that `_weigh` left."""
    arrivals, rows, mixtures = problem.arrivals, problem.rows, problem.mixtures
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    base, forward = arrivals.first_row[first], work.forward[side]
    pair_first, highest = stop, 0
    for arrival in range(stop - 1, first - 1, -1):
        if arrival < pair_first:
            pair_first, highest = arrival + 1 - arrivals.pair_size[arrival], forward.shape[1] - 1
        opening, before = arrival == pair_first, forward[max(arrival - first - 1, 0)]
        total = _null_mass(problem, state, arrival) * (1.0 if opening else before[highest])
        for row in range(arrivals.first_row[arrival], arrivals.first_row[arrival + 1]):
            rank = rows.rank[row]
            earlier = 1.0 if opening else before[rank - 1]
            work.row_mass[side, row - base] *= earlier if rank <= highest else 0.0
            total += work.row_mass[side, row - base]
        remaining, chosen = rng.random() * total, -1
        for row in range(arrivals.first_row[arrival], arrivals.first_row[arrival + 1]):
            if remaining < work.row_mass[side, row - base]:
                chosen = row
                break
            remaining -= work.row_mass[side, row - base]
        if chosen < 0:
            state.component[arrival], state.weight[arrival] = -1, 0.0
            continue

        # What is left of the uniform draw is uniform again, and picks the noise component.
        index, law = chosen - base, arrivals.law[arrival]
        cumulative, last = work.component_mass[side, index], mixtures.law_size[law] - 1
        remaining *= cumulative[last] / work.row_mass[side, index]
        component = 0
        while component < last and remaining >= cumulative[component]:
            component += 1
        highest = rows.rank[chosen] - 1
        offset = mixtures.law_offset[law, component] * arrivals.law_unit_s[arrival]
        precision = _row_precision(problem, state, arrival, chosen)
        state.row[arrival], state.component[arrival] = chosen, component
        state.table[arrival], state.label[arrival] = rows.table[chosen], rows.label[chosen]
        state.target_s[arrival] = arrivals.time_s[arrival] - state.correction[chosen] - offset
        state.travel_s[arrival] = work.time_s[side, index]
        state.weight[arrival] = precision * mixtures.law_precision[law, component]


@inner_inline_kernel
def residual_s(state: State, event: int, arrival: int) -> float:
    """The misfit of an arrival that is not an outlier."""
    predicted = (
        state.travel_s[arrival] + state.slope[state.label[arrival]] * state.distance_km[arrival]
    )
    return state.target_s[arrival] - state.position[event, TIME] - predicted


@inner_inline_kernel
def _draw_private_terms(
    rng: Generator, problem: Problem, state: State, work: Work, event: int
) -> None:
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    base, end = problem.arrivals.first_row[first], problem.arrivals.first_row[stop]
    paths, private, change = problem.rows.key[0], problem.blocks.slot_private, work.slot_change
    found = False
    for row in range(base, end):
        if private[paths[row]]:
            found, term = True, _path_term(problem, paths[row])
            fresh = math.sqrt(state.variance[term]) * rng.standard_normal()
            change[paths[row]] = fresh - state.value[term]
    if not found:
        return
    for arrival in range(first, stop):
        path, weight = paths[state.row[arrival]], state.weight[arrival]
        if weight > 0 and private[path]:
            term = _path_term(problem, path)
            variance = state.variance[term] / (1 + weight * state.variance[term])
            mean = variance * weight * (residual_s(state, event, arrival) + state.value[term])
            change[path] = mean + math.sqrt(variance) * rng.standard_normal() - state.value[term]
            state.target_s[arrival] -= change[path]
    for row in range(base, end):
        if private[paths[row]]:
            state.correction[row] += change[paths[row]]
    for row in range(base, end):
        path = paths[row]
        if private[path]:
            state.value[_path_term(problem, path)] += change[path]
            state.slot_total[path] += change[path]
            change[path] = 0.0


@inner_inline_kernel
def _propose_jump(rng: Generator, tuning: Tuning, event: int, trial: np.ndarray) -> None:
    """Add the difference of two archived points: symmetric, and it leads from mode to mode."""
    size = tuning.archive_size[event]
    origin = int(rng.random() * size)
    goal = (origin + 1 + int(rng.random() * (size - 1))) % size
    stretch = 1.0 if rng.random() < 0.8 else 3 * rng.random()
    for axis in range(4):
        difference = tuning.archive[event, goal, axis] - tuning.archive[event, origin, axis]
        trial[axis] += stretch * difference


@inner_kernel
def update_labels(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work, part: int
) -> None:
    """For each event of a part perhaps some jumps, and then new labels."""
    events, collapse = problem.events, not tuning.classic
    for event in range(events.first_event[part], events.first_event[part + 1]):
        jumps = int(tuning.jump_rate[event] + rng.random()) if tuning.archive_size[event] > 1 else 0
        here, density = event % 2, 0.0  # either side will do; a constant would compile twice
        # The first pass only evaluates the present position: one call site keeps the code small.
        for attempt in range(jumps + 1):
            there = 1 - here
            position = work.point[there]
            for axis in range(4):
                position[axis] = state.position[event, axis]
            if attempt > 0:
                _propose_jump(rng, tuning, event, position)
            proposed = origin_log_prior(events, state.prior_precision, event, position, 4)
            if attempt == 0 or proposed > -np.inf:
                proposed += _weigh(problem, state, work, event, there, collapse)
                if attempt == 0 or accept(rng, proposed - density):
                    here, density = there, proposed
                    for axis in range(4):
                        state.position[event, axis] = position[axis]
        state.log_density[event] = density
        _draw_labels(rng, problem, state, work, event, here)
        if collapse:
            _draw_private_terms(rng, problem, state, work, event)
