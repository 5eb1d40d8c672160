"""The paper's estimates and bounds, for a matrix K o (G H) with g generators. All are collective.

In complex arithmetic g = p + q and these are the paper's formulas; in real arithmetic g = 2 (p + q).
"""

from __future__ import annotations

import numpy as np

from ..hss import CauchyLike
from ..parallel import Array
from ..parallel.qr import gram


def _generators(matrix: CauchyLike) -> tuple[Array, Array]:
    g = matrix.left.shape[2]
    return matrix.left.reshape(-1, g), matrix.right.transpose(0, 2, 1).reshape(-1, g)


def _repeats(matrix: CauchyLike) -> float:
    """How much the norms of K grow when each entry is repeated over its block."""
    return float(np.sqrt(matrix.left.shape[1] * matrix.right.shape[2]))


def order_estimate(matrix: CauchyLike) -> int:
    """2 g times the HSS rank (Remark 6), or the matrix's size if that is less or it has one leaf."""
    return min(2 * matrix.left.shape[2] * matrix.cauchy.rank or matrix.shape[0], *matrix.shape)


def norm_bound(matrix: CauchyLike) -> float:
    """|K|_F |G H|_2 (Remark 4)."""
    G, H = _generators(matrix)
    products = gram(matrix.comm, G, G) @ gram(matrix.comm, H, H).T
    largest = np.sqrt(np.abs(np.linalg.eigvals(products)).max())
    return float(_repeats(matrix) * matrix.cauchy.frobenius_norm() * largest)


def product_error_bound(matrix: CauchyLike, cauchy_error: float | None) -> float:
    """|K - K~|_2 times the sum over generators of max |G_j| max |H_j|.

    This is the step of Proposition 1's proof before each maximum is replaced by the largest of all.
    """
    cauchy = matrix.cauchy
    if cauchy_error is None:  # an entry passes through two interpolations a level
        levels = np.log2(sum(cauchy.shape))
        cauchy_error = 2 * levels * max(cauchy.tolerance, 1e-15) * cauchy.frobenius_norm()
    left, right = (matrix.comm.max(np.abs(part).max(axis=0, initial=0.0)) for part in _generators(matrix))
    return float(_repeats(matrix) * cauchy_error * left @ right)
