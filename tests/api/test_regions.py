import numpy as np
import pytest
from scipy import stats

import bayesloc
from bayesloc.traveltime.layered import LayeredModel
from tests.scenes import Scene, pickling_map, scatter

NETWORK = scatter(np.random.default_rng(1), 8, 20)
HALF_CHI_SQUARED = stats.chi2.ppf([0.9, 0.95], 2) / 2


def ellipse_area(region):
    return np.pi * region.fit.events.loc[0, ["ellipse_major_km", "ellipse_minor_km"]].prod()


@pytest.fixture(scope="module")
def cluster():
    rng = np.random.default_rng(2)
    return Scene(5 * NETWORK, scatter(rng, 6, 2), 8, phases=["P"])


def calibrated(cluster, gt_km, **options):
    prior = cluster.truth.loc[1:1, ["event_id", "latitude", "longitude"]]
    priors = prior.assign(horizontal_sd_km=gt_km / 2.146)
    return cluster.region(
        joint=True, term_sd_s=10, priors=priors, fix_depth_km=8, sigma_s=0.05, **options
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.03),
        ({"method": "neyman-pearson"}, 0.2),
        ({"method": "neyman-pearson", "fix_nuisance": True}, 0.2),
        ({"method": "neyman-pearson", "variogram": "generic", "fix_depth_km": 8}, 0.2),
    ],
)
def test_a_linear_gaussian_problem_gives_the_classical_ellipse(options, tolerance):
    region = Scene(NETWORK, [[2, 3]], 8).region(seed=1, **options)
    assert list(region.critical_tau.values()) == pytest.approx(HALF_CHI_SQUARED, abs=tolerance)
    assert region.area_km2[0.9] == pytest.approx(ellipse_area(region), rel=tolerance / 2)


def test_depth_and_hypocentre_regions_match_the_linear_ones():
    scene = Scene(NETWORK, [[2, 3]], 8, noise_s=0.01)
    axes = scene.fit(sigma_s=0.01).ellipsoids().groupby("region")["semi_axis"].prod()
    ((top, bottom),) = scene.region(of="depth", sigma_s=0.01).intervals_km[0.9]
    assert bottom - top == pytest.approx(2 * axes["depth"], rel=0.02)
    volume = scene.region(of="hypocentre", sigma_s=0.01).volume_km3[0.9]
    assert volume == pytest.approx(4 / 3 * np.pi * axes["hypocentre"], rel=0.04)


def test_a_line_of_stations_gives_two_pieces():
    line = np.column_stack([np.linspace(-30, 30, 9), np.zeros(9)])
    scene = Scene(line, [[3, 12]], 6)
    pieces = scene.region(fix_depth_km=6).contours[0.9]
    middles = [scene.offsets_km(*piece[0].mean(axis=0)[::-1])[1] for piece in pieces]
    assert sorted(middles) == pytest.approx([-12, 12], abs=0.3)


@pytest.mark.parametrize(
    ("options", "expected_km"),
    [
        # Feldman and Cousins (1998), table X: a mean that cannot be negative, measured as -1 sd.
        ({"method": "neyman-pearson", "exact": True, "realizations": 2000}, 8.1),
        # With Laplace errors, out to where 10% of estimates miss by more than the depth itself.
        ({"method": "neyman-pearson", "exact": True, "realizations": 2000, "order": 1}, 16.3),
        ({}, stats.truncnorm.ppf(0.9, 1, np.inf, -10, 10)),
    ],
)
def test_depth_intervals_of_an_airquake(options, expected_km):
    scene = Scene([[0, 0]], [[0, 0]], 0, model=LayeredModel([0], [5.0]), phases=["P"], noise_s=0)
    scene.stations["elevation_m"] = 5000.0
    scene.picks["time"] += (5 - 10) / 5
    region = scene.region(
        of="depth",
        priors=scene.truth.drop(columns="depth_km").assign(horizontal_sd_km=0, time_sd_s=0),
        config={"origins": {"min_depth_km": 0}},
        sigma_s=2,
        keep_outliers=True,
        seed=1,
        **options,
    )
    assert region.intervals_km[0.9] == [pytest.approx((0, expected_km), rel=0.08, abs=0.01)]


def test_joint_regions_grow_with_the_gt_level_and_linearization_agrees(cluster):
    regions = [calibrated(cluster, gt_km) for gt_km in (0, 2)]
    assert regions[1].area_km2[0.9] > 3 * regions[0].area_km2[0.9]
    for gt_km, region in zip((0, 2), regions, strict=True):
        assert list(region.critical_tau.values()) == pytest.approx(HALF_CHI_SQUARED, abs=0.1)
        assert region.area_km2[0.9] == pytest.approx(ellipse_area(region), rel=0.05)
        fast = calibrated(cluster, gt_km, linearize=True)
        assert fast.area_km2 == pytest.approx(region.area_km2, rel=0.03)


def test_a_prior_of_order_twenty_makes_a_flat_topped_region(cluster):
    region = calibrated(cluster, 2, prior_order=20)
    assert region.critical_tau[0.9] < 1.8
    fast = calibrated(cluster, 2, prior_order=20, linearize=True)
    assert fast.area_km2 == pytest.approx(region.area_km2, rel=0.05)


def test_joint_simulation_gives_half_chi_squared(cluster):
    region = calibrated(cluster, 2, method="neyman-pearson", levels=[0.5, 0.9], seed=1)
    assert region.critical_tau[0.5] == pytest.approx(np.log(2), abs=0.13)
    assert region.critical_tau[0.9] == pytest.approx(np.log(10), abs=0.4)


def test_simulations_depend_on_the_seed_but_not_on_the_map(cluster):
    options = {"method": "neyman-pearson", "realizations": 600, "linearize": True}
    first, second, third = (
        calibrated(cluster, 2, seed=seed, scheduler=map, **options).critical_tau
        for seed, map in ((1, None), (1, pickling_map), (2, None))
    )
    assert first == second != third


def test_a_lone_event_can_be_solved_jointly():
    scene = Scene(NETWORK, [[2, 3]], 8)
    full, fast = (scene.region(joint=True, fix_depth_km=8, linearize=on) for on in (False, True))
    assert fast.area_km2 == pytest.approx(full.area_km2, rel=0.03)


def test_a_borehole_has_no_ellipse_but_a_ring():
    scene = Scene(np.zeros((6, 2)), [[0.3, 0]], 1, sensor_depth_m=np.arange(6) * 300, noise_s=0.005)
    region = scene.region(fix_depth_km=1, sigma_s=0.005)
    assert region.fit.events["status"][0] == "singular_geometry"
    ((outline, hole),) = region.contours[0.9]
    radii = [np.hypot(*scene.offsets_km(*ring.T[::-1])) for ring in (hole, outline)]
    assert 0.25 < radii[0].min() < radii[0].max() < radii[1].min() < radii[1].max() < 0.35


def test_too_few_picks_give_a_status(tmp_path):
    region = Scene(NETWORK[:1], [[2, 3]], 8).region()
    assert (region.status, region.area_km2) == ("too_few_picks", {})
    assert "fewer usable picks" in (region.save(tmp_path) / "region.json").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "depth", "fix_depth_km": 8}, "depth is fixed"),
        ({"method": "neyman-pearson", "exact": True}, "depth alone"),
        ({"realizations": 100}, "neyman-pearson"),
        ({"method": "neyman-pearson", "realizations": 3}, "needs 20 realizations"),
        ({"levels": [90]}, "level must be between"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(bayesloc.InputError, match=message):
        Scene(NETWORK, [[2, 3]], 8).region(**options)
