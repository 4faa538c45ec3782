"""Ballard's gridded residuals: Δχ² about a solution, with the origin time minimized out."""

import numpy as np
import xarray as xr

from bayesloc.leastsq.marquardt import is_complete
from bayesloc.leastsq.problem import DEPTH
from bayesloc.leastsq.search import grid_costs
from bayesloc.leastsq.solution import Solution

FORMAT_VERSION = 1
AXES = ("north_km", "east_km", "depth_km")
PLANES = {"map": (0, 1), "north_section": (2, 0), "east_section": (2, 1)}
_MARGIN = 1.6
_WIDENINGS = 4


def misfit_grid(
    solution: Solution, event: int, *, level: float, nodes: int, volume: bool
) -> xr.Dataset:
    """Δχ² on three planes through the hypocentre, and on request in the volume.

    Each has a `_linear` twin, whose contour at `critical_delta_chi_squared` is the plane's cut
    through the linear ellipsoid. A fixed coordinate has a single node.
    """
    problem, state = solution.alone(event)
    free = problem.width[0, :3] > 0
    covariance = solution.located.covariance[event][:3, :3]
    if solution.calibration is not None:
        covariance = solution.calibration.conditional_covariance[event][:3, :3]
    precision = np.linalg.inv(covariance + np.diag(~free))
    critical = float(solution.scaling.at(event).critical(max(free.sum(), 1), level))
    least = grid_costs(solution.setup.tables, problem, 0, state[:3]).costs[0]

    def fields(lines: list[np.ndarray], axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        points = np.empty((*(len(lines[axis]) for axis in axes), 3))
        points[:] = state[:3]
        points[..., axes] = np.stack(np.meshgrid(*(lines[a] for a in axes), indexing="ij"), -1)
        costs = grid_costs(solution.setup.tables, problem, 0, points).costs
        exact = np.where(is_complete(costs), 2 * (costs - least), np.nan)
        offset = points - state[:3]
        return exact.reshape(points.shape[:-1]), (offset @ precision * offset).sum(axis=-1)

    half_km = _MARGIN * np.sqrt(np.nan_to_num(critical, nan=10) * np.diag(covariance))
    for _ in range(_WIDENINGS):
        low, high = state[:3] - half_km, state[:3] + half_km
        low[DEPTH], high[DEPTH] = np.clip([low[DEPTH], high[DEPTH]], *problem.bounds_km[0])
        lines = [
            np.linspace(low[k], high[k], nodes) if free[k] else state[k, None] for k in range(3)
        ]
        planes = {name: fields(lines, axes) for name, axes in PLANES.items()}
        # The true contour may reach far beyond the ellipsoid.
        reached = np.zeros(3, dtype=bool)
        for name, (first, second) in PLANES.items():
            reached[first] |= (planes[name][0][[0, -1]] < critical).any()
            reached[second] |= (planes[name][0][:, [0, -1]] < critical).any()
        if not (reached & free).any():
            break
        half_km = half_km * np.where(reached, 1.5, 1.0)

    layout: dict[str, tuple[int, ...]] = dict(PLANES)
    if volume:
        layout["volume"] = (2, 0, 1)
        planes["volume"] = fields(lines, layout["volume"])
    variables = {
        name + suffix: ([AXES[axis] for axis in layout[name]], values)
        for name, pair in planes.items()
        for suffix, values in zip(("", "_linear"), pair, strict=True)
    }
    attributes = {
        "format": "bayesloc misfit grid",
        "format_version": FORMAT_VERSION,
        "event_id": solution.setup.bulletin.events["event_id"].iloc[solution.setup.events[event]],
        "hypocentre_depth_km": state[DEPTH],
        "level": level,
        "critical_delta_chi_squared": critical,
    }
    return xr.Dataset(variables, dict(zip(AXES, lines, strict=True)), attributes)
