import json

import numpy as np
import obspy
import pandas as pd
import pytest
from lxml import etree
from obspy.io.quakeml.core import _validate
from pyproj import Geod

from bayesloc.api.inputs import read_bulletin, read_picks
from bayesloc.io import registry
from bayesloc.io.tables.csv_output import write_csv

PICKS = """event_id,station,phase,time,weight
12,NA,P,2001-12-31T23:59:58.25Z,1
12,NA,S,2002-01-01T00:00:01.5Z,0.5
12,B2,P,2001-12-31T23:59:59Z,1
12,C3,P,2001-12-31T23:59:59.75Z,1
12,BAD,P,2001-12-31T23:59:57Z,0
"""
START = "event_id,latitude,longitude,depth_km,time\n12,-33.5,289.25,10,2001-12-31T23:59:55Z\n"
NAME = '=<b>"é" & ../1'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with picks, starts and a run of one located and one unlocated event."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "picks.csv").write_text(PICKS)
    (tmp_path / "start.csv").write_text(START)
    (tmp_path / "run").mkdir()
    events = pd.DataFrame(
        {
            "event_id": ["007", NAME],
            "status": ["too_few_picks", "ok"],
            "time": pd.to_datetime([None, "1969-12-31T23:59:59.9999Z"]),
        }
    )
    numbers = {"latitude": 60, "longitude": 179.99, "depth_km": -0.5, "rms_s": 0.25}
    numbers |= {"north_sd_km": 1, "east_sd_km": 2, "depth_sd_km": 3, "ellipse_azimuth_deg": 80}
    numbers |= {"ellipse_major_km": 4.3, "ellipse_minor_km": 2.1}
    write_csv(events.assign(**{k: [np.nan, v] for k, v in numbers.items()}), "run/events.csv")
    picks = pd.DataFrame({"event_id": NAME, "station": "NA", "phase": ["P", "P", "", "S"]})
    write_csv(
        picks.assign(
            time=pd.to_datetime([1, 2, 3, 4], unit="s"),
            status=["used", "used", "used", "rejected"],
            best_phase=["Pn", "Pg", "Lg", ""],
        ),
        "run/picks.csv",
    )
    return tmp_path


@pytest.mark.parametrize(
    "to", ["csv", "quakeml", "hypodd", "nonlinloc", "velest", "nordic", "isf", "mnf", "llnl"]
)
def test_converted_picks_give_the_same_bulletin(command, to):
    status, _, message = command("convert", "picks.csv", "out", "--to", to, "--start", "start.csv")
    assert status == 0
    stations = pd.DataFrame({"station": ["NA", "B2", "C3", "BAD"], "longitude": -70.0})
    stations["latitude"] = [-33.1, -33.2, -33.3, -33.4]
    before, after = (read_bulletin(name, stations) for name in ("picks.csv", "out"))
    used = [
        bulletin.picks.query("status == 'used'")[["event_id", "station", "phase", "time"]]
        for bulletin in (before, after)
    ]
    assert len(used[0]) == 4
    assert used[0].to_numpy().tolist() == used[1].to_numpy().tolist()
    assert ("1 of 5 picks are left out" in message) == (len(after.picks) == 4)
    if to not in ("csv", "nonlinloc", "llnl"):
        assert after.events.start_longitude[0] == pytest.approx(-70.75)


@pytest.mark.parametrize(
    ("to", "plugin"), [("hypodd", "HYPODDPHA"), ("nordic", "NORDIC"), ("isf", "IMS10BULLETIN")]
)
@pytest.mark.filterwarnings("ignore")
def test_obspy_reads_what_is_written(command, to, plugin):
    command("convert", "picks.csv", "out", "--to", to, "--start", "start.csv")
    found = registry.from_object(obspy.read_events("out", plugin))
    assert found.picks.time[:4].tolist() == read_picks("picks.csv").picks.time[:4].tolist()
    assert found.origins.iloc[0].tolist()[1:4] == [-33.5, -70.75, 10]


def test_geojson_keeps_every_event(command, folder):
    assert command("convert", "run", "events.geojson")[0] == 0
    lost, found = json.loads((folder / "events.geojson").read_text())["features"]
    assert (lost["id"], lost["geometry"], lost["properties"]["time"]) == ("007", None, None)
    assert (found["id"], found["geometry"]["coordinates"]) == (NAME, [179.99, 60, 500])


def test_kml_keeps_text_as_text_and_draws_the_ellipse(command):
    assert command("convert", "run", "events.kml")[0] == 0
    lost, found = etree.parse("events.kml").iter("{*}Placemark")
    assert (lost.findtext("{*}name"), found.findtext("{*}name")) == ("007", NAME)
    ring = found.findtext(".//{*}LineString/{*}coordinates").split()
    longitude, latitude = np.array([point.split(",") for point in ring], float).T
    azimuth, _, metres = Geod(ellps="WGS84").inv([179.99] * 37, [60] * 37, longitude, latitude)
    assert (max(metres), min(metres), azimuth[0]) == pytest.approx((4300, 2100, 80), rel=0.005)


