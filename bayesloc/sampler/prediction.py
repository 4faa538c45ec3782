"""Travel times of many events at once, for the parts of the sampler that are not compiled."""

import numpy as np

from bayesloc.compiler import kernel
from bayesloc.sampler.structures import TIME, Problem
from bayesloc.traveltime.lookup import predict_gradient
from bayesloc.traveltime.model import Tables


@kernel
def _predict_events(
    tables: Tables,
    chart: np.ndarray,
    position: np.ndarray,
    first: np.ndarray,
    site: np.ndarray,
    table: np.ndarray,
    time_s: np.ndarray,
    distance_km: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for event in range(len(chart)):
        north, east, depth = position[event, 0], position[event, 1], position[event, 2]
        if not np.isnan(north):
            start, stop = first[event], first[event + 1]
            predict_gradient(
                tables, chart[event], north, east, depth, site, table, start, stop,
                time_s, distance_km, gradient,
            )  # fmt: skip


def predict_events(
    tables: Tables,
    chart: np.ndarray,
    position: np.ndarray,
    first: np.ndarray,
    site: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Time, distance and gradient for each site and table; NaN for events without a position.

    Each event has the entries from its `first` to the next event's.
    """
    time_s, distance_km = np.full((2, len(site)), np.nan)
    gradient = np.full((len(site), 3), np.nan)
    _predict_events(
        tables,
        chart,
        np.ascontiguousarray(position),
        first.astype(np.int64),
        np.array(site, np.int32),
        np.array(np.broadcast_to(table, len(site)), np.int32),
        time_s,
        distance_km,
        gradient,
    )
    return time_s, distance_km, gradient


def predict_rows(
    problem: Problem, position: np.ndarray, row: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `predict_events`, but as the sampler sees it, anchors included.

    For one `row` of each arrival, or else for all rows.
    """
    events, anchors, first = problem.events, problem.anchors, problem.events.first_arrival
    arrival = np.arange(len(problem.arrivals.site))
    if row is None:
        row, first = np.arange(len(problem.rows.site)), problem.arrivals.first_row[first]
        arrival = owners(problem.arrivals.first_row)
    time_s, distance_km, gradient = predict_events(
        problem.tables,
        events.chart,
        position,
        first,
        problem.rows.site[row],
        problem.rows.table[row],
    )
    event = owners(first)
    linear = anchors.linear[event]
    tangent = anchors.tangent[row[linear]]
    gradient[linear] = tangent[:, :TIME]
    time_s[linear] = tangent[:, TIME] + np.sum(
        tangent[:, :TIME] * position[event[linear], :TIME], 1
    )
    return (
        time_s,
        anchors.distance_km[arrival] if len(anchors.distance_km) else distance_km,
        gradient,
    )


def offsets(owner: np.ndarray, count: int) -> np.ndarray:
    """Where each of `count` owners' items start in a sorted array, and where the last ends."""
    return np.searchsorted(owner, np.arange(count + 1)).astype(np.int64)


def owners(first: np.ndarray) -> np.ndarray:
    """The inverse of `offsets`."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def medians(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each owner's lower median, leaving out NaN; zero if it has none. `owner` must be sorted."""
    known = np.bincount(owner, ~np.isnan(values)).astype(int)
    middle = offsets(owner, len(known))[:-1] + (known - 1).clip(0) // 2
    return np.nan_to_num(values[np.lexsort((values, owner))[middle]])
