"""Typed, checked columns from a frame, with errors that say where the bad value is."""

from typing import NoReturn

import numpy as np
import pandas as pd

from bayesloc.bulletin.times import parse_times
from bayesloc.exceptions import InputError


class Table:
    """One input table of a `kind` such as "picks".

    A frame that was read from a file names it in `attrs["source"]`, and has line numbers in an
    index called "line" if the format has lines.
    """

    def __init__(self, frame: pd.DataFrame, kind: str) -> None:
        self.kind = kind
        self.source = frame.attrs.get("source", f"the {kind} table")
        self.frame = frame

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks any of the columns."""
        if missing := [column for column in columns if column not in self]:
            raise InputError(f"no column for {', '.join(missing)}", self.source)

    def place(self, row: int) -> str:
        """Where a row came from, as in "line 12"."""
        return f"{'line' if self.frame.index.name == 'line' else 'row'} {self.frame.index[row]}"

    def fail(self, row: int, cause: str) -> NoReturn:
        """Raise the error for one row."""
        raise InputError(cause, f"{self.source}, {self.place(row)}")

    def refuse(self, bad: np.ndarray, column: str, cause: str) -> None:
        """Raise an error that quotes the column's first bad value, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            self.fail(row, f"{column} {str(self.frame[column].iloc[row])[:60]!r} {cause}")

    def codes(self, column: str, *, required: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """An index for each row, and the distinct texts in order of first appearance."""
        if column not in self:
            return np.zeros(len(self), np.intp), np.array([""], object)
        index, values = pd.factorize(self.frame[column], use_na_sentinel=False)
        cleaned = np.array(["" if pd.isna(v) else str(v).strip() for v in values], object)
        merged, texts = pd.factorize(cleaned)
        if required and (cleaned == "").any():
            self.fail(int((cleaned == "")[index].argmax()), f"{column} is empty")
        return merged[index], texts

    def text(self, column: str, *, required: bool = False) -> np.ndarray:
        """A column of text without surrounding blanks; empty where not given."""
        index, texts = self.codes(column, required=required)
        return texts[index]

    def numbers(
        self, column: str, low: float = -np.inf, high: float = np.inf, *, required: bool = False
    ) -> np.ndarray:
        """A column of finite numbers from `low` to `high`; NaN where not given."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = pd.to_numeric(self.frame[column], errors="coerce").to_numpy(float, copy=True)
        self._check_gaps(~np.isfinite(values), column, "is not a number", required)
        self.refuse((values < low) | (values > high), column, f"is outside {low:g} to {high:g}")
        return values

    def times(self, column: str, *, required: bool = False) -> np.ndarray:
        """A column of naive UTC datetime64[ns]; NaT where not given."""
        if column not in self:
            return np.full(len(self), np.datetime64("NaT", "ns"))
        values = parse_times(self.frame[column])
        self._check_gaps(np.isnat(values), column, "is not a time", required)
        return values

    def _check_gaps(self, gaps: np.ndarray, column: str, cause: str, required: bool) -> None:
        if gaps.any():
            self.refuse(gaps & (self.text(column, required=required) != ""), column, cause)
