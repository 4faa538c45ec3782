"""Real files, against their CSV twins and against ObsPy's readers."""

import numpy as np
import obspy
import pandas as pd
import pytest

from bayesloc.io import registry


def twin(path):
    frame = pd.read_csv(path, dtype={"event_id": str, "station": str, "phase": str})
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame.time).dt.tz_convert(None).dt.as_unit("ns")
    return frame


HENGILL = "velest/CS_invertratio1_PS_iusestacorr1"


@pytest.mark.parametrize(
    ("folder", "native", "part", "table"),
    [
        ("calaveras", "hypodd/Calaveras.pha", "picks", "picks"),
        ("calaveras", "hypodd/Calaveras.pha", "origins", "bulletin"),
        ("calaveras", "hypodd/station.dat", "stations", "stations"),
        ("calaveras", "hypodd/hypoDD.reloc", "origins", "hypodd_result"),
        ("hengill", "velest/CS_EQfile_merge_PS_Hengil.cnv", "picks", "picks"),
        ("hengill", "velest/CS_EQfile_merge_PS_Hengil.cnv", "origins", "bulletin"),
        ("hengill", "velest/CS_000.sta", "stations", "stations"),
        ("hengill", HENGILL + ".sta", "stations", "stations"),
        ("hengill", HENGILL + ".mod", "velocity", "velocity"),
        ("anchorage", "nonlinloc/2018-11-30-mww70-southern-alaska.obs", "picks", "picks"),
        ("anchorage", "nonlinloc/station_coordinates.txt", "stations", "stations"),
    ],
)
def test_native_files_equal_their_twins(reference_data, folder, native, part, table):
    expected = twin(reference_data / folder / f"{table}.csv")
    found = getattr(registry.read(reference_data / folder / native), part)
    if native.endswith("station.dat"):  # the twin lists only the stations near the events
        found = found[found.station.isin(expected.station)].reset_index(drop=True)
    if native.endswith(".reloc"):
        expected = expected[["event_id", "latitude", "longitude", "depth_km", "time"]]
    pd.testing.assert_frame_equal(
        found[expected.columns], expected, check_dtype=False, rtol=0, atol=1e-9
    )


# Events and picks, or stations. The counts are of the files' own event and reading lines.
COUNTS = {
    "isf/19670130012028.isf": (1, 255),
    "isf/ipe202409sel_ims.txt": (3, 21),
    "isf/isc_tunisia.isf.gz": (215, 7860),
    "nordic/01-0411-15L.S201309": (1, 17),
    "nordic/03-0345-23L.S202101": (1, 55),
    "nordic/select.out": (50, 708),
    "mnf/20080221.1420.52.mnf": (1, 62),
    "mnf/20180123.0957.19.mnf": (1, 160),
    "mnf/sample_1event.mnf": (1, 19),
    "mnf/sample_bulletin.mnf": (2, 8),
    **{f"css3/example.{table}": (2, 3) for table in ("arrival", "assoc", "origin", "event")},
    **{f"css3/korea.{table}": (1, 25) for table in ("arrival", "assoc", "origin")},
    **{f"css3/locoo3d/{table}s.txt": (1, 12) for table in ("arrival", "assoc", "origin")},
    "css3/example.site": (7,),
    "css3/locoo3d/sites.txt": (8,),
}
# No bulletin data: a licence, an error model, and the errors of an origin that is not there.
OTHERS = {"css3/LICENSE", "iloc/variogram.model", "css3/example.origerr"}


def test_no_sample_is_overlooked(reference_data):
    folder = reference_data / "formats"
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    assert files == set(COUNTS) | OTHERS


@pytest.mark.parametrize("name", COUNTS)
def test_every_sample_is_read(reference_data, name):
    found = registry.read(reference_data / "formats" / name)
    parts = (found.origins, found.picks, found.stations)
    assert tuple(len(part) for part in parts if part is not None) == COUNTS[name]


@pytest.mark.parametrize(
    "name", ["isf/19670130012028.isf", "nordic/01-0411-15L.S201309", "nordic/03-0345-23L.S202101"]
)
@pytest.mark.filterwarnings("ignore")
def test_obspy_reads_the_same(reference_data, name):
    path = reference_data / "formats" / name
    ours, theirs = registry.read(path), registry.from_object(obspy.read_events(str(path)))
    # ObsPy folds a back-azimuth line into the pick before it.
    picks = ours.picks[~ours.picks.phase.str.startswith("BAZ")]
    for column in ("station", "phase", "time"):
        assert picks[column].tolist() == theirs.picks[column].tolist()
    place = ["latitude", "longitude", "depth_km"]
    np.testing.assert_allclose(ours.origins[place], theirs.origins[place])


def test_mnf_picks_are_in_the_wells_bulletin(reference_data):
    found = registry.read(reference_data / "formats/mnf/20080221.1420.52.mnf")
    bulletin = twin(reference_data / "wells/picks.csv")
    good = found.picks[~found.picks.rejected]
    assert set(zip(good.station, good.time, strict=True)) <= set(
        zip(bulletin.station, bulletin.time, strict=True)
    )
    assert found.origins.iloc[0].tolist()[:4] == ["10542164", 41.1125, -114.9246, 10]
