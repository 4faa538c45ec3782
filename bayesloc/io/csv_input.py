"""Reads delimited tables as text, however they were saved, keeping each row's line number."""

import csv
import io
import logging
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import KINDS, REQUIRED, meanings
from bayesloc.exceptions import InputError
from bayesloc.io.csv_output import restore_text
from bayesloc.io.text import HEAD_BYTES, PathLike, read_utf8

BLANKS = " "
MAX_COLUMNS = 1000
_SEPARATORS = (",", ";", "\t", "|", BLANKS)
_HEADER_WITHIN_LINES = 200
# "#12" may be an event's name, so a comment needs a blank after its mark.
_COMMENT = re.compile(rb"\n(?:#+(?: [^\n]*)?|```\w*)(?=\n|\Z)")
_TEXT_COLUMNS = ("event_id", "event_a", "event_b", "station", "phase", "network", "location")

logger = logging.getLogger("bayesloc")


class Header(NamedTuple):
    """A table's column names, their line and what separates them."""

    line: int
    separator: str
    names: list[str]


def split_line(line: str, separator: str) -> list[str]:
    """One line's cells."""
    if separator == BLANKS:
        line = line.replace("\t", BLANKS).strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(head: str, kind: str | None) -> Header | None:
    """The line near the top that names the most columns of this kind of table (None: any kind)."""
    lines = enumerate(head.split("\n")[:_HEADER_WITHIN_LINES], 1)
    filled = [(number, line) for number, line in lines if line.strip()]
    best, best_score = None, (False, 0, False, False, False)
    for (number, line), (_, following) in zip(filled, [*filled[1:], (0, "")], strict=False):
        for separator in _SEPARATORS:
            names = split_line(line.lstrip("#"), separator)
            known = max(
                len({meaning.column for meaning in meanings(names, candidate).values()})
                for candidate in ([kind] if kind in KINDS else KINDS)
            )
            fits = len(names) == len(split_line(following, separator))
            # A title or a comment may name columns too, but the rows below do not fit it.
            score = (fits and known > 1, known, fits, separator != BLANKS, line[0] != "#")
            if known and score > best_score:
                best, best_score = Header(number, separator, names), score
        if best_score[0] and best_score[3] and best_score[4]:
            break
    return best


def read_csv(path: PathLike, kind: str | None) -> pd.DataFrame:
    """The table in a file as text, ready for `bulletin.table.Table`.

    Titles, comments and empty rows are left out. The index holds line numbers.
    """
    data = read_utf8(path)
    if not data or data.isspace():
        raise InputError("the file is empty", path)
    head = data[:HEAD_BYTES].decode(errors="ignore")
    header = find_header(head, kind)
    if header is None and kind not in KINDS:
        first = head.partition("\n")[0]
        header = Header(
            1, *max(((s, split_line(first, s)) for s in ",;\t"), key=lambda s: len(s[1]))
        )
    if header is None:
        cause = (
            f"the format is not recognized, and no header names {', '.join(REQUIRED[kind or ''])}"
        )
        raise InputError(cause, path, 1)
    frame = read_rows(data, header, path)
    if len(frame) and not re.search(r"\d", "".join(frame.iloc[0])):
        cause = "a row of units or a second header; remove it, and name units as in elevation_km"
        raise InputError(f"holds no number, so it looks like {cause}", path, frame.index[0])
    if b"'" in data:
        for position, meaning in meanings(header.names, kind or "picks").items():
            if meaning.column in _TEXT_COLUMNS:
                frame.isetitem(position, restore_text(frame.iloc[:, position]))
    return frame


def read_rows(data: bytes, header: Header, path: PathLike, *, ragged: bool = False) -> pd.DataFrame:
    """The rows below a header, as text. The header's line may be 0, if the file has none.

    Rows separated by blanks must be full, since a gap would shift the values, unless `ragged`.
    """
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"more than the limit of {MAX_COLUMNS} columns", path, header.line)
    parts = data.split(b"\n", header.line)
    # A stand-in header fixes the width, so that pandas refuses longer rows.
    body = header.separator.join("x" * len(header.names)).encode() + b"\n"
    body += parts[-1] if len(parts) > header.line else b""
    del parts
    if not ragged and (b"\n#" in body or b"\n```" in body):
        body, n_comments = _COMMENT.subn(b"\n", body)
        if n_comments:
            logger.info("%s: %d comment lines among the rows are passed over", path, n_comments)
    frame = _parse(body, header, path)
    frame.index = pd.Index(_line_numbers(frame, body, header, path), name="line")
    frame.columns = pd.Index(header.names)
    frame = _without_empty_rows(frame.iloc[1:])
    if header.separator == BLANKS and not ragged:
        short = frame.iloc[:, -1].to_numpy() == ""
        if short.any():
            cause = f"fewer than the {len(header.names)} values of {' '.join(header.names)}"
            raise InputError(cause, path, frame.index[short.argmax()])
    frame.attrs.update(source=str(path), header_line=header.line or None)
    return frame


def _parse(body: bytes, header: Header, path: PathLike) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if header.separator == BLANKS else header.separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        message = str(error)
    if extra := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        spare = header.separator.encode() + b" "
        trimmed = b"\n".join([line.rstrip(spare) for line in body.split(b"\n")])
        if len(trimmed) < len(body):
            return _parse(trimmed, header, path)
        cause = f"{extra[3]} values, where there are {extra[1]} columns"
        if header.separator == ",":
            cause += "; a value with a comma in it needs quotes"
        raise InputError(cause, path, header.line + int(extra[2]) - 1)
    if quote := re.search(r"EOF inside string starting at row (\d+)", message):
        raise InputError("a quote is never closed", path, header.line + int(quote[1]))
    raise InputError(f"not a table ({message.strip()})", path)


def _line_numbers(frame: pd.DataFrame, body: bytes, header: Header, path: PathLike) -> np.ndarray:
    """The line on which each row starts, given that quoted cells may hold line breaks."""
    lines = header.line + np.arange(len(frame))
    if b'"' not in body or len(frame) >= body.count(b"\n") + (not body.endswith(b"\n")):
        return lines
    whole = frame.sum(axis="columns").astype(str)
    breaks = whole.str.count("\n").to_numpy()
    lines += np.cumsum(breaks) - breaks
    # Two stray quotes make one cell of all the rows between them.
    separators = whole.str.count(re.escape(header.separator)).to_numpy()
    if (swallowed := (breaks > 0) & (separators >= frame.shape[1] - 1)).any():
        raise InputError("a quote is not closed on its line", path, lines[swallowed.argmax()])
    return lines


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    empty = np.flatnonzero(frame.iloc[:, -1].to_numpy() == "")
    for _, column in frame.items():
        empty = empty[[not cell.strip() for cell in column.to_numpy()[empty]]]
    return frame.drop(frame.index[empty]) if len(empty) else frame
