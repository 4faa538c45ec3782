"""The formats of other programs: their names, and how each is recognized and read."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io.bulletins import (
    css,
    fdsn,
    growclust,
    gse2,
    hypodd,
    hypoinverse,
    isf,
    mnf,
    nonlinloc,
    nordic,
    seisan_stations,
    velest,
)
from bayesloc.io.catalogues import quakeml, seiscomp
from bayesloc.io.contents import Contents
from bayesloc.io.parsing.text import PathLike, read_head
from bayesloc.io.parsing.xml_input import refuse_doctype, root_name
from bayesloc.io.tables import associators


class Format(NamedTuple):
    """`holds` names the fields of `Contents` that a file may fill; `fits` judges its first text."""

    holds: frozenset[str]
    fits: Callable[[str], bool]
    read: Callable[[PathLike], Contents]


_PICKS = frozenset({"picks", "origins"})
_STATIONS = frozenset({"stations"})
_ORIGINS = frozenset({"origins"})
_VELOCITY = frozenset({"velocity"})

# Those with the surest signatures come first.
FORMATS = {
    "quakeml": Format(_PICKS, quakeml.is_quakeml, quakeml.read_quakeml),
    "stationxml": Format(_STATIONS, fdsn.is_stationxml, fdsn.read_stationxml),
    "seiscomp": Format(_PICKS | _STATIONS, seiscomp.is_seiscomp, seiscomp.read_seiscomp),
    "fdsn-text": Format(_STATIONS, fdsn.is_text, fdsn.read_text),
    "gse2": Format(_PICKS, gse2.is_gse2, gse2.read_gse2),
    "isf": Format(_PICKS | _STATIONS, isf.is_isf, isf.read_isf),
    "mnf": Format(_PICKS, mnf.is_mnf, mnf.read_mnf),
    **{
        name: Format(_PICKS, partial(associators.written_by, name), associators.read_table)
        for name in ("pyocto", "gamma", "seisbench")
    },
    "nonlinloc": Format(_PICKS, nonlinloc.is_observations, nonlinloc.read_observations),
    "nonlinloc-control": Format(
        _STATIONS | _VELOCITY, nonlinloc.is_control, nonlinloc.read_control
    ),
    "velest": Format(_PICKS, velest.is_cnv, velest.read_cnv),
    "velest-stations": Format(_STATIONS, velest.is_stations, velest.read_stations),
    "hypodd": Format(_PICKS, hypodd.is_phases, hypodd.read_phases),
    "nordic": Format(_PICKS, nordic.is_nordic, nordic.read_nordic),
    "hypoinverse": Format(_PICKS, hypoinverse.is_archive, hypoinverse.read_archive),
    "hypo71": Format(_PICKS, hypoinverse.is_cards, hypoinverse.read_cards),
    "seisan-stations": Format(
        _STATIONS | _VELOCITY, seisan_stations.is_station_file, seisan_stations.read_station_file
    ),
    "hypoinverse-stations": Format(_STATIONS, hypoinverse.is_stations, hypoinverse.read_stations),
    "css": Format(_PICKS, css.is_css, css.read_database),
    "css-site": Format(_STATIONS, css.is_site, css.read_site),
    "growclust-events": Format(_ORIGINS, growclust.is_events, growclust.read_events),
    "hypodd-events": Format(_ORIGINS, hypodd.is_events, hypodd.read_events),
    "hypodd-stations": Format(_STATIONS, hypodd.is_stations, hypodd.read_stations),
    "velest-model": Format(_VELOCITY, velest.is_model, velest.read_model),
}
# No line that shows a format is longer, and patterns need not wade through one that is.
_TELLING_COLUMNS = 1000
# Nor need they search on through a file whose first lines are all the rows of one CSV table.
_TELLING_ROWS = 50


def format_of(head: str) -> str | None:
    """The name of the format that text begins like, if any."""
    if root_name(head) is None:
        lines = head.split("\n")
        commas = {line.count(",") for line in lines[:_TELLING_ROWS]}
        if len(commas) == 1 and 0 not in commas:
            del lines[_TELLING_ROWS:]
        head = "\n".join(line[:_TELLING_COLUMNS] for line in lines)
    return next((name for name, kind in FORMATS.items() if kind.fits(head)), None)


def recognize(path: PathLike) -> str | None:
    """The name of a file's format, judged by its content; None if it is none of `FORMATS`."""
    head = read_head(path)
    name = format_of(head)
    if name is None and (root := root_name(head)) is not None:
        refuse_doctype(root, path)
        raise InputError(
            f"XML with the root <{root}> is neither QuakeML nor StationXML nor SeisComP's", path
        )
    return name


def read(path: PathLike, format: str | None = None) -> Contents:
    """Whatever a file holds, in the named format or else the recognized one."""
    name = format or recognize(path)
    if name not in FORMATS:
        cause = f"unknown format {name!r}" if name else "the format is not recognized"
        raise InputError(f"{cause}; the formats are {', '.join(FORMATS)}", path)
    return FORMATS[name].read(path)


def from_object(source: Any) -> Contents | None:
    """The contents of an ObsPy object or an associator's frame; None for anything else."""
    if isinstance(source, pd.DataFrame):
        return associators.from_frame(source) if associators.program_of(source.columns) else None
    if isinstance(source, str | os.PathLike):
        return None
    from obspy.core import event, inventory

    items = (
        source
        if isinstance(source, list | tuple | event.Catalog | inventory.Inventory)
        else [source]
    )
    if isinstance(source, inventory.Inventory | inventory.Network):
        return fdsn.from_inventory(items)
    if all(isinstance(item, event.Event) for item in items):
        return quakeml.from_catalog(items)
    return None
