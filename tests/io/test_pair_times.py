"""Each differential format's sign and time base, against arrival times that are known."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin
from bayesloc.io.bulletins.pair_times import read_pair_times

CODES = list("ABCDEFGH")
STATIONS = pd.DataFrame({"station": CODES, "latitude": 40 + np.arange(8) / 10, "longitude": 5})
ORIGIN = 1.5e9 + np.array([0.25, 4000.5, 90_000.75, 200.125, 777.5])
TRAVEL = np.round(3 + np.random.default_rng(1).uniform(0, 0.5, (5, 8)), 3)
ARRIVAL = ORIGIN[:, None] + TRAVEL
START = pd.DataFrame({"event_id": range(5), "latitude": 40, "longitude": 5, "time": ORIGIN})
PICKS = pd.DataFrame(
    [(i, code, "P", ARRIVAL[i, j]) for i in range(5) for j, code in enumerate(CODES)],
    columns=["event_id", "station", "phase", "time"],
)
PAIRS = list(combinations(range(5), 2))
TABLE = pd.DataFrame(
    [(a, b, CODES[j], "P", ARRIVAL[a, j] - ARRIVAL[b, j]) for a, b in PAIRS for j in range(8)],
    columns=["event_a", "event_b", "station", "phase", "dt_s"],
)


def pair_file(folder, sign=1, stated_otc=0.0, applied_otc=0.0):
    lines = []
    for a, b in PAIRS:
        lines.append(f"# {a} {b} {stated_otc}")
        delays = sign * (TRAVEL[a] - TRAVEL[b]) + applied_otc
        lines += [f"{code} {dt:.4f} 0.8 P" for code, dt in zip(CODES, delays, strict=True)]
    (folder / "dt.cc").write_text("\n".join(lines))
    return folder / "dt.cc"


def assert_matches_the_picks(bulletin):
    time_s = bulletin.picks.time_s.to_numpy().reshape(5, 8)
    rows = bulletin.differential
    assert list(rows.status) == ["used"] * 80
    expected = time_s[rows.event_a, rows.site] - time_s[rows.event_b, rows.site]
    np.testing.assert_allclose(rows.dt_s, expected, atol=1e-6)


def test_csv_holds_arrival_a_minus_arrival_b(tmp_path, caplog):
    TABLE.to_csv(tmp_path / "dt.csv", index=False)
    assert_matches_the_picks(read_bulletin(PICKS, STATIONS, differential=tmp_path / "dt.csv"))
    assert not caplog.records


@pytest.mark.parametrize(
    ("format", "layout"),
    [
        (None, {"stated_otc": 0.3, "applied_otc": 0.3}),
        ("growclust", {"stated_otc": 0.3}),
        ("growclust-21", {"sign": -1, "stated_otc": -999}),
    ],
)
def test_pair_files_count_from_the_catalogues_origins(tmp_path, format, layout, caplog):
    path = pair_file(tmp_path, **layout)
    bulletin = read_bulletin(PICKS, STATIONS, start=START, differential=path, format=format)
    assert_matches_the_picks(bulletin)
    assert not caplog.records


def test_travel_time_differences_need_origin_times(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* time of event 0 with --start"):
        read_bulletin(PICKS, STATIONS, differential=pair_file(tmp_path))


def test_the_opposite_sign_is_noticed(tmp_path, caplog):
    read_bulletin(PICKS, STATIONS, start=START, differential=pair_file(tmp_path, sign=-1))
    read_bulletin(PICKS, STATIONS, differential=TABLE.assign(dt_s=-TABLE.dt_s))
    assert caplog.text.count("opposite sign") == 2


def test_travel_time_differences_passed_as_dt_s_are_noticed(caplog):
    travel = TABLE.dt_s - (ORIGIN[TABLE.event_a] - ORIGIN[TABLE.event_b])
    read_bulletin(PICKS, STATIONS, differential=TABLE.assign(dt_s=travel))
    assert "differ from the picks" in caplog.text


def test_unusable_rows_keep_their_place(tmp_path):
    (tmp_path / "dt.cc").write_text(
        "#0 1 0.0\nA 0.1 0.9 P\nA 0.1 0.9 P\nB NaN 0.9 P\nC 0.1 0 P\nZ 0.1 0.9 P\n"
        "# 0 2 -999\nA 0.1 0.9 P\n# 0 3 0\n# 0 9 0\nA 0.1 0.9 P\n# 1 1 0\nA 0.1 0.9 P\n"
    )
    rows = read_bulletin(PICKS, STATIONS, start=START, differential=tmp_path / "dt.cc").differential
    assert list(rows.status) == [
        *["used", "duplicate", "no_time", "rejected", "unknown_station"],
        *["rejected", "unknown_event", "same_event"],
    ]


def test_differential_times_make_up_for_picks_and_bring_their_sites():
    few = PICKS[(PICKS.station < "F") & (PICKS.event_id < 3) | (PICKS.index == 24)]
    bulletin = read_bulletin(few, STATIONS, start=START, differential=TABLE)
    assert list(bulletin.events.status) == ["ok"] * 5
    assert list(bulletin.stations.station) == CODES
    assert (bulletin.differential.status == "used").all()


def test_a_cluster_needs_some_picks_of_its_own():
    island = TABLE[(TABLE.event_a == 3) & (TABLE.event_b == 4)]
    bulletin = read_bulletin(PICKS[:25], STATIONS, start=START, differential=island)
    assert list(bulletin.events.status) == ["ok"] * 3 + ["too_few_picks"] * 2
    assert set(bulletin.differential.status) == {"event_has_too_few_picks"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# 0 1\nA 1.5 1.6 1.0 P\n", "line 2: five values, as in dt.ct"),
        ("# 0 1 0\nA 0.1 1 P\nB 0.1 P\n", "line 3: fewer than the four values"),
        ("# 0 1 0\nA 0.1 1 P\n\nB ***** 1 P\n", r"line 4: dt '\*+' is not a number"),
    ],
)
def test_damaged_pair_files(tmp_path, content, message):
    (tmp_path / "dt.cc").write_text(content)
    with pytest.raises(InputError, match=message):
        read_bulletin(PICKS, STATIONS, start=START, differential=tmp_path / "dt.cc")


WORDS = st.text("AZ09._-", min_size=1, max_size=12)
READINGS = st.tuples(WORDS, st.floats(-99, 99), st.floats(0.01, 1), st.sampled_from("PS"))


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.tuples(WORDS, WORDS, st.lists(READINGS, min_size=1, max_size=3)), min_size=1))
def test_round_trip(tmp_path_factory, pairs):
    path = tmp_path_factory.getbasetemp() / "round_trip.cc"
    with path.open("w") as file:
        for a, b, readings in pairs:
            print("#", a, b, 0, file=file)
            file.writelines(" ".join(map(str, reading)) + "\n" for reading in readings)
    columns = ["event_a", "event_b", "station", "travel_dt_s", "cc", "phase"]
    back = read_pair_times(path, "hypodd-cc")[columns].itertuples(index=False, name=None)
    assert list(back) == [(a, b, *reading) for a, b, readings in pairs for reading in readings]


def test_calaveras_dt_cc_equals_its_csv_twin(reference_data, caplog):
    folder = reference_data / "calaveras"
    tables = folder / "picks.csv", folder / "stations.csv"
    start, native = folder / "bulletin.csv", folder / "hypodd/dt.cc"
    twin = read_bulletin(*tables, differential=folder / "differential.csv.gz").differential
    rows = read_bulletin(*tables, start=start, differential=native).differential
    assert len(rows) == 99_774
    pd.testing.assert_frame_equal(rows, twin, atol=2e-6, rtol=0)
    assert "opposite sign" not in caplog.text
    read_bulletin(*tables, start=start, differential=native, format="growclust-21")
    assert "opposite sign" in caplog.text
