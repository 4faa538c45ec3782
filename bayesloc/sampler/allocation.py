"""A chain's proposal scales, scratch space and trace, sized for a problem."""

import numpy as np

from bayesloc.sampler.structures import (
    COLUMNS,
    DEPTH,
    LEVEL_GROUPS,
    RIDGES,
    RIGID_SETS,
    Followers,
    Problem,
    Tuning,
    Work,
)
from bayesloc.sampler.trace import SCALARS, Trace

ARCHIVE_POINTS = 9
_FITTED_SETS, _FITTED_SETS_IF_LARGE = 11, 3
_LARGE_ROWS = 300_000
_MOST_FOLLOWERS = 40_000  # finding their response takes a sparse factorization
_MOST_LABEL_BYTES = 16_000_000  # for each chain
_MOST_KEPT_TERMS = 600  # with more, terms and factors by station or event are only summarized


def _new_followers(problem: Problem, sets: int, most: int) -> Followers:
    """The slots of as many levels as fit, from the coarsest lattice down."""
    blocks = problem.blocks
    first_slot = blocks.first_slot[blocks.first_station]
    level_slot = first_slot[blocks.first_in_turn]
    slot = np.arange(level_slot[first_slot[-1] - level_slot <= most][0], first_slot[-1])
    stop = np.searchsorted(first_slot, slot, side="right")
    term = blocks.first_term[stop] - first_slot[stop] + slot
    rows = len(problem.rows.site) if len(slot) else 0
    return Followers(
        term, slot, np.zeros((sets, len(slot), RIDGES)), np.zeros((sets, rows, RIDGES))
    )


def new_tuning(problem: Problem, reach_km: np.ndarray, classic: bool) -> Tuning:
    """Starting scales, given a guess (event,) of how far each event may be from its start."""
    free, blocks = problem.events.free, len(problem.blocks.basis_size)
    events = len(free)
    large = len(problem.rows.site) > _LARGE_ROWS
    ridge = np.zeros(
        (RIGID_SETS + (_FITTED_SETS_IF_LARGE if large else _FITTED_SETS), events, 4, RIDGES)
    )
    ridge[:RIGID_SETS] = free[:, :, None] * np.eye(4, RIDGES)
    ridge[0, :, DEPTH] = 0.0
    return Tuning(
        classic=classic,
        rate=np.zeros(1),
        reach_km=np.repeat(reach_km[:, None], 3, axis=1),
        walk_step=np.ones((events, 2)) * (reach_km[:, None] / 4 if classic else 1.0),
        jump_probability=np.zeros(events),
        archive=np.zeros((events, ARCHIVE_POINTS, 4)),
        archive_size=np.zeros(events, np.int32),
        ridge=ridge,
        ridge_sets=np.array([RIGID_SETS]),
        followers=_new_followers(problem, len(ridge), 0 if large or classic else _MOST_FOLLOWERS),
        block_step=np.full((blocks, len(ridge)), 0.5),
        spread_step=np.full(len(problem.terms.spread_prior), 0.5),
        shape_step=np.full(len(problem.factors.partition), 0.5),
        scalar_step=np.full(3, 0.2),
        sweeps=np.zeros(1, np.int64),
    )


def new_work(problem: Problem) -> Work:
    blocks, mixtures, first_arrival = problem.blocks, problem.mixtures, problem.events.first_arrival
    events, arrivals, labels = (
        len(first_arrival) - 1,
        first_arrival[-1],
        len(problem.terms.slope_mean),
    )
    rows = np.diff(problem.arrivals.first_row[first_arrival]).max()
    slots = np.diff(blocks.first_slot[blocks.first_station]).max()
    fields = blocks.slot_loading.shape[1] - 1
    coefficients = fields * blocks.basis_size.max()
    others = 2 * labels + RIDGES + 1
    entries = 2 * np.diff(blocks.first_slot).max() + RIDGES + 1
    mixture_lines = max(len(mixtures.label_concentration), len(mixtures.law_size))
    components = mixtures.law_offset.shape[1]
    return Work(
        time_s=np.zeros((2, rows)),
        distance_km=np.zeros((2, rows)),
        gradient=np.zeros((rows, 3)),
        system=np.zeros((2, max(4, 1 + fields), max(4, 1 + fields))),
        step=np.zeros(RIDGES),
        row_mass=np.zeros((2, rows)),
        component_mass=np.zeros((2, rows, components)),
        forward=np.zeros((2, np.diff(first_arrival).max(), labels + 1)),
        counts=np.zeros((2, mixture_lines, max(3, components))),
        trial=np.zeros((2, events, 4)),
        trial_travel_s=np.zeros((2, arrivals)),
        trial_distance_km=np.zeros((2, arrivals)),
        slot_of_key=np.zeros(blocks.slot_key.max() + 1, np.int32),
        slot_sums=np.zeros((2, slots, COLUMNS)),
        slot_change=np.zeros(slots),
        slot_fields=np.zeros((slots, fields)),
        label_scatter=np.zeros((labels, COLUMNS, COLUMNS)),
        columns=np.zeros(COLUMNS),
        matrix=np.zeros((2, coefficients + others, coefficients + others)),
        field_gram=np.zeros((coefficients, coefficients)),
        field_cross=np.zeros((others, coefficients)),
        entry_column=np.zeros(entries, np.int64),
        entry_value=np.zeros((1 + fields, entries)),
        solution=np.zeros(coefficients + others),
        term_change=np.zeros(len(problem.terms.group)),
        group_sums=np.zeros((3, len(problem.terms.spread_prior))),
        group_shares=np.zeros((arrivals if len(blocks.basis_size) > 1 else 0, LEVEL_GROUPS)),
        cell_sums=np.zeros((3, problem.factors.first_cell[-1])),
        factor_sums=np.zeros((3, problem.factors.first_factor[-1])),
    )


def new_trace(problem: Problem, draws: int) -> Trace:
    events, arrivals = len(problem.events.chart), len(problem.arrivals.time_s)
    terms, first_factor = problem.blocks.first_term[1], problem.factors.first_factor
    small = terms + first_factor[-1] <= _MOST_KEPT_TERMS
    kept_terms = np.arange(terms if small else 2 * len(problem.terms.slope_mean))
    kept_factors = np.arange(first_factor[-1 if small else 1])
    label_interval = max(1, -(-draws * arrivals // _MOST_LABEL_BYTES))
    return Trace(
        position=np.zeros((draws, events, 4)),
        value=np.zeros((draws, len(kept_terms))),
        factor=np.zeros((draws, len(kept_factors))),
        spread=np.zeros((draws, len(problem.terms.spread_prior))),
        shape=np.zeros((draws, len(problem.factors.partition))),
        scalars=np.zeros((draws, len(SCALARS))),
        labels=np.zeros((-(-draws // label_interval), arrivals), np.int8),
        label_interval=label_interval,
        kept_terms=kept_terms,
        kept_factors=kept_factors,
        summed=np.zeros(1, np.int64),
        row_sums=np.zeros((len(problem.rows.site), 4)),
        value_sums=np.zeros((terms, 2)),
        path_sums=np.zeros((len(problem.blocks.slot_private), 2)),
        factor_sums=np.zeros((first_factor[-1], 2)),
        event_term_sums=np.zeros((events, 2)),
    )
