"""QR factorisations of tall matrices whose rows are spread over the ranks."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg as la

from .comm import Array, Comm
from .rows import chunks

_EPS = float(np.finfo(float).eps)
_WELL_CONDITIONED = 1e3  # one Cholesky QR of such a block is orthonormal to 1e-10
# Times the rounding of a Gram matrix: with all eigenvalues above the first, one step gives a good basis; and the
# second makes any such matrix definite.
_CLEAR, _SHIFT = 1e4, 100
_POWERS = 4  # steps of the power method; the threshold above needs no more than one digit


def _triangle(matrix: Array) -> Array:
    rows, columns = matrix.shape
    if rows == 0:
        return matrix
    (geqrt,) = la.get_lapack_funcs(("geqrt",), (matrix,))  # recursive, so BLAS-3 on narrow panels too
    return np.triu(geqrt(min(32, rows, columns), matrix, overwrite_a=True)[0][:columns])


def tall_triangle(comm: Comm, blocks: Iterable[Array], columns: int, dtype: type) -> Array:
    """R of the matrix whose rows are all ranks' `blocks`, by a Householder tree.

    Returns (columns, columns), the same on all ranks. One block is in memory at a time and may be
    overwritten. Collective: a rank sends or receives at most log2(P) triangles.
    """
    R: Array = np.zeros((0, columns), dtype)
    for block in blocks:
        R = _triangle(np.vstack([R, _triangle(block)])) if len(R) else _triangle(block)
    step = 1
    while step < comm.size:
        if comm.rank % (2 * step):
            comm.send(R, comm.rank - step)
            break
        if comm.rank + step < comm.size:
            R = _triangle(np.vstack([R, comm.receive(comm.rank + step)]))
        step *= 2
    return comm.broadcast(np.vstack([R, np.zeros((columns - len(R), columns), dtype)]))


def gram(comm: Comm, left: Array, right: Array) -> Array:
    """left^H right, from this rank's rows of both; the same on all ranks. Collective."""
    return comm.sum((left.conj() if np.iscomplexobj(left) else left).T @ right)


def multiply_in_place(block: Array, factor: Array) -> Array:
    """block @ factor, written over the first columns of `block` without a second copy of it."""
    for rows in chunks(len(block), 2**17 // max(1, block.shape[1])):
        block[rows, : factor.shape[1]] = (factor.T @ block[rows].T).T
    return block[:, : factor.shape[1]]


def _shifted_cholesky(products: Array) -> tuple[Array, Array, bool]:
    norms = np.sqrt(np.diag(products).real)
    norms[norms == 0] = 1
    scaled = products / np.outer(norms, norms)
    potrf, trtri = la.get_lapack_funcs(("potrf", "trtri"), (scaled,))
    rounding = len(scaled) * _EPS * np.eye(len(scaled))
    done = not potrf(scaled - _CLEAR * rounding)[1]
    R = la.cholesky(scaled if done else scaled + _SHIFT * rounding)
    return R * norms, trtri(R)[0] / norms[:, None], done


def _condition(factor: Array, inverse: Array) -> float:
    """About that of `factor` with unit columns. An SVD would cost more than the product that it may spare."""
    norms = np.linalg.norm(factor, axis=0)
    return _norm(factor / norms) * _norm(norms[:, None] * inverse)


def _norm(matrix: Array) -> float:
    """A close lower bound on the 2-norm, by the power method from the largest row."""
    x = matrix[np.linalg.norm(matrix, axis=1).argmax()].conj()
    for _ in range(_POWERS):
        x = ((matrix @ (x / np.linalg.norm(x))).conj() @ matrix).conj()
    return float(np.sqrt(np.linalg.norm(x)))


def condition_columns(comm: Comm, block: Array, finish: bool = True) -> Array:
    """Overwrite `block` (local rows, k) with a nearly orthonormal Q and return R, block = Q R.

    Shifted Cholesky QR (Fukaya et al., SIAM J. Sci. Comput. 42, 2020): all BLAS-3, and each round
    divides the condition number by about 1e6. Columns that are exactly dependent stay so. Without
    `finish`, a last round that the caller's own Cholesky QR can do is left out of `block`. Collective.
    """
    R = np.eye(block.shape[1], dtype=block.dtype)
    for _ in range(5):
        factor, inverse, done = comm.on_root(_shifted_cholesky, gram(comm, block, block))
        if finish or not done or _condition(factor, inverse) > _WELL_CONDITIONED:
            multiply_in_place(block, inverse)
        R = factor @ R
        if done:
            break
    return R
