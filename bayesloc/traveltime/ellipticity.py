"""Dziewonski and Gilbert's (1976) three ellipticity coefficients, on the look-up's coarse grid."""

from itertools import pairwise

import numpy as np
from ellipticipy.tools import individual_ellipticity_coefficients
from obspy.taup.helper_classes import Arrival
from scipy.interpolate import CubicSpline, make_interp_spline

from bayesloc.geodesy import EARTH_RADIUS_KM, FLATTENING, KM_PER_DEGREE
from bayesloc.traveltime.spherical import ELLIPTICITY_DEPTHS_KM, ELLIPTICITY_DISTANCES_KM
from bayesloc.traveltime.taup_rays import LATER_PHASES, Fan, RaySource

# A traced ray costs milliseconds, and the coefficients vary slowly.
_SPACING_KM = 7 * KM_PER_DEGREE


def crustal_coefficients(slowness: float) -> np.ndarray:
    """For a wave that follows the surface: the change in its path's length, times its slowness."""
    angle = ELLIPTICITY_DISTANCES_KM / EARTH_RADIUS_KM
    # Integrals along the path of the Schmidt-normalized Legendre functions of degree two.
    integrals = [
        angle / 4 + 3 * np.sin(2 * angle) / 8,
        3**0.5 / 2 * np.sin(angle) ** 2,
        3**0.5 / 2 * (angle / 2 - np.sin(2 * angle) / 4),
    ]
    row = -2 / 3 * FLATTENING * EARTH_RADIUS_KM * slowness * np.column_stack(integrals)
    return np.tile(row, (len(ELLIPTICITY_DEPTHS_KM), 1, 1))


def _trace(fan: Fan, ray: int) -> list[float]:
    phase = fan.phase
    ends = (phase.time[ray], phase.dist[ray], phase.ray_param[ray], ray)
    names = (phase.name, phase.purist_name, phase.source_depth, 0.0)
    arrival = Arrival(phase, np.degrees(phase.dist[ray]), *ends, *names)
    return list(individual_ellipticity_coefficients(phase.calc_path_from_arrival(arrival)))


def _along_distance(source: RaySource, label: str, depth_km: float) -> np.ndarray | None:
    """Coefficients at one depth, from a spread of the label's earliest rays."""
    names = [LATER_PHASES[label]] if label in LATER_PHASES else [label[0].lower(), label[0]]
    fans = [source.fan(name, depth_km) for name in names]
    branches = list(source.branches(label, depth_km).values())
    if not branches:
        return None
    rays = np.vstack(branches)
    rays = rays[np.argsort(rays[:, 0])]
    first = np.full(len(rays), np.inf)
    for branch in branches:
        for start, end in pairwise(branch):
            (x0, t0, _), (x1, t1, _) = sorted([tuple(start), tuple(end)])
            within = slice(
                np.searchsorted(rays[:, 0], x0), np.searchsorted(rays[:, 0], x1, "right")
            )
            first[within] = np.minimum(
                first[within], np.interp(rays[within, 0], [x0, x1], [t0, t1])
            )
    rays = rays[rays[:, 1] < first + 1]
    near, far = rays[0, 0], min(rays[-1, 0], ELLIPTICITY_DISTANCES_KM[-1])
    targets = np.linspace(near, far, int((far - near) / _SPACING_KM) + 3)
    samples = {}
    for distance in np.unique(rays[np.abs(rays[:, :1] - targets).argmin(axis=0), 0]):
        for fan in fans:
            for ray in np.flatnonzero(fan.rays[:, 0] == distance)[:1]:
                samples[round(distance)] = _trace(fan, int(ray))
    if label in ("P1", "S1"):
        diffracted = source.fan(label[0] + "diff", depth_km)
        samples.update(_diffracted(diffracted, max(samples)))
    elif label in ("Pdif", "Sdif"):
        samples.update(_diffracted(fans[0], near))
    if len(samples) < 2:
        return None
    nodes = sorted(samples)
    curve = CubicSpline(nodes, [samples[node] for node in nodes], bc_type="natural")
    reach = np.clip(ELLIPTICITY_DISTANCES_KM, nodes[0] - _SPACING_KM, nodes[-1] + _SPACING_KM)
    inside = np.clip(reach, nodes[0], nodes[-1])
    return curve(inside) + curve(inside, 1) * (reach - inside)[:, None]


def _diffracted(fan: Fan, beyond_km: float) -> dict[int, list[float]]:
    """TauP samples only the two ends of a diffracted branch, so rays between are asked for."""
    samples = {}
    for distance in np.arange(beyond_km + 2 * _SPACING_KM, 180 * KM_PER_DEGREE, 2 * _SPACING_KM):
        for arrival in fan.phase.calc_path(distance / KM_PER_DEGREE)[:1]:
            samples[round(distance)] = list(individual_ellipticity_coefficients(arrival))
    return samples


def ray_coefficients(source: RaySource, label: str) -> np.ndarray:
    """Coefficients shaped (depth, distance, 3), from rays traced by TauP."""
    if label in ("Pn", "P", "Sn", "S"):
        label = label[0] + "1"
    if label not in source.ellipticity:
        targets = (1, 100, 350, 700) if label in ("P1", "S1") else (1, 300, 700)
        depths = [source.probes_km[np.abs(source.probes_km - z).argmin()] for z in targets]
        rows = {depth: _along_distance(source, label, depth) for depth in depths}
        found = {depth: row for depth, row in rows.items() if row is not None}
        curve = make_interp_spline(list(found), list(found.values()), k=min(len(found) - 1, 2))
        source.ellipticity[label] = curve(ELLIPTICITY_DEPTHS_KM)
    return source.ellipticity[label]
