from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

from bayesloc import InputError, geodesy, plot
from bayesloc.report.projection import Projection
from tests.results.planted import gaussian_points, mixed_result, planted_result


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return mixed_result(anchor=(-20, 179.95))


def labelled(ax, label):
    (artist,) = (child for child in ax.get_children() if child.get_label() == label)
    return artist


@pytest.mark.parametrize("anchor", [(60, 180), (89.95, 10), None])
def test_ellipses_on_the_map_hold_nine_draws_in_ten(anchor):
    points = gaussian_points(2)
    points[..., 0] = 3 * points[..., 0] + 2 * points[..., 1]
    points[:, :, 1, 1] += 20
    result = planted_result(points, anchor=anchor)
    ax = plot.epicentres(result)
    projection = Projection.around(result.events)
    for event, ring in enumerate(labelled(ax, "90% region").get_segments()):
        inside = Path(ring).contains_points(projection.place(result.draws(event)))
        assert inside.mean() == pytest.approx(0.9, abs=0.025)


def test_maps_do_not_tear_at_the_date_line(result):
    for ax in (plot.epicentres(result, stations=True), plot.corrections(result)):
        ax.figure.canvas.draw()
        longitudes = [float(text.get_text().replace("−", "-")) for text in ax.get_xticklabels()]
        assert np.ptp(ax.get_xlim()) < 8
        assert min(longitudes) < -170 and 170 < max(longitudes) <= 180


def test_sections_show_shifts_with_depth_downward(result):
    reference = result.events.assign(depth_km=4.0, latitude=lambda e: e["latitude"] + 0.1)
    _, east, north = plot.locations(result, reference=reference[:3])
    for ax, sideways in ((east, 0), (north, 0.1 * geodesy.KM_PER_DEGREE)):
        shift = labelled(ax, "Reference").get_offsets() - labelled(ax, "Located").get_offsets()
        assert shift.tolist() == [pytest.approx([sideways, -6], abs=0.1)] * 2
        assert ax.yaxis_inverted()


def test_a_flat_cloud_is_not_drawn_under_a_deep_sky(result):
    bottom, top = plot.section(result, regions=False).get_ylim()
    assert 8 < top < 10 < bottom


def test_corrections_are_drawn_only_where_the_phase_was_picked(result):
    picks = result.picks.assign(best_phase=lambda p: p["best_phase"].mask(p["station"] == "007"))
    terms = result.corrections.query("term == 'station'").assign(term="station_phase", phase="Pn")
    tables = {"events": result.events, "stations": result.stations, "corrections": terms}
    drawn = [
        len(plot.corrections(SimpleNamespace(picks=table, **tables)).collections[-1].get_offsets())
        for table in (result.picks, picks)
    ]
    assert drawn[1] == drawn[0] - 1


def test_one_event_shows_both_modes_and_what_tells_them_apart(result):
    second = result.modes(1)["probability"][1]
    ax = plot.configurations(result, 1)
    flipped = next(marks for marks in ax.collections if marks.get_label().endswith("KNB Pn→Pg"))
    assert np.mean(flipped.get_offsets(), axis=0).tolist() == pytest.approx(
        (1 - second) * np.array([16, 12]), abs=0.3
    )
    assert [line.get_linestyle() for line in plot.density(result, 1).lines][:2] == ["-", "-"]


def test_coverage_tells_honest_error_bars_from_small_ones():
    result = planted_result(gaussian_points(1))
    random, count = np.random.default_rng(1), 2000
    result.events = result.events.iloc[[1] * count].assign(event_id=list(map(str, range(count))))
    north, east, depth = random.normal(size=(3, count)) * [[1], [1], [2]]
    angles = geodesy.latitude_longitude(
        geodesy.from_chart(geodesy.charts_at(37, -116), north, east)
    )
    truth = pd.DataFrame(
        {"event_id": range(count), "latitude": angles[0], "longitude": angles[1]}
    ).assign(depth_km=10 + depth)
    ax = plot.coverage(result, truth)
    at_90 = {name: np.interp(90, *labelled(ax, name).get_data()) for name in ("Epicentre", "Depth")}
    assert at_90 == pytest.approx({"Epicentre": 90, "Depth": 59}, abs=3)


def test_outliers_are_marked_only_after_relabelling(result):
    before, after = plot.travel_times(result, reduction_km_s=6)
    assert labelled(before, "Pn").get_offsets()[:, 1].tolist() == pytest.approx([0] * 18, abs=0.4)
    assert len(labelled(before, "Lg").get_offsets()) == 3
    assert len(labelled(after, "Outlier").get_offsets()) == 3


def test_every_axis_has_a_unit(result):
    axes = [
        *plot.residuals(result)[:1],
        plot.precisions(result),
        plot.epicentres(result, regions="density"),
        plot.configurations(result, 1, vertical=True, reference=result.events),
    ]
    assert all("(" in ax.get_xlabel() and "(" in ax.get_ylabel() for ax in axes)
    assert [text.get_text() for text in plot.convergence(result).texts] == ["2"]


def test_what_cannot_be_drawn_gets_a_reason(result):
    with pytest.raises(InputError, match="none of the located events"):
        plot.epicentres(result, reference=result.starts)
    with pytest.raises(InputError, match="not 'Sn'"):
        plot.precisions(result, phase="Sn")
    with pytest.raises(InputError, match="no event was located"):
        plot.section(planted_result(gaussian_points(0)))
