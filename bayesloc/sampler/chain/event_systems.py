"""Each event's normal equations along its tangents, quickly enough for every draw."""

import numpy as np

from bayesloc.compiler import kernel
from bayesloc.sampler.structures import TIME


@kernel
def event_systems(
    tangent: np.ndarray,
    first_arrival: np.ndarray,
    row: np.ndarray,
    weight: np.ndarray,
    residual_s: np.ndarray,
) -> np.ndarray:
    """Shaped (event, 4, 5): the precision from the picks, then their pull."""
    system, line = np.zeros((len(first_arrival) - 1, 4, 5)), np.ones(5)
    for event in range(len(system)):
        for arrival in range(first_arrival[event], first_arrival[event + 1]):
            if weight[arrival] > 0:
                for axis in range(TIME):
                    line[axis] = tangent[row[arrival], axis]
                line[4] = residual_s[arrival]
                for axis in range(4):
                    for other in range(5):
                        system[event, axis, other] += weight[arrival] * line[axis] * line[other]
    return system
