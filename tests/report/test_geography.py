import numpy as np
import pytest
from matplotlib.figure import Figure

from bayesloc import InputError, plot
from bayesloc.report import geography
from bayesloc.report.projection import Projection
from bayesloc.results.chart import GEOGRAPHIC, Chart
from tests.report.cape import cape_result
from tests.results.planted import LOCAL_ORIGIN, gaussian_points, planted_result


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


def test_a_figure_has_a_coast_the_ground_and_a_section_along_the_cluster(tmp_path):
    result, figure = cape_result(tmp_path), Figure()
    chart, along, across = plot.locations(
        result, azimuth_deg="along", colour_by="time", ax=figure.subplots(1, 3)
    )
    assert {"_coast", "_ground"} <= {child.get_label() for child in chart.get_children()}
    assert np.ptp(chart.get_ylim()) < 0.6
    assert "30°" in along.get_xlabel() and "120°" in across.get_xlabel()
    slopes = [np.polyfit(*ax.lines[0].get_data(), 1) for ax in (along, across)]
    assert np.ravel(slopes) == pytest.approx([-0.00866, -1, 0.005, -1], rel=0.02)
    assert [ax.get_ylabel() for ax in figure.axes[3:]] == ["Hours after 2001-09-09 01:46 UTC"]
    assert along.collections[-1].get_array().tolist() == pytest.approx([0, 1, 2], abs=0.01)
    with pytest.raises(InputError, match="not 'size'"):
        plot.section(result, colour_by="size", ax=along)


def test_the_ground_is_drawn_in_local_metres_too(tmp_path):
    north, east = (axis.ravel() for axis in np.meshgrid([-9000, 9000], [-9000, 9000]))
    table = np.c_[east + LOCAL_ORIGIN[1], north + LOCAL_ORIGIN[0], 500 + east / 10]
    np.savetxt(tmp_path / "ground.xyz", table)
    result = planted_result(gaussian_points(2, n_draws=100), anchor=None)
    result.run["settings"]["origins"]["topography"] = str(tmp_path / "ground.xyz")
    east_m, depth_m = plot.section(result, ax=Figure().subplots()).lines[0].get_data()
    assert depth_m == pytest.approx(-500 - east_m / 10, abs=10)


def test_a_map_does_without_topography_that_has_gone(tmp_path, caplog):
    result = cape_result(tmp_path)
    (tmp_path / "ground.xyz").unlink()
    assert not plot.section(result, ax=Figure().subplots()).lines
    assert "The maps lack the topography" in caplog.text and "ground.xyz" in caplog.text
