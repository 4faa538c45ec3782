"""hypoDD's phase, station, event and relocation files."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.phases import wave_type
from bayesloc.io.bulletins import export
from bayesloc.io.contents import Collector, Contents, Event, Site, station_frame
from bayesloc.io.parsing import fields
from bayesloc.io.parsing.fields import NUMBER, number, optional
from bayesloc.io.parsing.text import PathLike
from bayesloc.results.draws import OUTLIER

_HEADER = re.compile(rf"^# *\d{{2,4}}([ \t]+\d\d?){{4}}([ \t]+({NUMBER}|(?i:nan))){{4}}", re.M)
_STATION = re.compile(rf"\s*[^\s,;#]+(\s+{NUMBER}){{2,3}}\s*")
_NUMBERED_STATION = re.compile(r"\s*\d+\s+[-+]?\d\d?\.\d+\s+[-+]?\d{1,3}\.\d")
_EVENT = re.compile(rf"\s*\d{{8}} +\d{{1,8}}( +({NUMBER}|(?i:nan))){{7}} +\d+\s")
_RELOCATION = re.compile(r"\s*\d+( +\S+){9} +\d{4}( +\d\d?){4}( +\S+){3,9} *(\n|$)")
_NO_VALUE = -9.0
_CODE_WIDTH = 7

logger = logging.getLogger("bayesloc")


def is_phases(head: str) -> bool:
    """Whether text begins like ph2dt's input."""
    return bool(_HEADER.search(head))


def is_stations(head: str) -> bool:
    """Whether text is rows of a code and two or three numbers, without a header."""
    rows = [line for line in head.split("\n") if line.strip()][:3]
    # Rows of numbers alone might be a velocity model, unless the first are whole and the rest not.
    named = any(re.search("[A-Za-z]", row.split()[0]) for row in rows)
    named |= bool(rows) and all(_NUMBERED_STATION.match(row) for row in rows)
    return named and all(_STATION.fullmatch(row) for row in rows)


def is_events(head: str) -> bool:
    """Whether text begins like event.dat or a .reloc file."""
    return bool(_EVENT.match(head + "\n") or _RELOCATION.match(head))


def _event(event_id: str, time: int, words: list[str]) -> Event:
    names = ("latitude", "longitude", "depth", "magnitude")
    return Event(event_id, time, *map(optional, words, names))


def read_phases(path: PathLike) -> Contents:
    """Origins on lines that start with #, each followed by its travel times."""
    found = Collector(path, "weight")
    event = Event()
    with fields.numbered(path) as lines:
        for line in lines:
            line = line.strip()
            if line.startswith("#") and line[1:].lstrip()[:1].isdigit():
                words = fields.split(
                    line[1:], 14, "a date, time, position, magnitude, 3 errors and id"
                )
                time = fields.midnight(*words[:3]) + fields.clock(*words[3:6])
                event = found.event(_event(words[13], time, words[6:10]), lines.number)
            elif line and not line.startswith(("#", "*")):
                words = fields.split(line, 4, "a station, travel time, weight and phase")
                time = fields.after(event.time, optional(words[1], "travel time"))
                found.pick(lines.number, words[0], words[3], time, optional(words[2], "weight"))
    return found.contents()


def read_stations(path: PathLike) -> Contents:
    """Rows of code, latitude, longitude and, optionally, elevation in metres."""
    sites = []
    with fields.numbered(path) as lines:
        for line in lines:
            if line.strip() and not line.startswith(("#", "*")):
                words = [*fields.split(line, 3, "a station, latitude and longitude"), ""]
                position = number(words[1], "latitude"), number(words[2], "longitude")
                elevation_m = optional(words[3], "elevation")
                sites.append(Site(words[0], *position, elevation_m, line=lines.number))
    return Contents(stations=station_frame(sites, path))


