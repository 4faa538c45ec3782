"""The derivatives of the predicted times about one position, from which proposals are shaped."""

from typing import NamedTuple

import numpy as np

from bayesloc.sampler.prediction import predict_rows
from bayesloc.sampler.solve.design import event_precisions
from bayesloc.sampler.structures import DEPTH, TIME, Problem, State


def holds(problem: Problem, reach_km: np.ndarray) -> np.ndarray:
    """Precisions (event, 4) that stand for the prior of depth and the curvature of the times."""
    hold = np.full((len(reach_km), 4), 1e-9)
    hold[:, :TIME] = np.where(problem.anchors.linear[:, None], 1e-6, 1.0) / reach_km**2
    hold[:, DEPTH] += problem.events.depth_power * problem.events.depth_taper
    return hold


class Linearization(NamedTuple):
    """Each arrival's derivatives (arrival, 4), and each event's precision (event, 4, 4)."""

    jacobian: np.ndarray
    precision: np.ndarray


def linearize(
    problem: Problem, state: State, position: np.ndarray, reach_km: np.ndarray
) -> Linearization:
    """Under the present labels and precisions; `reach_km` bounds each event's own uncertainty."""
    gradient = np.nan_to_num(predict_rows(problem, position, state.row)[1])
    jacobian = np.column_stack([gradient, np.ones(len(gradient))])
    precision = event_precisions(problem, jacobian, state.weight)
    precision += (state.prior_precision + holds(problem, reach_km))[:, :, None] * np.eye(4)
    return Linearization(jacobian, precision)