def test_reloc_has_hypodds_columns(command, folder):
    status, _, message = command("convert", "run", "events.reloc")
    assert status == 0 and "numbered in order" in message and "left out" in message
    assert np.loadtxt(folder / "events.reloc").tolist() == [
        *(2, 60, 179.99, -0.5, 0, 0, 0, 2000, 1000, 3000),
        *(1970, 1, 1, 0, 0, 0, 0, 0, 0, 2, 1, -9, 0.25, 1),
    ]


def test_reloc_does_not_count_outliers_as_picks(command, folder):
    picks = folder / "run" / "picks.csv"
    picks.write_text(picks.read_text().replace(",Pg", ",outlier"))
    assert command("convert", "run", "events.reloc")[0] == 0
    assert np.loadtxt(folder / "events.reloc")[19:21].tolist() == [1, 1]


def test_a_run_as_quakeml_keeps_its_rejections(command):
    assert command("convert", "run", "run.xml")[0] == 0
    assert _validate("run.xml", verbose=True)
    assert registry.read("run.xml").picks.rejected.tolist() == [False, False, False, True]


def test_stations_and_origins_become_tables(command, folder):
    (folder / "station.dat").write_text("ABC 10.5 20.25 300\n")
    assert command("convert", "station.dat", "stations.csv")[0] == 0
    assert (folder / "stations.csv").read_text().split() == [
        "station,latitude,longitude,elevation_m",
        "ABC,10.5,20.25,300",
    ]
    assert command("convert", "start.csv", "again.csv", "--to", "start")[0] == 0
    assert pd.read_csv("again.csv").longitude.tolist() == [-70.75]


def test_one_code_in_two_networks_stays_two_stations(command, folder):
    (folder / "two.csv").write_text(
        "event_id,network,station,phase,time\n1,XX,A,P,1e9\n1,YY,A,P,1e9\n1,YY,B,P,1e9\n"
    )
    assert command("convert", "two.csv", "two.obs")[0] == 0
    assert registry.read("two.obs").picks.station.tolist() == ["XX.A", "YY.A", "B"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("picks.csv out.pha", "needs an origin for event 12; give --start"),
        ("long.csv out.cnv --start start.csv", "'MUCHLONGER' is longer than the format's 8"),
        ("picks.csv out.what", "give --to"),
        ("picks.csv start.csv", "--overwrite"),
        ("picks.csv picks.csv --overwrite", "is the file being converted"),
        ("picks.csv nowhere/out.csv", "no such folder"),
        (". out.kml", "not the folder of a finished run"),
        ("odd.csv out.obs", "characters that the format cannot hold"),
        ("run out.pha --start start.csv", "none of the events"),
        ("absent.isf out.csv", "cannot be read"),
    ],
)
def test_refusals_write_nothing(command, folder, arguments, cause):
    (folder / "long.csv").write_text(PICKS.replace("C3", "MUCHLONGER"))
    (folder / "odd.csv").write_text(PICKS.replace("C3", "C 3"))
    before = {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    status, _, message = command("convert", *arguments.split())
    assert status == 2 and cause in message
    assert {path: path.read_bytes() for path in folder.iterdir() if path.is_file()} == before


def test_local_runs_have_no_map(command, folder):
    events = folder / "run" / "events.csv"
    events.write_text(events.read_text().replace("latitude,longitude", "north_m,east_m"))
    status, _, message = command("convert", "run", "events.kml")
    assert status == 2 and "local frame" in message


def test_magnitudes_of_a_table_of_starts_are_written(command, folder):
    header, row = START.splitlines()
    (folder / "sized.csv").write_text(f"{header},Mag\n{row},2.5\n")
    assert command("convert", "sized.csv", "out.csv", "--to", "start")[0] == 0
    assert pd.read_csv("out.csv").magnitude.tolist() == [2.5]
    assert command("convert", "picks.csv", "first.pha", "--start", "sized.csv")[0] == 0
    assert command("convert", "first.pha", "second.pha", "--start", "start.csv")[0] == 0
    assert read_picks("second.pha").origins.magnitude.tolist() == [2.5]


def test_a_plain_table_of_stations_is_converted(command, folder):
    (folder / "sites.txt").write_text("Sta;Lat;Lon;Elev (ft)\nNA;46,5;-7,25;1000\n")
    assert command("convert", "sites.txt", "out.csv")[0] == 0
    written = (folder / "out.csv").read_text()
    assert written == "station,latitude,longitude,elevation_m\nNA,46.5,-7.25,304.8\n"


def test_a_pick_format_without_picks_gives_its_origins(command, folder):
    (folder / "bare.pha").write_text("# 2001 12 31 23 59 55.0 -33.5 -70.75 10 2.5 0 0 0 12\n")
    assert command("convert", "bare.pha", "out.csv")[0] == 0
    assert pd.read_csv("out.csv")[["event_id", "depth_km"]].to_numpy().tolist() == [[12, 10]]
