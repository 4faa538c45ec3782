"""Locates new events with the corrections and precisions of a finished run."""

import logging
import time
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesloc import geodesy
from bayesloc.api.adapting import adapt
from bayesloc.api.driver import Driver, finish
from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.api.locate import seeded
from bayesloc.api.progress import new_bar
from bayesloc.api.result import Result, build_result, load
from bayesloc.api.sampling import announce_compilation, group_settings
from bayesloc.api.selecting import Select
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.bulletin.groups import Group, divide
from bayesloc.exceptions import InputError
from bayesloc.results.calibration import Calibration, nearest_groups, points_km
from bayesloc.results.chart import LOCAL, position_names
from bayesloc.results.collection import collect_draws
from bayesloc.results.draws import Draws
from bayesloc.results.merging import merge_draws
from bayesloc.results.stations import in_input_frame
from bayesloc.runtime.job import model_source
from bayesloc.runtime.resources import estimate, require
from bayesloc.runtime.stopping import stop_requests
from bayesloc.runtime.streams import forgiving_stderr
from bayesloc.sampler.chain.chain import within_prior
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.model.setup import Setup, set_up
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME
from bayesloc.settings import CorrectionSettings, Settings, for_phase, read_settings
from bayesloc.traveltime.model import TravelTimeModel
from bayesloc.traveltime.smoothing import has_steps, without_steps

_CERTAIN = 1e4  # the weight of a prior that holds its unknown at the run's mean
_LENGTHS = {"chains": 2, "warmup_sweeps": 100, "max_sweeps": 4000}

_log = logging.getLogger("bayesloc")


class _Part(NamedTuple):
    """The new events that go with one group of the old run."""

    group: Group
    settings: Settings
    calibration: Calibration
    run: Run
    trust: np.ndarray  # how well the old run knows each arrival's path


@forgiving_stderr()
def locate_new(
    run: Result | str | PathLike[str],
    picks: Any,
    stations: Any,
    *,
    model: Any = None,
    priors: Any = None,
    start: Any = None,
    seed: int | None = None,
    draws: int | None = None,
    format: str | None = None,
    select: Select = None,
    progress: bool = False,
) -> Result:
    """Locate new events against a finished run, which stays as it is.

    The error bars include the uncertainty of the run's corrections. New events do not inform one
    another. The column `calibrated_share` of the picks says how far the run knows each one's path.

    Parameters
    ----------
    run
        A result of `locate`, or its folder.
    model
        The run's own travel-time model, if its files have moved.
    picks, stations, priors, start, seed, draws, format, select, progress
        As for `locate`. Stations and regions that are new to the run get wide errors.

    Examples
    --------
    >>> today = bayesloc.locate_new("run1", "today.csv", "stations.csv", draws=40, seed=1)
    """
    with ExitStack() as stack:
        old = run if isinstance(run, Result) else stack.enter_context(load(run))
        if not old.run.get("model_source"):
            cause = "not one of `locate-new` or of an LLNL configuration"
            raise InputError(f"new events need a result of `locate`, {cause}")
        bulletin = read_bulletin(
            picks, stations, priors=priors, start=start, format=format, select=select
        )
        if (bulletin.local_origin_m is not None) != (position_names(old.events) == LOCAL):
            frame = " and ".join(position_names(old.events))
            raise InputError(f"the stations must be given by {frame}, as they were in the run")
        source = model_source(old.run["model_source"]) if model is None else model
        travel_times, began = read_model(source, bulletin), time.perf_counter()
        origins = read_settings({"origins": old.run["settings"]["origins"]}).origins
        bulletin, travel_times = adapt(bulletin, travel_times, origins)
        settings = seeded(read_settings(_LENGTHS, seed=seed, draws=draws))
        count = len(bulletin.picks)
        require(estimate(count, count, len(bulletin.events), settings, saves=False), None)
        announce_compilation(settings)
        with stop_requests() as stop, threadpool_limits(1):
            parts = _start_groups(bulletin, travel_times, settings, old)
            with new_bar(progress) as bar:
                shared = (travel_times, stop, began, bar)
                drivers = [Driver(part.run, part.group.bulletin, *shared) for part in parts]
                endings = finish(drivers, None)
            against = {"against": old.run.get("checkpoint", "")}
            found = [
                _collect(part, travel_times, ending | against)
                for part, ending in zip(parts, endings, strict=True)
            ]
    merged = merge_draws(bulletin, [part.group for part in parts], found)
    return build_result(bulletin, merged, parts[0].settings, travel_times)


