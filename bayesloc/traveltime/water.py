"""Recognizes the sea in a velocity model, so that rock can reach up to every sea-floor sensor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesloc.exceptions import InputError

# From polar surface water to the bottom of a trench.
_SLOWEST_KM_S, _FASTEST_KM_S = 1.4, 1.6


def is_water(vp: np.ndarray, vs: np.ndarray | float) -> np.ndarray:
    """Where sound has its speed in water, and S has a speed of zero or none."""
    return (vp >= _SLOWEST_KM_S) & (vp <= _FASTEST_KM_S) & ~(np.asarray(vs) > 0)


def water_layers(vp: np.ndarray, vs: np.ndarray) -> int:
    """How many layers from the top are water that lies on rock."""
    return int(np.argmin(is_water(vp, vs)))


class Drained(NamedTuple):
    """A volume whose sea is filled with the rock beneath it."""

    velocities: Mapping[str, np.ndarray]
    floor_km: np.ndarray | None  # the depth of the first rock, by x and y; None without water
    water_vp: float | None


def drain(velocities: Mapping[str, np.ndarray], depths_km: np.ndarray, name: str) -> Drained:
    """Take the sea, and any air above it, out of "P" and "S" velocities shaped (x, y, depth)."""
    vp = velocities["P"]
    # Without S, only its place tells water from soft ground.
    vs = velocities.get("S", np.where(depths_km < 0, 1.0, np.nan))
    air = np.isnan(vp) | ((vp < _SLOWEST_KM_S) & (vs == 0))
    sea = is_water(vp, vs)
    if "S" not in velocities:
        air = air | ((depths_km < 0) & is_water(vp, np.nan) & sea.any(axis=2, keepdims=True))
    above = np.logical_and.accumulate(sea | air, axis=2)
    if not (above & sea).any():
        return Drained(velocities, None, None)
    if above[:, :, -1].any():
        raise InputError("the water reaches the bottom of the grid; extend it into the rock", name)
    first = above.sum(axis=2, keepdims=True)
    rock = {
        wave: np.where(above, np.take_along_axis(values, first, 2), values)
        for wave, values in velocities.items()
    }
    return Drained(rock, depths_km[first[:, :, 0]], float(vp[above & sea].mean()))
