"""The spreads of the terms, from the evidence that a Gaussian solution gives for them."""

import numpy as np

from bayesloc.sampler.model.setup import Setup

_LOG_STEPS = np.linspace(-1.5, 1.5, 61)


def base_variances(setup: Setup) -> np.ndarray:
    """Of each term at a spread of one, with the expected growth and range."""
    terms, sd = setup.problem.terms, setup.corrections.base_sd.copy()
    sd[: len(terms.log_distance)] *= np.exp(terms.growth_prior[0] * terms.log_distance)
    sd[terms.field] *= np.exp(terms.field_log_sd[terms.range_log_prior.argmax()])
    return sd**2


def refit_spreads(
    prior: np.ndarray, spread: np.ndarray, group: np.ndarray, squares: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Each spread's posterior root mean square, after MacKay.

    `squares` are the terms' squared means over their prior variances, and `known` the shares of
    these variances that the data remove. A group then acts as so many terms that are known exactly.
    """
    count, total = (np.bincount(group + 1, x, len(spread) + 1)[1:, None] for x in (known, squares))
    log_spread = np.log(spread)[:, None] + _LOG_STEPS
    log_median, precision, shape, rate = prior.T[:, :, None]
    misfit = count * _LOG_STEPS + total * np.exp(-2 * _LOG_STEPS) / 2
    misfit += precision * (log_spread - log_median) ** 2 / 2
    misfit += 2 * shape * log_spread + rate * np.exp(-2 * log_spread)
    density = np.exp(misfit.min(axis=1, keepdims=True) - misfit)
    return np.sqrt(np.sum(density * np.exp(2 * log_spread), axis=1) / density.sum(axis=1))


def refit_tails(setup: Setup, scaled_squares: np.ndarray) -> np.ndarray:
    """`State.tail_precision`, from the heavy terms' mean squares over their squared scales."""
    freedom = np.exp(setup.problem.terms.tail_prior[0])
    return (freedom + 1) / (freedom + scaled_squares)
