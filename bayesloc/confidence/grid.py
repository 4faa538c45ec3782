"""An adaptive grid for the likelihood-ratio statistic τ, in one to three dimensions.

A lattice shaped by the linear covariance is flooded outwards from each minimum until τ is high, so
it follows a curved valley wherever it leads, and a minimum the flood does not reach gets a lattice
of its own. Each is then halved repeatedly. New nodes are interpolated by cubics, which are exact
for a quadratic τ, and are computed only near places where the last interpolation proved wrong.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, map_coordinates

# By the number of dimensions.
_HALVINGS = {1: 7, 2: 4, 3: 2}
_MOST_ARRAY_NODES = 4_000_000
_RESCALINGS = 10
_LONGEST_FLOOD = 200
# The error in τ that interpolation may make on the outermost contour wanted.
_TOLERANCE = 0.03
# The flood goes on this far above that contour, so that an integral misses about e⁻⁶ of its tail.
_MARGIN = 6.0


class Patch(NamedTuple):
    """τ on a lattice whose node `index` lies at `origin + basis @ index`."""

    origin: np.ndarray
    basis: np.ndarray
    tau: np.ndarray

    def points(self, indices: np.ndarray) -> np.ndarray:
        """The positions of indices, shaped (..., dimension), which need not be whole."""
        return self.origin + indices @ self.basis.T

    def indices(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `points`."""
        return np.linalg.solve(self.basis, (points - self.origin).T).T

    def at(self, points: np.ndarray) -> np.ndarray:
        """τ interpolated at points shaped (point, dimension); infinite off the lattice."""
        indices = self.indices(points).round(9)
        return map_coordinates(self.tau, indices.T, order=1, cval=np.inf)

    def cell_sizes(self) -> np.ndarray:
        """The length, area or volume that each node stands for."""
        sizes = np.full(self.tau.shape, abs(np.linalg.det(self.basis)))
        for axis in range(sizes.ndim):
            np.moveaxis(sizes, axis, 0)[[0, -1]] /= 2
        return sizes


