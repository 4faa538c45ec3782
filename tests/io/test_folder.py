import pytest

from bayesloc import InputError
from bayesloc.io.folders.folder import expanded, make_folder


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "picks.csv").touch()
    with pytest.raises(InputError, match="must be a folder"):
        make_folder(tmp_path / "picks.csv")
    with pytest.raises(InputError, match="cannot be written"):
        make_folder(tmp_path / "picks.csv" / "run")
    with pytest.raises(InputError, match="null character"):
        expanded("run\0")


@pytest.mark.parametrize(
    "words",
    [
        ("locate",),
        ("fit",),
        ("region", "--event", "1"),
        ("locate-new", "no-run"),
        ("errors", "variogram", "--origins", "missing.csv"),
    ],
)
@pytest.mark.parametrize("out", ["mine", "mine/new/run"])
def test_a_refused_command_leaves_nothing(words, out, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    status, _, messages = command(*words, "missing.csv", "--stations", "missing.csv", "--out", out)
    assert status == 2 and ("missing.csv" in messages or "no-run" in messages)
    assert list(tmp_path.rglob("*")) == [tmp_path / "mine"]
