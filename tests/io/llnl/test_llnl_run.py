"""`bayesloc CONFIG.cfg`, with its output read as the existing readers read it."""

import shutil
import signal

import numpy as np
import pandas as pd
import pytest

from bayesloc import geodesy
from bayesloc.sampler.chain.run import Run

ORIGIN_HEADER = (
    "ev_id lat_mean lon_mean depth_mean time_mean north_sd east_sd depth_sd time_sd north_east_cor "
    "north_depth_cor north_time_cor east_depth_cor east_time_cor depth_time_cor"
)


def table(path, separator=" "):
    frame = pd.read_csv(path, sep=separator, dtype={"ev_id": str})
    assert not any(name.startswith("Unnamed") for name in frame)
    return frame


def errors_km(origins, latitude, longitude):
    found = geodesy.normals_at(origins.lat_mean, origins.lon_mean)
    return geodesy.distance_km(found, geodesy.normals_at(latitude, longitude))


def test_a_project_runs_and_every_file_agrees_with_the_others(project, command):
    project.write("picks.dat", "101 NOWHERE Pg -490", "103 S1 Pg 5000", mode="a")
    project.write("picks.dat", "102 S1 Sg 1100.0", mode="a")
    config = project.configure(
        'MCMC: { n_iter = 400; n_chains = 2; }; Output: { freq_report = 2; level = "high"; };'
    )
    status, _, messages = command(config)
    assert status == 0, messages
    out = project.folder / "output"

    assert (out / "origins_ned_stats.out").read_text().split("\n")[0] == ORIGIN_HEADER
    origins = table(out / "origins_ned_stats.out")
    latitude, longitude, _, time = np.transpose(list(project.origins.values()))
    assert list(origins.ev_id) == list(project.origins)
    assert errors_km(origins, latitude, longitude).max() < 1
    np.testing.assert_allclose(origins.time_mean, time, atol=1)
    assert list(pd.read_csv(out / "events.csv").status)[2] == "too_few_picks"

    arrivals, labels = table(out / "arrivals.out"), table(out / "phases_freq_stats.out")
    assert len(arrivals) == 31
    pd.testing.assert_frame_equal(labels.iloc[:, :3], arrivals.iloc[:, :3])
    np.testing.assert_allclose(labels[["Pg", "Sg", "X"]].sum(axis=1), 1, atol=1e-5)
    assert set(arrivals.time[labels.most_prob_phase == "X"]) == {-490, 5000, 1100}
    assert set(arrivals.time[labels.n == 0]) == {-490, 5000}
    assert list(table(out / "stations.out")) == ["sta_id", "lat", "lon", "elev"]

    samples = table(out / "origins.out")
    assert list(samples) == ["chain_nr", "iter_nr", "ev_id", "lat", "lon", "depth", "time"]
    assert (len(samples), samples.iter_nr.max()) == (2 * 200 * 2, 400)
    np.testing.assert_allclose(samples.groupby("ev_id").time.mean(), origins.time_mean, atol=0.1)
    slopes = table(out / "tte_phase_dist_scales_stats.out").set_index("phase")
    drawn = table(out / "tte_phase_dist_scales.out").groupby("phase").value
    np.testing.assert_allclose(drawn.std()[slopes.index], slopes.sd, rtol=0.3)
    ours = pd.read_csv(out / "corrections.csv").query("term == 'phase_slope'")
    np.testing.assert_allclose(slopes.sd, ours.sd * 111.195, rtol=1e-4)

    # Origin, table time and correction add up to the picks, to within the stated precision.
    fitted = table(out / "ttp.out").merge(samples, on=["chain_nr", "iter_nr", "ev_id"])
    fitted["time"] += fitted.value + table(out / "tte.out").value
    keys = ["ev_id", "sta_id", "phase"]
    good = arrivals[labels.most_prob_phase != "X"].set_index(keys).time
    assert (fitted.groupby(keys).time.mean() - good).abs().max(skipna=False) < 0.15
    assert 0.015 < table(out / "atep.out").value.median() ** -0.5 < 0.08
    assert (table(out / "phases.out").label == "X").mean() == pytest.approx(1 / 29, abs=0.03)


def test_the_used_configuration_repeats_the_run_and_old_files_go(project, command):
    text = 'MCMC: { n_iter = 50; }; Output: { dir = "run"; sep = ","; report_origins = true; };'
    assert command(project.configure(text))[0] == 0
    out = project.folder / "run"
    first, used = table(out / "origins_ned_stats.out", ","), out / "bayesloc_used.cfg"
    assert (out / "origins.out").exists()
    used.write_text(used.read_text().replace("report_origins = True", "report_origins = false"))
    assert command(used)[0] == 0
    pd.testing.assert_frame_equal(table(out / "origins_ned_stats.out", ","), first)
    assert not (out / "origins.out").exists()


def test_a_stopped_project_resumes_to_the_same_files(project, command, monkeypatch):
    text = "MCMC: { n_iter = 60; n_chains = 1; };"
    text += 'Output: { dir = "%s"; report_origins = true; freq_report = 1; };'
    assert command(project.configure(text % "whole"))[0] == 0
    advance = Run.advance

    def interrupted(run, each_chain, _):
        if run.draws:
            signal.raise_signal(signal.SIGINT)
        advance(run, each_chain, 20)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "advance", interrupted)
        assert "PARTIAL" in command(project.configure(text % "stopped"))[2]
    whole, stopped = project.folder / "whole", project.folder / "stopped"
    assert table(stopped / "origins.out").iter_nr.max() < table(whole / "origins.out").iter_nr.max()

    project.write("picks.dat", "", mode="a")
    status, _, messages = command("resume", stopped)
    assert status == 2 and "picks.dat: has changed" in messages
    for name in ("picks.dat", "run.cfg"):
        (project.folder / name).unlink()
    status, _, messages = command("resume", stopped)
    assert status == 0 and "Going on from sweep" in messages
    for name in ("origins.out", "origins_ned_stats.out", "events.csv"):
        assert (stopped / name).read_text() == (whole / name).read_text()


def test_a_missing_configuration_is_bad_input(command, tmp_path):
    status, _, messages = command(tmp_path / "absent.cfg")
    assert status == 2
    assert "absent.cfg: cannot be read" in messages


def test_a_project_with_nothing_to_locate_says_so(project, command):
    project.write("picks.dat", "ev_id sta_id phase time", "1 S1 Pg 5.5")
    status, _, messages = command(project.configure())
    assert status == 2
    assert "too few usable picks" in messages


def test_the_74_nevada_explosions(reference_data, command, tmp_path, monkeypatch):
    shutil.copytree(
        reference_data / "nevada/bayesloc", tmp_path / "class", copy_function=shutil.copyfile
    )
    (tmp_path / "class").chmod(0o700)
    monkeypatch.chdir(tmp_path / "class")
    with open("bayesloc_74ev_short.cfg", "a") as config:
        config.write("\nMCMC: { n_iter = 200; n_chains = 2; };")
    assert command("bayesloc_74ev_short.cfg")[0] == 0
    truth = pd.read_csv(reference_data / "nevada/truth.csv", dtype={"event_id": str})
    origins = table("output_74events/origins_ned_stats.out").set_index("ev_id").loc[truth.event_id]
    assert errors_km(origins, truth.latitude, truth.longitude).mean() <= 1.6
