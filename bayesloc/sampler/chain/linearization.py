"""The derivatives of the predicted times about one position, from which proposals are shaped."""

from typing import NamedTuple

import numpy as np

from bayesloc.sampler.prediction import predict_rows
from bayesloc.sampler.solve.design import event_precisions
from bayesloc.sampler.structures import DEPTH, Problem, State

_LEAST_SHARE = 1e-3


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
    diagonal = state.prior_precision + 1e-9
    diagonal[:, DEPTH] += problem.events.depth_power * problem.events.depth_taper
    # The less its times curve, the farther an event can follow the terms.
    share = problem.anchors.curved_share.clip(_LEAST_SHARE)
    diagonal[:, :3] += (share[:, None] / reach_km) ** 2
    precision += diagonal[:, :, None] * np.eye(4)
    return Linearization(jacobian, precision)
