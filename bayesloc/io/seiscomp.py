"""SeisComP XML: events, through the style sheets that ObsPy ships, and inventories."""

import gzip
import io
import logging
from dataclasses import replace
from importlib.resources import files
from typing import Any

from lxml import etree

from bayesloc.exceptions import InputError
from bayesloc.io import fdsn, quakeml, xml_input
from bayesloc.io.contents import Contents
from bayesloc.io.text import MAX_TEXT_BYTES, PathLike, open_bytes, read_head

logger = logging.getLogger("bayesloc")


def is_seiscomp(head: str) -> bool:
    """Whether text is XML with SeisComP's root."""
    return xml_input.root_name(head) == "seiscomp"


def read_seiscomp(path: PathLike) -> Contents:
    """The events as their QuakeML would give them, and the stations of any inventory."""
    xml_input.require_root(read_head(path), "seiscomp", path)
    # Picks, origins and events lie side by side, so the file cannot be read an event at a time.
    with open_bytes(path, limit=MAX_TEXT_BYTES) as stream, xml_input.well_formed(path):
        xml_input.skip_leading_blanks(stream)
        root = etree.parse(stream, etree.XMLParser(resolve_entities=False)).getroot()
    found = Contents() if root.find("{*}EventParameters") is None else _events(root, path)
    if root.find("{*}Inventory/{*}network") is not None:
        found = replace(found, stations=fdsn.from_seiscomp(root, path).stations)
    return found


def _style_sheet(root: Any, path: PathLike) -> Any:
    version = (etree.QName(root).namespace or "").rpartition("/")[2]
    for sheet in (files("obspy") / "io" / "seiscomp" / "data").iterdir():
        if sheet.name.endswith(f"ml_{version}__quakeml_1.2.xsl"):
            return etree.XSLT(etree.fromstring(sheet.read_bytes()))
    raise InputError(
        f"is SeisComP XML of version {version[:20]!r}, which this ObsPy cannot turn into QuakeML; "
        "upgrade ObsPy, or export QuakeML",
        path,
        root.sourceline,
    )


def _events(root: Any, path: PathLike) -> Contents:
    try:
        text = bytes(_style_sheet(root, path)(root))
    except etree.XSLTApplyError as error:
        raise InputError(f"cannot be turned into QuakeML ({error})", path) from None
    # Lines of the QuakeML are not those of the file.
    name = f"{path} (as QuakeML)"
    stream = io.BufferedReader(io.BytesIO(text))
    found = quakeml.read_events(xml_input.stream_elements(stream, name, "event"), name)
    assert found.picks is not None
    given = len(root.findall("{*}EventParameters/{*}pick"))
    if lost := max(given - (found.picks.pick_id.nunique() if "pick_id" in found.picks else 0), 0):
        logger.warning("%s: %d of %d picks belong to no event and are left out", path, lost, given)
    return quakeml.with_document(found, lambda: gzip.compress(text, 1, mtime=0))
