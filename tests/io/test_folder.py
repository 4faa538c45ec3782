import pytest

from bayesloc import InputError
from bayesloc.io.folder import prepare_output, remove_results, replacing


def test_finished_folder_needs_overwrite_and_keeps_other_files(tmp_path):
    folder = prepare_output(tmp_path / "runs" / "one", False)
    (folder / "notes.txt").write_text("mine")
    (folder / "events.csv").write_text("event_id,status,latitude\n")
    with pytest.raises(InputError, match="--overwrite"):
        prepare_output(folder, False)
    prepare_output(folder, True)
    assert (folder / "events.csv").exists()
    remove_results(folder)
    assert [file.name for file in folder.iterdir()] == ["notes.txt"]


def test_input_picks_are_never_replaced(tmp_path):
    (tmp_path / "picks.csv").write_text("event_id,station,phase,time\n")
    with pytest.raises(InputError, match="not written by bayesloc"):
        prepare_output(tmp_path, True)
    with pytest.raises(InputError, match="must be a folder"):
        prepare_output(tmp_path / "picks.csv", True)
    with pytest.raises(InputError, match="cannot be written"):
        prepare_output(tmp_path / "picks.csv" / "run", True)


def test_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "file") as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
