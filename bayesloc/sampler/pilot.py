"""A short run with static corrections, whose locations replace the starts.

The slopes, the smooth source terms and their prior are evaluated at fixed reference positions. For
precise work those of the first search are too rough: their errors would enter the corrections.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.sampler.build.selection import Selection, select
from bayesloc.sampler.build.setup import Setup, lay_out
from bayesloc.sampler.chain import Chain, start_chain, within_prior
from bayesloc.sampler.prediction import offsets, predict_events
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State
from bayesloc.sampler.sweep import ORIGINS, TERMS
from bayesloc.sampler.warmup import STAGES, warm_up
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel

_WARMUP_SWEEPS, _DRAWS = 150, 30
_SCAN_SHARE, _SCAN_STEPS = 1 / 12, (8, 3)  # of the depth; how many steps up and down
_SCAN_SWEEPS = 12
_CLEARLY_BETTER = 4.0  # standard deviations of the log density
_OVERDISPERSION = 6.0  # the chains then start three of the pilot's sd from its locations
_SEED = 0  # the reference is part of the model, so it must not vary with the run's seed


def _moved(chosen: Selection, position: np.ndarray, scale_s: np.ndarray) -> Selection:
    """With `position` as the best starts, and the rows' distances measured from there."""
    rows = chosen.candidates.rows
    at_rows = (
        offsets(rows["event"].to_numpy(), len(position)),
        rows["site"].to_numpy(),
        rows["table"].to_numpy(),
    )
    distance_km = predict_events(chosen.candidates.tables, chosen.chart, position, *at_rows)[1]
    candidates = replace(chosen.candidates, rows=rows.assign(distance_km=distance_km))
    minima = np.concatenate([position[:, None], chosen.minima], axis=1)
    return replace(chosen, candidates=candidates, minima=minima, start_scale_s=scale_s)


def _relax(problem: Problem, chain: Chain) -> np.ndarray:
    """Run a few sweeps; gives the log densities of the later ones, the terms' priors included."""
    state, densities = chain.state, []
    for _ in range(_SCAN_SWEEPS):
        chain.sweep(problem, 1)
        on = state.variance > 0
        prior = np.sum(state.value[on] ** 2 / state.variance[on] + np.log(state.variance[on])) / 2
        densities.append(state.log_density.sum() - prior)
    return np.array(densities[_SCAN_SWEEPS // 2 :])


def _scan_depths(problem: Problem, chain: Chain) -> Chain:
    """The chain, or a copy whose events have been carried together to a clearly better depth.

    Layer boundaries make a cluster's density rough in depth, and ridge moves cannot cross them.
    """
    here = _relax(problem, chain)
    best, bar = chain, here.mean() + _CLEARLY_BETTER * here.std()
    step_km = _SCAN_SHARE * np.median(chain.state.position[:, DEPTH] - problem.events.top_km)
    for count, sign in zip(_SCAN_STEPS, (-1, 1), strict=True):
        scout = chain
        for _ in range(count):
            scout = replace(scout, state=State(*(array.copy() for array in scout.state)))
            scout.state.position[:, DEPTH] += sign * step_km
            scout.state.position[:] = within_prior(problem.events, scout.state.position)
            for updates in (TERMS, ORIGINS, TERMS, ORIGINS):
                scout.sweep(problem, 1, updates)
            density = _relax(problem, scout).mean()
            if density > bar:
                best, bar = scout, density
    return best


def prepare(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    find: Callable[..., Starts] = find_starts,
) -> Setup:
    """As `set_up`, with a pilot run for local networks, smooth terms and differential times."""
    chosen = select(bulletin, model, settings, find)
    setup = lay_out(chosen, bulletin, model, settings)
    held = len(setup.problem.smooth.distance_km) > 0
    if not (
        len(setup.problem.smooth.term)
        or (held and (not model.is_global or bulletin.differential is not None))
    ):
        return setup
    static = settings.corrections.model_copy(update={"source_terms": False})
    setup = lay_out(chosen, bulletin, model, settings.model_copy(update={"corrections": static}))
    chain = start_chain(setup, np.random.default_rng(_SEED), classic=False, draws=_DRAWS)
    for stage in STAGES[:-1]:
        warm_up(setup, chain, stage, _WARMUP_SWEEPS)
    chain = _scan_depths(setup.problem, chain)
    chain.sweep(setup.problem, _DRAWS, first_draw=0)
    position = np.median(chain.trace.position, axis=0)
    # Chains start with no corrections, so the origin times take up their mean.
    state, event = chain.state, setup.rows["event"].to_numpy()[chain.state.row]
    correction_s = state.correction[state.row] + state.slope[state.label] * state.distance_km
    position[:, TIME] += np.bincount(event, np.nan_to_num(correction_s)) / np.bincount(event)
    sd_km = chain.trace.position[:, :, :TIME].std(axis=0).max(axis=1)
    scale_s = (_OVERDISPERSION * sd_km * setup.phases["slowness"].min()).clip(1e-6)
    return lay_out(_moved(chosen, position, scale_s), bulletin, model, settings)
