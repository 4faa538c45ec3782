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
_VERY_SLOW = 0.9  # only these are worth a further set, which the others must wait for
_SHORT_STEP = 0.7
_BLOCK, _BASIS_PER_MOTION, _MOST_BASIS_ENTRIES = 8, 8, 20_000_000
_FEW_EVENTS = 8


class Linearization(NamedTuple):
    """Each arrival's derivatives (arrival, 4), and each event's precision (event, 4, 4)."""

    jacobian: np.ndarray
    precision: np.ndarray


def linearize(problem: Problem, chain: Chain, position: np.ndarray) -> Linearization:
    """At `position`, under the chain's present labels and precisions."""
    events, state = problem.events, chain.state
    at_arrivals = (events.first_arrival, problem.arrivals.site, state.table)
    gradient = predict_events(problem.tables, events.chart, position, *at_arrivals)[2]
    jacobian = np.column_stack([np.nan_to_num(gradient), np.ones(len(gradient))])
    precision = np.empty((len(position), 4, 4))
    for axis in range(4):
        products = (state.weight * jacobian[:, axis])[:, None] * jacobian
        precision[:, axis] = np.add.reduceat(products, events.first_arrival[:-1])
    diagonal = state.prior_precision + 1e-9
    diagonal[:, :3] += chain.tuning.reach_km**-2
    return Linearization(jacobian, precision + diagonal[:, :, None] * np.eye(4))


