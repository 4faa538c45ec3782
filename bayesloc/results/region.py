"""An epicentre's probability regions, in the coordinates of the input."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesloc.results.chart import Chart
from bayesloc.results.density import Density


@dataclass(frozen=True)
class EpicentreRegion:
    """The smallest area found that holds the epicentre with probability `level`."""

    level: float
    area_km2: float
    _chart: Chart = field(repr=False, compare=False)
    _density: Density = field(repr=False, compare=False)

    @cached_property
    def polygons(self) -> list[list[np.ndarray]]:
        """The region's pieces, each a list of closed rings: its outline, then any holes.

        A ring's rows are (longitude, latitude), or (east_m, north_m), as in GeoJSON. Longitudes
        run on past ±180° rather than jump. A fixed epicentre has no pieces.
        """
        return [
            [np.column_stack(self._chart.position(ring)[::-1]) for ring in piece]
            for piece in self._density.polygons(self.level)
        ]

    def contains(self, **position: ArrayLike) -> np.ndarray:
        """Whether points, given as `latitude=, longitude=` or `north_m=, east_m=`, lie inside."""
        names = self._chart.names
        if set(position) != set(names):
            raise TypeError(f"give the position as {names[0]}= and {names[1]}=")
        offsets = self._chart.offsets(position[names[0]], position[names[1]])
        if not self._density.patches:
            return np.linalg.norm(offsets, axis=-1) < 1e-6
        return self._density.at(offsets) >= self._density.threshold(self.level)
