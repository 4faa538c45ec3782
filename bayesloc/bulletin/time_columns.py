"""Puts a table's times together from all the columns that hold a part of them."""

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import hints_at, squeeze
from bayesloc.bulletin.numbers import parse_number
from bayesloc.bulletin.table import Table, some_of
from bayesloc.bulletin.times import (
    END_S,
    FIRST_S,
    FIRST_YEAR,
    LAST_YEAR,
    NOT_A_TIME,
    OUT_OF_RANGE,
    from_epoch,
    seconds_between,
)

_DAY_S = 86_400
_EPOCH = np.datetime64(0, "ns")
_CLOCK = r"\d{1,2}:\d"
_LACKS_SECONDS = r"(?:.*[ T])?\d{1,2}:\d\d"
# Epoch seconds below this, in the first weeks of 1970, are more likely to count from another time.
_SMALL_S = 5e6
# Two columns that round one time differently still agree to this.
_AGREEMENT_S = 0.011


def read_times(table: Table) -> np.ndarray:
    """The column `time` as naive UTC datetime64[ns]; NaT where not given.

    The day, the hour and minute, the seconds and their fraction may each be in another column.
    """
    if "time" not in table and not table.has_day():
        return np.full(len(table), NOT_A_TIME)
    if "time" not in table:
        times = _without_time_column(table)
    elif table.has_day():
        times = _beside_a_day(table)
    else:
        times = _with_seconds(table, table.raw("time"))
        times = _from_a_base(table, times)
    return _with_fraction(table, times)


