"""FDSN station metadata: StationXML, the web services' text, and ObsPy inventories."""

import logging
import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

from bayesloc.bulletin.table import some_of
from bayesloc.exceptions import InputError
from bayesloc.io.contents import Contents, Site, station_frame
from bayesloc.io.parsing import fields, xml_input
from bayesloc.io.parsing.fields import NO_TIME, iso_time, optional
from bayesloc.io.parsing.text import PathLike

_HEADER = re.compile(r"\s*#? *Net\w* *\| *Sta\w* *\|.*Latitude.*StartTime", re.I)
# SEED's instrument codes for seismometers, accelerometers, geophones and gravimeters.
_GROUND_MOTION = "HLNPG"
_MEASURES = ("Latitude", "Longitude", "Elevation", "Depth")
_FOREVER = 2**63 - 1
# Sensors farther apart than this would give clearly different times.
_APART_M = 50

logger = logging.getLogger("bayesloc")


def is_stationxml(head: str) -> bool:
    """Whether text is XML with StationXML's root."""
    return xml_input.root_name(head) == "FDSNStationXML"


def is_text(head: str) -> bool:
    """Whether text has the header of the station or channel level."""
    return bool(_HEADER.match(head))


class _Inventory:
    """Turns stations and their channels into one site for each location code at any time."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._stations: dict[tuple[str, str], list[Site]] = defaultdict(list)
        self._channels: dict[tuple[str, str], dict[Site, bool]] = defaultdict(dict)
        self._mixed: list[str] = []
        self._first_alike: dict[Site, Site] = {}

    def add(self, site: Site, channel: str | None = None) -> None:
        """Add a station, or a channel with its elevation as the metadata give it."""
        stations = self._stations[site.network, site.station]
        site = site._replace(
            end=_FOREVER if site.end == NO_TIME else site.end,
            location=site.location.strip(" -"),
            sensor_depth_m=0.0 if math.isnan(site.sensor_depth_m) else site.sensor_depth_m,
        )
        if channel is None:
            stations.append(site)
        elif not math.isnan(site.latitude + site.longitude):
            channels = self._channels[site.network, site.station]
            # The components of a sensor differ only by their lines.
            site = self._first_alike.setdefault(site._replace(line=0), site)
            seismic = len(channel) != 3 or channel[1] in _GROUND_MOTION
            channels[site] = channels.get(site, False) or seismic

    def contents(self) -> Contents:
        """The station table."""
        sites = [site for key in self._stations for site in self._sites(key)]
        if self._mixed:
            logger.warning(
                "%s: sensors at different depths share a location code, so the shallowest is "
                "used for all: %s",
                *(self._source, some_of(self._mixed)),
            )
        return Contents(stations=station_frame(sites, self._source))

    def _sites(self, key: tuple[str, str]) -> list[Site]:
        stations, listed = self._stations[key], self._channels[key]
        channels = [site for site, seismic in listed.items() if seismic] or list(listed)
        if not channels:
            return stations
        # By the standard a channel's elevation is its sensor's, but many give the ground's.
        grounds = {site.elevation_m for site in stations + channels if site.sensor_depth_m == 0}
        channels = [
            site
            if site.elevation_m in grounds
            else site._replace(elevation_m=site.elevation_m + site.sensor_depth_m)
            for site in sorted(channels, key=lambda site: site.sensor_depth_m)
        ]
        moments = sorted({time for site in stations + channels for time in (site.start, site.end)})
        epochs: dict[str, list[Site]] = defaultdict(list)
        for start, end in pairwise(moments):
            for location, site in self._in_force(stations, channels, start).items():
                own = epochs[location]
                if own and own[-1].end == start and _position(own[-1]) == _position(site):
                    own[-1] = own[-1]._replace(end=end)
                else:
                    own.append(site._replace(start=start, end=end, location=location))
        return [site for own in epochs.values() for site in own]

    def _in_force(self, stations: list[Site], channels: list[Site], time: int) -> dict[str, Site]:
        """The site of each location code at a time. Channels come shallowest first."""
        active = [site for site in channels if site.start <= time < site.end]
        chosen: dict[str, Site] = {}
        for site in active:
            first = chosen.setdefault(site.location, site)
            if site.sensor_depth_m - first.sensor_depth_m > _APART_M:
                self._mixed.append(f"{site.network}.{site.station}")
        # Most bulletins give no location code, and their picks need a site too.
        for site in active + [site for site in stations if site.start <= time < site.end]:
            chosen.setdefault("", site)
        return chosen


def _position(site: Site) -> str:
    # As text, so that two unknown elevations are equal.
    return repr((site.latitude, site.longitude, site.elevation_m, site.sensor_depth_m))


def _site(network: str, code: str, location: str, values: list[str], start: int, end: int) -> Site:
    latitude, longitude, elevation_m, depth_m = map(optional, values, _MEASURES)
    return Site(code, latitude, longitude, elevation_m, depth_m, start, end, network, location)


def read_stationxml(path: PathLike) -> Contents:
    """Positions and epochs at station or channel level. Responses are passed over."""
    inventory = _Inventory(path)
    for station in xml_input.elements(path, "FDSNStationXML", "Station", discard=("Response",)):
        codes = station.getparent().get("code", "").strip(), station.get("code", "").strip()
        for node in (station, *station.iterchildren("{*}Channel")):
            parts = xml_input.children(node, *_MEASURES)
            values = [xml_input.text(parts, name) for name in _MEASURES]
            try:
                start, end = iso_time(node.get("startDate")), iso_time(node.get("endDate"))
                site = _site(*codes, node.get("locationCode", ""), values, start, end)
            except ValueError as error:
                raise InputError(str(error), path, node.sourceline) from None
            site = site._replace(line=node.sourceline)
            inventory.add(site, None if node is station else node.get("code", ""))
    return inventory.contents()


def from_seiscomp(root: Any, path: PathLike) -> Contents:
    """The inventory in SeisComP XML, where a stream has its sensor location's position."""
    inventory = _Inventory(path)
    for station in root.iterfind("{*}Inventory/{*}network/{*}station"):
        codes = station.getparent().get("code", "").strip(), station.get("code", "").strip()
        for node in (station, *station.iterfind("{*}sensorLocation/{*}stream")):
            place = station if node is station else node.getparent()
            values = [
                place.findtext(f"{{*}}{name}") or station.findtext(f"{{*}}{name}", "")
                for name in ("latitude", "longitude", "elevation")
            ]
            values.append(node.findtext("{*}depth", ""))
            try:
                start, end = (iso_time(node.findtext(f"{{*}}{name}")) for name in ("start", "end"))
                site = _site(
                    *codes, "" if node is station else place.get("code", ""), values, start, end
                )
            except ValueError as error:
                raise InputError(str(error), path, node.sourceline) from None
            site = site._replace(line=place.sourceline)
            inventory.add(site, None if node is station else node.get("code", ""))
    return inventory.contents()


