"""Tables that are not text: Excel workbooks and Parquet files."""

import csv
import io
import logging
import os
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import islice
from typing import Any

import pandas as pd

from bayesloc.bulletin.columns import REQUIRED, meanings
from bayesloc.exceptions import InputError
from bayesloc.io.parsing import text
from bayesloc.io.parsing.text import PathLike
from bayesloc.io.tables.associators import program_of
from bayesloc.io.tables.csv_input import HEADER_WITHIN_LINES, MAX_COLUMNS, find_header, parse_csv

_PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"

logger = logging.getLogger("bayesloc")


def _magic(path: PathLike) -> bytes:
    with text.open_bytes(path) as stream:
        return stream.read(len(_ZIP))


def is_table_file(path: PathLike) -> bool:
    """Whether a file is Parquet or an Excel workbook in the format of 2007 and later."""
    magic = _magic(path)
    if magic != _ZIP or not zipfile.is_zipfile(path):
        return magic == _PARQUET
    with _explained(path, "a workbook"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def has_table(path: PathLike, kind: str) -> bool:
    """Whether such a file has the columns that a kind of table requires."""
    if _magic(path) == _PARQUET:
        return _fit(_read_parquet(path).columns, kind) == 1
    with _workbook(path) as book:
        return any(_sheet_fit(sheet, kind) == 1 for sheet in book.worksheets)


def read_table_file(path: PathLike, kind: str) -> pd.DataFrame:
    """The table; of a workbook, the sheet that fits the kind best. Rows count as lines."""
    if _magic(path) == _PARQUET:
        return _read_parquet(path)
    with _workbook(path) as book:
        fits = {sheet: _sheet_fit(sheet, kind) for sheet in book.worksheets}
        best = [sheet for sheet, fit in fits.items() if fit == max(fits.values())]
        # A table of picks merged with their events has the columns of others too.
        best.sort(key=lambda sheet: not sheet.title.lower().startswith(kind[:4]))
        if len(best) > 1 and fits[best[0]] == 1:
            logger.warning(
                "%s: the sheet %r is read for the %s, and not %s",
                *(path, best[0].title, kind, ", ".join(repr(sheet.title) for sheet in best[1:])),
            )
        data, name = _as_csv(_rows(best[0])), f"{path}, sheet {best[0].title}"
    return parse_csv(data.encode(), name, kind)


@contextmanager
def _explained(path: PathLike, what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage raises all kinds, and Rust's panic is no Exception.
        raise InputError(f"cannot be read as {what} ({str(error)[:200]})", path) from None


def _check_size(unpacked_bytes: int, packed_bytes: int, path: PathLike) -> None:
    plausible = max(text.HARMLESS_BYTES, text.MAX_EXPANSION * packed_bytes)
    if unpacked_bytes > min(plausible, text.MAX_TEXT_BYTES):
        limits = f"{text.MAX_EXPANSION} times its size or {text.MAX_TEXT_BYTES / 2**30:g} GiB"
        raise InputError(f"expands to more than the limit of {limits}; save it as CSV", path)


@contextmanager
def _workbook(path: PathLike) -> Iterator[Any]:
    import openpyxl

    with _explained(path, "a workbook"), open(path, "rb") as file, warnings.catch_warnings():
        # It tells of every style and extension that it does not keep.
        warnings.filterwarnings("ignore", module="openpyxl")
        members = zipfile.ZipFile(file).infolist()
        _check_size(sum(m.file_size for m in members), sum(m.compress_size for m in members), path)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            yield book


def _rows(sheet: Any) -> Iterator[tuple]:
    # The size that a sheet states is often wrong.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _cell(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    # A line break would put the numbers of the rows out.
    return "" if value is None else " ".join(str(value).splitlines())


def _as_csv(rows: Iterable[tuple]) -> str:
    lines = []
    for row in rows:
        cells = [_cell(value) for value in row[: MAX_COLUMNS + 1]]
        while cells and not cells[-1]:
            cells.pop()
        lines.append(cells)
    # The header is known by its being as wide as the row below.
    width = max(map(len, lines[:HEADER_WITHIN_LINES]), default=0)
    for cells in lines[:HEADER_WITHIN_LINES]:
        cells += [""] * (width - len(cells))
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(lines)
    return stream.getvalue()


def _fit(names: Iterable[object], kind: str) -> float:
    """The share of a kind's required columns that are among the names."""
    names = list(names)
    if kind == "picks" and program_of(names):
        return 1.0
    found = {meaning.column for meaning in meanings(names, kind).values()}
    found |= {"time"} if found & {"date", "year"} else set()
    found |= {"latitude", "longitude"} if {"east_m", "north_m"} <= found else set()
    found |= {"dt_s"} if "travel_dt_s" in found else set()
    if kind == "priors":
        return float("event_id" in found and any("_sd_" in name for name in found))
    return len(found & set(REQUIRED[kind])) / len(REQUIRED[kind])


def _sheet_fit(sheet: Any, kind: str) -> float:
    header = find_header(_as_csv(islice(_rows(sheet), HEADER_WITHIN_LINES)), kind)
    return _fit(header.names if header else (), kind)


def _read_parquet(path: PathLike) -> pd.DataFrame:
    from arro3.core import DataType, Table
    from arro3.io import read_parquet

    with _explained(path, "Parquet"):
        with open(path, "rb") as file:
            file.seek(-len(_PARQUET), io.SEEK_END)
            if file.read() != _PARQUET:
                raise InputError("is a Parquet file that was cut short", path)
        reader, batches, size = read_parquet(str(path)), [], 0
        schema = reader.schema
        for batch in reader:
            batches.append(batch)
            _check_size(size := size + batch.nbytes, os.path.getsize(path), path)
        table = Table.from_batches(batches, schema=schema)
        columns = []
        for name, column in zip(table.column_names, table.columns, strict=True):
            if DataType.is_timestamp(column.type):
                # Whatever zone is named, the ticks count in UTC.
                ticks = pd.array(column.cast(DataType.int64()).to_pylist(), "Int64")
                values = ticks.to_numpy("int64", na_value=-(2**63))
                columns.append(pd.Series(values.view(f"M8[{column.type.time_unit}]"), name=name))
            elif DataType.is_integer(column.type) and column.null_count:
                columns.append(pd.Series(column.to_pylist(), dtype="Int64", name=name))
            else:
                columns.append(pd.Series(column.to_pylist(), name=name))
        frame = pd.concat(columns, axis=1)
    frame.attrs["source"] = str(path)
    return frame
