"""One Markov chain, and its dispersed starting state."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayesloc.sampler.chain.allocation import new_trace, new_tuning, new_work
from bayesloc.sampler.chain.sweep import EVERYTHING, NO_DRAW, classic_sweeps, default_sweeps
from bayesloc.sampler.chain.trace import Trace
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.prediction import owners
from bayesloc.sampler.structures import (
    DEPTH,
    MOST_PARTS,
    TIME,
    Events,
    Problem,
    State,
    Tuning,
    Work,
)

_BATCH_ROWS = 500_000  # rows × sweeps between returns to Python: a fraction of a second
_START_LOG_SD = 0.5  # how far apart the chains' spreads and shapes start


@dataclass
class Chain:
    """Everything that one chain changes. Chains share nothing but the problem."""

    rng: Generator
    state: State
    tuning: Tuning
    work: Work
    trace: Trace
    streams: tuple[Generator, ...] = ()  # of the parts after the first, which uses `rng`
    threads: int = 1
    # Told of each batch of sweeps as it ends. It may raise, to stop the chain.
    observer: Callable[[int], None] | None = None

    def forked(self) -> "Chain":
        """A chain that can wander off and be dropped. It uses up this one's random numbers."""
        return replace(self, state=deepcopy(self.state), tuning=deepcopy(self.tuning))

    def sweep(
        self,
        problem: Problem,
        sweeps: int,
        updates: int = EVERYTHING,
        first_draw: int = NO_DRAW,
        thinning: int = 1,
    ) -> None:
        """See `default_sweeps`. After the state was set by hand, `updates` must include LABELS."""
        kernel = classic_sweeps if self.tuning.classic else default_sweeps
        streams = (self.rng, *self.streams, *[self.rng] * MOST_PARTS)[:MOST_PARTS]
        size = 1 if self.tuning.classic else min(self.threads, 1 + len(self.streams))
        team = self.work.team._replace(size=size, arrived=np.zeros(1, np.int64))
        works = [self.work._replace(team=team)]
        works += [new_work(problem, team._replace(member=member)) for member in range(1, size)]
        batch = thinning * max(size * _BATCH_ROWS // (thinning * len(problem.rows.site)), 1)
        for done in range(0, sweeps, batch):
            count = min(batch, sweeps - done)
            draw = NO_DRAW if first_draw == NO_DRAW else first_draw + done // thinning
            plan = (self.trace, updates, count, draw, thinning)
            _together(
                [
                    partial(kernel, streams, problem, self.state, self.tuning, work, *plan)
                    for work in works
                ]
            )
            if self.observer is not None:
                self.observer(count if updates == EVERYTHING else 0)


def _together(calls: Sequence[Callable[[], None]]) -> None:
    """Make all the calls at once, or none: in a kernel, one would wait for another for ever."""
    if len(calls) == 1:
        return calls[0]()
    gate = threading.Barrier(len(calls))

    def call_with_the_others(call: Callable[[], None]) -> None:
        gate.wait()
        call()

    with ThreadPoolExecutor(len(calls)) as pool:
        try:
            outcomes = pool.map(call_with_the_others, calls)
        except BaseException:
            gate.abort()
            raise
    list(outcomes)


def within_prior(events: Events, position: np.ndarray) -> np.ndarray:
    """Positions with fixed coordinates restored, and depths reflected to inside their bounds."""
    position = np.where(events.free, position, events.prior_mean)
    span = events.bottom_km - events.top_km
    height = np.abs(position[:, DEPTH] - events.top_km).clip(1e-7 * span, (1 - 1e-7) * span)
    position[:, DEPTH] = events.top_km + height
    return position


def prior_variances(setup: Setup, state: State) -> np.ndarray:
    """The variance of each term's prior, which `State.variance` follows."""
    terms = setup.problem.terms
    sd = setup.corrections.base_sd * np.append(state.spread, 1.0)[terms.group]
    sd[: len(terms.log_distance)] *= np.exp(state.growth[0] * terms.log_distance)
    sd[terms.field] *= np.exp(terms.field_log_sd[state.range_index[0]])
    sd[terms.heavy] /= np.sqrt(state.tail_precision)
    return sd**2


def _starting_factors(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Factors and cell precisions wide enough to take in each phase's uncorrected residuals."""
    problem, rows = setup.problem, setup.rows
    residual_s = problem.arrivals.time_s[rows["arrival"]] - setup.minima[rows["event"], 0, TIME]
    misfit_s = (residual_s - rows["travel_s"]).abs()
    # Only an arrival's best-fitting primary row counts: a blank name has both P and S.
    best = misfit_s[rows["primary"]].groupby(rows["arrival"]).idxmin()
    typical_s = misfit_s[best].groupby(rows["label"]).quantile(0.4)
    model_s = setup.phases["model_error_s"]
    sd_s = np.hypot(
        2 * typical_s.reindex(model_s.index).fillna(0).clip(upper=3 * model_s), model_s / 2
    )

    factors, names = problem.factors, setup.factor_names
    factor = np.ones(len(names))
    labels = names.get("label", pd.Series(np.nan, names.index))[: factors.first_factor[1]]
    factor[: len(labels)] = labels.map(sd_s).fillna(sd_s.median()) ** -2
    cell_precision = np.ones(factors.first_cell[-1])
    paths = factors.first_cell[1]
    cell_precision[:paths] = factor[factors.factor_of_cell[0, :paths]]
    return factor, cell_precision


def start_chain(setup: Setup, rng: Generator, classic: bool, draws: int) -> Chain:
    """A chain some way off the best starts, with all corrections at their prior means."""
    problem = setup.problem
    events, terms, arrivals = problem.events, problem.terms, len(problem.arrivals.time_s)
    error_s = setup.start_scale_s
    reach_km = 2 * error_s / setup.phases["slowness"].clip(lower=0.1).min()
    scatter = np.column_stack([reach_km, reach_km, reach_km, 2 * error_s]) / 4
    # A tight prior is tighter than the search that gave the start.
    scatter = 1 / np.sqrt(scatter**-2 + setup.prior_precision)
    position = within_prior(
        events, setup.minima[:, 0] + scatter * rng.standard_normal(scatter.shape)
    )

    def near(log_median: np.ndarray) -> np.ndarray:
        return np.exp(log_median + _START_LOG_SD * rng.standard_normal(len(log_median)))

    spread, prior_precision = near(terms.spread_prior[:, 0]), setup.prior_precision.copy()
    if events.term_group >= 0:
        variance = events.time_variance + spread[events.term_group] ** 2 * events.timed
        prior_precision[:, TIME] = 1 / variance
    factor, cell_precision = _starting_factors(setup)
    row = problem.arrivals.first_row[:-1].astype(np.int32)
    state = State(
        position=position,
        event_term=np.zeros(len(position)),
        row=row,
        component=np.full(arrivals, -1, np.int8),
        label_share=setup.noise.label_share.copy(),
        law_share=setup.noise.law_share.copy(),
        value=np.zeros(len(terms.group)),
        tail_precision=np.ones(len(terms.heavy)),
        spread=spread,
        growth=terms.growth_prior[:1].copy(),
        tail=np.exp(terms.tail_prior[:1]),
        range_index=np.array([terms.range_log_prior.argmax()]),
        factor=factor,
        shape=near(problem.factors.shape_prior[:, 0]) ** -2,
        prior_precision=prior_precision,
        log_density=np.zeros(len(position)),
        variance=np.zeros(len(terms.group)),
        slot_total=np.zeros(len(problem.blocks.slot_key)),
        correction=setup.corrections.shift_mean_s[problem.rows.label],
        slope=terms.slope_mean.copy(),
        cell_precision=cell_precision,
        table=problem.rows.table[row],
        label=problem.rows.label[row],
        target_s=np.zeros(arrivals),
        travel_s=np.zeros(arrivals),
        distance_km=np.zeros(arrivals),
        weight=np.zeros(arrivals),
    )
    state.variance[:] = prior_variances(setup, state)
    tuning = new_tuning(problem, reach_km, classic)
    streams = tuple(rng.spawn(len(events.first_event) - 2))
    return Chain(rng, state, tuning, new_work(problem), new_trace(problem, draws), streams)


def mean_correction_s(problem: Problem, state: State) -> np.ndarray:
    """Of each event's arrivals, slopes included."""
    event, sloped_s = (
        owners(problem.events.first_arrival),
        state.slope[state.label] * state.distance_km,
    )
    return np.bincount(event, state.correction[state.row] + np.nan_to_num(sloped_s)) / np.bincount(
        event
    )
