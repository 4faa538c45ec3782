import numpy as np
import pytest
from scipy.optimize import least_squares

import bayesloc
from bayesloc.leastsq.marquardt import linearize
from tests.scenes import Scene, scatter


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(1)
    scene = Scene(scatter(rng, 8, 40), scatter(rng, 12, 3), rng.uniform(6, 10, 12), noise_s=0.02)
    scene.picks["time"] += np.tile(rng.normal(0, 0.3, 16), 12)
    return scene


def known(scene, sd_km):
    return scene.truth[:1].assign(horizontal_sd_km=sd_km, depth_sd_km=0, time_sd_s=0)


def errors_km(scene, result):
    return scene.errors_km(result.events["latitude"], result.events["longitude"])


def test_block_elimination_agrees_with_a_dense_solver(scene):
    result = scene.fit(joint=True, priors=known(scene, 0.5), sigma_s=0.02, keep_outliers=True)
    calibration = result._solution.calibration
    joint, best = calibration.joint, calibration.best
    free = joint.problem.width > 0

    def residuals(values):
        states, terms = best.states.copy(), values[free.sum() :]
        states[free] = values[: free.sum()]
        data = linearize(joint.tables, joint.corrected(terms), states).residual_s / 0.02
        prior = (states - joint.problem.centre)[0, :2] / 0.5
        return np.concatenate([data, prior, terms @ np.linalg.cholesky(joint.term_precision)])

    ours = np.concatenate([best.states[free], best.terms_s])
    dense = least_squares(residuals, ours + 0.05, diff_step=1e-3, x_scale="jac")
    assert best.cost == pytest.approx(dense.cost, abs=0.01)
    sd = np.sqrt(np.diag(np.linalg.inv(dense.jac.T @ dense.jac)))
    reported = result.events[["north_sd_km", "east_sd_km", "depth_sd_km", "time_sd_s"]].to_numpy()
    assert reported[free] == pytest.approx(sd[: free.sum()], rel=0.03)
    assert result.corrections["sd"].to_numpy() == pytest.approx(sd[free.sum() :], rel=0.03)


@pytest.mark.parametrize("order", [1, 1.25, 2])
def test_a_calibration_event_removes_the_bias_of_station_delays(scene, order):
    result = scene.fit(joint=True, priors=known(scene, 0), order=order)
    assert set(result.events["status"]) == {"ok"}
    assert errors_km(scene, result).mean() < 0.15 < 0.3 < errors_km(scene, scene.fit()).mean()
    assert result.picks["sd_s"].median() == pytest.approx(0.02, rel=0.2)
    assert "1 calibration event" in result.centroid


def test_without_a_calibration_event_it_says_what_holds_the_centroid(scene):
    result = scene.fit(joint=True)
    assert "drawing the station terms towards zero" in result.centroid
    found = np.array(scene.offsets_km(result.events["latitude"], result.events["longitude"]))
    error = found - scene.offsets_km(scene.truth["latitude"], scene.truth["longitude"])
    assert error.std(axis=1).max() < 0.1


def test_a_hard_bound_holds_against_the_picks(scene):
    wrong = known(scene, 0.1).assign(latitude=scene.truth["latitude"][0] + 0.2)
    result = scene.fit(joint=True, priors=wrong, prior_order=np.inf, sigma_s=0.02)
    offset = np.subtract(
        scene.offsets_km(*result.events.loc[0, ["latitude", "longitude"]]),
        scene.offsets_km(*wrong.loc[0, ["latitude", "longitude"]]),
    )
    assert np.hypot(*offset) == pytest.approx(0.2146, abs=1e-3)


def test_an_event_with_too_few_picks_stays_out_of_the_joint_solution(scene):
    picks = scene.picks.drop(range(19, 32))
    result = bayesloc.fit(picks, scene.stations, model=scene.model, joint=True, fix_depth_km=8)
    assert result.events["status"].iloc[[0, *range(2, 12)]].eq("ok").all()
    result = bayesloc.fit(picks, scene.stations, model=scene.model, joint=True)
    assert result.events["status"].tolist() == ["ok", "too_few_picks", *["ok"] * 10]


def warped_cluster(seed):
    """Station delays that change across the cluster, as no term of the solution can."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(0, 2 * np.pi, 14)
    ring = (rng.uniform(80, 300, 14) * [np.cos(azimuth), np.sin(azimuth)]).T
    sources = scatter(rng, 40, 12)
    scene = Scene(ring, sources, 5, phases=["P"], seed=seed)
    delays = rng.normal(0, 0.3, 14) + sources @ rng.normal(0, 0.01, (2, 14))
    scene.picks["time"] += delays.ravel()
    return scene


@pytest.mark.parametrize("seed", range(4))
def test_a_loose_prior_is_no_worse_than_none_and_a_tight_one_is_better(seed):
    scene = warped_cluster(seed)
    epicentre = scene.truth.loc[:0, ["event_id", "latitude", "longitude"]]
    # One sd off, as such a prior may well be.
    loose = epicentre.assign(horizontal_sd_km=20, latitude=epicentre["latitude"] + 0.18)
    none, weak, strong = (
        scene.fit(joint=True, fix_depth_km=5, priors=priors)
        for priors in (None, loose, epicentre.assign(horizontal_sd_km=0))
    )
    sizes = [result.events["ellipse_major_km"].median() for result in (none, weak, strong)]
    assert errors_km(scene, weak).mean() < errors_km(scene, none).mean() + 0.05 * sizes[0]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.03)
    assert sizes[2] < 0.8 * sizes[0]


def test_a_joint_region_is_no_larger_for_a_loose_prior():
    scene = warped_cluster(0)
    loose = scene.truth.loc[1:1, ["event_id", "latitude", "longitude"]].assign(horizontal_sd_km=20)
    none, weak = (scene.region(joint=True, fix_depth_km=5, priors=p) for p in (None, loose))
    assert weak.area_km2[0.9] == pytest.approx(none.area_km2[0.9], rel=0.03)
    assert weak.best["latitude"] == pytest.approx(none.best["latitude"], abs=3e-4)


def test_a_known_event_removes_a_bias_that_leaves_no_residual():
    rng = np.random.default_rng(3)
    stations, sources = scatter(rng, 10, 60), scatter(rng, 15, 2)
    # The picks are exactly those of a cluster 4 km farther north.
    scene = Scene(stations, sources + np.array([4, 0]), 8)
    scene.truth = Scene(stations, sources, 8).truth
    assert errors_km(scene, scene.fit(joint=True)).mean() > 3.8
    result = scene.fit(joint=True, priors=known(scene, 0.2))
    assert errors_km(scene, result).mean() < 0.3
    assert result.events["north_sd_km"].min() > 0.18
