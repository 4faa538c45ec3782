"""First arrivals from one point to every node of a velocity grid."""

from collections.abc import Sequence

import eikonalfm
import numpy as np


def _take(values: np.ndarray, positions: Sequence[np.ndarray]) -> np.ndarray:
    """Interpolate at fractional indices along each axis in turn, continuing the edges."""
    for axis, position in enumerate(positions):
        position = np.clip(position, 0, values.shape[axis] - 1)
        cell = np.minimum(position.astype(int), values.shape[axis] - 2)
        share = (position - cell).reshape([-1 if other == axis else 1 for other in range(3)])
        values = values.take(cell, axis) * (1 - share) + values.take(cell + 1, axis) * share
    return values


def mean_slowness(velocity: np.ndarray, spacing: Sequence[float], place: np.ndarray) -> np.ndarray:
    """Time over straight-line distance, from a place in km from the first node to every node.

    Factored fast marching needs its source on a node, so it runs on a shifted copy of the grid,
    which also reaches up to a place above it.
    """
    index = place / spacing
    first = np.minimum(index % 1 - 1, index)
    shifted = [
        start + np.arange(np.ceil(count - start))
        for start, count in zip(first, velocity.shape, strict=True)
    ]
    source = tuple(np.rint(index - first).astype(int).tolist())
    speeds = np.ascontiguousarray(_take(velocity, shifted), float)
    slowness = eikonalfm.factored_fast_marching(speeds, source, tuple(spacing), 2)
    back = [np.arange(count) - start for start, count in zip(first, velocity.shape, strict=True)]
    return _take(slowness, back).astype(np.float32)
