"""A catalogue comes back as it was, with one more origin."""

import gzip
import re
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from lxml import etree
from obspy.core import event as bed
from obspy.io.quakeml.core import _validate
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import bayesloc
from bayesloc.api.convert import convert
from bayesloc.api.inputs import read_bulletin, read_picks
from bayesloc.io.catalogues.ellipsoid import confidence_ellipsoid
from bayesloc.runtime.job import Job, read_job, write_job
from bayesloc.settings import Settings
from tests.io import samples
from tests.io.results import fitted, planted

pytestmark = pytest.mark.usefixtures("no_report")

FOREIGN = "http://example.org/agency"
SCHEMA = Path(obspy.__file__).parent / "io/quakeml/data/QuakeML-1.2.xsd"


def foreign(**values):
    return {name: {"value": value, "namespace": FOREIGN} for name, value in values.items()}


def rich_event(name, readings):
    """Its picks have no hints, so only the arrivals label them, and one has weight zero."""
    picks = [
        bed.Pick(
            time=obspy.UTCDateTime(str(pick.time)),
            waveform_id=bed.WaveformStreamID("XX", pick.station),
            polarity="negative" if number % 2 else "positive",
        )
        for number, pick in enumerate(readings.itertuples())
    ]
    arrivals = [
        bed.Arrival(pick_id=pick.resource_id, phase=phase, time_weight=float(number < 4))
        for number, (pick, phase) in enumerate(zip(picks, readings.phase, strict=True))
    ]
    place = {"time": picks[0].time - 3, "latitude": 46.15, "longitude": -7.45, "depth": 6000}
    origins = [bed.Origin(**place, arrivals=arrivals), bed.Origin(**place)]
    event = bed.Event(
        resource_id=f"smi:example.org/event?id={name}&v=1",
        picks=picks,
        origins=origins,
        preferred_origin_id=origins[0].resource_id,
        magnitudes=[bed.Magnitude(mag=2.5, magnitude_type="ML", origin_id=origins[0].resource_id)],
        amplitudes=[bed.Amplitude(generic_amplitude=1e-6, pick_id=picks[0].resource_id)],
        focal_mechanisms=[bed.FocalMechanism(misfit=0.1)],
        comments=[bed.Comment(text="felt in Évora <twice>")],
    )
    event.extra, picks[0].extra = foreign(desk="night"), foreign(analyst="kt")
    return event


@pytest.fixture
def given(tmp_path):
    picks = pd.concat([samples.PICKS, samples.PICKS[1:2].assign(phase="S")])
    parts = [*picks.groupby("event_id"), ("short", samples.PICKS[:1])]
    catalog = bed.Catalog([rich_event(*part) for part in parts], description="February")
    catalog.extra = foreign(release="7")
    catalog.write(tmp_path / "given.xml", "QUAKEML", nsmap={"agency": FOREIGN})
    return tmp_path / "given.xml"


def assert_only_origins_added(found, given, count):
    assert (found.resource_id, found.description) == (given.resource_id, given.description)
    assert found.extra == given.extra
    assert [len(event.origins) for event in found] == [2 + count, 2 + count, 2]
    for new, old in zip(found, given, strict=True):
        if len(new.origins) > 2:
            assert new.preferred_origin_id == new.origins[-1].resource_id
        new.origins, new.preferred_origin_id = new.origins[:2], old.preferred_origin_id
        assert new == old
        assert (new.extra, new.picks[0].extra) == (old.extra, old.picks[0].extra)


def assert_valid(path):
    tree = etree.parse(path)
    etree.XMLSchema(file=str(SCHEMA)).assertValid(tree)
    assert _validate(str(path))
    ids = tree.xpath("//@publicID")
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize("make", [fitted, planted])
def test_each_run_adds_one_origin_and_changes_nothing_else(given, tmp_path, make):
    source = given
    for count in (1, 2):
        source = make(source).save(tmp_path / f"run{count}") / "catalog.xml"
        assert_valid(source)
        assert_only_origins_added(obspy.read_events(source), obspy.read_events(given), count)
        for again in (source, obspy.read_events(source)):
            first, later = (read_picks(one).picks for one in (given, again))
            pd.testing.assert_frame_equal(later, first)
    assert first.weight.eq(0).sum() == 1 and set(first.phase) == {"P", "S"}