def _by_lines(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix with as many entries in each line."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def _static_design(problem: Problem, state: State) -> sparse.csr_array:
    """Block 0's paths, shifts and slopes in units of their prior sd, taken to be independent."""
    blocks, labels = problem.blocks, len(state.slope)
    paths, stations, size = len(blocks.slot_private), blocks.first_station[1], blocks.basis_size[0]
    ends = np.array([2 * labels, -paths - stations, -paths])
    of_phases, of_fields, of_stations, of_paths = np.split(
        state.variance[: blocks.first_term[1]], ends
    )
    loading, station = blocks.slot_loading[:paths], owners(blocks.first_slot[: stations + 1])
    variance = of_paths + loading[:, 0] ** 2 * of_stations[station]
    if size:
        variance += loading[:, 1:] ** 2 @ of_fields.reshape(-1, size).sum(axis=1)
    sd = np.sqrt(np.concatenate([variance, of_phases]))
    columns = np.column_stack(
        [problem.rows.key[0, state.row], paths + state.label, paths + labels + state.label]
    )
    values = sd[columns]
    values[:, 2] *= np.where(state.weight > 0, state.distance_km, 0.0)
    return _by_lines(values, columns, len(sd))


def _follower_design(problem: Problem, slots: np.ndarray) -> sparse.csr_array:
    """How much each row feels each of the `slots`, which fill whole blocks after the first."""
    blocks, rays = problem.blocks, problem.rows.key[1]
    if not len(slots):
        return sparse.csr_array((len(rays), 0))
    block = owners(blocks.first_slot[blocks.first_station])[slots]
    first_row = problem.arrivals.first_row[problem.events.first_arrival]
    shape = (len(blocks.basis_size), len(first_row) - 1)
    membership = sparse.csr_array(
        (blocks.member_weight, blocks.member_event, blocks.first_member), shape
    )
    felt = membership[block[0] :].T.tocsr()[owners(first_row)].tocoo()
    # Slots are sorted by block and then by ray, so one search finds each row's.
    width = np.int64(rays.max() + 1)
    wanted = (felt.col + block[0]) * width + rays[felt.row]
    column = np.searchsorted(block * width + blocks.slot_key[slots], wanted)
    return sparse.csr_array((felt.data, (felt.row, column)), shape=(len(rays), len(slots)))


class _Coupling:
    """The linearized pull between the events and the terms, the followers first among them."""

    def __init__(self, problem: Problem, chain: Chain, position: np.ndarray) -> None:
        state, followers, self.rng = chain.state, chain.tuning.followers, chain.rng
        jacobian, self.precision = linearize(problem, chain, position)
        self.follower_sd = np.sqrt(state.variance[followers.term])
        self.felt = _follower_design(problem, followers.slot)
        design = sparse.hstack(
            [self.felt[state.row] * self.follower_sd, _static_design(problem, state)], "csr"
        )
        weighted = (design * state.weight[:, None]).T.tocsr()
        normal = (weighted @ design + sparse.eye_array(design.shape[1])).tocsc()
        # Without followers the paths come first and are independent, so that order has no fill.
        order = "MMD_AT_PLUS_A" if len(followers.term) else "NATURAL"
        self.terms = splu(
            normal, permc_spec=order, diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        columns = 4 * arrival_events(problem)[:, None] + np.arange(4)
        self.pull = weighted @ _by_lines(jacobian, columns, 4 * len(position))

    def absorbed(self, motion: np.ndarray) -> np.ndarray:
        """The scaled terms that best mimic motions (event, 4, motion)."""
        return self.terms.solve(self.pull @ motion.reshape(self.pull.shape[1], -1))

    def slowest(self, moving: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and motions of the `moving` coordinates, by block Lanczos iteration."""
        masked = np.where(moving[:, :, None] & moving[:, None, :], self.precision, np.eye(4))
        root = np.linalg.inv(np.linalg.cholesky(masked)).transpose(0, 2, 1) * moving[:, :, None]
        size = min(_BASIS_PER_MOTION * count, _MOST_BASIS_ENTRIES // moving.size)
        size = min(max(size, 3 * _BLOCK) // _BLOCK * _BLOCK, moving.size)
        basis, image = (np.zeros((moving.size, size), order="F") for _ in range(2))
        # Rigid shifts are close to the slowest motions, and so make a good start.
        vectors = self.rng.standard_normal((moving.size, _BLOCK))
        vectors[:, :4] = 1e-3 * vectors[:, :4] + (masked @ root).transpose(0, 2, 1).reshape(-1, 4)
        for first in range(0, size, _BLOCK):
            # The noise keeps the basis orthogonal after it has spanned all that the terms absorb.
            vectors = (vectors + 1e-7 * self.rng.standard_normal(vectors.shape))[:, : size - first]
            for _ in range(2):
                vectors = np.linalg.qr(vectors - basis[:, :first] @ (basis[:, :first].T @ vectors))[
                    0
                ]
            motion = root @ vectors.reshape(len(root), 4, -1)
            pull = (self.pull.T @ self.absorbed(motion)).reshape(motion.shape)
            basis[:, first : first + _BLOCK] = vectors
            vectors = (root.transpose(0, 2, 1) @ pull).reshape(moving.size, -1)
            image[:, first : first + _BLOCK] = vectors
        values, rotation = np.linalg.eigh(basis.T @ image)
        slow = np.flatnonzero(values > _SLOW)[::-1][:count]
        return values[slow], root @ (basis @ rotation[:, slow]).reshape(len(root), 4, len(slow))


def fit_ridges(problem: Problem, chain: Chain, position: np.ndarray) -> None:
    """Set the chain's ridges, from a linearization at `position`."""
    free, tuning, coupling = problem.events.free, chain.tuning, _Coupling(problem, chain, position)
    followers, capacity = tuning.followers, len(tuning.ridge) - RIGID_SETS
    values, motions = coupling.slowest(free, RIDGES * (capacity - 1 if len(followers.term) else 2))
    sets = [
        motions[:, :, first : first + RIDGES]
        for first in range(0, len(values), RIDGES)
        if first == 0 or values[first] > _VERY_SLOW
    ]
    if sets and tuning.block_step[0, RIGID_SETS] < _SHORT_STEP:
        # Depth makes these ridges too crooked for long steps; without it they are nearly straight.
        sets.append(coupling.slowest(free & (np.arange(4) != DEPTH), RIDGES)[1])
    if 1 < len(free) <= _FEW_EVENTS:
        # So few events pin each other through their shared terms, even when one moves alone.
        sets += [tuning.ridge[RIGID_SETS - 1] * alone[:, None, None] for alone in np.eye(len(free))]

    tuning.ridge[RIGID_SETS:] = 0.0
    for index, directions in enumerate(sets[:capacity], start=RIGID_SETS):
        tuning.ridge[index, :, :, : directions.shape[2]] = directions
        if len(followers.term):
            absorbed = coupling.absorbed(tuning.ridge[index])[: len(followers.term)]
            followers.term_change[index] = -coupling.follower_sd[:, None] * absorbed
            followers.row_change[index] = coupling.felt @ followers.term_change[index]
    tuning.ridge_sets[0] = RIGID_SETS + len(sets[:capacity])