def _start_groups(
    bulletin: Bulletin, model: TravelTimeModel, settings: Settings, old: Result
) -> list[_Part]:
    """The new events go with the groups of the old run."""
    sites = bulletin.stations
    sites = sites.drop(columns=["latitude", "longitude"]).assign(
        **in_input_frame(bulletin, sites["latitude"].to_numpy(), sites["longitude"].to_numpy())
    )
    number = nearest_groups(old, bulletin, sites)
    while True:
        parts, groups = [], divide(bulletin, number)
        try:
            for index, group in enumerate(groups):
                parts.append(_start(group, model, group_settings(settings, index), old, sites))
            return parts
        except InputError:
            if len(groups) == 1:
                raise
            # None of this group's events can be located. In another group each gets a status.
            number[group.events] = groups[index - 1].number


def _start(
    group: Group, model: TravelTimeModel, lengths: Settings, old: Result, sites: pd.DataFrame
) -> _Part:
    calibration = Calibration(old, sites, group.number)
    settings = read_settings(lengths, **_model_settings(old, calibration))
    smoothed = calibration.smoothed_layers
    if smoothed and not has_steps(model):
        raise InputError("the run had a model of uniform layers, and this is another", model.name)
    setup = set_up(group.bulletin, without_steps(model) if smoothed else model, settings)
    run = Run.start(replace(setup, smoothed_layers=smoothed), settings)
    # The first stage lets the corrections settle, and these are known.
    run.stages_done = 1
    _hold_shares(run, calibration)
    trust = _calibrate(run, group.bulletin, calibration, settings)
    return _Part(group, settings, calibration, run, trust)


def _collect(part: _Part, model: TravelTimeModel, facts: dict[str, Any]) -> Draws:
    run, bulletin = part.run, part.group.bulletin
    _add_common_motion(run, bulletin, part.calibration, part.trust)
    draws = collect_draws(run, bulletin, model, facts | {"seed": part.settings.seed})
    draws.picks["calibrated_share"] = np.append(part.trust, np.nan)[run.setup.arrival_of_pick]
    return draws


def _model_settings(old: Result, calibration: Calibration) -> dict[str, Any]:
    """The run's, with nothing left to learn but each event's own unknowns."""
    settings = old.run["settings"]
    off = {
        name: False
        for name, field in CorrectionSettings.model_fields.items()
        if field.annotation in (bool, bool | None)
    }
    precisions = {
        phase: (_CERTAIN, _CERTAIN / mean)
        for phase, mean in calibration.means("phase_precision", "phase").items()
    }
    shape = calibration.mean("event_precision_shape")
    noise = settings["noise"] | {
        "station_factors": False,
        "station_phase_factors": False,
        "phase_precision_prior": precisions.get("", precisions),
        "event_shape_prior": shape and (_CERTAIN, _CERTAIN / shape),
    }
    return {
        "origins": settings["origins"],
        "labels": settings["labels"],
        "corrections": off | {"variogram": settings["corrections"]["variogram"]},
        "noise": noise,
    }


def _hold_shares(new: Run, calibration: Calibration) -> None:
    """Of wrong labels, false picks and wide noise."""
    mixtures = new.setup.problem.mixtures
    other, null = calibration.mean("mislabelled_share"), calibration.mean("outlier_share")
    if other is not None and null is not None:
        mixtures.label_concentration[0] = _CERTAIN * np.array([1 - other - null, other, null])
    if (wide := calibration.mean("wide_noise_share")) is not None:
        mixtures.law_concentration[0, :2] = _CERTAIN * np.array([1 - wide, wide])


