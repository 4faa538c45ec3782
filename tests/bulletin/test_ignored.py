"""No column that changes the meaning of the others is passed over in silence."""

import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.api.inputs import read_picks, read_starts, read_stations

INSTANT = pd.Timestamp("2024-02-03T13:45:58.25")


@pytest.fixture(params=["file", "frame"])
def table(request, tmp_path):
    def make(header, *rows):
        path = tmp_path / "table.csv"
        path.write_text("\n".join([header, *rows]) + "\n")
        return path if request.param == "file" else pd.read_csv(path)

    return make


@pytest.mark.parametrize(
    ("header", "cells", "warning"),
    [
        ("date,time", "2024-02-03,134558.25", "read as hhmmss"),
        ("date,time", "20240203,13:45:58.25", ""),
        ("date,time", "2024-02-03,1706967958.25", ""),
        ("date,seconds_of_day", "2024-02-03,49558.25", ""),
        ("date,hour,minute,second", "2024-02-03,13,45,58.25", ""),
        ("date,hour,minute,time", "2024-02-03,13,45,58.25", ""),
        ("date,time,sec", "2024-02-03,13:45,58.25", ""),
        ("date,sec", "2024-02-03 13:45,58.25", ""),
        ("year,month,day,time", "2024,2,3,13:45:58.25", ""),
        ("year,julian_day,hh,mn,ss", "2024,34,13,45,58.25", ""),
        ("time,seconds", "2024-02-03T13:45:00,58.25", ""),
        ("time,seconds", "2024-02-03T13:45:58,58.25", ""),
        ("time,second", "2024-02-03T13:45:58.25,58", ""),
        ("time,seconds", "2024-02-03T13:45:58.25,3.5", "seconds is ignored"),
        ("time,ms", "2024-02-03T13:45:58,250", ""),
        ("time,Ms", "2024-02-03T13:45:58.25,4.5", ""),
        ("time,msec", "2024-02-03T13:45:58.25,250", ""),
        ("time,msec", "2024-02-03T13:45:58.25,700", "msec is ignored"),
        ("time,nsec", "1706967958,250000000", ""),
        ("year,month,day,hour,minute,second,microsecond", "2024,2,3,13,45,58,250000", ""),
        ("time,arrival_time", "2024-02-03T13:45:04.5,2024-02-03T13:45:58.25", "time is ignored"),
        ("pick_time,time", "2024-02-03T13:45:58.25,2024-02-03T13:45:04.5", "time is ignored"),
        ("origin_time,time", "2024-02-03T13:45:50,8.25", "as a travel time"),
        ("origin_time,time", "2024-02-03T13:45:50,2024-02-03T13:45:58.25", ""),
        ("time,time_zone,utm_zone", "2024-02-03T13:45:58.25,UTC,29T", ""),
        ("time,pick_unc", "2024-02-03T13:45:58.25,0.1", "no column sigma_s.* Ignored: pick_unc"),
        ("time,clock_correction_s", "2024-02-03T13:45:58.25,0.4", "read as UTC and uncorrected"),
        ("time,time_system", "2024-02-03T13:45:58.25,GPS", "time_system is ignored"),
        ("time,time_correction,time_scale,used", "2024-02-03T13:45:58.25,0.0,UTC,1", ""),
        ("time,half", "2024-02-03T13:45:58.25,PM", "hours are read from 0 to 24"),
        ("time,quality", "2024-02-03T13:45:58.25,2", "no column weight.* Ignored: quality"),
    ],
)
@pytest.mark.parametrize("event", ["event_id", "event_idx"])
def test_a_time_in_several_columns(table, caplog, event, header, cells, warning):
    picks = read_picks(table(f"{event},station,phase,{header}", f"1,A,P,{cells}")).picks
    assert picks.time.tolist() == [INSTANT]
    assert pd.Series([caplog.text]).str.contains(warning).all() if warning else not caplog.text


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("date,time", "2024-02-03,49507.25", "number beside a date"),
        ("date,time", "2024-02-03,0.573", "number beside a date"),
        ("year,month,day,time", "2024,2,3,4507.25", "number beside a date"),
        ("date,time", "45325,0.573", "spreadsheet's day number"),
        ("date,hhmm,sec", "2024-02-03,1345,58.25", "no column for hour, minute"),
        ("year,doy,time", "2023,366,13:45:58", "not in the calendar"),
        ("time,msec", "2024-02-03T13:45:58,2500", "not a part of a second"),
        ("time,timezone", "2024-02-03T13:45:58.25,CET", "says 'cet', but times are read as UTC"),
        ("time,utc_offset", "2024-02-03T13:45:58.25,-5", "read as UTC"),
        ("time,time_unit", "1250,ms", "says 'ms', but time is read in s"),
    ],
)
def test_times_that_cannot_be_put_together(table, header, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_picks(table(f"event_id,station,phase,{header}", f"1,A,P,{cells}"))


@pytest.mark.parametrize(("name", "cell"), [("trace_start", "2024-02-03T13:45:50"), ("hour", "13")])
def test_small_times_beside_what_they_may_count_from(table, caplog, name, cell):
    read_picks(table(f"event_id,station,phase,time,{name}", f"1,A,P,8.25,{cell}"))
    assert f"without regard to {name}" in caplog.text


@pytest.mark.parametrize("name", ["time_ms", "pick_nsec", "Ms", "hsec", "tenths"])
def test_whole_seconds_beside_what_may_be_their_fractions(table, caplog, name):
    read_picks(table(f"event_id,station,phase,time,{name}", "1,A,P,2024-02-03T13:45:58,5"))
    assert f"whole seconds, and {name} is ignored" in caplog.text


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(("station_elevation_m", 1250), ("Elev. [m amsl]", 1250), ("elevation_in_m", 1250)),
        *(("Elevation (m above MSL)", 1250), ("Height above sea level (m)", 1250)),
        *(("Altitude (m a.s.l.)", 1250), ("StationElevationKm", 1.25)),
    ],
)
def test_names_of_the_elevation(table, caplog, header, cell):
    assert read_stations(table(f"sta,lat,lon,{header}", f"A,46,7,{cell}")).elevation_m[0] == 1250
    assert not caplog.text


