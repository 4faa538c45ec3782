"""What the colour of the events in a figure can show."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from bayesloc.exceptions import InputError
from bayesloc.report.tables import length_unit

_DAYS_IN_A_YEAR = 365.2425


class Colouring(NamedTuple):
    label: str
    values: np.ndarray
    norm: Normalize


def colouring(events: pd.DataFrame, by: str) -> Colouring:
    """A value for each located event. The few most extreme do not set the scale."""
    unit, per_km = length_unit(events)
    if by == "depth":
        label, values = f"Depth ({unit})", per_km * events["depth_km"]
    elif by == "uncertainty":
        label, values = f"90% semi-major axis ({unit})", per_km * events["ellipse_major_km"]
    elif by == "time":
        label, values = _elapsed(events["time"])
    else:
        raise InputError(f'colour_by is "depth", "time", "uncertainty" or None, not {by!r}')
    return Colouring(label, values.to_numpy(float), Normalize(*values.quantile([0.02, 0.97])))


def _elapsed(times: pd.Series) -> tuple[str, pd.Series]:
    first = times.min()
    days = (times - first) / pd.Timedelta(days=1)
    if days.max() > 2 * _DAYS_IN_A_YEAR:
        return "Year", first.year + (first.dayofyear - 1 + days) / _DAYS_IN_A_YEAR
    name, per_day = ("Days", 1) if days.max() > 2 else ("Hours", 24)
    return f"{name} after {first:%Y-%m-%d %H:%M} UTC", per_day * days
