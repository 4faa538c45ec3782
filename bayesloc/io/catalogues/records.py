"""A frame's rows as plain values, for the writers of XML and JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesloc.io.tables.csv_output import iso_times

Row = dict[str, Any]
_ROWS_AT_ONCE = 50_000


def _values(column: pd.Series) -> list[Any]:
    if pd.api.types.is_datetime64_any_dtype(column):
        return [text or None for text in iso_times(column)]
    if pd.api.types.is_float_dtype(column):
        column = column.where(np.isfinite(column))
    return column.to_numpy(object, na_value=None).tolist()


def records(frame: pd.DataFrame, order: np.ndarray | None = None) -> Iterator[Row]:
    """Rows as dictionaries, with times as ISO 8601 text and None for missing or infinite values."""
    names = list(frame.columns)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        part = frame.iloc[rows if order is None else order[rows]]
        for values in zip(*(_values(column) for _, column in part.items()), strict=True):
            yield dict(zip(names, values, strict=True))
