"""MNF, the format of the relocation program mloc, in versions 1.1 to 1.3."""

import math
import re
from collections.abc import Iterator

import pandas as pd

from bayesloc.io.bulletins import export
from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.parsing import fields
from bayesloc.io.parsing.fields import NO_TIME, NUMBER, optional
from bayesloc.io.parsing.text import PathLike

_FORMAT = re.compile(r"^F(?: +MNF v| {8}(?=1\.[1-5]))(\d+\.\d+)", re.M)
_WIDTH = 121
_STREAM = (slice(80, 88), slice(95, 97), slice(98, 101))


def is_mnf(head: str) -> bool:
    """Whether text has a format record."""
    return bool(_FORMAT.search(head))


def read_mnf(path: PathLike) -> Contents:
    """Events named by their id, or else by their origin time. Any flag rejects a reading."""
    found = Collector(path, "rejected", "pick_id", "network", "location", "channel")
    event, version = None, ""
    seen: set[str] = set()
    with fields.numbered(path) as lines:
        for line in filter(str.strip, lines):
            kind, flag = line[0], line[2:3].strip()
            if declared := _FORMAT.match(line):
                version = declared[1]
                if version == "1.5":
                    raise ValueError("MNF v1.5 holds differential times, not picks")
            elif line.startswith(("STOP", "EOF")):
                event = None
            elif kind == "E":
                name = "".join(line.split()[1:2]) if version == "1.1" else line[111:_WIDTH].strip()
                event, seen = found.event(Event(name)), set()
            elif kind in "#B":
                continue
            elif kind not in "IHDMP":
                raise ValueError(f"MNF has no record of type {kind!r}")
            elif event is None:
                raise ValueError("the record is outside any event: an E record must come first")
            elif kind == "P":
                time = fields.midnight(line[32:36], line[37:39], line[40:42])
                time += fields.clock(line[43:45], line[46:48], line[49:55])
                station, phase = line[4:10].strip(), line[23:31].strip()
                # Other agencies' deployments are not the networks of a station list.
                is_fdsn = line[74:79].strip() == "FDSN"
                codes = [line[at].strip(" -") * is_fdsn for at in _STREAM]
                name = line[111:].strip()
                found.pick(lines.number, station, phase, time, bool(flag), name, *codes)
            # The record marked = is the preferred one of its kind; failing that, the first.
            elif flag == "=" or kind not in seen:
                seen.add(kind)
                _read_preferred(line, event)
    for event in found.events:
        if not event.event_id and event.time != NO_TIME:
            event.event_id = f"{fields.calendar(event.time, 6)[0]:%Y%m%d.%H%M.%S}"
    return found.contents()


def _read_preferred(line: str, event: Event) -> None:
    if line[0] == "I":
        event.event_id = line[11:].strip()
    elif line[0] == "H":
        event.time = fields.midnight(line[4:8], line[9:11], line[12:14])
        event.time += fields.clock(line[15:17], line[18:20], line[21:26])
        event.latitude = optional(line[34:42], "latitude")
        event.longitude = optional(line[43:52], "longitude")
        event.depth_km = optional(line[69:74], "depth")
        fields.calendar(event.time, 6)  # refuses a year out of range while the line is known
    elif line.startswith("D ="):
        event.depth_km = optional(line[4:9], "depth")
    elif line[0] == "M":
        # Version 1.1 has the scale before the value, and 1.3 after it.
        words = line[4:14].split()
        values = [word for word in words if re.fullmatch(NUMBER, word)]
        event.magnitude = float(values[0]) if values else math.nan
        event.magnitude_type = next((word for word in words if word not in values), "")


def _stream(pick: export.Pick) -> str:
    if not pick.network and not pick.location:
        return ""
    network, location = (
        export.word(pick.network, "network", 8),
        export.word(pick.location, "location", 2),
    )
    station, channel = export.code(pick.station, 5), export.code(pick.channel, 3)
    return f"{'':16}FDSN .{network}.{station}.{location}.{channel}"


def mnf_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """An MNF 1.3.3 bulletin, with times to 0.001 s."""
    ids = export.word_ids(events, "MNF")
    picks = export.station_codes(export.with_names_that_fit(picks, "MNF", 8), 6)
    yield "B   Converted by bayesloc\n"
    for event, own in export.by_event(events, picks):
        moment, seconds = fields.calendar(event.time, 2)
        records = [
            "F   MNF v1.3.3",
            "E",
            f"I{'':10}{ids[event.event_id]}",
            f"H = {moment:%Y/%m/%d %H %M} {seconds:5.2f}{'':8}{export.fixed(event.latitude, 8, 4)} "
            f"{export.fixed(event.longitude, 9, 4)}{'':17}{export.fixed(event.depth_km, 5, 1)}",
        ]
        if not math.isnan(event.magnitude):
            records.append(f"M   {export.fixed(event.magnitude, 4, 2)}")
        for pick in own:
            moment, seconds = fields.calendar(pick.time, 3)
            records.append(
                f"P {' ' if pick.weight else 'x'} {export.word(pick.station, 'station', 6)}{'':13}"
                f"{export.word(pick.phase, 'phase', 8)} {moment:%Y %m %d %H %M} {seconds:6.3f} -3"
                + _stream(pick)
            )
        yield from (record.ljust(_WIDTH) + "\n" for record in records)
        yield "STOP\n"
    yield "EOF\n"
