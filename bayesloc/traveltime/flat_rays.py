"""Exact rays between two depths in flat layers whose velocity is constant or linear in depth.

A model is an array of rows (top, bottom, velocity at the top, velocity at the bottom). Branch k is
the fastest path that turns in, or runs along, layer k; the last branch goes straight from one depth
to the other. The earliest of them is Fermat's first arrival, so there are no shadows.
"""

import numpy as np

from bayesloc.compiler import inline_kernel, kernel
from bayesloc.traveltime.cells import ABSENT, trace_branch

_RAYS = 64
# The direct fan is even in the logarithm of the tangent of its flattest angle, between these.
_STEEPEST, _FLATTEST = 0.02, 3e4


@inline_kernel
def _velocity(layers: np.ndarray, layer: int, depth: float) -> float:
    share = (depth - layers[layer, 0]) / (layers[layer, 1] - layers[layer, 0])
    return layers[layer, 2] + share * (layers[layer, 3] - layers[layer, 2])


@kernel
def _cross(layers: np.ndarray, top: float, bottom: float, p: float) -> tuple[float, float]:
    """Distance and time of the ray with horizontal slowness `p` between two depths."""
    distance = time = 0.0
    for layer in range(len(layers)):
        upper, lower = max(top, layers[layer, 0]), min(bottom, layers[layer, 1])
        if lower > upper:
            v0, v1 = _velocity(layers, layer, upper), _velocity(layers, layer, lower)
            c0, c1 = np.sqrt(max(1 - (p * v0) ** 2, 1e-16)), np.sqrt(max(1 - (p * v1) ** 2, 1e-16))
            distance += (lower - upper) * p * (v0 + v1) / (c0 + c1)
            # log(v1 (1 + c0) / (v0 (1 + c1))) / gradient, in a form that survives a zero gradient.
            rate = (1 + (v0 + v1) / (v1 * c0 + v0 * c1)) / (v0 * (1 + c1))
            growth = rate * (v1 - v0)
            time += (lower - upper) * rate * (np.log1p(growth) / growth if growth else 1.0)
    return distance, time


@kernel
def _direct_rays(layers: np.ndarray, top: float, bottom: float, rays: np.ndarray) -> float:
    """Fill `rays` from vertical to grazing, and return the greatest velocity met."""
    fastest = 0.0
    for layer in range(len(layers)):
        upper, lower = max(top, layers[layer, 0]), min(bottom, layers[layer, 1])
        if lower > upper:
            fastest = max(fastest, _velocity(layers, layer, upper), _velocity(layers, layer, lower))
    for ray in range(_RAYS):
        # Crowded towards the steep end, where the time curves most.
        share = (ray / (_RAYS - 1)) ** 1.5
        tangent = _STEEPEST * 10 * ((_FLATTEST / _STEEPEST / 10) ** share - 1) + _STEEPEST * ray
        p = tangent / np.sqrt(1 + tangent * tangent) / fastest
        rays[ray, 0], rays[ray, 1] = _cross(layers, top, bottom, p)
        rays[ray, 2] = p
    return fastest


@kernel
def _turning_rays(
    layers: np.ndarray,
    layer: int,
    below: bool,
    top: float,
    bottom: float,
    fastest: float,
    rays: np.ndarray,
) -> tuple[int, float]:
    """Rays that turn in a layer outside the two depths; their count, and the new `fastest`."""
    entry = max(layers[layer, 0], bottom) if below else min(layers[layer, 1], top)
    leave = layers[layer, 1] if below else layers[layer, 0]
    v0, v1 = _velocity(layers, layer, entry), _velocity(layers, layer, leave)
    if max(v0, v1) <= fastest * (1 + 1e-12):
        return 0, fastest
    count, slowest = (_RAYS, max(v0, fastest)) if v1 > v0 else (1, v0)
    for ray in range(count):
        turning, depth = slowest, entry
        if count > 1:
            turning += (v1 - slowest) * (ray / (count - 1)) ** 4
            depth += (leave - entry) * (turning - v0) / (v1 - v0)
        p = 1 / turning
        x, t = _cross(layers, top, bottom, p)
        start = bottom if below else top
        more_x, more_t = _cross(layers, min(start, depth), max(start, depth), p)
        rays[ray, 0], rays[ray, 1], rays[ray, 2] = x + 2 * more_x, t + 2 * more_t, p
    return count, max(v0, v1)


@kernel
def branch_times(
    layers: np.ndarray,
    sources: np.ndarray,
    receiver: float,
    axis: np.ndarray,
    times: np.ndarray,
    onsets: np.ndarray,
) -> None:
    """Fill `times` (source, distance, branch), and `onsets` (source, branch) where each begins.

    Nearer than its onset a branch follows its tangent, but never comes before the direct wave.
    """
    rays, direct_branch = np.empty((_RAYS, 3)), len(layers)
    direct, time, slope = np.empty(len(axis)), np.empty(len(axis)), np.empty(len(axis))
    for source in range(len(sources)):
        top, bottom = min(sources[source], receiver), max(sources[source], receiver)
        bottom = max(bottom, top + max(1e-3 * axis[0], 1e-14 * abs(top)))
        between = _direct_rays(layers, top, bottom, rays)
        trace_branch(rays, len(rays), axis, direct, slope)
        for node in range(len(axis)):
            for layer in range(len(layers)):
                times[source, node, layer] = ABSENT
            times[source, node, direct_branch] = direct[node]
        onsets[source, direct_branch] = 0.0
        for layer in range(len(layers)):
            onsets[source, layer] = np.inf
        for below in (True, False):
            fastest = between
            for step in range(len(layers)):
                layer = step if below else len(layers) - 1 - step
                if layers[layer, 1] <= bottom if below else layers[layer, 0] >= top:
                    continue
                count, fastest = _turning_rays(layers, layer, below, top, bottom, fastest, rays)
                if count:
                    onset, _ = trace_branch(rays, count, axis, time, slope)
                    onsets[source, layer] = min(onsets[source, layer], onset)
                    last_x, last_t, last_p = rays[count - 1]
                    for node in range(len(axis)):
                        value = max(time[node], direct[node]) if axis[node] < onset else time[node]
                        if axis[node] > last_x:
                            # The deepest ray runs on along its level, though others land farther.
                            value = min(value, last_t + last_p * (axis[node] - last_x))
                        times[source, node, layer] = min(times[source, node, layer], value)
