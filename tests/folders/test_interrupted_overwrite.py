"""However an overwrite ends, the folder holds the old result or the new one, whole."""

import errno
import itertools
import os
import shutil
import signal
from contextlib import contextmanager, suppress

import pytest

import bayesloc
from bayesloc.api.staging import entries
from bayesloc.io.folders import swap
from bayesloc.sampler.chain.run import Run
from tests.folders.contents import contents, plant, results


@contextmanager
def before_each_change(action):
    """Call an action with the number of each step that completes or moves a file."""
    count, busy = itertools.count(), []

    def hooked(function):
        def call(*arguments, **options):
            if not busy:
                busy.append(True)
                try:
                    action(next(count))
                finally:
                    busy.clear()
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "fsync"):
            patch.setattr(os, name, hooked(getattr(os, name)))
        yield


def outcome(out, old, new_names):
    """Which result a folder holds, having checked that it is whole. A waiting run is left out."""
    found = {name: data for name, data in contents(out).items() if "bayesloc-next" not in name}
    if found == old:
        return "old"
    assert set(results(out)) == new_names
    recorded = {name for entry in entries(out) for name in entry.files if entry.holds(out, name)}
    assert recorded == {name for name in new_names if not name.startswith("checkpoint/")}
    return "new"


def no_space():
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupt():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("name", "earlier", "fault"),
    [("fit", "locate", no_space), ("fit", "locate", interrupt), ("locate", "locate", no_space)],
)
def test_a_fault_at_each_step(name, earlier, fault, commands, written, canned, command, tmp_path):
    command(*commands.words(name, tmp_path / "undisturbed"))
    outcomes = set()
    for step in itertools.count():
        out, steps = commands.folder_of(earlier, tmp_path / str(step)), []
        old = contents(out)

        def act(number, step=step, steps=steps):
            steps.append(number)
            if number == step:
                fault()

        with before_each_change(act), suppress(KeyboardInterrupt):
            status = None
            status = command(*commands.words(name, out), "--overwrite")[0]
        outcomes.add(found := outcome(out, old, written[name]))
        assert found == "new" or status != 0
        if step not in steps:
            break
    assert outcomes == {"old", "new"} and step > 20


@pytest.mark.parametrize(
    ("name", "earlier"),
    [
        *(("locate", "locate"), ("fit", "CONFIG.cfg"), ("CONFIG.cfg", "fit --joint")),
        *((name, name) for name in ("demo", "region", "simulate", "errors variogram")),
        *((name, name) for name in ("errors picks --signal", "tables export")),
    ],
)
def test_a_kill_at_each_step(name, earlier, commands, written, canned, command, tmp_path):
    """A copy made just before a step is what a kill would leave."""
    out, copies = commands.folder_of(earlier, tmp_path / "out"), []
    old, words = contents(out), commands.words(name, out)
    with before_each_change(lambda n: copies.append(shutil.copytree(out, tmp_path / str(n)))):
        assert command(*words, "--overwrite")[0] == 0
    new = results(out)
    assert set(new) == written[name] and len(copies) > 3
    for copy in copies:
        visible = {file: data for file, data in results(copy).items() if file[0] != "."}
        assert visible.items() <= old.items() or visible.items() <= new.items()
        if "events.csv" in visible:
            assert visible in (new, {file: data for file, data in old.items() if file[0] != "."})
        shutil.rmtree(swap.settled(copy) / ".bayesloc-partial", ignore_errors=True)
        outcome(copy, old, written[name])


@pytest.fixture
def killed_in_mid_swap(commands, command, tmp_path):
    """`locate --overwrite --seed 2`, when the old result has gone and the new has not come."""
    out, killed = commands.folder_of("locate", tmp_path / "out"), tmp_path / "killed"

    def copy(_):
        if (out / "posterior.nc").exists() and (out / swap.OLD / "posterior.nc").exists():
            with suppress(FileExistsError):
                shutil.copytree(out, killed)

    with before_each_change(copy):
        command(*commands.words("locate", out), "--overwrite", "--seed", 2)
    assert not (killed / "events.csv").exists()
    return killed


def test_after_a_kill_the_old_result_opens_and_the_new_run_resumes(killed_in_mid_swap, command):
    with bayesloc.load(killed_in_mid_swap) as old:
        assert old.run["seed"] == 1
    assert bayesloc.resume(killed_in_mid_swap).run["seed"] == 2


def test_a_file_saved_after_a_kill_is_not_lost(killed_in_mid_swap):
    mine = plant(killed_in_mid_swap, ["events.csv", "posterior.nc"])
    with pytest.raises(bayesloc.InputError, match="move it away"):
        bayesloc.load(killed_in_mid_swap)
    assert mine.items() <= contents(killed_in_mid_swap).items()
    for name in mine:
        (killed_in_mid_swap / name).unlink()
    with bayesloc.load(killed_in_mid_swap) as old:
        assert old.run["seed"] == 1


@pytest.fixture
def stop_sampling(monkeypatch):
    """Ctrl-C in the first step of the next run."""
    advance = Run.advance

    def stopped(*arguments):
        monkeypatch.setattr(Run, "advance", advance)
        interrupt()
        advance(*arguments)

    return lambda: monkeypatch.setattr(Run, "advance", stopped)


@pytest.mark.parametrize(
    ("name", "earlier"), [("locate", "locate"), ("locate", "fit"), ("CONFIG.cfg", "CONFIG.cfg")]
)
def test_a_stopped_run_waits_beside_the_finished_result(
    name, earlier, commands, written, command, stop_sampling, tmp_path
):
    out = commands.folder_of(earlier, tmp_path / "out")
    old = contents(out)
    stop_sampling()
    status, _, messages = command(*commands.words(name, out), "--overwrite")
    assert status == 1 and "finished results there stay" in messages
    assert outcome(out, old, written[name]) == "old"
    status, _, messages = command("resume", out)
    assert status == 0 and "the run that is to replace" in messages
    assert outcome(out, old, written[name]) == "new" and not list(out.glob(".bayesloc-*"))
    assert len(bayesloc.resume(out, draws=30).draws("101")) == 30


def test_a_partial_result_is_never_saved_over_a_finished_one(commands, stop_sampling, tmp_path):
    out, at = commands.folder_of("fit", tmp_path / "out"), commands.inputs
    old = contents(out)
    stop_sampling()
    partial = bayesloc.locate(
        at / "picks.dat", at / "sites.dat", model=at / "velocity.csv", config=at / "run.toml"
    )
    with pytest.raises(InterruptedError, match="finished results there stay"):
        partial.save(out, overwrite=True)
    assert contents(out) == old
    for _ in range(2):
        partial.save(tmp_path / "other", overwrite=True)


def test_a_full_disk_at_the_report_keeps_the_old_result(commands, command, tmp_path, monkeypatch):
    out = commands.folder_of("locate", tmp_path / "out")
    old = contents(out)
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda _: no_space())
    assert command(*commands.words("fit", out), "--overwrite")[0] == 1 and contents(out) == old