def read_text(path: PathLike) -> Contents:
    """The text of an FDSN station service, at station or channel level."""
    inventory = _Inventory(path)
    names: list[str] = []
    with fields.numbered(path) as lines:
        for line in filter(str.strip, lines):
            cells = [cell.strip() for cell in line.split("|")]
            if _HEADER.match(line):
                names = [cell.lower() for cell in cells]
            elif not line.startswith("#"):
                if not names:
                    raise ValueError("expected a header such as #Network|Station|Latitude|...")
                if len(cells) < len(names):
                    raise ValueError(f"has {len(cells)} fields, but the header has {len(names)}")
                row = dict(zip(names, cells, strict=False))
                values = [row.get(name.lower(), "") for name in _MEASURES]
                # A site's name may hold the separator, so the dates are counted from the end.
                start, end = iso_time(cells[-2]), iso_time(cells[-1])
                site = _site(cells[0], cells[1], row.get("location", ""), values, start, end)
                inventory.add(site._replace(line=lines.number), row.get("channel"))
    return inventory.contents()


def from_inventory(networks: Any) -> Contents:
    """The station table of an ObsPy Inventory."""
    inventory = _Inventory("the ObsPy inventory")
    for network in networks:
        for station in network:
            for node in (station, *station.channels):
                values = [getattr(node, name.lower(), None) for name in _MEASURES]
                site = _site(
                    network.code,
                    station.code,
                    getattr(node, "location_code", "") or "",
                    ["" if value is None else repr(float(value)) for value in values],
                    fields.obspy_time(node.start_date),
                    fields.obspy_time(node.end_date),
                )
                inventory.add(site, None if node is station else node.code)
    return inventory.contents()
