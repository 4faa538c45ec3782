"""Corrections that vary smoothly with the source, within a wide group of events.

They are a Gaussian process whose covariance is a product: exponential in the distance between two
sources, times the correlation of the rays to two stations. The second factor matters for honest
error bars, because errors that vary smoothly with direction look just like a shift of the source.
One process is shared by P and S, and a coarser one belongs to S alone. Bands of source functions,
from broad to fine, each have a spread, so the data choose the spectrum.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesloc import geodesy
from bayesloc.sampler.build.block import Block, TermSet
from bayesloc.sampler.build.fields import between_points, between_rays, expand
from bayesloc.sampler.build.paths import Survey
from bayesloc.sampler.build.term_priors import PATH_SHARE, SHEAR_RATIO, Spreads
from bayesloc.sampler.structures import Smooth
from bayesloc.traveltime.model import sensor_depth_km

_FEWEST_EVENTS = 16
_WIDE_SHARE_OF_DISTANCE = 1 / 3
_EVENTS_PER_FUNCTION, _MOST_SOURCE_FUNCTIONS, _MOST_STATION_FUNCTIONS = 4, 48, 32
_BANDS = {"broad": 4, "medium": 15, "fine": _MOST_SOURCE_FUNCTIONS}
_SHEAR_SOURCE_FUNCTIONS, _SHEAR_STATION_FUNCTIONS = 12, 16
_SPEED_ERROR = 0.02  # of the rock among the sources
_UNCORRELATED_SHARE = 0.1  # of the variance at a station
_MOST_STATIC_TERMS = 400
_MOST_EVENTS_WITH_LIVE_SLOPES = 8


class SmoothPlan(NamedTuple):
    """The first four fields of `Smooth`, and the coefficients' priors."""

    event_function: np.ndarray
    ray_function: np.ndarray
    event_index: np.ndarray
    ray_index: np.ndarray
    terms: TermSet


NO_SMOOTH_TERMS = SmoothPlan(
    np.zeros((0, 0)),
    np.zeros((0, 0)),
    np.zeros(0, np.int64),
    np.zeros(0, np.int64),
    TermSet(np.zeros(0)),
)


def _between_stations(first: np.ndarray, second: np.ndarray, range_km: float) -> np.ndarray:
    same = between_points(first, second, 1e-6 * range_km)
    return (1 - _UNCORRELATED_SHARE) * between_rays(
        first, second, range_km
    ) + _UNCORRELATED_SHARE * same


