"""One of SLEPc's solvers on an operator, through the public interface alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..parallel import Array
from ..runtime import ComputationError, InputError
from .operator import Operator
from .petsc import check_index_range, require, session, shell_matrix

_TOLERANCE = 1e-8  # on the residuals, for the solvers that test them
_DENSE = ("lapack", "scalapack", "elemental", "ksvd")


class Solver:
    """It frees its bases when it is dropped, so arrays that show them must keep it. All methods are collective."""

    def __init__(self, operator: Operator) -> None:
        self._has_ended = require()[0].Sys.isFinalized
        self.matrix = shell_matrix(operator)
        self.shell = self.matrix.getPythonContext()
        self.shell.defer_failure = True
        self.svd = require()[1].SVD().create(self.matrix.getComm())
        self.svd.setOptionsPrefix(session.prefix or None)
        # SLEPc's default, `cross`, squares the matrix and silently loses singular values below 1e-8.
        self.svd.setType("randomized")

    def __del__(self) -> None:
        for name in ("svd", "matrix"):
            if name in vars(self) and not self._has_ended():
                getattr(self, name).destroy()

    def set_up(self, count: int, width: int, iterations: int, testing: bool) -> None:
        """For `count` triplets from `width` vectors, unless PETSc's options say otherwise.

        Without `testing`, all `iterations` are done: the residual tests apply the operator column by column.
        """
        SLEPc, svd = require()[1], self.svd
        svd.setOperators(self.matrix)
        svd.setImplicitTranspose(True)
        svd.setDimensions(count, width)
        svd.setTolerances(_TOLERANCE, iterations)
        if not testing:
            svd.setConvergenceTest(SLEPc.SVD.Conv.MAXIT)
        for basis in svd.getBV():  # the default up to SLEPc 3.19 is one vector of all rows times all columns
            basis.setType("mat")
            basis.setOptionsPrefix(svd.getOptionsPrefix())  # which a reset has taken from it
        try:
            svd.setFromOptions()
            self._check_options(count)
            svd.setUp()
        except _errors() as error:
            raise InputError(f"PETSc rejected its options: {cause_of(error)}") from error

    def _check_options(self, count: int) -> None:
        svd, operator = self.svd, self.shell.operator
        wanted, width, _ = svd.getDimensions()
        if svd.getType() in _DENSE:
            raise InputError(
                f"-svd_type {svd.getType()} needs the matrix's entries, which are never formed. For a dense SVD, "
                "use --method dense-svd"
            )
        if svd.getWhichSingularTriplets() != require()[1].SVD.Which.LARGEST:
            raise InputError("a model is made from the largest singular triplets, so drop -svd_smallest")
        if wanted < count:
            raise InputError(f"-svd_nsv is below the {count} singular triplets that the order needs")
        in_one_vector = svd.getBV()[0].getType() == "svec"
        if in_one_vector and max(operator.shape) * (width + 1) > np.iinfo(require()[0].IntType).max:
            raise InputError("-bv_type svec cannot index so many rows times vectors; drop that option")
        check_index_range(0, operator.comm.max(max(operator.local_shape)) * (width + 1))

    def run(self, count: int, progress: Callable[[int], None] = lambda _: None) -> Array:
        """The singular values, of which there are at least `count`. `progress` is told how many have converged."""
        svd, failure = self.svd, None
        svd.setMonitor(lambda _, __, converged, *___: progress(converged))
        try:
            svd.solve()
        except _errors() as error:
            failure = error
        finally:
            self.shell.after_block = self.shell.known_block = self.shell.known_product = (
                None  # they refer back to this solver
            )
        if self.shell.failure is not None:
            raise self.shell.failure
        if failure is not None:
            raise Breakdown(f"SLEPc failed: {cause_of(failure)}") from failure
        if svd.getConverged() < count:
            raise ComputationError(
                f"SLEPc's {svd.getType()} solver did not converge: {svd.getConverged()} of {count} singular "
                f"triplets after {svd.getIterationNumber()} iterations. Raise -svd_max_it or -svd_tol"
            )
        return np.array([svd.getValue(i) for i in range(svd.getConverged())])

    def copied_vectors(self, count: int) -> tuple[Array, Array]:
        """This rank's rows of the first left and right singular vectors."""
        v, u = self.matrix.createVecs()
        left, right = (np.empty((w.getLocalSize(), count), w.array_r.dtype, order="F") for w in (u, v))
        for i in range(count):
            self.svd.getSingularTriplet(i, u, v)
            left[:, i], right[:, i] = u.array_r, v.array_r
        u.destroy(), v.destroy()  # left to Python, they would keep their communicator
        return left, right


class Breakdown(ComputationError):
    """SLEPc gave up within a solve, as it does when an orthogonalisation fails."""


def _errors() -> tuple[type[Exception], ...]:
    """What SLEPc raises. Some builds of slepc4py 3.25 wrap PETSc's error in a SystemError."""
    return require()[0].Error, SystemError


def cause_of(error: Any) -> str:
    """The lines of a PETSc error that are not its call stack."""
    error = error.__cause__ or error if isinstance(error, SystemError) else error
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
    return "; ".join(line for line in lines[1:] if "() at " not in line and line.strip()) or lines[0]
