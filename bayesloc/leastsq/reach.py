"""Makes a model's tables reach the depths that the user names, and wherever the events are."""

import logging
from typing import TypeVar

import numpy as np

from bayesloc.bulletin.bulletin import OK, USED, Bulletin
from bayesloc.bulletin.table import some_of
from bayesloc.exceptions import InputError
from bayesloc.leastsq.start import Starts, find_starts, only_events
from bayesloc.leastsq.start_picks import network_moveout_s
from bayesloc.leastsq.tasks import Map, thread_map
from bayesloc.traveltime.ground import PRIOR_REACH_SD
from bayesloc.traveltime.layered import LayeredModel, network_size_km
from bayesloc.traveltime.model import EDGE_SHARE, TravelTimeModel, sensor_depth_km, within_range

Model = TypeVar("Model", bound=TravelTimeModel)

# Tables reach this many times as far as their events, which leaves room for their errors.
_ROOM = 2.0
_TRIAL_GROWTH = 4.0
# A hopeless event drifts outwards for next to no gain, and would coarsen the tables of all. So an
# event must gain this much log likelihood to be followed.
_WORTH_FOLLOWING = 3.0
# One descent is believed if it explains all but this share of the moveout.
_EXPLAINED = 0.1

logger = logging.getLogger("bayesloc")


def with_stated_depths(
    model: Model,
    bulletin: Bulletin,
    min_depth_km: float | None,
    max_depth_km: float | None,
    fix_depth_km: float | None = None,
) -> Model:
    """The model that serves these depths and those of the priors. Refuses what it cannot."""
    events, stations = bulletin.events, bulletin.stations
    mean, sd = (events[name].to_numpy(float) for name in ("prior_depth_km", "prior_depth_sd_km"))
    # The tails of a loose prior are left to the events themselves to ask for.
    reach = np.minimum(PRIOR_REACH_SD * sd, network_size_km(stations))
    stated = np.array([min_depth_km, max_depth_km, fix_depth_km], float)
    depths = np.concatenate([stated, mean - reach, mean + reach])
    if np.isnan(depths).all():
        return model
    top = min(np.nanmin(depths), model.depth_range_km(stations)[0])
    # An event at a bound that the user has set must not pass for one at the tables' edge.
    bottom = top + (np.nanmax(depths) - top) * (1 + 3 * EDGE_SHARE)
    model = model.scoped(min_depth_km=min_depth_km, top_km=float(top), bottom_km=float(bottom))

    top, bottom = model.depth_range_km(stations)
    served = f"the depths that it serves, {top:g} to {bottom:g} km"
    least = -np.inf if min_depth_km is None else min_depth_km
    most = np.inf if max_depth_km is None else max_depth_km
    if least > bottom or most < top:
        raise InputError(f"the depth bounds lie outside {served}", model.name)
    beyond = {"min_depth_km": -np.inf < least < top, "max_depth_km": bottom < most < np.inf}
    for name in filter(beyond.get, beyond):
        logger.warning("%s: %s lies beyond %s, which bound the events", model.name, name, served)

    def refuse_priors(wrong: np.ndarray, where: str) -> None:
        if (wrong := wrong & (events["status"] == OK).to_numpy()).any():
            names = some_of(events["event_id"].to_numpy()[wrong])
            raise InputError(f"the depth priors of events {names} lie outside {where}", model.name)

    shallowest, deepest = mean - PRIOR_REACH_SD * sd, mean + PRIOR_REACH_SD * sd
    refuse_priors((deepest < top) | (shallowest > bottom), served)
    # A fixed depth outranks a rule for all events.
    outside = (deepest < least) | (shallowest > most)
    refuse_priors(outside & (sd > 0), "min_depth_km and max_depth_km; loosen one or the other")
    return model


def reaching_events(
    model: Model, bulletin: Bulletin, max_depth_km: float | None, map: Map = thread_map
) -> Model:
    """The model whose tables hold every event with room to spare, as far as they can grow."""
    if not isinstance(model, LayeredModel):
        return model
    stations = bulletin.stations
    level_km = float(sensor_depth_km(within_range(stations)).max())
    most_km = np.inf if max_depth_km is None else max_depth_km

    def search(trial: LayeredModel, wanted: np.ndarray, thorough: bool = True) -> Starts:
        some, bounds = only_events(bulletin, wanted), (-np.inf, most_km)
        return find_starts(some, trial, bounds, max_minima=1, map=map, thorough=thorough)

    def needs_km(starts: Starts) -> np.ndarray:
        """The bottom and the reach that each event calls for."""
        bottom = np.minimum(level_km + _ROOM * (starts.depth_km[:, 0] - level_km), most_km)
        outside = model.outside_km(stations, starts.latitude[:, 0], starts.longitude[:, 0])
        return np.column_stack([bottom, _ROOM * outside])

    def extent_km(trial: LayeredModel) -> np.ndarray:
        return np.array([trial.depth_range_km(stations)[1], trial.reach_km(stations)])

    rough = search(model, np.ones(len(bulletin.events), bool), thorough=False)
    used = bulletin.picks[bulletin.picks["status"] == USED]
    moveout_s = network_moveout_s(used, len(bulletin.events))
    doubtful = (needs_km(rough) > extent_km(model)).any(axis=1)
    doubtful |= ~(rough.scale_s < _EXPLAINED * moveout_s)
    first = search(model, doubtful)
    needs, misfit, trial = needs_km(first), first.misfit[:, 0], model
    cramped = (needs > extent_km(model)).any(axis=1)
    cramped |= first.scale_s > _EXPLAINED * moveout_s
    while cramped.any():
        bottom, reach = before = extent_km(trial)
        bottom = level_km + _TRIAL_GROWTH * (bottom - level_km)
        trial = trial.scoped(bottom_km=bottom, reach_km=_TRIAL_GROWTH * reach)
        if (extent_km(trial) == before).all():
            break
        found = search(trial, cramped)
        gained = found.misfit[:, 0] < misfit - _WORTH_FOLLOWING
        needs[gained], misfit[gained] = needs_km(found)[gained], found.misfit[gained, 0]
        cramped = gained & (needs > extent_km(trial)).any(axis=1)
    bottom, reach = np.fmax.reduce([extent_km(model), *needs])
    if (extent_km(model) == (bottom, reach)).all():
        return model
    return model.scoped(bottom_km=float(bottom), reach_km=float(reach))
