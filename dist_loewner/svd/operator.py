"""What the solvers take and return, and the steps that they share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import scipy.linalg as la

from ..parallel import Array, Comm
from ..parallel.qr import condition_columns, gram, multiply_in_place

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

MAX_PASSES = 12
SMALL = 20_000  # rows up to which a solve costs so little that it may as well be thorough


class Operator(Protocol):
    """A matrix whose rows and columns are spread over the ranks."""

    comm: Comm
    dtype: Any
    shape: tuple[int, int]
    local_shape: tuple[int, int]

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The product with this rank's rows (columns, k) of a block. Collective."""

    @property
    def adjoint(self) -> Operator: ...


@dataclass(frozen=True)
class Triplets:
    """M ~ left diag(values) right^H, with this rank's rows of the vectors.

    `exact` tells which relation holds to rounding even if the triplets have not converged:
    "right" for M right = left diag(values), "left" for M^H left = right diag(values).
    """

    values: Array  # descending, the same on all ranks; may go on past the vectors
    left: Array
    right: Array
    exact: Literal["left", "right"] | None = None
    converged: bool = True
    owner: Any = None  # whatever keeps the vectors' memory alive

    def adjoint(self) -> Triplets:
        swapped: Any = {"left": "right", "right": "left", None: None}[self.exact]
        return Triplets(self.values, self.right, self.left, swapped, self.converged, self.owner)


def block_size(count: int, rows: int) -> int:
    """How many vectors a subspace iteration carries to find `count` triplets."""
    return min(rows, count + (10 + count // 4 if rows <= SMALL else 4 + count // 25))


def has_settled(values: Array, previous: Array | None, count: int, rows: int) -> bool:
    """Whether the pass under way should be the last of a subspace iteration.

    `values` are the singular values of the operator times the current block, and `previous` those
    of the pass before. A block whose tail is negligible already holds the wanted range.
    """
    if len(values) == rows or values[-1] <= max(1e-3 * values[count - 1], 1e-11 * values[0]):
        return True
    # Past a cliff there is only noise, whose singular vectors are not worth converging.
    cliffs = np.flatnonzero(values[1:] < 1e-3 * values[:-1])
    if len(cliffs) and values[cliffs[-1] + 1] < 1e-6 * values[0] and values[cliffs[-1] + 1] < 1e2 * values[-1]:
        return True
    change = 0.01 if rows <= SMALL else 0.1
    return previous is not None and np.allclose(values[:count], previous[:count], change, 1e-13 * values[0])


def rayleigh_ritz(operator: Operator, basis: Array, count: int) -> Triplets:
    """The best triplets whose right vectors lie in the span of the orthonormal `basis`. Collective."""
    image = operator.apply(basis)
    first = condition_columns(operator.comm, image)  # a second round takes it to rounding
    u, values, vh = operator.comm.on_root(la.svd, condition_columns(operator.comm, image) @ first)
    return Triplets(values, multiply_in_place(image, u[:, :count]), basis @ vh[:count].conj().T, "right")


def dominant_span(comm: Comm, block: Array, count: int) -> Array:
    """An orthonormal basis for the directions that the unit columns of `block` hold in earnest."""
    weights, vectors = comm.on_root(la.eigh, gram(comm, block, block))
    kept = max(count, int(np.sum(weights > 0.1)))
    return block @ (vectors[:, -kept:] / np.sqrt(weights[-kept:]))


def apply_any(operator: Operator, x: Array) -> Array:
    """The product with a vector or a block, real or complex whatever the operator is."""
    block = x if x.ndim == 2 else x[:, None]
    if np.iscomplexobj(block) and operator.dtype.kind != "c":
        parts = operator.apply(np.hstack([block.real, block.imag]))
        y = parts[:, : block.shape[1]] + 1j * parts[:, block.shape[1] :]
    else:
        y = operator.apply(block.astype(operator.dtype, copy=False))
    return y if x.ndim == 2 else y[:, 0]


def linear_operator(operator: Operator) -> LinearOperator:
    """SciPy's view of this rank's part: products take and return local rows, and are collective."""
    from scipy.sparse.linalg import LinearOperator

    def forward(x: Array) -> Array:
        return apply_any(operator, np.asarray(x))

    def backward(y: Array) -> Array:
        return apply_any(operator.adjoint, np.asarray(y))

    return LinearOperator(operator.local_shape, forward, backward, forward, operator.dtype, backward)
