"""SEISAN's Nordic format, with phase lines in the original or the Nordic2 layout."""

import math
import re
from collections.abc import Iterator

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io import export, fields
from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.fields import DAY, NO_TIME, SECOND, optional
from bayesloc.io.text import PathLike

_HEADER = re.compile(r"^ [ \d]{2}\d\d [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD ].{0,57}1? *$", re.M)
_NORDIC2_TIME = re.compile(r"[ \d]{3}\d [ \d]{2}\.\d")
_PHASE_HEADER = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
_WIDTH = 80
_COMMENTS = ("3", "#")


def is_nordic(head: str) -> bool:
    """Whether text begins with a type 1 line, after any comments."""
    lines = (
        line for line in head.split("\n") if line.strip() and _line_type(line) not in _COMMENTS
    )
    return bool(_HEADER.match(next(lines, "")))


def _line_type(line: str) -> str:
    # SEISAN counts bytes, so a letter of two bytes in a comment moves the type to the left.
    if not line.isascii() and len(line) < _WIDTH:
        return line.encode()[_WIDTH - 1 : _WIDTH].decode(errors="replace").strip()
    return line[_WIDTH - 1 : _WIDTH].strip()


def read_nordic(path: PathLike) -> Contents:
    """Events named by their ID line, or else by their time. The first origin is the start."""
    found = Collector(path, "quality_class", "network", "location", "channel")
    event, day, has_picks = None, 0, False
    with fields.numbered(path) as lines:
        for line in lines:
            kind = _line_type(line)
            if not line.strip():
                event = None
            elif kind in _COMMENTS:
                continue
            elif event is None or (kind == "1" and has_picks):
                if kind not in ("", "1") or not _HEADER.match(line):
                    raise ValueError("an event must begin with a type 1 line, which has its date")
                day = fields.midnight(line[1:5], line[6:8], line[8:10])
                event, has_picks = found.event(_read_origin(line, day)), False
            elif kind == "I" and line[57:60] == "ID:":
                event.event_id = line[60:74].strip() or event.event_id
            elif kind in ("", "4"):
                has_picks = True
                _read_pick(line.ljust(_WIDTH), lines.number, day, event, found)
    return found.contents()


def _read_origin(line: str, day: int) -> Event:
    time = day + fields.clock(line[11:13], line[13:15], line[16:20])
    return Event(
        f"{fields.calendar(time, 6)[0]:%Y%m%d%H%M%S}",
        time if line[11:20].strip() else NO_TIME,
        optional(line[23:30], "latitude"),
        optional(line[30:38], "longitude"),
        optional(line[38:43], "depth"),
        optional(line[55:59], "magnitude"),
    )


def _read_pick(line: str, line_number: int, day: int, event: Event, found: Collector) -> None:
    if _NORDIC2_TIME.match(line, 26) and "." not in line[22:26]:
        channel, network, location = line[6:9], line[10:12], line[12:14]
        phase, quality, clock = line[16:24], line[24], (line[26:28], line[28:30], line[31:37])
    else:
        channel, network, location = line[6:8], "", ""
        clock = (line[18:20], line[20:22], line[22:29])
        # A name of more than four letters pushes the weight to the left of it.
        is_long = line[14] not in " 0123456789" or (line[13] != " " and line[8].isdigit())
        phase, quality = (line[10:18], line[8]) if is_long else (line[10:14], line[14])
    time = NO_TIME
    if "".join(clock).strip():
        time = day + fields.clock(*clock)
        # Past midnight the hour should be 24, but many programs write 0.
        time += DAY if time < event.time - DAY // 2 else 0
    found.pick(
        line_number,
        line[1:6].strip(),
        phase.strip(),
        time,
        float(quality) if quality in "0123456789" else math.nan,
        network.strip(),
        location.strip(),
        channel.strip(),
    )


def nordic_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """The original layout, which every SEISAN reads, with times to 0.001 s."""
    for event, own in export.by_event(events, picks):
        first = min([event.time, *(pick.time for pick in own)])
        # Picks count from the origin's midnight, so none may come before that.
        start = fields.rounded(event.time, 1)
        if start // DAY > first // DAY:
            start = first - first % (SECOND // 10)
        moment, seconds = fields.calendar(start, 1)
        yield (
            f" {moment.year} {moment.month:2}{moment.day:2} {moment:%H%M} {seconds:4.1f} L "
            f"{export.fixed(event.latitude, 7, 3)}{export.fixed(event.longitude, 8, 3)}"
            f"{export.fixed(event.depth_km, 5, 1)}{'':12}{export.fixed(event.magnitude, 4, 1)}"
            f"{'':20}1\n"
            f"{' ACTION:NEW':57}ID:{export.word(event.event_id, 'event id', 14)}     I\n"
            f"{_PHASE_HEADER}\n"
        )
        for pick in own:
            minutes, rest = divmod(fields.rounded(pick.time, 3) - start // DAY * DAY, 60 * SECOND)
            if minutes >= 48 * 60 or pick.time < start - DAY // 2:
                raise InputError(f"Nordic cannot hold event {event.event_id}, which spans days")
            phase, quality = export.word(pick.phase, "phase", 8), pick.quality_class
            named = f"{quality} {phase}" if len(pick.phase) > 4 else f"  {phase[:4]}{quality}   "
            channel = export.word(pick.channel[:1] + pick.channel[1:][-1:], "channel", 2)
            yield (
                f" {export.word(pick.station, 'station', 5)}{channel}{named}"
                f"{minutes // 60:2}{minutes % 60:2}{rest / SECOND:6.3f}{'':52}\n"
            )
        yield " " * _WIDTH + "\n"
