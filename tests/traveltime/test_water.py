"""The sea in each kind of model, against straight rays and Fermat's principle."""

from pathlib import Path

import numpy as np
import obspy.taup
import pandas as pd
import pytest
import xarray as xr
from obspy.taup.taup_create import build_taup_model
from scipy.optimize import minimize_scalar

from bayesloc import geodesy
from bayesloc.io.earth.grids import read_grid_model
from bayesloc.io.earth.velocity import layered_model
from bayesloc.traveltime import cache
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times

VP, VS, FLOOR_KM, SOURCE_KM = 5.8, 3.46, 3.0, 9.0
# Sensors on a shoal, on the model's floor and in a deep; then two hydrophones over that floor.
EAST_KM = np.array([6.0, 9.0, 12.0, 4.0, 14.0])
GROUND_KM, SENSOR_KM = np.array([2.2, 3, 3.6, 3, 3]), np.array([2.2, 3, 3.6, 1, 0.2])
STATIONS = pd.DataFrame(
    {
        "latitude": 0.0,
        "longitude": geodesy.from_local(0, 1000 * EAST_KM)[1],
        "elevation_m": -1000 * GROUND_KM,
        "sensor_depth_m": 1000 * (SENSOR_KM - GROUND_KM),
    }
)


def fermat_s(speed, east_km, ground_km, sensor_km):
    def time_s(x):
        rock = np.hypot(x, SOURCE_KM - ground_km) / speed
        return rock + np.hypot(east_km - x, ground_km - sensor_km) / 1.5

    return minimize_scalar(time_s, bounds=(0, east_km), options={"xatol": 1e-8}).fun


def layers(_):
    return layered_model(pd.DataFrame({"depth_km": [0, FLOOR_KM], "vp": [1.5, VP], "vs": [0, VS]}))


def ak135_rows():
    return (Path(obspy.taup.__file__).parent / "data" / "ak135.tvel").read_text().splitlines()


def whole_earth(folder):
    rows = ak135_rows()
    rows[2:3] = ["0 1.5 0 1.02", f"{FLOOR_KM} 1.5 0 1.02", f"{FLOOR_KM} {VP} {VS} 2.72"]
    (folder / "ocean.tvel").write_text("\n".join(rows))
    return EarthModel(folder / "ocean.tvel")


def volume(folder):
    axes = {"east_m": np.linspace(-4e3, 18e3, 12), "north_m": [-2e3, 2e3], "depth": np.r_[0:12:0.5]}
    wet = np.broadcast_to(axes["depth"] < FLOOR_KM, (12, 2, 24))
    speeds = {"vp": np.where(wet, 1.5, VP), "vs": np.where(wet, 0, VS)}
    xr.Dataset({k: (list(axes), v) for k, v in speeds.items()}, axes).to_netcdf(folder / "sea.nc")
    return read_grid_model(folder / "sea.nc", (0.0, 0.0))


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path / "tables")


@pytest.mark.parametrize("make", [layers, whole_earth, volume])
def test_rock_reaches_each_sensor_and_hydrophones_hear_through_the_water(make, tmp_path):
    model = make(tmp_path)
    times, _ = travel_times(model, STATIONS, ["P1", "S1"], 0, 0, SOURCE_KM)
    sites = list(zip(EAST_KM, GROUND_KM, SENSOR_KM, strict=True))
    expected = [[fermat_s(speed, *site) for speed in (VP, VS)] for site in sites]
    assert times[0] == pytest.approx(np.array(expected), abs=0.025)
    place = STATIONS[["latitude", "longitude"]].to_numpy()[1:2].T
    assert model.surface_depth_km(STATIONS, *place) == pytest.approx(FLOOR_KM, abs=0.05)


def test_an_ocean_leaves_teleseismic_times_as_they_are(tmp_path):
    (tmp_path / "dry.tvel").write_text("\n".join(ak135_rows()))
    build_taup_model(tmp_path / "dry.tvel", tmp_path, verbose=False)
    taup = obspy.taup.TauPyModel(str(tmp_path / "dry.npz"))
    stations = pd.DataFrame({"latitude": 0.0, "longitude": [8.0, 60.0], "elevation_m": -3000.0})
    model = whole_earth(tmp_path)
    tables = model.tables(stations, ["P1"])
    assert np.abs(tables.ellipticity).max() < 2
    model.tables = lambda *_, **__: tables._replace(ellipticity=tables.ellipticity[:0])
    times, _ = travel_times(model, stations, ["P1"], 0, 0, 100)
    expected = [
        taup.get_travel_times(100, degrees, ["p", "P"], receiver_depth_in_km=3)[0].time
        for degrees in stations["longitude"]
    ]
    assert times[0, :, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("vs", "at_sea", "is_water"),
    [([0, VS], False, True), ([np.nan] * 2, True, True), ([np.nan] * 2, False, False),
     ([0.4, VS], True, False)],
)  # fmt: skip
def test_soft_ground_is_not_taken_for_water(vs, at_sea, is_water):
    frame = pd.DataFrame({"depth_km": [0, FLOOR_KM], "vp": [1.5, VP], "vs": vs})
    assert layered_model(frame, at_sea=at_sea).velocity("P", 1.0) == (VP if is_water else 1.5)
