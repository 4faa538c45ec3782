import numpy as np
import pandas as pd
import pytest

from bayesloc import InputError, geodesy
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.naming import table_phase
from bayesloc.traveltime.query import travel_times
from benchmarks import traveltime_references as references

CRUST = ([0, 2, 9, 14, 20, 33], [3.9, 5.4, 6.1, 5.8, 6.7, 7.9])
RESERVOIR = ([0, 0.9, 1.1, 1.25], [3.4, 4.8, 4.1, 5.6])


def eastward(kilometres, **columns):
    latitude, longitude = geodesy.from_local(0.0, 1000 * np.asarray(kilometres, float))
    return pd.DataFrame({"latitude": float(latitude), "longitude": longitude, **columns})


@pytest.mark.parametrize(
    ("size", "relief", "deepest", "layers", "tolerance"),
    [
        (0.5, (0.8, 1.3), 1.5, RESERVOIR, 3e-4),
        (40, (-1.5, 0.5), 25, CRUST, 2e-3),
        (400, (-2, 0), 80, CRUST, 2e-3),
    ],
)
def test_layers_match_exact_rays(size, relief, deepest, layers, tolerance):
    case = references.local_case(np.random.default_rng(5), size, relief, 12, 80, deepest)
    stations, sensors, sources, distance = case
    exact = np.vectorize(references.layered_time, excluded=(0, 1))
    expected = exact(
        layers[0], np.divide(layers[1], 3**0.5), sources[2][:, None], sensors, distance
    )
    time, line = travel_times(LayeredModel(*layers), stations, ["S"], *sources)
    np.testing.assert_allclose(time[:, :, 0], expected, atol=tolerance, rtol=0)
    assert np.abs(time[:, :, 0] - expected).mean() < tolerance / 8
    np.testing.assert_allclose(line, np.hypot(distance, sources[2][:, None] - sensors), rtol=1e-5)


@pytest.mark.parametrize("gradient", [0.02, 0.3])
def test_a_gradient_matches_circular_rays_however_it_is_cut(gradient):
    case = references.local_case(np.random.default_rng(6), 60, (-1, 1), 8, 100, 20)
    stations, sensors, sources, distance = case
    expected = references.gradient_time(4, gradient, sources[2][:, None], sensors, distance)
    for tops in (np.array([-2.0]), np.array([-2, 0.5, 3, 11])):
        model = LayeredModel(tops, 4 + gradient * tops, vp_gradient=gradient)
        time = travel_times(model, stations, ["P"], *sources)[0][:, :, 0]
        np.testing.assert_allclose(time, expected, atol=2e-3, rtol=0)


def test_a_steep_gradient_below_a_weak_one_leaves_no_shadow():
    model = LayeredModel([0, 5, 8, 10], [4, 7.0, 7.01, 7.4], vp_gradient=[0.6, 0.01 / 3, 0.195, 0])
    tops, distances = np.arange(0, 10.01, 0.1), [50, 85, 120]
    steps = model.velocity("P", tops + 0.05)
    time = travel_times(model, eastward(distances), ["P"], 0, 0, 7.9, reach_km=200)[0]
    expected = [references.layered_time(tops, steps, 7.9, 0, x) for x in distances]
    np.testing.assert_allclose(time.ravel(), expected, atol=3e-3, rtol=0)


def test_three_branches_crossing_at_one_distance_stay_sharp():
    # Both head waves overtake the direct wave at the same 100 km.
    slow = 1 / np.array([5.0, 6.0, 8.0])
    first = 50 * (slow[0] - slow[1]) / np.sqrt(slow[0] ** 2 - slow[1] ** 2)
    delay = 50 * (slow[0] - slow[2]) - first * np.sqrt(slow[0] ** 2 - slow[2] ** 2)
    tops = np.cumsum([0, first, delay / np.sqrt(slow[1] ** 2 - slow[2] ** 2)])
    distances = np.arange(96, 104, 0.1)
    time = travel_times(
        LayeredModel(tops, 1 / slow), eastward(distances), ["P"], 0, 0, 0.1, reach_km=200
    )[0]
    expected = [references.layered_time(tops, 1 / slow, 0.1, 0, x) for x in distances]
    np.testing.assert_allclose(time.ravel(), expected, atol=1e-3, rtol=0)


def test_crustal_and_mantle_branches():
    model, stations = LayeredModel([0, 30], [6, 8]), eastward([20, 100, 300])
    x = np.array([20, 100, 300])
    head = x / 8 + 50 * np.sqrt(6.0**-2 - 8.0**-2)
    shallow, deep = travel_times(model, stations, ["Pg", "Pn"], 0, 0, [10, 40])[0]
    np.testing.assert_allclose(shallow[:, 0], np.hypot(x, 10) / 6, atol=1e-3)
    np.testing.assert_allclose(shallow[:, 1], [np.nan, *head[1:]], atol=1e-3)
    assert np.isnan(deep[:, 0]).all()
    rising = [references.layered_time([0, 30], [6, 8], 40, 0, distance) for distance in x]
    np.testing.assert_allclose(deep[:, 1], rising, atol=2e-3)
    shallow, deep = travel_times(model, stations, ["Pg", "Pn"], 0, 0, [10, 40], extended=True)[0]
    assert shallow[0, 1] == pytest.approx(head[0], abs=1e-3)
    np.testing.assert_allclose(deep[:, 0], np.hypot(x, 40) / 6, atol=1e-3)


def test_names_fall_back_on_first_arrivals():
    crust, half_space = LayeredModel(*CRUST), LayeredModel(0, 5)
    names = ("P", "Pg", "Pb", "Sn", "Lg", "PKP")
    assert [table_phase(name, crust) for name in names] == ["P1", "Pg", "Pg", "Sn", "Lg", None]
    assert [table_phase(name, half_space) for name in names] == ["P1"] * 3 + ["S1"] * 2 + [None]


def test_depth_range_leaves_room_above_the_highest_ground_and_is_served():
    model, stations = LayeredModel(*CRUST), eastward([0, 30], elevation_m=[2100, 300])
    top, bottom = model.depth_range_km(stations)
    assert -5 < top < -3
    time = travel_times(model, stations, ["P"], 0, 0, [top, bottom, bottom + 1])[0][:, 0, 0]
    assert time[0] == pytest.approx((-2.1 - top) / CRUST[1][0], abs=1e-4)
    assert np.isnan(time).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0, 5, 5], [4, 5, 6]), {}, "must increase"),
        (([0, 5], [4000, 5000]), {}, "km/s"),
        (([0], [4], [4.5]), {}, "vs < vp"),
        (([0, 5], [4]), {}, "one value for each layer"),
        (([0, 5], [4, 5]), {"vp_gradient": [-1, 0]}, "zero or below"),
        (([0, 5], [4, 5]), {"moho_km": 3}, "Moho"),
    ],
)
def test_bad_models_are_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        LayeredModel(*arguments, **options)
