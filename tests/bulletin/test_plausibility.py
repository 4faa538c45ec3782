"""Values that cannot be real are mended, set aside, warned of or refused, whatever the format."""

import logging

import numpy as np
import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.api.convert import convert
from bayesloc.api.inputs import read_bulletin, read_model, read_picks, read_stations
from bayesloc.io.earth.velocity import layered_model
from tests.io import samples
from tests.io.samples import STATIONS

PICKS = samples.PICKS[:4]
DELAY_S = np.array([0, 0.75, 1.5, 2.75])
DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (45325.573 + DELAY_S / 86_400, "day numbers"),
        (739285.573 + DELAY_S / 86_400, "day numbers"),
        (2460344.073 + DELAY_S / 86_400, "day numbers"),
        (2024.09 + DELAY_S / 3.16e7, "day numbers or years"),
        ("1.70697E+09", "look rounded"),
    ],
)
def test_picks_far_apart_without_spread_are_refused(times, cause):
    with pytest.raises(InputError, match=cause):
        read_bulletin(PICKS.assign(time=times), STATIONS)
    with pytest.raises(InputError, match=cause):
        read_picks(PICKS.assign(time=times))


def test_a_laboratory_sample_may_have_little_spread(caplog):
    sensors = STATIONS[["station"]].assign(east_m=[0, 0.1, 0.2], north_m=[0, 0.2, 0])
    picks = read_bulletin(PICKS.assign(time=45325.5 + DELAY_S * 1e-5), sensors).picks
    assert (picks.status == "used").all() and not caplog.text


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"time": "2024-02-03T13:45:04.5"}, "all picks of an event have one time"),
        ({"time": 300.5 + DELAY_S / 3600}, "too close for stations so far apart"),
        ({"event_id": "2.02402E+13"}, "rounded the event ids"),
        ({"weight": [0, 4, 2, 0]}, "call the column quality_class"),
        ({"weight": [0, 0, 1, 0]}, "call the column quality_class"),
        ({"weight": [0, 5, 1, 2]}, "call the column quality_class"),
        ({"quality_class": [1, 0.5, 0.25, 1]}, "call the column weight"),
        ({"uncertainty": [20, 50, 50, 100]}, "call the column sigma_ms"),
        ({"weight": [1, 1, 1, -999]}, "weight -999 is a placeholder"),
    ],
)
def test_doubtful_picks_are_warned_of(caplog, columns, warning):
    read_bulletin(PICKS.assign(**columns), STATIONS)
    assert warning in caplog.text


@pytest.mark.parametrize("weight", [[1, 1, 1, 1], [1, 0, 1, 1], [2, 0.5, 1, 1], [10, 3, 1, 1]])
def test_true_weights_raise_no_alarm(caplog, weight):
    read_picks(PICKS.assign(weight=weight))
    assert not caplog.text


def test_two_events_with_one_id_are_not_one_event(caplog):
    both = pd.concat([PICKS, PICKS.assign(time=PICKS.time + 2 * DAY)])
    assert (
        read_bulletin(both, STATIONS).picks.status.tolist() == ["used"] * 4 + ["far_from_event"] * 4
    )
    assert "Do two events share an id" in caplog.text
    start = pd.DataFrame({"event_id": ["11"], "time": PICKS.time[0] + 2 * DAY})
    status = read_bulletin(both, STATIONS, start=start).picks.status
    assert status.tolist() == ["far_from_event"] * 4 + ["used"] * 4


@pytest.mark.parametrize("placeholder", ["1970-01-01", "1679-01-01"])
def test_a_placeholder_among_times_is_set_aside(placeholder):
    picks = pd.concat([PICKS, PICKS[:1].assign(time=pd.Timestamp(placeholder))])
    found = read_bulletin(picks, STATIONS).picks
    assert found.status.tolist() == ["used"] * 4 + ["far_from_event"]
    assert found.time_s[4] == pytest.approx(pd.Timestamp(placeholder).timestamp() - 1706967907)


def test_a_starting_time_far_from_the_picks_is_warned_of(caplog):
    read_bulletin(PICKS, STATIONS, start=pd.DataFrame({"event_id": ["11"], "time": [45325.57]}))
    assert "starting origin time is hours from the first pick of events 11" in caplog.text


def test_late_surface_waves_raise_no_alarm(caplog):
    late = PICKS[:1].assign(phase="LR", time=PICKS.time[0] + pd.Timedelta("7h"))
    read_picks(pd.concat([PICKS, late]))
    assert not caplog.text


