"""A command touches only what it wrote."""

import json
import os
import shutil

import pytest
import typer

import bayesloc
from bayesloc.api.staging import entries
from bayesloc.cli.app import build_app
from bayesloc.io.folders import folder_record, lock
from tests.folders.contents import COMMANDS, contents, plant, results

FLAGS = ((), ("--overwrite",))
# Other commands never replace what these make for them to read.
INPUT_MAKERS = ("simulate",)


def test_the_list_has_every_command_that_takes_a_folder():
    def writers(group, path=()):
        for name, member in getattr(group, "commands", {}).items():
            yield from writers(member, (*path, name))
        if any("--out" in parameter.opts for parameter in group.params):
            yield " ".join(path)

    listed = {name.partition(" --")[0] for name in COMMANDS} - {"CONFIG.cfg"}
    assert set(writers(typer.main.get_command(build_app()))) == listed


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_in_every_folder(name, commands, written, canned, command, tmp_path):
    rare = ["velocity.csv", "differential.csv", "origins.out", "checkpoint/state-2.npz", ".lock"]
    every_name = set(rare).union(*written.values())
    # A user's own used configuration is kept, and stops nothing.
    needed = written[name] - {"bayesloc_used.cfg"}

    def run(out, flags):
        status, _, messages = command(*commands.words(name, out), *flags)
        return status, messages

    # A user's file under every name; then under each name that the command needs.
    for number, flags in enumerate(FLAGS):
        for index, names in enumerate([every_name, *([one] for one in sorted(needed))]):
            mine = plant(out := tmp_path / f"mine-{number}-{index}", names)
            status, messages = run(out, flags)
            assert status == 2 and "not written by bayesloc" in messages, names
            assert contents(out) == mine and not (out / lock.NAME).exists()

    # Under every name but those, the command is not hindered, and can replace its own result.
    unneeded = every_name - needed
    if "checkpoint/inputs.npz" in needed:
        unneeded = {file for file in unneeded if not file.startswith("checkpoint/")}
    mine = plant(out := tmp_path / "beside", [*unneeded, "checkpoint/notes.txt"])
    for flags in FLAGS:
        assert run(out, flags)[0] == 0
        assert mine.items() <= contents(out).items() and set(results(out)) == {*mine, *needed}

    for index, other in enumerate(COMMANDS):
        out = commands.folder_of(other, tmp_path / f"other-{index}")
        before, clash = results(out), written[other] & written[name]
        status, messages = run(out, ())
        if not clash:
            assert status == 0 and "Replaced" not in messages, other
            assert before.items() <= results(out).items()
            continue
        # As LLNL's program does, a configuration replaces the results of a configuration.
        if not name == other == "CONFIG.cfg":
            assert status == 2 and results(out) == before, other
            status, messages = run(out, FLAGS[1])
        if other in INPUT_MAKERS and other != name:
            assert status == 2 and results(out) == before
            continue
        assert status == 0, messages
        inputs = {file for file in before if file.startswith("input/") or file == "delays.csv"}
        assert set(results(out)) == written[name] | inputs, other
        assert name == "example" or f"from `{other.partition(' --')[0]}`" in messages


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "example"])
def test_a_folder_without_a_record_is_recognized(name, commands, written, tmp_path):
    """As release 0.3.0 left them. The user's files have every other name."""
    out = commands.folder_of(name, tmp_path / "out")
    recorded = entries(out)
    (out / folder_record.NAME).unlink()
    plant(out, {"velocity.csv", "origins.out"}.union(*written.values()) - written[name])
    found = entries(out)
    assert [(entry.files, entry.run) for entry in found] == [(e.files, e.run) for e in recorded]


def test_a_run_without_a_record_resumes_and_is_overwritten(commands, command, tmp_path):
    resumed, replaced = (commands.folder_of("locate", tmp_path / name) for name in "ab")
    for out in (resumed, replaced):
        (out / folder_record.NAME).unlink()
    assert len(bayesloc.resume(resumed, draws=12).draws("101")) == 12
    assert command(*commands.words("fit", replaced))[0] == 2
    assert command(*commands.words("fit", replaced), "--overwrite")[0] == 0
    assert set(results(replaced)) == set(results(commands.made("fit")))


def test_an_edited_result_is_the_users(commands, command, tmp_path):
    out = commands.folder_of("fit --joint", tmp_path / "out")
    mine = plant(out, ["misfit.png", "events.csv"])
    status, _, messages = command(*commands.words("fit", out), "--overwrite")
    assert status == 2 and "events.csv: has changed since bayesloc wrote it" in messages
    (out / "events.csv").unlink()
    status, _, messages = command(*commands.words("fit", out), "--overwrite")
    assert status == 0 and "Kept misfit.png" in messages
    assert contents(out)["misfit.png"] == mine["misfit.png"] and not (out / "misfit.nc").exists()


