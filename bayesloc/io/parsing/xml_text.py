"""Users' text, made safe for XML."""

import re
from xml.sax.saxutils import escape

_FORBIDDEN = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ENTITIES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


def xml_text(text: str) -> str:
    """Text for an element or a double-quoted attribute. Characters XML cannot hold become �."""
    return escape(_FORBIDDEN.sub("\ufffd", text), _ENTITIES)
