import pytest

from bayesloc import InputError
from bayesloc.io.folder import expanded, make_folder


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "picks.csv").touch()
    with pytest.raises(InputError, match="must be a folder"):
        make_folder(tmp_path / "picks.csv")
    with pytest.raises(InputError, match="cannot be written"):
        make_folder(tmp_path / "picks.csv" / "run")
    with pytest.raises(InputError, match="null character"):
        expanded("run\0")
