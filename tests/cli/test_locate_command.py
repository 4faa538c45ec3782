import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesloc
from tests.bulletins import network

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

EVENT_COLUMNS = (
    "event_id status latitude longitude depth_km time north_sd_km east_sd_km depth_sd_km time_sd_s "
    "north_east_corr north_depth_corr east_depth_corr n_picks r_hat ess n_modes"
)
PICK_COLUMNS = (
    "event_id station phase time status best_phase probability_as_given probability_outlier "
    "residual_s sd_s"
)


@pytest.fixture(scope="module")
def scene():
    return network(n_events=3, n_stations=7)


@pytest.fixture
def arguments(scene, tmp_path):
    scene.picks.to_csv(tmp_path / "picks.csv", index=False)
    scene.stations.to_csv(tmp_path / "stations.csv", index=False)
    (tmp_path / "velocity.csv").write_text("depth_km,vp,vs\n0,6,3.5\n")
    files = ("--stations", tmp_path / "stations.csv", "--model", tmp_path / "velocity.csv")
    return ("locate", tmp_path / "picks.csv", *files, "--out", tmp_path / "run")


def test_locate_writes_a_folder_that_arviz_can_read(command, arguments, scene, tmp_path):
    (tmp_path / "run.toml").write_text("chains = 3\nseed = 9\n[origins]\nmax_depth_km = 20\n")
    (tmp_path / "priors.csv").write_text("event_id,depth_km,depth_sd_km\ne1,7.5,0\n")
    with (tmp_path / "picks.csv").open("a") as file:
        file.write("e0,nowhere,P,1000000003\n")
    options = ("--config", tmp_path / "run.toml", "--priors", tmp_path / "priors.csv")
    status, out, err = command(*arguments, *options, "--chains", 2, "--draws", 150)
    assert (status, out) == (0, "")
    assert re.search("warning: .*nowhere", err)

    folder = tmp_path / "run"
    events, picks = (pd.read_csv(folder / f"{name}.csv") for name in ("events", "picks"))
    assert set(EVENT_COLUMNS.split()) <= set(events) and set(PICK_COLUMNS.split()) <= set(picks)
    assert scene.errors_km(events["latitude"], events["longitude"]).max() < 0.6
    assert events["depth_km"][1] == 7.5
    assert list(picks["status"]) == ["used"] * len(scene.picks) + ["unknown_station"]
    assert {"mean", "sd"} <= set(pd.read_csv(folder / "corrections.csv"))
    with bayesloc.load(folder) as result:
        assert (result.run["seed"], result.run["chains"]) == (9, 2)
        assert result.run["settings"]["origins"]["max_depth_km"] == 20

    data = az.from_netcdf(folder / "posterior.nc")
    assert dict(data.posterior["latitude"].sizes) == {"chain": 2, "draw": 150, "event": 3}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the fixed depth has no variance
        summary = az.summary(data, round_to="none")
    assert summary["mean"]["depth_km[e0]"] == pytest.approx(events["depth_km"][0], abs=1e-3)
    plt.switch_backend("agg")
    az.plot_trace(data, var_names=["latitude", "origin_time"])
    assert any(len(line.get_xdata()) == 150 for axes in plt.gcf().axes for line in axes.lines)
    plt.close("all")

    status, _, err = command(*arguments)
    assert status == 2 and "--overwrite" in err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--chains", 0), "chains"),
        (("--draws", 1), "draws"),
        (("--seed", -1), "seed"),
        (("--threads", 0), "threads"),
        (("--kernel", "fast"), "kernel"),
        (("--config", "absent.toml"), "absent.toml"),
        (("--priors", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_options_exit_with_2(command, arguments, tmp_path, options, cause):
    status, _, err = command(*arguments, *options)
    assert status == 2 and cause in err
    assert not (tmp_path / "run" / "events.csv").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("seed = 1\nchains = \n", "line 2"), ("[labels]\nprobabilty = 0.8\n", "labels.probabilty")],
)
def test_a_bad_settings_file_is_named_with_its_fault(command, arguments, tmp_path, text, cause):
    (tmp_path / "run.toml").write_text(text)
    status, _, err = command(*arguments, "--config", tmp_path / "run.toml")
    assert status == 2 and "run.toml" in err and cause in err
    assert len(err.splitlines()) == 1


def test_a_bulletin_with_nothing_to_locate_exits_with_2(command, arguments, scene, tmp_path):
    scene.picks[:2].to_csv(tmp_path / "picks.csv", index=False)
    status, _, err = command(*arguments)
    assert status == 2 and "too_few_picks" in err.replace(" ", "_")


def test_the_demo_locates_and_scores_its_bulletin(command, tmp_path):
    status, out, _ = command("demo", "--out", tmp_path / "demo")
    assert status == 0
    events, truth = (
        pd.read_csv(tmp_path / "demo" / name) for name in ("events.csv", "input/truth.csv")
    )
    north_km = 111.2 * (events["latitude"] - truth["latitude"])
    east_km = (
        111.2 * (events["longitude"] - truth["longitude"]) * np.cos(np.radians(truth["latitude"]))
    )
    printed_km = float(re.search(r"Mean epicentre error +([\d.]+) km", out)[1])
    assert printed_km == pytest.approx(np.hypot(north_km, east_km).mean(), abs=0.02)
    assert printed_km < 4
    assert (events["status"] == "ok").all()
    found, planted = map(int, re.search(r"False picks found +(\d+) of (\d+)", out).groups())
    assert found > 0.8 * planted
    assert (tmp_path / "demo" / "report.html").is_file()
