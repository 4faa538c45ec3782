"""The two transition kernels: which updates make a sweep, and in what order.

`updates` is a set of the flags below. Warm-up uses subsets to search for modes, and the tests use
them to check each update alone.
"""

from numpy.random import Generator

from bayesloc.compiler import is_cached, kernel
from bayesloc.sampler.structures import Problem, State, Tuning, Work
from bayesloc.sampler.trace import Trace, record
from bayesloc.sampler.updates.blocks import update_blocks
from bayesloc.sampler.updates.classic import update_origins_singly, update_terms_singly
from bayesloc.sampler.updates.hypocentres import update_hypocentres
from bayesloc.sampler.updates.labels import update_labels
from bayesloc.sampler.updates.origins import update_event_terms
from bayesloc.sampler.updates.precisions import update_precisions
from bayesloc.sampler.updates.rescaling import rescale_regions
from bayesloc.sampler.updates.shares import update_shares
from bayesloc.sampler.updates.smooth import update_smooth_terms
from bayesloc.sampler.updates.spreads import update_spreads

LABELS, SHARES, ORIGINS, TERMS, SPREADS, PRECISIONS, EVENT_TERMS = (1 << bit for bit in range(7))
EVERYTHING = (1 << 7) - 1
NO_DRAW = -1


@kernel
def default_sweeps(
    rng: Generator,
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    trace: Trace,
    updates: int,
    sweeps: int,
    first_draw: int,
    thinning: int,
) -> None:
    """Make `sweeps` sweeps, and keep every `thinning`th from `first_draw` on, unless NO_DRAW."""
    for sweep in range(sweeps):
        if updates & LABELS:
            update_labels(rng, problem, state, tuning, work)
        if updates & SHARES:
            update_shares(rng, problem, state, tuning, work)
        if updates & ORIGINS:
            update_hypocentres(rng, problem, state, tuning, work)
        if updates & TERMS:
            update_smooth_terms(rng, problem, state, tuning, work)
            update_blocks(rng, problem, state, tuning, work)
        if updates & SPREADS:
            rescale_regions(rng, problem, state, tuning, work)
            update_spreads(rng, problem, state, tuning, work)
        if updates & PRECISIONS:
            update_precisions(rng, problem, state, tuning, work)
        if updates & EVENT_TERMS:
            update_event_terms(rng, problem, state, tuning, work)
        tuning.sweeps[0] += 1
        if first_draw != NO_DRAW and (sweep + 1) % thinning == 0:
            record(problem, state, trace, first_draw + sweep // thinning)


@kernel
def classic_sweeps(
    rng: Generator,
    problem: Problem,
    state: State,
    tuning: Tuning,
    work: Work,
    trace: Trace,
    updates: int,
    sweeps: int,
    first_draw: int,
    thinning: int,
) -> None:
    """As `default_sweeps`. It is a function of its own so that only its users compile it."""
    for sweep in range(sweeps):
        if updates & LABELS:
            update_labels(rng, problem, state, tuning, work)
        if updates & SHARES:
            update_shares(rng, problem, state, tuning, work)
        if updates & ORIGINS:
            update_origins_singly(rng, problem, state, tuning, work)
        if updates & TERMS:
            update_smooth_terms(rng, problem, state, tuning, work)
            update_terms_singly(rng, problem, state, tuning, work)
        if updates & SPREADS:
            update_spreads(rng, problem, state, tuning, work)
        if updates & PRECISIONS:
            update_precisions(rng, problem, state, tuning, work)
        if updates & EVENT_TERMS:
            update_event_terms(rng, problem, state, tuning, work)
        tuning.sweeps[0] += 1
        if first_draw != NO_DRAW and (sweep + 1) % thinning == 0:
            record(problem, state, trace, first_draw + sweep // thinning)


def is_compiled(kernel_name: str) -> bool:
    return is_cached(classic_sweeps if kernel_name == "classic" else default_sweeps)
