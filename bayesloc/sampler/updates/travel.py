"""One event's travel times: from the tables at one point, and along the tangents from there.

See `Anchors`. Where that point is the event's own position, they are simply the tables' times.
"""

import numpy as np

from bayesloc.compiler import inner_inline_kernel
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME, Anchors, Problem
from bayesloc.traveltime.lookup import predict, predict_gradient


@inner_inline_kernel
def _along(tangent: np.ndarray, row: int, north: float, east: float, down: float) -> float:
    return tangent[row, NORTH] * north + tangent[row, EAST] * east + tangent[row, DEPTH] * down


@inner_inline_kernel
def _table_point(anchors: Anchors, event: int, position: np.ndarray) -> tuple[float, float, float]:
    carried, bounds = anchors.carried_km[event], anchors.bounds_km
    depth = min(max(position[DEPTH] - carried[DEPTH], bounds[event, 0]), bounds[event, 1])
    return position[NORTH] - carried[NORTH], position[EAST] - carried[EAST], depth


@inner_inline_kernel
def predict_rows_of(
    problem: Problem, event: int, position: np.ndarray, time_s: np.ndarray, scratch: np.ndarray
) -> None:
    """The time of each of an event's rows."""
    anchors, first_arrival, tangent = (
        problem.anchors,
        problem.events.first_arrival,
        problem.anchors.tangent,
    )
    first = problem.arrivals.first_row[first_arrival[event]]
    stop = problem.arrivals.first_row[first_arrival[event + 1]]
    north = east = depth = 0.0
    if not anchors.linear[event]:
        north, east, depth = _table_point(anchors, event, position)
        site, table = problem.rows.site[first:stop], problem.rows.table[first:stop]
        chart = problem.events.chart[event]
        predict(
            problem.tables, chart, north, east, depth, site, table, 0, len(site), time_s, scratch
        )
    else:
        for row in range(first, stop):
            time_s[row - first] = tangent[row, TIME]
    north, east, depth = position[NORTH] - north, position[EAST] - east, position[DEPTH] - depth
    for row in range(first, stop):
        time_s[row - first] += _along(tangent, row, north, east, depth)


@inner_inline_kernel
def predict_arrivals(
    problem: Problem,
    row: np.ndarray,
    table: np.ndarray,
    event: int,
    position: np.ndarray,
    time_s: np.ndarray,
    gradient: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Times and gradients of an event's arrivals, given every arrival's label."""
    tangent = problem.anchors.tangent
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    if problem.anchors.linear[event]:
        for index, chosen in enumerate(row[first:stop]):
            rise_s = _along(tangent, chosen, position[NORTH], position[EAST], position[DEPTH])
            time_s[index] = tangent[chosen, TIME] + rise_s
            for axis in range(3):
                gradient[index, axis] = tangent[chosen, axis]
        return
    north, east, depth = _table_point(problem.anchors, event, position)
    predict_gradient(
        problem.tables,
        problem.events.chart[event],
        north,
        east,
        depth,
        problem.arrivals.site[first:stop],
        table[first:stop],
        0,
        stop - first,
        time_s,
        scratch,
        gradient,
    )
    at_bound = depth != position[DEPTH] - problem.anchors.carried_km[event, DEPTH]
    north, east, depth = position[NORTH] - north, position[EAST] - east, position[DEPTH] - depth
    for index, chosen in enumerate(row[first:stop]):
        time_s[index] += _along(tangent, chosen, north, east, depth)
        if at_bound:
            gradient[index, DEPTH] = tangent[chosen, DEPTH]
