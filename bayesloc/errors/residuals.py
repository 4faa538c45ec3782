"""Travel-time residuals against origins that are taken as known."""

import logging

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import USED, Bulletin
from bayesloc.bulletin.table import some_of
from bayesloc.errors.covariance import path_groups
from bayesloc.exceptions import InputError
from bayesloc.geodesy import charts_at, distance_km, normals_at
from bayesloc.traveltime.lookup import predict
from bayesloc.traveltime.model import TravelTimeModel
from bayesloc.traveltime.naming import table_phase

logger = logging.getLogger("bayesloc")


def residual_table(bulletin: Bulletin, model: TravelTimeModel) -> pd.DataFrame:
    """Observed minus predicted times at the bulletin's starting origins, with no corrections."""
    events = _known_origins(bulletin.events)
    picks = bulletin.picks
    label = picks["phase"].map({name: table_phase(name, model) for name in picks["phase"].unique()})
    has_origin = events[["start_latitude", "start_time_s"]].notna().all(axis=1).to_numpy()
    usable = (picks["status"] == USED) & label.notna() & has_origin[picks["event"]]
    if not usable.any():
        raise InputError(f"no pick of an event with an origin has a phase that {model.name} knows")
    picks = picks[usable].assign(label=label).sort_values("event", kind="stable")

    source, receiver = events.iloc[picks["event"]], bulletin.stations.iloc[picks["site"]]
    rows = pd.DataFrame(
        {
            "event_id": picks["event_id"].to_numpy(),
            "station": picks["station"].to_numpy(),
            **{
                f"event_{name}": source[f"start_{name}"].to_numpy()
                for name in ("latitude", "longitude", "depth_km")
            },
            **{f"station_{name}": receiver[name].to_numpy() for name in ("latitude", "longitude")},
        },
        index=picks.index,
    )
    ends = (
        normals_at(rows[f"{end}_latitude"], rows[f"{end}_longitude"])
        for end in ("event", "station")
    )
    distance = distance_km(*ends)
    travel_s = _travel_times(model, bulletin.stations, events, picks)
    rows.insert(2, "phase", path_groups(picks["label"].to_numpy(), distance))
    rows.insert(3, "residual_s", picks["time_s"] - source["start_time_s"].to_numpy() - travel_s)
    rows.insert(4, "distance_km", distance)
    rows = rows[np.isfinite(travel_s)].sort_index()
    if lost := len(bulletin.picks) - len(rows):
        logger.info(
            "%d of %d picks give no residual: they are unused, their event has no origin, or %s "
            "has no such phase there",
            *(lost, len(bulletin.picks), model.name),
        )
    return rows


def _known_origins(events: pd.DataFrame) -> pd.DataFrame:
    unknown = events[["start_latitude", "start_time_s"]].isna().any(axis=1)
    if unknown.all():
        raise InputError("residuals need known origins, each with an epicentre and a time")
    if unknown.any():
        names = some_of(events["event_id"][unknown].to_numpy())
        logger.warning("%d events have no epicentre or origin time: %s", unknown.sum(), names)
    if shallow := (events["start_depth_km"].isna() & ~unknown).sum():
        logger.warning("%d origins have no depth, and are put at sea level", shallow)
    return events.fillna({"start_depth_km": 0.0})


def _travel_times(
    model: TravelTimeModel, stations: pd.DataFrame, events: pd.DataFrame, picks: pd.DataFrame
) -> np.ndarray:
    """Seconds for picks that are sorted by event; NaN where the phase does not exist."""
    codes, labels = pd.factorize(picks["label"])
    tables = model.tables(stations, list(labels))
    site, phase = picks["site"].to_numpy(np.int32, copy=True), codes.astype(np.int32)
    charts = charts_at(events["start_latitude"].to_numpy(), events["start_longitude"].to_numpy())
    depth_km = events["start_depth_km"].to_numpy()
    time_s, distance = np.empty((2, len(picks)))
    runs = np.unique(picks["event"], return_index=True, return_counts=True)
    for event, first, count in zip(*runs, strict=True):
        chart, depth, stop = charts[event], depth_km[event], first + count
        predict(tables, chart, 0.0, 0.0, depth, site, phase, first, stop, time_s, distance)
    return time_s
