"""Replaces the travel times of well-located events by their tangents.

Under flat priors each event slightly favours places where it is less well resolved. Corrections let
all the events move at once, and then these preferences add up to a bias of many standard
deviations. Layer boundaries, which the Earth seldom has where the model does, also make the density
of such a move rough. Neither happens if the times are linear in the position.
"""

import numpy as np

from bayesloc.sampler.prediction import owners, predict_rows
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State

_MOST_CURVATURE = 2.0  # mean chi-square, over an event's own draws, of tangents against tables
SECANT_IN_SD = 1.5
_WINDOW = np.arange(-11, 12, 2) / 12


def _from_tables(problem: Problem) -> Problem:
    anchors = problem.anchors
    return problem._replace(anchors=anchors._replace(linear=np.zeros_like(anchors.linear)))


def set_tangents(
    problem: Problem, position: np.ndarray, step_km: np.ndarray, blur: float = 0.0
) -> None:
    """Slopes are taken over `step_km` (event, 3) each way, which smooths over layer boundaries.

    With `blur`, the times too are averaged, over that share of each event's depth.
    """
    events, tables = problem.events, _from_tables(problem)
    event = owners(problem.arrivals.first_row[events.first_arrival])
    time_s, _, gradient = predict_rows(tables, position)
    if blur:
        step_km, depth_km = step_km.copy(), position[:, DEPTH]
        room_km = np.minimum(depth_km - events.top_km, events.bottom_km - depth_km)
        step_km[:, DEPTH] = np.minimum(blur * np.median(depth_km - events.top_km), room_km)
        window = [position + share * step_km[:, [DEPTH]] * np.eye(4)[DEPTH] for share in _WINDOW]
        mean_s = sum(predict_rows(tables, point)[0] for point in window) / len(_WINDOW)
        time_s = np.where(np.isfinite(mean_s), mean_s, time_s)
    for axis in range(3):
        ends = [position + sign * step_km[:, [axis]] * np.eye(4)[axis] for sign in (-1, 1)]
        for end in ends:
            end[:, DEPTH] = end[:, DEPTH].clip(events.top_km, events.bottom_km)
        rise_s = predict_rows(tables, ends[1])[0] - predict_rows(tables, ends[0])[0]
        run_km = (ends[1] - ends[0])[event, axis]
        np.divide(rise_s, run_km, out=gradient[:, axis], where=(run_km > 0) & np.isfinite(rise_s))
    problem.anchors.tangent[:, :TIME] = gradient
    problem.anchors.tangent[:, TIME] = time_s - np.sum(gradient * position[event, :TIME], axis=1)


def nearly_linear(problem: Problem, state: State, draws: np.ndarray) -> np.ndarray:
    """Which events' picks could hardly tell the tangents from the tables, at their `draws`."""
    anchors, first = problem.anchors, problem.events.first_arrival[:-1]
    tangents = problem._replace(anchors=anchors._replace(linear=np.ones_like(anchors.linear)))
    total = np.add.reduceat(state.weight, first).clip(1e-300)
    misfit = np.zeros(len(first))
    for position in draws:
        gap_s = predict_rows(_from_tables(problem), position, state.row)[0]
        gap_s = np.where(
            state.weight > 0, gap_s - predict_rows(tangents, position, state.row)[0], 0
        )
        # The origin time takes up what all the picks share.
        misfit += np.add.reduceat(state.weight * gap_s**2, first)
        misfit -= np.add.reduceat(state.weight * gap_s, first) ** 2 / total
    return misfit / len(draws) < _MOST_CURVATURE
