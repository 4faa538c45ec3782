"""The stages of warm-up. Each runs some sweeps and then adapts to them; no draw is kept."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesloc.sampler.allocation import new_trace
from bayesloc.sampler.build.setup import Setup
from bayesloc.sampler.chain import Chain
from bayesloc.sampler.exploration import explore
from bayesloc.sampler.ridges import fit_ridges
from bayesloc.sampler.structures import TIME
from bayesloc.sampler.sweep import LABELS, ORIGINS, TERMS

_WATCHED_DRAWS = 40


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


def warm_up(setup: Setup, chain: Chain, stage: Stage, warmup_sweeps: int) -> None:
    """Run one stage of one chain."""
    problem, tuning, sweeps = setup.problem, chain.tuning, stage_sweeps(stage, warmup_sweeps)
    watched = min(_WATCHED_DRAWS, 3 * sweeps // 4 + 1)
    thinning = max(3 * sweeps // 4 // watched, 1)
    watcher = replace(chain, trace=new_trace(problem, watched))
    if tuning.sweeps[0] == 0:
        # Terms that still stood at zero would drag their spread down with them.
        chain.sweep(problem, 2 * len(problem.blocks.first_in_turn), LABELS | ORIGINS | TERMS)
    tuning.rate[0] = stage.rate
    chain.sweep(problem, sweeps - watched * thinning)
    watcher.sweep(problem, watched * thinning, first_draw=0, thinning=thinning)
    tuning.rate[0] = 0.0
    if tuning.classic or not stage.refits:
        return
    positions = watcher.trace.position[:, :, :TIME]
    # The floor lets an event that hardly moved recover.
    tuning.reach_km[:] = np.maximum(2.5 * positions.std(axis=0), tuning.reach_km / 8)
    centre = chain.state.position.copy()
    centre[:, :TIME] = np.median(positions, axis=0)
    fit_ridges(problem, chain, centre)
    if stage.explores:
        explore(setup, chain)
