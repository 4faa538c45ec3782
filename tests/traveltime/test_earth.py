from pathlib import Path

import numpy as np
import obspy.taup
import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.traveltime import cache
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.naming import table_phase
from bayesloc.traveltime.query import travel_times
from benchmarks import traveltime_references as references

RAYS = [
    ("Pg", 7, 0.03), ("Pg", 12, 2.1), ("Pb", 27, 0.4), ("Pb", 3, 2.5), ("Pn", 0.5, 6.3),
    ("Pn", 100, 5), ("Pn", 36, 1.2), ("Pn", 10, 19), ("P", 33, 47), ("P", 600, 3),
    ("pP", 120, 61), ("sP", 48, 33), ("PcP", 250, 38), ("PP", 9, 101), ("PKPdf", 560, 171),
    ("PKPbc", 20.5, 149), ("PKPab", 77, 163), ("PKiKP", 5, 70), ("Sg", 4, 0.7), ("Sb", 30, 3),
    ("Sn", 18, 11), ("S", 410.5, 72), ("Sdif", 200, 108), ("sS", 300, 52), ("SKSac", 66, 97),
    ("ScS", 1, 14), ("SS", 150, 88),
    ("PKPab", 0.5, 177.9), ("Pdif", 15, 112),
]  # fmt: skip


@pytest.fixture(scope="module")
def ak135():
    model = EarthModel("ak135")
    model.phase_tables(("P1", "S1", *model.phases))
    return model


@pytest.fixture(scope="module")
def taup():
    return obspy.taup.TauPyModel("ak135")


def on_equator(degrees, **columns):
    return pd.DataFrame({"latitude": 0.0, "longitude": np.atleast_1d(degrees), **columns})


def times(model, phase, depth, degrees, extended=False, **columns):
    stations = on_equator(degrees, **columns)
    return travel_times(model, stations, [phase], 0, 0, depth, extended=extended)[0].ravel()


@pytest.mark.parametrize(("label", "depth", "degrees"), RAYS)
def test_each_phase_matches_taup_and_ellipticipy(ak135, taup, label, depth, degrees):
    ray = references.taup_arrival(taup, label, depth, degrees)
    spherical = references.spherical_time(ak135, label, depth, degrees)
    assert spherical == pytest.approx(ray.time, abs=0.01)
    if not label.endswith("dif"):
        ours = references.table_time(ak135, [label], depth, degrees, -38, 65)[0]
        assert ours == pytest.approx(references.elliptical_time(ray, -38, 65), abs=0.02)


@pytest.mark.parametrize(("latitude", "azimuth"), [(89.999, 10), (-88, 180), (0, 90), (60, 0)])
def test_poles_and_date_line(ak135, taup, latitude, azimuth):
    expected = references.elliptical_time(
        references.taup_arrival(taup, "P", 10, 30), latitude, azimuth
    )
    ours = references.table_time(ak135, ["P"], 10, 30, latitude, azimuth)[0]
    assert ours == pytest.approx(expected, abs=0.01)


def test_first_arrival_keeps_its_kinks(ak135, taup):
    for degrees in [*np.arange(1.1, 1.6, 0.05), *np.arange(17.6, 18.6, 0.1), 23.4, 23.6]:
        expected = taup.get_travel_times(8, degrees, ["p", "P"])[0].time
        assert references.spherical_time(ak135, "P1", 8, degrees) == pytest.approx(
            expected, abs=0.006
        )


@pytest.mark.parametrize(
    ("label", "depth", "degrees"),
    [
        ("Pn", 5, 0.3),
        ("Pg", 25, 2),
        ("Pb", 50, 2),
        ("P", 10, 101),
        ("PKPbc", 10, 143),
        ("Lg", 80, 5),
    ],
)
def test_absent_phases_are_nan_until_extended(ak135, label, depth, degrees):
    assert np.isnan(times(ak135, label, depth, degrees))
    assert np.isfinite(times(ak135, label, depth, degrees, extended=True))


