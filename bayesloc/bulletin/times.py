"""Turns times, however spelled, into naive UTC datetime64[ns]."""

import re
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from bayesloc.bulletin.numbers import MISSING, parse_number, plain

SECOND = np.timedelta64(1, "s")
NOT_A_TIME = np.datetime64("NaT", "ns")
# The whole years that nanoseconds in 64 bits reach, with room for a day's arithmetic.
FIRST_YEAR, LAST_YEAR = 1679, 2261
FIRST_S, END_S = (
    (date(year, 1, 1) - date(1970, 1, 1)).days * 86_400 for year in (FIRST_YEAR, LAST_YEAR + 1)
)
OUT_OF_RANGE = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"
_NS = 10**9

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATES = (
    r"(?P<year>\d{4})([-/. ])(?P<month>\d{1,2}|[a-z]{3,9})\2(?P<day>\d{1,2})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/.,:]?(?P<ordinal>\d{3})",
    r"(?P<first>\d{1,2})([-/.])(?P<second>\d{1,2})\2(?P<year>\d{4})",
    r"(?:[a-z]{3,9},? )?(?P<day>\d{1,2})\.?[-/ ]?(?P<month>[a-z]{3,9})\.?[-/ ]?(?P<year>\d{4})",
    r"(?:[a-z]{3,9},? )?(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?:(?:[t_:]|,? +|,)(?P<hour>\d{1,2})[: ](?P<minute>\d{1,2})(?:[: ](?P<seconds>\d{1,3}))?"
    r"|[t_ ]?(?P<packed>\d{6}))(?:[.,](?P<fraction>\d*))? ?(?P<half>[ap]m)?"
)
_ZONE = r" ?(?:z|utc|gmt|ut)? ?(?:(?P<sign>[+-])(?P<zone_h>[01]?\d)(?::?(?P<zone_m>[0-5]\d))?)?"
_SPELLINGS = [re.compile(f"{day}(?:{_CLOCK}{_ZONE})?") for day in _DATES]
_DAY_AND_MONTH = re.compile(r"\s*(\d{1,2})[-/.](\d{1,2})[-/.]\d{4}")


