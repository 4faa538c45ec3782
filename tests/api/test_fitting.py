import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayesloc
from bayesloc.errors.pick_errors import DelayCurves, PickErrorModel
from bayesloc.errors.variogram import Variogram, VariogramModel
from bayesloc.traveltime.earth import EarthModel
from tests.scenes import Scene, pickling_map, scatter

NETWORK = scatter(np.random.default_rng(1), 8, 20)
LINE = np.column_stack([np.linspace(-30, 30, 9), np.zeros(9)])


def covered(scene, result):
    """The share of true epicentres inside the 90% ellipses of events.csv."""
    events = result.events
    north, east = np.subtract(
        scene.offsets_km(events["latitude"], events["longitude"]),
        scene.offsets_km(scene.truth["latitude"], scene.truth["longitude"]),
    )
    along = (north + 1j * east) * np.exp(-1j * np.radians(events["ellipse_azimuth_deg"].to_numpy()))
    radius = np.hypot(
        along.real / events["ellipse_major_km"], along.imag / events["ellipse_minor_km"]
    )
    return (radius < 1).mean()


@pytest.fixture(scope="module")
def many():
    return Scene(NETWORK[:6], scatter(np.random.default_rng(2), 600, 8), 8)


@pytest.mark.parametrize(
    "options", [{}, {"sigma_s": 0.05}, {"sigma_s": 1, "scaling": "confidence"}]
)
def test_ellipses_cover_at_their_level(many, options):
    assert 0.865 < covered(many, many.fit(**options)) < 0.935


def test_understated_errors_are_refuted_unless_declared_known(many):
    picks = many.picks.assign(sigma_s=0.02)
    inputs = {"picks": picks, "stations": many.stations, "model": many.model}
    assert 0.865 < covered(many, bayesloc.fit(**inputs)) < 0.935
    assert covered(many, bayesloc.fit(**inputs, sigma_s=0.02, keep_outliers=True)) < 0.45


def test_results_do_not_depend_on_the_map():
    scene = Scene(NETWORK, scatter(np.random.default_rng(2), 600, 8), 8)
    pd.testing.assert_frame_equal(
        scene.fit().events, scene.fit(scheduler=pickling_map).events, check_exact=True
    )


def test_scalings_and_projections_follow_jordan_and_sverdrup():
    scene = Scene(NETWORK, [[2, 3]], 8)
    coverage = scene.fit(sigma_s=0.08)
    chi_squared, freedom = coverage.events.loc[0, ["chi_squared", "degrees_of_freedom"]]
    assert freedom == 12
    base = coverage.ellipsoids(level=0.95)
    dimensions = base.groupby("region")["region"].transform("size")
    for options, k in (({"scaling": "confidence"}, 0), ({"scaling": "k-weighted"}, 8)):
        ratio = (
            scene.fit(sigma_s=0.08, **options).ellipsoids(level=0.95)["semi_axis"]
            / base["semi_axis"]
        )
        critical = (k + chi_squared) / (k + 12) * dimensions * stats.f.ppf(0.95, dimensions, k + 12)
        assert ratio.to_numpy() ** 2 == pytest.approx(
            critical / stats.chi2.ppf(0.95, dimensions), rel=1e-3
        )

    whole = base[base["region"] == "origin"]
    for name in ("depth", "time"):
        extent = np.linalg.norm(whole["semi_axis"] * whole[name]) / stats.chi2.ppf(0.95, 4) ** 0.5
        interval = base.loc[base["region"] == name, "semi_axis"].item()
        assert interval == pytest.approx(extent * stats.norm.ppf(0.975))


@pytest.mark.parametrize("name", ["origin", "hypocentre", "epicentre", "depth", "time"])
def test_colocation_index_is_ten_on_the_edge_of_the_90_percent_region(name):
    result = Scene(NETWORK, [[2, 3]], 8, place=(0, 180)).fit()
    event, axes = result.events.iloc[0], result.ellipsoids(level=0.9)
    axis = axes[axes["region"] == name].iloc[0]
    north, east, depth, time = axis[["north", "east", "depth", "time"]] * axis["semi_axis"]
    site = {
        "latitude": event["latitude"] + north / 111.195,
        "longitude": event["longitude"] + east / 111.195,
        "depth_km": event["depth_km"] + depth,
        "time": event["time"] + pd.Timedelta(seconds=time),
    }
    site = {
        key: site[key] for key, part in zip(site, (north, east, depth, time), strict=True) if part
    }
    assert result.colocation(**site)["e0"] == pytest.approx(10, abs=0.02)


