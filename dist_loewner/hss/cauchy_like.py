"""Products with a Cauchy-like matrix: the HSS Cauchy matrix between two generators."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..parallel import Array
from ..parallel.rows import chunks
from . import library
from .cauchy import HSSCauchy
from .factors import Factors

# A leaf's points for each digit of the tolerance: about five times its rank, or seven where its blocks are stored.
_POINTS_A_DIGIT, _IF_STORED = 20, 26
# With folded leaves only the tree's work grows with the displacement rank. So from these ratios of that rank to
# the entries in a block, leaves take so many points a digit.
_IF_FOLDED = (8, 52), (64, 104)
_STEP = 64  # points; a leaf has a whole number of these, and at least two
_ROWS = 512  # that are formed at a time, which is enough for BLAS to be at its fastest


def best_leaf_size(block: int, displacement: int, tolerance: float) -> int:
    """The leaf size that balances the work in the leaves with that in the tree."""
    unfolded = _IF_STORED if library.why_missing() else _POINTS_A_DIGIT
    points = max([unfolded, *(points for ratio, points in _IF_FOLDED if displacement >= ratio * block)])
    return _STEP * max(2, round(-np.log10(tolerance) * points / _STEP))


class CauchyLike:
    """The matrix with blocks K[h, k] * left[h] @ right[k].

    `left` is (this rank's rows of K, a, g) and `right` is (this rank's columns of K, g, b), both
    real or both complex. The displacement rank is g.
    """

    def __init__(self, cauchy: HSSCauchy, left: Array, right: Array) -> None:
        self.cauchy, self.left, self.right = cauchy, left, right
        self.comm, self.dtype = cauchy.comm, left.dtype
        a, b = left.shape[1], right.shape[2]
        self.shape = (cauchy.shape[0] * a, cauchy.shape[1] * b)
        self.local_shape = (cauchy.local_shape[0] * a, cauchy.local_shape[1] * b)
        self._factors = Factors(
            np.ascontiguousarray(left), np.ascontiguousarray(right.swapaxes(1, 2)), cauchy.transposed
        )

    @cached_property
    def adjoint(self) -> CauchyLike:
        """The conjugate transpose."""
        left, right = (g.conj() if np.iscomplexobj(g) else g for g in (self.right, self.left))
        return CauchyLike(self.cauchy.T, left.transpose(0, 2, 1), right.transpose(0, 2, 1))

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The product with this rank's part (columns, k) of a block, as (rows, k). Collective."""
        if out is None:
            out = np.empty((self.local_shape[0], x.shape[1]), self.dtype, order="F")
        if (len(out), len(x)) != self.local_shape or out.shape[1] != x.shape[1] or out.dtype != self.dtype:
            raise ValueError(f"a matrix with the local shape {self.local_shape} cannot map {x.shape} to {out.shape}")
        product = self.cauchy.apply if self._compresses(x.shape[1]) else self._entry_by_entry
        product(self._factors, np.require(x, self.dtype, "A"), out)
        return out

    def _compresses(self, columns: int) -> bool:
        """Whether a node's coefficients are fewer than the numbers of the block and the generator that they stand for.

        With many ports and few samples they are not, and the tree would only add work and traffic.
        """
        g = self._factors.displacement
        return self.cauchy.rank * g * columns < max(self.shape) * (columns + g)

    def _entry_by_entry(self, factors: Factors, x: Array, out: Array) -> None:
        """Each rank in turn shows its part of the block to all."""
        (_, a, g), b, (own, others) = factors.left.shape, factors.right.shape[1], self.cauchy.points
        if factors.transposed:
            own, others = -others, -own
        out[...] = 0
        for rank in self.cauchy.members:
            points, right, part = self.comm.broadcast((np.repeat(others, b), factors.right.reshape(-1, g), x), rank)
            for some in chunks(len(own), _ROWS // a):
                block = factors.left[some].reshape(-1, g) @ right.T
                block.reshape(some.stop - some.start, a, len(points))[...] *= 1 / (own[some, None, None] - points)
                out[some.start * a : some.stop * a] += (part.T @ block.T).T
