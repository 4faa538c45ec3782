"""Horizontal positions in input tables: degrees, or metres in a local frame."""

import numpy as np

from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.geodesy import from_local

LocalOrigin = tuple[float, float] | None
DEGREES = ("latitude", "longitude")
METRES = ("north_m", "east_m")


def local_origin(stations: Table) -> LocalOrigin:
    """The middle of a network given in metres, so that UTM or mine-grid offsets do no harm."""
    in_metres = any(column in stations for column in METRES)
    if not in_metres or np.isfinite(stations.numbers("latitude")).any():
        return None
    stations.require(*METRES)
    north, east = (stations.numbers(column) for column in METRES)
    given = np.isfinite(north + east)
    if not given.any():
        raise InputError("no station has a position", stations.source)
    return float(np.median(north[given]).round()), float(np.median(east[given]).round())


def read_positions(table: Table, origin: LocalOrigin) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes (-180 to 180) as the solvers see them; NaN where not given."""
    columns, others = (DEGREES, METRES) if origin is None else (METRES, DEGREES)
    if origin is None:
        north = table.numbers("latitude", -90, 90)
        east = table.numbers("longitude", -360, 360)
    else:
        north, east = (table.numbers(column) for column in METRES)
    if np.isnan(north).all() and np.isfinite(table.numbers(others[0])).any():
        cause = f"gives {' and '.join(others)}, but the stations give {' and '.join(columns)}"
        raise InputError(cause, table.source)
    if (half := np.isnan(north) != np.isnan(east)).any():
        table.require(*columns)
        table.fail(int(half.argmax()), f"give both {' and '.join(columns)}, or neither")
    if origin is None:
        return north, np.where(np.abs(east) > 180, np.round(east - 360 * np.sign(east), 11), east)
    return from_local(north - origin[0], east - origin[1])
