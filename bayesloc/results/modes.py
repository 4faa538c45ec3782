"""Splits an event's draws into modes: concentrations of probability with a valley between them.

The draws are projected on a few promising directions and cut where a projection has a valley, and
the parts are tried again. A valley counts only if it is too deep to be chance, given how few of the
draws are independent, and if the density in space is low there too. The last condition spares
bananas and rings, whose projections pile up at the ends although their ridge is level.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from bayesloc.results.chart import whitening
from bayesloc.results.diagnostics import rank_diagnostics

SMALLEST_SHARE = 0.02
_FEWEST_DRAWS = 12
_MOST_DRAWS = 4000
# Projections are cut into bins of equal count, so that a window's width measures sparseness at
# any scale. Narrow windows find small, distant modes, and wide ones shallow valleys.
_BINS = 200
_WINDOWS = np.array([2, 5, 12, 30])
# The chance that two given windows differ by so much; thousands of pairs are in effect compared.
_CHANCE = 2e-5
# Logarithms of the ratio between the lower peak and the valley.
_SHALLOWEST = np.log(1.5)
_SHALLOWEST_IN_SPACE = np.log(1.3)
_BEYOND_DOUBT = np.log(20)
_NEIGHBOURS = 12


class _Valley(NamedTuple):
    depth: float
    window: int
    projection: np.ndarray
    spans: np.ndarray  # (3, 2): the ends of the windows at one peak, the valley and the other peak
    cut: float


def assign_modes(points: np.ndarray) -> np.ndarray:
    """The mode of each draw, numbered from 0 by falling probability.

    `points` is shaped (chain, draw, coordinate), and the result (chain, draw).
    """
    n_chains, n_draws, _ = points.shape
    # A rejected proposal repeats a draw, which must not look like a spike of density.
    moved = np.ones((n_chains, n_draws), bool)
    step = -(-n_chains * n_draws // _MOST_DRAWS)
    moved[:, step:] = (points[:, step:] != points[:, :-step]).any(axis=2)
    evidence = (moved & (np.arange(n_draws) % step == 0)).ravel()
    flat = points.reshape(n_chains * n_draws, -1)
    chain = np.repeat(np.arange(n_chains), n_draws)
    fewest = max(_FEWEST_DRAWS, SMALLEST_SHARE * evidence.sum())

    mode = np.zeros(len(flat), int)
    waiting, numbers = [0], count(1)
    while waiting:
        members = np.flatnonzero(mode == waiting[-1])
        beyond = _split(flat[members], evidence[members], chain[members], fewest)
        if beyond is None:
            waiting.pop()
        else:
            waiting.append(next(numbers))
            mode[members[beyond]] = waiting[-1]
    rank = np.argsort(np.argsort(-np.bincount(mode), kind="stable"))
    return rank[mode].reshape(n_chains, n_draws)


def _split(
    points: np.ndarray, evidence: np.ndarray, chain: np.ndarray, fewest: float
) -> np.ndarray | None:
    """Which points lie beyond the most convincing valley; None if there is none."""
    if evidence.sum() < 2 * fewest:
        return None
    centred = points - points[evidence].mean(axis=0)
    transform = whitening(np.atleast_2d(np.cov(centred[evidence].T)))
    if not transform.size:
        return None
    white = centred @ transform
    sample, chain = white[evidence], chain[evidence]
    for valley in _valleys(white, evidence, _directions(sample, transform), fewest):
        beyond = valley.projection > valley.cut
        smaller = beyond[evidence] == (beyond[evidence].mean() < 0.5)
        worth = len(sample) * _independent_share(sample[smaller], chain[smaller])
        if valley.depth > _chance_depth(valley.window, worth) and _is_hollow(
            sample, valley.projection[evidence], valley
        ):
            return beyond
    return None


def _directions(white: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """Rows along which modes may lie: of extreme kurtosis, of skewness, and the coordinates."""
    weighted = white * np.einsum("ij,ij->i", white, white)[:, None]
    kurtosis_axes = np.linalg.eigh(weighted.T @ white)[1].T
    coordinates = transform / np.einsum("ij,ij->j", transform, transform)
    directions = np.vstack([kurtosis_axes, weighted.mean(axis=0), coordinates])
    length = np.linalg.norm(directions, axis=1)
    return directions[length > 1e-6 * length.max()]


def _chance_depth(window: int, independent_draws: float) -> float:
    """Widths of windows are Gamma distributed, so the ratio of two follows an F distribution."""
    freedom = 2 * independent_draws * window / _BINS
    return float(-np.log(max(special.fdtri(freedom, freedom, _CHANCE), 1e-300)))


def _valleys(
    white: np.ndarray, evidence: np.ndarray, directions: np.ndarray, fewest: float
) -> Iterator[_Valley]:
    """For each size of window the deepest valley, if it would convince in independent draws."""
    size = int(evidence.sum())
    projections = directions @ white.T
    ordered = np.sort(projections[:, evidence], axis=1)
    ranks = np.linspace(0, size - 1, _BINS + 1).round().astype(int)
    edges = ordered[:, ranks]
    for window in _WINDOWS[_WINDOWS * size >= 3 * _BINS]:
        width = np.log(np.maximum(edges[:, window:] - edges[:, :-window], 1e-12))
        left = np.minimum.accumulate(width, axis=1)
        right = np.minimum.accumulate(width[:, ::-1], axis=1)[:, ::-1]
        depth = width - np.maximum(left, right)
        depth[:, (ranks[window:] < fewest) | (ranks[:-window] > size - fewest)] = 0
        row, start = np.unravel_index(depth.argmax(), depth.shape)
        if depth[row, start] < _SHALLOWEST or depth[row, start] < _chance_depth(window, size):
            continue
        starts = np.array([width[row, :start].argmin(), start, start + width[row, start:].argmin()])
        inside = ordered[row, ranks[start] : ranks[start + window] + 1]
        widest = np.diff(inside).argmax()
        if fewest <= ranks[start] + widest + 1 <= size - fewest:
            spans = np.stack([edges[row, starts], edges[row, starts + window]], axis=1)
            cut = inside[widest : widest + 2].mean()
            yield _Valley(depth[row, start], window, projections[row], spans, cut)


def _independent_share(points: np.ndarray, chain: np.ndarray) -> float:
    """Effective draws per draw within a part, however seldom the chains enter or leave it."""
    centred = points.copy()
    for number in np.unique(chain):
        centred[chain == number] -= points[chain == number].mean(axis=0)
    return min(1.0, float(rank_diagnostics(centred[None])[1].min()) / len(points))


def _is_hollow(points: np.ndarray, projection: np.ndarray, valley: _Valley) -> bool:
    """Whether the densest ground in the valley is clearly below that on both peaks."""
    if valley.depth > _BEYOND_DOUBT:
        return True
    tree = cKDTree(points)
    levels = []
    for low, high in valley.spans:
        inside = points[(projection >= low) & (projection <= high)]
        radius = tree.query(inside[:: 1 + len(inside) // 200], [_NEIGHBOURS + 1])[0]
        levels.append(-points.shape[1] * np.log(max(np.quantile(radius, 0.25), 1e-12)))
    return bool(min(levels[0], levels[2]) - levels[1] > _SHALLOWEST_IN_SPACE)
