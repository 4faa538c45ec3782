"""Picks in several files, and tables in workbooks and Parquet files."""

import numpy as np
import obspy
import openpyxl
import pandas as pd
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from bayesloc import InputError
from bayesloc.api.convert import convert
from bayesloc.api.inputs import read_bulletin, read_picks
from tests.io import samples
from tests.io.results import MODEL, planted

pytestmark = pytest.mark.usefixtures("no_report")
COLUMNS = list(samples.PICKS.columns)


def one_file_an_event(folder, to):
    (folder / "picks" / "2024").mkdir(parents=True)
    for name, picks in samples.PICKS.groupby("event_id"):
        picks.to_csv(folder / "own.csv", index=False)
        convert(folder / "own.csv", folder / "picks" / "2024" / f"ev{name}.{to}", to=to)
    return sorted((folder / "picks" / "2024").iterdir())


def assert_are_the_samples(picks):
    assert picks[COLUMNS].to_numpy().tolist() == samples.PICKS.to_numpy().tolist()


@pytest.mark.parametrize("to", ["nordic", "quakeml", "csv"])
def test_a_list_a_folder_and_a_pattern_are_one_bulletin(tmp_path, caplog, to):
    files = one_file_an_event(tmp_path, to)
    samples.STATIONS.to_csv(tmp_path / "picks" / "stations.csv")
    planted(samples.PICKS).save(tmp_path / "picks" / "run")
    for source in ([*files, files[0]], tmp_path / "picks", f"{tmp_path}/**/ev1*"):
        assert_are_the_samples(read_bulletin(source, samples.STATIONS).picks)
    assert "no pick files, and are passed over: stations.csv" in caplog.text


def test_events_without_ids_are_named_after_their_files(tmp_path):
    files = one_file_an_event(tmp_path, "nonlinloc")
    for path in files:
        path.write_text(path.read_text().partition("\n")[2])
    assert read_picks(files).picks.event_id.tolist() == ["ev11"] * 4 + ["ev12"] * 4


def test_tables_share_events_only_if_their_times_agree(tmp_path):
    for phase, picks in samples.PICKS.groupby("phase"):
        picks.assign(**{phase: "x"}).to_csv(tmp_path / f"by_phase_{phase}.csv", index=False)
    bulletin = read_bulletin(tmp_path / "by_phase*", samples.STATIONS)
    assert bulletin.events.event_id.tolist() == ["11", "12"]
    assert bulletin.carried.picks["S"].notna().tolist() == [False] * 6 + [True] * 2
    for name, picks in samples.PICKS.groupby("event_id"):
        picks.assign(event_id=0).to_csv(tmp_path / f"day{name}.csv", index=False)
    assert read_picks(tmp_path / "day*").picks.event_id.unique().tolist() == ["day11", "day12"]


def test_quakeml_files_come_back_whole_beside_other_formats(tmp_path):
    files = one_file_an_event(tmp_path, "quakeml")
    for path in files:
        path.write_text(path.read_text().replace("<pick ", "<type>earthquake</type><pick ", 1))
    samples.PICKS[:4].assign(event_id="13").to_csv(tmp_path / "more.csv", index=False)
    run = planted([tmp_path / "more.csv", *files]).save(tmp_path / "run")
    found = obspy.read_events(run / "catalog.xml")
    assert [event.event_type for event in found] == ["earthquake", "earthquake", None]
    assert [len(event.preferred_origin().arrivals) for event in found] == [4, 4, 4]


def test_faults_name_their_file(tmp_path):
    files = one_file_an_event(tmp_path, "csv")
    with pytest.raises(InputError, match="is the file being converted"):
        convert(tmp_path / "picks", files[0], overwrite=True)
    files[1].write_text(files[1].read_text().replace("2024-03-01", "2024-13-01"))
    with pytest.raises(InputError, match=r"ev12.csv, line 3: "):
        read_picks(tmp_path / "picks")
    with pytest.raises(InputError, match="no file matches"):
        read_picks(tmp_path / "*.obs")
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="without any pick file"):
        read_picks(tmp_path / "empty")


