"""First motions, however they are spelled."""

from functools import lru_cache

from bayesloc.bulletin.numbers import parse_number

POSITIVE, NEGATIVE, UNDECIDABLE = "positive", "negative", "undecidable"
_WORDS = {
    **dict.fromkeys((POSITIVE, "u", "up", "c", "compression", "+"), POSITIVE),
    **dict.fromkeys((NEGATIVE, "d", "down", "dilatation", "dilation", "-"), NEGATIVE),
    UNDECIDABLE: UNDECIDABLE,
}


@lru_cache(maxsize=4096)
def polarity(text: str) -> str:
    """QuakeML's word for a letter, a word, a sign or a picker's signed score; else empty."""
    text = text.strip().lower()
    if text in _WORDS or not text:
        return _WORDS.get(text, "")
    score = parse_number(text)
    return POSITIVE if score > 0 else NEGATIVE if score < 0 else ""
