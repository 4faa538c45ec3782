"""Moves the anchors to where the events are, with one short chain.

Each round samples the linearized problem and moves the anchors to the median, as Gauss-Newton
would. The chain's problem is changed in place.
"""

from dataclasses import replace

import numpy as np

from bayesloc.sampler.anchoring import SECANT_IN_SD, curvature, set_tangents
from bayesloc.sampler.chain.allocation import new_trace
from bayesloc.sampler.chain.chain import start_chain, within_prior
from bayesloc.sampler.chain.exploration import explore
from bayesloc.sampler.chain.sweep import EVERYTHING, LABELS, ORIGINS, PRECISIONS, TERMS
from bayesloc.sampler.chain.warmup import refit, settle_smooth_terms, settle_terms
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.prediction import medians, owners, predict_rows
from bayesloc.sampler.structures import DEPTH, TIME
from bayesloc.traveltime.model import Tables

_SEED = 0  # the anchors are part of the model, so they must not vary with the run's seed
_SURVEY_DRAWS, _ROUND_DRAWS, _LAST_DRAWS = 24, 12, 30
_RATE, _MOST_ROUNDS = 0.2, 4
_SETTLED = 1.0  # the median move of the anchors in a round, in standard deviations
# With this many relative times an event is linear if at all possible. Its neighbours are, and its
# tables would differ from their tangents by more than the noise whenever they all move together.
_TIED = 6
_FEWEST_ARRIVALS = 6  # with fewer, a posterior has long tails that a short survey may miss
_MOST_CURVATURE, _MOST_BLURRED_CURVATURE = 2.0, 10.0  # of a linear event
_GROSS_CURVATURE = 100.0
_RESOLVED_KM = 2.0  # with a smaller sd, the default prior hardly moves an event by itself
_LOST_SHARE = 0.3  # of an event's arrivals; with fewer in use, it may be wandering


