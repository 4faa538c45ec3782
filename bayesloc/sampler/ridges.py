"""Finds the joint motions of the events that the correction terms can most nearly absorb.

In the linearized problem, whiten each event by its own precision. An eigenvector of the operator
"let the terms follow the events, then the events follow the terms" with eigenvalue λ is a motion
that alternating updates forget only after 1 / (1 - λ) sweeps. The slowest are kept as ridges.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesloc.sampler.chain import Chain, arrival_events
from bayesloc.sampler.prediction import owners, predict_events
from bayesloc.sampler.structures import DEPTH, RIDGES, RIGID_SETS, Problem, State

_SLOW = 0.5  # eigenvalues below this need no help
_VERY_SLOW = 0.9  # only these are worth a set of their own, which the others must wait for
_SHORT_STEP = 0.7
_ITERATIONS = 12


class Linearization(NamedTuple):
    """Each arrival's derivatives (arrival, 4), and each event's precision (event, 4, 4)."""

    jacobian: np.ndarray
    precision: np.ndarray


def linearize(problem: Problem, chain: Chain, position: np.ndarray) -> Linearization:
    """At `position`, under the chain's present labels and precisions."""
    events, state = problem.events, chain.state
    gradient = predict_events(
        problem.tables,
        events.chart,
        position,
        events.first_arrival,
        problem.arrivals.site,
        state.table,
    )[2]
    jacobian = np.column_stack([np.nan_to_num(gradient), np.ones(len(gradient))])
    precision = np.empty((len(position), 4, 4))
    for axis in range(4):
        products = (state.weight * jacobian[:, axis])[:, None] * jacobian
        precision[:, axis] = np.add.reduceat(products, events.first_arrival[:-1])
    diagonal = state.prior_precision + 1e-9
    diagonal[:, :3] += chain.tuning.reach_km**-2
    return Linearization(jacobian, precision + diagonal[:, :, None] * np.eye(4))


def _scaled_design(problem: Problem, state: State) -> sparse.csr_array:
    """Block 0's shifts, slopes and paths in units of their prior sd, taken to be independent."""
    blocks, labels = problem.blocks, len(state.slope)
    paths, stations, size = len(blocks.slot_private), blocks.first_station[1], blocks.basis_size[0]
    variance = state.variance[: blocks.first_term[1]]
    loading, station = blocks.slot_loading[:paths], owners(blocks.first_slot[: stations + 1])
    path_variance = (
        variance[-paths:] + loading[:, 0] ** 2 * variance[-paths - stations : -paths][station]
    )
    if size:
        path_variance += loading[:, 1:] ** 2 @ variance[2 * labels : -paths - stations].reshape(
            -1, size
        ).sum(axis=1)
    sd = np.sqrt(np.concatenate([path_variance, variance[: 2 * labels]]))
    columns = np.column_stack(
        [problem.rows.key[0, state.row], paths + state.label, paths + labels + state.label]
    )
    values = sd[columns]
    values[:, 2] *= np.where(state.weight > 0, state.distance_km, 0.0)
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), 3 * np.arange(len(values) + 1)),
        shape=(len(values), len(sd)),
    )


def fit_ridges(problem: Problem, chain: Chain, position: np.ndarray) -> None:
    """Set the chain's ridges, from a linearization at `position`."""
    events, state, tuning = problem.events, chain.state, chain.tuning
    jacobian, precision = linearize(problem, chain, position)
    design = _scaled_design(problem, state)
    weighted = (design * state.weight[:, None]).T.tocsr()
    normal = (weighted @ design + sparse.eye_array(design.shape[1])).tocsc()
    # The paths come first and are independent, so the natural order has no fill.
    terms = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    event = arrival_events(problem)
    columns = (4 * event[:, None] + np.arange(4)).ravel()
    shape = (len(event), 4 * len(position))
    coupling = weighted @ sparse.csr_array(
        (jacobian.ravel(), columns, 4 * np.arange(len(event) + 1)), shape=shape
    )

    def slowest(moving: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and motions (event, 4, motion), by subspace iteration."""
        masked = np.where(moving[:, :, None] & moving[:, None, :], precision, np.eye(4))
        root = np.linalg.inv(np.linalg.cholesky(masked)).transpose(0, 2, 1) * moving[:, :, None]
        vectors = chain.rng.standard_normal((shape[1], min(count + 4, shape[1])))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(vectors)[0]
            motion = root @ basis.reshape(len(root), 4, -1)
            pull = coupling.T @ terms.solve(coupling @ motion.reshape(shape[1], -1))
            vectors = (root.transpose(0, 2, 1) @ pull.reshape(motion.shape)).reshape(shape[1], -1)
        values, rotation = np.linalg.eigh(basis.T @ vectors)
        slow = np.flatnonzero(values > _SLOW)[::-1][:count]
        return values[slow], motion @ rotation[:, slow]

    values, motions = slowest(events.free, 2 * RIDGES)
    sets = [motions[:, :, :RIDGES]] if len(values) else []
    if sets and tuning.block_step[0, RIGID_SETS] < _SHORT_STEP:
        # Depth makes these ridges too crooked for long steps; without it they are nearly straight.
        sets.append(slowest(events.free & (np.arange(4) != DEPTH), RIDGES)[1])
    if len(values) > RIDGES and values[RIDGES] > _VERY_SLOW:
        sets.append(motions[:, :, RIDGES:])
    tuning.ridge[RIGID_SETS:] = 0.0
    for index, directions in enumerate(sets, start=RIGID_SETS):
        tuning.ridge[index, :, :, : directions.shape[2]] = directions
    tuning.ridge_sets[0] = RIGID_SETS + len(sets)
