import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

from bayesloc import InputError, geodesy
from tests.results.planted import LOCAL_ORIGIN, gaussian_points, mixed_result, planted_result


@pytest.fixture(scope="module")
def result():
    return mixed_result()


@pytest.mark.parametrize("anchor", [(37, -116), (-20, 180), (89.9999, 40), (-90, 0), None])
def test_moments_and_regions_are_right_anywhere(anchor):
    points = gaussian_points(1, n_draws=1000)
    points[..., :2] -= points[..., :2].mean(axis=(0, 1))
    points[..., 1] = 2 * points[..., 1] + points[..., 0]
    result = planted_result(points, anchor=anchor)
    event = result.events.iloc[1]
    variances = np.linalg.eigvalsh(np.cov(points[..., :2].reshape(-1, 2).T))
    semi_axes = event[["ellipse_minor_km", "ellipse_major_km"]].tolist()
    assert semi_axes == pytest.approx(np.sqrt(4.60517 * variances), rel=1e-4)
    assert event["area_90_km2"] == pytest.approx(np.pi * np.prod(semi_axes), rel=0.06)
    assert (event["status"], event["n_modes"]) == ("ok", 1)
    if anchor is None:
        centre = dict(zip(("north_m", "east_m"), LOCAL_ORIGIN, strict=True))
        assert event[list(centre)].tolist() == pytest.approx(LOCAL_ORIGIN, abs=1e-6)
        assert "latitude" not in result.inference_data.posterior
        assert result.stations["north_m"][0] != 0 and "latitude" not in result.stations
    else:
        centre = dict(zip(("latitude", "longitude"), anchor, strict=True))
        found = geodesy.normals_at(event["latitude"], event["longitude"])
        assert geodesy.distance_km(found, geodesy.normals_at(*anchor)) < 1e-4
    assert result.region("0")[0.5].contains(**centre)


def test_longitude_draws_do_not_jump_at_the_date_line():
    result = planted_result(gaussian_points(1), anchor=(0, 180))
    assert np.ptp(result.inference_data.posterior["longitude"].to_numpy()) < 0.1
    assert np.ptp(result.region("0", 0.9)[0.9].polygons[0][0][:, 0]) < 0.1


def test_fixed_coordinates_stay_exact():
    points = gaussian_points(2)
    points[..., 2] = 0.6
    points[:, :, 1, :2] = 0
    result = planted_result(points)
    events = result.events[1:]
    assert (events["depth_km"] == 0.6).all() and (events["depth_sd_km"] == 0).all()
    assert (events["status"] == "ok").all() and (events["n_modes"] == 1).all()
    assert events.iloc[1][["north_sd_km", "area_95_km2"]].tolist() == [0, 0]
    region = result.region("1")[0.9]
    assert region.polygons == []
    assert region.contains(latitude=[37, 37.01], longitude=-116).tolist() == [True, False]


def test_modes_have_their_weight_place_and_labels(result):
    modes = result.modes(1)
    assert modes["probability"].tolist() == pytest.approx([0.7, 0.3], abs=0.03)
    assert modes["latitude"].tolist() == pytest.approx([37, 37 + 12 / 111.2], abs=0.002)
    assert modes["configuration"].tolist() == ["ELK Lg→outlier", "KNB Pn→Pg; ELK Lg→outlier"]
    assert modes["configuration_probability"].tolist() == [1, 1]
    origin = pd.Timestamp(1e9 + 3600, unit="s", tz="UTC")
    assert (modes["time"] - origin).dt.total_seconds().tolist() == pytest.approx([0, 1], abs=0.15)
    assert result.labels(1).set_index("station").loc["KNB", "Pg"] == modes["probability"][1]
    assert result.labels(1, mode=1).set_index("station").loc["KNB", "Pg"] == 1
    assert result.draws(1)["configuration"].notna().mean() == 0.5


def test_polygons_areas_and_the_contains_test_agree(result):
    random = np.random.default_rng(3)
    longitude, latitude = random.uniform([-116.1, 36.9], [-115.7, 37.2], (40_000, 2)).T
    box_km2 = 0.4 * 0.3 * geodesy.KM_PER_DEGREE**2 * np.cos(np.radians(37.05))
    for level, region in result.region("1").items():
        assert region.area_km2 == result.events[f"area_{100 * level:.0f}_km2"][2]
        inside = region.contains(latitude=latitude, longitude=longitude)
        assert inside.mean() * box_km2 == pytest.approx(region.area_km2, rel=0.15)
        outlines = [Path(piece[0]) for piece in region.polygons]
        drawn = sum(outline.contains_points(np.c_[longitude, latitude]) for outline in outlines)
        assert (drawn != inside).sum() < 0.02 * inside.sum()
    assert sum(len(outline) > 40 for outline in outlines) == 2


def test_a_shared_shift_and_a_lost_event_leave_relative_errors_small():
    points = gaussian_points(11)
    points[..., :3] += 4 * gaussian_points(1, seed=5)[..., :3]
    points[:, :, 10, :2] *= 100
    events = planted_result(points).events[1:11]
    assert events["north_sd_km"].min() > 3.5
    assert events.filter(like="relative_").to_numpy() == pytest.approx(np.sqrt(0.9), rel=0.07)


def test_bad_questions_get_reasons(result):
    with pytest.raises(InputError, match="no event 'x'"):
        result.modes("x")
    with pytest.raises(InputError, match="not located: too_few_picks"):
        result.region("lonely")
    with pytest.raises(InputError, match="between 0 and 1"):
        result.region("0", [90])
    with pytest.raises(InputError, match="no mode 1"):
        result.labels("0", mode=1)
    with pytest.raises(TypeError, match="latitude= and longitude="):
        result.region("0")[0.9].contains(north_m=0, east_m=0)


def test_colocation_follows_the_chi_squared_law_and_the_modes(result):
    north = 37 + np.sqrt(4.605) / geodesy.KM_PER_DEGREE
    assert result.colocation(latitude=north, longitude=-116, events=[0])["0"] == pytest.approx(
        10, abs=3
    )
    in_time = result.colocation(time=pd.Timestamp(1e9 + 1, unit="s"))
    assert in_time.tolist() == pytest.approx([np.nan, 32, 0, 0], abs=8, nan_ok=True)
    mean = result.events.iloc[2][["latitude", "longitude", "depth_km"]]
    assert result.colocation(**mean, events=["1"])["1"] < 1
    with pytest.raises(InputError, match="north_m"):
        result.colocation(north_m=0, east_m=0)
