"""Tangents, and the sums of slowness along rays, against formulas."""

import numpy as np
import pytest
from bayesloc.sampler.anchoring import set_tangents
from bayesloc.sampler.pilot import prepare
from numpy.testing import assert_allclose

from bayesloc.api.inputs import read_bulletin
from bayesloc.sampler.model.setup import set_up
from bayesloc.sampler.model.slowness_terms import Rays, plan_slowness_terms, sketch_rays
from bayesloc.sampler.model.term_priors import Spreads
from bayesloc.sampler.prediction import medians, predict_rows
from bayesloc.settings import Settings
from bayesloc.traveltime.layered import LayeredModel
from tests.bulletins import network
from tests.scenes import Scene, scatter


def tangents_at_truth(scene, blurred):
    """Each row's time and gradient from the tables and from the tangents, and its slowness."""
    setup = set_up(read_bulletin(scene.picks, scene.stations), scene.model, Settings())
    position = setup.minima[:, 0] * [0, 0, 0, 1] + np.outer(scene.truth["depth_km"], [0, 0, 1, 0])
    anchors = setup.problem.anchors._replace(
        linear=np.ones(len(position), bool), tangent=np.zeros((len(setup.rows), 4))
    )
    linear = setup.problem._replace(anchors=anchors)
    set_tangents(linear, position, np.full((len(position), 3), 0.05), blurred)
    return [predict_rows(problem, position)[::2] for problem in (setup.problem, linear)]


@pytest.mark.parametrize("blurred", [False, True])
def test_tangents_leave_a_uniform_medium_as_it_is(blurred):
    (time_s, gradient), (linear_s, slopes) = tangents_at_truth(network(n_events=10), blurred)
    assert_allclose(linear_s, time_s, atol=1e-4)
    assert_allclose(slopes, gradient, atol=2e-3)


def test_blurring_smooths_the_jump_at_a_layer_boundary():
    model, jumps = LayeredModel([0.0, 8.0], [5.5, 6.2]), []
    for blurred in (False, True):
        sides = []
        for depth_km in (7.9, 8.1):
            scene = network(n_events=1, model=model)
            scene.truth["depth_km"] = depth_km
            sides.append(tangents_at_truth(scene, blurred)[1][1][:, 2])
        jumps.append(np.abs(sides[1] - sides[0]).max())
    assert jumps[0] > 0.05 and jumps[1] < jumps[0] / 4


def test_a_poorly_recorded_event_keeps_its_tables():
    scene = network(n_events=12)
    picks = scene.picks.query(
        "event_id != 'e0' or (phase == 'P' and station in ('s1', 's2', 's3', 's4'))"
    )
    setup = prepare(read_bulletin(picks, scene.stations), scene.model, Settings())
    assert setup.problem.anchors.linear.tolist() == [False] + [True] * 11


def test_events_with_mirror_images_keep_their_tables():
    rng = np.random.default_rng(0)
    stations_km = [(north, 0) for north in (-20, -12, -4, 3, 11, 20)]
    scene = Scene(stations_km, scatter(rng, 12, 3) + np.array([0, 9]), 5.0, noise_s=0.01)
    priors = scene.truth[["event_id", "depth_km"]].assign(depth_sd_km=0.0)
    bulletin = read_bulletin(scene.picks, scene.stations, priors=priors)
    assert not prepare(bulletin, scene.model, Settings()).problem.anchors.linear.any()


def straight_rays(count, speed=5.0):
    rng = np.random.default_rng(0)
    source = rng.uniform([-10, -10, 4], [10, 10, 10], (count, 3))
    sensor = rng.uniform(-25, 25, (8, 3))[rng.integers(8, size=count)] * [1, 1, 0]
    length = np.linalg.norm(source - sensor, axis=1)
    gradient, depth_km = (source - sensor) / length[:, None] / speed, np.linspace(0, 30, 50)
    shear = np.zeros(count, bool)
    return Rays(source, sensor, length / speed, gradient, shear, depth_km, 0 * depth_km + 1 / speed)


def test_a_head_wave_is_sketched_along_its_refractor():
    depth_km = np.linspace(0, 30, 301)
    gradient = np.array([[-1 / 8, 0, -np.sqrt(1 / 6**2 - 1 / 8**2)]])
    ends = np.array([[0.0, 0, 5]]), np.array([[150.0, 0, 0]])
    slowness = np.where(depth_km < 20, 1 / 6, 1 / 8)
    rays = Rays(*ends, np.ones(1), gradient, np.zeros(1, bool), depth_km, slowness)
    assert_allclose(sketch_rays(rays, slice(None))[0, 3:9, 2], 20, atol=0.11)


def test_slowness_terms_have_the_covariance_of_sums_along_the_rays():
    rays, spreads = straight_rays(400), Spreads()
    functions, terms = plan_slowness_terms(rays, spreads, events=1000)
    volume = functions[
        :30, terms.group == list(spreads.priors).index(("slowness_spread", "volume"))
    ]
    chord = rays.sensor_km - rays.source_km
    points = rays.source_km[:30, None] + np.linspace(0.0125, 0.9875, 40)[:, None] * chord[:30, None]
    points = points.reshape(-1, 3) * [2, 2, 5] / np.median(np.linalg.norm(chord, axis=1))
    correlation = np.exp(-np.linalg.norm(points[:, None] - points, axis=2)).reshape(30, 40, 30, 40)
    expected = correlation.mean(axis=(1, 3)) * np.outer(rays.time_s[:30], rays.time_s[:30])
    assert_allclose(volume @ volume.T, expected, rtol=0.1)


def test_medians_leave_out_what_is_missing():
    values = np.array([5, np.nan, 1, 3, np.nan, 2, 8])
    assert medians(np.array([0, 0, 0, 0, 1, 2, 2]), values).tolist() == [3, 0, 2]