def test_modified_fixed_depth_ellipse_is_the_slice_of_the_ellipsoid():
    scene = Scene(NETWORK, [[2, 3]], 8, noise_s=0.002)
    free = scene.fit(sigma_s=0.002)
    axes = free.ellipsoids().query("region == 'hypocentre'")
    spans = axes[["north", "east", "depth"]].to_numpy() * axes[["semi_axis"]].to_numpy()
    shape = spans.T @ spans
    widest = np.linalg.eigvalsh(np.linalg.inv(shape)[:2, :2]) ** -0.5
    for share in (0, 0.7, 1.2):
        depth_km = free.events["depth_km"][0] + share * shape[2, 2] ** 0.5
        event = scene.fit(sigma_s=0.002, fix_depth_km=depth_km).events.iloc[0]
        modified = event[["modified_ellipse_major_km", "modified_ellipse_minor_km"]].to_numpy(float)
        assert modified == pytest.approx(widest * max(1 - share**2, 0) ** 0.5, rel=0.02)


def test_an_airquake_is_flagged_and_its_surface_ellipse_keeps_its_size():
    scene = Scene(NETWORK, [[2, 3]], 0.0, sensor_depth_m=np.linspace(1000, 9000, 8), noise_s=0.01)
    scene.stations["sensor_depth_m"] -= 1000
    scene.stations["elevation_m"] = -1000.0
    free = scene.fit(sigma_s=0.01).events.iloc[0]
    assert free["status"] == "airquake"
    assert free["depth_km"] == pytest.approx(0, abs=0.3)
    fixed = scene.fit(sigma_s=0.01, fix_depth_km=1, keep_outliers=True).events.iloc[0]
    ratio = fixed["modified_ellipse_major_km"] / fixed["ellipse_major_km"]
    assert ratio == pytest.approx((stats.chi2.ppf(0.9, 3) / stats.chi2.ppf(0.9, 2)) ** 0.5)
    bounded = scene.fit(config={"origins": {"min_depth_km": 1.5}}).events.iloc[0]
    assert (bounded["status"], bounded["depth_km"]) == ("ok", pytest.approx(1.5))


@pytest.mark.parametrize("options", [{}, {"search": "grid", "order": 1}])
def test_both_mirror_images_are_reported(options):
    scene = Scene(LINE, [[3, 12]], 6)
    minima = scene.fit(fix_depth_km=6, **options).minima
    assert sorted(scene.offsets_km(minima["latitude"], minima["longitude"])[1]) == pytest.approx(
        [-12, 12], abs=0.3
    )


def test_both_depths_about_a_buried_array_are_reported():
    scene = Scene(NETWORK / 20, [[0.1, 0.2]], 2.6, sensor_depth_m=2000, noise_s=0.001)
    assert sorted(scene.fit().minima["depth_km"]) == pytest.approx([1.4, 2.6], abs=0.02)


@pytest.mark.parametrize("name", ["latitude", "longitude"])
def test_latitude_or_longitude_can_be_fixed_alone(name):
    scene = Scene(NETWORK, [[2, 3]], 8, place=(70, 20))
    value = scene.truth[name][0] + 0.001
    result = scene.fit(**{f"fix_{name}": value})
    assert result.events[name][0] == pytest.approx(value, abs=1e-8)
    assert scene.errors_km(result.events["latitude"], result.events["longitude"])[0] < 0.4


def test_every_event_and_pick_keeps_its_row_with_a_reason():
    scene = Scene(NETWORK, scatter(np.random.default_rng(3), 4, 8), 8)
    picks = scene.picks.drop([*range(19, 32), *range(36, 48)])
    # The third event is left with two sensors of one borehole, which cannot tell its azimuth.
    scene.stations.loc[8] = scene.stations.loc[0].to_dict() | {
        "station": "b",
        "sensor_depth_m": 9.0,
    }
    picks.loc[34:35, ["station", "time"]] = [["b", time] for time in picks.loc[32:33, "time"]]
    picks.loc[3, "time"] += 30
    picks.loc[5, "phase"] = "MAXIMUM"
    picks = pd.concat([picks, picks[:1].assign(time=picks["time"][0] + 0.01)], ignore_index=True)
    result = bayesloc.fit(picks, scene.stations, model=scene.model)
    assert result.events["status"].tolist() == ["ok", "too_few_picks", "singular_geometry", "ok"]
    assert (result.events["reason"] != "").tolist() == [False, True, True, False]
    assert result.events["latitude"].isna().tolist() == [False, True, True, False]
    status = result.picks["status"]
    assert status.iloc[[0, 3, 5, 19, -1]].tolist() == [
        "used", "outlier", "unknown_phase", "event_not_located", "repeated_reading",
    ]  # fmt: skip
    assert result.picks["residual_s"][3] == pytest.approx(30, abs=0.3)
    kept = bayesloc.fit(picks, scene.stations, model=scene.model, keep_outliers=True)
    assert kept.picks["status"][3] == "used"


