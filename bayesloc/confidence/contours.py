"""The parts of a lattice where τ is below a critical value: intervals, polygons and sizes."""

from collections.abc import Sequence

import numpy as np
from contourpy import FillType, contour_generator

from bayesloc.confidence.grid import Patch

# An outline and then its holes, each a closed ring of (north, east) rows.
Polygon = list[np.ndarray]


def intervals(positions: np.ndarray, excess: np.ndarray) -> list[tuple[float, float]]:
    """The stretches of a line on which `excess` is not positive."""
    inside = excess <= 0
    change = np.flatnonzero(inside[:-1] != inside[1:])
    share = excess[change] / (excess[change] - excess[change + 1])
    crossings = positions[change] + share * (positions[change + 1] - positions[change])
    ends = np.concatenate([positions[:1][inside[:1]], crossings, positions[-1:][inside[-1:]]])
    return list(zip(ends[::2].tolist(), ends[1::2].tolist(), strict=True))


def polygons(patches: Sequence[Patch], critical: float) -> list[Polygon]:
    """The pieces of a region on two-dimensional patches."""
    pieces = []
    for patch in patches:
        generator = contour_generator(z=patch.tau.T, fill_type=FillType.OuterOffset)
        for points, offsets in zip(*generator.filled(-1e9, critical), strict=True):
            pieces.append(np.split(patch.points(np.asarray(points)), np.asarray(offsets)[1:-1]))
    return pieces


def signed_area(ring: np.ndarray) -> float:
    """Positive if the ring runs anticlockwise with its first coordinate to the right."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def area(pieces: Sequence[Polygon]) -> float:
    """The area inside outlines and outside their holes."""
    sizes = [[abs(signed_area(ring)) for ring in piece] for piece in pieces]
    return float(sum(outline - sum(holes) for outline, *holes in sizes))


def volume(patches: Sequence[Patch], critical: float) -> float:
    """The volume of a region on three-dimensional patches."""
    return float(sum(patch.cell_sizes()[patch.tau <= critical].sum() for patch in patches))


def shadow(patch: Patch) -> Patch:
    """The least τ beneath each epicentre, from a patch over depth, north and east."""
    # Each plane of nodes is the one above it, moved sideways.
    slide = np.linalg.solve(patch.basis[1:, 1:], patch.basis[1:, 0])
    shifts = np.arange(len(patch.tau))[:, None] * slide
    corners = np.floor(shifts).astype(int)
    low = corners.min(axis=0)
    least = np.full(corners.max(axis=0) - low + patch.tau.shape[1:], patch.tau.max())
    for plane, (row, column), (up, left) in zip(
        patch.tau, corners - low, shifts - corners, strict=True
    ):
        plane = plane[1:] + up * (plane[:-1] - plane[1:])
        plane = plane[:, 1:] + left * (plane[:, :-1] - plane[:, 1:])
        window = least[row + 1 : row + 1 + plane.shape[0], column + 1 : column + 1 + plane.shape[1]]
        np.minimum(window, plane, out=window)
    return Patch(patch.origin[1:] + patch.basis[1:, 1:] @ low, patch.basis[1:, 1:], least)
