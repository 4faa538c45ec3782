"""The priors of the correction terms, given the terms: spreads, growth, range and tail weight.

Spreads are slice-sampled; growth with distance and the fields' range take Metropolis steps; the
degrees of freedom move with the Student-t mixing variables integrated out, which are then Gamma.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import GROWTH_STEP, TAIL_STEP, Problem, State, Tuning, Work
from bayesloc.sampler.updates.gaussian import fill
from bayesloc.sampler.updates.metropolis import (
    SCALAR_ACCEPTANCE,
    accept,
    cut_normal_log_prior,
    scale_log_prior,
    slice_scale,
    tuned,
)


@inner_inline_kernel
def _rescale_log_ratio(state: State, work: Work, term: int, log_change: float) -> float:
    """The change in a term's log prior if its sd changes so; notes the change of variance."""
    work.term_change[term] = math.exp(2 * log_change)
    squared = state.value[term] ** 2 / state.variance[term]
    return squared * (1 - 1 / work.term_change[term]) / 2 - log_change


@inner_inline_kernel
def _update_spreads(rng: Generator, problem: Problem, state: State, work: Work) -> None:
    terms = problem.terms
    counts, totals, change = work.group_sums[0], work.group_sums[1], work.group_sums[2]
    fill(counts, 0.0)
    fill(totals, 0.0)
    for term in range(len(terms.group)):
        if terms.group[term] >= 0:
            counts[terms.group[term]] += 1
            totals[terms.group[term]] += state.value[term] ** 2 / state.variance[term]
    for group in range(len(counts)):
        if counts[group] > 0:
            old, prior = state.spread[group], terms.spread_prior[group]
            new = slice_scale(rng, old, prior, counts[group], totals[group] * old**2, False)
            state.spread[group], change[group] = new, (new / old) ** 2
    for term in range(len(terms.group)):
        if terms.group[term] >= 0:
            state.variance[term] *= change[terms.group[term]]


@inner_inline_kernel
def _update_growth(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    prior, log_distance = problem.terms.growth_prior, problem.terms.log_distance
    size = tuning.scalar_step[GROWTH_STEP]
    step = size * rng.standard_normal()
    ratio = cut_normal_log_prior(prior, state.growth[0] + step)
    ratio -= cut_normal_log_prior(prior, state.growth[0])
    for term in range(len(log_distance)):
        if log_distance[term] != 0:
            ratio += _rescale_log_ratio(state, work, term, step * log_distance[term])
    accepted = accept(rng, ratio)
    tuning.scalar_step[GROWTH_STEP] = tuned(size, accepted, SCALAR_ACCEPTANCE, tuning.rate[0])
    if accepted:
        state.growth[0] += step
        for term in range(len(log_distance)):
            if log_distance[term] != 0:
                state.variance[term] *= work.term_change[term]


@inner_inline_kernel
def _update_range(rng: Generator, problem: Problem, state: State, work: Work) -> None:
    """The data fix a field's roughness, so its spread moves too, keeping the mean log sd."""
    terms, old = problem.terms, state.range_index[0]
    new = old + (1 if rng.random() < 0.5 else -1)
    if not 0 <= new < len(terms.range_log_prior):
        return
    counts, lift = work.group_sums[0], work.group_sums[1]
    fill(counts, 0.0)
    fill(lift, 0.0)
    for index in range(len(terms.field)):
        group = terms.group[terms.field[index]]
        counts[group] += 1
        lift[group] += terms.field_log_sd[old, index] - terms.field_log_sd[new, index]
    ratio = terms.range_log_prior[new] - terms.range_log_prior[old]
    for group in range(len(counts)):
        if counts[group] > 0:
            lift[group] /= counts[group]
            prior, log_spread = terms.spread_prior[group], math.log(state.spread[group])
            ratio += scale_log_prior(prior, log_spread + lift[group])
            ratio -= scale_log_prior(prior, log_spread)
    for index in range(len(terms.field)):
        term = terms.field[index]
        log_change = terms.field_log_sd[new, index] - terms.field_log_sd[old, index]
        ratio += _rescale_log_ratio(state, work, term, log_change + lift[terms.group[term]])
    if accept(rng, ratio):
        state.range_index[0] = new
        for group in range(len(counts)):
            state.spread[group] *= math.exp(lift[group])
        for term in terms.field:
            state.variance[term] *= work.term_change[term]


@inner_kernel
def _tail_log_density(prior: np.ndarray, squares: np.ndarray, freedom: float) -> float:
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom) / 2
    # A running product saves a logarithm for each term.
    total, product = 0.0, 1.0
    for square in squares:
        product *= 1 + square / freedom
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    density = len(squares) * constant - (freedom + 1) / 2 * (total + math.log(product))
    return density + cut_normal_log_prior(prior, math.log(freedom))


@inner_inline_kernel
def _update_tails(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    heavy, prior = problem.terms.heavy, problem.terms.tail_prior
    squares = work.term_change[: len(heavy)]
    for index in range(len(heavy)):
        state.variance[heavy[index]] *= state.tail_precision[index]
        squares[index] = state.value[heavy[index]] ** 2 / state.variance[heavy[index]]
    size = tuning.scalar_step[TAIL_STEP]
    proposal = state.tail[0] * math.exp(size * rng.standard_normal())
    ratio = _tail_log_density(prior, squares, proposal)
    accepted = accept(rng, ratio - _tail_log_density(prior, squares, state.tail[0]))
    tuning.scalar_step[TAIL_STEP] = tuned(size, accepted, SCALAR_ACCEPTANCE, tuning.rate[0])
    if accepted:
        state.tail[0] = proposal
    for index in range(len(heavy)):
        gamma = rng.standard_gamma((state.tail[0] + 1) / 2)
        state.tail_precision[index] = 2 * gamma / (state.tail[0] + squares[index])
        state.variance[heavy[index]] /= state.tail_precision[index]


@inner_kernel
def update_spreads(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    _update_spreads(rng, problem, state, work)
    if len(problem.terms.log_distance):
        _update_growth(rng, problem, state, tuning, work)
    if len(problem.terms.field):
        _update_range(rng, problem, state, work)
    if len(problem.terms.heavy):
        _update_tails(rng, problem, state, tuning, work)
