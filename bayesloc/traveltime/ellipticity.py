"""Dziewonski and Gilbert's (1976) three ellipticity coefficients, on the look-up's coarse grid.

Flattening moves each point outward by the fraction f = ε(r) λ(θ) of its radius. The time changes by
the strain along the unperturbed ray,

    δt = ∫ f dt + ∫ r ∂f/∂r dτ + ∫ p ∂f/∂θ d(ln r),

which needs no terms for interfaces, and is summed here over shells for all distances at once.
EllipticiPy supplies ε(r); tracing each ray through it would take half a minute for a model.
"""

from typing import NamedTuple

import numpy as np
from ellipticipy.tools import get_epsilon, model_epsilon

from bayesloc.bulletin.phases import wave_type
from bayesloc.geodesy import EARTH_RADIUS_KM
from bayesloc.traveltime.cells import trace_branch
from bayesloc.traveltime.spherical import (
    ELLIPTICITY_DEPTHS_KM,
    ELLIPTICITY_DISTANCES_KM,
    nearest_present,
)
from bayesloc.traveltime.taup_rays import RaySource

_SHELL_KM = 50.0
_GRAZING_STEPS = 12


class _Steps(NamedTuple):
    """Pieces of rays, each shaped (ray, piece)."""

    angle: np.ndarray
    time: np.ndarray
    log_radius: np.ndarray
    epsilon: np.ndarray
    epsilon_slope: np.ndarray  # dε / d(ln r)

    def upward(self) -> "_Steps":
        return _Steps(*(part[:, ::-1] for part in self._replace(log_radius=-self.log_radius)))

    def only(self, keep: np.ndarray) -> "_Steps":
        return self._replace(
            angle=self.angle * keep, time=self.time * keep, log_radius=self.log_radius * keep
        )


def _descent(
    source: RaySource, wave: str, p: np.ndarray, floor_km: float
) -> tuple[_Steps, np.ndarray]:
    """Rays of `p` s/rad from the surface down to where they turn, and the top of each shell."""
    velocities = source.model.s_mod.v_mod
    edges = np.union1d(np.arange(0, floor_km, _SHELL_KM), velocities.get_discontinuity_depths())
    edges = np.append(edges[edges < floor_km], floor_km)
    radius = source.model.radius_of_planet - edges
    speeds = []
    for evaluate, depth in (
        (velocities.evaluate_below, edges[:-1]),
        (velocities.evaluate_above, edges[1:]),
    ):
        speeds.append(
            np.where(
                edges[1:] > source.model.cmb_depth, evaluate(depth, "P"), evaluate(depth, wave)
            )
        )
    upper, lower, p = radius[:-1] / speeds[0], radius[1:] / speeds[1], p[:, None]
    # Within a shell r/v is a power of r, for which the integrals are elementary.
    power = np.log(upper / lower) / np.log(radius[:-1] / radius[1:])
    power[np.abs(power) < 1e-9] = 1e-9
    reached = np.cumprod(np.minimum(upper, np.append(np.inf, lower[:-1])) > p, axis=1)
    upper, lower = np.maximum(upper, p), np.maximum(lower, p)
    epsilon = get_epsilon(source.model, edges)
    steps = _Steps(
        *np.broadcast_arrays(
            (np.arccos(p / upper) - np.arccos(p / lower)) / power,
            (np.sqrt(upper**2 - p**2) - np.sqrt(lower**2 - p**2)) / power,
            np.log(lower / upper) / power,
            (epsilon[1:] + epsilon[:-1]) / 2,
            np.diff(epsilon) / np.diff(np.log(radius)),
        )
    )
    return steps.only(reached), edges[:-1]


def _path(
    source: RaySource, label: str, depth_km: float, p: np.ndarray, angle: np.ndarray
) -> _Steps:
    """Whole rays. Distance that the legs leave over is travelled where they are deepest."""
    model = source.model
    floor = model.cmb_depth
    if "K" in label:
        floor = model.radius_of_planet - 1 if label == "PKPdf" else model.iocb_depth
    wave = wave_type(label)
    down, tops = _descent(source, wave, p, floor)
    legs = [down.only(tops >= depth_km), down.upward()]
    if label[0] in "ps":
        legs = [_descent(source, label[0].upper(), p, floor)[0].only(tops < depth_km).upward()]
        legs += [down, down.upward()]
    elif label in ("PP", "SS"):
        legs += [down, down.upward()]
    elif label[1:] in ("1", "n", "") and depth_km > 0:
        rising = (angle * EARTH_RADIUS_KM < source.fan(wave.lower(), depth_km)[:, 0].max())[:, None]
        legs = [legs[0].only(~rising), down.only(~rising | (tops < depth_km)).upward()]
    deepest = np.maximum((down.time > 0).sum(axis=1, keepdims=True) - 1, 0)
    spare = (angle - sum(leg.angle.sum(axis=1) for leg in legs))[:, None] / _GRAZING_STEPS
    level = np.zeros((len(p), _GRAZING_STEPS))
    epsilon = np.take_along_axis(down.epsilon, deepest, axis=1) + level
    legs.insert(-1, _Steps(spare + level, spare * p[:, None] + level, level, epsilon, level))
    return _Steps(*(np.hstack(parts) for parts in zip(*legs, strict=True)))


def _integrate(path: _Steps, p: np.ndarray) -> np.ndarray:
    twice = 2 * np.cumsum(path.angle, axis=1) - path.angle
    cosine, sine = np.cos(twice), np.sin(twice)
    # Averages over a piece, which can span a wide angle where a ray turns.
    mean = np.sinc(path.angle / np.pi)
    delay = path.time - p[:, None] * path.angle
    weight = path.epsilon * path.time + path.epsilon_slope * delay
    shear = 2 * path.epsilon * p[:, None] * path.log_radius
    plain = weight.sum(axis=1)
    even = (mean * (weight * cosine - shear * sine)).sum(axis=1)
    odd = (mean * (weight * sine + shear * cosine)).sum(axis=1)
    # λ is -2/3 of the Schmidt-normalized Legendre functions of degree two.
    legendre = [plain / 4 + 3 * even / 4, 3**0.5 / 2 * odd, 3**0.5 / 4 * (plain - even)]
    return -2 / 3 * np.column_stack(legendre)


def coefficients(source: RaySource, label: str) -> np.ndarray:
    """Seconds, shaped (depth, distance, 3), for the earliest ray of a label."""
    model_epsilon(source.model)
    distances = ELLIPTICITY_DISTANCES_KM
    table = np.full((len(ELLIPTICITY_DEPTHS_KM), len(distances), 3), np.nan)
    for row, depth in enumerate(ELLIPTICITY_DEPTHS_KM.tolist()):
        branches = source.branches(label, depth)
        if branches:
            time, slope = np.empty((2, len(branches), len(distances)))
            for index, rays in enumerate(branches.values()):
                near, far = trace_branch(rays, len(rays), distances, time[index], slope[index])
                # Where no branch exists, the nearest is continued.
                time[index] += 1e3 * np.maximum(np.maximum(near - distances, distances - far), 0)
            p = EARTH_RADIUS_KM * np.take_along_axis(slope, time.argmin(axis=0)[None], axis=0)[0]
            if "K" in label:
                p *= 1 - 1e-6  # The last ray of PKPab grazes the core, and must enter it.
            table[row] = _integrate(_path(source, label, depth, p, distances / EARTH_RADIUS_KM), p)
    return table[nearest_present(~np.isnan(table[:, 0, 0]))]
