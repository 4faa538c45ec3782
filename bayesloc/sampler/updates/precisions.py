"""The Gamma factors of the pick precisions, and the shapes of their priors.

Each factor is Gamma given the residuals and the other factors. A shape is slice-sampled given its
factors. Where most factors see few picks that mixes slowly, so the default kernel first moves the
shape with the factors integrated out.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import Problem, State, Tuning, Work
from bayesloc.sampler.updates.gaussian import fill
from bayesloc.sampler.updates.labels import residual_s
from bayesloc.sampler.updates.metropolis import (
    SCALAR_ACCEPTANCE,
    accept,
    scale_log_prior,
    slice_scale,
    tuned,
)

_LEAST_FACTOR = 1e-30  # a Gamma draw of small shape can underflow to zero


@inner_kernel
def _shape_log_density(
    prior: np.ndarray, counts: np.ndarray, misfits: np.ndarray, shape: float
) -> float:
    """With the factors integrated out; `counts` and `misfits` are halves of the usual sums."""
    density = scale_log_prior(prior, -math.log(shape) / 2)
    constant = shape * math.log(shape) - math.lgamma(shape)
    for index in range(len(counts)):
        if counts[index] > 0:
            posterior = shape + counts[index]
            density += constant + math.lgamma(posterior)
            density -= posterior * math.log(shape + misfits[index])
    return density


@inner_inline_kernel
def _update_family(
    rng: Generator,
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    family: int,
) -> None:
    factors = problem.factors
    partition, of_cell = factors.partition[family], factors.factor_of_cell[family]
    cells = range(factors.first_cell[partition], factors.first_cell[partition + 1])
    first, stop = factors.first_factor[family], factors.first_factor[family + 1]
    counts, misfits, change = work.factor_sums[0], work.factor_sums[1], work.factor_sums[2]
    fill(counts[first:stop], 0.0)
    fill(misfits[first:stop], 0.0)
    for cell in cells:
        counts[of_cell[cell]] += work.cell_sums[0, cell]
        misfit = work.cell_sums[1, cell] * work.cell_sums[2, cell]
        misfits[of_cell[cell]] += misfit / state.factor[of_cell[cell]]

    shape, prior = state.shape[family], factors.shape_prior[family]
    if family > 0 and not tuning.classic:
        proposal = shape * math.exp(tuning.shape_step[family] * rng.standard_normal())
        ratio = _shape_log_density(prior, counts[first:stop], misfits[first:stop], proposal)
        ratio -= _shape_log_density(prior, counts[first:stop], misfits[first:stop], shape)
        accepted = accept(rng, ratio)
        shape = proposal if accepted else shape
        step = tuning.shape_step[family]
        tuning.shape_step[family] = tuned(step, accepted, SCALAR_ACCEPTANCE, tuning.rate[0])

    total = 0.0
    for index in range(first, stop):
        prior_shape = factors.phase_prior[index, 0] if family == 0 else shape
        prior_rate = factors.phase_prior[index, 1] if family == 0 else shape
        factor = rng.standard_gamma(prior_shape + counts[index]) / (prior_rate + misfits[index])
        factor = max(factor, _LEAST_FACTOR)
        change[index], state.factor[index] = factor / state.factor[index], factor
        total += math.log(factor) - factor
    for cell in cells:
        work.cell_sums[2, cell] *= change[of_cell[cell]]
    if family > 0:
        state.shape[family] = slice_scale(rng, shape**-0.5, prior, stop - first, total, True) ** -2


@inner_kernel
def update_precisions(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    factors, first_arrival = problem.factors, problem.events.first_arrival
    counts, misfits, change = work.cell_sums[0], work.cell_sums[1], work.cell_sums[2]
    fill(counts, 0.0)
    fill(misfits, 0.0)
    fill(change, 1.0)
    for partition in range(2):
        cell_of_row = problem.rows.cell[partition]
        for event in range(len(state.position)):
            for arrival in range(first_arrival[event], first_arrival[event + 1]):
                if state.weight[arrival] > 0:
                    cell = cell_of_row[state.row[arrival]]
                    counts[cell] += 0.5
                    misfits[cell] += (
                        state.weight[arrival] * residual_s(state, event, arrival) ** 2 / 2
                    )
        for family in range(len(factors.partition)):
            if factors.partition[family] == partition:
                _update_family(rng, problem, state, tuning, work, family)
        for arrival in range(len(state.row)):
            state.weight[arrival] *= change[cell_of_row[state.row[arrival]]]
    for cell in range(len(change)):
        state.cell_precision[cell] *= change[cell]