def test_the_new_origin_says_how_it_was_made(given):
    result = planted(obspy.read_events(given))
    found = result.to_obspy()
    origin = found[0].preferred_origin()
    assert origin.latitude == pytest.approx(result.events.latitude[0])
    assert (origin.method_id.id[-7:], origin.earth_model_id.id[-6:]) == ("/locate", "/ak135")
    assert origin.creation_info.version == bayesloc.__version__
    assert origin.origin_uncertainty.confidence_ellipsoid.semi_major_axis_length > 0
    assert [a.pick_id for a in origin.arrivals] == [p.resource_id for p in found[0].picks[:4]]
    assert_only_origins_added(found, obspy.read_events(given), 1)


def test_a_stored_run_needs_no_input_file(given, tmp_path):
    original = obspy.read_events(given)
    given.write_bytes(gzip.compress(b"\n\n" + given.read_bytes()))
    stations = samples.STATIONS.assign(vault=["a", "b", None])
    bulletin = read_bulletin(given, stations)
    write_job(Job(bulletin, "ak135", Settings(), {}), tmp_path / "job.npz")
    planted(given, stations).save(tmp_path / "run")
    given.unlink()
    stored = read_job(tmp_path / "job.npz").bulletin.carried
    assert stored.documents == bulletin.carried.documents
    pd.testing.assert_frame_equal(stored.stations, bulletin.carried.stations)
    with bayesloc.load(tmp_path / "run") as result:
        assert_only_origins_added(result.to_obspy(), original, 1)
        assert result.events.magnitude.tolist() == [2.5] * 3
        assert result.stations.vault.tolist()[:2] == ["a", "b"]
    convert(tmp_path / "run", tmp_path / "copy.xml")
    assert_only_origins_added(obspy.read_events(tmp_path / "copy.xml"), original, 1)


def test_a_foreign_element_called_event_is_no_event(given):
    text = given.read_text().replace("<agency:desk>", "<agency:event>7</agency:event><agency:desk>")
    given.write_text(text)
    found = planted(given).to_obspy()
    assert [event.extra["event"]["value"] for event in found] == ["7"] * 3


@pytest.mark.parametrize("to", ["quakeml", "nordic", "isf", "nonlinloc", "csv"])
def test_polarities_pass_through_the_formats_that_have_them(tmp_path, to):
    letters = ["U", "d", "", "+", "-0.9", "C", "negative", "?"]
    samples.PICKS.assign(first_motion=letters).to_csv(tmp_path / "picks.csv", index=False)
    convert(tmp_path / "picks.csv", tmp_path / "other", to=to)
    found = [
        pick.polarity for event in planted(tmp_path / "other").to_obspy() for pick in event.picks
    ]
    up, down = "positive", "negative"
    assert found == [up, down, None, up, down, up, down, None]


def test_magnitudes_of_other_formats_reach_every_output(tmp_path):
    run = planted(samples.save(tmp_path, samples.PICK_FILES["nordic"])).save(tmp_path / "run")
    assert pd.read_csv(run / "events.csv").magnitude.tolist() == [1.2, 1.2]
    size = obspy.read_events(run / "catalog.xml")[0].preferred_magnitude()
    assert (size.mag, size.magnitude_type) == (1.2, "ML")
    assert_valid(run / "catalog.xml")
    convert(run, tmp_path / "out.reloc")
    assert (tmp_path / "out.reloc").read_text().split()[16] == "1.2"


