"""The stages of warm-up. Each runs some sweeps and then adapts to them; no draw is kept."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesloc.sampler.chain.allocation import new_trace
from bayesloc.sampler.chain.chain import Chain
from bayesloc.sampler.chain.exploration import explore
from bayesloc.sampler.chain.ridges import fit_ridges
from bayesloc.sampler.chain.smooth_fit import fit_smooth_move
from bayesloc.sampler.chain.sweep import EVERYTHING, ORIGINS, SPREADS, TERMS
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.structures import SMOOTH_STEP, TIME, Problem
from bayesloc.sampler.updates.smooth import SETTLING_RATE

_WATCHED_DRAWS = 40
_SETTLING_SWEEPS = 6
_FIRST_SMOOTH_STEP = 0.3


class Stage(NamedTuple):
    """A share of the warm-up's sweeps, the speed of tuning in it, and what is done at its end."""

    share: float
    rate: float
    refits: bool
    explores: bool


STAGES = (
    Stage(0.1, 0.3, refits=True, explores=True),
    Stage(0.2, 0.2, refits=True, explores=False),
    Stage(0.35, 0.1, refits=True, explores=True),
    Stage(0.35, 0.05, refits=False, explores=False),
)


def stage_sweeps(stage: Stage, warmup_sweeps: int) -> int:
    return max(round(stage.share * warmup_sweeps), 2)


def settle_smooth_terms(problem: Problem, chain: Chain) -> None:
    """A Gauss-Newton step: from far out, a Hamiltonian move would be rejected."""
    if not len(problem.smooth.term):
        return
    tuning, term = chain.tuning, problem.smooth.term[0]
    fit_smooth_move(problem, chain, chain.state.position)
    before, step = chain.state.value[term], np.pi / 2
    # Halve a step that is impossible.
    while chain.state.value[term] == before and step > 1e-3:
        untuned = tuning._replace(
            rate=np.array([SETTLING_RATE]),
            block_step=tuning.block_step.copy(),
            spread_step=tuning.spread_step.copy(),
            scalar_step=tuning.scalar_step.copy(),
        )
        untuned.scalar_step[SMOOTH_STEP] = step
        replace(chain, tuning=untuned).sweep(problem, 1, TERMS)
        step /= 2
    tuning.scalar_step[SMOOTH_STEP] = tuning.scalar_step[SMOOTH_STEP] or _FIRST_SMOOTH_STEP


def settle_terms(problem: Problem, chain: Chain) -> None:
    """Draw every term before any spread: terms still at zero would drag it down with them."""
    tuning, updates = chain.tuning, EVERYTHING & ~SPREADS
    # Until the noise has shrunk, the events would move to take up what the terms are there for.
    still = tuning._replace(ridge=tuning.ridge * (np.arange(4) == TIME)[:, None])
    replace(chain, tuning=still).sweep(problem, _SETTLING_SWEEPS, updates & ~ORIGINS)
    replace(chain, tuning=still).sweep(problem, 2 * _SETTLING_SWEEPS, updates)
    for _ in range(2 if len(problem.smooth.term) else 0):
        settle_smooth_terms(problem, chain)
        chain.sweep(problem, _SETTLING_SWEEPS, updates)


def refit(problem: Problem, chain: Chain, draws: np.ndarray, smooth: bool = True) -> None:
    """End the tuning, and shape the proposals by recent positions (draw, event, 4)."""
    tuning, positions = chain.tuning, draws[:, :, :TIME]
    tuning.rate[0] = 0.0
    deviation, linear = positions - positions.mean(axis=0), problem.anchors.linear
    if linear.sum() > 1:
        # What linear events do together must not count, or their joint moves would be cushioned.
        deviation[:, linear] -= np.median(deviation[:, linear], axis=1, keepdims=True)
    # The floor lets an event that hardly moved recover.
    tuning.reach_km[:] = np.maximum(2.5 * deviation.std(axis=0), tuning.reach_km / 8)
    centre = chain.state.position.copy()
    centre[:, :TIME] = np.median(positions, axis=0)
    if smooth and len(problem.smooth.term):
        fit_smooth_move(problem, chain, centre)
    if not tuning.classic:
        fit_ridges(problem, chain, centre)


def warm_up(setup: Setup, chain: Chain, stage: Stage, warmup_sweeps: int) -> None:
    """Run one stage of one chain."""
    problem, tuning, sweeps = setup.problem, chain.tuning, stage_sweeps(stage, warmup_sweeps)
    watched = min(_WATCHED_DRAWS, 3 * sweeps // 4 + 1)
    thinning = max(3 * sweeps // 4 // watched, 1)
    watcher = replace(chain, trace=new_trace(problem, watched))
    if tuning.sweeps[0] == 0:
        settle_terms(problem, chain)
    tuning.rate[0] = stage.rate
    chain.sweep(problem, sweeps - watched * thinning)
    watcher.sweep(problem, watched * thinning, first_draw=0, thinning=thinning)
    tuning.rate[0] = 0.0
    if stage.refits:
        refit(problem, chain, watcher.trace.position)
    if stage.explores and not tuning.classic:
        explore(setup, chain)
