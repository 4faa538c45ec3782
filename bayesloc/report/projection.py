"""The plane on which maps are drawn."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesloc import geodesy
from bayesloc.results.chart import LOCAL, Chart, longitude_near, position_names

# Beyond this latitude, meridians converge too fast to be drawn parallel.
_POLAR_DEG = 80.0


@dataclass(frozen=True)
class Projection:
    """Degrees about a central meridian, the input's own metres, or kilometres.

    Those are used near a pole, and anywhere on the globe if `in_km`.
    """

    chart: Chart
    in_km: bool = False

    @classmethod
    def around(cls, table: pd.DataFrame) -> Self:
        """The projection that suits the positions in a table."""
        names = position_names(table)
        known = table[list(names)].dropna()
        if known.empty:
            return cls(Chart(names, 0.0, 0.0))
        return cls(Chart.around(names, known[names[0]], known[names[1]]))

    @property
    def in_degrees(self) -> bool:
        return self.chart.names != LOCAL and not self.in_km and abs(self.chart.y) <= _POLAR_DEG

    @property
    def aspect(self) -> float:
        """The length on the ground of a unit of y, in units of x."""
        return 1 / math.cos(math.radians(self.chart.y)) if self.in_degrees else 1.0

    @property
    def km_per_unit(self) -> np.ndarray:
        """The length on the ground of a unit of x and of y, at the centre."""
        if self.in_degrees:
            return geodesy.KM_PER_DEGREE * np.array([1 / self.aspect, 1])
        return np.full(2, 0.001 if self.chart.names == LOCAL else 1.0)

    def width_km(self, box: np.ndarray) -> float:
        """The longer side of a box, given as its lowest and its highest corner."""
        return float(((box[1] - box[0]) * self.km_per_unit).max())

    @property
    def labels(self) -> tuple[str, str]:
        """For the x and y axes."""
        if self.chart.names == LOCAL:
            return "East (m)", "North (m)"
        if self.in_degrees:
            return "Longitude (°E)", "Latitude (°N)"
        centre = f"{self.chart.y:.3f}°N {self.chart.x:.3f}°E"
        return f"East of {centre} (km)", f"North of {centre} (km)"

    def project(self, y: ArrayLike, x: ArrayLike) -> np.ndarray:
        """Map x and y, along a new last axis, of northward and eastward coordinates."""
        y, x = np.asarray(y, dtype=float), np.asarray(x, dtype=float)
        if self.in_degrees:
            return np.stack([longitude_near(x, self.chart.x), y], axis=-1)
        if self.chart.names == LOCAL:
            return np.stack([x, y], axis=-1)
        return self.chart.offsets(y, x)[..., ::-1]

    def coordinates(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `project`."""
        if self.in_degrees or self.chart.names == LOCAL:
            return places[..., 1], places[..., 0]
        return self.chart.position(places[..., ::-1])

    def place(self, table: pd.DataFrame) -> np.ndarray:
        """Map x and y of each row."""
        return self.project(*(table[name] for name in self.chart.names))

    def semi_axes(self, events: pd.DataFrame) -> np.ndarray:
        """The two half-axes of each event's 90% ellipse, as map vectors shaped (event, 2, 2)."""
        y, x = (events[name].to_numpy(float)[:, None] for name in self.chart.names)
        azimuth = np.radians(events["ellipse_azimuth_deg"].to_numpy(float)[:, None] + [0, 90])
        lengths = events[["ellipse_major_km", "ellipse_minor_km"]].to_numpy(float)
        north, east = np.cos(azimuth), np.sin(azimuth)
        if self.chart.names == LOCAL:
            per_km = 1000 * np.stack([east, north], axis=-1)
        elif self.in_degrees:
            per_km = np.stack([east / np.cos(np.radians(y)), north], -1) / geodesy.KM_PER_DEGREE
        else:
            ends = geodesy.from_chart(geodesy.charts_at(y, x), north, east)
            per_km = self.project(*geodesy.latitude_longitude(ends)) - self.project(y, x)
        return lengths[..., None] * per_km
