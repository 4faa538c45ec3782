"""A run of several chains: warm-up, then sampling in instalments between convergence checks.

Every decision depends on the draws and on counts, never on the clock or on threads, so a seed gives
the same draws anywhere.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesloc.sampler.build.setup import Setup
from bayesloc.sampler.chain import Chain, start_chain
from bayesloc.sampler.trace import DRAWN
from bayesloc.sampler.warmup import STAGES, stage_sweeps, warm_up
from bayesloc.settings import Settings

ChainMap = Callable[[Callable[[Chain], None], list[Chain]], Iterable[None]]

_WARMUP_SWEEPS = {"default": 500, "classic": 5000}
_CAPACITY = 1000  # draws of a chain; when they are full, every other one is dropped
_MOST_DRAW_BYTES = 1_500_000_000
_FEWEST_SWEEPS, _MOST_SWEEPS = 1000, 64_000
_CLASSIC_SWEEPS_PER_SWEEP = 4  # they are that much cheaper


def default_budget(arrivals: int, kernel: str) -> int:
    """The most sweeps a chain makes after warm-up. Time grows as the root of the arrivals."""
    sweeps = int(np.clip(2.2e5 / np.sqrt(arrivals), _FEWEST_SWEEPS, _MOST_SWEEPS))
    return sweeps * (_CLASSIC_SWEEPS_PER_SWEEP if kernel == "classic" else 1)


@dataclass
class Run:
    """Chains and how far they have come. Sweeps are counted for one chain."""

    setup: Setup
    chains: list[Chain]
    warmup_sweeps: int
    budget_sweeps: int
    capacity: int
    fixed_length: bool
    stages_done: int = 0
    draws: int = 0
    thinning: int = 1

    @classmethod
    def start(cls, setup: Setup, settings: Settings) -> "Run":
        problem = setup.problem
        affordable = _MOST_DRAW_BYTES // (32 * settings.chains * len(problem.events.chart))
        capacity = settings.draws or int(np.clip(affordable // 8 * 8, 200, _CAPACITY))
        seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
        classic = settings.kernel == "classic"
        budget = settings.max_sweeps or default_budget(
            len(problem.arrivals.time_s), settings.kernel
        )
        return cls(
            setup=setup,
            chains=[
                start_chain(setup, np.random.default_rng(seed), classic, capacity) for seed in seeds
            ],
            warmup_sweeps=settings.warmup_sweeps or _WARMUP_SWEEPS[settings.kernel],
            budget_sweeps=settings.draws or max(budget, 4),
            capacity=capacity,
            fixed_length=settings.draws is not None,
        )

    @property
    def warmed_up(self) -> bool:
        return self.stages_done == len(STAGES)

    @property
    def sweeps(self) -> int:
        """Since warm-up."""
        return self.draws * self.thinning

    @property
    def planned_sweeps(self) -> int:
        """All the sweeps up to the next convergence check, warm-up included."""
        draws, thinning = self._next_instalment()
        return sum(stage_sweeps(stage, self.warmup_sweeps) for stage in STAGES) + draws * thinning

    @property
    def exhausted(self) -> bool:
        draws, thinning = self._next_instalment()
        return self.warmed_up and draws * thinning <= self.sweeps

    def _next_instalment(self) -> tuple[int, int]:
        """The draws a chain will hold after it, and their thinning."""
        if self.fixed_length:
            return self.capacity, 1
        draws, thinning = self.draws, self.thinning
        if draws == self.capacity:
            draws, thinning = draws // 2, 2 * thinning
        goal = max(draws + self.capacity // 4, self.capacity // 2)
        return min(goal, self.capacity, self.budget_sweeps // thinning), thinning

    def advance(self, each_chain: ChainMap = map) -> None:
        """Run the next stage of warm-up, or the next instalment of draws."""
        if not self.warmed_up:
            stage = STAGES[self.stages_done]
            task = partial(warm_up, self.setup, stage=stage, warmup_sweeps=self.warmup_sweeps)
            list(each_chain(task, self.chains))
            self.stages_done += 1
            return
        goal, thinning = self._next_instalment()
        if thinning > self.thinning:
            for trace in (chain.trace for chain in self.chains):
                for draws in (trace.labels, *(getattr(trace, name) for name in DRAWN)):
                    draws[: (len(draws) + 1) // 2] = draws[::2]
            self.draws, self.thinning = self.draws // 2, thinning
        sweeps = (goal - self.draws) * thinning
        task = partial(
            Chain.sweep,
            problem=self.setup.problem,
            sweeps=sweeps,
            first_draw=self.draws,
            thinning=thinning,
        )
        list(each_chain(task, self.chains))
        self.draws = goal

    def stacked(self, name: str) -> np.ndarray:
        """One of the trace's `DRAWN` arrays, shaped (chain, draw, ...)."""
        return np.stack([getattr(chain.trace, name)[: self.draws] for chain in self.chains])

    def mean(self, name: str) -> np.ndarray:
        """One of the trace's sums, divided by the number of draws in it."""
        traces = [chain.trace for chain in self.chains]
        total = np.sum([getattr(trace, name) for trace in traces], axis=0)
        return total / sum(trace.summed[0] for trace in traces)