def plan_smooth_terms(
    survey: Survey,
    spreads: Spreads,
    stations: pd.DataFrame,
    points_km: np.ndarray,
    events: np.ndarray,
    forced: bool,
) -> SmoothPlan:
    """For the `events` among the Earth-centred sources `points_km`, if they are spread widely."""
    rows = survey.rows[survey.rows["event"].isin(events)]
    centre = np.median(points_km[events], axis=0)
    typical_km, points = float(rows["distance_km"].median()), points_km[events] - centre
    width_km = 2 * float(np.quantile(np.linalg.norm(points, axis=1), 0.8))
    wide = width_km >= _WIDE_SHARE_OF_DISTANCE * typical_km
    if width_km == 0 or not (forced or (wide and len(events) >= _FEWEST_EVENTS)):
        return NO_SMOOTH_TERMS

    # The first source function is nearly constant, which the static terms cover.
    size = int(np.clip(len(events) // _EVENTS_PER_FUNCTION, 1, _MOST_SOURCE_FUNCTIONS))
    functions, sd = expand(
        between_points, points, np.ones(len(points)), width_km / 2, size + 1, [1]
    )
    event_function = np.zeros((len(points_km), size))
    event_function[events] = (functions * sd)[:, 1:]

    normal = geodesy.normals_at(stations["latitude"], stations["longitude"])
    ends = normal * (geodesy.EARTH_RADIUS_KM - sensor_depth_km(stations)[:, None]) - centre
    importance = (
        1e-3
        + np.bincount(rows["site"], 1 / (rows["distance_km"] + typical_km), len(ends)) * typical_km
    )
    count = min(rows["site"].nunique(), _MOST_STATION_FUNCTIONS)
    functions, sd = expand(_between_stations, ends, importance, typical_km / 2, count, [1])
    at_ray = (functions * sd)[survey.rays["site"]]
    shear = survey.phases["shear"].to_numpy()[survey.rays["label"]][:, None]
    ray_function = np.hstack(
        [at_ray * np.where(shear, SHEAR_RATIO, 1.0), (at_ray * shear)[:, :_SHEAR_STATION_FUNCTIONS]]
    )

    phases = survey.phases.loc[rows["label"].unique()]
    sd_s = min(
        PATH_SHARE * phases["model_error_s"].min(),
        _SPEED_ERROR * width_km * phases["slowness"].min(),
    )
    event_index, ray_index = np.indices((size, ray_function.shape[1])).reshape(2, -1)
    kept = (ray_index < count) | ((event_index < _SHEAR_SOURCE_FUNCTIONS) & shear.any())
    event_index, ray_index = event_index[kept], ray_index[kept]
    band = np.array(list(_BANDS))[np.searchsorted(list(_BANDS.values()), event_index, side="right")]
    groups = [
        spreads.around("source_spread_s", str(name), sd_s)
        for name in np.where(ray_index < count, band, "S only")
    ]
    return SmoothPlan(
        event_function,
        ray_function,
        event_index,
        ray_index,
        TermSet(np.ones(len(groups)), np.array(groups)),
    )


def _path_design(block: Block) -> sparse.csr_array:
    """How much each path of block 0 feels each of the block's terms, slopes aside."""
    sizes, paths = [len(terms.sd) for terms in block.terms], np.arange(len(block.slot_key))

    def chosen(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
        return sparse.csr_array((values, (paths, columns)), shape=(len(paths), width))

    fields = np.zeros((len(paths), 0))
    if block.basis is not None:
        fields = block.slot_loading[:, 1:, None] * block.basis.functions[block.slot_station]
    parts = [
        chosen(np.ones(len(paths)), block.slot_label, sizes[0] + sizes[1]),
        sparse.csr_array(fields.reshape(len(paths), sizes[2])),
        chosen(block.slot_loading[:, 0], block.slot_station, sizes[3]),
        sparse.eye_array(len(paths)),
    ]
    return sparse.hstack(parts, "csr")


def pack_smooth_terms(plan: SmoothPlan, static: Block, survey: Survey, first_term: int) -> Smooth:
    """The terms of block 0 that most picks depend on are moved together with the smooth ones."""
    design, followers = sparse.csr_array((0, 0)), np.zeros(0, np.int64)
    if len(plan.event_index):
        design = _path_design(static)
        picks = (design != 0).T @ np.bincount(survey.rows["path"], survey.rows["primary"])
        picks[: 2 * len(survey.phases)] = np.inf
        on = np.concatenate([terms.sd for terms in static.terms]) > 0
        followers = np.sort(
            np.flatnonzero(on)[np.argsort(-picks[on], kind="stable")[:_MOST_STATIC_TERMS]]
        )
        design = design[:, followers]
    labels, count = np.arange(len(survey.phases)), len(plan.event_index)
    held = count > 0 or len(static.events) > _MOST_EVENTS_WITH_LIVE_SLOPES
    return Smooth(
        *plan[:4],
        term=np.concatenate([first_term + np.arange(count), followers]),
        slope_unknown=np.where(
            np.isin(len(labels) + labels, followers),
            count + np.searchsorted(followers, len(labels) + labels),
            -1,
        ),
        first_entry=design.indptr.astype(np.int64),
        entry_unknown=count + design.indices.astype(np.int64),
        entry_loading=design.data.astype(float),
        distance_km=np.array(
            survey.rows.drop_duplicates("arrival")["distance_km"] if held else [], float
        ),
    )
