"""The columns of each input table, and the other names and units they go by."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

# Each unit's size in the column's own unit. The empty unit is a name that states none.
_PLAIN = {"": 1.0}
_DEGREES = dict.fromkeys(("", "deg", "degree", "degrees", "dd", "wgs84"), 1.0)
_NORTH = {**_DEGREES, "n": 1.0, "degn": 1.0}
_EAST = {**_DEGREES, "e": 1.0, "dege": 1.0, "w": -1.0, "degw": -1.0}
_STATED_M = {"m": 1.0, "meters": 1.0, "metres": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_M = {"": 1.0, "masl": 1.0, **_STATED_M}
_KM = {"": 1.0, **{unit: size / 1e3 for unit, size in _STATED_M.items()}}
_S = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_UTC = dict.fromkeys(("", "utc", "gmt", "iso", "s", "epoch"), 1.0)
_KM_S = {"": 1.0, "kms": 1.0, "kmps": 1.0, "kmpers": 1.0, "kmsec": 1.0, "ms": 1e-3, "mps": 1e-3}
_PER_S = dict.fromkeys(("", "s", "1s", "pers"), 1.0)

# A column lists spellings, best first, as pairs of stems and the units that may follow them.
_Spellings = list[tuple[str, dict[str, float]]]
_EVENT = "eventid evid event eventname eventno eventnumber cuspid"
_STATION = "station sta staid stationid stationcode stacode stn stationname receiver sensor"
_SITE: dict[str, _Spellings] = {
    "station": [(_STATION, _PLAIN)],
    "network": [("network net networkcode", _PLAIN)],
    "location": [("location loc locationcode", _PLAIN)],
}
_PHASE: _Spellings = [("phase phasename phasetype phasehint iphase pha phaselabel", _PLAIN)]
_POSITION: dict[str, _Spellings] = {
    "latitude": [("latitude lat latmean stla evla", _NORTH)],
    "longitude": [("longitude lon long lng lonmean stlo evlo", _EAST)],
    "east_m": [("east easting", _M), ("x", _STATED_M)],
    "north_m": [("north northing", _M), ("y", _STATED_M)],
}
CLOCK_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SPLIT_TIME: dict[str, _Spellings] = {
    "date": [("date", _UTC)],
    "year": [("year yr yyyy", _PLAIN)],
    "month": [("month mon mo", _PLAIN)],
    "day": [("day dy", _PLAIN)],
    "hour": [("hour hr", _PLAIN)],
    "minute": [("minute min mi", _PLAIN)],
    "second": [("second seconds sec", _PLAIN)],
}
_ORIGIN: dict[str, _Spellings] = {
    "event_id": [(f"{_EVENT} id", _PLAIN)],
    **_POSITION,
    "depth_km": [("depth dep depthmean evdp", _KM)],
    "time": [("time origintime otime timemean datetime timestamp", _UTC)],
    **_SPLIT_TIME,
}
_COLUMNS: dict[str, dict[str, _Spellings]] = {
    "picks": {
        "event_id": [(_EVENT, _PLAIN)],
        **_SITE,
        "phase": _PHASE,
        "time": [("time arrivaltime picktime phasetime arrival datetime timestamp", _UTC)],
        **_SPLIT_TIME,
        "sigma_s": [("sigma uncertainty timeuncertainty pickerror timeerror deltim", _S)],
        "weight": [("weight wt wght", _PLAIN)],
        "quality_class": [("qualityclass weightclass weightcode", _PLAIN)],
        "snr": [("snr", _PLAIN)],
        "label_probability": [("labelprobability", _PLAIN)],
        "outlier_share": [("outliershare", _PLAIN)],
        "channel": [("channel chan channelcode", _PLAIN)],
        "status": [("status evaluationstatus", _PLAIN)],
        "rejected": [("rejected", _PLAIN)],
        "pick_id": [("pickid", _PLAIN)],
    },
    "stations": {
        **_SITE,
        "station": [(f"{_STATION} code id name site", _PLAIN)],
        **_POSITION,
        "elevation_m": [("elevation elev ele elv altitude alt height stel", _M)],
        "sensor_depth_m": [("sensordepth localdepth burialdepth burial depth stdp", _M)],
        "start": [("start starttime startdate ondate", _UTC)],
        "end": [("end endtime enddate offdate", _UTC)],
    },
    "start": _ORIGIN,
    "priors": {
        **_ORIGIN,
        "horizontal_sd_km": [("horizontalsd distsd epicentresd epicentersd", _KM)],
        "depth_sd_km": [("depthsd", _KM)],
        "time_sd_s": [("timesd", _S)],
    },
    "differential": {
        "event_a": [("eventa event1 eventid1 evid1 id1 ev1", _PLAIN)],
        "event_b": [("eventb event2 eventid2 evid2 id2 ev2", _PLAIN)],
        **_SITE,
        "phase": _PHASE,
        "dt_s": [("dt", _S)],
        "travel_dt_s": [("traveldt", _S)],
        "cc": [("cc correlation corr ccmax rxcor", _PLAIN)],
        "sigma_s": [("sigma uncertainty", _S)],
        "rejected": [("rejected", _PLAIN)],
    },
    "velocity": {
        "depth_km": [("depth top layertop topdepth depthtop z", _KM)],
        "vp": [("vp pvelocity velocityp pvel", _KM_S)],
        "vs": [("vs svelocity velocitys svel", _KM_S)],
        "vp_vs": [("vpvs vpvsratio", _PLAIN)],
        "vp_gradient": [("vpgradient vpgrad gradientvp dvpdz", _PER_S)],
        "vs_gradient": [("vsgradient vsgrad gradientvs dvsdz", _PER_S)],
    },
}
KINDS = tuple(_COLUMNS)
REQUIRED = {
    "picks": ("event_id", "station", "phase", "time"),
    "stations": ("station", "latitude", "longitude"),
    "start": ("event_id", "latitude", "longitude"),
    "priors": ("event_id",),
    "differential": ("event_a", "event_b", "station", "phase", "dt_s"),
    "velocity": ("depth_km", "vp"),
}


class Meaning(NamedTuple):
    """What a header cell means. `scale` turns its values into the unit of `column`."""

    rank: int
    column: str
    scale: float
    states_unit: bool


def squeeze(name: object) -> str:
    """A header cell without case, spaces or punctuation: "Depth (km)" gives "depthkm"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


@cache
def _vocabulary(kind: str) -> dict[str, Meaning]:
    words: dict[str, Meaning] = {}
    for column, spellings in _COLUMNS.get(kind, {}).items():
        for stems, units in spellings:
            for stem in stems.split():
                for unit, scale in units.items():
                    rank = -1 if stem + unit == squeeze(column) else len(words)
                    words.setdefault(stem + unit, Meaning(rank, column, scale, bool(unit)))
    return words


def meanings(header: Iterable[object], kind: str) -> dict[int, Meaning]:
    """The header cells that a table of this kind knows, by position."""
    words = _vocabulary(kind)
    return {n: words[word] for n, word in enumerate(map(squeeze, header)) if word in words}