class AnchorSearch:
    """`position` is where the anchors stand, and `sd_km` each event's own uncertainty."""

    def __init__(self, setup: Setup, linearize: bool, threads: int) -> None:
        anchors = setup.problem.anchors._replace(tangent=np.zeros((len(setup.rows), 4)))
        self._taper = setup.problem.events.depth_taper
        events = setup.problem.events._replace(depth_taper=self._taper.copy())
        self.problem = setup.problem._replace(anchors=anchors, events=events)
        self.setup, self.linearize = replace(setup, problem=self.problem), linearize
        self.tied = np.bincount(setup.rows["event"], setup.rows["quality"] > 0) >= _TIED
        # Where the slowness is sampled, the model's boundaries are not to be taken at their word.
        self.blurred = setup.corrections.tomographic
        self.chain = start_chain(self.setup, np.random.default_rng(_SEED), classic=False, draws=1)
        self.chain.threads = threads
        settle_terms(self.problem, self.chain)
        draws = self._draws(_ROUND_DRAWS)
        refit(self.problem, self.chain, draws, smooth=False)
        self.position, self.sd_km = draws.mean(axis=0), draws[..., :TIME].std(axis=0)

    def _draws(self, count: int, updates: int = EVERYTHING) -> np.ndarray:
        """Positions (draw, event, 4), after a third as many sweeps that are not kept."""
        watcher = replace(self.chain, trace=new_trace(self.problem, count))
        watcher.sweep(self.problem, count // 3, updates)
        watcher.sweep(self.problem, count, updates, first_draw=0)
        return watcher.trace.position

    def anchor(self, step_km: np.ndarray, blurred: bool) -> None:
        """New tangents, to which terms and noise adapt before a pick can be called an outlier."""
        problem, state = self.problem, self.chain.state
        set_tangents(problem, self.position, step_km, blurred)
        state.travel_s[:] = predict_rows(problem, state.position, state.row)[0]
        lost = np.isnan(state.travel_s)  # their labels do not exist at the new anchors
        state.component[lost], state.weight[lost] = -1, 0.0
        self.chain.sweep(problem, 1, TERMS)
        self.chain.sweep(problem, 2, ORIGINS | TERMS | PRECISIONS)

    def survey(self) -> None:
        """Sample each event from the tables with the terms held; decide whether it is linear."""
        problem, linear = self.problem, self.problem.anchors.linear
        limit = _MOST_BLURRED_CURVATURE if self.blurred else _MOST_CURVATURE
        limits = np.where(self.tied, _GROSS_CURVATURE, limit)
        linear &= self.tied
        self.chain.sweep(problem, 1, LABELS)
        rivals = explore(self.setup, self.chain)
        draws = self._draws(_SURVEY_DRAWS, LABELS | ORIGINS)
        self.position, self.sd_km = draws.mean(axis=0), draws[..., :TIME].std(axis=0)
        set_tangents(problem, self.position, SECANT_IN_SD * self.sd_km)
        used = np.bincount(owners(problem.events.first_arrival), self.chain.state.weight > 0)
        linear[:] = self.linearize & (self.tied | (used >= _FEWEST_ARRIVALS))
        linear &= curvature(problem, self.chain.state, draws) < limits
        # So few draws may never have jumped to another mode.
        linear &= curvature(problem, self.chain.state, rivals) < _GROSS_CURVATURE
        before = self.chain.state.position.copy()
        # The tangents might also allow places that the tables rule out.
        draws = self._draws(_ROUND_DRAWS, LABELS | ORIGINS)
        linear &= curvature(problem, self.chain.state, draws) < limits
        self.chain.state.position[~linear] = before[~linear]
        self.chain.sweep(problem, 1, LABELS)
        # These feel the prior of depth only as one body, which it should pull no harder than one.
        resolved = linear & (self.sd_km[:, DEPTH] < _RESOLVED_KM)
        problem.events.depth_taper[:] = self._taper / np.where(resolved, resolved.sum(), 1)

    def _move_anchors(self, draws: np.ndarray) -> np.ndarray:
        """To the median; gives their moves in km. An event that lost its picks is called back."""
        problem, state, median = self.problem, self.chain.state, np.median(draws, axis=0)
        event = owners(problem.events.first_arrival)
        lost = np.bincount(event, state.weight > 0) < _LOST_SHARE * np.bincount(event)
        if lost.any() and not lost.all():
            carried = self.position + np.median((median - self.position)[~lost], axis=0)
            travel_s, distance_km, _ = predict_rows(problem, carried, state.row)
            delay_s = (
                travel_s + state.correction[state.row] + state.slope[state.label] * distance_km
            )
            carried[:, TIME] = medians(event, problem.arrivals.time_s - delay_s)
            state.position[lost] = median[lost] = within_prior(problem.events, carried)[lost]
            self.chain.sweep(problem, 1, LABELS)
        before, self.position = self.position, median
        return np.abs(median - before)[:, :TIME]

    def descend(self, blurred: bool) -> None:
        """Until the anchors settle. For `blurred`, see `set_tangents`."""
        step_km = SECANT_IN_SD * self.sd_km
        for _ in range(_MOST_ROUNDS):
            self.anchor(step_km, blurred)
            settle_smooth_terms(self.problem, self.chain)
            self.chain.tuning.rate[0] = _RATE
            draws = self._draws(_ROUND_DRAWS)
            refit(self.problem, self.chain, draws, smooth=False)
            move_km = self._move_anchors(draws)
            # An event that hops to and fro across a boundary gets the mean of the two slopes.
            step_km = np.maximum(SECANT_IN_SD * self.sd_km, move_km / 2)
            moved = move_km / draws[..., :TIME].std(axis=0).clip(1e-12)
            if np.median(moved, axis=0).max() < _SETTLED:
                break

    def adopt(self, tables: Tables) -> None:
        """Go on with other tables, and let the anchors settle in them."""
        self.problem = self.problem._replace(tables=tables)
        self.setup = replace(self.setup, problem=self.problem)
        self.descend(blurred=True)

    def finish(self) -> np.ndarray:
        """A longer round; gives its draws."""
        step_km = SECANT_IN_SD * self.sd_km
        self.anchor(step_km, self.blurred)
        draws = self._draws(_LAST_DRAWS)
        self._move_anchors(draws)
        set_tangents(self.problem, self.position, step_km, self.blurred)
        return draws
