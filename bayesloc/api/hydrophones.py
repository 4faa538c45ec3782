"""Tells hydrophones from sensors on a shoal, where only their elevations are given."""

import logging
from dataclasses import replace

import numpy as np

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.bulletin.phases import labels_for, wave_type
from bayesloc.bulletin.picks import is_used
from bayesloc.bulletin.table import some_of
from bayesloc.leastsq.start import find_starts, only_events
from bayesloc.traveltime.ground import mapped_km
from bayesloc.traveltime.model import TravelTimeModel, ground_depth_km

# A sensor within this share of the water's depth from the floor is on it.
_ON_THE_FLOOR = 0.1
# The log odds of a hydrophone above a mapped floor, and against one above a model's typical floor.
_PRIOR_LOG_ODDS = 5.0
_WITNESSES = 40  # events

logger = logging.getLogger("bayesloc")


def with_hydrophones(bulletin: Bulletin, model: TravelTimeModel) -> Bulletin:
    """Gives each hydrophone the sea floor for its elevation, and a negative sensor depth.

    Sensors that lie in the water and record no S are all taken for hydrophones, or none is.
    """
    if model.water_vp is None and not (model.is_global and model.scope.topography):
        return bulletin
    stations, picks = bulletin.stations, bulletin.picks[is_used(bulletin.picks)]
    shear = {name: wave_type(labels_for(name)[0]) == "S" for name in picks["phase"].unique()}
    hears_shear = stations.index.isin(picks["site"][picks["phase"].map(shear).astype(bool)])
    depth_km, place = ground_depth_km(stations), stations[["latitude", "longitude"]].to_numpy().T
    floor_km = mapped_km(model, *place)
    is_mapped, floor_km = ~np.isnan(floor_km), np.nan_to_num(floor_km, nan=model.rock_top_km)
    wet = (depth_km > 0) & (depth_km < (1 - _ON_THE_FLOOR) * floor_km)
    wet &= ~hears_shear & (stations["sensor_depth_m"] == 0).to_numpy()
    if not wet.any():
        return bulletin

    floating = stations.assign(
        elevation_m=np.where(wet, -1000 * floor_km, stations["elevation_m"]),
        sensor_depth_m=np.where(wet, 1000 * (depth_km - floor_km), stations["sensor_depth_m"]),
    )
    afloat = replace(bulletin, stations=floating)
    heard = np.bincount(picks["event"], wet[picks["site"]], len(bulletin.events))
    witness = bulletin.events.index.isin(np.argsort(-heard, kind="stable")[:_WITNESSES])
    on_rock, in_water = (
        find_starts(only_events(one, witness), model, (-np.inf, np.inf), max_minima=1).misfit
        for one in (bulletin, afloat)
    )
    log_odds = np.nansum(on_rock - in_water) + _PRIOR_LOG_ODDS * (1 if is_mapped[wet].all() else -1)
    logger.warning(
        "stations %s lie in the water and record no S; they are taken %s. To say which they are, "
        "give a hydrophone the sea floor as elevation_m and a negative sensor_depth_m",
        some_of(stations["station"].to_numpy()[wet]),
        "for hydrophones" if log_odds > 0 else "to stand on rock",
    )
    return afloat if log_odds > 0 else bulletin
