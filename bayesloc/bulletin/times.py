"""Turns a column of times, however spelled, into naive UTC datetime64[ns]."""

import numpy as np
import pandas as pd


def parse_times(values: pd.Series) -> np.ndarray:
    """NaT where a value is empty or not understood."""
    if values.dtype.kind == "M":
        return _naive(pd.to_datetime(values, utc=True))
    if values.dtype.kind in "fiu":
        return from_epoch(values.to_numpy(float, na_value=np.nan))
    text = values.astype(str)
    if pd.to_numeric(text.head(100), errors="coerce").notna().any():
        return from_epoch(pd.to_numeric(text, errors="coerce").to_numpy(float))
    return _naive(pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce"))


def from_epoch(seconds: np.ndarray) -> np.ndarray:
    """Times from seconds since 1970."""
    return _naive(pd.to_datetime(pd.Series(np.round(seconds * 1e6)), unit="us", utc=True))


def _naive(times: pd.Series) -> np.ndarray:
    return times.dt.tz_localize(None).to_numpy("datetime64[ns]")
