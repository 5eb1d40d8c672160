"""A positive definite matrix of which any rank can form any block, factored by ScaLAPACK through PETSc.

No entry is sent: each rank forms those that the block-cyclic layout gives it. A single rank uses LAPACK.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.linalg as la

from ..parallel import Array, Comm
from ..parallel.rows import chunks
from .petsc import libraries, require, session

Block = Callable[[Array, Array], Array]  # the real entries in the given rows and columns
Solve = Callable[[Array], Array]  # for right sides (n, k). They and the solution are the same on all ranks
_ROWS, _COLUMNS = 1024, 128  # of a block that is formed at once, within the cache
_SIDE = 256  # a rank's share is at least a square of this side: less would not pay for its messages
_IN_LIBRARY = 76  # PETSC_ERR_LIB, which PETSc raises for potrf's info. A lack of memory, for one, has its own code


def sharing_ranks(comm: Comm, size: int) -> int:
    """Among how many ranks a matrix is spread: h or a few more rows of h, or one if PETSc lacks ScaLAPACK.

    PETSc's grid has floor(sqrt(ranks)) rows if that divides the ranks, and otherwise a single row.
    """
    ranks = min(comm.size, (size // _SIDE) ** 2)
    if ranks < 2 or not ((found := libraries()) and found[0].Sys.hasExternalPackage("scalapack")):
        return 1
    return ranks - ranks % math.isqrt(ranks)


@contextmanager
def factored(comm: Comm, size: int, block: Block) -> Iterator[Solve | None]:
    """The solver, or None if the matrix is not positive definite to rounding. It and this call are collective."""
    ranks = sharing_ranks(comm, size)
    team, solve = comm.split([rank < ranks for rank in range(comm.size)]), None
    with ExitStack() as stack:
        with comm.agree(), team.guard():
            if comm.rank < ranks:
                solve = _by_lapack(size, block) if ranks == 1 else _by_scalapack(team, size, block, stack)
        definite = comm.broadcast(solve is not None)
        yield (lambda right: comm.sum(solve(right) if solve else np.zeros(right.shape))) if definite else None


def _lower_blocks(rows: Array, columns: Array) -> Iterator[tuple[Array, Array]]:
    for some in chunks(len(columns), _COLUMNS):
        below = rows[rows >= columns[some.start]]
        yield from ((below[part], columns[some]) for part in chunks(len(below), _ROWS))


def _by_lapack(size: int, block: Block) -> Solve | None:
    matrix = np.zeros((size, size), order="F")
    for rows, columns in _lower_blocks(np.arange(size), np.arange(size)):
        matrix[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = block(columns, rows).T  # in LAPACK's order
    if not size:
        return np.copy
    if la.lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[1]:
        return None
    return lambda right: la.lapack.dpotrs(matrix, right, lower=True)[0]


def _by_scalapack(team: Comm, size: int, block: Block, stack: ExitStack) -> Solve | None:
    """The solver gives this rank's rows of the solution, and zeros in the others."""
    PETSc, each = require()[0], -(-size // team.size)
    matrix = PETSc.Mat().create(team.mpi)
    stack.callback(matrix.destroy)
    matrix.setSizes(((each, each * team.size),) * 2)  # PETSc needs equal shares, so an identity pads the matrix
    matrix.setOptionsPrefix(session.prefix or None)
    matrix.setType("scalapack")
    matrix.setUp()
    own_rows, own_columns = (part.indices for part in matrix.getOwnershipIS())
    for rows, columns in _lower_blocks(own_rows[own_rows < size], own_columns[own_columns < size]):
        matrix.setValues(rows, columns, block(rows, columns))
    for padding in np.intersect1d(own_rows[own_rows >= size], own_columns):
        matrix.setValue(padding, padding, 1.0)
    matrix.assemble()
    try:
        matrix.factorCholesky(PETSc.IS().createStride(0, comm=PETSc.COMM_SELF))
    except PETSc.Error as error:
        if error.ierr != _IN_LIBRARY:
            raise
        return None
    return lambda right: _solved(matrix, right)


def _solved(matrix: Any, right: Array) -> Array:
    x, b = matrix.createVecs()
    own = slice(*b.getOwnershipRange())
    right, solution = right[own], np.zeros(right.shape)
    for k, column in enumerate(right.T):
        b.array_w[:] = np.pad(column, (0, b.getLocalSize() - len(column)))
        matrix.solve(b, x)
        solution[own, k] = x.array_r.real[: len(column)]
    x.destroy(), b.destroy()
    return solution
