"""Locates new events with the corrections and precisions of a finished run."""

import logging
import time
from contextlib import ExitStack
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesloc import geodesy
from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.api.locate import seeded
from bayesloc.api.result import Result, build_result, load
from bayesloc.api.sampling import Driver, announce_compilation
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.exceptions import InputError
from bayesloc.results.calibration import Calibration, points_km
from bayesloc.results.chart import LOCAL, position_names
from bayesloc.results.stations import in_input_frame
from bayesloc.runtime.job import model_source
from bayesloc.runtime.resources import estimate, require
from bayesloc.runtime.stopping import stop_requests
from bayesloc.sampler.build.setup import Setup, set_up
from bayesloc.sampler.chain import within_prior
from bayesloc.sampler.run import Run
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME
from bayesloc.sampler.summary import collect_draws
from bayesloc.settings import CorrectionSettings, Settings, for_phase, read_settings

_CERTAIN = 1e4  # the weight of a prior that holds its unknown at the run's mean
_CHAINS, _WARMUP_SWEEPS, _MOST_SWEEPS = 2, 100, 4000

_log = logging.getLogger("bayesloc")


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
    picks, stations, priors, start, seed, draws, format, progress
        As for `locate`. Stations and regions that are new to the run get wide errors.
    """
    with ExitStack() as stack:
        old = run if isinstance(run, Result) else stack.enter_context(load(run))
        if not old.run.get("model_source"):
            cause = "not one of `locate-new` or of an LLNL configuration"
            raise InputError(f"new events need a result of `locate`, {cause}")
        bulletin = read_bulletin(picks, stations, priors=priors, start=start, format=format)
        if (bulletin.local_origin_m is not None) != (position_names(old.events) == LOCAL):
            frame = " and ".join(position_names(old.events))
            raise InputError(f"the stations must be given by {frame}, as they were in the run")
        source = model_source(old.run["model_source"]) if model is None else model
        travel_times, began = read_model(source, bulletin), time.perf_counter()
        sites = bulletin.stations
        sites = sites.drop(columns=["latitude", "longitude"]).assign(
            **in_input_frame(bulletin, sites["latitude"].to_numpy(), sites["longitude"].to_numpy())
        )
        calibration = Calibration(old, sites)
        settings = seeded(read_settings(_settings(old, calibration), seed=seed, draws=draws))
        count = len(bulletin.picks)
        require(estimate(count, count, len(bulletin.events), settings, saves=False), None)
        announce_compilation(settings)
        with stop_requests() as stop, threadpool_limits(1):
            new = Run.start(set_up(bulletin, travel_times, settings), settings)
            _hold_shares(new, old)
            trust = _calibrate(new, bulletin, calibration, old, settings)
            facts = Driver(new, stop, began, progress).finish(None)
            _add_common_motion(new, bulletin, calibration, trust)
        facts |= {"seed": settings.seed, "against": old.run.get("checkpoint", "")}
        found = collect_draws(new, bulletin, travel_times, facts)
    found.picks["calibrated_share"] = np.append(trust, np.nan)[new.setup.arrival_of_pick]
    return build_result(bulletin, found, settings, travel_times.name)


def _mean(old: Result, name: str) -> float | None:
    posterior = old._group("posterior")
    return float(posterior[name].mean()) if name in posterior else None


def _settings(old: Result, calibration: Calibration) -> dict[str, Any]:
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
    shape = _mean(old, "event_precision_shape")
    noise = settings["noise"] | {
        "station_factors": False,
        "station_phase_factors": False,
        "phase_precision_prior": precisions.get("", precisions),
        "event_shape_prior": shape and (_CERTAIN, _CERTAIN / shape),
    }
    return {
        "chains": _CHAINS,
        "warmup_sweeps": _WARMUP_SWEEPS,
        "max_sweeps": _MOST_SWEEPS,
        "origins": settings["origins"],
        "labels": settings["labels"],
        "corrections": off | {"variogram": settings["corrections"]["variogram"]},
        "noise": noise,
    }


def _hold_shares(new: Run, old: Result) -> None:
    """Of wrong labels, false picks and wide noise."""
    mixtures = new.setup.problem.mixtures
    other, null = _mean(old, "mislabelled_share"), _mean(old, "outlier_share")
    if other is not None and null is not None:
        mixtures.label_concentration[0] = _CERTAIN * np.array([1 - other - null, other, null])
    if (wide := _mean(old, "wide_noise_share")) is not None:
        mixtures.law_concentration[0, :2] = _CERTAIN * np.array([1 - wide, wide])


def _sources_km(setup: Setup, bulletin: Bulletin, position: np.ndarray) -> np.ndarray:
    normal = geodesy.from_chart(setup.problem.events.chart, position[:, NORTH], position[:, EAST])
    frame = in_input_frame(bulletin, *geodesy.latitude_longitude(normal))
    return points_km(pd.DataFrame(frame | {"depth_km": position[:, DEPTH]}))


def _calibrate(
    new: Run, bulletin: Bulletin, calibration: Calibration, old: Result, settings: Settings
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
    if old.run["stated_sd_s"] is not None:
        # Stated errors count relative to their median, which must be that of the run.
        stated = arrivals.law_unit_s > 0
        given = setup.arrival_of_pick[bulletin.picks["sigma_s"].notna()]
        stated[given[given >= 0]] = True
        arrivals.precision[stated] *= (old.run["stated_sd_s"] / setup.noise.stated_sd_s) ** 2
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
