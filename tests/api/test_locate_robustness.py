"""Messy bulletins need no cleaning."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import bayesloc
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.scoring import offsets_km, score
from tests.bulletins import SHORT, assert_located, errors_km, locate, network
from tests.scenes import Scene


@pytest.fixture(scope="module")
def scene():
    return network()


@pytest.fixture(scope="module")
def clean(scene):
    return locate(scene)


def test_a_clean_bulletin_keeps_its_picks(scene, clean):
    assert_located(scene, clean)
    assert (clean.picks["best_phase"] == scene.picks["phase"]).all()
    assert clean.picks["probability_as_given"].mean() > 0.98


def test_the_error_of_the_picks_is_learned():
    """It takes more than a few events to tell noise from corrections that vary with the source."""
    assert locate(network(n_events=30)).picks["sd_s"].median() == pytest.approx(0.05, rel=0.25)


def test_three_in_ten_times_shifted_by_up_to_100_s():
    """Figure 3 of Myers et al. (2011): the posterior is that of a perfectly cleaned bulletin.

    The events share their station delays, and with them about half their error. So the share of
    truths in their ellipses is nearly a single trial, and only relative errors are counted here.
    """
    simulation = simulate_regional(
        seed=3, n_events=10, n_stations=14, outlier_share=0.0, mislabel_share=0.0
    )
    rng, picks = np.random.default_rng(1), simulation.picks
    shift_s = rng.uniform(-100, 100, len(picks)) * (rng.random(len(picks)) < 0.3)
    shifted = picks.assign(time=picks["time"] + pd.to_timedelta(shift_s, unit="s"))
    cleaned, raw = (
        bayesloc.locate(frame, simulation.stations, config=SHORT | {"draws": 600})
        for frame in (picks[shift_s == 0], shifted)
    )
    doubted = raw.picks["probability_as_given"] < 0.5
    assert doubted[np.abs(shift_s) > 10].mean() >= 0.97
    assert doubted[shift_s == 0].mean() < 0.03

    sds = ["north_sd_km", "east_sd_km", "depth_sd_km"]
    assert (np.abs(offsets_km(raw.events, cleaned.events)) < cleaned.events[sds]).all(axis=None)
    ratio = raw.events[sds] / cleaned.events[sds]
    assert list(ratio.median()) == pytest.approx([1, 1, 1], abs=0.2)

    error_km = offsets_km(raw.events, simulation.truth)[:, :2]
    sd_km = raw.events[["relative_north_sd_km", "relative_east_sd_km"]].to_numpy()
    mean_square = np.mean(((error_km - error_km.mean(axis=0)) / sd_km) ** 2)
    freedom = error_km.size - 2
    low, high = chi2.interval(0.99, freedom)
    assert low < freedom * mean_square < high


def test_swapped_p_and_s_are_put_right(scene):
    picks = scene.picks
    pair = picks.groupby(["event_id", "station"]).ngroup()
    swapped = pair % 7 == 2
    given = picks["phase"].mask(swapped, picks["phase"].map({"P": "S", "S": "P"}))
    result = locate(scene, picks.assign(phase=given), draws=1500)
    assert_located(scene, result)
    assert (result.picks["best_phase"] == picks["phase"]).all()
    assert result.picks["probability_as_given"][swapped].max() < 0.01


@pytest.mark.parametrize("late_s", [0.8, 20.0])
def test_a_station_with_a_clock_error_moves_no_event(scene, late_s):
    wrong = scene.picks["station"] == "s4"
    result = locate(scene, scene.picks.assign(time=scene.picks["time"] + late_s * wrong))
    assert_located(scene, result)
    assert (result.picks["best_phase"] == scene.picks["phase"])[~wrong].all()
    # The station's corrections or its precision take up the error, or its picks are set aside.
    picks = result.picks[wrong]
    assert (
        (picks["residual_s"].abs() < 3 * picks["sd_s"]) | (picks["best_phase"] == "outlier")
    ).all()


def test_an_event_with_the_picks_of_two_goes_to_the_one_with_more(scene):
    picks = scene.picks
    stray = picks[(picks["event_id"] == "e1") & picks["station"].isin(["s1", "s2", "s3", "s4"])]
    stray = stray.assign(event_id="e0", time=stray["time"] - 3600 + 7.0)
    result = locate(scene, pd.concat([picks, stray], ignore_index=True))
    assert_located(scene, result)
    assert (result.picks["best_phase"][len(picks) :] == "outlier").all()
    assert (result.picks["best_phase"][: len(picks)] == picks["phase"]).all()


def test_labels_can_be_ignored_altogether(scene):
    names = np.random.default_rng(0).choice(["P", "S"], len(scene.picks))
    result = locate(scene, scene.picks.assign(phase=names), labels={"ignore_given": True})
    assert_located(scene, result)
    assert (result.picks["best_phase"] == scene.picks["phase"]).all()
    right = names == scene.picks["phase"]
    assert ((result.picks["probability_as_given"] > 0.5) == right).all()


def test_repeated_readings_share_a_label_and_count_once(scene, clean):
    rng, picks = np.random.default_rng(0), scene.picks
    copies = [picks.assign(time=picks["time"] + rng.normal(0, 0.01, len(picks))) for _ in range(3)]
    repeated = pd.concat([picks, *copies], ignore_index=True)
    result = locate(scene, repeated)
    assert_located(scene, result)
    assert (result.picks["status"] == "used").all()
    assert (result.picks["best_phase"] == repeated["phase"]).all()
    # Four independent readings would halve this.
    ratio = result.events["relative_north_sd_km"] / clean.events["relative_north_sd_km"]
    assert ratio.mean() == pytest.approx(1, abs=0.2)


def test_blank_and_old_names_are_understood():
    simulation = simulate_regional(
        seed=2, n_events=6, n_stations=14, outlier_share=0.0, mislabel_share=0.0
    )
    true, turn = pd.Series(simulation.true_phase), np.arange(len(simulation.picks)) % 4
    generic = true.map({"Pn": "eP"}).fillna(true)
    names = np.select([turn == 0, turn == 1, turn == 2], ["", true.str.upper(), generic], true)
    result = bayesloc.locate(
        simulation.picks.assign(phase=names), simulation.stations, config=SHORT
    )
    assert (result.picks["status"] == "used").all()
    right = result.picks["best_phase"] == true
    assert right.groupby(turn).mean().min() > 0.8
    assert score(result.events, simulation.truth)["in_90_ellipse"] > 0.6


def test_one_event_alone_has_model_error_in_its_ellipse():
    """Stations to the east are late. The picks fit a wrong place so well that no misfit warns."""
    scene = network(n_events=1, noise_s=0.01)
    north_km, east_km = scene.offsets_km(scene.stations["latitude"], scene.stations["longitude"])
    sine = pd.Series(east_km / np.hypot(north_km, east_km), scene.stations["station"])
    delay_s = scene.picks["station"].map(sine) * scene.picks["phase"].map({"P": 0.04, "S": 0.07})
    picks = scene.picks.assign(time=scene.picks["time"] + delay_s)
    result = locate(scene, picks, draws=500)
    assert_located(scene, result)
    off = dict.fromkeys(("station_terms", "station_phase_terms"), False)
    naive = locate(scene, picks, corrections=off)
    assert errors_km(scene, naive) > 2 * naive.events["ellipse_major_km"].item()
    assert errors_km(scene, result) < result.events["ellipse_major_km"].item()


@pytest.mark.parametrize("place", [(-17.0, 180.0), (90.0, 0.0), (-89.98, 77.0)])
def test_the_date_line_and_the_poles(place):
    scene = network(n_events=4, place=place)
    result = locate(scene)
    assert_located(scene, result)
    assert result.events["longitude"].between(-180, 180).all()


def test_a_reservoir_in_local_metres():
    rng = np.random.default_rng(0)
    sensors = rng.uniform([-400, -400, 0], [400, 400, 900], (9, 3))
    sources = rng.uniform([-100, -100, 500], [100, 100, 700], (5, 3))
    origin = np.array([5_400_000.0, 620_000.0, 0.0])
    stations = pd.DataFrame(sensors + origin, columns=["north_m", "east_m", "sensor_depth_m"])
    picks = pd.DataFrame(
        [
            (event, station, phase, 1e9 + 60 * event + np.linalg.norm(source - sensor) / speed)
            for event, source in enumerate(sources)
            for station, sensor in enumerate(sensors)
            for phase, speed in (("P", 5000), ("S", 3000))
        ],
        columns=["event_id", "station", "phase", "time"],
    )
    picks["time"] += rng.normal(0, 0.0005, len(picks))
    model = pd.DataFrame({"depth_km": [0.0], "vp": [5.0], "vs": [3.0]})
    events = bayesloc.locate(
        picks, stations.assign(station=stations.index), model=model, config=SHORT
    ).events
    found = np.column_stack([events["north_m"], events["east_m"], 1000 * events["depth_km"]])
    sd_m = 1000 * events[["north_sd_km", "east_sd_km", "depth_sd_km"]].to_numpy()
    assert "latitude" not in events
    assert sd_m.max() < 15
    assert (np.abs(found - origin - sources) < 3.5 * sd_m).all()


def test_what_cannot_be_used_keeps_its_row_and_is_warned_of(scene, caplog):
    picks = scene.picks.copy()
    picks.loc[3, "station"], picks.loc[30, "phase"] = "nowhere", "MAXIMUM"
    sparse = picks[:2].assign(event_id="sparse", time=picks["time"][:2] + 1e5)
    picks = pd.concat([picks[:50], sparse, picks[50:]], ignore_index=True)
    result = locate(scene, picks)
    assert_located(scene, result)
    columns = ["event_id", "station", "phase"]
    assert result.picks[columns].equals(picks[columns])
    assert result.picks["status"][result.picks["status"] != "used"].to_dict() == {
        3: "unknown_station",
        30: "no_travel_time",
        50: "event_has_too_few_picks",
        51: "event_has_too_few_picks",
    }
    row = result.events.set_index("event_id").loc["sparse"]
    assert row["status"] == "too_few_picks" and np.isnan(row["latitude"])
    assert all(word in caplog.text for word in ("nowhere", "MAXIMUM", "sparse"))


def test_an_event_of_nonsense_spoils_no_other(scene):
    nonsense = scene.picks[:8].assign(
        event_id="noise", time=2e9 + np.random.default_rng(0).uniform(0, 60, 8)
    )
    result = locate(scene, pd.concat([scene.picks, nonsense], ignore_index=True))
    assert_located(scene, result)
    row = result.events.set_index("event_id").loc["noise"]
    assert row["status"] != "ok" or row["ellipse_major_km"] > 10


def test_a_start_far_from_the_truth_does_no_harm(scene):
    start = scene.truth.assign(latitude=scene.truth["latitude"] + 0.5, depth_km=30.0)
    assert_located(scene, locate(scene, start=start))


def test_events_outside_the_network_with_p_alone():
    scene = Scene(
        [(0, 0), (20, 5), (-15, 12), (5, -22), (-8, -10), (12, 25), (-25, -4)],
        [(45, 10), (47, 13), (44, 15)],
        8.0,
        phases=("P",),
    )
    result = locate(scene, draws=500)
    assert (errors_km(scene, result) < 1.5 * result.events["ellipse_major_km"]).all()
    assert (result.events["ellipse_major_km"] > 2 * result.events["ellipse_minor_km"]).all()
