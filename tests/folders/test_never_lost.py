"""A run is never lost, or left unable to go on."""

import errno
import io
import os
import shutil
import subprocess
import sys

import pytest
from _pytest.logging import LogCaptureHandler

import bayesloc
from bayesloc.api.sampling import sample
from bayesloc.sampler.chain.run import Run
from tests.folders.contents import COMMANDS, contents, plant, results

LATIN_1 = os.fsdecode(b"caf\xe9")


class Broken(io.StringIO):
    def write(self, text):
        raise OSError(errno.EPIPE, "Broken pipe")

    def isatty(self):
        return True


def closed():
    stream = io.TextIOWrapper(io.BytesIO())
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [Broken(), closed(), None], ids=lambda s: type(s).__name__)
def test_python_needs_no_standard_error(stream, commands, tmp_path, monkeypatch):
    at = commands.inputs
    tables, options = (at / "picks.dat", at / "sites.dat"), {"model": at / "velocity.csv"}
    # As in a script that has set up no logging.
    monkeypatch.setattr("logging.root.handlers", [])
    monkeypatch.setattr(sys, "stderr", stream)
    bayesloc.locate(*tables, config=at / "run.toml", out=tmp_path, progress=True, **options)
    assert bayesloc.resume(tmp_path, draws=12, progress=True).run["draws"] == 12
    assert bayesloc.fit(*tables, progress=True, **options).events["depth_km"].notna().all()
    assert sys.stderr is stream


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&- >&-"])
def test_a_command_needs_no_standard_error(redirection, commands, tmp_path):
    words = [sys.executable, "-m", "bayesloc", *commands.words("locate", tmp_path)]
    assert subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *words]).returncode == 0
    assert set(results(tmp_path)) == set(results(commands.made("locate")))


@pytest.mark.parametrize("name", ["resume", "locate"])
def test_a_refused_length_changes_nothing(name, commands, command, tmp_path):
    out = commands.folder_of("locate", tmp_path / "out")
    before = contents(out)
    words = ["resume", out] if name == "resume" else [*commands.words(name, out), "--overwrite"]
    status, _, messages = command(*words, "--draws", 4_000_000_000)
    assert status == 2 and "GB" in messages and contents(out) == before
    assert command("resume", out)[0] == 0


def test_a_refused_run_leaves_no_folder(commands, command, tmp_path):
    words = commands.words("locate", tmp_path / "new/out")
    assert command(*words, "--draws", 4_000_000_000)[0] == 2 and not any(tmp_path.iterdir())


def test_a_run_that_is_out_of_memory_keeps_its_draws(commands, command, tmp_path, monkeypatch):
    def sample_and_fail(*arguments, **options):
        sample(*arguments, **options)
        raise MemoryError

    out = commands.folder_of("fit", tmp_path / "out")
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr("bayesloc.api.resume.sample", sample_and_fail)
        command(*commands.words("locate", out), "--overwrite")
    assert command("resume", out)[0] == 0 and (out / "posterior.nc").exists()


def test_a_run_that_started_from_its_own_folder_resumes(commands, command, tmp_path):
    out = commands.folder_of("fit", tmp_path / "out")
    (tmp_path / "link").symlink_to(out)
    start = ("--start", tmp_path / "link/events.csv")
    assert command(*commands.words("locate", out), *start, "--overwrite")[0] == 0
    copy = shutil.copytree(out, tmp_path / "copy")
    for folder in (out, copy):
        assert bayesloc.resume(folder, draws=12).run["draws"] == 12


def test_a_file_saved_during_a_run_costs_neither(commands, command, tmp_path, monkeypatch):
    advance = Run.advance
    with monkeypatch.context() as patch:
        patch.setattr(Run, "advance", lambda *a: (plant(tmp_path, ["picks.csv"]), advance(*a)))
        status, _, messages = command(*commands.words("locate", tmp_path))
    assert status == 2 and "picks.csv: was not written" in messages and "resume" in messages
    (tmp_path / "picks.csv").rename(tmp_path / "mine.csv")
    assert command("resume", tmp_path)[0] == 0


def test_a_run_killed_as_it_stored_its_job_is_not_in_the_way(commands, command, tmp_path):
    (tmp_path / "checkpoint").mkdir()
    job = (commands.made("locate") / "checkpoint/inputs.npz").read_bytes()
    (tmp_path / "checkpoint/inputs.partial").write_bytes(job[:1000])
    assert command(*commands.words("locate", tmp_path))[0] == 0
    assert set(results(tmp_path)) == set(results(commands.made("locate")))


@pytest.mark.parametrize("name", COMMANDS)
def test_odd_paths_work_or_are_refused_at_once(
    name, commands, written, canned, command, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert command(*commands.words(name, type(tmp_path)("~/run")))[0] == 0
    assert set(results(tmp_path / "home/run")) == written[name] and not os.path.exists("~")

    monkeypatch.setattr("bayesloc.api.resume.sample", pytest.fail)
    monkeypatch.setattr("bayesloc.api.demo.locate", pytest.fail)
    monkeypatch.setattr("bayesloc.api.new_events.locate_new", pytest.fail)
    (tmp_path / "loop").symlink_to("loop")
    for out in (tmp_path / "loop", tmp_path / "loop/run"):
        status, _, messages = command(*commands.words(name, out))
        assert status == 2 and "symbolic links" in messages
    if name == "CONFIG.cfg":  # whose text holds the path
        return
    for out in (tmp_path / "back\\slash", tmp_path / LATIN_1):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "utf-8"))
            patch.setattr(sys, "stderr", messages := io.StringIO())
            # A worker of pytest-xdist cannot send a captured log that holds such a name.
            patch.setattr(LogCaptureHandler, "emit", lambda *_: None)
            status = command(*commands.words(name, out))[0]
        if any(file.endswith(".nc") for file in written[name]):
            assert status == 2 and "netCDF library cannot take" in messages.getvalue()
        else:
            assert status == 0 and set(results(out)) == written[name]


def test_odd_paths_in_python(commands, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    at = commands.inputs
    model = shutil.copy(at / "velocity.csv", tmp_path / f"{LATIN_1}.csv")
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "link").symlink_to("a/b")
    tables = (at / "picks.dat", at / "sites.dat")
    bayesloc.locate(*tables, model=model, config=at / "run.toml", out="~/run")
    assert bayesloc.resume("~/run", draws=12).run["draws"] == 12
    with bayesloc.load("~/run") as result:
        result.save("link/../copy")
    assert {"posterior.nc", "report.html"} <= set(results(tmp_path / "a/copy"))
    assert bayesloc.fit(*tables, model=model).save("~/fit") == tmp_path / "fit"


@pytest.mark.parametrize("words", [["resume"], ["report"], ["convert", "."], []])
def test_a_looping_link_is_bad_input(words, command, tmp_path):
    (loop := tmp_path / "loop.cfg").symlink_to("loop.cfg")
    status, _, messages = command(*words, loop)
    assert status == 2 and "loop.cfg" in messages
