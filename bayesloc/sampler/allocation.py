"""A chain's proposal scales, scratch space and trace, sized for a problem."""

import numpy as np

from bayesloc.sampler.structures import (
    COLUMNS,
    DEPTH,
    REGION_GROUPS,
    RIDGES,
    RIGID_SETS,
    Problem,
    Tuning,
    Work,
)
from bayesloc.sampler.trace import SCALARS, Trace

ARCHIVE_POINTS = 6
FEW_EVENTS = 8  # so few get a set of ridges each
_FITTED_SETS = 3
_MOST_LABEL_BYTES = 16_000_000  # for each chain
_MOST_KEPT_TERMS = 600  # with more, terms and factors by station or event are only summarized


def new_tuning(problem: Problem, reach_km: np.ndarray, classic: bool) -> Tuning:
    """Starting scales, given a guess (event,) of how far each event may be from its start."""
    free, blocks = problem.events.free, len(problem.blocks.basis_size)
    events = len(free)
    sets = RIGID_SETS + _FITTED_SETS + (events if events <= FEW_EVENTS else 0)
    ridge = np.zeros((sets, events, 4, RIDGES))
    count, unknowns = len(problem.smooth.event_index), len(problem.smooth.term)
    followed = len(problem.arrivals.site) if count else 0
    ridge[:RIGID_SETS] = free[:, :, None] * np.eye(4, RIDGES)
    ridge[0, :, DEPTH] = 0.0
    return Tuning(
        classic=classic,
        rate=np.zeros(1),
        reach_km=np.repeat(reach_km[:, None], 3, axis=1),
        walk_step=np.ones((events, 2)) * (reach_km[:, None] / 4 if classic else 1.0),
        jump_rate=np.zeros(events),
        archive=np.zeros((events, ARCHIVE_POINTS, 4)),
        archive_size=np.zeros(events, np.int32),
        ridge=ridge,
        ridge_sets=np.array([RIGID_SETS]),
        block_step=np.full((blocks, len(ridge)), 0.5),
        reference_row=np.zeros(followed, np.int32),
        response=np.zeros((followed, 4)),
        smooth_root=np.zeros((count, unknowns), np.float32),
        static_precision=np.zeros((unknowns - count,) * 2),
        spread_step=np.full(len(problem.terms.spread_prior), 0.5),
        shape_step=np.full(len(problem.factors.partition), 0.5),
        scalar_step=np.array([0.2, 0.2, 0.2, 0.0]),
        sweeps=np.zeros(1, np.int64),
    )


def new_work(problem: Problem) -> Work:
    blocks, mixtures, first_arrival = problem.blocks, problem.mixtures, problem.events.first_arrival
    events = len(first_arrival) - 1
    arrivals = first_arrival[-1]
    labels = len(problem.terms.slope_mean)
    rows = np.diff(problem.arrivals.first_row[first_arrival]).max()
    slots = np.diff(blocks.first_slot[blocks.first_station]).max()
    fields = blocks.slot_loading.shape[1] - 1
    coefficients = fields * blocks.basis_size.max()
    others = 2 * labels + RIDGES + 1
    entries = 2 * np.diff(blocks.first_slot).max() + RIDGES + 1
    mixture_lines = max(len(mixtures.label_concentration), len(mixtures.law_size))
    components, smooth = mixtures.law_offset.shape[1], problem.smooth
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
        group_shares=np.zeros((arrivals if len(blocks.basis_size) > 1 else 0, REGION_GROUPS)),
        smooth=np.zeros((6, len(smooth.term))),
        static_factor=np.zeros((len(smooth.term) - len(smooth.event_index),) * 2),
        coefficients=np.zeros((2, smooth.event_function.shape[1], smooth.ray_function.shape[1])),
        slope_change=np.zeros((2, labels)),
        row_change=np.zeros((2, len(problem.rows.site) if len(smooth.term) else 0)),
        path_pull=np.zeros(len(smooth.first_entry) - 1),
        ray_sums=np.zeros(smooth.ray_function.shape[1]),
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
