"""Whatever a format can hold comes back from it, and is recognized by content."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Station

from bayesloc.api.convert import PICK_WRITERS
from bayesloc.io import registry
from bayesloc.io.bulletins import hypodd
from bayesloc.io.tables.csv_output import iso_times

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=20)
codes = st.from_regex(r"[A-Z][A-Z0-9_.]{0,3}", fullmatch=True)
latitudes = st.integers(-90_000, 90_000).map(lambda value: value / 1000)
longitudes = st.integers(-179_999, 180_000).map(lambda value: value / 1000)
positions = st.lists(
    st.tuples(codes, latitudes, longitudes, st.integers(-4000, 8000)),
    min_size=1,
    max_size=4,
    unique_by=lambda row: row[0],
)
layers = st.lists(st.integers(-300, 9000), min_size=1, max_size=6, unique=True).map(
    lambda tops: [(top / 100, 4 + row / 4, 2 + row / 4) for row, top in enumerate(sorted(tops))]
)


@st.composite
def bulletins(draw):
    """Events from 1960 on, often just before midnight, with picks up to 15 minutes later."""
    events, picks = [], []
    for name in draw(st.lists(st.integers(1, 10**8 - 1), min_size=1, max_size=3, unique=True)):
        tenths = draw(st.integers(0, 863_999) | st.integers(863_400, 863_999))
        time = np.datetime64(draw(st.integers(-3650, 25_000)) * 86_400_000 + tenths * 100, "ms")
        depth_km = draw(st.integers(-50, 7000)) / 10
        events.append((str(name), draw(latitudes), draw(longitudes), depth_km, time))
        readings = st.tuples(codes, st.sampled_from("PS"), st.integers(0, 90_000))
        for station, phase, delay in draw(st.lists(readings, min_size=1, max_size=8)):
            picks.append((str(name), station, phase, time + np.timedelta64(10 * delay, "ms")))
    return (
        pd.DataFrame(events, columns=["event_id", "latitude", "longitude", "depth_km", "time"]),
        pd.DataFrame(picks, columns=["event_id", "station", "phase", "time"]),
    )


def assert_same(found, expected):
    found = found[list(expected.columns)].astype(expected.dtypes)
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-8)
    if "time" in expected:
        assert found.time.tolist() == expected.time.tolist()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads text back from a gzipped file with Windows line ends and a meaningless name."""
    folder = tmp_path_factory.mktemp("round_trips")

    def run(lines, format, name="data"):
        text = "".join(lines).replace("\n", "\r\n")
        (folder / name).write_bytes(gzip.compress(text.encode("utf-8-sig")))
        assert registry.recognize(folder / name) == format
        return registry.read(folder / name) if name in ("data", "db.origin") else None

    return run


@pytest.mark.parametrize("format", [name for name in PICK_WRITERS if name in registry.FORMATS])
@seeded
@given(bulletin=bulletins())
def test_bulletins(read, format, bulletin):
    events, picks = bulletin
    found = read(PICK_WRITERS[format](events, picks), format)
    assert_same(found.picks, picks)
    assert_same(found.origins, events[["event_id"]] if format == "nonlinloc" else events)


@seeded
@given(bulletins())
def test_relocations(read, bulletin):
    assert_same(read(hypodd.relocation_lines(*bulletin), "hypodd-events").origins, bulletin[0])


