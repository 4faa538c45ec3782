"""GrowClust's event list and relocated catalogue. Its other files are laid out as hypoDD's."""

import re
from dataclasses import replace

from bayesloc.io.contents import Collector, Contents, Event
from bayesloc.io.parsing import fields
from bayesloc.io.parsing.fields import NUMBER, optional
from bayesloc.io.parsing.text import PathLike

_VALUE = rf"[ \t]+(?:{NUMBER}|(?i:nan))"
_LIST_WIDTH, _CATALOGUE_WIDTH = 14, 25
_ROW = re.compile(
    rf"\s*\d{{4}}(?:[ \t]+\d\d?){{4}}"
    rf"(?:(?:{_VALUE}){{8}}[ \t]+\d+|{_VALUE}[ \t]+\d+(?:[ \t]+\S+){{18}})[ \t]*\n"
)
_NAMES = ("latitude", "longitude", "depth", "magnitude")


def is_events(head: str) -> bool:
    """Whether text begins like an evlist or an out.growclust_cat."""
    return bool(_ROW.match(head + "\n"))


def read_events(path: PathLike) -> Contents:
    """The origins; of a catalogue, the relocated ones."""
    found = Collector(path)
    with fields.numbered(path) as lines:
        for line in filter(str.strip, lines):
            words = line.split()
            if len(words) == _LIST_WIDTH:
                name, values = words[13], words[6:10]
            elif len(words) == _CATALOGUE_WIDTH:
                name, values = words[6], words[7:11]
            else:
                raise ValueError(
                    f"has {len(words)} values, but an event list has {_LIST_WIDTH} and a "
                    f"catalogue {_CATALOGUE_WIDTH}"
                )
            time = fields.midnight(*words[:3]) + fields.clock(*words[3:6])
            found.event(Event(name, time, *map(optional, values, _NAMES)), lines.number)
    return replace(found.contents(), picks=None)