class BadTime(ValueError):
    """A value that is no time, with its position and the reason."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def parse_times(values: pd.Series, *, dates: bool = False) -> np.ndarray:
    """Times from datetimes, epoch seconds or text; NaT where empty. Raises BadTime.

    With `dates`, as for station epochs, the time of day may be left out and far years are clipped.
    """
    if values.dtype.kind == "M":
        return _nanoseconds(pd.to_datetime(values, utc=True), dates)
    if values.dtype.kind in "fiu" and not dates:
        texts = values.to_numpy(float, na_value=np.nan)
    else:
        texts = values.astype(str).to_numpy(object, na_value="")
    times = np.full(len(texts), NOT_A_TIME) if dates else _common_spellings(texts)
    rest = np.flatnonzero(np.isnat(times))
    spelled = [plain(str(text)).lower() for text in texts[rest]]
    day_first = _day_comes_first(spelled)
    for row, text in zip(rest.tolist(), spelled, strict=True):
        if text not in MISSING and not (dates and text in ("-1", "-1.0")):
            try:
                times[row] = _parse_time(text, day_first, dates)
            except ValueError as error:
                raise BadTime(row, str(error)) from None
    return times


def from_epoch(seconds: np.ndarray) -> np.ndarray:
    """Times from seconds since 1970; NaT where they are NaN or out of range."""
    valid = (seconds >= FIRST_S) & (seconds < END_S)
    seconds = np.where(valid, seconds, 0)
    whole = np.floor(seconds)
    # A double holds today's date to 0.2 µs; digits beyond the microsecond would be noise.
    fraction = np.where(np.abs(whole) > 2**22, np.round(seconds - whole, 6), seconds - whole)
    ns = whole.astype(np.int64) * _NS + np.round(fraction * _NS).astype(np.int64)
    return np.where(valid, ns.astype("datetime64[ns]"), NOT_A_TIME)


def seconds_between(later: np.ndarray, earlier: np.ndarray | np.datetime64) -> np.ndarray:
    """`later` minus `earlier`, even beyond the 292 years at which nanoseconds wrap around."""
    rough = (later.astype("datetime64[s]") - earlier.astype("datetime64[s]")) / SECOND
    near = np.abs(rough) < END_S
    return np.where(near, (np.where(near, later, earlier) - earlier) / SECOND, rough)


def _nanoseconds(times: pd.Series, clip: bool) -> np.ndarray:
    naive = times.dt.tz_localize(None).to_numpy()
    seconds = naive.astype("datetime64[s]")
    limits = np.array([FIRST_S, END_S], "datetime64[s]")
    early, late = seconds < limits[0], seconds >= limits[1]
    if not clip and (early | late).any():
        raise BadTime(int((early | late).argmax()), OUT_OF_RANGE)
    result = np.where(early | late, np.datetime64("NaT", "s"), naive).astype("datetime64[ns]")
    result[early], result[late] = limits
    return result


def _common_spellings(texts: np.ndarray) -> np.ndarray:
    """Epoch seconds or ISO 8601 at array speed; NaT for the values that need a closer look."""
    try:
        return from_epoch(texts.astype(float))
    except ValueError:
        pass
    column = pd.Series(texts, dtype=object, copy=False)
    parsed = pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce", cache=False)
    times = _nanoseconds(parsed, clip=False)
    # pandas also takes "2018", "2018-11-30 17:29" and "now", none of which is a pick's time.
    doubtful = (times == times.astype("datetime64[m]")) | (texts == "now") | (texts == "today")
    times[doubtful] = NOT_A_TIME
    return times


def _day_comes_first(texts: list[str]) -> bool | None:
    """Whether dates like 01/02/2024 begin with the day, if some value in the column proves it."""
    pairs = {match.groups() for match in map(_DAY_AND_MONTH.match, texts) if match}
    day_first = any(int(first) > 12 for first, _ in pairs)
    month_first = any(int(second) > 12 for _, second in pairs)
    return None if day_first == month_first else day_first


def _parse_time(text: str, day_first: bool | None, dates: bool) -> np.datetime64:
    if dates:
        text = re.sub(r"^(\d{4,8})\.0$", r"\1", text)
        text = re.sub(r"^((?:19|20)\d\d)$", r"\1-01-01", text)
    number = parse_number(text)
    if FIRST_S <= number < END_S and not (dates and re.fullmatch(r"[12]\d{6,7}", text)):
        return from_epoch(np.array([number]))[0]
    if END_S <= number < 1e13 or -1e13 < number < FIRST_S:
        raise ValueError(f"{OUT_OF_RANGE} as epoch seconds; is it in milliseconds?")
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        raise ValueError("is not a time; write it as 2024-02-01T13:45:07.25Z or in epoch seconds")
    parts = match.groupdict()
    day = _days(*map(parts.get, ("year", "month", "day", "ordinal", "first", "second")), day_first)
    seconds = 86_400 * day + _clock_seconds(parts, dates)
    if not FIRST_S <= seconds < END_S and not dates:
        raise ValueError(OUT_OF_RANGE)
    fraction = int((parts["fraction"] or "").ljust(9, "0")[:9])
    return np.datetime64(max(FIRST_S, min(seconds, END_S)) * _NS + fraction, "ns")


@lru_cache(maxsize=4096)
def _days(
    year: str,
    month: str | None,
    day: str | None,
    ordinal: str | None,
    first: str | None,
    second: str | None,
    day_first: bool | None,
) -> int:
    """Days since 1970, from whichever parts a spelling has."""
    if first and second:
        if day_first is None and int(first) != int(second):
            raise ValueError("could be day/month or month/day; write dates as year-month-day")
        day, month = (first, second) if day_first else (second, first)
    try:
        if month and day:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            return (date(int(year), number, int(day)) - date(1970, 1, 1)).days
        if not 1 <= int(ordinal or 0) <= date(int(year), 12, 31).timetuple().tm_yday:
            raise ValueError
        return (date(int(year), 1, 1) - date(1970, 1, 1)).days + int(ordinal or 0) - 1
    except ValueError:
        raise ValueError("is not a date of the calendar, nor in epoch seconds") from None


def _clock_seconds(parts: dict[str, str | None], dates: bool) -> int:
    """Whole seconds after midnight UTC. Bulletins count on past 60 s, so that is allowed."""
    if packed := parts["packed"]:
        hour, minute, seconds = int(packed[:2]), int(packed[2:4]), int(packed[4:])
    elif parts["seconds"] or (dates and not parts["fraction"]):
        hour, minute, seconds = (int(parts[name] or 0) for name in ("hour", "minute", "seconds"))
    else:
        raise ValueError("has no seconds; a spreadsheet may have cut them off")
    if hour > (12 if parts["half"] else 24) or minute > 60:
        raise ValueError("is not a time of day")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    offset = 60 * int(parts["zone_h"] or 0) + int(parts["zone_m"] or 0)
    return 60 * (60 * hour + minute + (offset if parts["sign"] == "-" else -offset)) + seconds
