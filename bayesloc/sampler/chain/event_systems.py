"""Each event's normal equations along its tangents, quickly enough for every draw."""

import numpy as np

from bayesloc.compiler import kernel
from bayesloc.sampler.structures import TIME, State


@kernel
def event_systems(
    tangent: np.ndarray, first_arrival: np.ndarray, state: State, residual_s: np.ndarray
) -> np.ndarray:
    """Shaped (event, 4, 5): the precision from the picks, then their pull."""
    system, line = np.zeros((len(state.position), 4, 5)), np.ones(5)
    for event in range(len(system)):
        for arrival in range(first_arrival[event], first_arrival[event + 1]):
            if state.weight[arrival] > 0:
                for axis in range(TIME):
                    line[axis] = tangent[state.row[arrival], axis]
                line[4] = residual_s[arrival]
                for axis in range(4):
                    for other in range(5):
                        system[event, axis, other] += (
                            state.weight[arrival] * line[axis] * line[other]
                        )
    return system
