import numba
import numpy as np
import pytest

from bayesloc import geodesy
from bayesloc.traveltime.bilinear import bilinear
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.lookup import predict, predict_gradient
from bayesloc.traveltime.volume import VolumeModel
from benchmarks.traveltime_references import local_case

CHART = geodesy.charts_at(52, 180)
SITE, PHASE = np.indices((6, 2), np.int32).reshape(2, -1)


def turned(latitude, longitude):
    north, east = geodesy.to_chart(CHART, geodesy.normals_at(latitude, longitude))
    return 0.8 * east + 0.6 * north, 0.8 * north - 0.6 * east


@pytest.fixture(scope="module", params=["earth", "layered", "volume"])
def tables(request):
    size = 9000 if request.param == "earth" else 30
    stations = local_case(np.random.default_rng(1), size, (-1, 0), 6, 1, 10)[0]
    if request.param == "volume":
        speeds = np.random.default_rng(2).uniform(5, 6, (26, 26, 10))
        grid = Grid((-25, -25, -2), (2, 2, 2), speeds.shape, turned, (52, 180))
        model = VolumeModel(grid, {"P": speeds, "S": speeds / 2})
    else:
        model = EarthModel() if request.param == "earth" else LayeredModel([0, 3, 9], [4, 5.5, 6.4])
    return model.tables(stations, ["P1", "S1"])


def times(tables, place):
    time, distance = np.empty((2, len(SITE)))
    predict(tables, CHART, *place, SITE, PHASE, 0, len(SITE), time, distance)
    return time, distance


@pytest.mark.parametrize("place", [(1.3, -2.1, 7.77), (-9.0, 6.2, -0.43)])
def test_gradients_match_finite_differences(tables, place):
    (time, distance), gradient = np.empty((2, len(SITE))), np.empty((len(SITE), 3))
    predict_gradient(tables, CHART, *place, SITE, PHASE, 0, len(SITE), time, distance, gradient)
    np.testing.assert_allclose((time, distance), times(tables, place), rtol=1e-12)
    # The slope of the ellipticity term is left out by design.
    plain = tables._replace(ellipticity=tables.ellipticity[:0])
    steps = [
        times(plain, place + step)[0] - times(plain, place - step)[0] for step in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(gradient, np.transpose(steps) / 2e-5, atol=2e-6, equal_nan=False)


def test_only_the_rows_asked_for_are_written(tables):
    time, distance = np.full((2, len(SITE)), -7.0)
    predict(tables, CHART, 0.0, 0.0, 5.0, SITE, PHASE, 3, 8, time, distance)
    assert (
        np.flatnonzero(time != -7).tolist()
        == np.flatnonzero(distance != -7).tolist()
        == [3, 4, 5, 6, 7]
    )


@pytest.mark.parametrize(
    "place", [(np.nan, 0.0, 5.0), (2e4, 0.0, 5.0), (0.0, 0.0, np.inf), (0.0, 0.0, -1e9)]
)
def test_impossible_sources_have_no_times(tables, place):
    assert np.isnan(times(tables, place)[0]).all()


def test_every_kind_of_model_has_one_compiled_type(tables):
    stations = local_case(np.random.default_rng(1), 5, (0, 0), 2, 1, 1)[0]
    assert numba.typeof(tables) == numba.typeof(
        LayeredModel(0, 5).tables(stations, ["P"], extended=True)
    )


def test_vector_code_matches_its_plain_definition():
    cells = np.random.default_rng(3).normal(size=(3, 16)).astype(np.float32)
    compiled = numba.njit(lambda cells: bilinear(cells, 2, 0.3, -1.7))
    np.testing.assert_allclose(compiled(cells), bilinear(cells, 2, 0.3, -1.7), rtol=1e-12)
