import errno
import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin
from bayesloc.runtime import archive, checkpoint, job
from bayesloc.sampler.chain import run as runs
from bayesloc.sampler.chain import storage
from bayesloc.settings import Settings
from bayesloc.traveltime.layered import LayeredModel
from tests.runtime.equality import assert_same_run


class Crash(Exception):
    pass


def crash():
    raise Crash


@pytest.fixture
def before_step(monkeypatch):
    """Makes steps short, saves after each, and calls an action just before one of them."""
    monkeypatch.setattr(checkpoint.Checkpoint, "is_due", True)
    advance = runs.Run.advance

    def arrange(step, action, sweeps=17):
        count = itertools.count()

        def hooked(run, each_chain, most_sweeps):
            if next(count) == step:
                action()
            advance(run, each_chain, sweeps)

        monkeypatch.setattr(runs.Run, "advance", hooked)

    return arrange


@pytest.fixture
def locate(small, config, tmp_path):
    def run(out=tmp_path / "run", overwrite=False, **changes):
        return bayesloc.locate(
            small.picks, small.stations, config=config | changes, out=out, overwrite=overwrite
        )

    return run


@pytest.mark.parametrize("step", [3, 6])
def test_crash_resumes_to_the_same_draws(
    step, before_step, locate, uninterrupted, tmp_path, monkeypatch
):
    before_step(step, crash)
    with pytest.raises(Crash):
        locate()
    monkeypatch.setattr(checkpoint, "find_starts", pytest.fail)
    steps = []
    before_step(8 - step, lambda: steps.append("work was done twice"))
    assert_same_run(bayesloc.resume(tmp_path / "run", threads=1), uninterrupted)
    assert not steps


@pytest.mark.parametrize("step", [2, 5])
def test_interrupt_gives_a_partial_result(step, before_step, files, command, uninterrupted):
    before_step(step, lambda: signal.raise_signal(signal.SIGINT))
    status, _, messages = command(*files)
    assert status == 0 and "PARTIAL" in messages
    with bayesloc.load(files[-1]) as partial:
        assert partial.run["partial"]
        assert ("warm-up" in partial.run["stop_reason"]) == (step < 4)
        gap = partial.events["latitude"] - uninterrupted.events["latitude"]
        assert gap.abs().max() < 0.1
    status, _, messages = command("resume", files[-1])
    assert status == 0 and messages.rstrip().endswith("report.html")
    with bayesloc.load(files[-1]) as whole:
        assert not whole.run["partial"]
        assert_same_run(whole, uninterrupted)


def test_a_script_still_sees_sigterm_once_the_result_is_saved(before_step, locate, tmp_path):
    saved = []
    previous = signal.signal(
        signal.SIGTERM, lambda *_: saved.append((tmp_path / "run" / "events.csv").exists())
    )
    before_step(5, lambda: signal.raise_signal(signal.SIGTERM))
    try:
        assert locate().run["partial"]
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert saved == [True]


