"""Every file of models/ is found by its name, and is fit for use."""

import re
from pathlib import Path

import pytest

import bayesloc
from bayesloc.api.inputs import read_bulletin
from bayesloc.errors import load_pick_errors
from bayesloc.runtime.job import new_job
from bayesloc.settings import read_settings
from bayesloc.shipped import FOLDER, by_name, shipped
from bayesloc.simulate.regional import simulate_regional
from bayesloc.traveltime.layered import LayeredModel


@pytest.fixture(scope="module")
def tables():
    simulation = simulate_regional(seed=1, n_events=2, n_stations=8)
    return simulation.picks.assign(snr=5.0), simulation.stations


@pytest.mark.parametrize(
    ("name", "speed_km_s"), [("continental", 5.8), ("upper-crust", 4.933), ("reservoir", 4.92)]
)
def test_velocity_models(name, speed_km_s, command):
    status, table, _ = command("tables", "time", "P", "--km", 0, "--depth", 0.1, "--model", name)
    assert status == 0 and float(table.split()[5]) == pytest.approx(0.1 / speed_km_s, abs=2e-4)


def test_the_users_own_file_comes_first(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ("tables", "time", "P", "--km", 0, "--depth", 1, "--model")
    Path("reservoir").write_text("depth_km,vp,vs\n0,2,1\n")
    assert command(*words, "reservoir")[1].split()[5] == "0.5000"
    assert "continental" in command(*words, "nowhere")[2]


@pytest.mark.parametrize("name", shipped("settings"))
def test_settings(name, tables):
    bottom_km = read_settings(by_name("settings", name)).origins.max_depth_km
    assert bayesloc.fit(*tables, config=Path(name))._options.max_depth_km == bottom_km


def test_error_models(tables):
    weak, strong = load_pick_errors(Path("aic"))("P", [5, 100]).mean_s
    assert weak > 2 * strong > 0
    # A run stores the names, so that it resumes wherever the package is then.
    named = {"noise": {"pick_errors": "aic"}, "corrections": {"variogram": "generic"}}
    job = new_job(read_bulletin(*tables), LayeredModel([0], [6]), read_settings(named))
    assert job.settings == read_settings(named) and not job.files


def test_the_readme_lists_every_file():
    listed = re.findall(r"\]\((\w+/[\w.-]+)\)", (FOLDER / "README.md").read_text())
    assert {FOLDER / name for name in listed} == set(FOLDER.glob("*/*"))


def test_the_citation_names_this_release():
    text = (Path(__file__).parent.parent / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {bayesloc.__version__}\n" in text
