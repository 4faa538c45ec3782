"""ISF and IMS1.0 bulletins, as the ISC and the IDC give them."""

import math
import re
from collections.abc import Iterator

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io import export, fields
from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.fields import DAY, NO_TIME, optional
from bayesloc.io.text import PathLike

_ORIGIN_HEADER = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta "
    "Gap  mdist  Mdist Qual   Author      OrigID"
)
_PHASE_HEADER = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp"
    "   Per Qual Magnitude    ArrID"
)
_SIGNATURE = re.compile(
    r"^DATA_TYPE +BULLETIN +(IMS1|ISF)|^ +Date +Time +Err +RMS +Lat", re.I | re.M
)
_ORIGIN = re.compile(r"\d{4}/\d\d/\d\d ")
_CLOCK = re.compile(r" *(\d\d?):(\d\d)(?::([\d.]*))? *")


def is_isf(head: str) -> bool:
    """Whether text has the data type or the origin header of a bulletin."""
    return bool(_SIGNATURE.search(head))


def read_isf(path: PathLike) -> Contents:
    """Every reading, defining or not. The start is the #PRIME origin, or else the last."""
    found = Collector(path, "snr", "pick_id")
    event, block, has_prime = None, "", False
    with fields.numbered(path) as lines:
        for line in lines:
            words = line.lower().split(maxsplit=2)
            timed = _CLOCK.fullmatch(line, 28, 40)
            if not words or words[0].startswith("("):
                has_prime |= block == "date" and line.strip().upper().startswith("(#PRIME")
                block = block if words else ""
            elif words[0] == "event" and not (timed and block == "sta"):
                event, block, has_prime = found.event(Event("".join(line.split()[1:2]))), "", False
            elif words == ["stop"]:
                event, block = None, ""
            elif words[:2] in (["sta", "dist"], ["magnitude", "err"], ["date", "time"]):
                block = words[0]
            elif block == "sta" or (timed and event and not block):
                if event is None or event.time == NO_TIME:
                    raise ValueError("a reading comes before its event's origin, so it has no date")
                snr, name = optional(line[77:82], "SNR"), "".join(line[114:125].split()[:1])
                time = _nearest(_clock(line[28:40]), event.time) if line[28:40].strip() else NO_TIME
                found.pick(lines.number, line[:6].strip(), line[19:27].strip(), time, snr, name)
            elif event and _ORIGIN.match(line):
                block = "date"
                if not has_prime:
                    _read_origin(line, event)
            elif event and block == "magnitude" and math.isnan(event.magnitude):
                event.magnitude = optional(line[6:10], "magnitude")
    return found.contents()


def _clock(text: str) -> int:
    if not (parts := _CLOCK.fullmatch(text)):
        raise ValueError(f"{text.strip()!r} is not a time of day; are the columns shifted?")
    return fields.clock(*parts.groups(""))


def _nearest(time_of_day: int, origin_time: int) -> int:
    """Readings have no date: they are on the day that puts them nearest to the origin."""
    return origin_time + (time_of_day - origin_time + DAY // 2) % DAY - DAY // 2


def _read_origin(line: str, event: Event) -> None:
    event.time = fields.midnight(line[:4], line[5:7], line[8:10]) + _clock(line[11:22])
    event.latitude = optional(line[36:44], "latitude")
    event.longitude = optional(line[45:54], "longitude")
    event.depth_km = optional(line[71:76], "depth")


def isf_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """An IMS1.0 short bulletin, with times to 0.001 s."""
    picks = export.leave_out(picks, export.weights(picks) == 0, "ISF cannot mark them as rejected")
    yield "DATA_TYPE BULLETIN IMS1.0:short\nConverted by bayesloc\n"
    arrival = 0
    for origin, (event, own) in enumerate(export.by_event(events, picks), start=1):
        moment, seconds = fields.calendar(event.time, 2)
        yield f"Event {export.word(event.event_id, 'event id'):>8}\n\n{_ORIGIN_HEADER}\n"
        yield (
            f"{moment:%Y/%m/%d %H:%M}:{seconds:05.2f}{'':14}{export.fixed(event.latitude, 8, 4)} "
            f"{export.fixed(event.longitude, 9, 4)}{'':17}{export.fixed(event.depth_km, 5, 1)}"
            f"{'':39}uk bayesloc  {origin:8}\n\n"
        )
        if not math.isnan(event.magnitude):
            yield "Magnitude  Err Nsta Author      OrigID\n"
            yield f"{'':6}{export.fixed(event.magnitude, 4, 1)}{'':10}bayesloc  {origin:8}\n\n"
        yield _PHASE_HEADER + "\n"
        for pick in own:
            if abs(pick.time - event.time) >= DAY // 2 - fields.SECOND:
                raise InputError(f"ISF cannot hold event {event.event_id}, which spans half a day")
            moment, seconds = fields.calendar(pick.time, 3)
            arrival += 1
            yield (
                f"{export.word(pick.station, 'station', 5)}{'':14}"
                f"{export.word(pick.phase, 'phase', 8)} {moment:%H:%M}:{seconds:06.3f}"
                f"{'':33}T__{'':23}___{'':12}{arrival:8}\n"
            )
        yield "\n"
    yield "STOP\n"
