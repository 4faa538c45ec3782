import pytest
from obspy.io.quakeml.core import _validate

from bayesloc.io.catalogues.quakeml_output import to_obspy, write_quakeml


@pytest.mark.parametrize("local", [False, True])
def test_output_is_valid_against_the_schema(located, tmp_path, local):
    events, picks = located
    if local:
        events = events.rename(columns={"latitude": "north_m", "longitude": "east_m"})
    write_quakeml(events, picks, tmp_path / "catalog.xml", method="least squares")
    assert _validate(str(tmp_path / "catalog.xml"), verbose=True)


def test_obspy_sees_origins_uncertainty_and_final_labels(located):
    first, second = to_obspy(*located)
    origin = first.preferred_origin()
    assert (origin.latitude, origin.depth, origin.depth_errors.uncertainty) == (60, -500, 3000)
    assert origin.longitude_errors.uncertainty == pytest.approx(4 / 111.195, rel=1e-4)
    assert origin.time.timestamp == -1.75
    assert origin.origin_uncertainty.max_horizontal_uncertainty == 4300
    assert [(a.phase, a.time_residual, a.time_weight) for a in origin.arrivals] == [
        ("Pn", 0.2, 1),
        ("Sg", -0.2, 0.75),
    ]
    assert origin.arrivals[1].pick_id.get_referred_object().time.timestamp == 2.5
    assert (len(first.picks), len(second.picks), second.origins) == (3, 1, [])


def test_an_outlier_keeps_its_phase_name_and_loses_its_weight(located):
    events, picks = located
    picks.loc[0, ["best_phase", "probability_outlier"]] = "outlier", 1.0
    arrival = to_obspy(events, picks)[0].preferred_origin().arrivals[0]
    assert (arrival.phase, arrival.time_weight) == ("P", 0)


def test_input_ids_are_kept(located):
    events, picks = located
    picks["pick_id"] = [f"smi:agency.org/pick?id={number}&v=1" for number in range(4)]
    events["event_id"] = ["smi:agency.org/a", "smi:agency.org/b"]
    picks["event_id"] = ["smi:agency.org/" + name for name in "abaa"]
    catalog = to_obspy(events, picks)
    assert [str(event.resource_id) for event in catalog] == ["smi:agency.org/a", "smi:agency.org/b"]
    assert str(catalog[1].picks[0].resource_id) == "smi:agency.org/pick?id=1&v=1"
