"""CSV output that a spreadsheet shows as text and that reads back unchanged."""

import re
from os import PathLike

import numpy as np
import pandas as pd

from bayesloc.bulletin.carried import users_columns
from bayesloc.files import replacing

# Text that already starts with apostrophes gets one more, which makes the guard reversible.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")
# Spreadsheets in some locales split at semicolons and tabs, which could lay a formula bare.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')
# Nine decimals of a degree are 0.1 mm, and twelve serve a rock sample. Other measures need less.
_COORDINATE_DECIMALS, _FINE_DECIMALS = 9, 12
_TIME_ERRORS, _FINE_ERROR_S = ("time_sd_s", "sd_s", "sigma_s"), 1e-4
_SIGNIFICANT_DIGITS = 9
_ROWS_AT_ONCE = 100_000


def _cell(text: str) -> str:
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _restore(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def restore_text(column: pd.Series) -> pd.Series:
    """Text as it was before `write_csv` put an apostrophe in front of formula look-alikes."""
    guarded = column.str.startswith("'", na=False)
    return column.mask(guarded, column[guarded].map(_restore)) if guarded.any() else column


def naive_utc(times: pd.Series) -> np.ndarray:
    """Times as naive UTC datetime64[ns], whether or not they have a zone."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_convert(None)
    return times.to_numpy(dtype="datetime64[ns]")


def iso_times(times: pd.Series, fine: bool = False) -> list[str]:
    """ISO 8601 UTC text to the microsecond, or the nanosecond if `fine`; empty where missing."""
    rounded = naive_utc(times) + np.timedelta64(0 if fine else 500, "ns")
    texts = np.datetime_as_string(rounded, unit="ns" if fine else "us", timezone="UTC")
    return np.where(np.isnat(rounded), "", texts).tolist()


def needs_fine_times(frame: pd.DataFrame) -> bool:
    """Whether rounding to microseconds would show beside the errors in the frame."""
    errors_s = frame.filter(_TIME_ERRORS).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return bool(((errors_s > 0) & (errors_s < _FINE_ERROR_S)).any())


def _cells(column: pd.Series, fine: bool, exact: bool) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        return iso_times(column, fine)
    codes, values = pd.factorize(column)
    if not pd.api.types.is_float_dtype(column):
        texts = [_cell(str(value)) for value in values.tolist()]
    elif exact:
        texts = [str(value).removesuffix(".0") for value in values.to_numpy()]
    elif column.name in ("latitude", "longitude", "north_m", "east_m"):
        decimals = _FINE_DECIMALS if fine else _COORDINATE_DECIMALS
        texts = [repr(round(value, decimals)) for value in values.tolist()]
    else:
        texts = [f"{value:.{_SIGNIFICANT_DIGITS}g}" for value in values.tolist()]
    # A missing value has code -1.
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a frame as UTF-8 CSV, with ISO 8601 times and empty cells for missing values.

    Text that a spreadsheet would run as a formula gets a leading apostrophe: see `restore_text`.
    """
    fine, exact = needs_fine_times(frame), users_columns(map(str, frame.columns))
    with replacing(path) as stream:
        stream.write(",".join(_cell(str(name)) for name in frame.columns) + "\n")
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            columns = (
                _cells(column, fine, name in exact)
                for name, column in frame[first : first + _ROWS_AT_ONCE].items()
            )
            stream.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
