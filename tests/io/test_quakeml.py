import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core import event as qml

from bayesloc.io import registry
from bayesloc.io.catalogues.quakeml_output import to_obspy, write_quakeml
from bayesloc.io.tables.csv_output import naive_utc


@pytest.mark.parametrize("through", ["file", "object"])
def test_our_own_output_gives_the_input_back(located, tmp_path, through):
    events, picks = located
    picks["probability_outlier"] = [0, 0, 1, 0]
    picks["pick_id"] = ["17", "smi:a.b/c", "x<y", "20"]
    write_quakeml(events, picks, tmp_path / "catalog.xml", method="test")
    if through == "file":
        found = registry.read(tmp_path / "catalog.xml")
    else:
        found = registry.from_object(to_obspy(events, picks))
    assert found.origins.event_id.tolist() == events.event_id.tolist()
    assert found.origins.depth_km[0] == -0.5
    expected = picks.assign(time=naive_utc(picks.time)).iloc[[0, 2, 3, 1]]
    for column in ("event_id", "station", "phase", "time", "pick_id"):
        assert found.picks[column].tolist() == expected[column].tolist()
    assert "weight" not in found.picks


def test_file_and_catalogue_follow_the_preferred_origin(tmp_path):
    stream = qml.WaveformStreamID("XX", "ABC", "00", "HHZ")
    errors = qml.QuantityError(lower_uncertainty=0.1, upper_uncertainty=0.3)
    pick = qml.Pick(time=UTCDateTime(-5.25), waveform_id=stream, phase_hint="P", time_errors=errors)
    origins = [
        qml.Origin(time=UTCDateTime(-9), latitude=latitude, longitude=0, depth=2500)
        for latitude in (1, 2, 3)
    ]
    for origin, phase in zip(origins, ("Pg", "Pn", "Pb"), strict=True):
        origin.arrivals = [qml.Arrival(pick_id=pick.resource_id, phase=phase)]
    event = qml.Event(picks=[pick], origins=origins, preferred_origin_id=origins[1].resource_id)
    catalog = qml.Catalog([event, qml.Event()])
    catalog.write(str(tmp_path / "events"), "QUAKEML")
    from_file, from_object = registry.read(tmp_path / "events"), registry.from_object(catalog)
    pd.testing.assert_frame_equal(from_file.picks.drop(columns="line"), from_object.picks)
    pd.testing.assert_frame_equal(from_file.origins, from_object.origins)
    row = from_file.picks.iloc[0]
    assert (row.event_id, row.phase, row.sigma_s) == (str(event.resource_id), "Pn", 0.2)
    assert (row.network, row.location, row.channel) == ("XX", "00", "HHZ")
    assert from_file.origins.latitude.fillna(-1).tolist() == [2, -1]


def test_values_that_only_some_picks_have_stay_with_them(tmp_path):
    extras = ["", "<phaseHint>S</phaseHint>" * 2, "<phaseHint/>", "<phaseHint>P</phaseHint>"]
    picks = "".join(f"<pick>{extra}</pick>" for extra in extras)
    (tmp_path / "events").write_text(
        f"\n<?xml version='1.0'?><quakeml><event>{picks}</event></quakeml>"
    )
    assert registry.read(tmp_path / "events").picks.phase.tolist() == ["", "S", "", "P"]