@seeded
@given(bulletins(), st.booleans())
def test_css_databases(read, bulletin, tabs):
    events, picks = bulletin
    arrivals = ["#ARID\tSTA\tTIME\n"] * tabs
    assocs = ["#ORID\tARID\tPHASE\n"] * tabs
    origins = ["#ORID\tLAT\tLON\tDEPTH\tTIME\n"] * tabs
    for arid, name, station, phase, time in picks.itertuples():
        epoch = f"{time.timestamp():17.5f}"
        flat = f"{station:6} {epoch} {arid:8}{'       -1' * 3} -        -        - -1.000\n"
        arrivals.append(f"{arid}\t{station}\t{epoch}\n" if tabs else flat)
        flat = f"{arid:8} {name:>8} {station:6} {phase:8} 9.99{'   -1.00' * 4} d -999.0\n"
        assocs.append(f"{name}\t{arid}\t{phase}\n" if tabs else flat)
    for name, *place, time in events.itertuples(index=False):
        values = [*(f"{value:9.4f}" for value in place), f"{time.timestamp():17.5f}"]
        flat = " ".join([*values, name, *["-1"] * 7, "- -999.0000 -\n"])
        origins.append("\t".join([name, *values]) + "\n" if tabs else flat)
    read(arrivals, "css", "db.arrival")
    read(assocs, "css", "db.assoc")
    found = read(origins, "css", "db.origin")
    assert_same(found.picks, picks)
    assert_same(found.origins, events)


@pytest.mark.parametrize(
    ("format", "header"),
    [
        ("pyocto", ["event_idx", "station", "phase", "time"]),
        ("gamma", ["event_index", "station_id", "phase_type", "phase_time"]),
        ("seisbench", ["event_id", "trace_id", "phase", "peak_time"]),
    ],
)
@seeded
@given(bulletin=bulletins())
def test_associator_tables(read, format, header, bulletin):
    picks = bulletin[1]
    times = (
        [time.timestamp() for time in picks.time] if format == "pyocto" else iso_times(picks.time)
    )
    assert_same(read([picks.assign(time=times).to_csv(header=header)], format).picks, picks)


def velest_station(code, north, east, height):
    return (
        f"{code:4}{abs(north):7.4f}{'NS'[north < 0]} {abs(east):8.4f}{'EW'[east < 0]} {height:5} 1"
    )


STATION_ROWS = {
    "hypodd-stations": ("", "{} {} {} {}".format),
    "nonlinloc-control": (
        "",
        lambda *row: "GTSRCE {} LATLON {} {} 0 ".format(*row) + str(row[3] / 1000),
    ),
    "velest-stations": ("(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1)\n", velest_station),
    "css-site": (
        "",
        lambda *row: "{:6} -1 -1 {:9.4f} {:9.4f} ".format(*row) + f"{row[3] / 1000} A b",
    ),
    "fdsn-text": (
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n",
        "XX|{}|{}|{}|{}|Either|Or|2001-01-01T00:00:00|".format,
    ),
}


def station_table(rows):
    return pd.DataFrame(rows, columns=["station", "latitude", "longitude", "elevation_m"])


@pytest.mark.parametrize("format", STATION_ROWS)
@seeded
@given(rows=positions)
def test_station_lists(read, format, rows):
    header, line = STATION_ROWS[format]
    found = read([header, *(line(*row) + "\n" for row in rows)], format)
    assert_same(found.stations, station_table(rows))


@seeded
@given(rows=positions)
def test_inventories(tmp_path_factory, rows):
    start = UTCDateTime(1965, 1, 1)
    stations = [
        Station(*row, [Channel("HHZ", "", *row[1:], 0, start_date=start)], start_date=start)
        for row in rows
    ]
    inventory = Inventory([Network("XX", stations)])
    path = tmp_path_factory.getbasetemp() / "inventory"
    inventory.write(str(path), "STATIONXML")
    for found in (registry.read(path), registry.from_object(inventory)):
        assert_same(found.stations, station_table(rows).assign(network="XX"))


@seeded
@given(layers)
def test_velocity_models(read, rows):
    expected = pd.DataFrame(rows, columns=["depth_km", "vp", "vs"])
    control = [f"LAYER {top} {vp} 0 {vs} 0 2.7 0\n" for top, vp, vs in rows]
    assert_same(read(control, "nonlinloc-control").velocity, expected)
    model = ["A title\n"]
    for wave in (1, 2):
        model += [f"{len(rows):3}   vel,depth\n"]
        model += [f"{row[wave]:5.2f}     {row[0]:7.2f}  001.000\n" for row in rows]
    assert_same(read(model, "velest-model").velocity, expected)
