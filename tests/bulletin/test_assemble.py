"""What becomes of each pick and event, including the faults that other locators are known for."""

import numpy as np
import pandas as pd
import pytest

from bayesloc import InputError, geodesy
from bayesloc.bulletin.assemble import assemble

NOON = pd.Timestamp("2020-06-01T12:00:00")
CODES = ["A", "B", "C", "D", "E"]


def stations(**columns):
    latitude = 40 + 0.1 * np.arange(5)
    return pd.DataFrame({"station": CODES, "latitude": latitude, "longitude": -110.0, **columns})


def picks(event="1", codes=CODES, at=NOON, **columns):
    time = at + pd.to_timedelta(1.25 + np.arange(len(codes)), "s")
    return pd.DataFrame(
        {"event_id": event, "station": codes, "phase": "P", "time": time, **columns}
    )


def test_times_count_from_each_events_reference_even_past_midnight():
    late = pd.Timestamp("1969-12-31T23:59:57")
    bulletin = assemble(pd.concat([picks("b"), picks("a", at=late)]), stations())
    assert list(bulletin.events.event_id) == ["b", "a"]
    assert bulletin.events.reference_time[1] == late + pd.Timedelta("1s")
    assert list(bulletin.picks.time_s) == [0.25, 1.25, 2.25, 3.25, 4.25] * 2


def test_a_pick_at_an_unknown_station_keeps_its_row_and_is_warned_about_once(caplog):
    bulletin = assemble(picks(codes=["X", *CODES[1:], "Y"]), stations())
    assert list(bulletin.picks.status) == ["unknown_station", *["used"] * 4, "unknown_station"]
    assert list(bulletin.picks.site) == [-1, 0, 1, 2, 3, -1]
    assert list(bulletin.stations.station) == CODES[1:]
    assert len(caplog.records) == 1
    assert "2 of 6 picks" in caplog.text
    assert "X, Y" in caplog.text


@pytest.mark.parametrize(
    ("n_picks", "prior", "status"),
    [
        (3, {}, "too_few_picks"),
        (3, {"depth_km": 5, "depth_sd_km": 0}, "ok"),
        (2, {"depth_km": 5, "depth_sd_km": 0}, "too_few_picks"),
        (2, {"latitude": 40, "longitude": -110, "horizontal_sd_km": 1}, "ok"),
    ],
)
def test_priors_make_up_for_missing_picks(n_picks, prior, status, caplog):
    priors = pd.DataFrame([{"event_id": "2", **prior}]) if prior else None
    bulletin = assemble(
        pd.concat([picks(), picks("2", CODES[:n_picks])]), stations(), priors=priors
    )
    assert list(bulletin.events.status) == ["ok", status]
    assert (bulletin.picks.status[5:] == "used").all() == (status == "ok")
    assert ("too few usable picks" in caplog.text) == (status != "ok")


def test_repeated_readings_do_not_count_as_more_picks():
    bulletin = assemble(picks(codes=["A", "A", "B", "B"]), stations())
    assert bulletin.events.status[0] == "too_few_picks"


def test_the_same_pick_twice_is_used_once():
    bulletin = assemble(pd.concat([picks(), picks()[:1]]), stations())
    assert list(bulletin.picks.status) == [*["used"] * 5, "duplicate"]


def test_weights_classes_and_rejections():
    given = picks(
        codes=CODES * 2,
        weight=[-1, 0.5, 0, None, 1, 1, 1, 1, 1, 1],
        quality_class=[0, 1, 0, 2, 4, None, 0, 0, 0, 0],
        status=[*[""] * 9, "rejected"],
    )
    rows = assemble(given, stations()).picks
    assert list(rows.weight[[0, 1, 3, 5]]) == [1, 0.25, 0.25, 1]
    assert list(rows.status[[2, 4, 9]]) == ["zero_weight", "unused_quality_class", "rejected"]
    assert (rows.status == "used").sum() == 7


def test_longitudes_from_0_to_360_and_sensors_far_below_sea_level():
    given = stations(longitude=250.0, elevation_m=[-5900, -10900, 0, None, 30])
    start = pd.DataFrame({"event_id": ["1"], "latitude": 40, "longitude": 249.5})
    bulletin = assemble(picks(), given, start=start)
    assert set(bulletin.stations.longitude) == {-110}
    assert list(bulletin.stations.elevation_m) == [-5900, -10900, 0, 0, 30]
    assert bulletin.events.start_longitude[0] == -110.5


def test_one_code_in_two_networks(caplog):
    both = pd.concat([stations(network="XX"), stations(network="YY", longitude=20.0)[:1]])
    codes = ["XX.A", "YY.A.00.HHZ", "A", "B", "YY.C"]
    bulletin = assemble(picks(codes=codes), both)
    assert list(bulletin.stations.longitude[bulletin.picks.site[:2]]) == [-110, 20]
    assert list(bulletin.picks.status[[2, 4]]) == ["ambiguous_station", "unknown_station"]
    assert "several sites" in caplog.text
    by_column = assemble(picks(network=["YY", *["XX"] * 4]), both)
    assert by_column.stations.longitude[by_column.picks.site[0]] == 20


def test_long_and_dotted_codes_match_as_written():
    codes = ["N.ABCH", "N.ABCH.1", "St. Helens north flank", "NA", "007"]
    bulletin = assemble(picks(codes=codes), stations(station=codes))
    assert list(bulletin.stations.station[bulletin.picks.site]) == codes


