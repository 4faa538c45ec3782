"""Compiled travel times and their derivatives, for every kind of model. Nothing here allocates."""

from typing import Any

import numpy as np

from bayesloc.compiler import inline_kernel, kernel
from bayesloc.geodesy import (
    EARTH_RADIUS_KM,
    EQUATORIAL_RADIUS_KM,
    FLATTENING,
    KM_PER_DEGREE,
    chart_normal,
)
from bayesloc.traveltime.cells import FAR, FAR_CHANGE, NEAR, NEAR_CHANGE, SOFTENING, START
from bayesloc.traveltime.model import GLOBAL, Tables

ELLIPTICITY_STEP_KM = 2.5 * KM_PER_DEGREE
ELLIPTICITY_DEPTH_STEP_KM = 100.0
_SQUEEZE = (1 - FLATTENING) ** 2
_ROOT_3 = 3**0.5
_STEP_KM = 0.01

# An unsigned index spares the test for a negative one.
uintp: Any = np.uintp

Point = tuple[float, float, float]


@inline_kernel
def _position(kind: int, chart: np.ndarray, north_km: float, east_km: float) -> Point:
    """As `model.positions_km`."""
    x, y, z = chart_normal(chart, north_km, east_km)
    if kind == GLOBAL:
        scale = EARTH_RADIUS_KM / np.sqrt(x * x + y * y + _SQUEEZE**2 * z * z)
    else:
        scale = EQUATORIAL_RADIUS_KM / np.sqrt(x * x + y * y + _SQUEEZE * z * z)
    return scale * x, scale * y, scale * _SQUEEZE * z


@inline_kernel
def _arcsine_ratio(square: float) -> float:
    """asin(s) / s from s², to 1e-10 for s up to 0.3."""
    fourth = square * square
    low = 1 + square / 6 + fourth * (3 / 40 + square * (15 / 336))
    high = 105 / 3456 + square * (945 / 42240) + fourth * (0.01735276 + square * 0.0152)
    return low + fourth * fourth * high


@inline_kernel
def _arc(chord_squared: float) -> float:
    """Great-circle kilometres from a squared chord."""
    square, turns = min(chord_squared / (2 * EARTH_RADIUS_KM) ** 2, 1.0), 2 * EARTH_RADIUS_KM
    while square > 0.09:
        # Halve the angle until the series holds.
        square, turns = 0.5 - 0.5 * np.sqrt(1 - square), 2 * turns
    return turns * np.sqrt(square) * _arcsine_ratio(square)


@inline_kernel
def _harmonics(source_z: float, site_z: float, chord_squared: float) -> Point:
    """The factors of the three ellipticity coefficients, from heights above the equator's plane."""
    up = source_z / EARTH_RADIUS_KM
    cosine = 1 - chord_squared / (2 * EARTH_RADIUS_KM**2)
    # sin(colatitude) cos(azimuth), by the spherical law of cosines.
    polar = (site_z / EARTH_RADIUS_KM - up * cosine) / np.sqrt(max(1 - cosine * cosine, 1e-14))
    return 1.5 * up * up - 0.5, _ROOT_3 * up * polar, _ROOT_3 * (polar * polar + (up * up - 1) / 2)


@inline_kernel
def _ellipticity(
    table: np.ndarray, phase: int, depth_km: float, arc_km: float, factors: Point
) -> float:
    down, along = depth_km / ELLIPTICITY_DEPTH_STEP_KM, arc_km / ELLIPTICITY_STEP_KM
    z, x = max(min(int(down), table.shape[1] - 2), 0), int(along)
    down, along = down - z, along - x
    p, z0, z1, x0, x1 = uintp(phase), uintp(z), uintp(z + 1), uintp(x), uintp(x + 1)
    total = 0.0
    for order, factor in ((0, factors[0]), (1, factors[1]), (2, factors[2])):
        upper = table[p, z0, x0, order] + along * (
            table[p, z0, x1, order] - table[p, z0, x0, order]
        )
        lower = table[p, z1, x0, order] + along * (
            table[p, z1, x1, order] - table[p, z1, x0, order]
        )
        total += factor * (upper + down * (lower - upper))
    return total


@inline_kernel
def _depth_row(depths: np.ndarray, depth_km: float) -> tuple[int, float, float]:
    """The row holding a depth, the fraction down it (NaN outside the table), and its height."""
    low, high = 0, len(depths) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if depths[uintp(middle)] < depth_km:
            low = middle
        else:
            high = middle
    height = depths[uintp(high)] - depths[uintp(low)]
    inside = depths[uintp(low)] <= depth_km <= depths[uintp(high)]
    return low, (depth_km - depths[uintp(low)]) / height if inside else np.nan, height


@inline_kernel
def _sheet(cells: np.ndarray, cell: int, channel: int, level: float, x: float, z: float) -> Point:
    """A sheet's slowness, and its derivatives by `x` and `z`."""
    value = cells[cell, channel] + level * cells[cell, channel + 1]
    along = cells[cell, channel + 4] + level * cells[cell, channel + 5]
    down = cells[cell, channel + 8] + level * cells[cell, channel + 9]
    twist = cells[cell, channel + 12] + level * cells[cell, channel + 13]
    return value + x * along + z * (down + x * twist), along + z * twist, down + x * twist