def test_a_bulletin_with_nothing_to_locate_still_has_its_tables(tmp_path):
    scene = Scene(NETWORK[:1], [[2, 3]], 8)
    result = scene.fit(joint=True)
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "events.csv")["status"].tolist() == ["too_few_picks"]


def test_a_distant_event_on_a_tight_array_is_flagged():
    scene = Scene(NETWORK / 4, [[40, 10]], 8, phases=["P"], noise_s=0.02)
    assert scene.fit(sigma_s=0.02, fix_depth_km=8).events["status"][0] == "weak_geometry"


def test_head_waves_alone_leave_depth_unresolved():
    azimuth = np.linspace(0, 6, 10)
    ring = (np.linspace(300, 500, 10) * [np.cos(azimuth), np.sin(azimuth)]).T
    scene = Scene(ring, [[5, 5]], 10, model=EarthModel(), phases=["Pn"], noise_s=0.3)
    events = scene.fit(sigma_s=0.3, config={"origins": {"max_depth_km": 30}}).events
    assert events["status"][0] == "depth_unresolved"
    assert scene.errors_km(events["latitude"], events["longitude"])[0] < 4


def test_a_variogram_keeps_coverage_under_a_dense_array():
    rng = np.random.default_rng(4)
    places = np.vstack([scatter(rng, 30, 2) + np.array([15, 0]), NETWORK])
    scene = Scene(places, np.zeros((200, 2)), 8, phases=["P"], noise_s=0.02)
    shared = 0.01 * np.exp(-cdist(places, places) / 10)
    scene.picks["time"] += rng.multivariate_normal(np.zeros(38), shared, 200).ravel()
    km = np.linspace(0, 100, 401)
    curve = Variogram(km, 0.0004 + 0.01 * (1 - np.exp(-km / 10)), 0.0104)
    result = scene.fit(variogram=VariogramModel({"P": curve}), fix_depth_km=8, keep_outliers=True)
    assert 0.85 < covered(scene, result) < 0.95
    assert (result.events["effective_picks"] < 25).all()
    assert covered(scene, scene.fit(fix_depth_km=8, sigma_s=0.102, keep_outliers=True)) < 0.7


def test_a_pick_error_model_removes_the_late_bias_of_weak_picks():
    scene = Scene(NETWORK, np.zeros((150, 2)), 8, noise_s=0)
    model = PickErrorModel({"all": DelayCurves([2, 50], [0.4, 0.0], [0.1, 0.02], [0.0, 0.0])})
    with pytest.raises(bayesloc.InputError, match="has an snr"):
        scene.fit(pick_errors=model)
    weak = np.tile(np.repeat(NETWORK[:, 0] > 0, 2), 150)
    scene.picks["snr"] = np.where(weak, 2, 50)
    scene.picks["time"] += np.random.default_rng(5).gumbel(0.4 * weak, np.where(weak, 0.1, 0.02))
    result = scene.fit(pick_errors=model)
    assert covered(scene, result) > 0.83 > 0.3 > covered(scene, scene.fit())
    assert result.picks["sd_s"][weak].to_numpy() == pytest.approx(0.1 * np.pi / 6**0.5)


def test_gridded_residuals_match_the_ellipsoid_only_where_the_problem_is_linear():
    for noise_s, linear in ((0.002, True), (0.4, False)):
        result = Scene(NETWORK, [[2, 3]], 4, noise_s=noise_s).fit(sigma_s=noise_s)
        grid = result.misfit_grid("e0", nodes=15, volume=True)
        assert grid.attrs["critical_delta_chi_squared"] == pytest.approx(stats.chi2.ppf(0.9, 3))
        for name in ("north_section", "east_section", "volume"):
            assert np.allclose(grid[name], grid[f"{name}_linear"], rtol=0.05, atol=0.2) == linear


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0.5}, "order of data errors"),
        ({"order": 3, "joint": True}, "between 1 and 2"),
        ({"prior_order": 50}, "order of priors"),
        ({"scaling": "wide"}, "scaling must be one of"),
        ({"sigma_s": 0}, "sigma"),
        ({"fix_depth_km": 5000}, "fixed depth"),
        ({"fix_depth_km": np.nan}, "fixed depth"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bayesloc.InputError, match=message):
        Scene(NETWORK, [[2, 3]], 8).fit(**options)


def test_nevada_explosions_with_depth_fixed(reference_data):
    folder = reference_data / "nevada"
    events = bayesloc.fit(folder / "picks.csv", folder / "stations.csv", fix_depth_km=0.6).events
    truth = pd.read_csv(folder / "truth.csv", dtype={"event_id": str})
    both = events.merge(truth, on="event_id")
    north, east = (both[f"{name}_x"] - both[f"{name}_y"] for name in ("latitude", "longitude"))
    assert len(both) == 74
    assert np.hypot(111.2 * north, 88.7 * east).mean(skipna=False) <= 3.2
