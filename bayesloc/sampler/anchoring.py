"""Replaces the travel times of well-located events by their tangents.

Under flat priors each event slightly favours places where it is less well resolved. Corrections let
all the events move at once, and then these preferences add up to a bias of many standard
deviations. Layer boundaries, which the Earth seldom has where the model does, also make the density
of such a move rough. Neither happens if the times are linear in the position.
"""

import numpy as np

from bayesloc.sampler.prediction import owners, predict_rows
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State

SECANT_IN_SD = 1.5
_BLUR = 0.15  # of the typical depth, or of the distance to the nearest station if that is less
_WINDOW = np.arange(-7, 8, 2) / 8


def from_tables(problem: Problem) -> Problem:
    """Without anchors, so with live distances too."""
    anchors = problem.anchors
    plain = anchors._replace(distance_km=np.zeros(0), linear=np.zeros_like(anchors.linear))
    return problem._replace(anchors=plain)


def _blur(
    tables: Problem, position: np.ndarray, event: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times and gradients averaged over a window in depth, and each window's half-height."""
    events, depth_km = tables.events, position[:, DEPTH]
    time_s, distance_km, gradient = predict_rows(tables, position)
    nearest_km = np.minimum.reduceat(
        distance_km, tables.arrivals.first_row[events.first_arrival[:-1]]
    )
    room_km = np.minimum(depth_km - events.top_km, events.bottom_km - depth_km)
    half_km = np.minimum(
        _BLUR * np.minimum(nearest_km, np.median(depth_km - events.top_km)), room_km
    )
    sums = np.zeros((len(event), 5))
    for share in _WINDOW:
        shifted = position + share * half_km[:, None] * np.eye(4)[DEPTH]
        sums += np.column_stack(predict_rows(tables, shifted))
    # Going by time over distance leaves a uniform medium as it is.
    exists = np.isfinite(sums).all(axis=1) & (sums[:, 1] > 0)
    time_s[exists] = distance_km[exists] * sums[exists, 0] / sums[exists, 1]
    gradient[exists] = sums[exists, 2:] / len(_WINDOW)
    return time_s, gradient, half_km


def set_tangents(
    problem: Problem, position: np.ndarray, step_km: np.ndarray, blurred: bool = False
) -> None:
    """Slopes are taken over `step_km` (event, 3) each way, so that kinks count by their share.

    If `blurred`, layer boundaries are smeared over a good part of the depth.
    """
    events, tables = problem.events, from_tables(problem)
    event = owners(problem.arrivals.first_row[events.first_arrival])
    if blurred:
        time_s, gradient, half_km = _blur(tables, position, event)
        step_km = np.maximum(step_km, half_km[:, None]) * np.eye(3)[DEPTH]
    else:
        time_s, _, gradient = predict_rows(tables, position)
    for axis in np.flatnonzero(step_km.any(axis=0)):
        ends = [position + sign * step_km[:, [axis]] * np.eye(4)[axis] for sign in (-1, 1)]
        for end in ends:
            end[:, DEPTH] = end[:, DEPTH].clip(events.top_km, events.bottom_km)
        rise_s = predict_rows(tables, ends[1])[0] - predict_rows(tables, ends[0])[0]
        run_km = (ends[1] - ends[0])[event, axis]
        np.divide(rise_s, run_km, out=gradient[:, axis], where=(run_km > 0) & np.isfinite(rise_s))
    problem.anchors.tangent[:, :TIME] = gradient
    problem.anchors.tangent[:, TIME] = time_s - np.sum(gradient * position[event, :TIME], axis=1)


def curvature(problem: Problem, state: State, draws: np.ndarray) -> np.ndarray:
    """Each event's mean chi-square, over its `draws`, of the tangents against the tables."""
    anchors, first = problem.anchors, problem.events.first_arrival[:-1]
    tangents = problem._replace(anchors=anchors._replace(linear=np.ones_like(anchors.linear)))
    total = np.add.reduceat(state.weight, first).clip(1e-300)
    misfit = np.zeros(len(first))
    for position in draws:
        gap_s = predict_rows(from_tables(problem), position, state.row)[0]
        gap_s = np.where(
            state.weight > 0, gap_s - predict_rows(tangents, position, state.row)[0], 0
        )
        # The origin time takes up what all the picks share.
        misfit += np.add.reduceat(state.weight * gap_s**2, first)
        misfit -= np.add.reduceat(state.weight * gap_s, first) ** 2 / total
    return misfit / len(draws)
