"""One event's travel times: from the tables, or from their tangents if the event is linear."""

import numpy as np

from bayesloc.compiler import inner_inline_kernel
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME, Problem
from bayesloc.traveltime.lookup import predict, predict_gradient


@inner_inline_kernel
def along_tangent(tangent: np.ndarray, row: int, position: np.ndarray) -> float:
    sideways = tangent[row, NORTH] * position[NORTH] + tangent[row, EAST] * position[EAST]
    return tangent[row, TIME] + sideways + tangent[row, DEPTH] * position[DEPTH]


@inner_inline_kernel
def hold_distances(held_km: np.ndarray, first: int, stop: int, distance_km: np.ndarray) -> None:
    """Put the arrivals' anchored distances, if there are any, in place of the live ones."""
    for arrival in range(first, stop if len(held_km) else first):
        distance_km[arrival - first] = held_km[arrival]


@inner_inline_kernel
def predict_times(
    problem: Problem,
    event: int,
    position: np.ndarray,
    site: np.ndarray,
    table: np.ndarray,
    time_s: np.ndarray,
    distance_km: np.ndarray,
) -> None:
    """From the tables, for each `site` and `table`."""
    north, east, depth = position[NORTH], position[EAST], position[DEPTH]
    chart = problem.events.chart[event]
    predict(
        problem.tables, chart, north, east, depth, site, table, 0, len(site), time_s, distance_km
    )


@inner_inline_kernel
def predict_arrivals(
    problem: Problem,
    row: np.ndarray,
    table: np.ndarray,
    event: int,
    position: np.ndarray,
    time_s: np.ndarray,
    distance_km: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Times, distances and gradients of an event's arrivals, given every arrival's label."""
    anchors = problem.anchors
    first, stop = problem.events.first_arrival[event], problem.events.first_arrival[event + 1]
    if anchors.linear[event]:
        for index, chosen in enumerate(row[first:stop]):
            time_s[index] = along_tangent(anchors.tangent, chosen, position)
            for axis in range(3):
                gradient[index, axis] = anchors.tangent[chosen, axis]
    else:
        predict_gradient(
            problem.tables,
            problem.events.chart[event],
            position[NORTH],
            position[EAST],
            position[DEPTH],
            problem.arrivals.site[first:stop],
            table[first:stop],
            0,
            stop - first,
            time_s,
            distance_km,
            gradient,
        )
    hold_distances(anchors.distance_km, first, stop, distance_km)
