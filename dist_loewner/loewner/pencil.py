"""The Loewner matrices L and S as Cauchy-like matrices over one HSS Cauchy matrix."""

from __future__ import annotations

import numpy as np

from ..hss import DEFAULT_TOLERANCE, CauchyLike, HSSCauchy, best_leaf_size
from ..parallel import Array
from .sides import Sides


def generators(sides: Sides, alpha: float, beta: float) -> tuple[Array, Array]:
    """`left` (n, a, g) and `right` (n, g, b) with alpha S + beta L = K o (left right).

    With mu = i v and lambda = i w, that matrix solves M X - X Lambda = a b, where
    a = [(alpha M + beta) V, -L] and b = [R; W (alpha Lambda + beta)]. In complex arithmetic its kernel
    is -i K with K = 1 / (v - w). In real arithmetic M and Lambda are not diagonal but their squares
    are, and M^2 X - X Lambda^2 = [M a, a] [b; b Lambda] has the kernel -K with K = 1 / (v^2 - w^2).
    """
    mu, lam = 1j * sides.left.omega[:, None, None], 1j * sides.right.omega[:, None, None]
    a = np.concatenate([(alpha * mu + beta) * sides.left.values, -sides.left.directions], axis=2)
    b = np.concatenate([sides.right.directions, (alpha * lam + beta) * sides.right.values], axis=2)
    if sides.real:
        a, b = np.concatenate([-mu * a, -a], axis=2), np.concatenate([b, lam * b], axis=2)
    else:
        a = -1j * a
    return sides.rows(a), sides.columns(b).transpose(0, 2, 1)


def cauchy_points(sides: Sides) -> tuple[Array, Array]:
    """This rank's row and column points of K."""
    power = 2 if sides.real else 1
    return sides.left.omega**power, sides.right.omega**power


class Pencil:
    """L, S and their combinations, matrix-free. Collective."""

    def __init__(self, sides: Sides, tolerance: float = DEFAULT_TOLERANCE) -> None:
        self.sides = sides
        (_, a, p), (_, b, q) = sides.left.directions.shape, sides.right.directions.shape
        leaf_size = best_leaf_size(4 * a * b, 2 * (p + q)) if sides.real else best_leaf_size(a * b, p + q)
        self.cauchy = HSSCauchy(*cauchy_points(sides), tolerance=tolerance, leaf_size=leaf_size, comm=sides.comm)

    def combination(self, alpha: float, beta: float) -> CauchyLike:
        """alpha S + beta L."""
        return CauchyLike(self.cauchy, *generators(self.sides, alpha, beta))
