"""The model and the delays that a run learns, against the truth and back through `fit`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc import geodesy, plot
from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.io.bulletins import velest
from bayesloc.io.earth import model_output
from bayesloc.io.earth.station_delays import read_delays
from bayesloc.io.earth.velocity import layered_model
from bayesloc.io.folders.posterior_file import write_posterior
from bayesloc.results.learned.layering import divide, seconds_in_cells
from bayesloc.results.learned.readings import Readings
from bayesloc.traveltime.layered import LayeredModel
from tests.scenes import Scene, scatter

SHORT = {"chains": 2, "draws": 60, "warmup_sweeps": 100, "threads": 1, "seed": 1}
VP = np.array([4.5, 5.4, 6.0, 6.5])
TRUE = LayeredModel([0, 2, 5, 10], VP, VP / 1.75)
FAST = LayeredModel(TRUE.depth_km, 1.04 * TRUE.vp, 1.04 * TRUE.vs)
GRADED = LayeredModel([0, 4, 15], [4.4, 5.6, 6.9], vp_gradient=[0.3, 0.08, 0])


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(2)
    places = (scatter(rng, 16, 30), scatter(rng, 40, 10), rng.uniform(2, 12, 40))
    scene = Scene(*places, model=TRUE, noise_s=0.03, seed=2)
    at_station = pd.Series(rng.normal(0, 0.04, 16), scene.stations["station"])
    ratio = np.where(scene.picks["phase"] == "S", 1.75, 1.0)
    scene.picks["true_s"] = scene.picks["station"].map(at_station) * ratio
    scene.picks["time"] += scene.picks["true_s"]
    return scene


@pytest.fixture(scope="module")
def run(scene):
    return bayesloc.locate(scene.picks, scene.stations, model=FAST, config=SHORT)


def test_a_model_too_fast_is_put_right(run):
    table = run.velocity[run.velocity["n_p_rays"] > 0]
    assert len(table) > 4
    for name, wave in (("vp", "P"), ("vs", "S")):
        truth = TRUE.velocity(wave, table["depth_km"] + 1e-6)
        assert table[name].to_numpy() == pytest.approx(truth, rel=0.015)
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        assert np.mean((lower < truth) & (truth < upper)) > 0.7
        assert np.mean(upper < 1.04 * truth) > 0.5


def test_the_delays_are_the_true_ones_but_for_a_constant(run, scene):
    both = run.delays.merge(scene.picks.drop_duplicates(["station", "phase"]))
    error_s = both["delay_s"] - both["true_s"]
    error_s -= error_s[both["phase"] == "P"].mean()
    assert len(both) == 32 and error_s.std() < 0.5 * both["true_s"].std()
    assert 0.3 < np.sqrt(np.mean((error_s / both["delay_sd_s"]) ** 2)) < 1.5


def test_fit_with_the_exported_files_comes_close_to_the_run(run, scene, command, tmp_path):
    write_posterior(run._tree, tmp_path / "posterior.nc")
    # Each `convert` would learn the model again.
    learned = run._learned
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesloc.api.result.learn", lambda *_: learned)
        for to in ("velocity", "delays", "velest-model", "velest-stations", "nonlinloc-control"):
            assert command("convert", tmp_path, tmp_path / to, "--to", to)[0] == 0

    def gap_km(model, delays=None):
        events = bayesloc.fit(scene.picks, scene.stations, model=model, delays=delays).events
        ends = (geodesy.normals_at(e["latitude"], e["longitude"]) for e in (events, run.events))
        down_km = events["depth_km"] - run.events["depth_km"]
        late_s = (events["time"] - run.events["time"]).dt.total_seconds()
        return np.median(np.hypot(geodesy.distance_km(*ends), down_km)), late_s.abs().median()

    assert gap_km(FAST)[0] > 0.35
    assert np.less(gap_km(tmp_path / "velocity", tmp_path / "delays"), (0.07, 0.01)).all()

    bulletin, depths_km = read_bulletin(scene.picks, scene.stations), run.velocity["depth_km"] + 0.1
    for model, delays in (("velest-model", "velest-stations"), ("nonlinloc-control",) * 2):
        speeds = read_model(tmp_path / model, bulletin).velocity("S", depths_km)
        assert speeds == pytest.approx(run.velocity["vs"].to_numpy(), abs=0.006)
        both = run.delays.merge(read_delays(tmp_path / delays), on=["station", "phase"])
        assert len(both) == 32 and (both["delay_s_x"] - both["delay_s_y"]).abs().max() < 6e-4
    sites = velest.read_stations(tmp_path / "velest-stations").stations.merge(
        scene.stations, on="station"
    )
    assert (sites["longitude_x"] - sites["longitude_y"]).abs().max() < 6e-5


def test_the_figure_shows_both_waves_and_every_station(run):
    speeds, delays = plot.learned_model(run)
    shown = run.velocity[run.velocity["depth_km"] < speeds.get_ylim()[0]]
    assert speeds.lines[0].get_xdata()[::2] == pytest.approx(shown["vp"].to_numpy())
    band = speeds.collections[0].get_paths()[0].vertices[:, 0]
    assert (band.min(), band.max()) == pytest.approx(
        (shown["vp_lower"].min(), shown["vp_upper"].max())
    )
    assert len(delays.get_yticklabels()) == 16
    plt.close("all")


@pytest.mark.parametrize("latitude", [0, 70])
@pytest.mark.parametrize("model", [TRUE, GRADED], ids=["steps", "gradients"])
def test_the_time_in_each_layer_is_the_derivative_of_the_travel_time(model, latitude):
    """Steep, diving and head waves, to the surface and to sensors below the source."""
    north_km = np.array([0.5, 4, 12, 30, 70, 3, 25])
    depth_m = np.array([0, 0, 0, 0, 0, 6000, 6000])
    sites = {"place": (latitude, 20), "sensor_depth_m": depth_m}
    scene = Scene(north_km[:, None] * [1, 0], [[0, 0]], 3.0, **sites)
    picks = pd.DataFrame({"event": 0, "site": range(7), "best_phase": "P1"})
    readings = Readings(picks, scene.stations, scene.chart[None], np.array([3.0]), None)
    layering = divide(model, 0.0, 12.0, 25.0)
    change = 0.004 * np.cos(layering.node_km / 5)
    faster, (time_s, *rays), slower = (
        readings.predict(layering.changed(np.tile(share * change, 2))) for share in (-1, 0, 1)
    )
    edges_km, _, on_nodes = layering.cells(0.0)
    slowness = 1 / model.velocity("P", (edges_km[1:] + edges_km[:-1]) / 2)
    seconds = seconds_in_cells(edges_km, slowness, np.full(7, 3.0), depth_m / 1000, *rays)
    assert seconds.sum(axis=1) == pytest.approx(time_s, rel=0.01)
    error_s = seconds @ on_nodes @ change - (slower[0] - faster[0]) / 2
    assert np.abs(error_s / (0.004 * time_s)).max() < 0.06


@pytest.mark.parametrize("change", [-0.2, 0.2])
def test_no_change_of_speeds_moves_the_moho(change):
    layering = divide(LayeredModel([0, 20, 35], [6.0, 7.2, 7.9]), 0.0, 15.0, 80.0)
    model = layering.changed(layering.allowed(np.full(2 * len(layering.node_km), change)))
    assert LayeredModel(model.depth_km, model.vp.round(2)).moho_km == 35
    assert model.vp[0] == pytest.approx(6.0 * np.exp(-change))


def test_velest_s_layers_and_delays_keep_the_vertical_times_of_a_gradient(tmp_path, caplog):
    """Only its first layer may begin above sea level, so the delays make up for that layer."""
    hilly = LayeredModel([-2, 4], [3.8, 5.6], vp_gradient=[0.3, 0])
    stations = pd.DataFrame({"station": list("ABC"), "elevation_m": [1830.0, 900.0, 0.0]})
    stations = stations.assign(latitude=-33.0, longitude=190.0, n_picks=[5, 9, 1])
    delays = pd.DataFrame({"station": list("ABC"), "phase": "P", "delay_s": 0.1})
    (tmp_path / "mod").write_text("".join(model_output.velest_model_lines(hilly, stations)))
    lines = list(model_output.velest_station_lines(hilly, delays, stations))
    (tmp_path / "sta").write_text("".join(lines))
    assert lines[-2].startswith("B   33.0000S 170.0000W   900 1   3")
    model = layered_model(velest.read_model(tmp_path / "mod").velocity)
    assert model.depth_km[0] < -1.83 and model.depth_km[1] == 0
    written = read_delays(tmp_path / "sta").query("phase == 'P'").set_index("station")
    for code, top_km in zip("ABC", -stations["elevation_m"] / 1000, strict=True):
        depth_km = np.arange(top_km + 0.0005, 4, 0.001)
        time_s = np.sum(0.001 / model.velocity("P", depth_km)) + written["delay_s"][code]
        exact_s = np.log(5.6 / (4.4 + 0.3 * top_km)) / 0.3 + 0.1
        assert time_s == pytest.approx(exact_s, abs=0.0015)
    assert not caplog.text
    list(model_output.velest_model_lines(hilly, stations.assign(sensor_depth_m=[0, 0, 700.0])))
    assert "times to them will be off: C" in caplog.text


def test_a_sea_and_a_local_frame_come_through():
    rng, sea = np.random.default_rng(1), LayeredModel([0, 2], [1.5, 5.0], [0, 2.9])
    sites_m, sources_m = 1000 * scatter(rng, 14, 12), 1000 * scatter(rng, 25, 8)
    stations = pd.DataFrame(sites_m + 5e5, columns=["north_m", "east_m"])
    stations = stations.assign(station=stations.index, elevation_m=-2000.0)
    across_km = np.linalg.norm(sources_m[:, None] - sites_m, axis=2) / 1000
    paths_km = np.hypot(across_km, rng.uniform(1, 7, (25, 1)))
    rows = [
        (event, site, phase, 1e9 + 600 * event + km / speed + rng.normal(0, 0.005))
        for (event, site), km in np.ndenumerate(paths_km)
        for phase, speed in (("P", 4.8), ("S", 2.8))
    ]
    picks = pd.DataFrame(rows, columns=["event_id", "station", "phase", "time"])
    run = bayesloc.locate(picks, stations, model=sea, config=SHORT)
    model = layered_model(run.velocity)
    assert (model.water_vp, model.depth_km[0]) == (1.5, 2.0)
    assert model.velocity("P", 4.0) == pytest.approx(4.8, rel=0.015)
    with pytest.raises(bayesloc.InputError, match="VELEST needs latitude and longitude"):
        list(model_output.velest_station_lines(model, run.delays, run.stations))


def test_an_old_run_in_a_whole_earth_model_gives_delays_but_no_velocities(command, tmp_path):
    stored = Path(__file__).parent / "stored" / "version_1"
    assert command("convert", stored, tmp_path / "delays.csv", "--to", "delays")[0] == 0
    picks = pd.read_csv(stored / "picks.csv").query("status == 'used' and best_phase != 'outlier'")
    added_s = (picks["correction_s"] + picks["residual_s"]).groupby([picks.station, picks.phase])
    delay_s = read_delays(tmp_path / "delays.csv").set_index(["station", "phase"])["delay_s"]
    delay_s = delay_s.astype(float).reindex(added_s.min().index)
    assert delay_s.between(added_s.min() - 1e-6, added_s.max() + 1e-6).all()
    status, _, messages = command("convert", stored, tmp_path / "a.mod")
    assert status == 2 and "in a layered model" in messages


def test_convert_needs_a_run_and_leaves_its_files_alone(run, command, tmp_path, monkeypatch):
    status, _, messages = command("convert", tmp_path, tmp_path / "a.mod")
    assert status == 2 and "is not a finished run of `locate`" in messages
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")
    target = run.save(tmp_path) / "corrections.csv"
    before = target.read_bytes()
    assert command("convert", tmp_path, target, "--to", "delays", "--overwrite")[0] == 2
    assert target.read_bytes() == before
