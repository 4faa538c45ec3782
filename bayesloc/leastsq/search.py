"""Searches for the lowest minimum of each event: Ballard's hybrid, and a full grid."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from bayesloc.leastsq.marquardt import MAX_STEPS, Minima, is_complete, linearize, minimize
from bayesloc.leastsq.options import Options
from bayesloc.leastsq.problem import DEPTH, EAST, NORTH, TIME, Problem
from bayesloc.traveltime.model import Tables

MOST_MINIMA = 4
HOLD_DEPTH = (False, False, True, False)
HOLD_SPACE = (True, True, True, False)
# Starting depths below the ground, in units of the usual depth for a network of that size.
_DEPTHS = np.array([0.2, 1.2, 2.6, 6.0, 20.0])
# Between equally good mirror images, one beneath the stations is preferred, and by far one that is
# underground. These are the logarithms of the prior odds.
_OVERHEAD_HANDICAP, _AIRQUAKE_HANDICAP = 1.0, 4.0
# Two minima are distinct if the cost halfway between them is this far above both.
_BARRIER = 0.01
_HOPELESS = 25.0
_GRID_SHAPE = (25, 25, 13)
_ZOOMS = 12


class Survey(NamedTuple):
    """By event: where to search."""

    seeds: np.ndarray  # (event, seed, 4), NaN-padded; the first is the best known
    size_km: np.ndarray  # the typical distance to a station
    surface_km: np.ndarray  # the top of the rock
    level_km: np.ndarray  # that, or the event's highest station if it is lower


class Ranked(NamedTuple):
    """Distinct minima shaped (event, minimum), best first and NaN-padded."""

    states: np.ndarray
    costs: np.ndarray
    converged: np.ndarray  # by event, for the best


def usual_depth_km(size_km: np.ndarray) -> np.ndarray:
    """A likely depth below the ground for an event that is recorded at these distances."""
    return np.minimum(size_km / 3, 10.0)


def _descend_all(
    tables: Tables, problem: Problem, starts: np.ndarray, held: tuple[bool, ...] = (False,) * 4
) -> Minima:
    """`minimize` for starts shaped (event, start, 4); those that are NaN cost infinity."""
    given = np.isfinite(starts[..., NORTH])
    found = minimize(tables, problem, starts[given], events=np.nonzero(given)[0], held=held)
    out = Minima(starts.copy(), np.full(given.shape, np.inf), np.zeros(given.shape, int), ~given)
    for whole, part in zip(out, found, strict=True):
        whole[given] = part
    out.costs[~is_complete(out.costs)] = np.inf
    return out


def _lowest(found: Minima) -> np.ndarray:
    return found.states[np.arange(len(found.costs)), found.costs.argmin(axis=1)]


def _joined(*parts: Minima) -> Minima:
    return Minima(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def hybrid_search(tables: Tables, problem: Problem, survey: Survey, options: Options) -> Minima:
    """Descents at fixed depths, then with depth free, then from a ring about the best."""
    found = _descend_all(tables, problem, survey.seeds)
    if options.search_depths_km is None:
        depths = survey.level_km[:, None] + usual_depth_km(survey.size_km)[:, None] * _DEPTHS
        overhead_km = (survey.surface_km + survey.level_km) / 2
        depths = np.column_stack(
            [np.where(overhead_km < survey.level_km, overhead_km, np.nan), depths]
        )
    else:
        depths = np.tile(np.array(options.search_depths_km, float), (len(survey.seeds), 1))
    if depths.size and (problem.width[:, DEPTH] > 0).any():
        starts = np.repeat(_lowest(found)[:, None], depths.shape[1], axis=1)
        starts[..., DEPTH] = np.clip(depths, problem.bounds_km[:, :1], problem.bounds_km[:, 1:])
        starts[..., TIME] = np.nan
        starts[(problem.width[:, DEPTH, None] == 0) | np.isnan(depths)] = np.nan
        level = _descend_all(tables, problem, starts, HOLD_DEPTH)
        # Depth is freed at every dip in the profile, since each may be a minimum.
        padded = np.pad(level.costs, ((0, 0), (1, 1)), constant_values=np.inf)
        level.states[(level.costs > padded[:, :-2]) | (level.costs >= padded[:, 2:])] = np.nan
        found = _joined(found, _descend_all(tables, problem, level.states))

    azimuth = np.linspace(0, 2 * np.pi, options.ring_azimuths, endpoint=False)
    radius = survey.size_km[:, None] / 2 if options.ring_km is None else options.ring_km
    starts = np.repeat(_lowest(found)[:, None], len(azimuth), axis=1)
    starts[..., NORTH] += radius * np.cos(azimuth)
    starts[..., EAST] += radius * np.sin(azimuth)
    starts[..., TIME] = np.nan
    return _joined(found, _descend_all(tables, problem, starts))


def grid_costs(tables: Tables, problem: Problem, event: int, points: np.ndarray) -> Minima:
    """The cost at points shaped (..., 3), with only the origin time minimized out."""
    states = np.column_stack([points.reshape(-1, 3), np.full(points.size // 3, np.nan)])
    return minimize(tables, problem, states, events=event, held=HOLD_SPACE)


def grid_search(tables: Tables, problem: Problem, survey: Survey) -> Minima:
    """Every dip of a grid over the network and beyond, each followed by ever finer grids.

    No derivative steers it, so it is as sure for the L1 norm as for least squares.
    """
    starts = np.full((len(survey.seeds), 2 * MOST_MINIMA, 4), np.nan)
    for event, (seeds, size_km, surface_km, _) in enumerate(zip(*survey, strict=True)):
        top, bottom = problem.bounds_km[event]
        reach = min(2.5 * size_km, 8000)
        across = np.linspace(-reach, reach, _GRID_SHAPE[0])
        down = min(bottom - surface_km, reach) * np.linspace(0, 1, _GRID_SHAPE[2]) ** 2
        lines = [seeds[0, NORTH] + across, seeds[0, EAST] + across, surface_km + down]
        free = problem.width[event, :3] > 0
        lines = [line if is_free else line[:1] for line, is_free in zip(lines, free, strict=True)]
        nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        coarse = grid_costs(tables, problem, event, nodes)
        costs = coarse.costs.reshape(nodes.shape[:3])
        dips = np.flatnonzero((costs == minimum_filter(costs, size=3)) & is_complete(costs))
        offsets = np.meshgrid(*(np.arange(-2, 3) if on else [0] for on in free), indexing="ij")
        for rank, dip in enumerate(dips[np.argsort(coarse.costs[dips])][: starts.shape[1]]):
            state = coarse.states[dip]
            step = np.array([across[1] - across[0]] * 2 + [down[-1] / len(down)])
            for _ in range(_ZOOMS):
                points = state[:3] + np.stack(offsets, axis=-1) * step
                points[..., DEPTH] = np.clip(points[..., DEPTH], top, bottom)
                fine = grid_costs(tables, problem, event, points)
                state, step = fine.states[fine.costs.argmin()], step * 0.6
            starts[event, rank] = state
    return _descend_all(tables, problem, np.concatenate([survey.seeds, starts], axis=1))


def rank_minima(tables: Tables, problem: Problem, found: Minima, survey: Survey) -> Ranked:
    """The best few of each event's minima that a ridge in the cost keeps apart."""
    count = len(found.costs)
    every = np.arange(count)
    depth_km = found.states[..., DEPTH]
    left = found.costs + _OVERHEAD_HANDICAP * (depth_km < survey.level_km[:, None])
    left += _AIRQUAKE_HANDICAP * (depth_km < survey.surface_km[:, None])
    # Of descents to one place, one that converged speaks for the rest.
    left += 0.01 * (found.steps >= MAX_STEPS)
    left[left > left.min(axis=1, keepdims=True) + _HOPELESS] = np.inf
    ranked = Ranked(
        np.full((count, MOST_MINIMA, 4), np.nan),
        np.full((count, MOST_MINIMA), np.nan),
        found.steps[every, left.argmin(axis=1)] < MAX_STEPS,
    )
    for rank in range(MOST_MINIMA):
        best, has = left.argmin(axis=1), np.isfinite(left).any(axis=1)
        if not has.any():
            break
        state, cost = found.states[every, best], found.costs[every, best]
        ranked.states[has, rank], ranked.costs[has, rank] = state[has], cost[has]
        offset = found.states - state[:, None]
        curvature = linearize(tables, problem, state).curvature
        left[np.einsum("eki,eij,ekj->ek", offset, curvature, offset) < 0.1] = np.inf
        halfway = np.where(np.isfinite(left)[..., None], state[:, None] + offset / 2, np.nan)
        ridge = _descend_all(tables, problem, halfway, HOLD_SPACE).costs
        left[ridge < np.maximum(found.costs, cost[:, None]) + _BARRIER] = np.inf
        left[every, best] = np.inf
    return ranked
