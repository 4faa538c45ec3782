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


def check_options(
    counts: dict[str, tuple[int, int]], shares: dict[str, float], heterogeneity: float = 0.0
) -> None:
    """Refuse counts, given as (value, least), that are too small, and shares outside 0 to 1."""
    for name, (count, least) in counts.items():
        if count < least:
            raise InputError(f"the number of {name} must be at least {least}, not {count}")
    if not 0 <= heterogeneity <= 0.2:
        raise InputError(f"the heterogeneity must be a fraction up to 0.2, not {heterogeneity:g}")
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


def truth_frame(
    epicentres: dict[str, np.ndarray], depth_km: np.ndarray, origin_s: np.ndarray
) -> pd.DataFrame:
    """The table of true origins."""
    columns = {**epicentres, "depth_km": depth_km, "time": timestamps(origin_s)}
    return pd.DataFrame({"event_id": names("ev", len(depth_km)), **columns})


def plane_axes(strike_deg: np.ndarray | float, dip_deg: np.ndarray | float) -> np.ndarray:
    """Unit vectors (east, north, down) along strike, down dip and normal, shaped (3, ..., 3).

    The plane dips to the right of its strike.
    """
    strike, dip = np.broadcast_arrays(np.radians(strike_deg), np.radians(dip_deg))
    along = np.stack([np.sin(strike), np.cos(strike), 0 * strike], axis=-1)
    down = np.stack(
        [np.cos(strike) * np.cos(dip), -np.sin(strike) * np.cos(dip), np.sin(dip)], axis=-1
    )
    return np.array([along, down, np.cross(along, down)])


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
