"""Tabulates one phase of a whole-Earth model from its rays."""

import numpy as np

from bayesloc.bulletin.phases import wave_type
from bayesloc.geodesy import KM_PER_DEGREE
from bayesloc.traveltime import cells
from bayesloc.traveltime.ellipticity import coefficients
from bayesloc.traveltime.spherical import (
    LEVEL_STRETCH,
    LONG_SOFTENING_KM,
    PhaseTable,
    nearest_present,
    slowness_levels,
    vertical_slowness,
    widen,
)
from bayesloc.traveltime.taup_rays import LATER_PHASES, RaySource

# Beyond their last direct ray, crustal phases go on as reverberations at the same slowness.
_CRUSTAL_REACH_KM = {"Pg": 12, "Pb": 12, "Sg": 12, "Sb": 12, "Lg": 30}


def _softening_km(source: RaySource, label: str) -> float:
    if label in LATER_PHASES or label == "Lg":
        return LONG_SOFTENING_KM
    return {"b": source.conrad_km, "n": source.moho_km, "": source.lid_base_km}.get(label[1:], 0.0)


def _row(
    source: RaySource, label: str, depth_km: float, distances: np.ndarray
) -> tuple[dict[int, np.ndarray], tuple[float, float]]:
    """For each branch, time and its rate with receiver height; and the span of all branches."""
    branches = source.branches(label, max(depth_km, 0.0))
    if not branches:
        return {}, (np.nan, np.nan)
    values, spans = np.empty((len(branches), 2, len(distances))), np.empty((len(branches), 2))
    for index, (key, rays) in enumerate(branches.items()):
        time, slope = np.empty((2, len(distances)))
        spans[index] = cells.trace_branch(rays, len(rays), distances, time, slope)
        rise = vertical_slowness(source.surface_velocity[wave_type(label)], slope) * (label != "Lg")
        if depth_km < 0 and key == 0 and label in ("P1", "S1", "Pg", "Sg"):
            # Above sea level the top layer is continued, and the direct wave stays a straight line.
            line = np.hypot(distances, depth_km)
            time, rise = time * line / distances, rise + time / distances * depth_km / line
        elif depth_km < 0 and label != "Lg":
            time -= depth_km * vertical_slowness(source.surface_velocity[label[0].upper()], slope)
        values[index] = time, rise

    # A tangent may smooth a crossing, but must never come before a ray that exists.
    gap = np.maximum(np.maximum(spans[:, :1] - distances, distances - spans[:, 1:]), 0)
    real = gap == gap.min(axis=0)
    leader = np.where(real, values[:, 0], np.inf).argmin(axis=0)
    earliest = np.take_along_axis(values, leader[None, None], axis=0)
    values = np.where(values[:, :1] < earliest[:, :1], earliest, values)
    return dict(zip(branches, values, strict=True)), (spans[:, 0].min(), spans[:, 1].max())


def tabulate(source: RaySource, label: str, axis: np.ndarray) -> PhaseTable:
    """The table of a label or pseudo-label on the source's depths and the distances `axis`."""
    distances, softening = cells.probe_distances(axis), _softening_km(source, label)
    rows = [_row(source, label, depth, distances) for depth in source.probes_km]
    limits = np.array([span for _, span in rows])
    keys = sorted({key for values, _ in rows for key in values})
    levels = np.full((2, len(rows), len(axis), len(keys)), cells.ABSENT)
    for node, ((values, _), depth) in enumerate(zip(rows, source.probes_km, strict=True)):
        for key, (time, rise) in values.items():
            levels[:, node, :, keys.index(key)] = slowness_levels(
                time, rise, distances, depth, softening
            )
    # Below its layer a phase keeps its slowness, which continues the layer.
    levels = levels[:, nearest_present(~np.isnan(limits[:, 0]))]

    present = ~np.isnan(limits[:, 0])
    if label in ("P1", "S1"):
        limits[:] = 0, axis[-1]
    if label in _CRUSTAL_REACH_KM:
        limits[present, 1] = _CRUSTAL_REACH_KM[label] * KM_PER_DEGREE
    limits[limits[:, 0] < 1e-3, 0] = 0
    limits[limits[:, 1] > axis[-2], 1] = axis[-1]
    pair = (levels[0], levels[1])
    slab = cells.build_slab(
        pair, source.depths_km, axis, limits, widen(limits), softening, LEVEL_STRETCH
    )
    return PhaseTable(slab, coefficients(source, label))
