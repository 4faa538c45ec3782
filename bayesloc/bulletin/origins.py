"""Priors and starting origins, as columns of the event frame."""

import logging

import numpy as np
import pandas as pd

from bayesloc.bulletin.positions import LocalOrigin, read_positions
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError

DEPTH_RANGE_KM = (-10, 800)
SECOND = np.timedelta64(1, "s")

logger = logging.getLogger("bayesloc")


def some_of(names: np.ndarray | list[str], most: int = 5) -> str:
    """The first few distinct names, for a warning."""
    distinct = pd.unique(np.asarray(names, object))
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


def read_origins(table: Table, origin: LocalOrigin) -> pd.DataFrame:
    """`latitude`, `longitude`, `depth_km` and `time`, indexed by event id."""
    table.require("event_id")
    latitude, longitude = read_positions(table, origin)
    return pd.DataFrame(
        {
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": table.numbers("depth_km", *DEPTH_RANGE_KM),
            "time": table.times("time"),
        },
        index=pd.Index(table.text("event_id", required=True), dtype=object),
    )


def read_starts(table: Table, origin: LocalOrigin) -> pd.DataFrame:
    """Starting origins. The first is kept where an event has several."""
    starts = read_origins(table, origin)
    starts = starts[~starts.index.duplicated()]
    # Catalogues write zero for a depth that they do not know.
    if len(starts) > 1 and (starts.depth_km == 0).all():
        logger.warning("%s: every starting depth is zero, so depths are searched for", table.source)
        starts["depth_km"] = np.nan
    return starts


def read_priors(table: Table, origin: LocalOrigin) -> pd.DataFrame:
    """Origins with their standard deviations. Each mean needs its sd, and each sd its mean."""
    priors = read_origins(table, origin)
    table.refuse(priors.index.duplicated(), "event_id", "has a prior already")
    pairs = {"horizontal_sd_km": "latitude", "depth_sd_km": "depth_km", "time_sd_s": "time"}
    for spread, mean in pairs.items():
        priors[spread] = table.numbers(spread, 0)
        has_mean, has_spread = priors[mean].notna().to_numpy(), priors[spread].notna().to_numpy()
        name = "the epicentre" if mean == "latitude" else mean
        table.refuse(has_spread & ~has_mean, spread, f"is given without {name}")
        if (bare := has_mean & ~has_spread).any():
            table.fail(
                int(bare.argmax()),
                f"{name} is given without {spread}; give one (0 fixes the value), or leave both "
                "empty. Origins that are only guesses belong in --start",
            )
    if len(priors) and priors.isna().all(axis=None):
        raise InputError("holds no prior on an epicentre, depth or time", table.source)
    return priors


def event_columns(
    origins: pd.DataFrame, prefix: str, event_ids: np.ndarray, reference_time: np.ndarray
) -> dict[str, np.ndarray]:
    """The origins' columns in the events' order, with times in seconds from the reference."""
    aligned = origins.reindex(event_ids)
    aligned["time_s"] = (aligned.pop("time").to_numpy() - reference_time) / SECOND
    return {f"{prefix}_{column}": aligned[column].to_numpy(float) for column in aligned}
