"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

MISSING = frozenset({"", "-", "--", "nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "none"})

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[ '’.,])\d{3}((?P=mark)\d{3})*(?P<decimals>[.,]\d+)?")
# 1,234 is a thousand times more in London than in Berlin.
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def plain(text: str) -> str:
    """Text with ordinary digits, spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return text.strip()


def parse_number(text: str) -> float:
    """The value of text with a decimal point or comma; NaN if it is no number."""
    text = plain(text)
    if not _DECIMAL.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped or (grouped["decimals"] or "").startswith(grouped["mark"]):
            return np.nan
        text = text.replace(grouped["mark"], "")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def parse_numbers(texts: np.ndarray) -> np.ndarray:
    """`parse_number` for an array, fast where all are ordinary."""
    if "_" not in "".join(texts):  # float() takes 1_0 for ten
        try:
            return np.where(texts == "", "nan", texts).astype(float)
        except ValueError:
            pass
    return np.array([parse_number(text) for text in texts], float)


def doubtful_mark(text: str) -> str | None:
    """The point or comma in a number, if it could just as well separate thousands."""
    match = _TWO_READINGS.fullmatch(plain(text))
    return match[1] if match else None


def decimal_marks(texts: Iterable[str], *, small: bool) -> set[str]:
    """The marks that surely stand before decimals. `small` numbers never reach a thousand."""
    sure = (
        t for t in map(plain, texts) if _DECIMAL.fullmatch(t) and (small or not doubtful_mark(t))
    )
    return {mark for text in sure for mark in ".," if mark in text}
