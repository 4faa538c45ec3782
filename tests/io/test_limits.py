"""Past each stated limit a file is refused; below it, memory goes with the picks."""

import gzip
import tracemalloc
from contextlib import contextmanager

import pandas as pd
import pytest

from bayesloc import InputError
from bayesloc.api.inputs import read_picks
from bayesloc.io.bulletins import pair_times
from bayesloc.io.parsing import text
from bayesloc.io.tables import csv_input
from tests.io import samples

HEADER, ROW = "event_id,station,phase,time", "1,ALFA,P,2024-02-03T13:45:07.25"


@contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("line", [b"\n", b"\r\n", b"\r", b" ,,,\n"])
def test_too_many_empty_lines_are_refused_before_all_are_read(tmp_path, line):
    start = f"{HEADER}\n{ROW}\n".encode()
    path = samples.save(tmp_path, gzip.compress(start) + gzip.compress(line * 10**6) * 30)
    with within_megabytes(30), pytest.raises(InputError, match="limit of 2,000,000 empty lines"):
        read_picks(path)


def test_empty_lines_below_the_limit_cost_no_cells(tmp_path):
    header = HEADER + "".join(f",c{n}" for n in range(996))
    path = samples.save(tmp_path, f"{header}\n{ROW}" + "\n" * text.MAX_EMPTY_LINES + f"{ROW}\n")
    with within_megabytes(30):
        assert csv_input.read_csv(path, "picks").index.tolist() == [2, text.MAX_EMPTY_LINES + 2]


def test_unknown_columns_are_not_kept(tmp_path):
    header = "".join(f"c{n}," for n in range(995)) + f"{HEADER},time_zone"
    path = samples.save(tmp_path, header + f"\n{',' * 995}{ROW},UTC" * 6000 + "\n")
    with within_megabytes(50):  # a pointer for every cell would take 46 more
        frame = csv_input.read_csv(path, "picks")
    assert frame.shape == (6000, 44) and "time_zone" in frame


@pytest.mark.parametrize(
    ("columns", "rows", "cause"),
    [(1001, 1, "limit of 1000 columns"), (1000, 200_000, "less than half as many values")],
)
def test_too_many_columns_are_refused(tmp_path, columns, rows, cause):
    header = HEADER + "".join(f",c{n}" for n in range(columns - 4))
    path = samples.save(tmp_path, header + f"\n{ROW}" * rows)
    with within_megabytes(40), pytest.raises(InputError, match=f"line 1: .*{cause}"):
        read_picks(path)


@pytest.mark.parametrize("line", range(3, 12))
def test_lines_are_counted_across_parts_and_gaps(tmp_path, monkeypatch, line):
    monkeypatch.setattr(csv_input, "_CELLS_AT_ONCE", 12)
    lines = [HEADER, ROW, ROW, "", "# a note", ROW, ROW, ",,,", ROW, ROW, ROW]
    for bad in (ROW + ",1", ROW + "x"):
        lines[line - 1] = bad
        with pytest.raises(InputError, match=f"line {line}: "):
            read_picks(samples.save(tmp_path, "\n".join(lines)))


def test_pairs_without_readings_do_not_hang_the_recognizer():
    assert not pair_times.recognize("# 1 2\n\n\n\n" * 200)


def spellings(time):
    iso = time.isoformat(timespec="milliseconds")
    clock = f"{time:%Y %m %d %H %M} {samples.seconds(time)}"
    yield from (
        f"event_id,station,phase,{header}\n1,A,P,{cells}\n"
        for header, cells in {
            "time": iso,
            "timestamp": time.timestamp(),
            "datetime": f"{time:%d %b %Y %H:%M:%S.%f}",
            "date,time": iso.replace("T", ","),
            "year,month,day,hour,minute,second": clock.replace(" ", ","),
            "date,hour,minute,second": iso.replace("T", ",").replace(":", ","),
        }.items()
    )
    yield f"# {clock} 1 2 3 0 0 0 0 1\nA 0 1 P\n"
    yield samples.quakeml(f"<event>{samples.quakeml_pick('p', 'A', 'P', iso)}</event>")


@pytest.mark.parametrize("time", ["1679-01-01T00:00:00.5", "2261-12-31T23:59:59.5"])
def test_the_first_and_last_years_are_whole(tmp_path, time):
    for content in spellings(pd.Timestamp(time)):
        assert read_picks(samples.save(tmp_path, content)).picks.time[0] == pd.Timestamp(time)


@pytest.mark.parametrize("time", ["1678-12-31T23:59:59.5", "2262-01-01T00:00:00.5"])
def test_the_years_beyond_are_refused(tmp_path, time):
    for content in spellings(pd.Timestamp(time)):
        with pytest.raises(InputError, match=r"line \d: .*1679 to 2261"):
            read_picks(samples.save(tmp_path, content))
