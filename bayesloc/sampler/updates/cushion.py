"""Joint moves shift u = h - c²/h, for an event's height h above its depth bound and a cushion c.

An event near the bound then slows down, where it would have vetoed the move of all the others.
"""

import math

import numpy as np

from bayesloc.compiler import inner_inline_kernel
from bayesloc.sampler.structures import DEPTH, Events

_CUSHION = 0.15  # of an event's reach in depth


@inner_inline_kernel
def shifted_depth(
    events: Events, reach_km: np.ndarray, event: int, depth_km: float, change: float
) -> float:
    """The depth after adding `change` to u."""
    if change == 0:
        return depth_km
    height, squared = depth_km - events.top_km[event], (_CUSHION * reach_km[event, DEPTH]) ** 2
    stretched = height - squared / height + change
    root = abs(stretched) + math.sqrt(stretched**2 + 4 * squared)
    return events.top_km[event] + (root / 2 if stretched > 0 else 2 * squared / root)


@inner_inline_kernel
def depth_mobility(
    events: Events, reach_km: np.ndarray, event: int, depth_km: float
) -> tuple[float, float]:
    """The derivative of depth by u, and the derivative of its logarithm by depth."""
    if not events.free[event, DEPTH]:
        return 1.0, 0.0
    height = depth_km - events.top_km[event]
    mobility = height**2 / (height**2 + (_CUSHION * reach_km[event, DEPTH]) ** 2)
    return mobility, 2 * (1 - mobility) / height
