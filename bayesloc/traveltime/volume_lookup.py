"""The part of `lookup` that reads 3-D grids.

`Tables.frame` has six rows of ten. The first three begin with the Earth-centred position of the
grid's middle and the east and north vectors there, scaled to the grid's size. The next two are
cubics in the resulting tangent-plane position, which stand in for any map projection and give
kilometres from the first node. The last holds the nodes per kilometre along x, y and z, and the
depth of the first node.
"""

import numpy as np

from bayesloc.compiler import inline_kernel
from bayesloc.traveltime.model import Tables

Point = tuple[float, float, float]


@inline_kernel
def grid_position(frame: np.ndarray, source: Point, depth_km: float) -> Point:
    """Kilometres from the first node along each axis."""
    u = v = up = 0.0
    for axis in range(3):
        u += frame[1, axis] * (source[axis] - frame[0, axis])
        v += frame[2, axis] * (source[axis] - frame[0, axis])
        up += frame[0, axis] * source[axis]
    x = y = 0.0
    powers = (1.0, u, v, u * u, u * v, v * v, u * u * u, u * u * v, u * v * v, v * v * v)
    for term in range(10):
        x += frame[3, term] * powers[term]
        y += frame[4, term] * powers[term]
    if up < 0 or u * u + v * v > 4:
        # Far away the cubic may fold back into the grid; any place well outside will do.
        x = y = 1e4
    return x, y, depth_km - frame[5, 3]


@inline_kernel
def _split(position: float, count: int) -> tuple[int, float]:
    """A cell along one axis and the fraction across it, which is NaN outside the grid."""
    if not -1e-6 <= position <= count - 1 + 1e-6:
        return 0, np.nan
    cell = min(int(position), count - 2)
    return cell, position - cell


@inline_kernel
def _along_depth(volume: np.ndarray, x: int, y: int, z: int, slab: int, down: float) -> float:
    i, j, last = np.uintp(x), np.uintp(y), np.uintp(slab)
    upper = np.float64(volume[i, j, np.uintp(z), last])
    return upper + down * (volume[i, j, np.uintp(z + 1), last] - upper)


@inline_kernel
def _trilinear(
    volume: np.ndarray, cell: tuple[int, int, int], slab: int, a: float, b: float, c: float
) -> float:
    x, y, z = cell
    near = (1 - b) * _along_depth(volume, x, y, z, slab, c) + b * _along_depth(
        volume, x, y + 1, z, slab, c
    )
    far = (1 - b) * _along_depth(volume, x + 1, y, z, slab, c) + b * _along_depth(
        volume, x + 1, y + 1, z, slab, c
    )
    return near + a * (far - near)


@inline_kernel
def volume_times(
    tables: Tables,
    place: Point,
    site: np.ndarray,
    phase: np.ndarray,
    first: int,
    stop: int,
    time_s: np.ndarray,
    distance_km: np.ndarray,
) -> None:
    """`lookup.predict` for a source at a `grid_position`."""
    volume, sites, density = tables.volume, tables.sites, tables.frame
    x, a = _split(place[0] * density[5, 0], volume.shape[0])
    y, b = _split(place[1] * density[5, 1], volume.shape[1])
    z, c = _split(place[2] * density[5, 2], volume.shape[2])
    for pick in range(first, stop):
        here = site[pick]
        slab = tables.slab[here, phase[pick]]
        dx, dy, dz = place[0] - sites[here, 0], place[1] - sites[here, 1], place[2] - sites[here, 2]
        line = distance_km[pick] = np.sqrt(dx * dx + dy * dy + dz * dz)
        time_s[pick] = line * _trilinear(volume, (x, y, z), slab, a, b, c) if slab >= 0 else np.nan


@inline_kernel
def volume_gradients(
    tables: Tables,
    place: Point,
    site: np.ndarray,
    phase: np.ndarray,
    first: int,
    stop: int,
    time_s: np.ndarray,
    distance_km: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """As `volume_times`, with derivatives along the grid's axes."""
    volume_times(tables, place, site, phase, first, stop, time_s, distance_km)
    volume, density = tables.volume, tables.frame
    x, a = _split(place[0] * density[5, 0], volume.shape[0])
    y, b = _split(place[1] * density[5, 1], volume.shape[1])
    z, c = _split(place[2] * density[5, 2], volume.shape[2])
    for pick in range(first, stop):
        here, line = site[pick], max(distance_km[pick], 1e-15)
        slab = max(tables.slab[here, phase[pick]], 0)
        slowness = _trilinear(volume, (x, y, z), slab, a, b, c) + 0 * time_s[pick]
        for axis in range(3):
            moved = _trilinear(
                volume, (x, y, z), slab, a + (axis == 0), b + (axis == 1), c + (axis == 2)
            )
            away = (place[axis] - tables.sites[here, axis]) / line
            gradient[pick, axis] = (moved - slowness) * density[5, axis] * line + slowness * away
