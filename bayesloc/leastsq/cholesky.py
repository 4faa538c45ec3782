"""Cholesky solutions of small systems inside kernels, where LAPACK's overhead would dominate."""

import math

import numpy as np

from bayesloc.compiler import inner_kernel


@inner_kernel
def factor(matrix: np.ndarray) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if not positive definite."""
    for column in range(len(matrix)):
        for row in range(column, len(matrix)):
            total = matrix[row, column]
            for inner in range(column):
                total -= matrix[row, inner] * matrix[column, inner]
            if row > column:
                matrix[row, column] = total / matrix[column, column]
            elif total > 0:
                matrix[row, row] = math.sqrt(total)
            else:
                return False
    return True


@inner_kernel
def substitute(lower: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with the solution of the system that `factor` has factored."""
    size = len(lower)
    for row in range(size):
        for inner in range(row):
            vector[row] -= lower[row, inner] * vector[inner]
        vector[row] /= lower[row, row]
    for row in range(size - 1, -1, -1):
        for inner in range(row + 1, size):
            vector[row] -= lower[inner, row] * vector[inner]
        vector[row] /= lower[row, row]
