"""Fits the shear and the whitening that `updates.smooth` moves in."""

import numpy as np
from scipy import linalg, sparse

from bayesloc.sampler.chain.chain import Chain
from bayesloc.sampler.chain.linearization import (
    LOOSENING,
    by_event,
    by_lines,
    covariance_root,
    is_mostly_linear,
    linearize,
)
from bayesloc.sampler.prediction import owners
from bayesloc.sampler.structures import DEPTH, Problem, State

_EVENTS_AT_ONCE = 500


def _static_design(problem: Problem, state: State) -> sparse.csr_array:
    """How much each arrival feels each static unknown."""
    smooth = problem.smooth
    count = len(smooth.event_index) + smooth.row_function.shape[1]
    shape = (len(smooth.first_entry) - 1, len(smooth.term) - count)
    paths = sparse.csr_array(
        (smooth.entry_loading, smooth.entry_unknown - count, smooth.first_entry), shape
    )
    unknown = smooth.slope_unknown[state.label]
    sloped = np.flatnonzero(unknown >= 0)
    slopes = sparse.csr_array(
        (problem.anchors.distance_km[sloped], (sloped, unknown[sloped] - count)),
        (len(unknown), shape[1]),
    )
    return paths[problem.rows.key[0, state.row]] + slopes


def _normal_matrix(problem: Problem, state: State, static: sparse.csr_array) -> np.ndarray:
    """The data's precision on all unknowns, with the events held. Summed ray by ray."""
    smooth, event = problem.smooth, owners(problem.events.first_arrival)
    ray, stations = problem.rows.key[1, state.row], smooth.ray_function
    functions = smooth.event_function.shape[1]
    dense = smooth.row_function.shape[1]
    squares = np.zeros((len(stations), functions, functions))
    crossed = np.zeros((len(stations), functions, dense + static.shape[1]))
    by_rows = np.zeros((dense, dense + static.shape[1]))
    order = np.argsort(ray, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(ray[order])) + 1):
        values = np.hstack(
            [smooth.event_function[event[members]], smooth.row_function[state.row[members]]]
        )
        weighted = state.weight[members, None] * values
        sums = np.hstack([weighted.T @ values, (static[members].T @ weighted).T])
        squares[ray[members[0]]], crossed[ray[members[0]]] = np.hsplit(
            sums[:functions], [functions]
        )
        by_rows += sums[functions:, functions:]
    m, k = smooth.event_index, smooth.ray_index
    products = np.tensordot(squares, stations[:, :, None] * stations[:, None, :], (0, 0))
    cross = np.tensordot(stations, crossed, (0, 0))[k, m]
    among_static = ((static.T * state.weight) @ static).toarray()
    rest = np.block([[by_rows], [by_rows[:, dense:].T, among_static]])
    return np.block([[products[m[:, None], m, k[:, None], k], cross], [cross.T, rest]])


def _usual_weights(problem: Problem, state: State) -> np.ndarray:
    """Without the noise components: one that is wide now would later make the move stiff."""
    precision = state.cell_precision[problem.rows.cell[:, state.row]].prod(axis=0)
    return np.where(state.weight > 0, precision * problem.arrivals.precision, 0.0)


def fit_smooth_move(problem: Problem, chain: Chain, position: np.ndarray) -> None:
    """From a linearization at `position`. The classic kernel's events do not follow."""
    events, smooth, tuning = problem.events, problem.smooth, chain.tuning
    state = chain.state._replace(weight=_usual_weights(problem, chain.state))
    reach_km = LOOSENING * tuning.reach_km
    # An event close to its depth bound cannot follow far in depth.
    room_km = np.maximum(position[:, DEPTH] - events.top_km, tuning.reach_km[:, DEPTH] / 10)
    reach_km[:, DEPTH] = np.minimum(reach_km[:, DEPTH], LOOSENING * room_km)
    if is_mostly_linear(problem):
        # The few others are poorly resolved in depth, and their kinks would shorten every step.
        crooked = ~problem.anchors.linear
        reach_km[crooked, DEPTH] = tuning.reach_km[crooked, DEPTH] / LOOSENING**2
    linear = linearize(problem, state, position, reach_km)
    root = covariance_root(linear.precision, events.free & (not tuning.classic))[
        owners(events.first_arrival)
    ]
    whitened = state.weight[:, None] * np.einsum("aij,ai->aj", root, linear.jacobian)
    tuning.response[:] = -np.einsum("aij,aj->ai", root, whitened)
    tuning.reference_row[:] = state.row

    static = _static_design(problem, state)
    precision, pull = _normal_matrix(problem, state, static), by_event(problem, whitened).T.tocsr()
    rays = by_lines(
        np.ones((len(state.row), 1)), problem.rows.key[1, state.row], len(smooth.ray_function)
    )
    for first in range(0, len(position), _EVENTS_AT_ONCE):
        part = pull[4 * first : 4 * (first + _EVENTS_AT_ONCE)]
        sources = np.repeat(smooth.event_function[first : first + _EVENTS_AT_ONCE], 4, axis=0)
        varying = ((part @ rays) @ smooth.ray_function)[:, smooth.ray_index] * sources[
            :, smooth.event_index
        ]
        arrivals = slice(*events.first_arrival[first : first + _EVENTS_AT_ONCE + 1][[0, -1]])
        by_rows = part[:, arrivals] @ smooth.row_function[state.row[arrivals]]
        absorbed = np.hstack([varying, by_rows, (part @ static).toarray()])
        precision -= absorbed.T @ absorbed

    count = smooth.steady
    varying_precision = precision[:count, :count] + np.diag(1 / state.variance[smooth.term[:count]])
    inverse = linalg.lapack.dtrtri(linalg.cholesky(varying_precision))[0]
    coupling = inverse.T @ precision[:count, count:]
    tuning.smooth_root[:] = np.hstack([inverse, -inverse @ coupling])
    tuning.static_precision[:] = precision[count:, count:] - coupling.T @ coupling
