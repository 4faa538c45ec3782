"""The derivatives of the predicted times about one position, from which proposals are shaped."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesloc.sampler.prediction import owners, predict_rows
from bayesloc.sampler.structures import DEPTH, Blocks, Problem, State

# Of the reach, in joint moves. An event that followed only part of the way would make a narrow
# ridge seem crooked.
LOOSENING = 5.0
_LINEAR_REACH = 1000.0


class Linearization(NamedTuple):
    """Each arrival's derivatives (arrival, 4), and each event's precision (event, 4, 4)."""

    jacobian: np.ndarray
    precision: np.ndarray


def is_mostly_linear(problem: Problem) -> bool:
    return bool(problem.anchors.linear.mean() > 0.5)


def linearize(
    problem: Problem, state: State, position: np.ndarray, reach_km: np.ndarray
) -> Linearization:
    """Under the present labels and precisions; `reach_km` bounds each event's own uncertainty."""
    events = problem.events
    gradient = np.nan_to_num(predict_rows(problem, position, state.row)[2])
    jacobian = np.column_stack([gradient, np.ones(len(gradient))])
    precision = np.empty((len(position), 4, 4))
    for axis in range(4):
        products = (state.weight * jacobian[:, axis])[:, None] * jacobian
        precision[:, axis] = np.add.reduceat(products, events.first_arrival[:-1])
    diagonal = state.prior_precision + 1e-9
    # A linear event can follow the terms any distance, unless a bound is in its way.
    room_km = np.minimum(position[:, DEPTH] - events.top_km, events.bottom_km - position[:, DEPTH])
    loose = np.repeat(problem.anchors.linear[:, None], 3, axis=1)
    loose[:, DEPTH] &= room_km > reach_km[:, DEPTH]
    diagonal[:, :3] += np.where(loose, _LINEAR_REACH * reach_km, reach_km) ** -2
    precision += diagonal[:, :, None] * np.eye(4)
    return Linearization(jacobian, precision)


def covariance_root(precision: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """For each event a matrix R, with R Rᵀ the covariance of its `moving` coordinates."""
    masked = np.where(moving[:, :, None] & moving[:, None, :], precision, np.eye(4))
    return np.linalg.inv(np.linalg.cholesky(masked)).transpose(0, 2, 1) * moving[:, :, None]


def by_lines(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix with as many entries in each line."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def by_event(problem: Problem, values: np.ndarray) -> sparse.csr_array:
    """Values (arrival, 4) as a matrix with four columns for each event."""
    first_arrival = problem.events.first_arrival
    columns = 4 * owners(first_arrival)[:, None] + np.arange(4)
    return by_lines(values, columns, 4 * (len(first_arrival) - 1))


def path_design(blocks: Blocks, labels: int) -> sparse.csr_array:
    """How much each path feels each of block 0's terms, slopes aside."""
    paths, stations, size = len(blocks.slot_private), blocks.first_station[1], blocks.basis_size[0]
    loading, station = blocks.slot_loading[:paths], owners(blocks.first_slot[: stations + 1])
    basis = blocks.basis[: blocks.first_basis[1]].reshape(stations, loading.shape[1] - 1, size)
    parts = [
        by_lines(np.ones((paths, 1)), blocks.slot_label[:paths], 2 * labels),
        sparse.csr_array((loading[:, 1:, None] * basis[station]).reshape(paths, -1)),
        by_lines(loading[:, :1], station, stations),
        sparse.eye_array(paths),
    ]
    return sparse.hstack(parts, "csr")
