"""The mass matrix of NUTS, estimated from posterior draws and their gradients."""

import numpy as np
from scipy import linalg

_RIDGE = 1e-5  # added to covariances that have fewer draws than dimensions
_VARIANCE_CUTOFF = 2.0  # directions within this factor of the diagonal's variance are left to it


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    return vectors * values.clip(_RIDGE**2) ** exponent @ vectors.T


class Metric:
    """A mass matrix, as a linear map from coordinates in which the posterior is nearly round.

    It is diagonal, or diagonal plus low rank, and the geometric mean of the draws' covariance and
    the inverse of their gradients'. That needs far fewer draws than the covariance alone.
    """

    def __init__(self, points: np.ndarray, gradients: np.ndarray, rank: int) -> None:
        self.centre, self.scale = points.mean(axis=0), points.std(axis=0)
        if not np.ptp(points, axis=0).all():
            raise ValueError("a coordinate never moved in the draws, so its width is unknown")
        self.axes, self.stretch = np.zeros((len(self.centre), 0)), np.zeros(0)
        if not rank:
            return
        self.scale = np.sqrt(self.scale / np.sqrt(np.mean(gradients**2, axis=0)))
        samples = ((points - self.centre) / self.scale, gradients * self.scale)
        basis = linalg.qr(np.vstack(samples).T, mode="economic")[0]
        of_points, of_gradients = (
            np.cov(sample @ basis, rowvar=False) + _RIDGE * np.eye(basis.shape[1])
            for sample in samples
        )
        root, inverse_root = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
        mean = inverse_root @ _power(root @ of_points @ root, 0.5) @ inverse_root
        variance, vectors = linalg.eigh(mean)
        departure = np.abs(np.log(variance))
        kept = np.argsort(-departure)[: min(rank, np.sum(departure > np.log(_VARIANCE_CUTOFF)))]
        self.axes, self.stretch = basis @ vectors[:, kept], np.sqrt(variance[kept])

    def _stretched(self, vector: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        return vector + (vector @ self.axes * (stretch - 1)) @ self.axes.T

    def point(self, round_point: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * self._stretched(round_point, self.stretch)

    def round_point(self, point: np.ndarray) -> np.ndarray:
        return self._stretched((point - self.centre) / self.scale, 1 / self.stretch)

    def round_gradient(self, gradient: np.ndarray) -> np.ndarray:
        return self._stretched(gradient * self.scale, self.stretch)
