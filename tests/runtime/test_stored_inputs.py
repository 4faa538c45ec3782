"""A checkpoint of every format version must always resume. Never regenerate these files."""

import shutil
from pathlib import Path

import bayesloc


def test_version_1_resumes_from_its_inputs_alone(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "stored" / "version_1", tmp_path / "run")
    result = bayesloc.resume(folder)
    assert len(result.picks) == 50
    assert result.events["latitude"].between(38, 40).tolist() == [True] * 3
    assert result.run["seed"] == 1
    assert len(result.draws(result.events["event_id"][0])) == 2 * 20
