import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.results.calibration import Calibration, points_km
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.scoring import offsets_km

SD = ["north_sd_km", "east_sd_km"]


@pytest.fixture(scope="module")
def data():
    return simulate_regional(seed=2, n_events=45, n_stations=14)


@pytest.fixture(scope="module")
def is_new(data):
    return data.picks["event_id"].isin(data.truth["event_id"][30:])


@pytest.fixture(scope="module")
def run(data, is_new):
    config = {"seed": 1, "chains": 2, "draws": 300, "warmup_sweeps": 150}
    return bayesloc.locate(data.picks[~is_new], data.stations, config=config)


@pytest.fixture(scope="module")
def new(run, data, is_new):
    return bayesloc.locate_new(run, data.picks[is_new], data.stations, seed=1)


def test_new_events_are_as_good_and_as_uncertain_as_old_ones(run, new, data):
    old_km = offsets_km(run.events, data.truth[:30])[:, :2]
    new_km = offsets_km(new.events, data.truth[30:])[:, :2]
    shift = old_km.mean(axis=0)
    assert np.hypot(*(new_km - shift).T).mean() < 1.4 * np.hypot(*(old_km - shift).T).mean()
    assert (new.events["status"] == "ok").mean() > 0.9
    np.testing.assert_allclose(new.events[SD].mean(), run.events[SD].mean(), rtol=0.2)
    # What all events share must not blur their relative positions.
    relative = new.events[[f"relative_{name}" for name in SD]].to_numpy()
    assert 0.5 < np.mean(((new_km - new_km.mean(axis=0)) / relative) ** 2) < 2


def test_error_bars_need_the_shared_uncertainty(run, new, data, is_new, monkeypatch):
    monkeypatch.setattr(Calibration, "common_motion", lambda *_: np.zeros((1, 4)))
    alone = bayesloc.locate_new(run, data.picks[is_new], data.stations, seed=1, draws=100)
    assert (alone.events[SD].mean() < 0.7 * new.events[SD].mean()).all()


def test_false_picks_and_wrong_labels_are_found(new, data, is_new):
    true = np.where(data.true_phase == "", "outlier", data.true_phase)[is_new]
    wrong = true != data.picks["phase"][is_new].to_numpy()
    assert wrong.sum() > 10 and (new.picks["best_phase"] == true)[wrong].mean() > 0.7


def test_command_with_an_unknown_station_and_a_fixed_depth(run, data, command, tmp_path):
    event = data.truth["event_id"].iloc[-1]
    picks, stations = data.picks[data.picks["event_id"] == event], data.stations.copy()
    moved = picks["station"].iloc[0]
    stations.loc[stations["station"] == moved, "latitude"] += 0.02
    priors = pd.DataFrame({"event_id": [event], "depth_km": [9.0], "depth_sd_km": [0.0]})
    for name, table in {"picks": picks, "stations": stations, "priors": priors}.items():
        write_csv(table, tmp_path / f"{name}.csv")
    run.save(tmp_path / "run")
    words = ["locate-new", tmp_path / "run", tmp_path / "picks.csv", "--seed", 1]
    words += ["--stations", tmp_path / "stations.csv", "--priors", tmp_path / "priors.csv"]
    assert command(*words, "--out", tmp_path / "new")[0] == 0
    with bayesloc.load(tmp_path / "new") as result:
        assert result.events[["depth_km", "depth_sd_km"]].to_numpy().tolist() == [[9.0, 0.0]]
        share = result.picks.groupby(result.picks["station"] == moved)["calibrated_share"]
        assert share.max()[True] == 0 and share.median()[False] > 0.9
        with pytest.raises(bayesloc.InputError, match="result of `locate`"):
            bayesloc.locate_new(result, picks, stations)
    status, _, messages = command(*words, "--out", tmp_path / "run", "--overwrite")
    assert status == 2 and "is the run itself" in messages


def test_corrections_fade_far_from_the_run(run):
    path = pd.DataFrame(
        {"station": run.picks["station"][0], "phase": run.picks["best_phase"][0]}
        | {"distance_km": [200.0, 200.0], "model_error_s": 0.5}
    )
    sources = run.events[["latitude", "longitude", "depth_km"]][:2] + np.outer([0, 5], [1, 0, 0])
    found = Calibration(run, run.stations).corrections(path, points_km(sources))
    assert found.trust == pytest.approx([1, 0], abs=0.01)
    assert found.variance_s2[0] < 0.1**2 and found.variance_s2[1] >= 0.499**2
