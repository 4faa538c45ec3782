"""Gathers the blocks of correction terms, with the priors of their hyperparameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.sampler.model.block import FIXED, pack_blocks, pack_terms
from bayesloc.sampler.model.disguised_terms import plan_anisotropy, plan_apparent_shift
from bayesloc.sampler.model.fields import FIELDS, RANGE_RATIOS
from bayesloc.sampler.model.paths import PICK, Survey
from bayesloc.sampler.model.regions import find_regions, region_blocks
from bayesloc.sampler.model.slowness_terms import find_rays, plan_slowness_terms
from bayesloc.sampler.model.smooth_terms import (
    is_wide,
    no_smooth_terms,
    plan_smooth_terms,
    with_row_terms,
)
from bayesloc.sampler.model.smooth_unknowns import pack_smooth_terms
from bayesloc.sampler.model.static_terms import FIELD_SPREAD, static_block
from bayesloc.sampler.model.term_priors import Spreads, expected_ranges_km
from bayesloc.sampler.structures import DEPTH, EAST, FEW_EVENTS, NORTH, Blocks, Smooth, Terms
from bayesloc.settings import CorrectionSettings, for_phase
from bayesloc.traveltime.model import GLOBAL, Tables

_EVENT_SHARE = 0.1  # of the model error
# Errors grow with distance to a power between a half (a random walk) and one (a wrong speed).
_GROWTH_PRIOR = (0.75, 0.3, 0.0, 1.25)
_TAIL_PRIOR = (np.log(3.0), 0.6, np.log(2.0), np.log(100.0))
_RANGE_LOG_SD = 0.8
_FEWEST_SMOOTH_EVENTS = 16


class Corrections(NamedTuple):
    """The terms, with what a chain needs to start and what the summary needs to name them."""

    blocks: Blocks
    smooth: Smooth
    terms: Terms
    base_sd: np.ndarray  # each term's prior sd when its spread and every other factor is one
    shift_mean_s: np.ndarray
    groups: pd.DataFrame  # `term` and `key`, which name each spread
    event_group: int
    range_km: np.ndarray  # of the anomalies under the receivers
    tomographic: bool  # slowness is sampled; the last row term is then the anisotropy
    tight: bool  # a small cluster with relative times; its last row terms are an apparent shift


def build_corrections(
    survey: Survey,
    stations: pd.DataFrame,
    tables: Tables,
    chart: np.ndarray,
    start: np.ndarray,
    event_terms: bool,
    settings: CorrectionSettings,
) -> Corrections:
    """For events at the positions `start` on their charts."""
    sources = geodesy.from_chart(chart, start[:, NORTH], start[:, EAST])
    sites, spreads = geodesy.normals_at(stations["latitude"], stations["longitude"]), Spreads()
    regions = find_regions(sources)
    points_km, largest = sources * (geodesy.EARTH_RADIUS_KM - start[:, [DEPTH]]), regions[0]
    wide = is_wide(survey, points_km, largest)
    by_source = (
        settings.station_phase_terms if settings.source_terms is None else settings.source_terms
    )
    # Their move costs as much for every event, so one region among many does not get them.
    worthwhile = len(largest) >= max(_FEWEST_SMOOTH_EVENTS, len(start) / 2)
    smooth = settings.source_terms or (by_source and wide and worthwhile)
    tomographic = bool(smooth and wide and tables.kind != GLOBAL)
    static = static_block(survey, settings, spreads, sites, sources, tomographic)
    first_groups, plan = len(spreads.priors), no_smooth_terms(survey)
    regional = (
        region_blocks(survey, settings, spreads, sites, sources, regions) if by_source else []
    )
    if smooth:
        plan = plan_smooth_terms(survey, spreads, stations, points_km, largest)
    if tomographic:
        rays = find_rays(survey, stations, tables, chart, start, largest)
        plan = with_row_terms(plan, *plan_slowness_terms(rays, spreads, len(largest)))
        plan = with_row_terms(plan, *plan_anisotropy(survey.rows))
    tight = not wide and (survey.paths["component"] != PICK).any() and len(start) > FEW_EVENTS
    if tight:
        plan = with_row_terms(plan, *plan_apparent_shift(survey.rows))
    event_median_s = _EVENT_SHARE * survey.phases["model_error_s"].min()
    event_group = spreads.around("event_spread_s", "", event_median_s) if event_terms else FIXED

    blocks = pack_blocks(
        [static, *regional], survey.paths["private"].to_numpy() & settings.station_phase_terms
    )
    frame, field_log_sd = pack_terms([static, *regional], plan.terms)
    log_distance = np.array(frame["log_distance"][: blocks.first_term[1]], float)
    group_field = [
        FIELDS.index(key) if term == FIELD_SPREAD else -1 for term, key in spreads.priors
    ]

    def means(setting: float | dict[str, float] | None, used: bool) -> np.ndarray:
        return np.array([for_phase(setting, name, 0.0) * used for name in survey.phases["name"]])

    terms = Terms(
        group=np.array(frame["group"], np.int32),
        log_distance=log_distance
        if settings.distance_growth and log_distance.any()
        else np.zeros(0),
        heavy=np.flatnonzero(frame["heavy"]),
        field=np.flatnonzero(frame["field"]),
        field_log_sd=field_log_sd,
        range_log_prior=-((np.log(RANGE_RATIOS) / _RANGE_LOG_SD) ** 2) / 2,
        spread_prior=np.array(list(spreads.priors.values())).reshape(-1, 4),
        group_field=np.array(group_field, np.int64),
        first_groups=first_groups,
        growth_prior=np.array(_GROWTH_PRIOR),
        tail_prior=np.array(_TAIL_PRIOR),
        slope_mean=means(settings.phase_slope_mean_s_per_km, settings.phase_slopes),
    )
    return Corrections(
        blocks=blocks,
        smooth=pack_smooth_terms(plan, static, blocks, survey),
        terms=terms,
        base_sd=np.array(frame["sd"]),
        shift_mean_s=means(settings.phase_shift_mean_s, settings.phase_shifts),
        groups=pd.DataFrame(list(spreads.priors), columns=["term", "key"]),
        event_group=event_group,
        range_km=RANGE_RATIOS * expected_ranges_km(survey, survey.rows["distance_km"].median())[0],
        tomographic=tomographic,
        tight=bool(tight),
    )
