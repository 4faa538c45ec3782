"""Highest-density regions of an epicentre, from a kernel estimate on its draws.

A region is where the estimate exceeds a threshold. The threshold is cross-validated: each half of
the run is judged by the density of the other. So a region holds its share of *new* draws whatever
the bandwidth, and smoothing affects only how small it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import contourpy
import numpy as np
from scipy import ndimage, sparse

from bayesloc.results.chart import whitening

LEVELS = (0.5, 0.75, 0.9, 0.95)
_CELLS_PER_BANDWIDTH = 2.5
_MOST_CELLS = 256
# The farthest draws stay off the grid, which one stray would otherwise make coarse.
_STRAY_SHARE = 0.001
# Modes further apart than this, in the sum of their standard deviations, get a grid each.
_APART = 4.0
# A narrower kernel is kept while it shrinks the 90% region to this share or less.
_WORTHWHILE = 0.9


class Patch(NamedTuple):
    """A density per km² on a sheared grid, whose node (i, j) is at `origin + (i, j) @ steps`."""

    origin: np.ndarray
    steps: np.ndarray
    density: np.ndarray

    def nodes(self) -> np.ndarray:
        """North and east of every node, along the last axis."""
        return self.origin + np.moveaxis(np.indices(self.density.shape), 0, -1) @ self.steps


@dataclass(frozen=True)
class Density:
    """An epicentre's density on a chart. It has no patches if the epicentre is fixed."""

    patches: list[Patch]
    held_out: np.ndarray  # ascending densities at draws that took no part in them

    def threshold(self, level: float) -> float:
        """The density above which lies a share `level` of the probability."""
        if not self.patches:
            return np.inf
        # With few draws the quantile can be zero, which would take in whole grids.
        floor = 1e-4 * min(patch.density.max() for patch in self.patches)
        return max(float(self.held_out[int((1 - level) * len(self.held_out))]), floor)

    def area_km2(self, level: float) -> float:
        """The area of the region."""
        threshold = self.threshold(level)
        return float(
            sum(
                np.count_nonzero(patch.density >= threshold) * abs(np.linalg.det(patch.steps))
                for patch in self.patches
            )
        )

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """The density at positions whose last axis holds km north and east."""
        flat = offsets.reshape(-1, 2)
        highest = np.zeros(len(flat))
        for origin, steps, density in self.patches:
            index = (flat - origin) @ np.linalg.inv(steps)
            highest = np.fmax(highest, ndimage.map_coordinates(density, index.T, order=1))
        return highest.reshape(offsets.shape[:-1])

    def polygons(self, level: float) -> list[list[np.ndarray]]:
        """Each piece of the region as closed rings of north and east: its outline, then holes."""
        pieces = []
        for origin, steps, density in self.patches:
            contours = contourpy.contour_generator(z=density.T, fill_type="OuterOffset")
            for points, starts in zip(*contours.filled(self.threshold(level), np.inf), strict=True):
                pieces.append(np.split(origin + points @ steps, np.asarray(starts)[1:-1]))
        return pieces