def _sources_km(setup: Setup, bulletin: Bulletin, position: np.ndarray) -> np.ndarray:
    normal = geodesy.from_chart(setup.problem.events.chart, position[:, NORTH], position[:, EAST])
    frame = in_input_frame(bulletin, *geodesy.latitude_longitude(normal))
    return points_km(pd.DataFrame(frame | {"depth_km": position[:, DEPTH]}))


def _calibrate(
    new: Run, bulletin: Bulletin, calibration: Calibration, settings: Settings
) -> np.ndarray:
    """Give each row its correction and each arrival its precision. Returns the arrivals' trust."""
    setup, rows, arrivals = new.setup, new.setup.rows, new.setup.problem.arrivals
    phases = setup.phases.loc[rows["label"]]
    paths = pd.DataFrame(
        {
            "station": bulletin.stations["station"].to_numpy()[rows["site"]],
            "phase": phases["name"].to_numpy(),
            "distance_km": rows["distance_km"].to_numpy(),
            "model_error_s": phases["model_error_s"].to_numpy(),
        }
    )
    sources_km = _sources_km(setup, bulletin, setup.minima[:, 0])
    found = calibration.corrections(paths, sources_km[rows["event"]])
    for chain in new.chains:
        chain.state.correction[:] = found.mean_s

    # An arrival's precision is that of the label that fits it best, of those its name may mean.
    origin_s = setup.minima[rows["event"], 0, TIME]
    misfit_s = np.abs(arrivals.time_s[rows["arrival"]] - origin_s - rows["travel_s"] - found.mean_s)
    usual = np.lexsort((misfit_s, ~rows["primary"], rows["arrival"]))[arrivals.first_row[:-1]]
    paths = paths.iloc[usual]
    if calibration.stated_sd_s is not None:
        # Stated errors count relative to their median, which must be that of the run.
        stated = arrivals.law_unit_s > 0
        given = setup.arrival_of_pick[bulletin.picks["sigma_s"].notna()]
        stated[given[given >= 0]] = True
        arrivals.precision[stated] *= (calibration.stated_sd_s / setup.noise.stated_sd_s) ** 2
    priors = {
        name: for_phase(settings.noise.phase_precision_prior, name, (1.0, error_s**2))
        for name, error_s in zip(setup.phases["name"], setup.phases["model_error_s"], strict=True)
    }
    of_phase = paths["phase"].map({name: shape / rate for name, (shape, rate) in priors.items()})
    own = arrivals.precision * calibration.station_precision(paths)
    arrivals.precision[:] = 1 / (1 / own + of_phase.to_numpy() * found.variance_s2[usual])

    if unknown := int((found.trust[usual] < 0.5).sum()):
        _log.info("%d of %d arrivals have paths that the run hardly knows.", unknown, len(usual))
    return found.trust[usual]


def _add_common_motion(
    new: Run, bulletin: Bulletin, calibration: Calibration, trust: np.ndarray
) -> None:
    """Pair each new draw with one of the run's, and move it as that draw moves its neighbours."""
    setup, events = new.setup, new.setup.problem.events
    traces = [chain.trace.position[: new.draws] for chain in new.chains]
    mean, variance = (np.mean([f(trace, axis=0) for trace in traces], 0) for f in (np.mean, np.var))
    # A coordinate that its prior holds does not follow, nor an event that the run knows little of.
    gain = (1 - variance * setup.prior_precision).clip(0) * events.free
    gain *= np.maximum.reduceat(trust, events.first_arrival[:-1])[:, None]
    distance_km = setup.rows.groupby("event")["distance_km"].median()
    pairing = new.chains[0].rng.random((len(traces), new.draws))
    for event, source_km in enumerate(_sources_km(setup, bulletin, mean)):
        motion = gain[event] * calibration.common_motion(source_km, distance_km[event])
        for trace, shares in zip(traces, pairing, strict=True):
            trace[:, event] += motion[(shares * len(motion)).astype(int)]
    for trace in traces:
        for draw in trace:
            draw[:] = within_prior(events, draw)
