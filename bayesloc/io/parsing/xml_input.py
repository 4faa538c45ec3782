"""Streams XML without expanding entities or fetching anything."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from xml.parsers import expat

from lxml import etree

from bayesloc.exceptions import InputError
from bayesloc.io.parsing.text import HEAD_BYTES, PathLike, open_bytes, read_head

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


def require_root(head: str, root: str, path: PathLike) -> None:
    """Refuse text that does not begin with an element of this name."""
    found = root_name(head)
    refuse_doctype(found, path)
    if found != root:
        raise InputError(f"expected XML that begins with <{root}>", path)


@contextmanager
def well_formed(path: PathLike) -> Iterator[None]:
    """Explains the parser's errors."""
    try:
        yield
    except etree.XMLSyntaxError as error:
        raise InputError(f"not well-formed XML ({error.msg})", path, error.lineno) from None


def elements(
    path: PathLike, root: str, tag: str, *, discard: tuple[str, ...] = ()
) -> Iterator[Any]:
    """Each complete element with a tag, in any namespace. It is freed once the next is asked for.

    Elements whose tags are in `discard` are emptied as they are read, to save memory.
    """
    require_root(read_head(path), root, path)
    with open_bytes(path) as stream:
        yield from stream_elements(stream, path, tag, discard=discard)


def skip_leading_blanks(stream: Any) -> None:
    """Files pasted from a browser have blank lines before the declaration."""
    start = stream.peek(HEAD_BYTES)
    if start.lstrip().startswith(b"<?xml"):
        stream.read(len(start) - len(start.lstrip()))


def is_nested(element: Any) -> bool:
    """Whether an element only shares its name with those sought, being a foreign or inner one."""
    parent = element.getparent()
    namespace = etree.QName(element).namespace or ""
    if parent is None or (
        namespace != (etree.QName(parent).namespace or "") and "quakeml.org" not in namespace
    ):
        return True
    return next(element.iterancestors(f"{{*}}{local_name(element)}"), None) is not None


def stream_elements(
    stream: Any, path: PathLike, tag: str, *, discard: tuple[str, ...] = ()
) -> Iterator[Any]:
    """`elements`, of a buffered stream."""
    skip_leading_blanks(stream)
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
    with well_formed(path):
        for _, element in parser:
            if local_name(element) == tag:
                if is_nested(element):
                    continue
                yield element
            element.clear()
            while (before := element.getprevious()) is not None and before.tag == element.tag:
                element.getparent().remove(before)


def local_name(element: Any) -> str:
    """An element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def children(element: Any, *names: str) -> dict[str, Any]:
    """An element's children that have the local names; the last, where a name repeats."""
    wanted = element.iterchildren([f"{{*}}{name}" for name in names])
    return {local_name(child): child for child in wanted}


def text(parts: dict[str, Any], name: str) -> str:
    """The text of one of `children`; empty if there is none."""
    child = parts.get(name)
    return "" if child is None else (child.text or "").strip()


@lru_cache(maxsize=256)
def _queries(namespace: str, tag: str, path: str) -> tuple[Any, Any]:
    """XPaths for at most one value in each child with a tag, and for the children that have it."""
    prefix, names = ("n:", {"n": namespace}) if namespace else ("", {})
    steps = [step if step[0] == "@" else f"{prefix}{step}[1]" for step in path.split("/")]
    value = "/".join(steps if "@" in path else [*steps, "text()[1]"])
    return tuple(
        etree.XPath(query, namespaces=names, smart_strings=False, regexp=False)
        for query in (f"{prefix}{tag}/{value}", f"{prefix}{tag}[{value}]")
    )


class Rows:
    """The children of an element that have one tag, read a column at a time.

    This is several times faster than visiting each of their descendants from Python.
    """

    def __init__(self, parent: Any, tag: str, source: PathLike) -> None:
        self._parent, self._tag, self._source = parent, tag, source
        self._namespace = parent.tag.rpartition("}")[0][1:]
        self.elements = list(parent.iterchildren(f"{{{self._namespace}}}{tag}"))

    def column(self, path: str, convert: Callable[[str], Any] = str.strip) -> list[Any]:
        """For each row the text at a path such as a/b or a/@c, or else "", converted."""
        values, owners = _queries(self._namespace, self._tag, path)
        texts = values(self._parent)
        if not texts:
            return [convert("")] * len(self.elements)
        if len(texts) < len(self.elements):
            given = dict(zip(owners(self._parent), texts, strict=True))
            texts = [given.get(element, "") for element in self.elements]
        converted: list[Any] = []
        try:
            converted.extend(map(convert, texts))
        except ValueError as error:
            line = self.elements[len(converted)].sourceline
            raise InputError(str(error), self._source, line) from None
        return converted
