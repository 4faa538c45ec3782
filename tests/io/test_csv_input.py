"""Tables as people really save them give the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin
from bayesloc.bulletin.picks import checked_picks
from bayesloc.bulletin.table import Table
from bayesloc.io.tables.csv_input import read_csv
from bayesloc.io.tables.csv_output import write_csv

PICKS = """\
event_id,station,phase,time,sigma_s
007,NA,P,2020-06-21T12:00:01.25Z,0.125
007,B1,P,2020-06-21T12:00:02.5Z,0.5
007,Cé,P,2020-06-21T12:00:03.5Z,0.5
007,NA,S,2020-06-21T12:00:04.5Z,1.5
"""
STATIONS = """\
station,latitude,longitude,elevation_m
NA,40.125,-110.250,1306.0
B1,40.375,-110.500,-20.0
Cé,40.625,-110.750,250.0
"""
SAVED = {
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs": lambda t: t.replace(",", "\t"),
    "blanks": lambda t: "# " + t.replace(",", "   "),
    "padding": lambda t: t.replace(",", " , "),
    "quotes": lambda t: '"' + t.replace(",", '","').replace("\n", '"\n"')[:-1],
    "title": lambda t: "Station and phase report, June\n,,,\n# time in UTC\n" + t,
    "separator line": lambda t: "sep=,\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n  \n,,,\n# checked, twice, by, hand, ok, yes\n"),
    "trailing separators": lambda t: t.replace("\n", ",\n").replace(",\n", "\n", 1),
    "capitals": lambda t: t.split("\n")[0].upper() + t[t.index("\n") :],
    "synonyms": lambda t: (
        t.replace("event_id,station", "evid,Sta")
        .replace("latitude,longitude", "Lat (°N),LON")
        .replace("elevation_m", "Elev [m]")
    ),
    "kilometres": lambda t: (
        t.replace("_m", "_km").replace("1306.0", "1.306").replace("-20.0", "-.02")
    ).replace("250.0", "0.25"),
    "date column": lambda t: t.replace("time", "date,time").replace("T", ","),
    "six time columns": lambda t: (
        t.replace("time", "year,month,day,hour,minute,second")
        .replace("2020-06-21T12:00:0", "2020,6,21,11,59,6")
        .replace("Z", "")
    ),
    "thousands": lambda t: t.replace("1306.0", '"1,306.0"'),
    "typographic minus": lambda t: t.replace(",-", ",−"),
    "decomposed accents": lambda t: t.replace("é", "e\u0301"),
    "note of two lines": lambda t: t.replace("\n", ',"a,\nb"\n').replace('"a,\nb"', "note", 1),
}


@pytest.fixture
def read(tmp_path):
    def from_text(picks=PICKS, stations=STATIONS, encoding="utf-8"):
        for name, content in (("picks.csv", picks), ("stations.csv", stations)):
            (tmp_path / name).write_text(content, encoding=encoding)
        return read_bulletin(tmp_path / "picks.csv", tmp_path / "stations.csv")

    return from_text


def test_identifiers_stay_text(read):
    bulletin = read()
    assert list(bulletin.events.event_id) == ["007"]
    assert list(bulletin.stations.station) == ["NA", "B1", "Cé"]
    assert list(bulletin.picks.time_s) == [0.25, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_changes_nothing(read, way):
    clean, other = read(), read(SAVED[way](PICKS), SAVED[way](STATIONS))
    for name in ("events", "stations", "picks"):
        pd.testing.assert_frame_equal(getattr(other, name), getattr(clean, name))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("02.5Z", "noon", "picks.csv, line 3: time '2020-06-21T12:00:noon' is not a time"),
        ("2020-06-21T12:00:02.5Z", "", "picks.csv, line 3: time '' is missing"),
        ("1.5\n", "#DIV/0!\n", "line 5: sigma_s '#DIV/0!' is not a number"),
        ("1.5\n", "inf\n", "line 5: sigma_s 'inf' is not a finite"),
        ("1.5\n", "1_5\n", "line 5: sigma_s '1_5' is not a number"),
        ("0.125", "0,125", "picks.csv, line 2: 6 values, where there are 5 columns"),
        ("007,B1", '007,"B1', "picks.csv, line 3: a quote is never closed"),
        ("007,NA", '007,"NA', "picks.csv, line 2: a quote is not closed"),
        ("007,B1", "\n\n007,", "picks.csv, line 5: station is empty"),
        ("sigma_s\n", "sigma_s\n,,,UTC,s\n", "line 2: .* row of units"),
        ("sigma_s", "Time", "line 1: two columns are called Time"),
        ("phase", "kind", "picks.csv, line 1: no column for phase"),
        ("1306.0", '"1,306"', "stations.csv, line 2: elevation_m '1,306' could have decimals"),
        ("40.375", "", "stations.csv, line 3: give both latitude and longitude"),
        (PICKS, "", "picks.csv: the file is empty"),
        (PICKS, "1 2 3\n", "picks.csv, line 1: the format is not recognized"),
    ],
)
def test_faults_are_named_with_file_and_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(PICKS.replace(old, new), STATIONS.replace(old, new))


def test_line_numbers_allow_for_cells_of_several_lines(read):
    with pytest.raises(InputError, match="line 8: sigma_s"):
        read(SAVED["note of two lines"](PICKS).replace("1.5", "x"))


def test_a_thousands_point_among_decimal_commas_is_not_taken_for_decimals(read):
    with pytest.raises(InputError, match="thousands separator"):
        read(stations=SAVED["decimal commas"](STATIONS).replace("1306,0", "1.306"))


def test_a_gap_in_a_table_of_blanks_does_not_shift_the_values(read):
    with pytest.raises(InputError, match="line 5: fewer than the 5 values"):
        read(PICKS.replace(",S,", ",,").replace(",", " "))


def test_another_script_in_a_code_page_matters_only_in_names(read):
    picks, stations = PICKS.replace("é", ""), STATIONS.replace("é", "")
    assert len(read("Сводка\n" + picks, stations, "cp1251").picks) == 4
    with pytest.raises(InputError, match=r"line 3: station .* save the file as UTF-8"):
        read(picks.replace("B1", "Москва"), stations, "cp1251")


def test_our_own_picks_read_back_with_the_same_ones_unused(read, tmp_path):
    first = read(PICKS.replace("sigma_s", "weight") + "007,B1,S,2020-06-21T12:00:09.5Z,0\n")
    write_csv(first.picks[["event_id", "station", "phase", "time", "status"]], tmp_path / "out.csv")
    again = read_bulletin(tmp_path / "out.csv", tmp_path / "stations.csv")
    assert list(again.picks.status) == [*["used"] * 4, "rejected"]


NAMES = st.text("ab0 é震=+-@'\",;|#.", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and not name.startswith("#")
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(
        st.tuples(NAMES, NAMES, NAMES, st.integers(-(10**15), 4 * 10**15), st.integers(0, 10**6)),
        min_size=1,
        max_size=5,
    )
)
def test_round_trip(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["event_id", "station", "phase", "time", "sigma_s"])
    frame["time"] = frame.time.to_numpy().astype("datetime64[us]").astype("datetime64[ns]")
    frame["sigma_s"] /= np.float64(1000)
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    write_csv(frame, path)
    back = checked_picks(Table(read_csv(path, "picks"), "picks"))
    pd.testing.assert_frame_equal(back[frame.columns], frame, check_exact=True)
