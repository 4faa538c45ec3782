"""Turns times at the nodes of a depth-distance grid into the cells that `lookup` reads.

Three things let a coarse grid be accurate.

- A cell holds time divided by straight-line distance, which is smooth at the source. For phases
  that take time even at zero distance, the distance is *softened*: a length is added in quadrature.
- A cell holds two *sheets*, its leading branch and the earliest of the others, and the look-up
  takes the earlier. The kink where branches cross therefore stays sharp.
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

NEAR, NEAR_CHANGE, FAR, FAR_CHANGE, START, SOFTENING = range(6)
ABSENT = 1e6
"""Stands for the time or slowness of a branch that is not there."""
_CACHE_LINE = 64
# A branch this much slower than the leader at every corner cannot overtake it inside the cell.
_OUT_OF_REACH = 1.2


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
def _fill_row(
    first: np.ndarray, second: np.ndarray, row: int, axis: np.ndarray, begin: int, cells: np.ndarray
) -> None:
    corner = np.empty((2, 2, 2, 2))  # sheet, level, depth, distance
    for cell in range(len(cells)):
        node = begin + cell
        leader, least = 0, np.inf
        for branch in range(first.shape[2]):
            total = 0.0
            for z in range(2):
                for x in range(2):
                    total += first[row + z, node + x, branch] + second[row + z, node + x, branch]
            if total < least:
                leader, least = branch, total
        contested = False
        for level in range(2):
            values = second if level else first
            for z in range(2):
                for x in range(2):
                    lead, rival = values[row + z, node + x, leader], ABSENT
                    for branch in range(values.shape[2]):
                        if branch != leader:
                            rival = min(rival, values[row + z, node + x, branch])
                    corner[0, level, z, x], corner[1, level, z, x] = lead, rival
                    contested |= rival < _OUT_OF_REACH * lead
        width = axis[node + 1] - axis[node]
        for sheet in range(2):
            use = sheet if contested else 0
            base0 = base1 = base2 = base3 = 0.0
            for level in range(2):
                value = corner[use, level, 0, 0]
                along = (corner[use, level, 0, 1] - value) / width
                down = corner[use, level, 1, 0] - value
                twist = (corner[use, level, 1, 1] - corner[use, level, 1, 0]) / width - along
                channel = 2 * sheet + level
                cells[cell, channel], cells[cell, 4 + channel] = value - base0, along - base1
                cells[cell, 8 + channel], cells[cell, 12 + channel] = down - base2, twist - base3
                base0, base1, base2, base3 = value, along, down, twist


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
) -> Slab:
    """Pack slownesses, shaped (depth, distance, branch) at each of two levels.

    The limits are shaped (depth, 2). Cells are kept only inside the extended ones.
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
    cells = np.empty((counts.sum(), 16), np.float32)
    for row in np.flatnonzero(present).tolist():
        _fill_row(first, second, row, axis, begin[row], cells[starts[row] :][: counts[row]])
    rows, extended_rows = _describe_rows(inner, softening_km), _describe_rows(outer, softening_km)
    for table in (rows, extended_rows):
        table[:, START] = starts - begin
        table[~present, NEAR] = np.nan
    return Slab(cells, rows, extended_rows)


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
