import numpy as np
import pandas as pd
import pytest
from obspy import Trace

import bayesloc
from bayesloc.api.inputs import read_bulletin
from bayesloc.errors import load_pick_errors, load_variogram
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.results.tables import event_table, pick_table

SPEED_KM_S = 6.0
EVENTS = 120


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A local network in a uniform medium, where the true errors are known exactly."""
    folder, rng = tmp_path_factory.mktemp("survey"), np.random.default_rng(0)
    sites, sources = rng.uniform(-20, 20, (30, 2)), rng.uniform(-10, 10, (EVENTS, 2))
    apart = np.linalg.norm(sites - sites[:, None], axis=-1)
    covariance = 0.01 * np.exp(-apart / 8) + 0.001 * np.eye(30)
    error = rng.multivariate_normal(np.zeros(30), covariance, EVENTS)
    travel = np.hypot(np.linalg.norm(sites - sources[:, None], axis=-1), 5) / SPEED_KM_S
    origin = 1.6e9 + 1000 * np.arange(EVENTS)
    event, site = np.indices(error.shape).reshape(2, -1)
    tables = {
        "stations": {
            "station": np.arange(30),
            "east_m": 1e3 * sites[:, 0],
            "north_m": 1e3 * sites[:, 1],
        },
        "known": {
            "event_id": np.arange(EVENTS),
            "east_m": 1e3 * sources[:, 0],
            "north_m": 1e3 * sources[:, 1],
            "depth_km": 5,
            "time": origin,
        },
        "arrivals": {
            "event_id": event,
            "station": site,
            "phase": "P",
            "time": (origin[:, None] + travel + error).ravel(),
        },
        "velocity": {"depth_km": [0], "vp": SPEED_KM_S},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return folder, error.ravel()


def network(folder):
    return "--stations", folder / "stations.csv", "--model", folder / "velocity.csv"


def test_variogram_from_known_origins(survey, command, tmp_path):
    folder, _ = survey
    arguments = (
        "errors",
        "variogram",
        folder / "arrivals.csv",
        *network(folder),
        "--out",
        tmp_path,
    )
    status, _, message = command(*arguments)
    assert (status, "need known origins" in message) == (2, True)
    status, printed, _ = command(*arguments, "--origins", folder / "known.csv")
    assert (status, "gaussian_p_value" in printed) == (0, True)
    apart = np.array([6, 12, 25])
    found = load_variogram(tmp_path / "variogram.json").for_phase("P")(apart)
    np.testing.assert_allclose(found, 0.011 - 0.01 * np.exp(-apart / 8), rtol=0.2)
    assert (tmp_path / "variogram.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "variogram_bins.csv").n_pairs.sum() > 10000
    status, _, message = command(*arguments, "--origins", folder / "known.csv")
    assert (status, "--overwrite" in message) == (2, True)


def test_a_run_gives_uncorrected_residuals_under_its_own_labels(survey, command, tmp_path):
    folder, error = survey
    picks = pd.read_csv(folder / "arrivals.csv").assign(phase="S")
    bulletin = read_bulletin(picks, folder / "stations.csv", start=folder / "known.csv")
    origins = {
        name: bulletin.events[f"start_{name}"].mask(bulletin.events.index == 0).to_numpy()
        for name in ("latitude", "longitude", "depth_km", "time_s")
    }
    zeros, outlier = np.zeros(len(picks)), np.arange(len(picks)) % 10 == 0
    events = event_table(
        bulletin,
        **origins,
        covariance=np.zeros((EVENTS, 4, 4)),
        status=["not_located"] + ["ok"] * (EVENTS - 1),
        residual_s=zeros,
        pick_used=~outlier,
    )
    rows = pick_table(
        bulletin,
        status=bulletin.picks.status,
        best_phase=["P"] * len(picks),
        probability_as_given=zeros,
        probability_outlier=outlier,
        residual_s=zeros,
        sd_s=zeros + 1,
    )
    write_csv(events, tmp_path / "events.csv")
    write_csv(rows, tmp_path / "picks.csv")
    table = bayesloc.residuals(tmp_path, folder / "stations.csv", model=folder / "velocity.csv")
    expected = error[~outlier & (picks.event_id != 0)]
    np.testing.assert_allclose(table.residual_s, expected, atol=0.005)

    arguments = (tmp_path, *network(folder), "--kind", "event", "--out", tmp_path)
    assert command("errors", "variogram", *arguments)[0] == 0
    # Each event had a field of its own, so even neighbouring events share nothing.
    curve = load_variogram(tmp_path / "event_variogram.json", kind="event").for_phase("P")
    np.testing.assert_allclose(curve([2, 15]), 0.011, rtol=0.25)


def test_pick_errors_for_each_source_type(command, tmp_path):
    rng = np.random.default_rng(0)
    kind = np.repeat(["Quake", "mine/blast", "rare"], [200, 200, 5])
    delay_s = rng.gumbel(np.where(kind == "Quake", 0.5, 0.1), 0.05)
    table = pd.DataFrame({"snr": rng.uniform(3, 50, 405), "delay_s": delay_s, "source_type": kind})
    table.to_csv(tmp_path / "delays.csv", index=False)
    status, _, message = command("errors", "picks", tmp_path / "delays.csv", "--out", tmp_path)
    assert (status, "no model of rare" in message) == (0, True)
    for name, location in (("quake", 0.5), ("mine_blast", 0.1)):
        law = load_pick_errors(tmp_path / f"pick_errors_{name}.json")("Pn", 10)
        assert law.location_s == pytest.approx(location, abs=0.02)


def test_experiment_from_waveform_files(command, tmp_path):
    after = np.maximum(np.arange(-200, 400) / 40, 0)
    records = {
        "signal": after * np.sin(15 * after) * np.exp(-2 * after),
        "noise": np.random.default_rng(0).normal(size=30000),
    }
    for name, samples in records.items():
        Trace(samples, {"sampling_rate": 40}).write(str(tmp_path / name), format="MSEED")
    arguments = ("errors", "picks", "--onset", 5, "--noise", tmp_path / "noise", "--trials", 400)
    arguments += ("--out", tmp_path / "out", "--overwrite", "--signal")
    assert command(*arguments, tmp_path / "signal")[0] == 0
    assert len(pd.read_csv(tmp_path / "out" / "delays.csv")) == 400
    weak, strong = load_pick_errors(tmp_path / "out" / "pick_errors.json")("P", [5, 100]).mean_s
    assert weak > 2 * strong > 0
    status, _, message = command(*arguments, tmp_path / "out" / "delays.csv")
    assert (status, "not a waveform file" in message) == (2, True)


def test_picks_names_what_is_missing_or_wrong(command, tmp_path):
    status, _, message = command("errors", "picks", "--out", tmp_path)
    assert (status, "give a table of delays" in message) == (2, True)
    (tmp_path / "delays.csv").write_text("snr,delay_s\n5,0.1\n6,late\n")
    status, _, message = command("errors", "picks", tmp_path / "delays.csv", "--out", tmp_path)
    assert (status, "line 3" in message) == (2, True)
