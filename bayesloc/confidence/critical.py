"""Critical values of τ: by integrating the likelihood, or by Monte Carlo (Rodi, 2006)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesloc.confidence.grid import Patch
from bayesloc.confidence.likelihood import Multiple, Single
from bayesloc.leastsq.joint import JointState
from bayesloc.leastsq.tasks import Map, Progress


def by_integration(patches: Sequence[Patch], levels: Sequence[float]) -> np.ndarray:
    """The τ below which each level's share of the integral of exp(-τ) lies."""
    tau = np.concatenate([patch.tau.ravel() for patch in patches])
    mass = np.concatenate([patch.cell_sizes().ravel() for patch in patches]) * np.exp(-tau)
    order = np.argsort(tau)
    share = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
    return np.interp(levels, share, tau[order])


class Realizations(NamedTuple):
    """Some simulated bulletins: one task for a `map`."""

    likelihood: Single | Multiple
    truth: JointState
    seed: tuple[int, int]
    size: int


def realize(task: Realizations) -> np.ndarray:
    """τ at the true point in each of the task's bulletins."""
    return task.likelihood.statistics(task.truth, np.random.default_rng(task.seed), task.size)


def by_monte_carlo(
    likelihood: Single | Multiple,
    points: np.ndarray,
    levels: Sequence[float],
    *,
    realizations: int,
    fix_nuisance: bool,
    seed: int,
    map: Map,
    progress: Progress,
) -> np.ndarray:
    """Quantiles of τ, shaped (point, level), with each point in turn as the truth.

    Every point gets the same random errors, so that the quantiles vary smoothly between them.
    """
    tasks = []
    for point in points:
        truth, simulated = likelihood.nuisance_at(point), likelihood
        if fix_nuisance:
            simulated = likelihood.alone(truth)
            truth = JointState(simulated.starts[:1], np.empty(0))
        size = simulated.realizations_per_task
        tasks += [
            Realizations(simulated, truth, (seed, first), min(size, realizations - first))
            for first in range(0, realizations, size)
        ]
    parts = []
    for part in map(realize, tasks):
        parts.append(part)
        progress("Simulating", len(parts), len(tasks))
    tau = np.concatenate(parts).reshape(len(points), realizations)
    # With these plotting positions a fresh τ falls below the quantile at exactly the level's rate.
    return np.quantile(tau, levels, axis=1, method="weibull").T
