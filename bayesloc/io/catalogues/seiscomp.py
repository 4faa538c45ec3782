"""SeisComP XML: events, through the style sheets that ObsPy ships, and inventories."""

import gzip
import io
import logging
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from importlib.resources import files
from typing import Any

from lxml import etree

from bayesloc.exceptions import InputError
from bayesloc.io.bulletins import fdsn
from bayesloc.io.catalogues import quakeml
from bayesloc.io.contents import Contents
from bayesloc.io.parsing import xml_input
from bayesloc.io.parsing.text import MAX_TEXT_BYTES, PathLike, open_bytes, read_head

_REFERRED_TO = ("pick", "amplitude", "reading", "origin", "focalMechanism")
_OBJECTS_AT_ONCE = 200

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
    if found.origins is None and found.stations is None:
        raise InputError("holds neither events nor stations", path)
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


def _batches(root: Any) -> Iterator[Any]:
    """Documents of a few events and all that they refer to, in the order of the file.

    The style sheets search a whole document for each reference, so a large one would take hours.
    """
    parameters = root.find("{*}EventParameters")
    children = list(parameters.iterchildren("*"))
    kinds = [xml_input.local_name(child) for child in children]
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, child in enumerate(children):
        if kinds[row] in _REFERRED_TO:
            rows_of[child.get("publicID", "")].append(row)
            # An amplitude names its pick, but nothing need name the amplitude.
            rows_of[child.findtext("{*}pickID", "") if kinds[row] == "amplitude" else ""].append(
                row
            )
    rows_of.pop("", None)
    chosen = {row for row, kind in enumerate(kinds) if kind not in (*_REFERRED_TO, "event")}

    def document() -> Any:
        part = etree.Element(root.tag, root.attrib, root.nsmap)
        inner = etree.SubElement(part, parameters.tag, parameters.attrib)
        inner.extend(deepcopy(children[row]) for row in sorted(chosen))
        return part

    for event in (row for row, kind in enumerate(kinds) if kind == "event"):
        if len(chosen) > _OBJECTS_AT_ONCE:
            yield document()
            chosen.clear()
        waiting = [event]
        while waiting:
            if (row := waiting.pop()) not in chosen:
                chosen.add(row)
                for text in children[row].itertext():
                    waiting += rows_of.get(text, ())
    yield document()


def _events(root: Any, path: PathLike) -> Contents:
    try:
        parts = map(_style_sheet(root, path), _batches(root))
        whole = next(parts).getroot()
        if whole is None or not len(whole):
            raise InputError("the namespace is not SeisComP's", path, root.sourceline)
        for part in parts:
            whole[0].extend(part.getroot().findall("{*}eventParameters/{*}event"))
        # The schema wants other namespaces last.
        whole[0].extend(whole[0].xpath("*[namespace-uri() != namespace-uri(..)]"))
        text = etree.tostring(whole, encoding="UTF-8", xml_declaration=True)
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
