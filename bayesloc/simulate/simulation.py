"""A simulated bulletin with its truth, and the steps that every simulator shares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.exceptions import InputError
from bayesloc.traveltime.model import TravelTimeModel

_EPOCH = pd.Timestamp("2020-01-01", tz="UTC")


@dataclass(frozen=True)
class Simulation:
    """Input tables, and what a locator must not see.

    Attributes
    ----------
    picks, stations, differential, velocity
        As the input files. The last two are None where the scenario has none.
    truth
        `event_id`, the epicentre, `depth_km` and `time` of each event.
    true_phase
        The phase each pick really is; empty for an outlier.
    model
        The model to locate with, which is not quite the one that made the picks.
    """

    picks: pd.DataFrame
    stations: pd.DataFrame
    truth: pd.DataFrame
    true_phase: np.ndarray
    model: TravelTimeModel
    differential: pd.DataFrame | None = None
    velocity: pd.DataFrame | None = None


def check_options(counts: dict[str, tuple[int, int]], shares: dict[str, float]) -> None:
    """Refuse counts, given as (value, least), that are too small, and shares outside 0 to 1."""
    for name, (count, least) in counts.items():
        if count < least:
            raise InputError(f"the number of {name} must be at least {least}, not {count}")
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"the share of {name} must be from 0 to 1, not {share:g}")


def names(prefix: str, count: int) -> np.ndarray:
    """Identifiers of equal length that sort in order."""
    return np.array([f"{prefix}{n + 1:0{len(str(count))}d}" for n in range(count)], dtype=object)


def geographic(
    chart: np.ndarray, north_km: np.ndarray, east_km: np.ndarray
) -> dict[str, np.ndarray]:
    """The `latitude` and `longitude` columns of chart positions."""
    latitude, longitude = geodesy.latitude_longitude(geodesy.from_chart(chart, north_km, east_km))
    return {"latitude": latitude, "longitude": longitude}


def origin_seconds(random: np.random.Generator, count: int) -> np.ndarray:
    """Origin times about an hour apart, in whole milliseconds."""
    return np.round(3600 * (np.arange(count) + random.uniform(0.1, 0.6, count)), 3)


def timestamps(seconds: np.ndarray) -> pd.DatetimeIndex:
    """UTC times, to the microsecond, from seconds after the simulations' common start."""
    return _EPOCH + pd.to_timedelta(np.round(seconds * 1e6).astype(np.int64), unit="us")


def pick_frame(
    truth: pd.DataFrame,
    stations: pd.DataFrame,
    event: np.ndarray,
    site: np.ndarray,
    phase: np.ndarray,
    seconds: np.ndarray,
) -> pd.DataFrame:
    """The picks table, from rows of `truth` and `stations`, and seconds for `timestamps`."""
    return pd.DataFrame(
        {
            "event_id": truth["event_id"].array.take(event),
            "station": stations["station"].array.take(site),
            "phase": phase,
            "time": timestamps(seconds),
        }
    )
