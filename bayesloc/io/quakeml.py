"""QuakeML files, read as a stream, and ObsPy catalogues, by the same rules."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

from bayesloc.exceptions import InputError
from bayesloc.io import xml_input
from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.fields import iso_time, obspy_time, optional
from bayesloc.io.quakeml_output import METHOD_PREFIX, NAMESPACE
from bayesloc.io.text import PathLike
from bayesloc.io.xml_input import Rows, children, text

_COLUMNS = (
    *("sigma_s", "weight", "quality_class", "rejected"),
    *("network", "location", "channel", "pick_id"),
)
_CODES = ("station", "network", "location", "channel")
_ERRORS = ("uncertainty", "lowerUncertainty", "upperUncertainty")
_ANY_VERSION = "{" + NAMESPACE.rpartition(":")[0]
_DELETED = "not existing"
_NO_ARRIVAL = ("", math.nan)
_seconds = partial(optional, name="uncertainty")

# The phase and the time weight that an origin gives each pick, by pick id.
Arrivals = dict[str, tuple[str, float]]


def is_quakeml(head: str) -> bool:
    """Whether text is XML with QuakeML's root."""
    return xml_input.root_name(head) == "quakeml"


def _add_picks(
    found: Collector, rows: Iterable[tuple], arrivals: Arrivals, method: str, deleted: bool
) -> None:
    """Add an event's picks. A row is a line, an id, a time, a hint, a status, the three `_ERRORS`,
    the four `_CODES`, and the texts of our own elements."""
    # In our own output the arrivals are results, and the picks are the input as it was.
    if method.startswith(METHOD_PREFIX):
        arrivals = {}
    # Where every weight is zero, the writer did not fill them in.
    has_weights = any(weight != 0 for _, weight in arrivals.values())
    for line, name, time, hint, status, sigma_s, lower_s, upper_s, *codes, ours in rows:
        phase, time_weight = arrivals.get(name, _NO_ARRIVAL)
        # Other time weights are a locator's verdict on the residual, which is ours to make anew.
        weight, quality = 0.0 if time_weight == 0 and has_weights else math.nan, math.nan
        if ours:
            name = ours.get("pickID", name)
            codes = [
                ours.get(f"{kind}Code", code) for kind, code in zip(_CODES, codes, strict=True)
            ]
            weight = optional(ours.get("weight"), "weight")
            quality = optional(ours.get("qualityClass"), "quality class")
        if not sigma_s > 0:
            sigma_s = (abs(lower_s) + abs(upper_s)) / 2
        station, network, location, channel = codes
        rejected = deleted or status == "rejected"
        found.pick(
            line, station, phase or hint, time, sigma_s, weight, quality, rejected, network,
            location, channel, name,
        )  # fmt: skip


def read_quakeml(path: PathLike) -> Contents:
    """Every pick, labelled by the preferred origin's arrival or else by its phase hint."""
    found = Collector(path, *_COLUMNS)
    for element in xml_input.elements(path, "quakeml", "event"):
        try:
            _read_event(element, found, path)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(str(error), path, element.sourceline) from None
    return found.contents()


