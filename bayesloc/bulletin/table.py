"""Typed, checked columns from a frame, with errors that say where the bad value is."""

import unicodedata
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import CLOCK_PARTS, KINDS, Meaning, meanings, squeeze
from bayesloc.bulletin.numbers import MISSING, decimal_marks, doubtful_mark, parse_numbers
from bayesloc.bulletin.times import NOT_A_TIME, BadTime, from_epoch, parse_times
from bayesloc.exceptions import InputError

_NOT_NUMBERS = ("event_id", "event_a", "event_b", "station", "location", "time", "start", "end")
_BELOW_A_THOUSAND = ("latitude", "longitude", "sigma_s", "weight", "cc", "vp", "vs", "depth_km")
_SAMPLE_ROWS = 1000


def some_of(names: np.ndarray | list[str], most: int = 5) -> str:
    """The first few distinct names, fit to print in a message."""
    distinct = pd.unique(np.asarray(names, object))
    shown = (name[:40] if name.isprintable() else repr(name[:40]) for name in distinct[:most])
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(shown) + rest


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).strip().strip("\u200b")
    # pandas turns a column of whole-number identifiers into floats at the first gap.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


class Table:
    """One input table, whose columns are asked for by their documented names.

    For a `kind` in `columns.KINDS`, synonyms and other units are understood; for any other, names
    are matched without regard to case and punctuation. A frame that was read from a file names it
    in `attrs["source"]`, and has line numbers in a column or index called "line".
    """

    def __init__(self, frame: pd.DataFrame, kind: str) -> None:
        self.kind = kind
        self.source = frame.attrs.get("source", f"the {kind} table")
        if meanings(frame.index.names, kind):
            frame = frame.reset_index(allow_duplicates=True)
        elif "source" in frame.attrs and frame.index.name != "line" and "line" in frame:
            frame = frame.set_index("line")
        self.frame = frame
        self._columns: dict[str, tuple[int, Meaning]] = {}
        self._codes: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        known = meanings(frame.columns, kind)
        if kind not in KINDS:
            known = {n: Meaning(0, str(name), 1.0, True) for n, name in enumerate(frame.columns)}
        for position, meaning in sorted(known.items(), key=lambda item: item[1].rank):
            first, best = self._columns.setdefault(squeeze(meaning.column), (position, meaning))
            repeated = first != position and best == meaning and kind in KINDS
            if repeated and not frame.iloc[:, first].equals(frame.iloc[:, position]):
                self.fail_header(f"two columns are called {frame.columns[position]}")

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        if column == "time" and ("date" in self or all(part in self for part in CLOCK_PARTS)):
            return True
        return squeeze(column) in self._columns

    def raw(self, column: str) -> pd.Series:
        """A column as it was given."""
        return self.frame.iloc[:, self._columns[squeeze(column)][0]]

    def states_unit(self, column: str) -> bool:
        """Whether the header says what unit the column is in."""
        return self._columns[squeeze(column)][1].states_unit

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks any of the columns."""
        if missing := [column for column in columns if column not in self]:
            found = some_of([str(name) for name in self.frame.columns], 12)
            self.fail_header(f"no column for {', '.join(missing)}; the columns are {found}")

    def place(self, row: int) -> str:
        """Where a row came from, as in "line 12"."""
        if self.frame.index.name == "line":
            return f"line {self.frame.index[row]}"
        return (
            f"entry {row + 1}" if "source" in self.frame.attrs else f"row {self.frame.index[row]}"
        )

    def fail(self, row: int, cause: str) -> NoReturn:
        """Raise the error for one row."""
        raise InputError(cause, f"{self.source}, {self.place(row)}")

    def fail_header(self, cause: str) -> NoReturn:
        """Raise an error about the columns."""
        raise InputError(cause, self.source, self.frame.attrs.get("header_line"))

    def refuse(self, bad: np.ndarray, column: str, cause: str) -> None:
        """Raise an error that quotes the column's first bad value, if there is one."""
        if bad.any():
            row, values = int(bad.argmax()), self.raw(column)
            self.fail(row, f"{values.name} {str(values.iloc[row])[:60]!r} {cause}")

    def codes(self, column: str, *, required: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """An index for each row, and the distinct texts."""
        if column not in self:
            return np.zeros(len(self), np.intp), np.array([""], object)
        if column not in self._codes:
            index, values = pd.factorize(np.asarray(self.raw(column)))
            # A missing value has index -1.
            given = [*map(_as_text, values.tolist()), *[""] * bool((index < 0).any())]
            merged, texts = pd.factorize(np.array(given, object))
            self._codes[column] = merged[index], texts
        index, texts = self._codes[column]
        if required and (texts == "").any():
            row = int((texts == "")[index].argmax())
            hint = " (pandas reads NA as missing, unless keep_default_na=False)"
            self.fail(row, f"{column} is empty{'' if 'source' in self.frame.attrs else hint}")
        if "\ufffd" in "".join(texts):
            garbled = np.array(["\ufffd" in text for text in texts])[index]
            self.refuse(garbled, column, "is in an unknown encoding; save the file as UTF-8")
        return index, texts

    def text(self, column: str, *, required: bool = False) -> np.ndarray:
        """A column of text without surrounding blanks; empty where not given."""
        index, texts = self.codes(column, required=required)
        return texts[index]

    def among(self, column: str, words: frozenset[str] | set[str]) -> np.ndarray:
        """Whether each row's text, in lower case, is one of the words."""
        index, texts = self.codes(column)
        return np.array([text.lower() in words for text in texts], bool)[index]

    def numbers(
        self, column: str, low: float = -np.inf, high: float = np.inf, *, required: bool = False
    ) -> np.ndarray:
        """A column of finite numbers from `low` to `high`; NaN where not given."""
        if column not in self:
            return np.full(len(self), np.nan)
        scale = self._columns[squeeze(column)][1].scale
        if self.raw(column).dtype.kind in "fiub":
            values = self.raw(column).to_numpy(float, na_value=np.nan)
        else:
            values = self._parse_numbers(column, self._is_small(column))
        # Dividing by 1000 gives the nearest double, where multiplying by 0.001 need not.
        values = values / 1000 if scale == 1e-3 else values * scale
        self.refuse(np.isinf(values), column, "is not a finite number")
        if required and np.isnan(values).any():
            self.fail(int(np.isnan(values).argmax()), f"{column} is missing")
        limits = f"below {low:g}" if high == np.inf else f"outside {low:g} to {high:g}"
        unit = f" as {column}" if squeeze(self.raw(column).name) != squeeze(column) else ""
        self.refuse((values < low) | (values > high), column, f"is {limits}{unit}")
        return values

    def _parse_numbers(self, column: str, small: bool) -> np.ndarray:
        index, texts = pd.factorize(self.raw(column).astype(str).to_numpy(object, na_value=""))
        values = parse_numbers(texts)
        bad = np.isnan(values)
        bad[bad] = [text.strip().lower() not in MISSING for text in texts[bad]]
        self.refuse(bad[index], column, "is not a number")
        if not small and ("," in self._marks or "," in "".join(texts)):
            doubtful = np.array([doubtful_mark(text) not in (None, *self._marks) for text in texts])
            cause = "could have decimals or a thousands separator; write it without the separator"
            self.refuse(doubtful[index], column, cause)
        return values[index]

    def _is_small(self, column: str) -> bool:
        """Whether the values, in the unit they are given in, always stay below a thousand."""
        scale = self._columns[squeeze(column)][1].scale
        return scale > 1 or (column in _BELOW_A_THOUSAND and abs(scale) == 1)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table is seen to use."""
        marks: set[str] = set()
        for _, meaning in self._columns.values():
            if meaning.column not in _NOT_NUMBERS:
                cells = map(str, self.raw(meaning.column).head(_SAMPLE_ROWS))
                marks |= decimal_marks(cells, small=self._is_small(meaning.column))
        return marks

    def times(self, column: str, *, required: bool = False, dates: bool = False) -> np.ndarray:
        """A column of naive UTC datetime64[ns]; NaT where not given. See `parse_times`.

        The column `time` may also come as a date and a time of day, or in six parts.
        """
        if column not in self:
            return np.full(len(self), NOT_A_TIME)
        if squeeze(column) not in self._columns and "date" not in self:
            times = self._times_from_parts()
        else:
            values = self._whole_times(column)
            try:
                times = parse_times(values, dates=dates)
            except BadTime as error:
                self.fail(error.row, f"{column} {str(values.iloc[error.row])[:60]!r} {error}")
        if required and np.isnat(times).any():
            self.fail(int(np.isnat(times).argmax()), f"{column} is missing")
        return times

    def _whole_times(self, column: str) -> pd.Series:
        if column != "time" or "date" not in self:
            return self.raw(column)
        if "time" not in self._columns:
            return self.raw("date")
        clock = pd.Series(self.text("time"), dtype=str)
        only_clock = clock.str.match(r"\d{1,2}:\d")
        if not only_clock.any():
            return self.raw("time")
        day = self.raw("date").astype(str).str.strip().to_numpy()
        return clock.mask(only_clock, day + " " + clock)

    def _times_from_parts(self) -> np.ndarray:
        limits = ((1679, 2261), (1, 12), (1, 31), (0, 24), (0, 60), (-999, 999))
        parts = {
            name: self.numbers(name, *limit)
            for name, limit in zip(CLOCK_PARTS, limits, strict=True)
        }
        seconds = 3600 * parts.pop("hour") + 60 * parts.pop("minute") + parts.pop("second")
        day = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[ns]")
        self.refuse(np.isnat(day) & np.isfinite(seconds), "day", "is not in the calendar")
        return day + (from_epoch(seconds) - np.datetime64(0, "ns"))
