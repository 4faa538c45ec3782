"""Reads a selection, as Python or the command line gives it."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesloc.bulletin.selection import LISTS, Selection
from bayesloc.exceptions import InputError
from bayesloc.io.parsing.text import read_lines

Select = Mapping[str, Any] | Iterable[str] | None


def read_selection(select: Select) -> Selection | None:
    """From a mapping, or from texts like "stations=ALFA,BRAV". A list may be "@FILE"."""
    if not select:
        return None
    pairs: list[tuple[str, Any]] = []
    if isinstance(select, Mapping):
        pairs += select.items()
    else:
        for text in [select] if isinstance(select, str) else select:
            key, sign, value = str(text).partition("=")
            if not sign:
                raise InputError(f"a selection is KEY=VALUE, as in phases=P,S; not {text!r}")
            pairs.append((key.strip().replace("-", "_"), value))
    conditions: dict[str, Any] = {}
    for key, value in pairs:
        if key in conditions:
            raise InputError(f"the selection has {key} twice; give it once, with commas in a list")
        if key in LISTS and isinstance(value, str) and value.startswith("@"):
            conditions[key] = [line for line in read_lines(value[1:]) if line.strip()]
        else:
            conditions[key] = value
    return Selection(conditions)
