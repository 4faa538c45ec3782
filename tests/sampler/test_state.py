"""What a chain carries from sweep to sweep, against the reference's own calculation."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

from bayesloc.sampler.chain.allocation import new_trace
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.chain.sweep import EVERYTHING, LABELS
from bayesloc.sampler.structures import State, Tuning
from tests.sampler.joint import first, sweep_each
from tests.sampler.reference import OUTLIER, batch, replicate

KERNELS = ["default", "classic"]
OF_THE_LABEL = ("table", "label", "target_s", "travel_s", "distance_km")


def assert_current(reference, state, time_s):
    fresh, true = reference.with_derived(state, time_s), state.component != OUTLIER
    for name in set(State._fields) - {"log_density"}:
        where = true if name in OF_THE_LABEL else slice(None)
        kept, recomputed = getattr(state, name)[where], getattr(fresh, name)[where]
        # Times come from single-precision tables, by two routines that round differently.
        tolerance = 1e-4 if name in ("travel_s", "distance_km") else 1e-9
        assert_allclose(kept, recomputed, rtol=1e-8, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("kernel", KERNELS)
def test_derived_values_do_not_drift(world, kernel):
    state = first(world.draws, 3)
    time_s = world.reference.simulate(np.random.default_rng(0), state)
    state = sweep_each(world.reference, world.chain(kernel), state, time_s, 700, EVERYTHING)
    assert_current(world.reference, state, time_s)


@pytest.mark.parametrize("kernel", KERNELS)
def test_derived_values_are_current_after_warm_up(smooth, kernel):
    time_s = smooth.reference.problem.arrivals.time_s[None]
    assert_current(smooth.reference, batch([smooth.chain(kernel).state]), time_s)


@pytest.mark.parametrize("kernel", KERNELS)
def test_fixed_coordinates_and_depth_bounds_hold(smooth, kernel):
    state, events = first(smooth.draws, 50), smooth.reference.problem.events
    time_s = smooth.reference.simulate(np.random.default_rng(0), state)
    position = sweep_each(smooth.reference, smooth.chain(kernel), state, time_s, 10).position
    assert (position[:, ~events.free] == events.prior_mean[~events.free]).all()
    assert ((events.top_km <= position[..., 2]) & (position[..., 2] <= events.bottom_km)).all()


def _without_jumps(chain):
    return replace(chain, tuning=chain.tuning._replace(archive_size=0 * chain.tuning.archive_size))


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_density_with_labels_summed_out(world, kernel):
    before = first(world.draws, 100)
    time_s = world.reference.simulate(np.random.default_rng(0), before)
    after = sweep_each(
        world.reference, _without_jumps(world.chain(kernel)), before, time_s, 1, LABELS
    )
    expected = world.reference.enumerate_labels(before, time_s, kernel == "default")[0]
    # The sampler leaves out the normalization of the time's prior, which no position changes.
    precision = world.reference.prior_precision(before.spread)
    expected += world.reference.origin_log_prior(before) - np.log(precision[..., 3]) / 2
    difference = after.log_density - expected
    assert_allclose(difference - difference[0], 0, atol=5e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_label_probabilities_match_enumeration(plain, kernel):
    draws, state, chain = 4000, first(plain.draws, 2), _without_jumps(plain.chain(kernel))
    time_s = plain.reference.simulate(np.random.default_rng(0), state)
    expected = plain.reference.enumerate_labels(state, time_s, kernel == "default")[1]
    assert ((expected > 0.1) & (expected < 0.9)).sum() > 40
    state = plain.reference.with_derived(state, time_s)
    for index, problem in enumerate(plain.reference.problems_with(time_s)):
        counting = replace(chain, state=replicate(state, index), trace=new_trace(problem, draws))
        counting.sweep(problem, draws, LABELS, first_draw=0)
        counts, chance = counting.trace.row_sums[:, 0].astype(int), expected[index].clip(0, 1)
        tail = np.minimum(binom.cdf(counts, draws, chance), binom.sf(counts - 1, draws, chance))
        assert tail.min() > 1e-5


@pytest.mark.parametrize("kernel", KERNELS)
def test_adaptation_stops_before_draws_are_kept(smooth, kernel):
    run = Run.start(
        smooth.reference.setup, smooth.settings.model_copy(update={"kernel": kernel, "draws": 100})
    )
    untuned = copy.deepcopy(run.chains[0].tuning)
    while not run.warmed_up:
        run.advance()
    assert run.draws == 0 and run.chains[0].trace.summed[0] == 0
    tuned = copy.deepcopy(run.chains[0].tuning)
    assert (tuned.walk_step != untuned.walk_step).any()
    while not run.exhausted:
        run.advance()
    assert run.draws == 100
    for name in set(Tuning._fields) - {"sweeps"}:
        assert_array_equal(getattr(run.chains[0].tuning, name), getattr(tuned, name), err_msg=name)


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_a_chain_gives_the_same_draws_on_any_number_of_threads(smooth, threads):
    problem, alone = smooth.reference.problem, copy.deepcopy(smooth.chain())
    shared = replace(copy.deepcopy(alone), threads=threads)
    for chain in (alone, shared):
        chain.trace, chain.tuning.rate[0] = new_trace(problem, 60), 0.1
        chain.sweep(problem, 60, first_draw=0)
    assert (alone.trace.position[0] != alone.trace.position[-1]).any()
    for part in ("state", "tuning", "trace"):
        for name, values in getattr(alone, part)._asdict().items():
            assert_array_equal(getattr(getattr(shared, part), name), values, err_msg=name)


def test_an_absurd_time_cannot_hang_a_chain(plain):
    chain, problem = copy.deepcopy(plain.chain()), plain.reference.problem
    time_s = problem.arrivals.time_s.copy()
    time_s[0] = 1e18
    arrivals = problem.arrivals._replace(time_s=time_s, null_density=0 * time_s)
    chain.sweep(problem._replace(arrivals=arrivals), 20)
    assert np.isfinite(chain.state.spread).all()
