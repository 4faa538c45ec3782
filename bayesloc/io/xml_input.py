"""Streams XML without expanding entities or fetching anything."""

from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from lxml import etree

from bayesloc.exceptions import InputError
from bayesloc.io.text import PathLike, open_bytes, read_head

DOCTYPE = "!DOCTYPE"


class _Found(Exception):
    pass


def root_name(head: str) -> str | None:
    """The root element without its prefix, `DOCTYPE` if that comes first, or None if not XML."""

    def stop(name: str, *_: object) -> None:
        raise _Found(name.rpartition(":")[2])

    parser = expat.ParserCreate()
    parser.StartElementHandler = stop
    parser.StartDoctypeDeclHandler = lambda *_: stop(DOCTYPE)
    try:
        parser.Parse(head.lstrip())
    except _Found as found:
        return str(found)
    except expat.ExpatError:
        pass
    return None


def refuse_doctype(root: str | None, path: PathLike) -> None:
    """Refuse a document whose `root_name` shows that it may declare entities."""
    if root == DOCTYPE:
        raise InputError("has a DOCTYPE; XML entities are never expanded, so remove it", path)


def elements(
    path: PathLike, root: str, tag: str, *, discard: tuple[str, ...] = ()
) -> Iterator[Any]:
    """Each complete element with a tag, in any namespace. It is freed once the next is asked for.

    Elements whose tags are in `discard` are emptied as they are read, to save memory.
    """
    found = root_name(read_head(path))
    refuse_doctype(found, path)
    if found != root:
        raise InputError(f"expected XML that begins with <{root}>", path)
    with open_bytes(path) as stream:
        # Files pasted from a browser have blank lines before the declaration.
        start = stream.peek()  # type: ignore[attr-defined]
        if start.lstrip().startswith(b"<?xml"):
            stream.read(len(start) - len(start.lstrip()))
        parser = etree.iterparse(
            stream,
            tag=[f"{{*}}{name}" for name in (tag, *discard)],
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
            collect_ids=False,
        )
        try:
            for _, element in parser:
                if local_name(element) == tag:
                    yield element
                element.clear()
                while (before := element.getprevious()) is not None and before.tag == element.tag:
                    element.getparent().remove(before)
        except etree.XMLSyntaxError as error:
            raise InputError(f"not well-formed XML ({error.msg})", path, error.lineno) from None


def local_name(element: Any) -> str:
    """An element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def children(element: Any) -> dict[str, Any]:
    """An element's children by local name; the last, where a name repeats."""
    return {child.tag.rpartition("}")[2]: child for child in element}


def text(parts: dict[str, Any], name: str) -> str:
    """The text of one of `children`; empty if there is none."""
    child = parts.get(name)
    return "" if child is None else (child.text or "").strip()
