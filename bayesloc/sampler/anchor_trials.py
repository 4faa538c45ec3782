"""Rivals that an `AnchorSearch` tries before it settles: other tables, and other depths."""

from copy import deepcopy

import numpy as np

from bayesloc.sampler.anchor_search import AnchorSearch
from bayesloc.sampler.anchoring import SECANT_IN_SD, from_tables
from bayesloc.sampler.chain.chain import within_prior
from bayesloc.sampler.chain.ridges import fit_ridges
from bayesloc.sampler.chain.warmup import settle_smooth_terms
from bayesloc.sampler.model.disguised_terms import last_term
from bayesloc.sampler.prediction import predict_rows
from bayesloc.sampler.structures import DEPTH, SMOOTH_STEP
from bayesloc.traveltime.model import Tables

_SCAN_SHARE, _SCAN_STEPS = 1 / 10, (9, 3)  # of the depth; how many steps up and down
_SCAN_ROUNDS, _SCAN_SWEEPS, _TRIAL_SWEEPS = 3, 4, 12
_CLEARLY_BETTER = 4.0  # standard deviations of the log density
_SHARE_SD, _SHARE_DRAWS = 0.5, 8  # of the way to other tables; picks that say little keep the own


def _densities(search: AnchorSearch, sweeps: int) -> np.ndarray:
    """The log density of the events and terms, after each of some sweeps."""
    state, densities = search.chain.state, []
    for _ in range(sweeps):
        search.chain.sweep(search.problem, 1)
        value, variance = state.value[state.variance > 0], state.variance[state.variance > 0]
        densities.append(
            state.log_density.sum() - np.sum(value**2 / variance + np.log(variance)) / 2
        )
    return np.array(densities)


def _bar_to_beat(densities: np.ndarray) -> float:
    return float(densities.mean() + _CLEARLY_BETTER * densities.std())


def _shares_towards(search: AnchorSearch, tables: Tables) -> np.ndarray:
    """Draws of how far the picks lie from the problem's own tables, at 0, towards these, at 1.

    The difference of the two gets a coefficient, beside all the other terms. These take up
    whatever is broad, so what counts is detail, such as the kinks that layers make.
    """
    problem, home = search.problem, search.chain
    own_s, other_s = (
        predict_rows(from_tables(problem._replace(tables=each)), search.position)[0]
        for each in (problem.tables, tables)
    )
    # Disguised terms are idle until the search has ended, so one can lend its place.
    term, function = last_term(problem)
    function[:] = np.nan_to_num(other_s - own_s)
    tangent, search.chain = problem.anchors.tangent.copy(), home.forked()
    state, shares = search.chain.state, []
    state.value[term], state.variance[term] = 0.0, _SHARE_SD**2
    search.anchor(SECANT_IN_SD * search.sd_km, blurred=False)
    settle_smooth_terms(problem, search.chain)
    for _ in range(_SHARE_DRAWS):
        search.chain.sweep(problem, 1)
        shares.append(state.value[term])
    function[:], problem.anchors.tangent[:], search.chain = 0.0, tangent, home
    return np.array(shares)


def _settled_densities(search: AnchorSearch) -> np.ndarray:
    search.descend(blurred=False)
    return _densities(search, _TRIAL_SWEEPS)


def try_tables(search: AnchorSearch, tables: Tables) -> bool:
    """Go on with these tables if the picks prefer them, and say whether they do."""
    own, shares = search.problem.tables, _shares_towards(search, tables)
    if not search.setup.corrections.tight:
        if better := bool(shares.mean() > 0.5):
            search.adopt(tables)
        return better
    # A tight cluster bends its shape to suit any tables, which hides most of the difference. So
    # the least pull earns the others a turn, and they stay unless they fit clearly worse.
    if shares.min() <= 0:
        return False
    before = _settled_densities(search).mean()
    search.adopt(tables)
    if before < _bar_to_beat(_settled_densities(search)):
        return True
    search.adopt(own)
    return False


def _relax(search: AnchorSearch) -> np.ndarray:
    """Quick rounds from where the chain stands; gives the log densities of the last sweeps."""
    state = search.chain.state
    for _ in range(_SCAN_ROUNDS):
        search.position = state.position.copy()
        search.anchor(SECANT_IN_SD * search.sd_km, blurred=True)
        fit_ridges(search.problem, search.chain, state.position)
        search.chain.sweep(search.problem, _SCAN_SWEEPS)
    return _densities(search, _SCAN_SWEEPS)


def try_depths(search: AnchorSearch) -> None:
    """Carry the events together to another depth, if that fits clearly better.

    Relative times feel a cluster's depth only through the angles of rays, with many optima.
    """
    # Ridge moves are enough for this, and much cheaper to fit.
    search.chain.tuning.scalar_step[SMOOTH_STEP] = 0.0
    for _ in range(_SCAN_ROUNDS):
        bar = _bar_to_beat(_relax(search))
    events = search.problem.events
    home = best = search.chain.state
    stride_km = _SCAN_SHARE * np.median(home.position[:, DEPTH] - events.top_km)
    for count, sign in zip(_SCAN_STEPS, (-1, 1), strict=True):
        state = home
        for stride in range(1, count + 1):
            search.chain.state = state = deepcopy(state)
            back_km = np.median(home.position[:, DEPTH] - state.position[:, DEPTH])
            state.position[:, DEPTH] += back_km + sign * stride * stride_km
            state.position[:] = within_prior(events, state.position)
            density = _relax(search).mean()
            if density > bar:
                best, bar = state, density
    search.chain.state, search.position = best, best.position.copy()
