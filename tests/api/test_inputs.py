import gzip

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Origin, Pick, WaveformStreamID
from obspy.core.inventory import Inventory, Network, Station

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin, read_model, read_picks, read_starts, read_stations

STATIONS = pd.DataFrame({"station": list("ABCD"), "latitude": [1, 2, 3, 4], "longitude": 5})
PICKS = pd.DataFrame({"event_id": 1, "station": list("ABCD"), "phase": list("PPPS"), "time": 9.5})
PHASES = "# 2020 6 1 12 0 0.0 2.5 5.5 7.0 1.0 0 0 0 42\n" + "".join(
    f"{code} 3.5 1.0 P\n" for code in "ABCD"
)


@pytest.fixture(scope="module")
def bulletin():
    return read_bulletin(PICKS, STATIONS)


def test_a_format_is_known_by_its_content_and_brings_its_origins(tmp_path):
    (tmp_path / "picks.csv").write_bytes(gzip.compress(PHASES.encode()))
    events = read_bulletin(tmp_path / "picks.csv", STATIONS).events
    assert list(events.loc[0, ["event_id", "start_depth_km", "start_time_s"]]) == ["42", 7, -3]


def test_a_named_format_overrides_the_content(tmp_path):
    (tmp_path / "picks").write_text("quake site wave when\n1 A P 9.5\n")
    with pytest.raises(InputError, match="not recognized"):
        read_picks(tmp_path / "picks")
    assert list(read_picks(tmp_path / "picks", "llnl").picks.station) == ["A"]
    with pytest.raises(InputError, match=r"unknown format 'xls'; the formats are csv, .*quakeml"):
        read_picks(tmp_path / "picks", "xls")


def test_a_file_in_the_wrong_place_says_what_it_holds(tmp_path):
    (tmp_path / "phase.dat").write_text(PHASES)
    with pytest.raises(InputError, match="given for the stations, but holds picks and origins"):
        read_bulletin(PICKS, tmp_path / "phase.dat")
    with pytest.raises(InputError, match="not dict"):
        read_bulletin({"time": []}, STATIONS)


def test_obspy_objects():
    noon = UTCDateTime(2020, 6, 1, 12)
    picks = [
        Pick(time=noon + 3.5, phase_hint="P", waveform_id=WaveformStreamID("XX", code))
        for code in "ABCDE"
    ]
    picks[4].evaluation_status = "rejected"
    event = Event(picks=picks, origins=[Origin(time=noon, latitude=2, longitude=5, depth=7000)])
    networks = [
        Network(code, [Station(name, n, east, 100) for n, name in enumerate("ABCDE")])
        for code, east in (("YY", 80), ("XX", 5))
    ]
    bulletin = read_bulletin(Catalog([event]), Inventory(networks))
    assert list(bulletin.picks.status) == [*["used"] * 4, "rejected"]
    assert set(bulletin.stations.longitude) == {5}
    assert bulletin.events.start_depth_km[0] == 7


def test_single_tables_come_typed_under_their_documented_names():
    stations = read_stations(pd.DataFrame({"Sta": ["A"], "lat": "1,5", "lon": 355, "elev_ft": 100}))
    assert list(stations.iloc[0, :4]) == ["A", 1.5, -5, pytest.approx(30.48)]
    starts = read_starts(pd.DataFrame({"evid": [7], "lat": 1, "lon": 2, "depth_m": 1500}))
    assert list(starts.iloc[0, :4]) == ["7", 1, 2, 1.5]


def test_a_velocity_table_with_gradients_other_units_and_a_gap(tmp_path, bulletin, caplog):
    text = "Top (m);Vp (m/s);Vs (m/s);vp_gradient\n-500;4000;2000;0,1\n2500;6000;;\n"
    (tmp_path / "model.csv").write_text(text)
    model = read_model(tmp_path / "model.csv", bulletin)
    np.testing.assert_allclose(
        [model.depth_km, model.vp, model.vs, model.vp_gradient],
        [[-0.5, 2.5], [4, 6], [2, 6 / 3**0.5], [0.1, 0]],
    )
    assert "1 of 2 layers have no vs" in caplog.text
    assert read_model(model, bulletin) is model


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,5,3\n0,6,3", "line 3: depth_km '0' is not below"),
        ("0,5000,3000", "line 2: vp '5000' is not between 0 and 20 km/s"),
        ("0,5,3\n4,3,6", "line 3: vs '6' is not below vp"),
        ("0,,3", "line 2: vp is missing"),
        ("", "holds no layers"),
    ],
)
def test_bad_velocity_tables(tmp_path, bulletin, rows, message):
    (tmp_path / "model.csv").write_text(f"depth_km,vp,vs\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "model.csv", bulletin)


def test_an_unknown_model_lists_what_a_model_may_be(bulletin):
    with pytest.raises(InputError, match=r"'ak136' is not ak135, iasp91, .*a file"):
        read_model("ak136", bulletin)
