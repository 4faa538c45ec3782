"""Whatever a reader accepts, every writer gives back."""

import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate

from bayesloc.api.convert import PICK_WRITERS, convert
from bayesloc.api.inputs import read_bulletin, read_picks, read_starts, read_stations
from tests.io import samples

HEADER = "event_id,network,station,location,phase,time\n"
FIXED = ("nordic", "isf", "mnf")


@pytest.fixture
def through(tmp_path):
    def run(text, to, start=None):
        source = samples.save(tmp_path, text)
        if start is not None:
            start = start.assign(latitude=46.151, longitude=-7.452)
        convert(source, tmp_path / "out", to=to, start=start)
        return read_picks(tmp_path / "out")

    return run


def starts(*names):
    return pd.DataFrame({"event_id": names, "time": "2024-02-03T13:45:04.5"})


@pytest.mark.parametrize("to", ["csv", *PICK_WRITERS])
@pytest.mark.parametrize("name", samples.PICK_FILES)
def test_every_reader_against_every_writer(through, tmp_path, name, to):
    given = read_picks(samples.save(tmp_path, samples.PICK_FILES[name]))
    ids = given.picks.event_id.unique()
    start = pd.DataFrame({"event_id": ids, "time": list(samples.ORIGINS.values())})
    is_placed = given.origins is not None and given.origins.latitude.notna().all()
    found = through(samples.PICK_FILES[name], to, None if is_placed else start)
    for picks in (given.picks, found.picks):
        assert picks.station.str.extract("([A-Z]{4})")[0].tolist() == samples.PICKS.station.tolist()
        assert picks.phase.tolist() == samples.PICKS.phase.tolist()
        assert picks.time.tolist() == samples.PICKS.time.tolist()
        assert pd.factorize(picks.event_id)[0].tolist() == [0] * 4 + [1] * 4
    if to not in ("csv", "nonlinloc", "llnl"):
        assert found.origins.latitude.tolist() == [46.151] * 2
    if to == "quakeml":
        assert _validate(str(tmp_path / "out"))


@pytest.mark.parametrize("name", samples.STATION_FILES)
def test_every_station_file_is_read_alike(tmp_path, name):
    found = read_stations(samples.save(tmp_path, samples.STATION_FILES[name]))
    pd.testing.assert_frame_equal(found[samples.STATIONS.columns], samples.STATIONS)


@pytest.mark.parametrize("name", samples.START_FILES)
def test_every_event_table_is_read_alike(tmp_path, name):
    starts = read_starts(samples.save(tmp_path, samples.START_FILES[name]))
    assert starts.iloc[:, :5].to_numpy().tolist() == [
        [event, 46.151, -7.452, 6.2, pd.Timestamp(time)] for event, time in samples.ORIGINS.items()
    ]


def test_a_dotted_name_is_split_for_others_and_whole_for_us(through, tmp_path):
    assert through(samples.PICK_FILES["gamma"], "quakeml").picks.station[0] == "XX.ALFA..HH"
    catalog = obspy.read_events(str(tmp_path / "out"))
    assert catalog[0].picks[0].waveform_id.get_seed_string() == "XX.ALFA..HH"
    assert read_picks(catalog).picks.station[0] == "XX.ALFA..HH"


@pytest.mark.parametrize("to", [to for to in PICK_WRITERS if to != "quakeml"])
def test_a_dotted_name_is_its_station_in_the_other_formats(through, to):
    found = through(samples.PICK_FILES["gamma"], to, starts("11", "12")[:1])
    assert found.picks.station[0] == "ALFA"


@pytest.mark.parametrize("to", PICK_WRITERS)
def test_one_code_in_two_networks_finds_its_two_sites(through, tmp_path, to):
    rows = "1,XX,ALFA,,P,2024-02-03T13:45:07.25\n1,YY,ALFA,,P,2024-02-03T13:45:09.25\n"
    through(HEADER + rows, to, starts("1"))
    stations = samples.STATIONS[:2].assign(station="ALFA", network=["YY", "XX"])
    bulletin = read_bulletin(tmp_path / "out", stations)
    assert bulletin.stations.latitude[bulletin.picks.site].tolist() == [46.25, 46.125]


@pytest.mark.parametrize("to", PICK_WRITERS)
def test_a_boreholes_sensors_stay_apart_or_the_loss_is_told(through, caplog, to):
    rows = "1,XX,ALFA,00,P,2024-02-03T13:45:07.25\n1,XX,ALFA,10,P,2024-02-03T13:45:07.35\n"
    picks = through(HEADER + rows, to, starts("1")).picks
    if to in (*FIXED, "quakeml"):
        assert picks.location.tolist() == ["00", "10"]
    else:
        assert "sensors become one: ALFA" in caplog.text


@pytest.mark.parametrize("to", PICK_WRITERS)
@pytest.mark.parametrize("stem", ["smi:org.example/event/", "Höfn quake "])
def test_ids_that_do_not_fit_are_replaced_with_a_warning(through, caplog, stem, to):
    names = [f"{stem}1", f"{stem}2"]
    rows = "".join(f"{name},,ALFA,,P,2024-02-03T13:45:07.25\n" for name in names)
    found = through(HEADER + rows, to, starts(*names)).picks.event_id.tolist()
    if found != names:
        assert found == (["20240203134504", "20240203134505"] if to == "nordic" else ["1", "2"])
        assert "ids" in caplog.text


@pytest.mark.parametrize("to", ["hypodd", "velest"])
def test_an_event_without_an_origin_does_not_stop_the_others(through, caplog, to):
    assert len(through(samples.PICK_FILES["csv"], to, starts("11")).picks) == 4
    assert "these events are left out: 12" in caplog.text


@pytest.mark.parametrize("to", FIXED)
def test_picks_that_a_format_cannot_hold_are_counted(through, caplog, to):
    rows = "1,,ALFA,,P,2024-02-03T13:45:07.25\n1,,ALFA,,PKPPKPPKP,2024-02-03T14:45:07\n"
    rows += "1,,ALFA,,LR,2024-02-09T13:45:07.25\n"
    assert through(HEADER + rows, to).picks.phase.tolist() == ["P", "LR"][: 1 + (to == "mnf")]
    assert "cannot hold the phase names PKPPKPPKP" in caplog.text
    assert ("1 picks of event 1 are left out" in caplog.text) == (to != "mnf")
