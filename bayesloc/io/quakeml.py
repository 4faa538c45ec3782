"""QuakeML files, read as a stream, and ObsPy catalogues, by the same rules."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from bayesloc.exceptions import InputError
from bayesloc.io import xml_input
from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.fields import iso_time, obspy_time, optional
from bayesloc.io.quakeml_output import METHOD_PREFIX, NAMESPACE
from bayesloc.io.text import PathLike
from bayesloc.io.xml_input import children, text

_COLUMNS = (
    *("sigma_s", "weight", "quality_class", "rejected"),
    *("network", "location", "channel", "pick_id"),
)
_CODES = ("stationCode", "networkCode", "locationCode", "channelCode")
_OUR_PREFIX = "{" + NAMESPACE.rpartition(":")[0]

# The phase and the time weight that an origin gives each pick, by pick id.
Arrivals = dict[str, tuple[str, float]]


def is_quakeml(head: str) -> bool:
    """Whether text is XML with QuakeML's root."""
    return xml_input.root_name(head) == "quakeml"


def _add_pick(
    found: Collector,
    arrivals: Arrivals,
    *,
    line: int,
    pick_id: str,
    codes: list[str],
    hint: str,
    time: int,
    errors_s: list[float],
    rejected: bool,
    ours: dict[str, str],
) -> None:
    """`errors_s` are the symmetric, lower and upper ones; `ours` are our own elements' texts."""
    phase, time_weight = arrivals.get(pick_id, ("", math.nan))
    sigma_s = errors_s[0] if errors_s[0] > 0 else (abs(errors_s[1]) + abs(errors_s[2])) / 2
    if ours:
        codes = [ours.get(name, code) for name, code in zip(_CODES, codes, strict=True)]
    # Other time weights are a locator's verdict on the residual, which is ours to make anew.
    weight = 0.0 if time_weight == 0 else optional(ours.get("weight"), "weight")
    quality_class = optional(ours.get("qualityClass"), "quality class")
    found.pick(
        *(line, codes[0], phase or hint, time, sigma_s, weight, quality_class, rejected),
        *(*codes[1:], ours.get("pickID", pick_id)),
    )


def _usable(arrivals: Arrivals, method: str) -> Arrivals:
    """The arrivals as far as they are input: in our own output they are results."""
    if method.startswith(METHOD_PREFIX):
        return {}
    # Where every weight is zero, the writer did not fill them in.
    if all(weight == 0 for _, weight in arrivals.values()):
        return {name: (phase, math.nan) for name, (phase, _) in arrivals.items()}
    return arrivals


def read_quakeml(path: PathLike) -> Contents:
    """Every pick, labelled by the preferred origin's arrival or else by its phase hint."""
    found = Collector(path, *_COLUMNS)
    for element in xml_input.elements(path, "quakeml", "event"):
        groups = defaultdict(list)
        for child in element:
            groups[xml_input.local_name(child)].append(child)
        last = {name: group[-1] for name, group in groups.items()}
        current = element
        try:
            event = Event(_ours(last).get("eventID", element.get("publicID", "").strip()))
            arrivals: Arrivals = {}
            if groups["magnitude"]:
                size = _preferred(groups["magnitude"], text(last, "preferredMagnitudeID"))
                event.magnitude = optional(_value(children(size), "mag"), "magnitude")
            if groups["origin"]:
                current = _preferred(groups["origin"], text(last, "preferredOriginID"))
                arrivals = _read_origin(current, event)
            found.event(event)
            for current in groups["pick"]:
                _read_pick(current, arrivals, text(last, "type") == "not existing", found)
        except ValueError as error:
            raise InputError(str(error), path, current.sourceline) from None
    return found.contents()


def _ours(parts: dict[str, Any]) -> dict[str, str]:
    ours = {name: part for name, part in parts.items() if part.tag.startswith(_OUR_PREFIX)}
    if any(not part.tag.startswith(f"{{{NAMESPACE}}}") for part in ours.values()):
        raise ValueError("this was written by a later version of bayesloc; upgrade to read it")
    return {name: part.text or "" for name, part in ours.items()}


