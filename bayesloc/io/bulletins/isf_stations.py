"""The networks, location codes and station positions that ISF 2.1 puts at the end of a reading."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bayesloc.io.bulletins import export
from bayesloc.io.contents import Contents, Site, station_frame
from bayesloc.io.parsing.fields import NO_TIME, optional

FIRST_COLUMN = 126
_POSITION = {
    "station latitude": slice(166, 174),
    "station longitude": slice(175, 184),
    "elevation": slice(185, 192),
    "sensor depth": slice(193, 199),
}
# The International Registry's codes are unique, and no station list calls that a network.
_REGISTRY = "IR"


class Sites:
    """Gathers the stations of a bulletin's readings."""

    def __init__(self) -> None:
        self._sites: dict[tuple[str, str], tuple[Site, bool]] = {}
        self._rows: dict[tuple[str, str], list[int]] = defaultdict(list)

    def add(self, row: int, station: str, line: str, line_number: int, origin_time: int) -> None:
        """Note the station of the pick in a row."""
        key = station, line[FIRST_COLUMN:143] + line[166:]
        if key not in self._sites:
            position = [optional(line[columns], name) for name, columns in _POSITION.items()]
            latitude, longitude, elevation_m, depth_m = position
            codes = line[132:140].strip(" ?"), line[141:143].strip(" ?-")
            site = Site(
                station, latitude, longitude, elevation_m, depth_m, origin_time, NO_TIME, *codes
            )
            self._sites[key] = site._replace(line=line_number), line[126:131].strip() == "FDSN"
        elif origin_time < self._sites[key][0].start:
            self._sites[key] = self._sites[key][0]._replace(start=origin_time), self._sites[key][1]
        self._rows[key].append(row)

    def added_to(self, contents: Contents, source: object) -> Contents:
        """The contents with the picks' codes, and with the stations if they have positions."""
        if not self._sites or contents.picks is None:
            return contents
        places = defaultdict(set)
        for site, _ in self._sites.values():
            places[site.station].add(f"{site.latitude:.2f} {site.longitude:.2f}")
        codes = {name: np.full(len(contents.picks), "", object) for name in ("network", "location")}
        sites = []
        for key, (site, is_fdsn) in self._sites.items():
            # Other agencies' deployments matter only where they tell two stations apart.
            if not is_fdsn and (site.network == _REGISTRY or len(places[site.station]) == 1):
                site = site._replace(network="")
            for name, column in codes.items():
                column[self._rows[key]] = getattr(site, name)
            if not math.isnan(site.latitude + site.longitude):
                sites.append(site)
        picks = contents.picks.assign(**{name: c for name, c in codes.items() if (c != "").any()})
        stations = station_frame(_as_epochs(sites), source) if sites else None
        return replace(contents, picks=picks, stations=stations)


def _as_epochs(sites: list[Site]) -> list[Site]:
    """Each name's positions in turn, each from the first event that was read there."""
    named = {(site.station, site.location, repr(site[1:5])) for site in sites if site.network}
    epochs: dict[tuple[str, str, str], list[Site]] = defaultdict(list)
    for site in sorted(sites, key=lambda site: site.start):
        own = epochs[site.network, site.station, site.location]
        is_repeat = not site.network and (site.station, site.location, repr(site[1:5])) in named
        if is_repeat or any(repr(site[1:5]) == repr(other[1:5]) for other in own):
            continue
        if own:
            own[-1] = own[-1]._replace(end=site.start)
        own.append(site if own else site._replace(start=NO_TIME))
    return [site for own in epochs.values() for site in own]


def codes_text(pick: export.Pick) -> str:
    """What follows a reading's id, if its station needs more than its code."""
    if not pick.network and not pick.location:
        return ""
    network = export.word(pick.network, "network", 8)
    return f"    FDSN  {network} {export.word(pick.location or '--', 'location', 2)}"