def read_events(path: PathLike) -> Contents:
    """The origins of event.dat, or of a .loc or .reloc file."""
    found = Collector(path)
    with fields.numbered(path) as lines:
        for line in filter(str.strip, lines):
            words = fields.split(line, 10, "an event of event.dat or of a .reloc file")
            if len(words) > 16:
                time = fields.midnight(*words[10:13]) + fields.clock(*words[13:16])
                found.event(_event(words[0], time, [*words[1:4], words[16]]), lines.number)
            else:
                day, clock = words[0], words[1].zfill(8)
                time = fields.midnight(day[:-4], day[-4:-2], day[-2:])
                time += fields.clock(clock[:2], clock[2:4], f"{clock[4:6]}.{clock[6:]}")
                found.event(_event(words[9], time, words[2:6]), lines.number)
    return replace(found.contents(), picks=None)


def _date_and_time(time: int, decimals: int) -> str:
    moment, seconds = fields.calendar(time, decimals)
    return (
        f"{moment.year} {moment.month:2} {moment.day:2} {moment.hour:2} {moment.minute:2} "
        f"{seconds:{decimals + 3}.{decimals}f}"
    )


def phase_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """ph2dt's input."""
    ids = dict(zip(events.event_id, export.integer_ids(events, "hypoDD"), strict=True))
    picks = export.plain_codes(export.as_p_and_s(picks, "hypoDD"), "hypoDD", _CODE_WIDTH)
    for event, own in export.by_event(*export.with_origins(events, picks, "hypoDD")):
        start = fields.rounded(event.time, 4)
        yield (
            f"# {_date_and_time(start, 4)} {event.latitude:10.6f} {event.longitude:11.6f} "
            f"{event.depth_km:8.3f} {np.nan_to_num(event.magnitude):5.2f} 0.0 0.0 0.0 "
            f"{ids[event.event_id]:>9}\n"
        )
        for pick in own:
            delay_s = (pick.time - start) / fields.SECOND
            station = export.word(pick.station, "station")
            yield f"{station:7} {delay_s:10.4f} {pick.weight:8.5f} {pick.phase}\n"


def relocation_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """A .reloc file: offsets from the centroid and standard deviations in metres, rms in s."""
    events = events.assign(number=export.integer_ids(events, "hypoDD"))
    located = events.dropna(subset=["latitude", "longitude", "depth_km", "time"])
    if len(located) < len(events):
        logger.warning("%d events without a hypocentre are left out", len(events) - len(located))
    if located.empty:
        return
    normals = geodesy.normals_at(located.latitude.to_numpy(), located.longitude.to_numpy())
    chart = geodesy.charts_at(*geodesy.latitude_longitude(normals.mean(axis=0)))
    north_km, east_km = geodesy.to_chart(chart, normals)
    offsets_m = 1000 * np.c_[east_km, north_km, located.depth_km - located.depth_km.mean()]
    spreads_m = 1000 * located.reindex(columns=["east_sd_km", "north_sd_km", "depth_sd_km"])
    labels = picks.get("best_phase", picks.phase)[
        picks.get("status", USED) == np.full(len(picks), USED)
    ]
    waves = labels.map({label: wave_type(label) for label in set(labels) - {"", OUTLIER}})
    counts = waves.groupby([picks.event_id, waves]).size().to_dict()
    rows = zip(
        export.by_event(located, picks[:0]),
        located.number,
        np.c_[offsets_m, spreads_m.fillna(0)],
        located.reindex(columns=["rms_s"]).rms_s.fillna(_NO_VALUE),
        strict=True,
    )
    for (event, _), name, metres, rms_s in rows:
        n_p, n_s = (counts.get((event.event_id, wave), 0) for wave in "PS")
        magnitude = 0.0 if math.isnan(event.magnitude) else event.magnitude
        yield (
            f"{name:>9} {event.latitude:10.6f} {event.longitude:11.6f} {event.depth_km:9.3f} "
            "{:10.1f} {:10.1f} {:10.1f} {:8.1f} {:8.1f} {:8.1f} ".format(*metres)
            + f"{_date_and_time(event.time, 3)} {magnitude:4.1f} {0:5} {0:5} {n_p:5} {n_s:5} "
            f"{_NO_VALUE:6.3f} {rms_s:6.3f} {1:3}\n"
        )
