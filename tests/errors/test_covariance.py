import numpy as np
import pytest
from pyproj import Geod

from bayesloc import InputError
from bayesloc.errors.covariance import (
    data_covariance,
    network_covariance,
    path_groups,
    repair_correlation,
    whitening,
)
from bayesloc.errors.variogram import Variogram, VariogramModel

NODES = np.append(0, np.geomspace(0.1, 20000, 600))


def exponential(shared=1.0, nugget=0.0, range_km=200.0):
    curve = Variogram(NODES, nugget - shared * np.expm1(-NODES / range_km), nugget + shared)
    return VariogramModel({"Pn": curve})


def network(size, spread_deg=3.0):
    return np.random.default_rng(size).normal([[40], [179]], spread_deg, (2, size))


def test_covariance_matches_the_formula_across_the_date_line():
    latitude, longitude = network(30)
    longitude = (longitude + 180) % 360 - 180
    first, second = np.indices((30, 30))
    sphere = Geod(a=6371.0, f=0)
    distance = sphere.inv(longitude[first], latitude[first], longitude[second], latitude[second])[2]
    found = data_covariance(exponential(), latitude, longitude, "Pn", reading_sd_s=0.3)
    np.testing.assert_allclose(found, np.exp(-distance / 200) + 0.09 * np.eye(30), atol=1e-4)


def test_repair_gives_a_close_positive_definite_correlation():
    broken = np.array([[1, 0.9, 0.2], [0.9, 1, 0.9], [0.2, 0.9, 1]])
    assert np.linalg.eigvalsh(broken)[0] < -0.1
    repaired = repair_correlation(broken)
    assert np.linalg.eigvalsh(repaired)[0] > 0
    np.testing.assert_allclose(np.diag(repaired), 1)
    assert np.abs(repaired - broken).max() < 0.15
    np.testing.assert_array_equal(repair_correlation(repaired), repaired)


def test_a_truncated_variogram_gives_a_valid_covariance():
    curve = Variogram([0, 300], [0, 0.2], 0.6)
    covariance = network_covariance(curve, *network(80))
    assert np.linalg.eigvalsh(covariance)[0] > 0
    np.testing.assert_allclose(np.diag(covariance), 0.6)


@pytest.mark.parametrize("kept", [0.95, 1.0])
def test_projection_whitens_mixed_phases(kept):
    arguments = (exponential(nugget=0.04), *network(60), ["Pn", "Sn", "Pg"] * 20)
    reading = np.linspace(0.05, 0.6, 60)
    covariance = data_covariance(*arguments, reading_sd_s=reading)
    matrix, freedom, sd = whitening(*arguments, reading_sd_s=reading, kept_variance=kept)
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(freedom), atol=1e-9)
    np.testing.assert_allclose(sd**2, np.diag(covariance))
    assert (freedom == 60) == (kept == 1)
    assert covariance[0, 1] == 0


def test_degrees_of_freedom_are_the_fewest_that_keep_95_percent():
    arguments = (exponential(), *network(200, spread_deg=1), "Pn")
    values = np.linalg.eigvalsh(data_covariance(*arguments, reading_sd_s=0.1))[::-1]
    freedom = whitening(*arguments, reading_sd_s=0.1).degrees_of_freedom
    assert values[: freedom - 1].sum() < 0.95 * values.sum() <= values[:freedom].sum()
    assert freedom < whitening(*arguments, reading_sd_s=0.5).degrees_of_freedom < 200


def test_a_small_network_keeps_enough_to_locate_with():
    result = whitening(exponential(), *network(6, spread_deg=0.01), "Pn", reading_sd_s=0.01)
    assert result.degrees_of_freedom == 6


def test_independent_picks_are_all_kept_however_precise():
    model = VariogramModel({"Pn": Variogram([0, 1], [1e-6, 1e-6], 1e-6)})
    sd = np.geomspace(0.01, 2, 50)
    matrix = whitening(model, *network(50), "Pn", reading_sd_s=sd).matrix
    np.testing.assert_allclose(matrix.T @ matrix, np.diag(sd**-2), atol=1e-6)


def test_repeated_readings_add_no_information():
    model, stations = exponential(nugget=0.1), network(7)
    once = whitening(model, *stations, "Pn").matrix @ stations[0]
    thrice = whitening(model, *np.tile(stations, 3), "Pn").matrix @ np.tile(stations[0], 3)
    assert thrice.size == 7
    assert thrice @ thrice == pytest.approx(once @ once)


def test_first_arrivals_are_grouped_by_distance_not_by_name():
    names = ["P1", "Pn", "P", "Pg", "Pg", "P1", "S1", "pP"]
    groups = path_groups(names, [300, 300, 300, 50, 300, 5000, 300, 5000])
    assert list(groups) == ["Pn", "Pn", "Pn", "Pn", "Pg", "P", "Sn", "pP"]


@pytest.mark.parametrize(
    ("options", "cause"), [({"kept_variance": 95}, "kept share"), ({"reading_sd_s": -1}, "reading")]
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        whitening(exponential(), *network(5), "Pn", **options)
