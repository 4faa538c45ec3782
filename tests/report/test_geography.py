import numpy as np
import pytest
from matplotlib.figure import Figure

from bayesloc import plot
from bayesloc.report import geography
from bayesloc.report.projection import Projection
from bayesloc.results.chart import GEOGRAPHIC, Chart
from tests.results.planted import gaussian_points, planted_result


@pytest.mark.parametrize("in_km", [False, True])
@pytest.mark.parametrize(
    ("kind", "place"),
    [("coast", (-34.357, 18.497)), ("borders", (47.590, 7.589))],
    ids=["Cape Point", "Basel"],
)
def test_outlines_pass_through_known_places(kind, place, in_km):
    projection = Projection(Chart(GEOGRAPHIC, *place), in_km)
    centre = projection.project(*place)
    found = geography.outlines(projection, geography.around(centre[None], projection, 100))
    distance_km = np.hypot(*((getattr(found, kind) - centre) * projection.km_per_unit).T)
    assert np.nanmin(distance_km) < 3 and np.nanmax(distance_km) < 150


def test_the_date_line_is_no_coast():
    projection = Projection(Chart(GEOGRAPHIC, 67.0, 180.0))
    coast = geography.outlines(projection, np.array([[170, 63], [190, 71]])).coast
    on_line = coast[:, 0] == 180
    assert on_line.any() and not (on_line[1:] & on_line[:-1]).any()
    assert np.nanmax(np.abs(np.diff(coast[:, 0]))) < 2


def test_a_figure_has_a_coast_and_a_section_along_the_cluster():
    points = gaussian_points(3, n_draws=100)
    points[..., :2] += np.outer([-20, 0, 20], [np.cos(np.pi / 6), np.sin(np.pi / 6)])
    result = planted_result(points, anchor=(-34.357, 18.497))
    chart, along, across = plot.locations(result, azimuth_deg="along", ax=Figure().subplots(1, 3))
    assert "_coast" in [line.get_label() for line in chart.lines]
    assert "30°" in along.get_xlabel() and "120°" in across.get_xlabel()
