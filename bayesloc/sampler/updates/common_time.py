"""Makes all origin times later and all phase shifts as much earlier, which no pick can feel.

Only priors hold this direction, so it is by far the longest ridge of a large catalogue, and one
that is fitted is never straight enough. The step is drawn from its Gaussian conditional, which
leaves invariant the distribution of origin times and shifts given all other unknowns.
"""

import math

from numpy.random import Generator

from bayesloc.compiler import inner_kernel
from bayesloc.sampler.structures import TIME, Problem, State, Tuning, Work


@inner_kernel
def update_common_time(
    rng: Generator, problem: Problem, state: State, tuning: Tuning, work: Work
) -> None:
    """Does nothing if an origin time or a shift is fixed, since there is then no such ridge."""
    events, labels = problem.events, len(state.slope)
    precision = pull = 0.0
    for label in range(labels):
        if state.variance[label] == 0:
            return
        precision += 1 / state.variance[label]
        pull += state.value[label] / state.variance[label]
    for event in range(len(state.position)):
        if not events.free[event, TIME]:
            return
        gap_s = events.prior_mean[event, TIME] - state.position[event, TIME]
        precision += state.prior_precision[event, TIME]
        pull += state.prior_precision[event, TIME] * gap_s
    step_s = pull / precision + rng.standard_normal() / math.sqrt(precision)

    for event in range(len(state.position)):
        state.position[event, TIME] += step_s
    for label in range(labels):
        state.value[label] -= step_s
    for path in range(len(problem.blocks.slot_private)):
        state.slot_total[path] -= step_s
    for row in range(len(state.correction)):
        state.correction[row] -= step_s
    for arrival in range(len(state.target_s)):
        state.target_s[arrival] += step_s
