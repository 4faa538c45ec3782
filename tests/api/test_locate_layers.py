"""Events in a layered model, whose steps are real in one Earth and not in the other."""

import numpy as np
import pytest

import bayesloc
from bayesloc.traveltime.layered import LayeredModel
from tests.scenes import Scene, scatter

STEPS = LayeredModel([0.0, 4, 8, 12], [4.8, 5.4, 6.0, 6.6])
GRADIENT = LayeredModel([0.0, 14], [4.5, 6.6], vp_gradient=[0.15, 0])
OLD_EVENTS, NEW_EVENTS = 40, 6


def sequence(earth):
    rng, count = np.random.default_rng(2), OLD_EVENTS + NEW_EVENTS
    stations_km, sources_km = scatter(rng, 14, 25), scatter(rng, count, 10)
    return Scene(stations_km, sources_km, rng.uniform(3, 11, count), model=earth, noise_s=0.02)


def is_old(scene):
    return scene.picks["event_id"].isin(scene.truth["event_id"][:OLD_EVENTS])


def locate(scene, differential=None, **corrections):
    config = {
        "seed": 1,
        "chains": 1,
        "draws": 200,
        "warmup_sweeps": 100,
        "corrections": corrections,
    }
    inputs = (scene.picks[is_old(scene)], scene.stations)
    return bayesloc.locate(*inputs, model=STEPS, differential=differential, config=config)


def depth_error_km(scene, result):
    true_km = scene.truth.set_index("event_id").loc[result.events["event_id"], "depth_km"]
    return result.events["depth_km"].to_numpy() - true_km.to_numpy()


@pytest.fixture(scope="module")
def graded():
    scene = sequence(GRADIENT)
    return scene, locate(scene)


def test_steps_that_the_earth_lacks_are_smoothed(graded):
    scene, result = graded
    kept = locate(scene, smooth_layers=False)
    assert result.run["smoothed_layers"] and not kept.run["smoothed_layers"]
    smoothed_km, kept_km = (np.abs(depth_error_km(scene, run)).mean() for run in (result, kept))
    assert smoothed_km < 0.6 * kept_km


def test_real_steps_are_kept():
    assert not locate(sequence(STEPS)).run["smoothed_layers"]


def tight_cluster(earth, **noise):
    """Across the step at 8 km."""
    rng, count = np.random.default_rng(2), 30
    places = scatter(rng, 12, 30), scatter(rng, count, 0.7), rng.uniform(7, 9.5, count)
    return Scene(*places, model=earth, **noise)


def locate_tight_cluster(earth, **corrections):
    """The scatter of the errors in depth, and the result."""
    scene, sharp = tight_cluster(earth, noise_s=0.03), tight_cluster(earth, noise_s=0.002, seed=1)
    result = locate(scene, sharp.pairs(), **corrections)
    return depth_error_km(scene, result).std(), result


def test_a_tight_cluster_is_not_bent_by_steps_that_the_earth_lacks():
    """Keeping them would bend it by 60 m or more."""
    error_km, result = locate_tight_cluster(GRADIENT)
    assert result.run["smoothed_layers"] and error_km < 0.02


def test_a_tight_cluster_across_a_real_step_keeps_within_its_error_bars():
    """Its common depth is too uncertain to line it up with the step, which may be smoothed."""
    error_km, result = locate_tight_cluster(STEPS)
    assert error_km < min(0.06, 1.3 * result.events["relative_depth_sd_km"].median())


def test_new_events_use_the_smoothed_model(graded):
    scene, result = graded
    new = bayesloc.locate_new(result, scene.picks[~is_old(scene)], scene.stations, seed=1)
    old_km = depth_error_km(scene, result)
    assert new.run["smoothed_layers"]
    assert np.abs(depth_error_km(scene, new) - old_km.mean()).max() < 4 * old_km.std()


def test_new_events_refuse_a_model_without_the_steps(graded):
    scene, result = graded
    with pytest.raises(bayesloc.InputError, match="uniform layers"):
        bayesloc.locate_new(result, scene.picks, scene.stations, model=GRADIENT)
