"""How the arrivals feel the terms of `Smooth`, and the sums that make their normal equations."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesloc.sampler.prediction import by_lines, owners
from bayesloc.sampler.structures import Problem

_EVENTS_AT_ONCE, _LINES_AT_ONCE, _PATHS_AT_ONCE = 500, 20_000, 2000


def covariance_root(precision: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """For each event a matrix R, with R Rᵀ the covariance of its `moving` coordinates."""
    masked = np.where(moving[:, :, None] & moving[:, None, :], precision, np.eye(4))
    return np.linalg.inv(np.linalg.cholesky(masked)).transpose(0, 2, 1) * moving[:, :, None]


def by_event(problem: Problem, values: np.ndarray) -> sparse.csr_array:
    """Values (arrival, 4) as a matrix with four columns for each event."""
    first_arrival = problem.events.first_arrival
    columns = 4 * owners(first_arrival)[:, None] + np.arange(4)
    return by_lines(values, columns, 4 * (len(first_arrival) - 1))


def event_precisions(problem: Problem, jacobian: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What the arrivals say of each event, shaped (event, 4, 4)."""
    return (by_event(problem, weight[:, None] * jacobian).T @ jacobian).reshape(-1, 4, 4)


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, count, size))


class Design:
    """Of some rows, in order: `row` has one for each arrival, or else it is all of them.

    The unknowns are products of an event's and a ray's function, row functions, and static terms.
    """

    def __init__(self, problem: Problem, row: np.ndarray | None = None) -> None:
        smooth, rows = problem.smooth, problem.rows
        self.problem, self.smooth = problem, smooth
        self.row = np.arange(len(rows.site)) if row is None else row
        arrival = owners(problem.arrivals.first_row)[self.row]
        self.event = owners(problem.events.first_arrival)[arrival]
        self.products = len(smooth.event_index)
        self.varying = self.products + smooth.row_function.shape[1]

        # A line feels its path once as it is, and once by its distance, for the slopes.
        paths, static = len(smooth.first_entry) - 1, len(smooth.term) - self.varying
        self.path, self.ray = rows.key[:, self.row]
        self.path_ray = np.zeros(paths, np.int64)
        self.path_ray[rows.key[0]] = rows.key[1]
        entries = (smooth.entry_loading, smooth.entry_unknown - self.varying, smooth.first_entry)
        slope = smooth.slope_unknown[problem.blocks.slot_label[:paths]] - self.varying
        sloped = np.flatnonzero(slope >= 0)
        slopes = sparse.csr_array((np.ones(len(sloped)), (sloped, slope[sloped])), (paths, static))
        self.static = sparse.vstack([sparse.csr_array(entries, (paths, static)), slopes], "csr")
        levers = np.column_stack([np.ones(len(arrival)), problem.anchors.distance_km[arrival]])
        self.keys = by_lines(levers, self.path[:, None] + [0, paths], 2 * paths)

    def _row_functions(self) -> Iterator[tuple[slice, np.ndarray]]:
        for part in _slices(len(self.row), _LINES_AT_ONCE):
            yield part, self.smooth.row_function[self.row[part]]

    def times(self, value: np.ndarray) -> np.ndarray:
        """Each line's correction, slopes included, for these values of the unknowns."""
        smooth, total_s = self.smooth, self.keys @ (self.static @ value[self.varying :])
        table = np.zeros((smooth.event_function.shape[1], smooth.ray_function.shape[1]))
        table[smooth.event_index, smooth.ray_index] = value[: self.products]
        by_ray = smooth.event_function @ table
        for part, functions in self._row_functions():
            total_s[part] += np.einsum("ij,j->i", functions, value[self.products : self.varying])
            rays = smooth.ray_function[self.ray[part]]
            total_s[part] += np.einsum("ij,ij->i", by_ray[self.event[part]], rays)
        return total_s

    def pull(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `times`."""
        smooth = self.smooth
        shape = (len(smooth.event_function), len(smooth.ray_function))
        pairs = sparse.csr_array((values, (self.event, self.ray)), shape)
        table = smooth.event_function.T @ (pairs @ smooth.ray_function)
        dense = sum(np.einsum("i,ij->j", values[part], f) for part, f in self._row_functions())
        static = self.static.T @ (self.keys.T @ values)
        return np.concatenate([table[smooth.event_index, smooth.ray_index], dense, static])

    def _among_products(self, weight: np.ndarray) -> np.ndarray:
        smooth, m, k = self.smooth, self.smooth.event_index, self.smooth.ray_index
        sources, rays = smooth.event_function, smooth.ray_function
        pairs = sparse.csr_array((weight, (self.ray, self.event)), (len(rays), len(sources)))
        total = np.zeros((sources.shape[1],) * 2 + (rays.shape[1],) * 2)
        for first, second in zip(*np.triu_indices(sources.shape[1]), strict=True):
            of_ray = pairs @ (sources[:, first] * sources[:, second])
            total[first, second] = total[second, first] = (rays.T * of_ray) @ rays
        return total[m[:, None], m, k[:, None], k]

    def normal_matrix(self, weight: np.ndarray) -> np.ndarray:
        """The data's precision on all unknowns, with the events held."""
        smooth, m, k = self.smooth, self.smooth.event_index, self.smooth.ray_index
        sources, rays = smooth.event_function, smooth.ray_function
        dense, paths = self.varying - self.products, len(self.path_ray)
        weighted = (self.keys * weight[:, None]).tocsr()
        among_dense, key_dense = np.zeros((dense, dense)), np.zeros((2 * paths, dense))
        ray_dense = np.zeros((sources.shape[1], len(rays), dense))
        for part, single in self._row_functions():
            functions = single.astype(float)
            key_dense += weighted[part].T @ functions
            for function, heights in enumerate(sources[self.event[part]].T):
                lines = by_lines((weight[part] * heights)[:, None], self.ray[part], len(rays))
                ray_dense[function] += lines.T @ functions
            functions *= np.sqrt(weight[part, None])
            among_dense += functions.T @ functions
        key_source = weighted.T @ by_lines(np.ones((len(weight), 1)), self.event, len(sources))
        key_source, key_ray = key_source @ sources, np.tile(self.path_ray, 2)
        static_products = np.zeros((self.static.shape[1], self.products))
        for part in _slices(2 * paths, _PATHS_AT_ONCE):
            felt = key_source[part][:, m] * rays[key_ray[part]][:, k]
            static_products += self.static[part].T @ felt
        products_dense, static_dense = (rays.T @ ray_dense)[m, k], self.static.T @ key_dense
        among_static = self.static.T @ ((weighted.T @ self.keys) @ self.static)
        return np.block(
            [
                [self._among_products(weight), products_dense, static_products.T],
                [products_dense.T, among_dense, static_dense.T],
                [static_products, static_dense, among_static.toarray()],
            ]
        )

    def by_events(self, values: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Some events at a time, `pull` of each column of `values` (arrival, 4) over each event."""
        smooth, first_arrival = self.smooth, self.problem.events.first_arrival
        pull = by_event(self.problem, values)
        rays = by_lines(np.ones((len(self.row), 1)), self.ray, len(smooth.ray_function))
        for events in _slices(len(first_arrival) - 1, _EVENTS_AT_ONCE):
            lines = slice(*first_arrival[events.start : events.stop + 1][[0, -1]])
            part = pull[lines][:, 4 * events.start : 4 * events.stop].T.tocsr()
            sources = np.repeat(smooth.event_function[events], 4, axis=0)[:, smooth.event_index]
            products = ((part @ rays[lines]) @ smooth.ray_function)[:, smooth.ray_index] * sources
            dense = part @ smooth.row_function[self.row[lines]]
            static = ((part @ self.keys[lines]) @ self.static).toarray()
            yield events, np.hstack([products, dense, static])