def test_extended_branches_and_first_arrivals_have_no_jumps(ak135):
    degrees = np.linspace(0, 180, 18001)
    for label, depth in [("P1", -2), ("P1", 35), ("S1", 700), ("Pn", 10), ("PKPab", 100)]:
        plain, extended = (times(ak135, label, depth, degrees, flag) for flag in (False, True))
        exists = np.isfinite(plain)
        assert exists.all() == label.endswith("1")
        np.testing.assert_array_equal(plain[exists], extended[exists])
        assert np.nanmax(np.abs(np.diff(extended))) < 0.2
    down = travel_times(ak135, on_equator(1.0), ["Pg"], 0, 0, np.arange(0, 60, 0.1), extended=True)
    assert np.abs(np.diff(down[0].ravel())).max() < 0.01


def test_sources_out_of_range_have_distances_but_no_times(ak135):
    time, distance = travel_times(ak135, on_equator(40), ["P1"], 0, 0, [-20, 701, np.nan])
    assert np.isnan(time).all()
    np.testing.assert_allclose(distance, 4447.797, atol=1e-3)


def test_heights_of_source_and_sensor(ak135, taup):
    borehole = taup.get_travel_times(10, 5, ["P"], receiver_depth_in_km=1.5)[0].time
    change = borehole - taup.get_travel_times(10, 5, ["P"])[0].time
    level = times(ak135, "Pn", 10, 5)
    buried = times(ak135, "Pn", 10, 5, elevation_m=500, sensor_depth_m=2000)
    assert buried - level == pytest.approx(change, abs=0.003)
    assert times(ak135, "Pn", 10, 5, elevation_m=1500) - level == pytest.approx(-change, abs=0.003)
    assert times(ak135, "Pn", -1.5, 5) - times(ak135, "Pn", 0, 5) == pytest.approx(
        -change, abs=0.005
    )
    # Under a mountain the direct wave is a straight line, not a plane wave.
    line = np.hypot(0.02 * 111.195, 2.0)
    assert times(ak135, "P1", -1, 0.02, elevation_m=3000) == pytest.approx(line / 5.8, abs=0.003)


def test_bulletin_names(ak135):
    names = {"P": "P1", "PN": "Pn", "P*": "Pb", "PKP": "PKPdf", "Lg": "Lg", "T": None, "": None}
    assert {name: table_phase(name, ak135) for name in names} == names
    with pytest.raises(InputError, match="no phase 'PPP'"):
        ak135.tables(on_equator(1), ["PPP"])


def test_a_users_model_with_a_low_velocity_zone_and_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path / "cache")
    path = tmp_path / "mine.nd"
    path.write_bytes((Path(obspy.taup.__file__).parent / "data" / "prem.nd").read_bytes())
    model, prem = EarthModel(path), obspy.taup.TauPyModel("prem")
    for depth, degrees in [(5, 1), (20, 6), (100, 3), (150, 25), (10, 60)]:
        expected = prem.get_travel_times(depth, degrees, ["p", "P"])[0].time
        assert references.spherical_time(model, "P1", depth, degrees) == pytest.approx(
            expected, abs=0.02
        )
    (outline,) = tmp_path.glob("cache/*/outline.npz")
    outline.write_bytes(outline.read_bytes()[:100])
    assert EarthModel(path).phases == model.phases


def test_unusable_models_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path / "cache")
    (tmp_path / "bad.tvel").write_text("a\nb\nnot numbers\n")
    with pytest.raises(InputError, match="TauP cannot use"):
        EarthModel(tmp_path / "bad.tvel")
    with pytest.raises(InputError, match="not ak135 or iasp91"):
        EarthModel("ak136")


def test_iasp91():
    model, taup = EarthModel("iasp91"), obspy.taup.TauPyModel("iasp91")
    for depth, degrees in [(3, 0.4), (30, 2), (90, 14), (15, 21), (500, 75)]:
        expected = taup.get_travel_times(depth, degrees, ["s", "S"])[0].time
        ours = references.spherical_time(model, "S1", depth, degrees)
        assert ours == pytest.approx(expected, abs=0.01)
