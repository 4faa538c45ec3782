"""Puts the parts of a `Problem` together, and keeps what is needed to name its results."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import OK, USED, Bulletin
from bayesloc.bulletin.phases import wave_type
from bayesloc.exceptions import InputError
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.sampler.build import scales
from bayesloc.sampler.build.candidates import is_usable, list_candidates
from bayesloc.sampler.build.corrections import Corrections, build_corrections
from bayesloc.sampler.build.factors import build_factors
from bayesloc.sampler.build.noise import Noise, build_noise
from bayesloc.sampler.build.origins import build_events, chart_minima, depth_bounds_km
from bayesloc.sampler.build.repeats import merge_repeats
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, Problem, Rows
from bayesloc.settings import Settings
from bayesloc.traveltime.model import Tables, TravelTimeModel

NO_TRAVEL_TIME = "no_travel_time"
EVENT_NOT_LOCATED = "event_not_located"
NO_START = "no_start_found"

_log = logging.getLogger("bayesloc")


@dataclass(frozen=True)
class Setup:
    """A problem, with its starting values and the names of its parts."""

    problem: Problem
    event_status: np.ndarray  # for every event of the bulletin; those that are OK are sampled
    pick_status: np.ndarray
    arrival_of_pick: np.ndarray
    arrival_names: np.ndarray  # the phase name each arrival was taken to have
    minima: np.ndarray  # (event, minimum, 4), best first and padded with NaN
    start_scale_s: np.ndarray
    prior_precision: np.ndarray
    rows: pd.DataFrame
    paths: pd.DataFrame
    phases: pd.DataFrame
    factor_names: pd.DataFrame
    corrections: Corrections
    noise: Noise
    strict_tables: Tables


def _describe_paths(
    rows: pd.DataFrame, labels: tuple[str, ...]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Typical distances and errors of each path and each label. Adds `path` to `rows`."""
    shear = np.array([wave_type(label) == "S" for label in labels])
    by_path = rows.groupby(["site", "label"])
    rows["path"] = by_path.ngroup()
    paths = by_path[["travel_s", "distance_km"]].mean().astype(float).reset_index()
    paths["private"] = (by_path["event"].min() == by_path["event"].max()).to_numpy()
    paths["model_error_s"] = scales.model_error_s(paths["travel_s"], shear[paths["label"]])

    # A label is described by the arrivals that bear its name, if there are any.
    telling = rows[rows["primary"] | ~rows.groupby("label")["primary"].transform("any")]
    typical = telling.groupby("label")[["travel_s", "distance_km"]].median().astype(float)
    phases = (
        typical.reindex(range(len(labels)))
        .fillna(typical.median())
        .assign(name=labels, shear=shear)
    )
    phases["slowness"] = phases["travel_s"] / phases["distance_km"].clip(lower=1e-6)
    phases["model_error_s"] = scales.model_error_s(phases["travel_s"], shear)
    return paths, phases


def _set_aside(picks: pd.DataFrame, which: np.ndarray, status: str, warning: str) -> None:
    which = which & (picks["status"] == USED).to_numpy()
    if which.any():
        picks.loc[which, "status"] = status
        names = ", ".join(repr(name) for name in picks.loc[which, "phase"].value_counts().index[:8])
        _log.warning("%d picks are not used: %s (phases %s)", which.sum(), warning, names)


def _start(
    bulletin: Bulletin, model: TravelTimeModel, settings: Settings
) -> tuple[pd.DataFrame, np.ndarray, Starts]:
    """The picks with their statuses so far, the events' statuses, and the starts."""
    picks = bulletin.picks.copy()
    usable = {name: is_usable(name, model, settings.labels) for name in picks["phase"].unique()}
    cause = f"their phase is not among those modelled with {model.name}"
    _set_aside(picks, ~picks["phase"].map(usable).to_numpy(bool), NO_TRAVEL_TIME, cause)
    searched = picks.assign(phase="") if settings.labels.ignore_given else picks
    bounds = depth_bounds_km(model, bulletin.stations, settings.origins)
    starts = find_starts(replace(bulletin, picks=searched), model, bounds)
    status = np.array(bulletin.events["status"], object)
    used = np.isin(np.arange(len(status)), picks.loc[picks["status"] == USED, "event"])
    status[(status == OK) & (np.isnan(starts.latitude[:, 0]) | ~used)] = NO_START
    return picks, status, starts


