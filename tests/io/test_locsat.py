import numpy as np
import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.geodesy import KM_PER_DEGREE
from bayesloc.io.earth.locsat import find_tables, read_tables, write_table
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.naming import table_phase
from bayesloc.traveltime.query import travel_times
from bayesloc.traveltime.tabulated import NodeTable

DEPTHS, DEGREES = np.array([0, 5, 15, 30.0]), np.arange(0, 6.1, 0.5)
SMALL = "# title\n2 depths\n0 10\n3 7 distances\n0 0.5\n1\nz = 0\n0\n9\n18\nz = 10\n2\n9.4\n18.6\n"


def direct(depth, degrees):
    return np.hypot(np.multiply(degrees, KM_PER_DEGREE), depth) / 6


def head(depth, degrees):
    return np.multiply(degrees, KM_PER_DEGREE) / 8 + 7 - 0.11 * depth


@pytest.fixture
def prefix(tmp_path):
    holed = direct(DEPTHS[:, None], DEGREES) * 1.7
    holed[:, 6] = np.nan
    write_table(
        tmp_path / "m.Pg", "Pg", NodeTable(DEPTHS, DEGREES, direct(DEPTHS[:, None], DEGREES))
    )
    write_table(
        tmp_path / "m.Pn", "Pn", NodeTable(DEPTHS, DEGREES[2:], head(DEPTHS[:, None], DEGREES[2:]))
    )
    write_table(tmp_path / "m.Rx", "own phase", NodeTable(DEPTHS, DEGREES, holed))
    (tmp_path / "m.txt").write_text("notes\nabout the model\n")
    return tmp_path / "m"


def times(model, phase, depth, degrees, extended=False, **columns):
    stations = pd.DataFrame({"latitude": 0.0, "longitude": degrees, **columns})
    return travel_times(model, stations, [phase], 0, 0, depth, extended=extended)[0].ravel()


def test_coarse_tables_are_interpolated_and_give_a_first_arrival(prefix):
    model, degrees = read_tables(prefix), np.linspace(0.01, 5.9, 200)
    assert model.phases == tuple(find_tables(f"{prefix}.")) == ("Pg", "Pn", "Rx")
    assert [table_phase(name, model) for name in ("P", "Rx", "S")] == ["P1", "Rx", None]
    for depth in (-1, 5, 15):
        first = np.minimum(direct(depth, degrees), head(depth, degrees))
        np.testing.assert_allclose(times(model, "P1", depth, degrees), first, atol=0.01)
    np.testing.assert_allclose(times(model, "Pg", 9, degrees), direct(9, degrees), atol=0.02)


def test_holes_and_ends_are_not_crossed(prefix):
    model = read_tables(prefix)
    assert np.isnan(times(model, "Rx", 8, [2.4, 2.8, 3.4, 3.6])).tolist() == [0, 1, 1, 0]
    assert np.isnan(times(model, "Pn", 8, [0.9, 1.1, 5.9, 6.1])).tolist() == [1, 0, 0, 1]
    assert np.isnan(times(model, "Pn", 31, [3.0]))
    assert times(model, "Pn", 8, [7.0], extended=True) == pytest.approx(head(8, 7), abs=0.01)


def test_elevation_and_ellipticity_can_be_chosen(prefix):
    def extra(**options):
        return times(read_tables(prefix, **options), "Pn", 5, [4.0], elevation_m=2000) - head(5, 4)

    assert extra(elevation_velocity=None) == pytest.approx(0, abs=1e-3)
    assert extra(elevation_velocity=4.0) == pytest.approx(2 * np.sqrt(4.0**-2 - 8.0**-2), abs=2e-3)
    terms = NodeTable(np.zeros(1), np.array([0, 10.0]), np.array([[[0, 0, 0], [-1, 5, 0.5]]]))
    write_table(prefix.with_name("ec.Pn"), "ellipticity", terms)
    # Eastward along the equator the three factors are -1/2, 0 and -√3/2.
    expected = 0.4 * (0.5 - 0.5 * 3**0.5 / 2)
    found = extra(elevation_velocity=None, ellipticity=prefix.with_name("ec."))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 10\n", "10 0\n", "line 3: the depths must increase"),
        ("9.4", "9,4", "line 13: found '9,4'"),
        ("18.6\n", "", "line 13: the table ends"),
        ("3 7 distances", "three", "line 4: expected the number of distances"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    (tmp_path / "m.P").write_text(SMALL)
    assert times(read_tables(tmp_path / "m."), "P", 10, [0.5]) == pytest.approx(9.4, abs=2e-3)
    (tmp_path / "m.P").write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_tables(tmp_path / "m.")


def test_llnl_tables_of_ak135_agree_with_ours(reference_data):
    folder, degrees = reference_data / "nevada" / "bayesloc", np.linspace(1.2, 14, 30)
    model = read_tables(folder / "ak135.", ellipticity=folder / "ec_ak135.")
    for depth in (0, 15, 100):
        ours = times(EarthModel(), "Pn", depth, degrees)
        np.testing.assert_allclose(times(model, "Pn", depth, degrees), ours, atol=0.05)
