"""Tabulates one phase of a whole-Earth model from its rays."""

import numpy as np

from bayesloc.geodesy import KM_PER_DEGREE
from bayesloc.traveltime import cells
from bayesloc.traveltime.ellipticity import crustal_coefficients, ray_coefficients
from bayesloc.traveltime.spherical import PhaseTable, nearest_present, widen
from bayesloc.traveltime.taup_rays import LATER_PHASES, RaySource

LG_VELOCITY = 3.5
# Beyond their last direct ray, crustal phases go on as reverberations at the same slowness.
_CRUSTAL_REACH_KM = {"Pg": 12, "Pb": 12, "Sg": 12, "Sb": 12, "Lg": 30}
_LONG_KM = 3000.0


def _softening_km(source: RaySource, label: str) -> float:
    if label in LATER_PHASES or label == "Lg":
        return _LONG_KM
    return {"b": source.conrad_km, "n": source.moho_km, "": source.lid_base_km}.get(label[1:], 0.0)


def _vertical_slowness(velocity: float, slope: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(velocity**-2 - slope**2, 0))


def _branches(source: RaySource, label: str, depth_km: float) -> dict[int, np.ndarray]:
    if label != "Lg":
        return source.branches(label, depth_km)
    return {0: np.array([[0, 0, 1 / LG_VELOCITY]])} if depth_km <= max(source.moho_km, 35) else {}


def _row(
    source: RaySource, label: str, depth_km: float, distances: np.ndarray
) -> tuple[dict[int, np.ndarray], tuple[float, float]]:
    """For each branch, time and its rate with receiver height; and the span of all branches."""
    branches = _branches(source, label, max(depth_km, 0.0))
    if not branches:
        return {}, (np.nan, np.nan)
    arriving = "S" if label == "Lg" else [leg for leg in label if leg in "PS"][-1]
    values, spans = np.empty((len(branches), 2, len(distances))), np.empty((len(branches), 2))
    for index, (key, rays) in enumerate(branches.items()):
        time, slope = np.empty((2, len(distances)))
        spans[index] = cells.trace_branch(
            np.ascontiguousarray(rays), len(rays), distances, time, slope
        )
        rise = _vertical_slowness(source.surface_velocity(arriving), slope) * (label != "Lg")
        if depth_km < 0 and key == 0 and label in ("P1", "S1", "Pg", "Sg"):
            # Above sea level the top layer is continued, and the direct wave stays a straight line.
            line = np.hypot(distances, depth_km)
            time, rise = time * line / distances, rise + time / distances * depth_km / line
        elif depth_km < 0 and label != "Lg":
            time -= depth_km * _vertical_slowness(source.surface_velocity(label[0].upper()), slope)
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
        line = np.sqrt(distances**2 + depth**2 + softening**2)
        for key, (time, rise) in values.items():
            slowness = time / line
            # The change of slowness with height, held finite where source and receiver meet.
            change = (rise - slowness * depth / line) * line / (line**2 + 1)
            levels[:, node, :, keys.index(key)] = slowness, slowness + change
    # A branch that ends between two depths merges there with the first arrival.
    leader = levels[:1].argmin(axis=3)[..., None]
    absent = levels[0] == cells.ABSENT
    levels = np.where(absent, np.take_along_axis(levels, leader, axis=3), levels)
    # Below its layer a phase keeps its slowness, which continues the layer.
    levels = levels[:, nearest_present(~np.isnan(limits[:, 0]))]

    present = ~np.isnan(limits[:, 0])
    if label in ("P1", "S1"):
        limits[:] = 0, axis[-1]
    if label in _CRUSTAL_REACH_KM:
        limits[present, 1] = _CRUSTAL_REACH_KM[label] * KM_PER_DEGREE
        slope = _branches(source, label, 0.0).popitem()[1][-1, 2]
        ellipticity = crustal_coefficients(slope)
    else:
        ellipticity = ray_coefficients(source, label)
    limits[limits[:, 0] < 1e-3, 0] = 0
    limits[limits[:, 1] > axis[-2], 1] = axis[-1]
    pair = (levels[0], levels[1])
    slab = cells.build_slab(pair, source.depths_km, axis, limits, widen(limits), softening)
    return PhaseTable(slab, ellipticity)