def set_up(bulletin: Bulletin, model: TravelTimeModel, settings: Settings) -> Setup:
    """Find starts, choose the labels and terms, and lay everything out for the kernels."""
    picks, status, all_starts = _start(bulletin, model, settings)
    stations = bulletin.stations
    while True:
        sampled = status == OK
        _set_aside(
            picks,
            ~sampled[picks["event"]],
            EVENT_NOT_LOCATED,
            "their event has no starting location",
        )
        if not sampled.any():
            counts = pd.Series(status).value_counts()
            raise InputError(
                "no event can be located: "
                + ", ".join(f"{count} {cause}" for cause, count in counts.items())
            )
        events, starts = bulletin.events[sampled], Starts(*(array[sampled] for array in all_starts))
        used = picks[picks["status"] == USED]
        used = used.assign(event=(np.cumsum(sampled) - 1)[used["event"]])
        travel_s = np.abs(used["time_s"].to_numpy() - starts.time_s[used["event"], 0])
        window_s = settings.labels.repeat_window_s
        arrivals, arrival_of_used = merge_repeats(
            used, scales.repeat_window_s(travel_s) if window_s is None else window_s
        )
        chart, minima = chart_minima(events, starts)
        candidates = list_candidates(
            arrivals, stations, model, settings.labels, chart, minima, starts.scale_s
        )
        rows = candidates.rows
        explained = np.isin(np.arange(len(arrivals)), rows["arrival"])
        has_any = np.isin(np.arange(len(events)), arrivals["event"][explained])
        if has_any.all():
            break
        status[np.flatnonzero(sampled)[~has_any]] = NO_START

    arrival_of_pick = np.full(len(picks), -1)
    arrival_of_pick[arrival_of_used.index] = np.where(explained, np.cumsum(explained) - 1, -1)[
        arrival_of_used
    ]
    _set_aside(
        picks,
        arrival_of_pick < 0,
        NO_TRAVEL_TIME,
        "no phase they could be exists at their distance",
    )
    arrivals = arrivals[explained].reset_index(drop=True)
    rows["arrival"] = (np.cumsum(explained) - 1)[rows["arrival"]]
    for column in ("event", "site"):
        rows[column] = arrivals[column].to_numpy(np.int32)[rows["arrival"]]
    paths, phases = _describe_paths(rows, candidates.labels)

    start = minima[:, 0]
    sources = geodesy.from_chart(chart, start[:, NORTH], start[:, EAST])
    event_terms = settings.corrections.event_terms
    if event_terms is None:
        event_terms = bool(events["prior_time_s"].notna().any())
    corrections = build_corrections(
        rows, paths, phases, stations, sources, start[:, DEPTH], event_terms, settings.corrections
    )
    outlier_window_s = settings.noise.outlier_window_s or scales.outlier_window_s(travel_s)
    noise = build_noise(
        arrivals, rows["arrival"].to_numpy(), settings.labels, settings.noise, outlier_window_s
    )
    precisions = build_factors(rows, phases, noise.stated_sd_s, settings.noise)
    built_events, prior_precision = build_events(
        events, arrivals, stations, model, settings.origins, chart, start, corrections.event_group
    )
    site, table, label, rank, kind = np.array(
        rows[["site", "table", "label", "rank", "kind"]].T, np.int32, order="C"
    )
    key = np.array([rows["path"]] * 2, np.int32)
    built_rows = Rows(site, table, label, rank, kind, np.array(rows["share"]), key, precisions.cell)
    problem = Problem(
        candidates.tables,
        built_events,
        noise.arrivals,
        built_rows,
        noise.mixtures,
        corrections.blocks,
        corrections.terms,
        precisions.factors,
    )
    return Setup(
        problem=problem,
        event_status=status,
        pick_status=np.array(picks["status"], object),
        arrival_of_pick=arrival_of_pick,
        arrival_names=np.where(settings.labels.ignore_given, "", arrivals["phase"]),
        minima=minima,
        start_scale_s=starts.scale_s,
        prior_precision=prior_precision,
        rows=rows,
        paths=paths,
        phases=phases,
        factor_names=precisions.names,
        corrections=corrections,
        noise=noise,
        strict_tables=candidates.strict_tables,
    )
