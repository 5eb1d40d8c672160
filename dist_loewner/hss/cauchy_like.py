"""Products with a Cauchy-like matrix: the HSS Cauchy matrix between two generators."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..parallel import Array
from ..parallel.threads import each, product
from .cauchy import PANEL, HSSCauchy, even_panels
from .leaves import Group


def _folding_pays(block: int, displacement: int, columns: int) -> bool:
    """Whether forming a leaf's entries (`block` for each kernel entry) beats going through the kernel."""
    return block * (columns + displacement + 40) < displacement * columns


def best_leaf_size(block: int, displacement: int) -> int:
    """The leaf size that balances the work in the leaves with that in the tree.

    With folded leaves only the tree's work grows with the displacement rank, so leaves should grow.
    """
    ratio = displacement / (2 * block)
    return 256 if ratio < 4 else 512 if ratio < 32 else 1024


def panel_columns(reals: int) -> int:
    """Columns of a block that go through one sweep, if each becomes `reals` columns for the kernel."""
    return max(1, PANEL // reals, min(4, 2 * PANEL // reals))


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

    @cached_property
    def adjoint(self) -> CauchyLike:
        """The conjugate transpose."""
        left, right = (g.conj() if np.iscomplexobj(g) else g for g in (self.right, self.left))
        return CauchyLike(self.cauchy.T, left.transpose(0, 2, 1), right.transpose(0, 2, 1))

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The product with this rank's part (columns, k) of a block, as (rows, k). Collective."""
        if out is None:
            out = np.empty((self.local_shape[0], x.shape[1]), self.dtype, order="F")
        _, a, g = self.left.shape
        reals = g * self.dtype.itemsize // 8  # kernel columns for each column of x
        folded = _folding_pays(a * self.right.shape[2], g, x.shape[1])
        if folded:
            self._near_field(x, out)
        for panel in even_panels(x.shape[1], panel_columns(reals)):
            self._panel(x[:, panel], out[:, panel], folded)
        return out

    def _near_field(self, x: Array, out: Array) -> None:
        """Write the product with the diagonal blocks, formed entry by entry, to `out`."""
        (_, a, g), b, k = self.left.shape, self.right.shape[2], x.shape[1]

        def fold(group: Group) -> None:
            rows, columns = group.rows, group.columns
            near = np.ascontiguousarray(group.near())
            leaves, m, n = near.shape
            # Ordering the columns by direction first lets the kernel scale long contiguous runs.
            left = rows.pad(self.left[rows.span]).reshape(leaves, m * a, g)
            right = columns.pad(self.right[columns.span]).transpose(0, 2, 3, 1).reshape(leaves, g, b * n)
            blocks = product("folded", left, right)
            entries = blocks.reshape(leaves, m, a * b, n)
            entries *= near[:, :, None, :]
            values = columns.pad(_blocks(x, columns.span, b)).transpose(0, 2, 1, 3).reshape(leaves, b * n, k)
            result = rows.unpad((blocks @ values).reshape(leaves, m, a, k))
            out[rows.span.start * a : rows.span.stop * a] = result.reshape(-1, k)

        each(fold, self.cauchy.groups)

    def _panel(self, x: Array, out: Array, folded: bool) -> None:
        (_, a, g), b, k = self.left.shape, self.right.shape[2], x.shape[1]

        def source(group: Group) -> Array:
            span = group.columns.span
            spread = product("spread", self.right[span], _blocks(x, span, b))
            return group.columns.pad(spread.reshape(len(spread), g * k).view(float))

        def sink(group: Group, values: Array) -> None:
            span = group.rows.span
            if not folded:
                values += group.near_product(source(group))
            result = product("gathered", self.left[span], group.rows.unpad(values).view(self.dtype).reshape(-1, g, k))
            if folded:
                out[span.start * a : span.stop * a] += result.reshape(-1, k)
            else:
                out[span.start * a : span.stop * a] = result.reshape(-1, k)

        self.cauchy.far_field(source, sink, g * k * self.dtype.itemsize // 8)


def _blocks(x: Array, span: slice, size: int) -> Array:
    """The rows of `x` that belong to the points in `span`, as contiguous (points, size, k)."""
    return np.ascontiguousarray(x[span.start * size : span.stop * size]).reshape(-1, size, x.shape[1])
