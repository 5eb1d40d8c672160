"""Solves with a sparse matrix polynomial at one frequency after another: by PETSc, or by SciPy on one process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..runtime import ComputationError, InputError
from .petsc import in_use, is_complex, libraries, options, require, session
from .slepc_solver import cause_of

_PACKAGES = ("mumps", "superlu_dist")  # that pivot, and factor on several ranks
_ITERATIVE = 1e-10  # the residual at which a solver stops that PETSc's options choose
_SOLVED = 1e-2  # the relative residual past which a solution is none; a stiff structure's can come near
_SPARE_MEMORY = 100  # per cent, for MUMPS: one analysis serves all frequencies, whose pivots differ
_SINGULAR = -11  # KSP_DIVERGED_PC_FAILED


class Singular(Exception):
    """The matrix has no inverse at this frequency."""


class SparseSolver:
    """For (A0 + s A1 + ...) x = B. Its methods are collective, and each rank has a slab of the rows."""

    def __init__(self, matrices: Sequence[Any], B: Any, comm: Comm, stack: ExitStack) -> None:
        self.comm, self.rows, self.size = comm, slab(B.shape[0], comm), B.shape[0]
        own = [one[self.rows] for one in matrices]
        # One pattern for all s, with the diagonal that PETSc's own factors need.
        self._pattern = sp.csr_array(sum(map(abs, own)) + sp.eye(own[0].shape[0], self.size, self.rows.start))
        self._pattern.sort_indices()
        places = self._pattern.nonzero()
        self._values = [np.ravel(one[places]) if len(places[0]) else np.zeros(0) for one in own]
        self._B, self._stack = B[self.rows].toarray() + 0j, stack
        self._ksp: Any = None

    def solve(self, s: complex) -> Array:
        """This rank's rows of x. Raises `Singular` on all ranks."""
        values = sum(s**k * part for k, part in enumerate(self._values)) + 0j
        matrix = sp.csr_array((values, self._pattern.indices, self._pattern.indptr), self._pattern.shape)
        if libraries() is None or (self.comm.size == 1 and not _package() and "pc_type" not in options()):
            x, residual = self._by_scipy(matrix)  # PETSc's own LU does not pivot
        else:
            with in_use:
                x, residual = self._by_petsc(matrix)
        if not residual <= _SOLVED * np.sqrt(self.comm.sum(np.linalg.norm(self._B) ** 2)):
            raise Singular
        return x

    def _by_scipy(self, matrix: Any) -> tuple[Array, float]:
        from scipy.sparse.linalg import splu

        try:
            x = splu(matrix.tocsc()).solve(self._B)
        except RuntimeError as error:
            raise Singular from error
        return x, float(np.linalg.norm(matrix @ x - self._B))

    def _by_petsc(self, matrix: Any) -> tuple[Array, float]:
        PETSc, scalar = require()[0], complex if is_complex() else float
        if scalar is float:  # each entry becomes [[re, -im], [im, re]], which acts on interleaved parts
            re, im = matrix.data.real, matrix.data.imag
            blocks = np.column_stack([re, -im, im, re]).reshape(-1, 2, 2)
            matrix = sp.bsr_array((blocks, matrix.indices, matrix.indptr), (2 * matrix.shape[0], 2 * self.size)).tocsr()
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        try:
            if self._ksp is None:
                self._set_up(csr, matrix.shape)
            else:
                self._matrix.setValuesCSR(*csr)
                self._matrix.assemble()
            columns = [self._column(column.copy().view(scalar)) for column in self._B.T]
        except PETSc.Error as error:
            raise InputError(f"PETSc could not solve with these options: {cause_of(error)}") from error
        return np.column_stack([x.view(complex) for x, _ in columns]), float(np.linalg.norm([r for _, r in columns]))

    def _set_up(self, csr: tuple[Array, ...], shape: tuple[int, int]) -> None:
        PETSc = require()[0]
        self._matrix = PETSc.Mat().createAIJ((shape, shape), csr=csr, comm=self.comm.mpi or PETSc.COMM_SELF)
        self._vectors = [self._matrix.createVecLeft() for _ in range(3)]
        self._ksp = ksp = PETSc.KSP().create(self._matrix.getComm())
        for item in (self._matrix, *self._vectors, ksp):
            self._stack.callback(item.destroy)
        for item in (self._matrix, ksp):
            item.setOptionsPrefix(session.prefix or None)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=_ITERATIVE)
        if options().getString("pc_type", "lu") == "lu":
            ksp.setType("preonly")
            ksp.getPC().setType("lu")
            ksp.getPC().setFactorSolverType(_package() or "petsc")
        ksp.setFromOptions()
        if ksp.getPC().getFactorSolverType() == "mumps" and "mat_mumps_icntl_14" not in options():
            ksp.getPC().setFactorSetUpSolverType()
            ksp.getPC().getFactorMatrix().setMumpsIcntl(14, _SPARE_MEMORY)

    def _column(self, right: Array) -> tuple[Array, float]:
        b, x, residual = self._vectors
        b.array_w[:] = right
        self._ksp.solve(b, x)
        if (reason := self._ksp.getConvergedReason()) == _SINGULAR:
            raise Singular
        if reason < 0:
            raise ComputationError(f"PETSc's {self._ksp.getType()} did not converge; -ksp_converged_reason says why")
        self._matrix.mult(x, residual)
        residual.axpy(-1, b)
        return x.array_r.copy(), float(residual.norm())


@contextmanager
def sparse_solver(matrices: Sequence[Any], B: Any, comm: Comm) -> Iterator[SparseSolver]:
    """One whose factors are freed at the end. Collective."""
    with ExitStack() as stack:
        yield SparseSolver(matrices, B, comm, stack)


def _package() -> str | None:
    return next(filter(require()[0].Sys.hasExternalPackage, _PACKAGES), None)