def _is_numeric(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return False
    given = (str(value) for value in column if pd.notna(value) and str(value).strip())
    return column.dtype.kind in "fiu" or bool(np.isfinite(parse_number(next(given, ""))))


def _plus(table: Table, times: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    total = seconds_between(times, _EPOCH) + seconds
    if (outside := (total < FIRST_S) | (total >= END_S) | (np.abs(seconds) > END_S / 2)).any():
        table.fail(int(outside.argmax()), f"the time {OUT_OF_RANGE}")
    return times + (from_epoch(seconds) - _EPOCH)


def _days(table: Table) -> np.ndarray:
    """The times in `date`, or else the midnights that the year and the day name."""
    if "date" in table:
        days = table.times("date", dates=True)
        seconds = seconds_between(days, _EPOCH)
        if _is_numeric(table.raw("date")):
            cause = "is a number, perhaps a spreadsheet's day number; write it as 2024-02-01"
            table.refuse(np.abs(seconds) < _SMALL_S, "date", cause)
        outside = table.raw("date").astype(str).str.contains(str(FIRST_YEAR), na=False).to_numpy()
        table.refuse((seconds >= END_S) | ((seconds == FIRST_S) & ~outside), "date", OUT_OF_RANGE)
        return days
    year = table.numbers("year", FIRST_YEAR, LAST_YEAR)
    by_month = "month" in table and "day" in table
    name = "day" if by_month else "day_of_year"
    month = table.numbers("month", 1, 12) if by_month else np.ones(len(table))
    day = table.numbers(name, 1, 31 if by_month else 366)
    given = np.isfinite(year + month + day)
    table.refuse(given & (year % 1 + month % 1 + day % 1 > 0), name, "is not in the calendar")
    months = np.where(given, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(given, day - 1, 0).astype(int)
    period = "datetime64[M]" if by_month else "datetime64[Y]"
    table.refuse(days.astype(period) != months.astype(period), name, "is not in the calendar")
    return np.where(given, days.astype("datetime64[ns]"), NOT_A_TIME)


def _minutes_s(table: Table) -> np.ndarray:
    return 3600 * table.numbers("hour", 0, 24) + 60 * table.numbers("minute", 0, 60)


def _has_minutes(table: Table) -> bool:
    return "hour" in table and "minute" in table


def _without_time_column(table: Table) -> np.ndarray:
    if "date" in table and table.raw("date").astype(str).str.contains(":", regex=False).any():
        return _with_seconds(table, table.raw("date"))
    if "seconds_of_day" in table:
        return _plus(table, _days(table), table.numbers("seconds_of_day", 0, 2 * _DAY_S))
    if "date" in table and not any(part in table for part in ("hour", "minute", "second")):
        return _from_a_base(table, table.times("date"))
    table.require("hour", "minute", "second")
    return _plus(table, _days(table), _minutes_s(table) + table.numbers("second", -999, 999))


def _beside_a_day(table: Table) -> np.ndarray:
    """`time` may be whole, or a time of day as text, as packed digits or as seconds."""
    column = table.raw("time")
    if column.dtype.kind == "m":
        return _plus(table, _days(table), column.dt.total_seconds().to_numpy())
    text = pd.Series(table.text("time"), dtype=str)
    if (only_clock := text.str.match(_CLOCK)).any():
        day = np.datetime_as_string(_days(table), unit="D")
        whole = text.mask(only_clock, day.astype(object) + " " + text)
        return _with_seconds(table, whole.mask(only_clock & (day == "NaT"), "").rename(column.name))
    times = _with_seconds(table, column)
    seconds = seconds_between(times, _EPOCH)
    if not _is_numeric(column) or (np.abs(seconds) > _SMALL_S).any():
        return times
    days = _days(table)
    if not (np.abs(seconds_between(times, days)) > 2 * _DAY_S).any():
        return times
    if _has_minutes(table) and "second" not in table:
        return _plus(table, days, _minutes_s(table) + table.numbers("time", -999, 999))
    hours, minutes, rest = seconds // 10_000, seconds // 100 % 100, seconds % 100
    is_packed = not ((seconds < 0) | (hours > 24) | (minutes >= 60) | (rest >= 61)).any()
    # Smaller numbers could just as well be seconds of the day, or its fraction.
    if is_packed and (seconds > 100_000).any():
        table.warn(f"{column.name} is read as hhmmss, on the day beside it")
        return _plus(table, days, np.round(3600 * hours + 60 * minutes + rest, 6))
    cause = "is a number beside a date; write it as 13:45:07.25, or call the column seconds_of_day"
    table.refuse(np.isfinite(seconds), "time", cause)
    return times


def _with_seconds(table: Table, values: pd.Series) -> np.ndarray:
    """The times in `values`, which may be whole minutes if the seconds have their own column."""
    if "second" not in table or _is_numeric(values):
        return table.parsed(values)
    if values.dtype.kind != "M":
        text = values.astype(str).str.strip()
        values = values.mask(text.str.fullmatch(_LACKS_SECONDS, na=False), text + ":00")
    times, seconds = table.parsed(values), table.numbers("second")
    own = seconds_between(times, times.astype("datetime64[m]"))
    # The seconds may only repeat those of the time, whole or with more digits.
    if (np.abs(own - seconds) < _AGREEMENT_S)[np.isfinite(own + seconds)].all():
        return times
    if not (own > 0).any() or not ((own % 1 > 0) | (np.abs(seconds - own - 0.5) > 0.5)).any():
        return _plus(table, times, np.where(np.isnan(seconds), 0, seconds - own))
    if (np.abs(own - seconds) >= 1).any():
        table.warn(
            f"{table.raw('second').name} is ignored, since {values.name} has its own seconds"
        )
    return times


def _from_a_base(table: Table, times: np.ndarray) -> np.ndarray:
    """Numbers too small for a date of today may count from a time in another column."""
    column = table.raw("time" if "time" in table else "date")
    seconds = seconds_between(times, _EPOCH)
    if not _is_numeric(column) or (np.abs(seconds) > _SMALL_S).any():
        return times
    if "origin_time" in table:
        origins = table.times("origin_time")
        if (np.abs(seconds_between(origins, _EPOCH)) > _SMALL_S).any():
            base = table.raw("origin_time").name
            table.warn(f"{column.name} is read as a travel time, in seconds after {base}")
            return _plus(table, origins, seconds)
    parts = [
        table.raw(part).name for part in ("year", "month", "day", "hour", "minute") if part in table
    ]
    for position in table.passed_over:
        other = table.frame.iloc[:, position]
        is_dated = other.head(1).astype(str).str.match(r"\s*\d{4}[-/]\d\d?[-/]\d", na=False).any()
        parts += [other.name] * bool(is_dated or hints_at(other.name, "time"))
    if parts:
        table.warn(
            f"{column.name} is read as seconds since 1970, without regard to "
            f"{some_of(list(map(str, parts)))}; if it counts from there, give whole times"
        )
    return times


def _with_fraction(table: Table, times: np.ndarray) -> np.ndarray:
    names = [table.frame.columns[position] for position in table.passed_over]
    unread = [str(name) for name in names if hints_at(name, "fraction")]
    if "fraction_s" not in table and not unread:
        return times
    own = seconds_between(times, times.astype("datetime64[s]"))
    if "fraction_s" in table:
        name, fraction = str(table.raw("fraction_s").name), table.numbers("fraction_s")
        # Ms is also a magnitude.
        if squeeze(name) == "ms" and not (fraction >= 0.01).any():
            unread += [name] * bool((fraction > 0).any())
        elif not (own > 0).any():
            table.refuse(
                (fraction < 0) | (fraction >= 1), "fraction_s", "is not a part of a second"
            )
            return _plus(table, times, np.nan_to_num(fraction))
        elif (np.abs(own - fraction) > _AGREEMENT_S).any():
            table.warn(f"{name} is ignored, since the times have their own fractions of a second")
    if unread and not (own > 0).any():
        table.warn(
            f"the times are whole seconds, and {some_of(unread)} is ignored; if it holds their "
            "fractions, call it millisecond, microsecond or nanosecond"
        )
    return times