@pytest.mark.parametrize("make", [fitted, planted])
def test_users_columns_come_through_unchanged(tmp_path, make):
    cells = ["007", "1.10", "-1e-05", "", "a, b", "NA", "é", "0.1234567890123"]
    own = {"wave/form (id)": cells, "site": "x", "residual_s": "9"}
    tables = {
        "picks": samples.PICKS.assign(**own),
        "stations": samples.STATIONS[::-1].assign(vault=["c", "b", "a"]),
        "start": pd.DataFrame(
            {"event_id": ["12", "11"], "latitude": 46.1, "longitude": -7.4, "Mag": [3, None]}
        ).assign(status=["reviewed", "automatic"]),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    first = make(*(tmp_path / f"{name}.csv" for name in tables)).save(tmp_path / "first")
    second = make(*(first / f"{name}.csv" for name in ("picks", "stations", "events")))
    second = second.save(tmp_path / "second")
    columns = []
    for run in (first, second):
        events, picks, stations = (
            pd.read_csv(run / f"{name}.csv", dtype=str, keep_default_na=False)
            for name in ("events", "picks", "stations")
        )
        assert picks["wave/form (id)"].tolist() == cells
        assert (picks.site[0], picks.input_residual_s[0]) == ("x", "9")
        assert dict(zip(stations.station, stations.vault, strict=True))["ALFA"] == "a"
        assert events.input_status.tolist() == ["automatic", "reviewed"]
        assert events.magnitude.tolist() == ["", "3"]
        columns.append([list(table) for table in (events, picks, stations)])
    assert columns[0] == columns[1]


@pytest.mark.parametrize("angles_deg", [(30, 20, 70), (250, 80, 150), (100, 5, 10)])
def test_the_ellipsoid_is_the_one_that_was_rotated(angles_deg):
    azimuth, plunge, rotation = angles_deg
    # With the axes north, east and down, a turn about east raises the nose.
    axes = Rotation.from_euler("ZYX", [azimuth, -plunge, rotation], degrees=True).as_matrix()
    covariance = axes @ np.diag([9.0, 4.0, 1.0]) @ axes.T
    sd_km, names = np.sqrt(np.diag(covariance)), ("north", "east", "depth")
    event = {f"{name}_sd_km": sd for name, sd in zip(names, sd_km, strict=True)}
    for i, j in ((0, 1), (0, 2), (1, 2)):
        event[f"{names[i]}_{names[j]}_corr"] = covariance[i, j] / sd_km[i] / sd_km[j]
    expected = [*np.sqrt(chi2.ppf(0.9, 3)) * np.array([3, 2, 1]), *angles_deg]
    assert list(confidence_ellipsoid(event, 0.9)) == pytest.approx(expected)
    assert confidence_ellipsoid(event | {"depth_sd_km": 0.0}, 0.9) is None


def test_python_gets_a_catalogue_that_obspy_could_not_have_read(given):
    original = obspy.read_events(given)
    text = re.sub(r"<(/?)(\w+[ >/])", r"<\1b:\2", given.read_text()).replace("xmlns=", "xmlns:b=")
    given.write_text(text.replace("<b:pick ", "<!-- checked --><b:pick "))
    assert_only_origins_added(planted(given).to_obspy(), original, 1)


def test_converting_quakeml_keeps_it_whole_and_adds_only_the_starts(given, tmp_path):
    original = obspy.read_events(given)
    convert(given, tmp_path / "same.xml")
    assert_only_origins_added(obspy.read_events(tmp_path / "same.xml"), original, 0)
    ids = [event.resource_id.id for event in original[:2]]
    start = pd.DataFrame({"event_id": ids, "lat": 46, "lon": -7, "time": "2024-02-03T13:45:04"})
    start.to_csv(tmp_path / "start.csv", index=False)
    convert(given, tmp_path / "more.xml", start=tmp_path / "start.csv")
    assert_valid(tmp_path / "more.xml")
    assert_only_origins_added(obspy.read_events(tmp_path / "more.xml"), original, 1)


@pytest.mark.parametrize("make", [fitted, planted])
def test_numbers_in_a_users_frame_keep_every_digit(tmp_path, make):
    own = {"trace_start": 1706967907.253, "amplitude": np.pi * 1e-7, "score": np.float32(0.3)}
    run = make(samples.PICKS.assign(**own)).save(tmp_path / "run")
    first = pd.read_csv(run / "picks.csv", dtype=str).iloc[0]
    assert first[list(own)].tolist() == ["1706967907.253", repr(np.pi * 1e-7), "0.3"]