def test_picks_that_keep_the_date_past_midnight_are_moved(caplog, tmp_path):
    right = samples.PICKS[4:].reset_index(drop=True)
    wrong = right.assign(time=right.time - DAY * (right.time.dt.day == 1).astype(int))
    bulletin = read_bulletin(wrong, STATIONS)
    assert bulletin.picks.time.tolist() == right.time.tolist()
    assert (bulletin.picks.status == "used").all() and "3 picks after midnight" in caplog.text
    assert wrong.time.dt.day.tolist() == [29] * 4

    # With every pick after midnight, only the origin tells.
    start = pd.DataFrame({"event_id": ["12"], "time": samples.ORIGINS["12"]})
    found = read_bulletin(wrong[1:], STATIONS, start=start).picks
    assert found.time.tolist() == right.time[1:].tolist()

    source = samples.save(tmp_path, samples.PICK_FILES["mnf"].replace("2024 03 01", "2024 02 29"))
    convert(source, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").time.str[:10].tolist()[5:] == ["2024-03-01"] * 3


def test_events_at_both_ends_of_a_day_are_not_joined():
    evening = PICKS.assign(time=PICKS.time + pd.Timedelta("10h"))
    night = PICKS.assign(time=PICKS.time - pd.Timedelta("13h"))
    picks = read_bulletin(pd.concat([night, evening]), STATIONS).picks
    assert picks.status.tolist() == ["used"] * 4 + ["far_from_event"] * 4


@pytest.mark.parametrize("placeholder", [-999, -9999, -12345, 9999])
def test_an_elevation_that_is_a_placeholder_is_unknown(tmp_path, caplog, placeholder):
    path = samples.save(tmp_path, f"ALFA 46.1 -7.5 {placeholder}\nBRAV 46.2 -7.4 830\n")
    assert read_stations(path).elevation_m.fillna(-1).tolist() == [-1, 830]
    assert "placeholder" in caplog.text and "line 1" in caplog.text


def test_a_sensor_may_lie_at_minus_999_among_others_as_deep():
    stations = STATIONS.assign(elevation_m=[-999, -1040, 0])
    assert read_stations(stations).elevation_m.tolist() == [-999, -1040, 0]


@pytest.mark.parametrize("placeholder", [0, -12345])
def test_a_position_that_is_a_placeholder_is_unknown(placeholder):
    stations = STATIONS.copy()
    stations.loc[2, ["latitude", "longitude"]] = placeholder
    assert read_bulletin(PICKS, stations).picks.status[2] == "unknown_station"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"depth": [0, 150], "vp (m/s)": [1850, 2900]}, "1.85 km/s down to 150 km"),
        ({"depth": [0, 1], "vp": [1.85, 2.9], "vp_gradient": [500, 0]}, "km/s per km"),
    ],
)
def test_models_in_the_wrong_unit_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        layered_model(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"depth_km": [0, 150], "vp": [1.85, 2.9]}, "not physical"),
        ({"depth_km": [0], "vp": [1.85], "vp_gradient": [50]}, "not physical"),
        ({"depth_km": [0, 10], "vp": [5, 6], "vs": [1.73, 1.75]}, "call the column vp_vs"),
        ({"depth_km": [0, 10], "vp": [5, 6], "vs": [3, 5.9]}, "as low as 1.02"),
        ({"depth_km": [0, 2], "vp": [16.4, 19]}, "faster than any rock"),
    ],
)
def test_doubtful_models_are_warned_of(caplog, columns, warning):
    layered_model(pd.DataFrame(columns), needs_s=False)
    assert warning in caplog.text


def test_real_bulletins_raise_no_false_alarm(reference_data, caplog):
    moved = {}
    for path in sorted(reference_data.glob("*/picks.csv*")):
        folder = path.parent
        start = next(folder.glob("bulletin.csv"), None)
        caplog.clear()
        bulletin = read_bulletin(path, folder / "stations.csv", start=start)
        if (folder / "velocity.csv").exists():
            read_model(folder / "velocity.csv", bulletin)
        for record in caplog.records:
            if "after midnight" in record.message:
                moved[folder.name] = int(record.args[1])
            elif record.levelno >= logging.WARNING:
                assert "(status " in record.message and "far_from_event" not in record.message
    assert moved == {"gulf_of_alaska": 889, "wells": 79}
