"""QuakeML 1.2 output, written event by event so that memory stays small."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from io import BytesIO
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesloc import __version__, geodesy
from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.picks import REJECTED
from bayesloc.bulletin.stations import stream_codes
from bayesloc.files import replacing
from bayesloc.io.records import Row, records
from bayesloc.io.xml_text import xml_text
from bayesloc.results.draws import OUTLIER
from bayesloc.results.tables import ELLIPSE_LEVEL

# Holds what QuakeML has no place for. The version changes if an element changes its meaning.
NAMESPACE = "urn:bayesloc:quakeml:1"
EVENT_PREFIX = "smi:local/bayesloc/event/"
METHOD_PREFIX = "smi:local/bayesloc/method/"
_LONGEST_CODE = 8
_RESOURCE_ID = re.compile(
    r"(smi|quakeml):[^\W_][\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;/&]*(#[\w\-.=/]*)?", re.ASCII
)
_escaped = lru_cache(maxsize=2**16)(xml_text)


def write_quakeml(
    events: pd.DataFrame, picks: pd.DataFrame, path: str | PathLike[str], *, method: str
) -> None:
    """Write every event and pick, and for located events an origin with its arrivals.

    The frames are as events.csv and picks.csv; only the columns of the input tables are required.
    """
    with replacing(path) as stream:
        stream.writelines(quakeml_text(events, picks, method))


def to_obspy(events: pd.DataFrame, picks: pd.DataFrame, *, method: str = "bayesloc") -> Any:
    """An ObsPy Catalog with the content that `write_quakeml` writes."""
    from obspy import read_events

    return read_events(BytesIO("".join(quakeml_text(events, picks, method)).encode()), "QUAKEML")


def _slug(text: str) -> str:
    """Any text in the few characters that a resource id allows, and still unique."""
    return re.sub(r"[^A-Za-z0-9_.-]", lambda found: "~" + found[0].encode().hex("~"), text)


def quakeml_text(events: pd.DataFrame, picks: pd.DataFrame, method: str) -> Iterator[str]:
    """The document of `write_quakeml`, in pieces."""
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns:bayesloc="{NAMESPACE}">\n'
        '<eventParameters publicID="smi:local/bayesloc/catalog">\n'
        f"<creationInfo><author>bayesloc</author><version>{__version__}</version></creationInfo>\n"
    )
    owner = pd.Index(events["event_id"]).get_indexer(picks["event_id"])
    if (owner < 0).any():
        raise ValueError("some picks belong to events that are not in the event table")
    rows = records(picks, np.argsort(owner, kind="stable"))
    counts = np.bincount(owner, minlength=len(events)).tolist()
    for event, count in zip(records(events), counts, strict=True):
        yield _event(event, [next(rows) for _ in range(count)], method)
    yield "</eventParameters>\n</q:quakeml>\n"


def _number(tag: str, value: float | None, scale: float = 1.0) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return f"<{tag}>{value * scale:.12g}</{tag}>"


def _quantity(tag: str, value: float | None, sd: float | None, scale: float = 1.0) -> str:
    inner = _number("value", value, scale)
    return inner and f"<{tag}>{inner}{_number('uncertainty', sd, scale)}</{tag}>"


def _identifier(given: str | None, fallback: str) -> str:
    return xml_text(given) if given and _RESOURCE_ID.fullmatch(given) else fallback


def _event(event: Row, picks: list[Row], method: str) -> str:
    name = str(event["event_id"])
    own_id = EVENT_PREFIX + _slug(name)
    parts = [f'<event publicID="{_identifier(name, own_id)}">\n']
    if event.get("status"):
        parts.append(f"<comment><text>status: {_escaped(event['status'])}</text></comment>\n")
    arrivals = []
    for number, pick in enumerate(picks, start=1):
        # QuakeML has no pick without a time.
        if pick["time"]:
            pick_id = _identifier(pick.get("pick_id"), f"{own_id}/pick/{number}")
            parts.append(_pick(pick, pick_id))
            if (pick.get("status") or USED) == USED and not pick.get("rejected"):
                arrivals.append(_arrival(pick, pick_id, f"{own_id}/arrival/{number}"))
    if event.get("latitude") is not None and event["longitude"] is not None and event.get("time"):
        parts.append(f'<origin publicID="{own_id}/origin">\n{_origin(event, method)}\n')
        parts.extend(arrivals)
        parts.append(f"</origin>\n<preferredOriginID>{own_id}/origin</preferredOriginID>\n")
    if magnitude := _quantity("mag", event.get("magnitude"), None):
        parts.append(f'<magnitude publicID="{own_id}/magnitude">{magnitude}</magnitude>\n')
    parts.append(f"<bayesloc:eventID>{xml_text(name)}</bayesloc:eventID>\n")
    if event.get("east_m") is not None:
        # An origin must have a latitude and a longitude, which a local frame cannot give.
        parts.extend(
            _number(f"bayesloc:{key}", event[key]) for key in ("east_m", "north_m", "depth_km")
        )
        parts.append(f"<bayesloc:time>{event['time']}</bayesloc:time>\n")
    parts.append("</event>\n")
    return "".join(parts)


@lru_cache(maxsize=2**16)
def _waveform(network: str, station: str, location: str, channel: str) -> tuple[str, str]:
    """The waveformID element, and the elements that keep the codes which it splits or cuts."""
    attributes, whole = "", ""
    given = {"network": network, "station": station, "location": location, "channel": channel}
    parts = stream_codes(station) or given.values()
    for (kind, own), part in zip(given.items(), parts, strict=True):
        code = (part or own)[:_LONGEST_CODE]
        if code or kind in ("network", "station"):
            attributes += f' {kind}Code="{xml_text(code)}"'
        if code != own:
            whole += f"<bayesloc:{kind}Code>{xml_text(own)}</bayesloc:{kind}Code>"
    return f"<waveformID{attributes}/>", whole


def _pick(pick: Row, pick_id: str) -> str:
    waveform, long_codes = _waveform(
        pick.get("network") or "",
        pick["station"] or "",
        pick.get("location") or "",
        pick.get("channel") or "",
    )
    hint = f"<phaseHint>{_escaped(pick['phase'])}</phaseHint>" if pick["phase"] else ""
    status = pick.get("status") or USED
    rejected = pick.get("rejected") or status in REJECTED
    given_id = xml_text(pick.get("pick_id") or pick_id)
    return (
        f'<pick publicID="{pick_id}"><time><value>{pick["time"]}</value>'
        f"{_number('uncertainty', pick.get('sigma_s'))}</time>{waveform}{hint}"
        + ("<evaluationStatus>rejected</evaluationStatus>" if rejected else "")
        + ("" if status == USED else f"<comment><text>{_escaped(status)}</text></comment>")
        + _number("bayesloc:weight", pick.get("weight"))
        + _number("bayesloc:qualityClass", pick.get("quality_class"))
        + ("" if given_id == pick_id else f"<bayesloc:pickID>{given_id}</bayesloc:pickID>")
        + f"{long_codes}</pick>\n"
    )


def _arrival(pick: Row, pick_id: str, arrival_id: str) -> str:
    outlier, label = pick.get("probability_outlier"), pick.get("best_phase")
    # An outlier is no phase: it keeps its name, and its weight tells the rest.
    label = label if label and label != OUTLIER else pick["phase"] or ""
    return (
        f'<arrival publicID="{arrival_id}"><pickID>{pick_id}</pickID>'
        f"<phase>{_escaped(label)}</phase>"
        f"{_number('timeResidual', pick.get('residual_s'))}"
        f"{_number('timeWeight', None if outlier is None else 1 - outlier)}</arrival>\n"
    )


def _origin(event: Row, method: str) -> str:
    degrees = 1 / geodesy.KM_PER_DEGREE
    north_sd, east_sd = event.get("north_sd_km"), event.get("east_sd_km")
    parallel = math.cos(math.radians(event["latitude"]))
    ellipse = (
        _number("minHorizontalUncertainty", event.get("ellipse_minor_km"), 1000)
        + _number("maxHorizontalUncertainty", event.get("ellipse_major_km"), 1000)
        + _number("azimuthMaxHorizontalUncertainty", event.get("ellipse_azimuth_deg"))
    )
    quality = (
        _number("usedPhaseCount", event.get("n_picks"))
        + _number("usedStationCount", event.get("n_stations"))
        + _number("standardError", event.get("rms_s"))
        + _number("azimuthalGap", event.get("gap_deg"))
        + _number("secondaryAzimuthalGap", event.get("secondary_gap_deg"))
        + _number("minimumDistance", event.get("nearest_station_km"), degrees)
    )
    parts = [
        f"<time><value>{event['time']}</value>"
        f"{_number('uncertainty', event.get('time_sd_s'))}</time>",
        _quantity("latitude", event["latitude"], north_sd and north_sd * degrees),
        _quantity(
            "longitude", event["longitude"], east_sd and min(east_sd * degrees / parallel, 180)
        ),
        _quantity("depth", event.get("depth_km"), event.get("depth_sd_km"), 1000),
        "<depthType>operator assigned</depthType>" if event.get("depth_sd_km") == 0 else "",
        "<timeFixed>true</timeFixed>" if event.get("time_sd_s") == 0 else "",
        "<epicenterFixed>true</epicenterFixed>" if north_sd == east_sd == 0 else "",
        f"<methodID>{METHOD_PREFIX}{_slug(method)}</methodID>",
        quality and f"<quality>{quality}</quality>",
        ellipse
        and f"<originUncertainty>{ellipse}"
        "<preferredDescription>uncertainty ellipse</preferredDescription>"
        f"{_number('confidenceLevel', ELLIPSE_LEVEL, 100)}</originUncertainty>",
    ]
    return "".join(parts)