def _read_event(element: Any, found: Collector, path: PathLike) -> None:
    parts = children(element, "type", "preferredOriginID", "preferredMagnitudeID", "eventID")
    tag = parts["eventID"].tag if "eventID" in parts else ""
    if tag.startswith(_ANY_VERSION) and tag != f"{{{NAMESPACE}}}eventID":
        raise ValueError("this was written by a later version of bayesloc; upgrade to read it")
    ours: dict[Any, dict[str, str]] = defaultdict(dict)
    for node in element.iter(f"{{{NAMESPACE}}}*"):
        ours[node.getparent()][xml_input.local_name(node)] = node.text or ""

    event = Event(ours[element].get("eventID", element.get("publicID", "").strip()))
    arrivals: Arrivals = {}
    method = ""
    if (size := _preferred(element, "magnitude", text(parts, "preferredMagnitudeID"))) is not None:
        event.magnitude = optional(size.findtext("{*}mag/{*}value"), "magnitude")
    if (origin := _preferred(element, "origin", text(parts, "preferredOriginID"))) is not None:
        method = _read_origin(origin, event)
        links = Rows(origin, "arrival", path)
        weights = links.column("timeWeight", partial(optional, name="timeWeight"))
        labels = zip(links.column("phase"), weights, strict=True)
        arrivals = dict(zip(links.column("pickID"), labels, strict=True))
    found.event(event)

    picks = Rows(element, "pick", path)
    rows = zip(
        [pick.sourceline for pick in picks.elements],
        picks.column("@publicID"),
        picks.column("time/value", iso_time),
        picks.column("phaseHint"),
        picks.column("evaluationStatus"),
        *(picks.column(f"time/{name}", _seconds) for name in _ERRORS),
        *(picks.column(f"waveformID/@{kind}Code") for kind in _CODES),
        map(ours.get, picks.elements),
        strict=True,
    )
    _add_picks(found, rows, arrivals, method, text(parts, "type") == _DELETED)


def _preferred(event: Any, tag: str, name: str) -> Any:
    """The child with a tag and an id, or else the last with the tag, or else None."""
    candidate = None
    for candidate in event.iterchildren(f"{{*}}{tag}"):
        if candidate.get("publicID", "").strip() == name:
            break
    return candidate


def _read_origin(origin: Any, event: Event) -> str:
    """Fills the event in, and gives the origin's method."""
    parts = children(origin, "time", "latitude", "longitude", "depth", "methodID")
    values = {name: text(children(part, "value"), "value") for name, part in parts.items()}
    event.time = iso_time(values.get("time"))
    event.latitude = optional(values.get("latitude"), "latitude")
    event.longitude = optional(values.get("longitude"), "longitude")
    event.depth_km = optional(values.get("depth"), "depth") / 1000
    return text(parts, "methodID")


def _float(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _extra(item: Any) -> dict[str, str]:
    extra = getattr(item, "extra", {}).items()
    return {name: part["value"] for name, part in extra if part.get("namespace") == NAMESPACE}


def _preferred_object(candidates: list[Any], name: Any) -> Any:
    return next((item for item in candidates if str(item.resource_id) == str(name)), candidates[-1])


def _object_row(pick: Any) -> tuple:
    stream, errors = pick.waveform_id or {}, pick.time_errors or {}
    return (
        *(0, str(pick.resource_id), obspy_time(pick.time)),
        *(pick.phase_hint or "", pick.evaluation_status),
        *(_float(errors.get(f"{side}uncertainty")) for side in ("", "lower_", "upper_")),
        *((stream.get(f"{kind}_code") or "").strip() for kind in _CODES),
        _extra(pick),
    )


def from_catalog(catalog: Iterable[Any]) -> Contents:
    """The contents of ObsPy events, as `read_quakeml` would give them from a file."""
    found = Collector("the ObsPy catalogue", *_COLUMNS)
    for item in catalog:
        event = Event(_extra(item).get("eventID", str(item.resource_id)))
        arrivals: Arrivals = {}
        method = ""
        if item.magnitudes:
            size = _preferred_object(item.magnitudes, item.preferred_magnitude_id)
            event.magnitude = _float(size.mag)
        if item.origins:
            origin = _preferred_object(item.origins, item.preferred_origin_id)
            event.time, event.depth_km = obspy_time(origin.time), _float(origin.depth) / 1000
            event.latitude, event.longitude = _float(origin.latitude), _float(origin.longitude)
            method = str(origin.method_id)
            for link in origin.arrivals:
                arrivals[str(link.pick_id)] = str(link.phase or ""), _float(link.time_weight)
        found.event(event)
        rows = map(_object_row, item.picks)
        _add_picks(found, rows, arrivals, method, item.event_type == _DELETED)
    return found.contents()
