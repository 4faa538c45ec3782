"""Take-off angles against exact rays, and as SKHASH takes them."""

import os
import subprocess

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.taup import TauPyModel
from scipy.optimize import brentq

from bayesloc import InputError, geodesy
from bayesloc.api.convert import convert
from bayesloc.api.inputs import read_bulletin
from bayesloc.results.ray_angles import angles_of_labels
from bayesloc.traveltime import cache
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.volume import VolumeModel
from tests.io import samples
from tests.io.results import planted
from tests.scenes import Scene, scatter

DISTANCES_KM = np.array([0.5, 2, 4, 7, 12, 20, 33, 50])


def angles(model, distances_km, depths_km, label="P", **spreads):
    """Shaped (depth, distance), for sources at 0°, 0° and stations due east."""
    longitude = np.asarray(distances_km) / geodesy.KM_PER_DEGREE
    if not model.is_global:
        longitude = geodesy.from_local(0.0, 1000 * np.asarray(distances_km))[1]
    stations = pd.DataFrame({"latitude": 0.0, "longitude": longitude}).rename_axis("station")
    rows = [(n, site, label, 1e9 + site) for n in range(len(depths_km)) for site in stations.index]
    bulletin = read_bulletin(pd.DataFrame(rows, columns=samples.PICKS.columns), stations)
    events = pd.DataFrame({"latitude": 0.0, "longitude": 0.0, "depth_km": depths_km})
    names = ["north_sd_km", "east_sd_km", "depth_sd_km"]
    names += ["north_east_corr", "north_depth_corr", "east_depth_corr"]
    events = events.assign(**dict.fromkeys(names, 0.0) | spreads)
    found = angles_of_labels(bulletin, model, events, bulletin.picks.phase)
    return {name: values.reshape(len(depths_km), -1) for name, values in found.items()}


def in_gradient(speed, gradient, distance_km, depth_km):
    """Rays are circles about points at the height where the speed would be zero."""
    height = speed / gradient
    centre = (distance_km**2 + height**2 - (depth_km + height) ** 2) / (2 * distance_km)
    return np.degrees(np.arctan2(depth_km + height, centre))


def test_a_gradient():
    depths_km = np.array([0.7, 3.3, 8.1, 17.0])
    model = LayeredModel([0], [4.0], vp_gradient=[0.06])
    found = angles(model, DISTANCES_KM, depths_km)
    expected = in_gradient(4.0, 0.06, DISTANCES_KM, depths_km[:, None])
    np.testing.assert_allclose(found["takeoff_deg"], expected, atol=0.5)
    np.testing.assert_allclose(found["azimuth_deg"], 90)
    np.testing.assert_allclose(found["takeoff_sd_deg"], 0, atol=1e-6)


def test_layers_with_direct_and_head_waves():
    def direct(distance_km, depth_km):
        def miss(angle):
            above = np.arcsin(np.sin(angle) * 4 / 6)
            return 3 * np.tan(above) + (depth_km - 3) * np.tan(angle) - distance_km

        return 180 - np.degrees(brentq(miss, 0, np.pi / 2 - 1e-9))

    depths_km = np.array([3.6, 6.2, 11.0, 18.3])
    found = angles(LayeredModel([0, 3, 20], [4, 6, 8]), [*DISTANCES_KM[:-1], 150], depths_km)
    expected = np.vectorize(direct)(DISTANCES_KM[:-1], depths_km[:, None])
    np.testing.assert_allclose(found["takeoff_deg"][:, :-1], expected, atol=0.5)
    np.testing.assert_allclose(found["takeoff_deg"][:, -1], np.degrees(np.arcsin(6 / 8)), atol=0.5)


