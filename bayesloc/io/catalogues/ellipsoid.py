"""A hypocentre's confidence ellipsoid, in the terms of QuakeML."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bayesloc.io.catalogues.records import Row

_AXES = ("north", "east", "depth")


class Ellipsoid(NamedTuple):
    """Semi-axes, and the direction of the major one, which plunges downward.

    The rotation is clockwise, looking along the major axis. At zero the minor axis lies in the
    vertical plane through the major one.
    """

    major_km: float
    intermediate_km: float
    minor_km: float
    azimuth_deg: float
    plunge_deg: float
    rotation_deg: float


def confidence_ellipsoid(event: Row, level: float) -> Ellipsoid | None:
    """From a row of events.csv; None unless all three coordinates have a spread."""
    sd_km = [event.get(f"{axis}_sd_km") or 0.0 for axis in _AXES]
    if min(sd_km) <= 0:
        return None
    correlation = np.eye(3)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        correlation[i, j] = correlation[j, i] = event.get(f"{_AXES[i]}_{_AXES[j]}_corr") or 0.0
    variances, directions = np.linalg.eigh(correlation * np.outer(sd_km, sd_km))
    minor, major = directions[:, 0], directions[:, 2]
    north, east, down = major if major[2] >= 0 else -major
    azimuth, plunge = math.atan2(east, north), math.atan2(down, math.hypot(north, east))
    right = (-math.sin(azimuth), math.cos(azimuth), 0.0)
    below = (-down * math.cos(azimuth), -down * math.sin(azimuth), math.cos(plunge))
    rotation = math.atan2(-(minor @ right), minor @ below)
    semi_axes_km = np.sqrt(chdtri(3, 1 - level) * variances[::-1].clip(0)).tolist()
    angles_deg = [math.degrees(azimuth) % 360, math.degrees(plunge), math.degrees(rotation) % 180]
    return Ellipsoid(*semi_axes_km, *angles_deg)
