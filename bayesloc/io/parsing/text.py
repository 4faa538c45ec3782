"""The one place that opens, decompresses, decodes and limits users' files."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bayesloc.exceptions import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 4 * 2**30  # about 80 million picks of CSV
MAX_STREAM_BYTES = 32 * 2**30  # for XML, which is never held in memory whole
MAX_LINE_BYTES = 2**16
# Beyond one for each filled line. A spreadsheet may save all of its 1,048,576 rows.
MAX_EMPTY_LINES = 2_000_000
# Bulletins shrink 5 to 40 times. The ratio is not judged on small files, where it does no harm.
MAX_EXPANSION = 250
HARMLESS_BYTES = 2**25
HEAD_BYTES = 2**16
_CHUNK_BYTES = 2**20

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save the sheet as .xlsx or CSV",
    b"PAR1": "a Parquet file, which cannot serve here; save it as CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which is never read because it can run code; save the table as CSV",
    ),
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

logger = logging.getLogger("bayesloc")


class _Limited(io.RawIOBase):
    """A stream that refuses to give more than a limit, and explains damaged compression."""

    def __init__(self, stream: BinaryIO, path: PathLike, limit: int, excess: str) -> None:
        self._stream, self._path, self._left, self._excess = stream, path, limit, excess

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the file is damaged or cut short ({error})", self._path) from None
        self._left -= len(data)
        if self._left < 0:
            raise InputError(self._excess, self._path)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_bytes(path: PathLike, *, limit: int = MAX_STREAM_BYTES) -> Iterator[BinaryIO]:
    """The file's bytes as a stream, decompressed if need be but not decoded."""
    try:
        if Path(path).is_fifo():
            raise InputError("is a pipe, which cannot be read twice; save it to a file first", path)
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from None
    with file:
        size = os.fstat(file.fileno()).st_size
        excess = f"the file holds more than the limit of {limit / 2**30:g} GiB; split it"
        if size > limit:
            raise InputError(excess, path)
        stream: BinaryIO = file
        start = file.peek(8)
        for magic, opener in _OPENERS.items():
            if start.startswith(magic):
                stream = opener(file)
                if (plausible := max(HARMLESS_BYTES, MAX_EXPANSION * size)) < limit:
                    limit = plausible
                    excess = (
                        f"the file expands to more than the limit of {MAX_EXPANSION} times its "
                        "size; if it really is a bulletin, decompress it first"
                    )
        yield io.BufferedReader(_Limited(stream, path, limit, excess), _CHUNK_BYTES)


def read_head(path: PathLike) -> str:
    """The start of the file as text, to recognize its format by. The last line may be cut."""
    with open_bytes(path) as stream:
        data = stream.read(HEAD_BYTES)
    text = data.decode(_wide_encoding(data) or "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike) -> str:
    """The whole file as text, with plain newlines."""
    return read_utf8(path).decode()


def read_lines(path: PathLike) -> list[str]:
    """The file's lines without their ends: line n is at index n - 1."""
    return read_text(path).removesuffix("\n").split("\n")


def read_utf8(path: PathLike) -> bytes:
    """The whole file as UTF-8 with plain newlines, whatever it was saved as."""
    data = _read_short_lines(path)
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            raise InputError(f"not valid {encoding.upper()} ({error.reason})", path) from None
    # Files joined with `cat` have a mark at each seam; DOS programs end theirs with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise InputError("holds a zero byte, so it is binary or damaged, not text", path, line)
    return data if data.isascii() else _as_utf8(data, path)


def _read_short_lines(path: PathLike) -> bytes:
    """The file's bytes, refused as soon as a line proves too long, or too many prove empty."""
    whole = io.BytesIO()
    open_line = spare_lines = 0
    with open_bytes(path, limit=MAX_TEXT_BYTES) as stream:
        for magic, kind in _NOT_TEXT.items():
            if stream.peek(8).startswith(magic):  # type: ignore[attr-defined]
                raise InputError(f"this is {kind}", path)
        # A line longer than one chunk crosses a seam, so only the lines at seams need measuring.
        while chunk := stream.read(MAX_LINE_BYTES):
            ends = chunk.replace(b"\r", b"\n")
            first = ends.find(b"\n")
            open_line += len(chunk) if first < 0 else first
            if open_line > MAX_LINE_BYTES:
                cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
                raise InputError(cause, path, whole.getvalue().count(b"\n") + 1)
            if first >= 0:
                open_line = len(chunk) - ends.rfind(b"\n") - 1
            whole.write(chunk)
            spare_lines += _empty_less_filled(chunk)
            if spare_lines > MAX_EMPTY_LINES:
                cause = f"has more than the limit of {MAX_EMPTY_LINES:,} empty lines; remove them"
                raise InputError(cause, path, whole.getvalue().count(b"\n") + 1)
    return whole.getvalue()


def _empty_less_filled(chunk: bytes) -> int:
    """How many more of a chunk's lines are empty than not."""
    end = b"\n" if b"\n" in chunk else b"\r"
    ends = np.frombuffer(chunk.translate(None, b" \t\0\r,;|".replace(end, b"")), "S1") == end
    return int(2 * np.count_nonzero(ends[1:] & ends[:-1]) - np.count_nonzero(ends))


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero byte in every Latin letter."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _as_utf8(data: bytes, path: PathLike) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        # Numbers are the same in every code page, so a wrong guess can only misspell a name.
        logger.warning(
            "%s, line %d: not UTF-8, so read as Windows-1252; if names look wrong, save as UTF-8",
            path,
            data.count(b"\n", 0, error.start) + 1,
        )
        return re.sub(rb"[\x80-\xff]+", _recode, data)
    return data


def _recode(match: re.Match[bytes]) -> bytes:
    """A run of bytes beyond ASCII as UTF-8, one character to a byte unless it was UTF-8."""
    run = match[0]
    try:
        return run.decode().encode()
    except UnicodeDecodeError:
        # Western words have an accent here and there. Longer runs are another script, and are
        # marked so that a name that matters is refused.
        western = len(run) <= 2
        return run.decode("cp1252" if western else "ascii", errors="replace").encode()
