import json
import subprocess
import sys

import numpy as np
import pytest

from bayesloc import InputError, errors
from bayesloc.errors import Variogram, VariogramModel, load_variogram

ILOC = "# samples\n3\n# sill\n0.8\n# reach\n300.\n0 0.0\n100 0.4\n500 0.6\n"


def curve(sill):
    return Variogram([0, 100], [sill / 4, sill], sill)


def test_range_of_an_exponential():
    nodes = np.linspace(0, 2000, 2001)
    variogram = Variogram(nodes, 0.1 + 0.9 * (1 - np.exp(-nodes / 150)), 1.0)
    assert variogram.range_km == pytest.approx(150, rel=1e-4)
    assert variogram.nugget_s2 == 0.1
    assert variogram(5000) == 1


def test_phases_without_a_curve_borrow_the_most_similar():
    model = VariogramModel({"P": curve(1), "Pn": curve(2)})
    sills = [model.for_phase(name).sill_s2 for name in ("P", "Pg", "PKPdf", "Lg", "ScS", "sP")]
    assert sills == [1, 2, 1, 6, 3, 1]
    assert VariogramModel({"S": curve(3)}).for_phase("Pn").sill_s2 == 1


def test_round_trip_and_kind(tmp_path):
    path = tmp_path / "variogram.json"
    VariogramModel({"Pn": curve(1 / 3)}, "event", "from a test").save(path)
    model = load_variogram(path, kind="event")
    np.testing.assert_array_equal(model.curves["Pn"]([0, 30, 900]), curve(1 / 3)([0, 30, 900]))
    assert model.description == "from a test"
    with pytest.raises(InputError, match="over event separation"):
        load_variogram(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"format": "bayesloc pick errors"}, "not a variogram file"),
        ({"phases": {}}, "at least one phase"),
        ({"phases": {"P": {"sill_s2": 1}}}, "lacks the field 'separation_km'"),
    ],
)
def test_damaged_files_are_refused(tmp_path, change, cause):
    path = tmp_path / "variogram.json"
    VariogramModel({"P": curve(1)}).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_variogram(path)


def test_iloc_covariance_ends_at_its_largest_separation(tmp_path):
    path = tmp_path / "variogram.model"
    path.write_text(ILOC)
    variogram = load_variogram(path).for_phase("Pn")
    np.testing.assert_allclose(variogram([0, 50, 300, 301]), [0, 0.2, 0.5, 0.8])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ILOC.replace("100 0.4", "100 x"), "line 8"),
        (ILOC + "600 0.7\n", "announces 3 samples but holds 4"),
        (ILOC.replace("500", "50"), "must start at 0 km and increase"),
        ("", "holds no variogram"),
    ],
)
def test_damaged_iloc_files_are_refused(tmp_path, text, cause):
    path = tmp_path / "variogram.model"
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        load_variogram(path)


def test_the_real_iloc_file(reference_data):
    path = reference_data / "formats" / "iloc" / "variogram.model"
    samples = np.loadtxt(path, skiprows=13)
    variogram = load_variogram(path).curves["P"]
    np.testing.assert_array_equal(variogram(samples[:, 0]), samples[:, 1])


def test_generic_model_is_packaged_and_rises_to_its_sill():
    model = load_variogram("generic")
    for phase in ("P", "Pn"):
        variogram = model.curves[phase]
        assert (np.diff(variogram.semivariance_s2) >= 0).all()
        assert 0 < variogram.nugget_s2 < variogram.sill_s2 / 2


def test_public_names_resolve_and_load_lazily():
    assert all(callable(getattr(errors, name)) for name in errors.__all__)
    code = "import sys, bayesloc.errors.variogram; sys.exit('obspy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
