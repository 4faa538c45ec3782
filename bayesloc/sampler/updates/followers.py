"""Lattice terms that follow block 0's ridges.

Block 0 integrates out only its own terms. The others, held still, would pin every smooth warp of
the events. So they move along too, by amounts that are proportional to the step and were fixed in
warm-up. Such a shear preserves volume, and only their prior enters the acceptance ratio.
"""

import numpy as np

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import RIDGES, Followers, State


@inner_inline_kernel
def along(direction: np.ndarray, step: np.ndarray) -> float:
    total = 0.0
    for ridge in range(RIDGES):
        total += direction[ridge] * step[ridge]
    return total


@inner_kernel
def followers_log_prior(
    followers: Followers, state: State, ridges: int, step: np.ndarray, system: np.ndarray
) -> float:
    """Their log prior after `step`. Adds its curvature and slope along the ridges to `system`."""
    density = 0.0
    for index in range(len(followers.term)):
        term, direction = followers.term[index], followers.term_change[ridges, index]
        value, precision = state.value[term] + along(direction, step), 1 / state.variance[term]
        density -= precision * value**2 / 2
        for ridge in range(RIDGES):
            system[ridge, RIDGES] -= precision * direction[ridge] * value
            for other in range(ridge, RIDGES):
                system[ridge, other] += precision * direction[ridge] * direction[other]
    return density


@inner_kernel
def move_followers(followers: Followers, state: State, ridges: int, step: np.ndarray) -> None:
    for index in range(len(followers.term)):
        change = along(followers.term_change[ridges, index], step)
        state.value[followers.term[index]] += change
        state.slot_total[followers.slot[index]] += change
    for row in range(len(state.correction)):
        state.correction[row] += along(followers.row_change[ridges, row], step)
    for arrival in range(len(state.row)):
        state.target_s[arrival] -= along(followers.row_change[ridges, state.row[arrival]], step)
