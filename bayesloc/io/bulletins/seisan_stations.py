"""SEISAN's STATION0.HYP: stations, a layered model, and a control line with Vp/Vs."""

import logging
import math
import re

import pandas as pd

from bayesloc.bulletin.table import some_of
from bayesloc.io.contents import Contents, Site, first_of_each_code
from bayesloc.io.parsing import fields
from bayesloc.io.parsing.fields import NUMBER, fortran
from bayesloc.io.parsing.text import PathLike

_STATION = re.compile(r"^[ -].{5}[ \d]{2}[ \d.]{5}[NS][ \d]{3}[ \d.]{5}[EW]", re.M)
_STATIONS, _LAYERS, _CONTROL, _END = range(4)
# Further numbers on a layer's line are its density and attenuation.
_VS_ENDS = 21

logger = logging.getLogger("bayesloc")


def is_station_file(head: str) -> bool:
    """Whether text has a station line in HYPO71's columns."""
    return bool(_STATION.search(head))


def read_station_file(path: PathLike) -> Contents:
    """The stations and, if the file has one, the model. Blank lines end each part."""
    sites: list[Site] = []
    layers: list[list[float]] = []
    faults: dict[str, str] = {}
    part, ratio = _STATIONS, math.nan
    with fields.numbered(path) as lines:
        for line in lines:
            line = line.partition("!")[0].ljust(30)
            if line.isspace():
                part += (part == _STATIONS and bool(sites)) or (part == _LAYERS and bool(layers))
            elif _STATION.match(line) and not layers:
                part = _STATIONS
                try:
                    sites.append(_site(line, lines.number))
                except ValueError as error:
                    # An agency's list has thousands of stations, of which a bulletin needs few.
                    sites.append(Site(line[1:6].strip(), math.nan, math.nan, line=lines.number))
                    faults.setdefault(sites[-1].station, f"line {lines.number}: {error}")
            elif part == _STATIONS and sites and not line[6:].strip():
                sites.append(Site(line.strip(), math.nan, math.nan, line=lines.number))
            elif part == _STATIONS and sites:
                raise ValueError("expected a station, with N or S in column 14 and E or W in 23")
            elif part == _LAYERS:
                layers.append([*_layer(line), lines.number])
            elif part == _CONTROL:
                part, ratio = _END, fortran(line[15:20], 2, "Vp/Vs")
        if not sites:
            raise ValueError("holds no station line")
    if faults:
        first, codes = next(iter(faults.values())), some_of(list(faults))
        logger.warning("%s, %s. Left without a position: %s", path, first, codes)
    return Contents(stations=first_of_each_code(sites, path), velocity=_model(layers, ratio, path))


def _site(line: str, line_number: int) -> Site:
    latitude = fields.degrees(line[6:8], line[8:13], 3, line[13], "NS")
    longitude = fields.degrees(line[14:17], line[17:22], 3, line[22], "EW")
    elevation_m = fortran(line[23:27], 0, "elevation")
    # The field has no room for the sign of a kilometre or more.
    elevation_m = -abs(elevation_m) if line[0] == "-" else elevation_m
    return Site(line[1:6].strip(), latitude, longitude, elevation_m, line=line_number)


def _layer(line: str) -> tuple[float, float, float]:
    """Vp, the depth of the top, and Vs."""
    words = [found[0] for found in re.finditer(r"[^\sBN]+", line) if found.start() < _VS_ENDS]
    if not all(re.fullmatch(NUMBER, word) for word in words):
        words = [line[:7], line[7:14], line[14:_VS_ENDS]]
    vp, depth, vs = [*words, "", ""][:3]
    return fields.number(vp, "Vp"), fields.number(depth, "depth"), fields.optional(vs, "Vs")


def _model(layers: list[list[float]], ratio: float, path: PathLike) -> pd.DataFrame | None:
    if not layers:
        return None
    frame = pd.DataFrame(layers, columns=["vp", "depth_km", "vs", "line"])
    frame["vs"] = frame.vs.where(frame.vs > 0, frame.vp / ratio if ratio > 0 else math.nan)
    frame.attrs["source"] = str(path)
    return frame
