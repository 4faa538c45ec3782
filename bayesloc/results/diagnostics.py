"""Convergence diagnostics of Vehtari et al. (2021), for tens of thousands of variables at once."""

import numpy as np
from scipy import fft, special

from bayesloc.compiler import kernel

FEWEST_DRAWS = 4
# Variables are taken in blocks of about this many values, which stay in the processor's cache.
_BLOCK_VALUES = 1 << 17


def rank_diagnostics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank-normalized split R-hat and the bulk effective sample size of each variable.

    `draws` is shaped (chain, draw, variable). R-hat is the larger of the values for the draws and
    for their distances from the median. A constant has R-hat 1 and is worth all its draws. Both
    figures are NaN for a variable with a draw that is not finite, and for chains under four draws.
    """
    n_chains, n_draws, n_variables = draws.shape
    r_hat, ess = np.full((2, n_variables), np.nan)
    if n_chains == 0 or n_draws < FEWEST_DRAWS:
        return r_hat, ess
    half = n_draws // 2
    size = 2 * n_chains * half
    # Tied draws share their mean rank, so ranks come in steps of a half.
    normal_scores = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))
    step = max(1, _BLOCK_VALUES // size)
    for first in range(0, n_variables, step):
        block = slice(first, first + step)
        chains = draws[:, :, block].transpose(2, 0, 1)
        values = np.empty((len(chains), n_chains, 2 * half))
        values[:, :, :half], values[:, :, half:] = chains[:, :, :half], chains[:, :, -half:]
        values = values.reshape(-1, size)
        finite = np.isfinite(chains).all(axis=(1, 2))
        values[~finite] = 0.0
        constant = values.min(axis=1) == values.max(axis=1)
        bulk, folded = np.empty((2, len(values), size))
        _score(values, np.argsort(values), normal_scores, bulk, folded)
        bulk, folded = (scores.reshape(len(values), -1, half) for scores in (bulk, folded))
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = np.fmax(_split_r_hat(bulk), _split_r_hat(folded))
            worth = _effective_size(bulk)
        r_hat[block] = np.where(finite, np.where(constant, 1.0, worst), np.nan)
        ess[block] = np.where(finite, np.where(constant, n_chains * n_draws, worth), np.nan)
    return r_hat, ess


@kernel
def _score_sorted(
    keys: np.ndarray, order: np.ndarray, normal_scores: np.ndarray, scores: np.ndarray
) -> None:
    first = 0
    for last in range(len(keys)):
        if last + 1 == len(keys) or keys[last + 1] != keys[last]:
            for tied in range(first, last + 1):
                scores[order[tied]] = normal_scores[first + last]
            first = last + 1


@kernel
def _score(
    values: np.ndarray,
    order: np.ndarray,
    normal_scores: np.ndarray,
    bulk: np.ndarray,
    folded: np.ndarray,
) -> None:
    """Normal scores of each row's ranks, and of the ranks of its distances from the median."""
    size = values.shape[1]
    ascending, distances = np.empty(size), np.empty(size)
    outward = np.empty(size, np.int64)
    for row in range(len(values)):
        for rank in range(size):
            ascending[rank] = values[row, order[row, rank]]
        _score_sorted(ascending, order[row], normal_scores, bulk[row])
        # Merging the two sides of the median saves a second sort.
        below, above = size // 2 - 1, size // 2
        median = 0.5 * (ascending[below] + ascending[above])
        for rank in range(size):
            down = median - ascending[below] if below >= 0 else np.inf
            up = ascending[above] - median if above < size else np.inf
            lower = down <= up
            distances[rank] = down if lower else up
            outward[rank] = order[row, below if lower else above]
            below -= lower
            above += not lower
        _score_sorted(distances, outward, normal_scores, folded[row])


def _split_r_hat(halves: np.ndarray) -> np.ndarray:
    length = halves.shape[2]
    means = halves.mean(axis=2)
    squares = np.einsum("vcd,vcd->vc", halves, halves) - length * means**2
    within = np.maximum(squares, 0.0).mean(axis=1) / (length - 1)
    return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / within)


def _effective_size(halves: np.ndarray) -> np.ndarray:
    """Sums autocorrelations over Geyer's initial monotone sequence."""
    n_variables, n_halves, length = halves.shape
    size = n_halves * length
    means = halves.mean(axis=2)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft((halves - means[:, :, None]).astype(np.float32), padded)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=1, dtype=float)
    covariance = fft.irfft(power, padded)[:, :length] / size
    within = covariance[:, :1] * length / (length - 1)
    pooled = covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlation = 1 - (within - covariance) / pooled
    correlation[:, 0] = 1.0
    n_pairs = max(1, (length - 1) // 2)
    even = correlation[:, 0 : 2 * n_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * n_pairs : 2]
    pairs[:, -1] = 0.0
    monotone = np.maximum(np.minimum.accumulate(pairs, axis=1), 0.0)
    last_even = even[np.arange(n_variables), np.argmax(monotone == 0, axis=1)]
    autocorrelation_time = 2 * monotone.sum(axis=1) - 1 + np.maximum(last_even, 0.0)
    return size / np.maximum(autocorrelation_time, 1 / np.log10(size))
