"""The Loewner matrices as dense arrays on one process."""

from __future__ import annotations

import numpy as np

from ..loewner import Sides
from ..loewner.pencil import cauchy_points, generators
from ..parallel import Array, Comm
from ..parallel.rows import chunks


def dense_combination(sides: Sides, alpha: float, beta: float) -> Array:
    """alpha S + beta L, entry by entry."""
    left, right = generators(sides, alpha, beta)
    (m, a, g), (n, _, b) = left.shape, right.shape
    row_points, column_points = cauchy_points(sides)
    matrix = left.reshape(m * a, g) @ right.transpose(1, 0, 2).reshape(g, n * b)
    blocks, repeated = matrix.reshape(m, a, n * b), np.repeat(column_points, b)
    for rows in chunks(m, 2**17 // (n * b)):
        blocks[rows] /= row_points[rows, None, None] - repeated
    return matrix


class DenseOperator:
    """An array as an operator for the partial SVD."""

    def __init__(self, matrix: Array, conjugate: bool = False) -> None:
        self.matrix, self.conjugate, self.comm, self.dtype = matrix, conjugate, Comm(), matrix.dtype
        self.shape = self.local_shape = (matrix.shape[0], matrix.shape[1])

    @property
    def adjoint(self) -> DenseOperator:
        return DenseOperator(self.matrix.T, not self.conjugate)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        y = np.matmul(self.matrix, x.conj() if self.conjugate else x, out=out)
        return np.conjugate(y, out=y) if self.conjugate else y
