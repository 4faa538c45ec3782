"""Accepting proposals, tuning their size, and slice sampling of scales."""

import math

import numpy as np
from numpy.random import Generator

from bayesloc.compiler import inner_inline_kernel, inner_kernel

SCALAR_ACCEPTANCE = 0.44  # best for a one-dimensional random walk
_SLICE_WIDTH = 1.0
_LOG_SCALE_LIMIT = 100.0  # absurd data can make a slice all but endless


@inner_kernel
def accept(rng: Generator, log_ratio: float) -> bool:
    """The Metropolis rule. NaN, from a phase that does not exist at the proposal, rejects."""
    return log_ratio > -rng.standard_exponential()


@inner_inline_kernel
def tuned(step: float, accepted: bool, target: float, rate: float) -> float:
    """A Robbins-Monro correction of `step` towards the `target` acceptance rate."""
    return step * (1 + rate * ((1.0 if accepted else 0.0) - target))


@inner_inline_kernel
def scale_log_prior(prior: np.ndarray, log_scale: float) -> float:
    """Log density of a log scale: log-normal, times a Gamma law for the scale's inverse square."""
    gamma = -2 * prior[2] * log_scale - prior[3] * math.exp(-2 * log_scale)
    return gamma - prior[1] * (log_scale - prior[0]) ** 2 / 2


@inner_kernel
def _scale_log_density(
    prior: np.ndarray, count: float, total: float, of_gammas: bool, log_scale: float
) -> float:
    if abs(log_scale) > _LOG_SCALE_LIMIT:
        return -np.inf
    precision = math.exp(-2 * log_scale)
    if of_gammas:
        each = -2 * log_scale * precision - math.lgamma(precision)
        return scale_log_prior(prior, log_scale) + count * each + precision * total
    return scale_log_prior(prior, log_scale) - count * log_scale - precision * total / 2


@inner_kernel
def slice_scale(
    rng: Generator, scale: float, prior: np.ndarray, count: float, total: float, of_gammas: bool
) -> float:
    """Slice-sample (Neal, 2003) the sd of `count` variables.

    They are zero-mean normals whose squares sum to `total`, or unit-mean Gammas x for which
    log x - x sums to `total`.
    """
    start = math.log(scale)
    height = _scale_log_density(prior, count, total, of_gammas, start) - rng.standard_exponential()
    if not math.isfinite(height):
        return scale
    low = start - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while _scale_log_density(prior, count, total, of_gammas, low) > height:
        low -= _SLICE_WIDTH
    while _scale_log_density(prior, count, total, of_gammas, high) > height:
        high += _SLICE_WIDTH
    while high - low > 1e-12:
        trial = low + (high - low) * rng.random()
        if _scale_log_density(prior, count, total, of_gammas, trial) > height:
            return math.exp(trial)
        if trial < start:
            low = trial
        else:
            high = trial
    return scale


@inner_inline_kernel
def cut_normal_log_prior(prior: np.ndarray, value: float) -> float:
    """Log density of a normal given as mean, sd, lower bound and upper bound."""
    if not prior[2] <= value <= prior[3]:
        return -np.inf
    return -(((value - prior[0]) / prior[1]) ** 2) / 2
