"""Corrections that vary smoothly with the source, within the largest group of events.

They are a Gaussian process whose covariance is a product: exponential in the distance between two
sources, times the correlation of the rays to two stations. The second factor matters for honest
error bars, because errors that vary smoothly with direction look just like a shift of the source.
One process is shared by all waves; S and crustal P each have a coarser one. Bands of source
functions, from broad to fine, each have a spread, so the data choose the spectrum.

In a tight cluster the first functions are nearly linear in the position. Their terms are then
errors in the directions in which the rays leave it, which keep thousands of picks from placing it
too well.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.sampler.model.block import TermSet
from bayesloc.sampler.model.fields import between_points, between_rays, expand
from bayesloc.sampler.model.paths import Survey
from bayesloc.sampler.model.term_priors import PATH_SHARE, SHEAR_RATIO, Spreads
from bayesloc.traveltime.model import sensor_depth_km

_FEWEST_SOURCE_FUNCTIONS = 3
_FULL_RANK_WIDTH = 0.7  # of the distance to the stations; a narrower group needs fewer functions
_EVENTS_PER_FUNCTION, _MOST_SOURCE_FUNCTIONS = 4, 24
_BANDS = {"broad": 4, "medium": 15, "fine": _MOST_SOURCE_FUNCTIONS}
_OWN_SOURCE_FUNCTIONS = 8
# The fewer functions of the source, the more of the station there is room for. A tight cluster
# needs them: patterns of error that are left out would be trusted to give its size.
_PRODUCTS, _FEWEST_STATION_FUNCTIONS = 288, 24
_OWN_STATION_FUNCTIONS = 12
_DIRECTION_ERROR = 0.05  # of the slowness with which a ray leaves the source
_UNCORRELATED_SHARE = 0.1  # of the variance at a station


class SmoothPlan(NamedTuple):
    """The first five fields of `Smooth`, and the coefficients' priors."""

    event_function: np.ndarray
    ray_function: np.ndarray
    event_index: np.ndarray
    ray_index: np.ndarray
    row_function: np.ndarray
    terms: TermSet


def no_smooth_terms(survey: Survey) -> SmoothPlan:
    counts = (survey.rows["event"].max() + 1, len(survey.rays))
    functions, index = (np.zeros((count, 0)) for count in counts), np.zeros(0, np.int64)
    row_function = np.zeros((len(survey.rows), 0), np.float32)
    return SmoothPlan(
        next(functions), next(functions), index, index, row_function, TermSet(np.zeros(0), index)
    )


def _between_stations(first: np.ndarray, second: np.ndarray, range_km: float) -> np.ndarray:
    same = between_points(first, second, 1e-6 * range_km)
    return (1 - _UNCORRELATED_SHARE) * between_rays(
        first, second, range_km
    ) + _UNCORRELATED_SHARE * same


def _extent_km(survey: Survey, points_km: np.ndarray, events: np.ndarray) -> tuple[float, float]:
    """The width of a group of events, and how far off its stations typically are."""
    points = points_km[events] - np.median(points_km[events], axis=0)
    distance_km = survey.rows["distance_km"][survey.rows["event"].isin(events)]
    return 2 * float(np.quantile(np.linalg.norm(points, axis=1), 0.8)), float(distance_km.median())


def plan_source_terms(
    survey: Survey,
    spreads: Spreads,
    stations: pd.DataFrame,
    points_km: np.ndarray,
    events: np.ndarray,
) -> SmoothPlan:
    """For the `events` among the Earth-centred sources `points_km`."""
    rows = survey.rows[survey.rows["event"].isin(events)]
    centre = np.median(points_km[events], axis=0)
    points, (width_km, typical_km) = (
        points_km[events] - centre,
        _extent_km(survey, points_km, events),
    )
    if width_km == 0:
        return no_smooth_terms(survey)

    # The first source function is nearly constant, which the static terms cover.
    useful = _MOST_SOURCE_FUNCTIONS * min(width_km / (_FULL_RANK_WIDTH * typical_km), 1)
    rank = max(min(useful, len(events) / _EVENTS_PER_FUNCTION), _FEWEST_SOURCE_FUNCTIONS)
    size = min(int(np.ceil(rank)), len(events) - 1)
    functions, sd = expand(
        between_points, points, np.ones(len(points)), width_km / 2, size + 1, [1]
    )
    event_function = np.zeros((len(points_km), size))
    # The last one fades in, so that one more event changes little.
    event_function[events] = (functions * sd)[:, 1:] * np.minimum(rank - np.arange(size), 1)

    normal = geodesy.normals_at(stations["latitude"], stations["longitude"])
    ends = normal * (geodesy.EARTH_RADIUS_KM - sensor_depth_km(stations)[:, None]) - centre
    nearness = rows["precision"].clip(upper=1) * typical_km / (rows["distance_km"] + typical_km)
    importance = 1e-3 + np.bincount(rows["site"], nearness, len(ends))
    count = min(rows["site"].nunique(), max(_PRODUCTS // size, _FEWEST_STATION_FUNCTIONS))
    functions, sd = expand(_between_stations, ends, importance, typical_km / 2, count, [1])
    at_ray = (functions * sd)[survey.rays["site"]]
    shear, crustal = (
        survey.phases[name].to_numpy()[survey.rays["label"]] for name in ("shear", "crustal")
    )
    at_ray *= np.where(shear, SHEAR_RATIO, 1.0)[:, None]
    # What one kind of wave has of its own would otherwise be fitted by warping the events.
    kinds = {"S only": shear, "crustal P only": crustal & ~shear}
    kinds = {name: rays for name, rays in kinds.items() if rays.any() and not rays.all()}
    own = [(at_ray * rays[:, None])[:, :_OWN_STATION_FUNCTIONS] for rays in kinds.values()]
    ray_function = np.hstack([at_ray, *own])
    kind = np.repeat(["", *kinds], [part.shape[1] for part in (at_ray, *own)])

    phases = survey.phases.loc[rows["label"].unique()]
    sd_s = min(
        PATH_SHARE * phases["model_error_s"].min(),
        _DIRECTION_ERROR * width_km * phases["slowness"].min(),
    )
    event_index, ray_index = np.indices((size, ray_function.shape[1])).reshape(2, -1)
    kept = (ray_index < count) | (event_index < _OWN_SOURCE_FUNCTIONS)
    event_index, ray_index = event_index[kept], ray_index[kept]
    band = np.array(list(_BANDS))[np.searchsorted(list(_BANDS.values()), event_index, side="right")]
    groups = [
        spreads.around("source_spread_s", str(name), sd_s)
        for name in np.where(ray_index < count, band, kind[ray_index])
    ]
    return SmoothPlan(
        event_function,
        ray_function,
        event_index,
        ray_index,
        np.zeros((len(survey.rows), 0), np.float32),
        TermSet(np.ones(len(groups)), np.array(groups)),
    )


def with_row_terms(plan: SmoothPlan, row_function: np.ndarray, terms: TermSet) -> SmoothPlan:
    """The plan with more row functions, after those that it has."""
    sd, group = np.append(plan.terms.sd, terms.sd), np.broadcast_to(terms.group, len(terms.sd))
    group = np.append(plan.terms.group, group)
    joined = np.hstack([plan.row_function, row_function])
    return plan._replace(row_function=joined, terms=TermSet(sd, group))
