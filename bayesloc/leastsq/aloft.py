"""Finds the events that fit far better above the top, where no search goes.

Such an event is otherwise given its mirror image below the stations, with small error bars. Only
the stations' relief tells the two apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

_STEPS = 12
_DAMPING = 1e-9
# The fit aloft must gain more than noise gives once in a hundred times, and leave so much less
# variance that no small error of the model, repeated in many picks, accounts for it.
_CHANCE, _VARIANCE_RATIO = 0.01, 2.0
_ABOVE_SD = 3.0


class Rays(NamedTuple):
    """The fitted picks."""

    event: np.ndarray
    sensor_km: np.ndarray  # (pick, 3): north and east of the event, and depth
    time_s: np.ndarray
    weight: np.ndarray
    from_top_s: np.ndarray  # the travel time from the top, straight above the event


def least_squares(
    event: np.ndarray, count: int, slope: np.ndarray, weight: np.ndarray, residual_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's linear step in place and time, its covariance, and the χ² after that step."""
    jacobian = np.column_stack([slope, np.ones(len(event))])
    weighted = weight[:, None] * jacobian
    precision = np.empty((count, 4, 4))
    for row, column in np.ndindex(4, 4):
        precision[:, row, column] = np.bincount(
            event, weighted[:, row] * jacobian[:, column], count
        )
    pull = np.column_stack([np.bincount(event, part * residual_s, count) for part in weighted.T])
    diagonal = np.einsum("eii->ei", precision)
    diagonal += _DAMPING * diagonal.max(axis=1, keepdims=True) + (diagonal[:, 3:] == 0)
    covariance = np.linalg.inv(precision)
    step = np.einsum("eij,ej->ei", covariance, pull)
    left_s = residual_s - np.einsum("ri,ri->r", jacobian, step[event])
    return step, covariance, np.bincount(event, weight * left_s**2, count)


def fits_better_aloft(
    rays: Rays, depth_km: np.ndarray, top_km: np.ndarray, chi_squared: np.ndarray
) -> np.ndarray:
    """For events at these depths, with this χ² there. Rays from above the top are straight."""
    event, sensor_km, time_s, weight, from_top_s = rays
    count = len(depth_km)
    picks = np.bincount(event, minlength=count)
    position = np.outer(top_km, [0.0, 0.0, 1.0])
    length_km = np.linalg.norm(position[event] - sensor_km, axis=1)
    slowness = np.divide(from_top_s, length_km, out=np.zeros(len(event)), where=length_km > 0)
    reach_km = np.bincount(event, length_km, count) / picks.clip(1)
    level_km = np.bincount(event, sensor_km[:, 2], count) / picks.clip(1)
    position[:, 2] = np.minimum(2 * level_km - depth_km, top_km - reach_km / 10)
    for _ in range(_STEPS):
        ray_km = position[event] - sensor_km
        length_km = np.linalg.norm(ray_km, axis=1).clip(np.finfo(float).tiny)
        slope, residual_s = (
            slowness[:, None] * ray_km / length_km[:, None],
            time_s - slowness * length_km,
        )
        step, covariance, aloft = least_squares(event, count, slope, weight, residual_s)
        step_km = np.linalg.norm(step[:, :3], axis=1)
        share = np.divide(reach_km / 4, step_km, out=np.ones(count), where=step_km > reach_km / 4)
        position += share[:, None] * step[:, :3]
    freedom, is_telling = np.maximum(picks - 4, 1), picks > 4
    if not is_telling.any():
        return is_telling
    # An event's few residuals may be small by chance. The median has half the bulletin's freedom.
    typical = np.median((np.minimum(chi_squared, aloft) / chdtri(freedom, 0.5))[is_telling])
    variance = np.maximum(aloft / freedom, typical)
    gain = fdtri(1, np.maximum(freedom, freedom[is_telling].sum() / 2), 1 - 2 * _CHANCE) * variance
    is_better = chi_squared > np.maximum(aloft + gain, _VARIANCE_RATIO * aloft)
    sd_km = np.maximum(np.sqrt(covariance[:, 2, 2] * variance), step_km)
    return is_telling & is_better & (top_km - position[:, 2] > _ABOVE_SD * sd_km)
