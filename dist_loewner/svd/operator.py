"""What the solvers take and return, and the steps that they share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import scipy.linalg as la

from ..parallel import Array, Comm
from ..parallel.qr import condition_columns, gram, multiply_in_place

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

MAX_PASSES = 12
SMALL = 20_000  # rows up to which a solve costs so little that it may as well be thorough
_CLIFF, _FLAT = 1e-3, 1e2  # ratios of singular values: at a drop, and along a floor of noise at most
_MOST_SPARE = 32  # further vectors of such a solve, past which their cubic cost tells
_NEGLIGIBLE = 1e-11  # of the largest singular value
_CHANGE = 0.01, 0.1  # of the values in a last pass, for a small operator and for a large one
# On a floor of noise only the values that stand so many times above it count. Each pass cuts their error 80-fold,
# so those that moved by this share in one pass end the next within 1%.
_CLEAR, _CLEAR_CHANGE = 3, 0.3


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
class Pass:
    """Where a subspace iteration stands after a product with the operator."""

    number: int  # from 1
    values: Array  # the singular values of that product
    settled: bool  # this pass is the last


class PassStore(Protocol):
    """Keeps a well-conditioned basis of a pass's product, so that a later run can go on from it. Collective."""

    def save(self, block: Array, state: Pass) -> None: ...

    def load(self, block: Array) -> Pass | None: ...


@dataclass(frozen=True)
class Iteration:
    """What the caller knows of a subspace iteration."""

    passes: int = MAX_PASSES  # at most
    #: The rows, and the columns, over which the wanted vectors hardly change; for an operator with noise.
    periods: tuple[int, int] | None = None
    store: PassStore | None = None

    def adjoint(self) -> Iteration:
        return replace(self, periods=self.periods and (self.periods[1], self.periods[0]))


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
    return min(rows, count + 4 + count // 25 + min(6 + count // 4 - count // 25, _MOST_SPARE) * (rows <= SMALL))


def has_settled(values: Array, previous: Array | None, count: int, rows: int, noisy: bool = False) -> bool:
    """Whether the pass under way should be the last of a subspace iteration.

    `values` are the singular values of the operator times the current block, and `previous` those
    of the pass before. A block whose tail is negligible already holds the wanted range.
    """
    if len(values) == rows or values[-1] <= max(_CLIFF * values[count - 1], _NEGLIGIBLE * values[0]):
        return True
    # Past a cliff there is only noise, whose singular vectors are not worth converging.
    floor = values[1:][values[1:] < _CLIFF * values[:-1]][-1:]
    if len(floor) and floor[0] < min(_CLIFF**2 * values[0], _FLAT * values[-1]):
        return True
    if previous is None:
        return False
    if noisy and (clear := int(np.sum(values[:count] > _CLEAR * values[-1]))):
        return np.allclose(values[:clear], previous[:clear], _CLEAR_CHANGE, 0)
    return np.allclose(values[:count], previous[:count], _CHANGE[rows > SMALL], _NEGLIGIBLE / _FLAT * values[0])


def rayleigh_ritz(operator: Operator, basis: Array, count: int) -> Triplets:
    """The best triplets whose right vectors lie in the span of the orthonormal `basis`. Collective."""
    image = apply_any(operator, basis)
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
