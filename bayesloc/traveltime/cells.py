"""Turns times at the nodes of a depth-distance grid into the cells that `lookup` reads.

Three things let a coarse grid be accurate.

- A cell holds time divided by straight-line distance, which is smooth at the source. For phases
  that take time even at zero distance, the distance is *softened*: a length is added in quadrature.
- A cell holds two *sheets*, each a branch, and the look-up takes the earlier, so the kink where
  they cross stays sharp. Where more than two meet, the second sheet is a negative whole number,
  which says how far on the cell with the others is.
- Each sheet is held at two receiver *levels*, between which each site has a weight.

That makes sixteen float32 numbers, one cache line: for each of (1, x, z, xz), where x is kilometres
from the cell's near edge and z the fraction of its height, the coefficients of (first sheet, its
change to the second level, second sheet, its change).

A *slab* is the grid of one phase and pair of levels. Each of its rows is described by six numbers:
the least distance and its change down the row, the greatest distance and its change, the index of
the row's cell at zero distance, and the softening squared. A row without the phase has NaN limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesloc.compiler import kernel
from bayesloc.traveltime.model import FAR, FAR_CHANGE, NEAR, NEAR_CHANGE, SOFTENING, START

ABSENT = 1e6
"""Stands for the time or slowness of a branch that is not there."""
_CACHE_LINE = 64
# A branch this much slower than the first arrival at every corner cannot lead inside the cell.
_OUT_OF_REACH = 1.2
# Relative differences of slowness that are only rounding.
_TIE = 3e-7


class Slab(NamedTuple):
    """Cells, with the rows that say where the phase exists and where it is continued."""

    cells: np.ndarray
    rows: np.ndarray
    extended_rows: np.ndarray


def distance_axis(farthest_km: float, count: int) -> tuple[np.ndarray, float]:
    """Nodes that widen with distance and pass `farthest_km`, and their `distance_scale`."""
    scale = (count - 1.5) ** 2 / farthest_km
    return np.arange(count) ** 2 / scale, scale


def probe_distances(axis: np.ndarray) -> np.ndarray:
    """Where to evaluate the nodes: just off zero, at which time over distance has no value."""
    return np.maximum(axis, 1e-3 * axis[1])


@kernel
def trace_branch(
    rays: np.ndarray, count: int, axis: np.ndarray, time: np.ndarray, slope: np.ndarray
) -> tuple[float, float]:
    """Interpolate the earliest of `rays` (distance, time, slope) onto `axis`; gives their span.

    Outside the span the branch follows its tangents. Inside, Stineman's rational interpolant is
    applied to the squared time. It is exact for a hyperbola, and unlike a cubic it does not
    overshoot where a ray grazes an interface and one step covers a long distance.
    """
    nearest = farthest = 0
    for ray in range(count):
        if rays[ray, 0] < rays[nearest, 0]:
            nearest = ray
        if rays[ray, 0] > rays[farthest, 0]:
            farthest = ray
    for node in range(len(axis)):
        if rays[nearest, 0] < axis[node] < rays[farthest, 0]:
            time[node] = ABSENT
        else:
            end = nearest if axis[node] <= rays[nearest, 0] else farthest
            slope[node] = rays[end, 2]
            time[node] = rays[end, 1] + rays[end, 2] * (axis[node] - rays[end, 0])
    node = 0
    for ray in range(count - 1):
        left, right = (ray, ray + 1) if rays[ray, 0] < rays[ray + 1, 0] else (ray + 1, ray)
        x0, t0, x1, t1 = rays[left, 0], rays[left, 1], rays[right, 0], rays[right, 1]
        if x1 <= x0:
            continue
        chord = (t1 * t1 - t0 * t0) / (x1 - x0)
        alpha, beta = 2 * t0 * rays[left, 2] - chord, 2 * t1 * rays[right, 2] - chord
        while node > 0 and axis[node - 1] >= x0:
            node -= 1
        while node < len(axis) and axis[node] <= x1:
            if axis[node] >= x0:
                square, rate = t0 * t0 + chord * (axis[node] - x0), chord
                a, b = alpha * (axis[node] - x0), beta * (axis[node] - x1)
                if alpha * beta < 0:
                    square += a * b / (a + b)
                    rate += (alpha * b * b + beta * a * a) / ((a + b) * (a + b))
                value = np.sqrt(max(square, 1e-30))
                if value < time[node]:
                    time[node], slope[node] = value, rate / (2 * value)
            node += 1
    return rays[nearest, 0], rays[farthest, 0]


@kernel
def _contenders(corners: np.ndarray, stretch: float, kept: np.ndarray) -> int:
    """List in `kept` the branches that no other beats at all eight corners; gives their number."""
    count = 0
    for branch in range(len(corners)):
        near = False
        for corner in range(8):
            near |= corners[branch, corner] < _OUT_OF_REACH * corners[-1, corner]
        if not near or branch == len(corners) - 1:
            continue
        beaten, survivors = False, 0
        for other in range(count):
            least, most = np.inf, -np.inf
            for corner in range(8):
                lag = corners[branch, corner] - corners[kept[other], corner]
                across = corners[branch, corner ^ 4] - corners[kept[other], corner ^ 4]
                lag = (lag + stretch * (lag - across)) / corners[-1, corner]
                least, most = min(least, lag), max(most, lag)
            beaten |= least > -_TIE
            if beaten or most > _TIE:
                kept[survivors] = kept[other]
                survivors += 1
        kept[survivors] = branch
        count = survivors + (not beaten)
    return count


@kernel
def _write_sheet(cell: np.ndarray, channel: int, corners: np.ndarray, width: float) -> None:
    for level in range(2):
        a, b = corners[4 * level] - level * corners[0], corners[4 * level + 1] - level * corners[1]
        c, d = (
            corners[4 * level + 2] - level * corners[2],
            corners[4 * level + 3] - level * corners[3],
        )
        cell[channel + level], cell[channel + level + 4] = a, (b - a) / width
        cell[channel + level + 8], cell[channel + level + 12] = c - a, (d - c - b + a) / width


@kernel
def _fill(
    first: np.ndarray,
    second: np.ndarray,
    axis: np.ndarray,
    begin: np.ndarray,
    counts: np.ndarray,
    stretch: float,
    cells: np.ndarray,
) -> int:
    """Fill zeroed `cells`, and return how many are needed, which may be more than there are."""
    branches = first.shape[2]
    # Corners are numbered 4 level + 2 depth + distance. The last row is the earliest of the rest.
    corners, kept = np.empty((branches + 1, 8)), np.empty(branches + 1, np.int64)
    regular, spare = 0, 0
    for row in range(len(counts)):
        spare += counts[row]
    for row in range(len(counts)):
        for node in range(begin[row], begin[row] + counts[row]):
            for corner in range(8):
                z, x, earliest = row + (corner >> 1 & 1), node + (corner & 1), np.inf
                for branch in range(branches):
                    value = first[z, x, branch] if corner < 4 else second[z, x, branch]
                    corners[branch, corner], earliest = value, min(value, earliest)
                corners[branches, corner] = earliest
            for branch in range(branches):
                missing = 0
                for corner in range(8):
                    missing += corners[branch, corner] >= ABSENT
                for corner in range(8 if 0 < missing < 8 else 0):
                    # A branch that ends inside a cell merges there with the first arrival.
                    if corners[branch, corner] >= ABSENT:
                        corners[branch, corner] = corners[branches, corner]
            count = _contenders(corners, stretch, kept)
            if count == 0:
                kept[0], count = branches, 1
            cell, width = regular, axis[node + 1] - axis[node]
            for sheet in range(max(count - 1, 1)):
                link = sheet < count - 2
                if cell < len(cells):
                    _write_sheet(cells[cell], 0, corners[kept[sheet]], width)
                    if link:
                        cells[cell, 2] = cell - spare
                    else:
                        _write_sheet(cells[cell], 2, corners[kept[count - 1]], width)
                cell, spare = spare, spare + link
            regular += 1
    return spare


def _describe_rows(limits: np.ndarray, softening_km: float) -> np.ndarray:
    rows = np.empty((len(limits) - 1, 6))
    rows[:, [NEAR, FAR]] = limits[:-1]
    rows[:, [NEAR_CHANGE, FAR_CHANGE]] = np.diff(limits, axis=0)
    rows[:, SOFTENING] = softening_km**2
    return rows


def build_slab(
    levels: tuple[np.ndarray, np.ndarray],
    depths_km: np.ndarray,
    axis: np.ndarray,
    limits: np.ndarray,
    extended_limits: np.ndarray,
    softening_km: float,
    stretch: float = 0.0,
) -> Slab:
    """Pack slownesses, shaped (depth, distance, branch) at each of two levels.

    The limits are shaped (depth, 2). Cells are kept only inside the extended ones. Sites may
    have weights from -`stretch` to 1 + `stretch`.
    """
    first, second = (np.ascontiguousarray(level, np.float32) for level in levels)
    outer = np.clip(extended_limits, 0, axis[-1] * (1 - 1e-9))
    inner = np.clip(limits, outer[:, :1], outer[:, 1:])
    near = np.minimum(outer[:-1, 0], outer[1:, 0])
    far = np.maximum(outer[:-1, 1], outer[1:, 1])
    begin = np.maximum(np.searchsorted(axis, near * (1 - 1e-9)) - 1, 0)
    end = np.minimum(np.searchsorted(axis, far * (1 + 1e-9), side="right"), len(axis) - 1)
    present = (near <= far) & (np.diff(depths_km) > 0)
    counts = np.where(present, end - begin, 0)
    starts = np.cumsum(counts) - counts
    cells, needed = np.zeros((0, 16), np.float32), counts.sum() * 9 // 8
    while needed > len(cells):
        cells = np.zeros((needed, 16), np.float32)
        needed = _fill(first, second, axis, begin, counts, stretch, cells)
    rows, extended_rows = _describe_rows(inner, softening_km), _describe_rows(outer, softening_km)
    for table in (rows, extended_rows):
        table[:, START] = starts - begin
        table[~present, NEAR] = np.nan
    return Slab(cells[:needed], rows, extended_rows)


def join_slabs(slabs: Sequence[Slab]) -> Slab:
    """Several slabs as one: rows gain a leading axis, and cells are aligned to cache lines."""
    counts = [len(slab.cells) for slab in slabs]
    memory = np.empty((sum(counts) + 1) * 16, np.float32)
    skip = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    cells = memory[skip : skip + sum(counts) * 16].reshape(-1, 16)
    if not slabs:
        return Slab(cells, np.zeros((0, 0, 6)), np.zeros((0, 0, 6)))
    np.concatenate([slab.cells for slab in slabs], out=cells)
    rows = np.stack([slab.rows for slab in slabs])
    extended_rows = np.stack([slab.extended_rows for slab in slabs])
    for table in (rows, extended_rows):
        table[:, :, START] += (np.cumsum(counts) - counts)[:, None]
    return Slab(cells, rows, extended_rows)