def test_the_command_takes_several_files_and_a_selection(tmp_path, command):
    files = one_file_an_event(tmp_path, "nordic")
    samples.STATIONS.to_csv(tmp_path / "stations.csv")
    MODEL.to_csv(tmp_path / "model.csv")
    status, _, messages = command(
        *("fit", *files, "--stations", tmp_path / "stations.csv", "--out", tmp_path / "run"),
        *("--model", tmp_path / "model.csv", "--fix-depth", 6, "--select", "events=12"),
    )
    assert status == 0, messages
    events = pd.read_csv(tmp_path / "run" / "events.csv")
    assert (events.status[0], events.latitude.notna().tolist()) == ("excluded_by_id", [False, True])


def random_picks(seed):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "event_id": random.choice(["007", "1.0", "é"], 30),
            "station": random.choice(["NA", "ALFA", "12"], 30),
            "phase": random.choice(["P", "Sg"], 30),
            "time": pd.to_datetime(1.7e12 // 1 + random.integers(0, 60_000, 30), unit="ms"),
            "sigma_s": np.where(random.random(30) < 0.3, np.nan, random.random(30).round(3)),
        }
    )


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in (["A title"], [], list(frame), *frame.to_numpy(object, na_value=None).tolist()):
            sheet.append(row)
    book.save(path)


def save_parquet(path, picks):
    ticks = Array(picks.time.to_numpy("M8[ns]").view("int64").tolist(), DataType.int64())
    columns = {name: Array(picks[name].tolist(), DataType.string()) for name in COLUMNS[:3]}
    columns["time"] = ticks.cast(DataType.timestamp("ns", tz="+02:00"))
    columns["sigma_s"] = Array(
        picks.sigma_s.to_numpy(object, na_value=None).tolist(), DataType.float64()
    )
    write_parquet(Table.from_pydict(columns), str(path))


@pytest.mark.parametrize("seed", range(3))
def test_workbooks_and_parquet_equal_their_csv_twins(tmp_path, seed):
    picks = random_picks(seed)
    picks.to_csv(tmp_path / "twin", index=False)
    save_workbook(tmp_path / "book", Picks=picks)
    save_parquet(tmp_path / "parquet", picks)
    for name in ("book", "parquet"):
        pd.testing.assert_frame_equal(
            read_picks(tmp_path / name).picks, read_picks(tmp_path / "twin").picks
        )


@pytest.mark.parametrize("seed", range(20))
def test_damaged_workbooks_and_parquet_are_read_or_named(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "table"
    if seed % 2:
        save_parquet(path, random_picks(0))
    else:
        save_workbook(path, Picks=random_picks(0))
    data = bytearray(path.read_bytes())
    data[random.integers(len(data))] ^= 0x55
    path.write_bytes(data)
    try:
        assert len(read_picks(path).picks) == 30
    except InputError as error:
        assert str(path) in str(error)


def test_one_workbook_serves_picks_and_stations(tmp_path):
    picks = samples.PICKS.assign(date=samples.PICKS.time.dt.date, time=samples.PICKS.time.dt.time)
    save_workbook(tmp_path / "book.xlsx", Sites=samples.STATIONS, Readings=picks)
    bulletin = read_bulletin(tmp_path / "book.xlsx", tmp_path / "book.xlsx")
    assert_are_the_samples(bulletin.picks)
    assert bulletin.stations.elevation_m.tolist() == samples.STATIONS.elevation_m.tolist()


def test_faults_of_workbooks_and_parquet_are_explained(tmp_path):
    save_workbook(tmp_path / "book", Picks=samples.PICKS.assign(sigma_s=[1] * 7 + ["big"]))
    with pytest.raises(InputError, match="book, sheet Picks, line 11: sigma_s 'big'"):
        read_picks(tmp_path / "book")
    save_parquet(tmp_path / "parquet", random_picks(0))
    for path in (tmp_path / "book", tmp_path / "parquet"):
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match=f"{path.name}: .*(workbook|Parquet)"):
            read_picks(path)