def _preferred(candidates: list[Any], name: str) -> Any:
    named = (item for item in candidates if item.get("publicID", "").strip() == name)
    return next(named, candidates[-1])


def _value(parts: dict[str, Any], name: str) -> str:
    return text(children(parts.get(name, ())), "value")


def _read_origin(origin: Any, event: Event) -> Arrivals:
    parts = children(origin)
    event.time = iso_time(_value(parts, "time"))
    event.latitude = optional(_value(parts, "latitude"), "latitude")
    event.longitude = optional(_value(parts, "longitude"), "longitude")
    event.depth_km = optional(_value(parts, "depth"), "depth") / 1000
    arrivals = {
        text(arrival, "pickID"): (
            text(arrival, "phase"),
            optional(text(arrival, "timeWeight"), "timeWeight"),
        )
        for arrival in map(children, origin.iterchildren("{*}arrival"))
    }
    return _usable(arrivals, text(parts, "methodID"))


def _read_pick(pick: Any, arrivals: Arrivals, deleted: bool, found: Collector) -> None:
    parts = children(pick)
    time = children(parts.get("time", ()))
    stream = parts.get("waveformID", {})
    _add_pick(
        found,
        arrivals,
        line=pick.sourceline,
        pick_id=pick.get("publicID", "").strip(),
        codes=[stream.get(name, "").strip() for name in _CODES],
        hint=text(parts, "phaseHint"),
        time=iso_time(text(time, "value")),
        errors_s=[
            optional(text(time, name), name)
            for name in ("uncertainty", "lowerUncertainty", "upperUncertainty")
        ],
        rejected=deleted or text(parts, "evaluationStatus") == "rejected",
        ours=_ours(parts),
    )


def _float(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _extra(item: Any) -> dict[str, str]:
    extra = getattr(item, "extra", {})
    return {
        name: part["value"] for name, part in extra.items() if part.get("namespace") == NAMESPACE
    }


def _preferred_object(candidates: list[Any], name: Any) -> Any:
    return next((item for item in candidates if str(item.resource_id) == str(name)), candidates[-1])


def from_catalog(catalog: Iterable[Any]) -> Contents:
    """The contents of ObsPy events, as `read_quakeml` would give them from a file."""
    found = Collector("the ObsPy catalogue", *_COLUMNS)
    for item in catalog:
        event = Event(_extra(item).get("eventID", str(item.resource_id)))
        arrivals: Arrivals = {}
        if item.magnitudes:
            event.magnitude = _float(
                _preferred_object(item.magnitudes, item.preferred_magnitude_id).mag
            )
        if item.origins:
            origin = _preferred_object(item.origins, item.preferred_origin_id)
            event.time, event.depth_km = obspy_time(origin.time), _float(origin.depth) / 1000
            event.latitude, event.longitude = _float(origin.latitude), _float(origin.longitude)
            arrivals = _usable(
                {
                    str(a.pick_id): (str(a.phase or ""), _float(a.time_weight))
                    for a in origin.arrivals
                },
                str(origin.method_id),
            )
        found.event(event)
        for pick in item.picks:
            stream, errors = pick.waveform_id or {}, pick.time_errors or {}
            _add_pick(
                found,
                arrivals,
                line=0,
                pick_id=str(pick.resource_id),
                codes=[
                    (stream.get(name.replace("Code", "_code")) or "").strip() for name in _CODES
                ],
                hint=pick.phase_hint or "",
                time=obspy_time(pick.time),
                errors_s=[
                    _float(errors.get(f"{side}uncertainty")) for side in ("", "lower_", "upper_")
                ],
                rejected=item.event_type == "not existing" or pick.evaluation_status == "rejected",
                ours=_extra(pick),
            )
    return found.contents()