def test_a_link_of_the_users_is_neither_followed_nor_replaced(commands, command, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/fit.json").symlink_to(tmp_path / "elsewhere")
    assert command(*commands.words("fit", tmp_path / "out"), "--overwrite")[0] == 2
    assert (tmp_path / "out/fit.json").is_symlink() and not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize("name", [folder_record.NAME, lock.NAME, "checkpoint"])
def test_even_our_bookkeeping_replaces_nothing(name, commands, command, tmp_path):
    mine = plant(tmp_path, [name])
    status, _, messages = command(*commands.words("locate", tmp_path), "--overwrite")
    assert status == 2 and f"{name}: " in messages and (tmp_path / name).read_bytes() == mine[name]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 99}, "format version 99"),
        ({"entries": [{"command": "fit", "files": {"../notes": ""}}]}, "is damaged"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused(change, cause, commands, command, tmp_path):
    record = commands.folder_of("fit", tmp_path / "out") / folder_record.NAME
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    status, _, messages = command(*commands.words("fit", record.parent), "--overwrite")
    assert status == 2 and cause in messages


def test_report_replaces_only_our_report(commands, command, tmp_path):
    out = commands.folder_of("fit", tmp_path / "out")
    mine = plant(out, ["report.html", "posterior.nc", "corrections.csv"])
    assert command("report", out)[0] == 2 and mine.items() <= contents(out).items()
    del mine["report.html"]
    (out / "report.html").unlink()
    for words in (["report", out], ["report", out], [*commands.words("fit", out), "--overwrite"]):
        assert command(*words)[0] == 0 and (out / "report.html").exists()
    assert mine.items() <= contents(out).items()


@pytest.mark.parametrize("has_record", [True, False])
def test_convert_replaces_no_part_of_a_result(has_record, commands, command, tmp_path):
    out = commands.folder_of("locate", tmp_path / "out")
    if not has_record:
        (out / folder_record.NAME).unlink()
    before = contents(out)
    for name in before:
        for source in (out, commands.inputs / "picks.dat"):
            assert command("convert", source, out / name, "--to", "csv", "--overwrite")[0] == 2
    assert contents(out) == before
    for flags in FLAGS:
        assert command("convert", out, out / "events.kml", *flags)[0] == 0


def test_resume_does_not_bring_back_a_run_that_was_replaced(commands, command, tmp_path):
    out = commands.folder_of("locate", tmp_path / "out")
    status, _, messages = command(*commands.words("fit", out), "--overwrite")
    assert status == 0 and "Removed the checkpoint" in messages
    assert "no run to go on with" in command("resume", out)[2]

    # Release 0.3.0 left the checkpoint behind.
    (out / folder_record.NAME).unlink()
    shutil.copytree(commands.made("locate") / "checkpoint", out / "checkpoint")
    before = contents(out)
    status, _, messages = command("resume", out)
    assert status == 2 and "later results, of `fit`" in messages and contents(out) == before
    # It left the same files if `locate --overwrite` was killed, but then the run is the later.
    for name in entries(out)[0].files:
        os.utime(out / name, (0, 0))
    assert command("resume", out)[0] == 0 and not (out / "fit.json").exists()


def test_saving_from_python_keeps_the_same_rules(commands, tmp_path):
    out, at = commands.folder_of("locate", tmp_path / "out"), commands.inputs
    bulletin, model = (at / "picks.dat", at / "sites.dat"), at / "velocity.csv"
    with bayesloc.load(out) as run:
        run.save(out, overwrite=True)
        assert (out / "checkpoint/state.npz").exists()
        region = bayesloc.region(*bulletin, model=model, event="101")
        cases = ((run, "report.html"), (region.fit, "minima.csv"), (region, "region.png"))
        for result, name in cases:
            mine = plant(tmp_path / name, [name])
            with pytest.raises(bayesloc.InputError, match="not written by bayesloc"):
                result.save(tmp_path / name, overwrite=True)
            assert contents(tmp_path / name) == mine


def test_an_export_leaves_the_other_phases(commands, command, tmp_path):
    words = commands.words("tables export", tmp_path)
    assert command(*words, "Sg")[0] == 0 and command(*words, "--overwrite")[0] == 0
    assert set(results(tmp_path)) == {"crust.Pg", "crust.Sg"}