def test_a_source_just_above_a_crossover_keeps_its_own_branch():
    depths_km = np.linspace(0.5, 9.5, 181)
    found = angles(LayeredModel([0, 10], [4, 6]), [20, 25, 30, 35], depths_km)["takeoff_deg"]
    distance_km, depth_km, critical = (
        np.array([20, 25, 30, 35]),
        depths_km[:, None],
        np.arcsin(4 / 6),
    )
    lead_s = np.hypot(distance_km, depth_km) / 4 - distance_km / 6
    lead_s -= (20 - depth_km) * np.cos(critical) / 4
    expected = np.degrees(np.where(lead_s > 0, critical, np.arctan2(distance_km, -depth_km)))
    np.testing.assert_allclose(*(a[np.abs(lead_s) > 0.003] for a in (found, expected)), atol=1)


def test_a_volume(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path)

    def project(latitude, longitude):
        return tuple(metres / 1000 for metres in geodesy.to_local(latitude, longitude)[::-1])

    grid = Grid((-2, -2, 0), (0.5, 0.5, 0.5), (33, 9, 25), project, (0, 0))
    speeds = np.broadcast_to(4 + 0.06 * grid.axes()[2], grid.shape).copy()
    depths_km = np.array([3.3, 8.1])
    found = angles(VolumeModel(grid, {"P": speeds}), DISTANCES_KM[1:5], depths_km)
    expected = in_gradient(4.0, 0.06, DISTANCES_KM[1:5], depths_km[:, None])
    np.testing.assert_allclose(found["takeoff_deg"], expected, atol=0.5)


@pytest.mark.parametrize("label", ["P", "S"])
def test_ak135(label):
    degrees, depths_km, taup = np.array([33, 47, 66, 88]), [8.0, 120.0, 580.0], TauPyModel("ak135")
    found = angles(EarthModel(), degrees * geodesy.KM_PER_DEGREE, depths_km, label)
    expected = [
        [taup.get_travel_times(depth, distance, [label])[0].takeoff_angle for distance in degrees]
        for depth in depths_km
    ]
    np.testing.assert_allclose(found["takeoff_deg"], expected, atol=0.5)


def test_shallow_sources_under_their_stations_in_ak135():
    depths_km = np.linspace(0.2, 8, 27)
    found = angles(EarthModel(), DISTANCES_KM[:5], depths_km, "Pg")
    expected = np.degrees(np.arctan2(DISTANCES_KM[:5], -depths_km[:, None]))
    np.testing.assert_allclose(found["takeoff_deg"], expected, atol=0.2)


def test_sources_just_above_an_interface():
    tops_km, speeds = np.array([0, 1.2, 2.4, 3.0]), np.array([2.5, 3.8, 4.74, 4.8])

    def direct(distance_km, depth_km):
        heights_km = np.diff([*tops_km[:3], depth_km])

        def miss(angle):
            return heights_km @ np.tan(np.arcsin(np.sin(angle) * speeds[:3] / 4.74)) - distance_km

        return 180 - np.degrees(brentq(miss, 0, np.pi / 2 - 1e-6))

    distances_km, depths_km = [1, 2, 3.3], np.linspace(2.8, 2.99, 8)
    found = angles(LayeredModel(tops_km, speeds), distances_km, depths_km)
    expected = np.vectorize(direct)(distances_km, depths_km[:, None])
    np.testing.assert_allclose(found["takeoff_deg"], expected, atol=0.5)


def test_the_spread_is_that_of_the_hypocentre():
    spreads = {"depth_sd_km": 1.5, "north_sd_km": 0.3, "east_sd_km": 0.6, "east_depth_corr": -0.7}
    found = angles(LayeredModel([0], [6.0]), DISTANCES_KM[2:], [10.0], **spreads)
    covariance = [[0.09, 0, 0], [0, 0.36, -0.63], [0, -0.63, 2.25]]
    draws = np.random.default_rng(0).multivariate_normal([0, 0, 10], covariance, 20_000)
    north, east, depth = draws.T[..., None]
    east = DISTANCES_KM[2:] - east
    for name, drawn in {
        "takeoff_sd_deg": np.arctan2(np.hypot(north, east), -depth),
        "azimuth_sd_deg": np.arctan2(-north, east),
    }.items():
        np.testing.assert_allclose(found[name][0], np.degrees(drawn.std(axis=0)), rtol=0.1)


