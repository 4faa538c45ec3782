import numpy as np
import pandas as pd
import pytest

from bayesloc.api.inputs import read_bulletin
from bayesloc.api.simulation import write_simulation
from bayesloc.io.earth.locsat import read_tables
from bayesloc.simulate.reservoir import simulate_reservoir
from bayesloc.traveltime import cache
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times


def test_time_prints_arrivals_in_order_and_names_absent_phases(command, tmp_path):
    (tmp_path / "v.csv").write_text("depth_km,vp,vs\n0,5,2.5\n30,8,4\n")
    options = ("--model", tmp_path / "v.csv", "--km", 12, "--depth", 4, "--elevation", 1000)
    status, out, _ = command("tables", "time", "S", "Pn", "P", *options)
    _, first, second, absent = out.splitlines()
    assert status == 0
    assert first.split() == ["P", "2.6000", f"{12 / 65:.4f}", f"{5 / 65:.4f}"]
    assert second.split()[:2] == ["S", "5.2000"]
    assert absent.endswith(": Pn")


def test_exported_tables_read_back(command, tmp_path):
    arguments = ("tables", "export", "Pn", "P", "--out", tmp_path / "ak")
    assert command(*arguments)[0] == 0
    stations = pd.DataFrame({"latitude": [41.3, 47.1, 52], "longitude": [12, 7.7, 9]})
    back = read_tables(tmp_path / "ak", ellipticity=tmp_path / "ec_ak")
    times = [travel_times(m, stations, ["Pn", "P1"], 40, 10, 12)[0] for m in (back, EarthModel())]
    np.testing.assert_allclose(*times, atol=0.01, equal_nan=False)
    status, _, error = command(*arguments)
    assert status == 2 and "--overwrite" in error


def test_build_list_and_clear_the_cache(command, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path)
    status, _, error = command("tables", "build", "Lg", "--model", "iasp91")
    assert status == 0 and "Tabulating Lg" in error
    assert command("tables", "build", "Lg", "--model", "iasp91")[2] == ""
    (mine := tmp_path / "my-velocity-tables").mkdir()
    assert "iasp91" in command("tables", "cache", "--clear")[1]
    assert list(tmp_path.iterdir()) == [mine]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tables", "time", "P"), "--degrees or --km"),
        (("tables", "time", "P", "--degrees", 190), "distance must be"),
        (("tables", "time", "PPP", "--degrees", 19), "no phase 'PPP'"),
        (("simulate", "moon", "--out", "x"), "unknown scenario"),
        (("simulate", "regional", "--out", "x", "--thickness-m", 3), "no option --thickness-m"),
        (("simulate", "regional", "--out", "x", "--events", 0), "at least 1"),
    ],
)
def test_bad_options(command, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, error = command(*arguments)
    assert status == 2 and message in error and not any(tmp_path.iterdir())


def test_simulate_replaces_only_its_own_files(command, tmp_path):
    arguments = ("simulate", "regional", "--events", 3, "--out")
    assert command(*arguments, tmp_path / "a")[0] == 0
    assert len(read_bulletin(tmp_path / "a/picks.csv", tmp_path / "a/stations.csv").events) == 3
    assert command(*arguments, tmp_path / "a")[0] == 2
    assert command(*arguments, tmp_path / "a", "--overwrite")[0] == 0
    (tmp_path / "picks.csv").write_text("mine")
    assert command(*arguments, tmp_path, "--overwrite")[0] == 2
    assert (tmp_path / "picks.csv").read_text() == "mine"


def test_differential_times_keep_their_microseconds(tmp_path):
    made = simulate_reservoir(seed=1, n_events=80, n_stations=4, spacing_km=0.1)
    write_simulation(made, tmp_path)
    written = pd.read_csv(tmp_path / "differential.csv")["dt_s"]
    assert written.abs().max() > 1e5
    np.testing.assert_allclose(written, made.differential["dt_s"], atol=1e-7, rtol=0)
