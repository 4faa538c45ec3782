"""The height of the ground under a map, where a run was given topography."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesloc.report.projection import Projection

# Elevations in metres at northward and eastward coordinates in the input's frame; NaN if unknown.
Ground = Callable[[np.ndarray, np.ndarray], np.ndarray]
_NODES = 161


class Relief(NamedTuple):
    """A grid on the map. `elevation_m` is shaped (y, x)."""

    x: np.ndarray
    y: np.ndarray
    elevation_m: np.ndarray


def ground_of(result: object) -> Ground | None:
    return getattr(result, "_ground", None)


def relief(ground: Ground | None, projection: Projection, box: np.ndarray) -> Relief | None:
    """The ground within a box of the map; None if it is nowhere known there."""
    # The second pass spends all its nodes on the part that the topography covers.
    for _ in range(2):
        if ground is None or not projection.width_km(box) > 0:
            return None
        x, y = np.linspace(box[0], box[1], _NODES).T
        y = y.clip(-90, 90) if projection.in_degrees else y
        with np.errstate(invalid="ignore"):  # a wide map in kilometres has corners off the globe
            elevation_m = ground(*projection.coordinates(np.stack(np.meshgrid(x, y), axis=-1)))
        rows, columns = np.nonzero(np.isfinite(elevation_m))
        if not len(rows):
            return None
        ends = [np.clip([at.min() - 1, at.max() + 1], 0, _NODES - 1) for at in (columns, rows)]
        box = np.column_stack([x[ends[0]], y[ends[1]]])
    return Relief(x, y, elevation_m)