def test_a_sampled_run_has_angles_in_its_table_and_its_arrivals():
    result = planted(samples.PICKS, model=LayeredModel([0], [6.0]))
    pick, arrival = result.picks.iloc[1], result.to_obspy()[0].preferred_origin().arrivals[1]
    # BRAV is 11 km north, 5.8 km east and 6.8 km above.
    assert (pick.azimuth_deg, pick.takeoff_deg) == pytest.approx((28, 119), abs=2)
    assert (arrival.azimuth, arrival.takeoff_angle) == pytest.approx(
        (pick.azimuth_deg, pick.takeoff_deg)
    )
    assert arrival.takeoff_angle_errors.uncertainty == pytest.approx(pick.takeoff_sd_deg)


def fault_vectors(strike, dip, rake):
    """The normal and the slip in north, east and down, after Aki and Richards."""
    strike, dip, rake = np.radians([strike, dip, rake])
    along = np.array([np.cos(strike), np.sin(strike), 0])
    normal = np.array([-np.sin(dip) * along[1], np.sin(dip) * along[0], -np.cos(dip)])
    return normal, np.cos(rake) * along + np.sin(rake) * np.cross(normal, along)


def moment(*mechanism):
    normal, slip = fault_vectors(*mechanism)
    return np.outer(normal, slip) + np.outer(slip, normal)


MECHANISM = (40, 55, 60)


@pytest.fixture
def polarities(tmp_path, monkeypatch):
    """The SKHASH table of a fitted event, whose first motions follow straight rays."""
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")
    stations_km = scatter(np.random.default_rng(3), 60, 20)
    scene = Scene(stations_km, [[0, 0]], 8.0, noise_s=0.02)
    rays = np.c_[stations_km, np.full(60, -8.0)]
    signs = np.sign(np.einsum("ni,ij,nj->n", rays, moment(*MECHANISM), rays))
    scene.picks["polarity"] = np.where(scene.picks.phase == "P", signs.repeat(2), np.nan)
    run = scene.fit().save(tmp_path / "run")
    convert(run, tmp_path / "pol.csv", to="skhash")
    return tmp_path / "pol.csv"


def test_the_skhash_table_agrees_with_the_mechanism(polarities):
    table = pd.read_csv(polarities)
    takeoff, azimuth = np.radians([table.takeoff, table.azimuth])
    rays = np.c_[
        np.sin(takeoff) * np.cos(azimuth), np.sin(takeoff) * np.sin(azimuth), -np.cos(takeoff)
    ]
    signs = np.sign(np.einsum("ni,ij,nj->n", rays, moment(*MECHANISM), rays))
    assert len(table) >= 58 and (signs == table.p_polarity).mean() > 0.96
    origin = obspy.read_events(polarities.parent / "run" / "catalog.xml")[0].preferred_origin()
    assert origin.arrivals[0].takeoff_angle == pytest.approx(180 - table.takeoff[0], abs=0.01)
    with pytest.raises(InputError, match="needs take-off angles"):
        convert(polarities.parent / "run" / "picks.csv", polarities.with_name("x"), to="skhash")


@pytest.mark.skipif(not os.environ.get("BAYESLOC_SKHASH"), reason="BAYESLOC_SKHASH is not set")
def test_skhash_recovers_the_mechanism(polarities):
    """SKHASH needs an older numpy, so the variable names its command in another environment."""
    polarities.with_name("control").write_text("$fpfile\npol.csv\n\n$outfile1\nout.csv\n")
    subprocess.run([os.environ["BAYESLOC_SKHASH"], "control"], cwd=polarities.parent, check=True)
    best = pd.read_csv(polarities.with_name("out.csv")).iloc[0]
    likeness = np.sum(moment(best.strike, best.dip, best.rake) * moment(*MECHANISM)) / 2
    assert likeness > 0.9, best