def estimate_density(offsets: np.ndarray, mode: np.ndarray, ess: float) -> Density:
    """The density of draws shaped (chain, draw, 2), given their modes and effective number."""
    n_chains, n_draws = mode.shape
    points, mode = offsets.reshape(-1, 2), mode.ravel()
    late = np.tile(np.arange(n_draws) >= n_draws // 2, n_chains)
    islands = [
        _Island.of(points, mode, late, numbers) for numbers in _overlapping_modes(points, mode)
    ]
    islands = [island for island in islands if island.transform.shape == (2, 2)]
    if not islands:
        return Density([], np.zeros(1))
    # Scott's rule. Rare jumps between modes lower the ESS but say nothing of a mode's shape.
    worth = np.clip(np.nan_to_num(ess), len(points) / 10, len(points))
    best = _smooth(islands, late, worth ** (-1 / 6))
    for narrowing in (2, 4, 8):
        sharper = _smooth(islands, late, worth ** (-1 / 6) / narrowing)
        if sharper.area_km2(0.9) > _WORTHWHILE * best.area_km2(0.9):
            break
        best = sharper
    return best


def _overlapping_modes(points: np.ndarray, mode: np.ndarray) -> Sequence[np.ndarray]:
    if not mode.any():
        return [np.zeros(1, int)]
    parts = [points[mode == number] for number in range(mode.max() + 1)]
    moments = [(part.mean(axis=0), np.cov(part.T)) for part in parts]
    close = np.zeros((len(parts), len(parts)), bool)
    for i, j in zip(*np.triu_indices(len(parts), 1), strict=True):
        between, spreads = moments[j][0] - moments[i][0], (moments[i][1], moments[j][1])
        direction = np.linalg.pinv(spreads[0] + spreads[1]) @ between
        reach = sum(np.sqrt(abs(direction @ spread @ direction)) for spread in spreads)
        close[i, j] = direction @ between <= _APART * reach
    count, group = sparse.csgraph.connected_components(close, directed=False)
    return [np.flatnonzero(group == number) for number in range(count)]


class _Island(NamedTuple):
    """Draws that share a grid, scaled so that the core of a mode has unit covariance."""

    white: np.ndarray  # (2, draw)
    late: np.ndarray
    transform: np.ndarray
    bounds: np.ndarray  # (2, 2): lowest, then highest

    @staticmethod
    def of(
        points: np.ndarray, mode: np.ndarray, late: np.ndarray, numbers: np.ndarray
    ) -> "_Island":
        parts = [points[mode == number] for number in numbers]
        within = np.concatenate([part - part.mean(axis=0) for part in parts])
        transform = whitening(within.T @ within / len(within))
        if transform.shape == (2, 2):
            # Heavy tails would set the scale; a Gaussian's inner 95% has 0.84 of its variance.
            radius = np.square(within @ transform).sum(axis=1)
            core = within[radius <= np.quantile(radius, 0.95)]
            robust = whitening(np.cov(core.T) / 0.84)
            transform = robust if robust.shape == (2, 2) else transform
        members = np.isin(mode, numbers)
        white = transform.T @ points[members].T
        strays = int(_STRAY_SHARE * white.shape[1])
        bounds = np.sort(white, axis=1)[:, [strays, -1 - strays]].T
        return _Island(white, late[members], transform, bounds)


def _smooth(islands: list[_Island], late: np.ndarray, bandwidth: float) -> Density:
    sizes = np.bincount(late, minlength=2).clip(min=1)[:, None, None]
    patches, held_out = [], []
    for white, half, transform, (low, high) in islands:
        cell = np.maximum(bandwidth / _CELLS_PER_BANDWIDTH, (high - low) / _MOST_CELLS)
        width = np.maximum(bandwidth / cell, 1.0)
        corner = low - 3 * width * cell
        rows, columns = shape = np.ceil((high - low) / cell + 6 * width).astype(int) + 1
        row, column = np.rint((white - corner[:, None]) / cell[:, None]).astype(int)
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        node, half = (row * columns + column)[inside], half[inside].astype(int)
        counts = np.bincount(half * rows * columns + node, minlength=2 * rows * columns)
        steps = cell[:, None] * np.linalg.inv(transform)
        halves = counts.reshape(2, *shape) / (sizes * abs(np.linalg.det(steps)))
        halves = ndimage.gaussian_filter(halves, (0, *width), mode="constant", truncate=3.5)
        patches.append(Patch(corner @ np.linalg.inv(transform), steps, halves.mean(axis=0)))
        held_out.append(halves.reshape(2, -1)[1 - half, node])
    strays = np.zeros(len(late) - sum(map(len, held_out)))
    return Density(patches, np.sort(np.concatenate([strays, *held_out])))
