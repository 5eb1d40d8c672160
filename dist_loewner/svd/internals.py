"""All that relies on more than the public interface of PETSc and SLEPc.

Each reliance is checked where it is used, and has a test. Where a check fails, `slepc_engine` keeps to the public
interface, which is slower.

1. `borrowed`: a basis keeps its numbers in one array that outlives the calls which show it.
2. `announce_start`: the number of initial vectors outlives a change of operator.
3. `Steering`: `randomized` hands whole blocks to the shell, uses only the span of the forward product, and obeys a
   limit on its iterations that is lowered while it runs.
4. `LeftColumns`: a complex `randomized` asks for the adjoint's products with its left vectors in order.
5. `unused_options`: PETSc's C function that tells whether an option was read can be called.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
import scipy.linalg as la

from ..parallel import Array, Comm
from ..parallel.qr import condition_columns, gram
from ..runtime.journal import Journal
from .operator import Iteration, Pass, has_settled
from .petsc import Shell, dense_array, options, require

_CONTIGUOUS = ("mat", "svec", "contiguous")  # the types of basis with one array
_BLOCK_PRODUCTS = ("mat", "mat_save")
_ROUNDING = 1e-6  # of a sum of squared singular values, after Cholesky QR


def multiplies_blocks() -> bool:
    """Whether PETSc's options leave the solver's products as products with whole blocks."""
    return options().getString("bv_matmult", _BLOCK_PRODUCTS[0]).lower() in _BLOCK_PRODUCTS


def borrowed(basis: Any, comm: Comm) -> Array | None:
    """This rank's rows of a basis, valid for as long as the solver lives; None if it shows a copy. Collective."""
    if basis.getType() not in _CONTIGUOUS:
        return None
    basis.setActiveColumns(0, width := basis.getSizes()[1])
    matrix = basis.getMat()
    array = dense_array(matrix)
    basis.restoreMat(matrix)
    last = basis.getColumn(width - 1)
    in_place = not len(array) or last.array_r.ctypes.data == array[:, -1].ctypes.data
    basis.restoreColumn(width - 1, last)
    return array if comm.min(int(in_place)) else None


def announce_start(svd: Any, width: int) -> None:
    """Make the solver take the next problem's first `width` right vectors as given.

    SLEPc's own Gaussian start takes a quarter of a large fit and depends on the rank count, while passing initial
    vectors has them copied and orthogonalised one by one. So their number is set on a tiny operator. A version
    that forgets the number just draws its own start.
    """
    tiny = require()[0].Mat().createDense((width + 1, width + 1), comm=svd.getComm())
    tiny.setOptionsPrefix(svd.getOptionsPrefix())
    tiny.setUp()
    tiny.assemble()
    vectors = [tiny.createVecRight() for _ in range(width)]
    for position, vector in enumerate(vectors):
        vector.array[:] = np.arange(*vector.getOwnershipRange()) == position
    svd.setOperators(tiny)
    svd.setImplicitTranspose(True)
    svd.setDimensions(width, width)
    (svd.setInitialSpaces if hasattr(svd, "setInitialSpaces") else svd.setInitialSpace)(vectors, [])
    svd.setUp()
    svd.reset()
    for item in (*vectors, tiny):
        item.destroy()


class Steering:
    """Steers `randomized` from inside its block products.

    Making the forward product well conditioned lets SLEPc orthogonalise by Cholesky factors, and yields the singular
    values that tell when to stop.
    """

    def __init__(self, svd: Any, shell: Shell, count: int, iteration: Iteration, journal: Journal) -> None:
        self.svd, self.comm, self.count, self.journal = svd, shell.operator.comm, count, journal
        self.rows, self.noisy, self.store = shell.operator.shape[1], bool(iteration.periods), iteration.store
        self.settled = False
        self._earlier = 0  # passes that an earlier run has done
        self._previous: Array | None = None
        self._squared_norm = np.nan  # of the last product with the adjoint

    def resume(self, block: Array) -> bool:
        """Put the last product that an earlier run has kept in the place of the first; return whether there is one."""
        if self.store is None or (state := self.store.load(block)) is None:
            return False
        self._earlier = state.number - 1
        self.svd.setTolerances(max_it=max(self.svd.getTolerances()[1] - self._earlier, 1))
        self._go_on_from(state)
        return True

    def after_block(self, block: Array, adjoint: bool) -> None:
        number = self._earlier + self.svd.getIterationNumber()
        if adjoint:
            self._squared_norm = self.comm.sum(sum(float(np.vdot(column, column).real) for column in block.T))
            if number == 1 and self.noisy and not self.settled:  # then the second pass can be the last
                self._previous = np.sqrt(self.comm.on_root(la.svdvals, gram(self.comm, block, block)))
            return
        R = condition_columns(self.comm, block, finish=False)
        if self.svd.getTolerances()[1] == number == 1 and not self.store:  # no further pass depends on the values
            return
        values = self.comm.on_root(la.svdvals, R)
        state = Pass(number, values, has_settled(values, self._previous, self.count, self.rows, self.noisy))
        if self.store:
            self.store.save(block, state)
        self._go_on_from(state)

    def _go_on_from(self, state: Pass) -> None:
        self.journal.progress(state.number / (state.number + 1), f"pass {state.number}")
        self.settled = state.settled
        self._previous = state.values if state.number > 1 else None  # the first block is not orthonormal
        if state.settled:
            self.svd.setTolerances(max_it=state.number - self._earlier)

    def accounts_for(self, values: Array) -> bool:
        """Whether the solver's leading `values` are those of the last product with the adjoint, as they should be."""
        rest, others = self._squared_norm - np.sum(values**2), self.svd.getDimensions()[1] - len(values)
        slack = _ROUNDING * self._squared_norm
        return bool(-slack <= rest <= others * values[-1] ** 2 + slack)


class LeftColumns:
    """Serves a complex solver's products with the adjoint, which it asks for one by one, from a block product."""

    def __init__(self, shell: Shell, left: Array) -> None:
        self._shell, self._left, self._next = shell, left, 0
        self._products = np.zeros((0, 0))

    def __call__(self, x: Array) -> Array | None:
        """The product with `x`; None unless that is the next left vector. Collective."""
        operator, number = self._shell.operator, self._next
        if not operator.comm.min(int(np.array_equal(x, self._left[:, number], equal_nan=True))):
            return None
        if number == 0:
            self._products = np.empty((operator.local_shape[1], self._left.shape[1]), complex, order="F")
            self._shell.block_product(self._left, self._products, adjoint=True)
        self._next = (number + 1) % self._left.shape[1]
        return self._products[:, number]


def unused_options() -> list[str] | None:
    """The names of the options in PETSc's database that nothing has read; None if that cannot be told."""
    PETSc = require()[0]
    try:
        was_used = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed  # the search includes the libraries that it links
    except (OSError, AttributeError):
        return None

    def is_unused(name: str) -> bool:
        used = ctypes.c_int(0)  # a PetscBool is an enumeration, or a byte
        return not was_used(None, name.encode(), ctypes.byref(used)) and not used.value

    return [f"-{name}" for name in PETSc.Options().getAll() if is_unused(name)]
