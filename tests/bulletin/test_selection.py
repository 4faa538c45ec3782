import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin

STATIONS = pd.DataFrame(
    {"station": list("ABCDE"), "latitude": [0.1, 0.2, 0.3, 0.4, 3.0], "longitude": 179.9}
)
START = pd.DataFrame(
    {
        "event_id": ["a1", "a2", "b?id=1"],
        "latitude": [0.0, 0.5, 2.9],
        "longitude": [179.9, -179.9, 179.0],
        "time": ["2024-01-31T23:59:58", "2024-02-02T00:00:00", "2024-02-03T00:00:00"],
    }
)
PICKS = pd.DataFrame(
    [
        (event.event_id, "XX", station, phase, pd.Timestamp(event.time) + pd.Timedelta(s, "s"))
        for event in START.itertuples()
        for number, station in enumerate("ABCDE")
        for phase, s in (("P", 3.5 + number), ("Sg", 6.5 + number))
    ],
    columns=["event_id", "network", "station", "phase", "time"],
)


def selected(select, **more):
    return read_bulletin(PICKS, STATIONS, **{"start": START, **more}, select=select)


@pytest.mark.parametrize(
    ("select", "kept", "reason"),
    [
        (["events=a2,b?id=1"], [1, 2], "id"),
        ({"events": "a*", "exclude_events": ["a1"]}, [1], "id"),
        # The first event's picks are in February, but its origin is not.
        (["after=2024-02-01"], [1, 2], "time"),
        ({"after": 2024, "before": pd.Timestamp("2024-02-03")}, [0, 1], "time"),
        (["latitude=0.2,"], [1, 2], "region"),
        ({"latitude": (0.2, float("inf"))}, [1, 2], "region"),
        ({"longitude": (179.5, -179.5)}, [0, 1], "region"),
        (["longitude=180,181"], [1], "region"),
    ],
)
def test_events_that_are_left_out_keep_their_rows(select, kept, reason):
    bulletin = selected(select)
    expected = ["ok" if row in kept else f"excluded_by_{reason}" for row in range(3)]
    assert bulletin.events.status.tolist() == expected
    statuses = ["used" if row // 10 in kept else "event_excluded" for row in range(30)]
    assert bulletin.picks.status.tolist() == statuses


@pytest.mark.parametrize(
    ("select", "query", "reason"),
    [
        (["phases=P"], "phase == 'P'", "phase"),
        (["exclude-phases=S*"], "phase == 'P'", "phase"),
        ({"stations": ["XX.A", "B", "C"]}, "station < 'D'", "station"),
        ({"exclude_stations": "E"}, "station < 'E'", "station"),
        (
            ["events=a1", "distance_km=15,100"],
            "event_id == 'a1' and 'A' < station < 'E'",
            "distance",
        ),
    ],
)
def test_a_selection_is_the_bulletin_edited_by_hand(select, query, reason):
    bulletin, edited = selected(select), read_bulletin(PICKS.query(query), STATIONS)
    used = bulletin.picks[bulletin.picks.status == "used"]
    assert used.index.tolist() == PICKS.query(query).index.tolist()
    assert used.site.tolist() == edited.picks.site.tolist()
    pd.testing.assert_frame_equal(bulletin.stations, edited.stations)
    assert set(bulletin.picks.status[:10]) == {"used", f"excluded_by_{reason}"}


def test_an_event_that_is_left_too_few_picks_says_so():
    bulletin = selected(["exclude_events=a1", "distance_km=,100"])
    assert bulletin.events.status.tolist() == ["excluded_by_id", "ok", "too_few_picks"]


def test_without_origins_the_first_station_stands_in(caplog):
    bulletin = selected(["distance_km=,100"], start=None)
    assert set(bulletin.picks.station[bulletin.picks.status != "used"]) == {"E"}
    assert "3 events have no epicentre" in caplog.text


def test_a_local_frame_is_selected_in_metres():
    def local(frame):
        return frame.assign(north_m=5e6 + 1e4 * frame.latitude, east_m=4e5).drop(
            columns=["latitude", "longitude"]
        )

    given = {"picks": PICKS, "stations": local(STATIONS), "start": local(START)}
    events = read_bulletin(**given, select=["north_m=5004000,5006000"]).events
    assert (events.status == "ok").tolist() == [False, True, False]
    with pytest.raises(InputError, match="given by north_m and east_m"):
        read_bulletin(**given, select=["latitude=0,1"])


def test_differential_times_go_with_their_events_and_stations():
    pairs = pd.DataFrame({"event_a": "a1", "event_b": ["a2", "a2", "b?id=1"], "phase": "P"})
    pairs = pairs.assign(station=["A", "E", "A"], travel_dt_s=0.0)
    found = selected(["events=a*", "exclude_stations=E"], differential=pairs).differential
    assert found.status.tolist() == ["used", "excluded_by_station", "event_excluded"]


def test_a_list_may_be_a_file_and_strangers_are_named(tmp_path, caplog):
    (tmp_path / "ids").write_text("a2\r\n\r\nzz\r\n")
    assert (selected([f"events=@{tmp_path / 'ids'}"]).events.status == "ok").sum() == 1
    assert "names what the bulletin lacks: zz" in caplog.text


@pytest.mark.parametrize(
    ("select", "cause"),
    [
        (["magnitude=1,2"], "cannot select by 'magnitude'; the keys are"),
        (["P"], "is KEY=VALUE"),
        (["phases=P", "phases=S"], "phases twice"),
        (["distance_km=80"], "the least and the greatest"),
        (["latitude=2,1"], "the least and the greatest"),
        (["after=soon"], "after='soon'"),
        (["after="], "needs a time"),
        (["after=2030"], "none of the 3 events"),
        (["phases=PKP"], "none of the 30 picks"),
    ],
)
def test_bad_selections_are_refused(select, cause):
    with pytest.raises(InputError, match=cause):
        selected(select)