def test_each_pick_finds_the_epoch_of_its_time():
    epochs = pd.DataFrame(
        {
            "station": "A",
            "latitude": [41.0, 42.0, 42.0],
            "longitude": -110.0,
            "start": ["2010-01-01", "2015-01-01", "2019-01-01"],
            "end": ["2015-01-01", "2019-01-01", "2599-12-31"],
        }
    )
    years = [picks(year, at=pd.Timestamp(year)) for year in ("2012", "2016", "2020", "2005")]
    bulletin = assemble(pd.concat(years), pd.concat([epochs, stations()[1:]]))
    at_a = bulletin.picks[::5]
    assert list(at_a.site) == [0, 1, 1, -1]
    assert list(bulletin.stations.latitude[:2]) == [41, 42]
    assert at_a.status.iloc[-1] == "outside_station_epoch"


def test_borehole_sensors_are_told_apart_by_location():
    depths = [0, 100, 200, 300, 400]
    string = stations(station="W", latitude=40.0, location=["", *CODES[1:]], sensor_depth_m=depths)
    bulletin = assemble(picks(codes=["W"] * 5, location=["E", "D", "C", "B", "--"]), string)
    assert list(bulletin.stations.sensor_depth_m[bulletin.picks.site]) == depths[::-1]


def test_a_station_listed_twice_must_agree_with_itself():
    assert len(assemble(picks(), pd.concat([stations(), stations()])).stations) == 5
    moved = pd.concat([stations(), stations(longitude=20.0)[:1]], ignore_index=True)
    with pytest.raises(InputError, match="row 5: station 'A' is also on row 0"):
        assemble(picks(), moved)


def test_starting_depths_that_are_all_zero_are_not_believed(caplog):
    start = pd.DataFrame({"event_id": [1, 2], "latitude": 40, "longitude": -110, "depth_km": 0})
    events = assemble(pd.concat([picks("1"), picks("2")]), stations(), start=start).events
    assert events.start_depth_km.isna().all()
    assert list(events.start_latitude) == [40, 40]
    assert "every starting depth is zero" in caplog.text


def test_a_pick_files_own_origins_start_events_and_list_those_without_picks():
    own = pd.DataFrame(
        {"event_id": ["0", "1"], "latitude": [0, 41], "longitude": [0, -111], "depth_km": [-999, 3]}
    ).assign(time=NOON, magnitude=np.nan)
    events = assemble(picks(), stations(), origins=own).events
    assert list(events.status) == ["ok", "too_few_picks"]
    assert list(events.loc[0, ["start_latitude", "start_time_s"]]) == [41, -1]
    assert events.loc[1, ["start_latitude", "start_depth_km"]].isna().all()
    start = pd.DataFrame({"event_id": ["1"], "latitude": 42, "longitude": -111})
    assert assemble(picks(), stations(), origins=own, start=start).events.start_latitude[0] == 42


def test_local_metres_keep_their_distances_whatever_the_offset():
    east, north = 512_000 + 30.0 * np.arange(5), 7_100_000 + 40.0 * np.arange(5)
    grid = pd.DataFrame({"station": CODES, "east_m": east, "north_m": north})
    priors = grid[:1].assign(event_id="1", horizontal_sd_km=0.0)
    bulletin = assemble(picks(), grid, priors=priors)
    normals = geodesy.normals_at(bulletin.stations.latitude, bulletin.stations.longitude)
    assert geodesy.distance_km(normals[0], normals[4]) == pytest.approx(0.2, rel=0.01)
    prior = geodesy.to_local(bulletin.events.prior_latitude[0], bulletin.events.prior_longitude[0])
    assert np.add(prior, bulletin.local_origin_m) == pytest.approx([north[0], east[0]], abs=1e-6)
    with pytest.raises(InputError, match="but the stations give latitude"):
        assemble(picks(), stations(), priors=priors)


def test_a_value_without_its_spread_is_no_prior(caplog):
    prior = {"event_id": "1", "depth_km": 3, "time": NOON, "time_sd_s": 0.5}
    events = assemble(picks(), stations(), priors=pd.DataFrame([prior])).events
    assert np.isnan(events.prior_depth_km[0])
    assert (events.prior_time_s[0], events.prior_time_sd_s[0]) == (-1, 0.5)
    assert "needs both a value and its depth_sd_km" in caplog.text


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"picks": picks()[:0]}, "holds no picks"),
        ({"picks": picks(codes=["X"])}, r"none of its stations \(X\)"),
        ({"picks": picks(sigma_s=-1)}, "row 0: sigma_s '-1' is below 0"),
        ({"picks": picks(time=43983.5 + 1e-5 * np.arange(5))}, "day numbers"),
        ({"picks": picks().drop(columns="phase")}, "no column for phase"),
        ({"stations": stations(latitude=-110, longitude=40)}, "outside -90 to 90"),
        ({"stations": stations(elev=1.74)}, "look like kilometres"),
        ({"stations": stations(elevation=11_200)}, "elevation_ft"),
        ({"priors": pd.DataFrame({"event_id": ["1"], "depth_km": 3})}, "belong in --start"),
        ({"priors": pd.DataFrame({"event_id": ["01"], "time_sd_s": 3})}, "none of its events"),
        ({"priors": pd.DataFrame({"event_id": ["1"] * 2, "time_sd_s": 3})}, "a prior already"),
        ({"start": pd.DataFrame({"id": ["1"], "lat": 1, "lon": 2, "depth": 5e3})}, "-10 to 800"),
    ],
)
def test_bad_tables_name_their_fault(tables, message):
    with pytest.raises(InputError, match=message):
        assemble(**{"picks": picks(), "stations": stations(), **tables})


def test_the_users_frames_are_left_alone():
    given = picks(weight=-0.5).set_index("event_id")
    before = given.copy()
    assert assemble(given, stations()).picks.weight[0] == 0.5
    pd.testing.assert_frame_equal(given, before)