def test_killed_process_lets_go_of_its_folder(files, command, locate):
    out, words = files[-1], [sys.executable, "-m", "bayesloc", *files, "--draws", "50000"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        try:
            while not (out / "checkpoint" / "state.npz").exists():
                assert process.poll() is None
                time.sleep(0.05)
            for second_run in (["resume", out], [*files, "--overwrite"]):
                status, _, messages = command(*second_run)
                assert status == 2 and "another run is writing" in messages
        finally:
            process.kill()
    assert "unfinished run" in command(*files)[2]
    draws = checkpoint.held_draws(out) + 10
    assert_same_run(bayesloc.resume(out, draws=draws), locate(None, draws=draws))


def test_lengthening_equals_a_longer_run(locate, tmp_path, monkeypatch):
    # The longer run keeps fewer labels, and its draws are mapped to disk.
    monkeypatch.setattr(storage, "_MOST_LABEL_BYTES", 5000)
    longer = locate(None, draws=150)
    monkeypatch.setattr(storage, "MOST_BYTES_IN_MEMORY", 2000)
    locate()
    assert_same_run(bayesloc.resume(tmp_path / "run", draws=150), longer)
    for options, cause in [({"draws": 100}, "already has 150"), ({"max_sweeps": 900}, "--draws")]:
        with pytest.raises(InputError, match=cause):
            bayesloc.resume(tmp_path / "run", **options)
    assert bayesloc.resume(tmp_path / "run").run["draws"] == 150


def test_larger_budget_equals_a_run_that_had_it(locate, before_step, tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_CAPACITY", 40)
    monkeypatch.setattr(runs, "_LEAST_CAPACITY", 40)
    longer = locate(None, draws=None, max_sweeps=150)
    assert longer.run["thinning"] == 4
    locate(draws=None, max_sweeps=33)
    before_step(5, crash, sweeps=7)
    with pytest.raises(Crash):
        bayesloc.resume(tmp_path / "run", max_sweeps=150)
    assert_same_run(bayesloc.resume(tmp_path / "run"), longer)


def test_finished_run_is_left_alone(finished):
    written = (finished / "posterior.nc").stat().st_mtime_ns
    bayesloc.resume(finished).close()
    assert (finished / "posterior.nc").stat().st_mtime_ns == written


def test_interrupted_repeat_does_not_replace_better_results(finished, before_step, uninterrupted):
    (finished / "checkpoint" / "state.npz").unlink()
    before_step(0, lambda: signal.raise_signal(signal.SIGINT))
    with bayesloc.resume(finished, draws=70) as kept:
        assert_same_run(kept, uninterrupted)


def test_old_results_do_not_pass_for_those_of_a_new_run(
    locate, before_step, uninterrupted, finished
):
    before_step(0, crash)
    with pytest.raises(Crash):
        locate(overwrite=True, seed=6)
    new = bayesloc.resume(finished)
    assert new.run["seed"] == 6
    with pytest.raises(AssertionError):
        assert_same_run(new, uninterrupted)


def test_full_disk(before_step, files, command, uninterrupted, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:

        def fill():
            full.setattr(archive.os, "fsync", no_space)
            full.setattr("bayesloc.api.result.write_csv", no_space)

        before_step(5, fill)
        status, _, messages = command(*files)
    assert status == 1 and "No space left" in messages and "bayesloc resume" in messages
    assert checkpoint.held_draws(files[-1]) == 17
    assert_same_run(bayesloc.resume(files[-1]), uninterrupted)


def test_changed_input_is_named_and_a_missing_one_is_not_needed(files, command, before_step):
    before_step(0, crash)
    with pytest.raises(Crash):
        command(*files)
    files[1].write_text(files[1].read_text().replace("Pn", "Pg", 1))
    status, _, messages = command("resume", files[-1], "--draws", 70)
    assert status == 2 and f"{files[1]}: has changed" in messages
    files[1].unlink()
    assert command("resume", files[-1], "--draws", 70)[0] == 0


@pytest.mark.parametrize("name", ["inputs.npz", "starts.npz", "state.npz"])
def test_damage_is_named(name, finished):
    path = finished / "checkpoint" / name
    content = path.read_bytes()
    start = content.index(b"\x93NUMPY") + 130
    flipped = content[:start] + bytes([content[start] ^ 1]) + content[start + 1 :]
    for damaged in (flipped, content[: len(content) // 2], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=f"{name}: the checkpoint is damaged"):
            bayesloc.resume(finished, draws=70)


def test_state_of_another_release_costs_only_time(
    before_step, locate, uninterrupted, tmp_path, monkeypatch, caplog
):
    before_step(5, crash)
    arrays = checkpoint.chain_arrays
    with monkeypatch.context() as other, pytest.raises(Crash):
        other.setattr(checkpoint, "chain_arrays", lambda *a: arrays(*a) | {"new": np.zeros(3)})
        locate()
    assert_same_run(bayesloc.resume(tmp_path / "run"), uninterrupted)
    assert "another layout of the sampler" in caplog.text


def test_newer_format_and_empty_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="no run to go on with"):
        bayesloc.resume(tmp_path)
    (tmp_path / "checkpoint").mkdir()
    archive.write_archive(tmp_path / "checkpoint" / "inputs.npz", 99, {}, [])
    with pytest.raises(InputError, match="format version 99"):
        bayesloc.resume(tmp_path)


def test_job_survives_storage(tmp_path):
    stations = pd.DataFrame(
        {"station": ["NA", "007", "Å"], "east_m": [0, 900, 0], "north_m": [0, 0, 800]}
    )
    picks = pd.DataFrame(
        [
            {"event_id": event, "station": station, "phase": phase, "time": 60 * event + time}
            for event in (1, 2)
            for station in [*stations["station"], "unknown"]
            for phase, time in (("P", 0.2), ("S", 0.4), ("", 0.9))
        ]
    )
    pairs = pd.DataFrame(
        {"event_a": [1], "event_b": [2], "station": ["NA"], "phase": ["P"], "dt_s": [-60.0]}
    )
    bulletin = read_bulletin(picks, stations, differential=pairs)
    model = LayeredModel([0, 30], [6, 8], vp_gradient=[0.01, 0], name="crust")
    settings = Settings(seed=1, corrections={"station_precision_prior": (2.0, 0.5)})
    job.write_job(job.new_job(bulletin, model, settings), tmp_path / "job")
    stored = job.read_job(tmp_path / "job")
    for name in ("events", "stations", "picks", "differential"):
        pd.testing.assert_frame_equal(
            getattr(stored.bulletin, name), getattr(bulletin, name), check_exact=True
        )
    assert stored.bulletin.local_origin_m == bulletin.local_origin_m
    assert stored.settings == settings and stored.model["moho_km"] == 30
    np.testing.assert_array_equal(job.model_source(stored.model).layers("S"), model.layers("S"))