@pytest.mark.parametrize("header", ["Höhe", "z", "elev_wgs84_ellipsoid"])
def test_stations_at_sea_level_name_the_ignored_numbers(table, caplog, header):
    read_stations(table(f"sta,lat,lon,town,{header}", "A,46,7,Sion,1250"))
    assert f"every station is at sea level. Ignored: {header};" in caplog.text


@pytest.mark.parametrize(
    ("header", "rows", "heights"),
    [
        ("elevation_m,depth_km", ["620,-0.62", "1830,-1.83"], [[620, 0], [1830, 0]]),
        ("elevation_m,depth_km", ["620,-0.62", "830,-0.73"], [[620, 0], [830, 100]]),
        ("elevation_m,depth_m", ["-2500,2500", "-3100,3100"], [[-2500, 0], [-3100, 0]]),
        ("depth_km", ["-0.62", "-1.83"], [[620, 0], [1830, 0]]),
        ("elevation_m,depth_m", ["620,100", "830,0"], [[620, 100], [830, 0]]),
        ("elevation_m,sensor_depth_m", ["-50,50", "-70,70"], [[-50, 50], [-70, 70]]),
    ],
)
def test_a_depth_that_counts_from_sea_level(table, header, rows, heights):
    source = table(f"sta,lat,lon,{header}", *(f"S{n},46,7,{row}" for n, row in enumerate(rows)))
    assert read_stations(source)[["elevation_m", "sensor_depth_m"]].to_numpy().tolist() == heights


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("lat,lon,elev,elev_unit", "46,7,1250,ft", "says 'ft', but elev is read in m"),
        ("lat,lon,elev,Units", "46,7,1250,feet", "says 'feet'"),
        ("lat_deg,lat_min,lon_deg,lon_min", "46,7.4,7,32.6", "lat_min is a part of the latitude"),
        ("lat,NS,lon,EW", "46.1,N,7.5,W", "EW is a part of the longitude"),
        ("lat,side,lon", "46.1,S,7.5", "side is a part of the latitude"),
    ],
)
def test_stations_whose_other_columns_contradict_them(table, header, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_stations(table(f"station,{header}", f"A,{cells}"))


def test_harmless_columns_raise_no_alarm(table, caplog):
    header = "station,name,lat,NS,lon,EW,elev,elev_ft,unit,component"
    read_stations(table(header, "A,Hill,46.1,N,-7.5,W,304.8,1000,m/s,E"))
    assert not caplog.text


def test_starts_have_the_same_care(table, caplog):
    with pytest.raises(InputError, match="says 'm', but depth is read in km"):
        read_starts(table("id,lat,lon,depth,depth_unit", "1,46,7,650,m"))
    starts = read_starts(table("id,lat,lon,z,date,time", "1,46,7,5,2024-02-03,134558.25"))
    assert starts.time[0] == INSTANT and "no column depth_km" in caplog.text


@pytest.mark.parametrize(("name", "flags"), [("used", "10"), ("timedef", "dn"), ("isBad", "FT")])
def test_a_flag_that_keeps_no_pick_out_is_named(table, caplog, name, flags):
    rows = (f"1,S{n},P,2024-02-03T13:45:5{n}.25,{flag}" for n, flag in enumerate(flags))
    assert not read_picks(table(f"event_id,station,phase,time,{name}", *rows)).picks.rejected.any()
    assert f"{name} is ignored, so it keeps no pick out" in caplog.text


@pytest.mark.parametrize(
    ("header", "rows", "warning"),
    [
        ("lat,lon,elev,sensor_elevation_m", ["46,7,620,420"], "sensor_elevation_m is ignored"),
        ("lat,lon,elev,dnorth", ["46,7,620,1.2"], "dnorth is ignored"),
        ("lat,lon,elev,dnorth", ["46,7,620,0.0000"], ""),
        ("east,north,elev,zone", ["730000,5100000,0,31T", "270000,5100000,0,32T"], "UTM zones"),
        ("east,north,elev,zone", ["730000,5310000,0,31T", "731000,5330000,0,31U"], ""),
        ("east,north,elev,zone", ["730,510,0,1", "270,510,0,2"], ""),
    ],
)
def test_columns_that_may_move_a_station(table, caplog, header, rows, warning):
    read_stations(table(f"sta,{header}", *(f"S{n},{row}" for n, row in enumerate(rows))))
    assert warning in caplog.text if warning else not caplog.text
