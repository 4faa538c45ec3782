"""Reads LLNL Bayesloc's arrival, station, prior, starting-origin and id files."""

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import squeeze
from bayesloc.bulletin.numbers import parse_number
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.io.parsing.text import HEAD_BYTES, PathLike, read_lines, read_utf8
from bayesloc.io.tables.csv_input import BLANKS, Header, read_rows, split_line

FORMAT = "llnl"
HEADERS = {
    "picks": "ev_id sta_id phase time",
    "stations": "sta_id lat lon elev",
    "priors": "ev_id lat_mean lon_mean dist_sd depth_mean depth_sd time_mean time_sd",
    "start": "ev_id lat lon depth time",
}
_SPREADS = ("dist_sd", "depth_sd", "time_sd")
_MEANS = (["lat_mean", "lon_mean"], ["depth_mean"], ["time_mean"])
_ID_HEADERS = ("evid", "staid", "phase", "phaseid", "phid")
# mloc writes one line above the header of its priors.
_HEADER_WITHIN_LINES = 5


def recognize(head: str, kind: str) -> bool:
    """Whether a file has LLNL's header for this kind of table."""
    words = [squeeze(word) for word in HEADERS.get(kind, "?").split()]
    lines = head.split("\n")[:_HEADER_WITHIN_LINES]
    return kind in HEADERS and any(
        "," not in line and [squeeze(word) for word in line.split()] == words for line in lines
    )


def read_table(path: PathLike, kind: str) -> pd.DataFrame:
    """A table for `bulletin.assemble`. Columns are taken by position, as the original does."""
    data = read_utf8(path)
    names = HEADERS[kind].split()
    lines = data[:HEAD_BYTES].decode(errors="ignore").split("\n")
    cells = [split_line(line, BLANKS) for line in lines[: _HEADER_WITHIN_LINES + 1]]
    # Every row ends in a number and no header does, so a file without one loses no row.
    ends = [row[: len(names)][-1] if row else "" for row in cells]
    first = next((n for n, end in enumerate(ends) if np.isfinite(parse_number(end))), None)
    header_line = next((n for n, row in enumerate(cells, 1) if len(row) >= len(names)), 1)
    header_line = header_line if first is None else min(header_line, first)
    width = max(len(names), len(cells[first or 0]))
    extra = [f"column_{n + 1}" for n in range(len(names), width)]
    if kind == "stations":
        names[-1] = "elev_km"
    frame = read_rows(data, Header(header_line, BLANKS, names + extra), path)
    if kind == "priors":
        table = Table(frame, FORMAT)
        for spread, means in zip(_SPREADS, _MEANS, strict=True):
            frame.loc[table.numbers(spread) < 0, [*means, spread]] = ""  # negative: no prior
    return frame


def read_ids(path: PathLike) -> set[str]:
    """The names in an event, station or phase list: the first word of each line."""
    names = [line.split()[0] for line in read_lines(path) if line.strip()]
    if names and squeeze(names[0]) in _ID_HEADERS:
        del names[0]
    if not names:
        raise InputError("the list is empty, so nothing would be located", path)
    return set(names)
