import numpy as np
import pandas as pd
import pytest

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.results.tables import event_table, pick_table

NOON = np.datetime64("1967-01-30T12:00:00", "ns")


def bulletin(local_origin_m=None):
    """Event a is ringed by stations to the north (twice, one down a borehole), east and south."""
    site = [0, 0, 0, 1, 1, 2, 3, 4, -1, 0]
    return Bulletin(
        events=pd.DataFrame({"event_id": ["a", "b"], "reference_time": [NOON, NOON]}),
        stations=pd.DataFrame(
            {"latitude": [0.1, 0, -0.3, 0, 0.1], "longitude": [0, 0.2, 0, -0.4, 0]}
        ),
        picks=pd.DataFrame(
            {
                "event_id": ["a"] * 9 + ["b"],
                "event": [0] * 9 + [1],
                "site": site,
                "station": [f"S{number}" for number in site],
                "phase": "P",
                "time": NOON,
            }
        ),
        local_origin_m=local_origin_m,
    )


def events(source=None, covariance=None, used=None):
    return event_table(
        source or bulletin(),
        latitude=np.array([0, np.nan]),
        longitude=np.array([0, np.nan]),
        depth_km=np.array([5, np.nan]),
        time_s=np.array([-1.5, np.nan]),
        covariance=np.array([np.eye(4) if covariance is None else covariance] * 2),
        status=["ok", "too few picks"],
        residual_s=np.array([2, -2, 2, -2, 2, 2, 99, 2, np.nan, np.nan]),
        pick_used=np.array([1, 1, 1, 1, 1, 1, 0, 1, 0, 0] if used is None else used, dtype=bool),
    )


def test_gaps_count_stations_not_picks():
    row = events().iloc[0]
    assert (row.n_picks, row.n_stations, row.rms_s) == (7, 4, 2)
    assert (row.gap_deg, row.secondary_gap_deg) == pytest.approx((180, 270))
    assert row.nearest_station_km == pytest.approx(0.1 * geodesy.KM_PER_DEGREE)


def test_one_station_leaves_the_whole_circle_open():
    row = events(used=[1, 1] + [0] * 8).iloc[0]
    assert (row.gap_deg, row.secondary_gap_deg) == (360, 360)


def test_unlocated_events_keep_an_empty_row():
    table = events(used=[0] * 10)
    assert table.time[0] == pd.Timestamp("1967-01-30T11:59:58.5Z")
    assert table.status[1] == "too few picks"
    assert table.drop(columns=["event_id", "status", "n_picks", "n_stations"]).iloc[1].isna().all()


def test_ellipse_holds_nine_tenths_of_a_gaussian():
    covariance = np.diag([4.0, 2, 0, 1])
    covariance[0, 1] = covariance[1, 0] = -2
    row = events(covariance=covariance).iloc[0]
    draws = np.random.default_rng(1).multivariate_normal([0, 0], covariance[:2, :2], 40_000)
    turned = (draws @ [1, 1j]) * np.exp(-1j * np.radians(row.ellipse_azimuth_deg))
    inside = np.hypot(turned.real / row.ellipse_major_km, turned.imag / row.ellipse_minor_km) < 1
    assert inside.mean() == pytest.approx(0.9, abs=0.005)
    assert (row.north_east_corr, row.north_depth_corr) == pytest.approx((-(0.5**0.5), 0))


def test_local_input_gives_local_output():
    table = events(bulletin(local_origin_m=(7000.0, 500.0)))
    assert (table.north_m[0], table.east_m[0]) == (7000, 500)
    assert "latitude" not in table


def test_pick_table_keeps_every_pick_in_order():
    numbers = np.arange(10.0)
    table = pick_table(
        bulletin(),
        status=["used"] * 10,
        best_phase=["Pn"] * 9 + [None],
        probability_as_given=numbers,
        probability_outlier=numbers,
        residual_s=numbers,
        sd_s=numbers,
    )
    assert table.station.tolist() == bulletin().picks.station.tolist()
    assert table.best_phase.tolist() == ["Pn"] * 9 + [""]
    assert str(table.time.dt.tz) == "UTC"
