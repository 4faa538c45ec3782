"""Gibbs updates of how often labels are wrong and how often the noise is wide.

Both are Dirichlet given the labels and noise components.
"""

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_kernel
from bayesloc.sampler.structures import NULL, Problem, State, Tuning, Work
from bayesloc.sampler.updates.gaussian import fill


@inner_kernel
def _draw_shares(
    rng: Generator, concentration: np.ndarray, counts: np.ndarray, shares: np.ndarray
) -> None:
    for line in range(len(concentration)):
        if concentration[line, 0] > 0:
            total = 0.0
            for column in range(concentration.shape[1]):
                shape = concentration[line, column]
                shares[line, column] = (
                    rng.standard_gamma(shape + counts[line, column]) if shape > 0 else 0.0
                )
                total += shares[line, column]
            for column in range(concentration.shape[1]):
                shares[line, column] /= total


@inner_kernel
def update_shares(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    arrivals, label_counts, law_counts = problem.arrivals, work.counts[0], work.counts[1]
    for line in range(len(label_counts)):
        fill(label_counts[line], 0.0)
        fill(law_counts[line], 0.0)
    for arrival in range(len(state.row)):
        component = state.component[arrival]
        if component < 0:
            label_counts[arrivals.label_class[arrival], NULL] += 1
        else:
            label_counts[arrivals.label_class[arrival], problem.rows.kind[state.row[arrival]]] += 1
            law_counts[arrivals.law[arrival], component] += 1
    _draw_shares(rng, problem.mixtures.label_concentration, label_counts, state.label_share)
    _draw_shares(rng, problem.mixtures.law_concentration, law_counts, state.law_share)
