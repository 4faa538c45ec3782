"""Puts the parts of a `Problem` together, and keeps what is needed to name its results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.sampler.model import scales
from bayesloc.sampler.model.corrections import Corrections, build_corrections
from bayesloc.sampler.model.factors import build_factors
from bayesloc.sampler.model.noise import Noise, build_noise
from bayesloc.sampler.model.origins import build_events
from bayesloc.sampler.model.paths import survey_paths
from bayesloc.sampler.model.selection import Selection, select
from bayesloc.sampler.structures import FEW_EVENTS, Anchors, Problem, Rows
from bayesloc.settings import Settings
from bayesloc.traveltime.model import Tables, TravelTimeModel


@dataclass(frozen=True)
class Setup:
    """A problem, with its starting values and the names of its parts; see `Selection`, `Survey`."""

    problem: Problem
    event_status: np.ndarray  # for every event of the bulletin; those that are OK are sampled
    pick_status: np.ndarray
    arrival_of_pick: np.ndarray
    minima: np.ndarray
    start_scale_s: np.ndarray
    prior_precision: np.ndarray
    rows: pd.DataFrame
    paths: pd.DataFrame
    phases: pd.DataFrame
    factor_names: pd.DataFrame
    corrections: Corrections
    noise: Noise
    strict_tables: Tables
    smoothed_layers: bool = False  # the tables are those of the model without its steps


def set_up(bulletin: Bulletin, model: TravelTimeModel, settings: Settings) -> Setup:
    """Find starts, choose the labels and terms, and lay everything out for the kernels."""
    return lay_out(select(bulletin, model, settings), bulletin, model, settings)


def lay_out(
    chosen: Selection, bulletin: Bulletin, model: TravelTimeModel, settings: Settings
) -> Setup:
    """The second half of `set_up`."""
    stations = bulletin.stations
    events = bulletin.events[chosen.event_status == OK]
    arrivals = chosen.arrivals
    start = chosen.minima[:, 0]
    survey = survey_paths(
        chosen.candidates.rows, chosen.candidates.labels, settings.corrections.variogram
    )
    rows = survey.rows

    event_terms = settings.corrections.event_terms
    if event_terms is None:
        event_terms = bool(events["prior_time_s"].notna().any())
    corrections = build_corrections(
        survey,
        stations,
        chosen.candidates.tables,
        chosen.chart,
        start,
        event_terms,
        settings.corrections,
    )
    window_s = settings.noise.outlier_window_s or scales.outlier_window_s(rows["travel_s"])
    noise = build_noise(
        arrivals, rows["arrival"].to_numpy(), settings.labels, settings.noise, window_s
    )
    precisions = build_factors(rows, survey.phases, noise.stated_sd_s, settings.noise)
    built_events, prior_precision = build_events(
        events,
        arrivals,
        stations,
        model,
        settings.origins,
        chosen.chart,
        start,
        corrections.event_group,
    )
    many = len(start) > FEW_EVENTS
    held = many or len(corrections.smooth.term) or settings.origins.linearize
    anchors = Anchors(
        distance_km=np.array(rows.drop_duplicates("arrival")["distance_km"] if held else [], float),
        linear=np.zeros(len(start), bool),
        tangent=np.zeros((0, 4)),
    )
    built_rows = Rows(
        **{
            name: np.array(rows[name], np.int32)
            for name in ("site", "table", "label", "rank", "kind")
        },
        share=np.array(rows["share"]),
        key=np.array([rows["path"], rows["ray"]], np.int32),
        cell=precisions.cell,
    )
    return Setup(
        problem=Problem(
            chosen.candidates.tables,
            built_events,
            noise.arrivals,
            built_rows,
            anchors,
            noise.mixtures,
            corrections.blocks,
            corrections.smooth,
            corrections.terms,
            precisions.factors,
        ),
        event_status=chosen.event_status,
        pick_status=chosen.pick_status,
        arrival_of_pick=chosen.arrival_of_pick,
        minima=chosen.minima,
        start_scale_s=chosen.start_scale_s,
        prior_precision=prior_precision,
        rows=rows,
        paths=survey.paths,
        phases=survey.phases,
        factor_names=precisions.names,
        corrections=corrections,
        noise=noise,
        strict_tables=chosen.candidates.strict_tables,
    )