class Mapper:
    """Maps a function that gives τ at points shaped (point, dimension).

    `highest` is the greatest τ whose contour matters. `bounds` limit the first coordinate. No flood
    or halving computes more than `budget` nodes.
    """

    def __init__(
        self,
        tau: Callable[[np.ndarray], np.ndarray],
        highest: float,
        budget: int,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        self._tau, self._highest, self._budget, self._bounds = tau, highest, budget, bounds
        self._cut = highest + _MARGIN
        self.patches: list[Patch] = []
        self.evaluations = 0
        self.is_closed = True

    def map(self, minima: np.ndarray, covariances: np.ndarray) -> list[Patch]:
        """Lattices that cover every low τ connected to one of the minima, the best first."""
        for minimum, covariance in zip(minima, covariances, strict=True):
            if self._evaluate(minimum[None])[0] < self._cut:
                coarse = self._fitted_flood(minimum, np.linalg.cholesky(covariance))
                self.patches.append(self._refine(coarse, minima))
        return self.patches

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        """τ, capped; and at the cap where an earlier patch has the point, lest it count twice."""
        values = np.full(len(points), 2 * self._cut)
        new = np.ones(len(points), dtype=bool)
        for patch in self.patches:
            new &= ~(patch.at(points) < self._cut)
        if new.any():
            values[new] = np.fmin(self._tau(points[new]), 2 * self._cut)
        self.evaluations += int(new.sum())
        return values

    def _fitted_flood(self, minimum: np.ndarray, basis: np.ndarray) -> Patch:
        """A flood at a spacing that resolves the region, yet stays within the budget."""
        has_grown = False
        for _ in range(_RESCALINGS):
            patch, finished = self._flood(minimum, basis)
            if not finished:
                basis, has_grown = basis * 2, True
            elif (patch.tau < self._cut).sum() < 4**patch.tau.ndim and not has_grown:
                basis = basis / 2
            else:
                break
        self.is_closed &= finished
        return patch

    def _flood(self, minimum: np.ndarray, basis: np.ndarray) -> tuple[Patch, bool]:
        lattice, last = Patch(minimum, basis, np.empty(0)), None
        if self._bounds is not None:
            # The basis is triangular, so the bounds can be made to fall on planes of nodes.
            top, bottom = self._bounds
            last = max(int(np.ceil((bottom - top) / basis[0, 0])), 8)
            basis = basis.copy()
            basis[:, 0] *= (bottom - top) / (last * basis[0, 0])
            origin = minimum + basis[:, 0] * (top - minimum[0]) / basis[0, 0]
            lattice = lattice._replace(origin=origin, basis=basis)
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(minimum))))
        known: dict[tuple[int, ...], float] = {}
        front = lattice.indices(minimum[None]).round().astype(int)
        for _ in range(_LONGEST_FLOOD):
            if not len(front) or len(known) >= self._budget:
                break
            around = np.unique((front[:, None] + steps).reshape(-1, len(minimum)), axis=0)
            if last is not None:
                around = around[(around[:, 0] >= 0) & (around[:, 0] <= last)]
            around = around[[tuple(node) not in known for node in around.tolist()]]
            values = self._evaluate(lattice.points(around))
            known.update(zip(map(tuple, around.tolist()), values, strict=True))
            front = around[values < self._cut]
        nodes = np.array(list(known))
        corner = nodes.min(axis=0)
        shape = nodes.max(axis=0) - corner + 1
        if shape.prod() > _MOST_ARRAY_NODES:
            return lattice._replace(tau=np.zeros((2,) * len(shape))), False
        tau = np.full(shape, 2 * self._cut)
        tau[tuple((nodes - corner).T)] = list(known.values())
        return Patch(lattice.points(corner), lattice.basis, tau), not len(front)

    def _refine(self, patch: Patch, minima: np.ndarray) -> Patch:
        dimensions = patch.tau.ndim
        neighbours = np.ones((3,) * dimensions, dtype=bool)
        doubtful = np.ones(patch.tau.shape, dtype=bool)
        for _ in range(_HALVINGS[dimensions]):
            if patch.tau.size * 2**dimensions > _MOST_ARRAY_NODES:
                break
            old = (slice(None, None, 2),) * dimensions
            patch = Patch(patch.origin, patch.basis / 2, _halved(patch.tau))
            wanted = np.zeros(patch.tau.shape, dtype=bool)
            wanted[old] = doubtful
            # A narrow minimum could hide between nodes that agree with each other.
            for index in patch.indices(minima).round().astype(int):
                if ((index >= 0) & (index < patch.tau.shape)).all():
                    wanted[tuple(index)] = True
            wanted = binary_dilation(wanted, neighbours)
            wanted &= binary_dilation(patch.tau < self._highest + _MARGIN / 2, neighbours)
            wanted[old] = False
            doubtful = np.zeros(patch.tau.shape, dtype=bool)
            if 0 < wanted.sum() <= self._budget:
                guess, true = patch.tau[wanted], self._evaluate(patch.points(np.argwhere(wanted)))
                allowed = _TOLERANCE * np.exp(
                    np.maximum(np.minimum(guess, true) - self._highest, 0)
                )
                patch.tau[wanted], doubtful[wanted] = true, np.abs(true - guess) > allowed
        return patch


def _halved(values: np.ndarray) -> np.ndarray:
    """The lattice with a node between every two, by cubics that may not overshoot much."""
    for axis in range(values.ndim):
        coarse = np.moveaxis(values, axis, 0)
        left, right = coarse[:-1], coarse[1:]
        middle = (left + right) / 2
        if len(coarse) > 2:
            bend = np.diff(coarse, 2, axis=0)
            bend = np.concatenate([bend[:1], bend, bend[-1:]])
            middle -= (bend[:-1] + bend[1:]) / 16
            middle = middle.clip(np.minimum(left, right) - 0.15, np.maximum(left, right))
        fine = np.empty((2 * len(coarse) - 1, *coarse.shape[1:]))
        fine[::2], fine[1::2] = coarse, middle
        values = np.moveaxis(fine, 0, axis)
    return values
