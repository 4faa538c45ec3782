"""Heights of the ground or the sea floor, in the frame of their own file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

from bayesloc.traveltime.grid import Projection


@dataclass(frozen=True)
class Topography:
    """Elevations on a grid with the rising axes `x` and `y`, or at scattered points.

    They vary linearly in between. `project` gives the x and y of latitudes and longitudes.
    """

    x: np.ndarray
    y: np.ndarray
    elevation_m: np.ndarray
    project: Projection

    @property
    def top_km(self) -> float:
        """The depth of the highest point."""
        return float(np.nanmax(self.elevation_m)) / -1000

    @cached_property
    def _interpolate(self) -> LinearNDInterpolator | RegularGridInterpolator:
        if self.elevation_m.ndim == 1:
            return LinearNDInterpolator((self.x, self.y), self.elevation_m, rescale=True)
        return RegularGridInterpolator((self.x, self.y), self.elevation_m, bounds_error=False)

    def depth_km(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The depth of the ground below sea level; NaN where the file has none."""
        points = np.column_stack(self.project(np.ravel(latitude), np.ravel(longitude)))
        return self._interpolate(points).reshape(np.shape(latitude)) / -1000
