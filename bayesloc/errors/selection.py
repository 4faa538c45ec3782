"""Choosing and testing copulas by Kendall's distribution K(t), after Genest and Rivest (1993)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from bayesloc.compiler import kernel
from bayesloc.errors.copulas import FAMILIES, Copula, Gaussian
from bayesloc.exceptions import InputError

FEWEST_PAIRS = 20
# The values of t at which K(t) is compared.
LEVELS = (np.arange(40) + 0.5) / 40
# How far from the sample's τ the refined parameter may go.
_TAU_LEEWAY = 0.1


class CopulaFit(NamedTuple):
    """A family's best member, and the mean absolute gap between its K(t) and the sample's."""

    copula: Copula
    misfit: float


class GaussianCopulaTest(NamedTuple):
    """A small `p_value` says that no Gaussian copula describes the pairs."""

    p_value: float
    statistic: float
    correlation: float
    n_pairs: int


@kernel
def _count_smaller_before(ranks: np.ndarray) -> np.ndarray:
    """For each element of a permutation, how many earlier ones are smaller (a Fenwick tree)."""
    tree = np.zeros(ranks.size + 1, np.int32)
    counts = np.empty(ranks.size, np.int64)
    for row in range(ranks.size):
        total, node = 0, ranks[row]
        while node > 0:
            total += tree[node]
            node -= node & -node
        counts[row] = total
        node = ranks[row] + 1
        while node <= ranks.size:
            tree[node] += 1
            node += node & -node
    return counts


def kendall_sample(x: ArrayLike, y: ArrayLike, rng: np.random.Generator) -> np.ndarray:
    """For each pair, in no set order, the share of the others below it in both x and y.

    Ties are broken at random: a station pair has the same separation for every event.
    """
    first, second = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if first.ndim != 1 or first.shape != second.shape or first.size < FEWEST_PAIRS:
        raise InputError(f"a copula needs two sequences of equal length, {FEWEST_PAIRS} or more")
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise InputError("a copula cannot be fitted to missing or infinite values")
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        raise InputError("a copula cannot be fitted to values that are all the same")

    def order(values: np.ndarray) -> np.ndarray:
        shuffle = rng.permutation(values.size)
        return shuffle[np.argsort(values[shuffle])]

    ranks = np.empty(first.size, np.int64)
    ranks[order(second)] = np.arange(first.size)
    return _count_smaller_before(ranks[order(first)]) / (first.size - 1)


def _summary(sample: np.ndarray) -> tuple[float, np.ndarray]:
    """Kendall's τ and the empirical K(t) at `LEVELS`."""
    counts = np.bincount(np.searchsorted(LEVELS, sample), minlength=LEVELS.size + 1)
    return float(4 * sample.mean() - 1), np.cumsum(counts[:-1]) / sample.size


def select_copula(
    x: ArrayLike, y: ArrayLike, *, families: Sequence[type[Copula]] = FAMILIES, seed: int = 0
) -> list[CopulaFit]:
    """Fit each family to pairs (x, y) with any margins, in O(n log n); the best comes first."""
    tau, observed = _summary(kendall_sample(x, y, np.random.default_rng(seed)))

    def fit(family: type[Copula]) -> CopulaFit:
        def misfit(parameter: float) -> float:
            return float(np.abs(family(parameter).kendall_distribution(LEVELS) - observed).mean())

        low, high = (family.from_tau(tau + side * _TAU_LEEWAY).parameter for side in (-1, 1))
        best = minimize_scalar(misfit, bounds=(low, high), options={"xatol": 1e-4})
        return CopulaFit(family(float(best.x)), float(best.fun))

    return sorted(map(fit, families), key=lambda result: result.misfit)


def _square_root(covariance: np.ndarray, size: int) -> np.ndarray:
    if np.shape(covariance) != (size, size):
        raise InputError(f"the covariance of all x and all y must be {size} by {size}")
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def gaussian_copula_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    covariance: np.ndarray | None = None,
    replicates: int = 999,
    seed: int = 0,
) -> GaussianCopulaTest:
    """Test whether pairs (x, y), with any margins, have a Gaussian copula.

    The statistic is the Cramér-von Mises distance between the sample's K(t) and that of the
    Gaussian copula with the same τ. Its null law comes from a parametric bootstrap, in which τ is
    estimated again for every replicate. Pairs are taken as independent, unless the `covariance` of
    all x followed by all y is given; the replicates are then drawn from that.
    """
    if replicates < 19:
        raise InputError("the bootstrap needs at least 19 replicates to reach a p-value of 0.05")
    rng = np.random.default_rng(seed)
    sample = kendall_sample(x, y, rng)
    summaries = [_summary(sample)]
    null = Gaussian.from_tau(summaries[0][0])
    root = None if covariance is None else _square_root(covariance, 2 * sample.size)
    for _ in range(replicates):
        first, second = noise = rng.standard_normal((2, sample.size))
        if root is None:
            second = null.parameter * first + np.sqrt(1 - null.parameter**2) * second
        else:
            first, second = (root @ noise.ravel()).reshape(noise.shape)
        summaries.append(_summary(kendall_sample(first, second, rng)))
    taus, observed = map(np.array, zip(*summaries, strict=True))

    # K(t) is costly and smooth in τ, so it is interpolated across the replicates.
    nodes = np.linspace(taus.min() - 1e-3, taus.max() + 1e-3, 6)
    table = [Gaussian.from_tau(tau).kendall_distribution(LEVELS) for tau in nodes]
    expected = CubicSpline(nodes, table)(taus)
    weights = np.gradient(expected, axis=1)
    statistics = sample.size * ((observed - expected) ** 2 * weights).sum(axis=1)
    p_value = float((statistics >= statistics[0]).mean())
    return GaussianCopulaTest(p_value, float(statistics[0]), null.parameter, sample.size)