@inline_kernel
def _time(
    tables: Tables, site: int, phase: int, row: int, down: float, arc: float, drop: float
) -> Point:
    """Time without ellipticity, its derivative by distance, and the part of that by `down`."""
    rows, slab = tables.rows, uintp(tables.slab[site, phase])
    near = rows[slab, row, NEAR] + down * rows[slab, row, NEAR_CHANGE]
    far = rows[slab, row, FAR] + down * rows[slab, row, FAR_CHANGE]
    if not near <= arc <= far:
        return np.nan, np.nan, np.nan
    node = int(np.sqrt(arc * tables.distance_scale))
    cell = uintp(int(rows[slab, row, START]) + node)
    along, level = arc - node * node / tables.distance_scale, tables.sites[site, 4]
    first = _sheet(tables.cells, cell, 0, level, along, down)
    second = _sheet(tables.cells, cell, 2, level, along, down)
    slowness, by_distance, by_down = second if second[0] < first[0] else first
    line = np.sqrt(arc * arc + drop * drop + rows[slab, row, SOFTENING])
    return slowness * line, by_distance * line, by_down * line


@inline_kernel
def _chord_squared(sites: np.ndarray, site: int, source: Point) -> float:
    x, y, z = source[0] - sites[site, 0], source[1] - sites[site, 1], source[2] - sites[site, 2]
    return x * x + y * y + z * z


@kernel
def predict(
    tables: Tables,
    chart: np.ndarray,
    north_km: float,
    east_km: float,
    depth_km: float,
    site: np.ndarray,
    phase: np.ndarray,
    first: int,
    stop: int,
    time_s: np.ndarray,
    distance_km: np.ndarray,
) -> None:
    """Travel times from one source, at a position on `chart`, for the rows `first` to `stop`.

    `site` and `phase` index the stations and phases the tables were made for. A time is NaN where
    the phase does not exist or the source is out of range. The distance is the epicentral arc in a
    global model, and the straight line to the sensor in a local one.
    """
    source = _position(tables.kind, chart, north_km, east_km)
    row, down, _ = _depth_row(tables.depths_km, depth_km)
    sites = tables.sites
    for index in range(first, stop):
        pick = uintp(index)
        here = uintp(site[pick])
        chord_squared = _chord_squared(sites, here, source)
        arc, drop = _arc(chord_squared), depth_km - sites[here, 3]
        time = _time(tables, here, uintp(phase[pick]), uintp(row), down, arc, drop)[0]
        if len(tables.ellipticity) and not np.isnan(time):
            factors = _harmonics(source[2], sites[here, 2], chord_squared)
            time += _ellipticity(tables.ellipticity, phase[pick], depth_km, arc, factors)
        time_s[pick] = time
        distance_km[pick] = arc if tables.kind == GLOBAL else np.sqrt(arc * arc + drop * drop)


@kernel
def _ellipticity_at(tables: Tables, site: int, phase: int, source: Point, depth_km: float) -> float:
    chord_squared = _chord_squared(tables.sites, site, source)
    factors = _harmonics(source[2], tables.sites[site, 2], chord_squared)
    return _ellipticity(tables.ellipticity, phase, depth_km, _arc(chord_squared), factors)


@kernel
def predict_gradient(
    tables: Tables,
    chart: np.ndarray,
    north_km: float,
    east_km: float,
    depth_km: float,
    site: np.ndarray,
    phase: np.ndarray,
    first: int,
    stop: int,
    time_s: np.ndarray,
    distance_km: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """As `predict`, with `gradient[row]` in s/km by the chart's north and east, and by depth."""
    source = _position(tables.kind, chart, north_km, east_km)
    northward = _position(tables.kind, chart, north_km + _STEP_KM, east_km)
    eastward = _position(tables.kind, chart, north_km, east_km + _STEP_KM)
    row, down, height = _depth_row(tables.depths_km, depth_km)
    sites = tables.sites
    for index in range(first, stop):
        pick = uintp(index)
        here, label = uintp(site[pick]), uintp(phase[pick])
        chord_squared = _chord_squared(sites, here, source)
        arc, drop = _arc(chord_squared), depth_km - sites[here, 3]
        time, by_arc, by_down = _time(tables, here, label, uintp(row), down, arc, drop)
        softening = tables.rows[tables.slab[here, label], row, SOFTENING]
        stretch = time / max(arc * arc + drop * drop + softening, 1e-30)
        by_arc += stretch * arc
        by_depth = by_down / height + stretch * drop
        sine = np.sqrt(max(chord_squared * (1 - chord_squared / (2 * EARTH_RADIUS_KM) ** 2), 1e-18))
        by_north = by_east = 0.0
        for axis in range(3):
            away = (source[axis] - sites[here, axis]) * by_arc / (sine * _STEP_KM)
            by_north += away * (northward[axis] - source[axis])
            by_east += away * (eastward[axis] - source[axis])
        if len(tables.ellipticity) and not np.isnan(time):
            term = _ellipticity_at(tables, here, label, source, depth_km)
            time += term
            by_north += (
                _ellipticity_at(tables, here, label, northward, depth_km) - term
            ) / _STEP_KM
            by_east += (_ellipticity_at(tables, here, label, eastward, depth_km) - term) / _STEP_KM
            deeper = _ellipticity_at(tables, here, label, source, depth_km + _STEP_KM)
            by_depth += (deeper - term) / _STEP_KM
        time_s[pick] = time
        distance_km[pick] = arc if tables.kind == GLOBAL else np.sqrt(arc * arc + drop * drop)
        gradient[pick, 0], gradient[pick, 1], gradient[pick, 2] = by_north, by_east, by_depth
