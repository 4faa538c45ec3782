import numpy as np
import pytest

from bayesloc import InputError
from bayesloc.results.plane import fit_plane
from tests.results.planted import fracture_points, gaussian_points, planted_result


def test_a_plane_and_a_cloud_that_look_alike_are_told_apart():
    random = np.random.default_rng(1)
    common = {"n_events": 150, "strike": 30, "dip": 60}
    plane = fit_plane(fracture_points(random, thickness=0, error=0.04, **common), 0.9, random)
    cloud = fit_plane(fracture_points(random, thickness=0.075, error=0.015, **common), 0.9, random)
    assert plane.apparent_thickness_km == pytest.approx(cloud.apparent_thickness_km, rel=0.25)
    assert (plane.verdict, cloud.verdict) == ("thin", "thick")
    assert plane.summary.loc["thickness_km", "upper"] < 0.04
    assert cloud.summary.loc["thickness_km", "median"] == pytest.approx(0.075, rel=0.15)


def test_intervals_cover_although_all_events_share_a_tilt():
    random = np.random.default_rng(2)
    scores = []
    for _ in range(16):
        points = fracture_points(
            random, n_events=60, strike=100, dip=40, thickness=0.04, error=0.015, tilt=0.15
        )
        summary = fit_plane(points, 0.9, random).summary[:3]
        scores.append((summary["mean"] - [100, 40, 0.04]) / summary["sd"])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.45)


@pytest.mark.parametrize("anchor", [(64, 180), None])
def test_a_vertical_plane_striking_north_has_short_intervals(anchor):
    points = gaussian_points(30, n_draws=100)
    points[..., :3] = fracture_points(
        np.random.default_rng(3), n_events=30, strike=0, dip=90, thickness=0.01, error=0.01
    ).reshape(4, 100, 30, 3)
    summary = planted_result(points, anchor=anchor).plane().summary
    strike, dip = (summary.loc[name, ["lower", "upper"]] for name in ("strike_deg", "dip_deg"))
    assert (strike.to_numpy() + 90) % 180 == pytest.approx([90, 90], abs=2.5)
    assert strike["upper"] - strike["lower"] < 3
    assert dip.tolist() == pytest.approx([90, 90], abs=3)


def test_shared_errors_cancel_in_a_separation():
    points = 0.01 * gaussian_points(2) + gaussian_points(1, seed=4)
    points[:, :, 1] += [0.3, -0.4, 1.2, 2]
    table = planted_result(points, anchor=(0, -180)).separation(0, 1)
    assert table["mean"].tolist() == pytest.approx([0.3, -0.4, 1.2, 0.5, 1.3, 3602], abs=0.002)
    assert table["sd"].to_numpy() == pytest.approx(0.01 * np.sqrt(2), rel=0.06)
    assert (table["upper"] - table["lower"]).to_numpy() == pytest.approx(0.0465, rel=0.07)


def test_impossible_planes_get_reasons():
    points = gaussian_points(8, n_draws=100)
    points[..., 2] = 5
    result = planted_result(points)
    with pytest.raises(InputError, match="8 events or more, not 2"):
        result.plane(["0", "1"])
    with pytest.raises(InputError, match="depths are fixed"):
        result.plane(range(8))
    with pytest.raises(InputError, match="not located"):
        result.plane(["lonely", *range(8)])
