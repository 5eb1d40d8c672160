"""Loading PETSc and SLEPc, and an operator as a PETSc shell matrix."""

from __future__ import annotations

import importlib.util
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..parallel import Array, Comm
from ..parallel.launcher import before_mpi_ends, is_alone, mpi_module
from ..runtime import InputError
from .operator import Operator, apply_any

OLDEST = 3, 18  # the first release with all that is called here
_NAMES = "petsc4py", "slepc4py"


@dataclass
class Session:
    """This process's use of PETSc."""

    prefix: str = "loewner_"  # of our solvers' options, which keeps a host program's own apart; none in our own process
    command_line: list[str] = field(default_factory=list)  # given to PETSc as it starts, besides PETSC_OPTIONS
    is_asked_for: bool = False
    is_agreed_on: bool = False  # all ranks have met in `libraries`
    modules: tuple[Any, Any] | None = None


session = Session()
_starting = threading.RLock()
in_use = threading.RLock()
"""PETSc is not thread-safe, and a shell's products let other threads run."""


def why_refused() -> str | None:
    """What to say if petsc4py or slepc4py is older than `OLDEST`, or PETSc does not compute in double precision."""
    for name in _NAMES:
        version = importlib.import_module(name).__version__ if importlib.util.find_spec(name) else None
        if version and tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST:
            return "{} {} is older than the {}.{} that is needed".format(name, version, *OLDEST)
    if (PETSc := _module()) and np.dtype(PETSc.RealType) != np.float64:
        return f"PETSc was built for {np.dtype(PETSc.RealType)}, but double precision is needed"
    return None


def _module() -> Any:
    """`PETSc`, without starting it or MPI, which a login node may forbid. None if missing."""
    try:
        return None if is_alone() else importlib.import_module("petsc4py.lib").ImportPETSc()
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return None


def libraries(comm: Comm | None = None) -> tuple[Any, Any] | None:
    """The modules `PETSc` and `SLEPc`, started; None where they do not import or are refused. Collective over `comm`.

    To start PETSc is collective over what becomes PETSC_COMM_WORLD. So that is all ranks only if all are here, and
    none has started it. Otherwise each starts it for itself, which still serves objects on any communicator.
    """
    with _starting:
        was_asked_for, session.is_asked_for, together = session.is_asked_for, True, False
        if (mpi := mpi_module()) is None:
            return None
        if comm and comm.size == mpi.COMM_WORLD.Get_size() and not session.is_agreed_on:
            session.is_agreed_on, together = True, not comm.max(int(bool(_module() and _module().Sys.isInitialized())))
        if not was_asked_for and _module() and not why_refused():
            session.modules = _started(mpi.COMM_WORLD if together else mpi.COMM_SELF)
        return session.modules


def _started(world: Any) -> tuple[Any, Any] | None:
    try:
        import petsc4py
        import slepc4py.lib

        PETSc, SLEPc = _module(), slepc4py.lib.ImportSLEPc()
    except (ImportError, ValueError):
        return None
    if not PETSc.Sys.isInitialized():  # it would end only as Python does, and abort if MPI is gone by then
        before_mpi_ends(lambda: (SLEPc._finalize(), PETSc._finalize()))
    # PETSc's own signal handler would turn a scheduler's SIGTERM into a crash report.
    arguments = ["dist-loewner", "-no_signal_handler", *session.command_line]
    petsc4py.init(arguments, comm=world)
    slepc4py.init(arguments)
    return PETSc, SLEPc


def require(comm: Comm | None = None) -> tuple[Any, Any]:
    """`libraries(comm)`, or an error that says how to get them."""
    if (found := libraries(comm)) is None:
        cause = why_refused() or "this needs petsc4py and slepc4py"
        raise InputError(f"{cause} (`dist-loewner doctor` tells how to get them)")
    return found


def options() -> Any:
    """PETSc's options for our solvers, by their names without the prefix."""
    return require()[0].Options(session.prefix or None)


def is_complex() -> bool:
    """Whether PETSc was built with complex scalars."""
    return np.dtype(require()[0].ScalarType).kind == "c"


def check_index_range(rows: int, local_entries: int) -> None:
    """Raise if a matrix of `rows` rows, or a rank's block of vectors, overflows PETSc's integers."""
    limit = np.iinfo(require()[0].IntType).max
    if rows > limit:
        raise InputError(
            f"the pencil has {rows:,} rows, past the {limit:,} of this PETSc's 32-bit indices. "
            "Use a PETSc configured with --with-64-bit-indices"
        )
    if local_entries > limit:
        raise InputError(
            f"a rank's block of singular vectors has {local_entries:,} entries, past this PETSc's 32-bit "
            "indices. Use more ranks, or a PETSc configured with --with-64-bit-indices"
        )


class RealEmbedding:
    """A complex operator as a real one of twice the size, on interleaved real and imaginary parts."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.comm, self.dtype = operator, operator.comm, np.dtype(float)
        self.shape = (2 * operator.shape[0], 2 * operator.shape[1])
        self.local_shape = (2 * operator.local_shape[0], 2 * operator.local_shape[1])

    @property
    def adjoint(self) -> RealEmbedding:
        return RealEmbedding(self.operator.adjoint)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        y = self.operator.apply(x[0::2] + 1j * x[1::2])
        out = np.empty((2 * len(y), x.shape[1]), order="F") if out is None else out
        out[0::2], out[1::2] = y.real, y.imag
        return out


def dense_array(matrix: Any, readonly: bool = False) -> Array:
    """This rank's rows of a dense PETSc matrix, without a copy."""
    rows, columns = matrix.getLocalSize()[0], matrix.getSize()[1]
    if rows == 0:
        return np.zeros((0, columns), require()[0].ScalarType)
    return matrix.getDenseArray(readonly)


class Shell:
    """The Python context of a shell matrix.

    The three `product` methods make PETSc hand over whole blocks; without them it goes column by
    column. `after_block`, if set, may adjust the result of each block product, and is told whether
    it was the adjoint's. `known_block` may fill in the first such result instead, and says whether it did.

    A complex PETSc has no block product with a conjugate transpose. `known_product`, if set, is asked
    first for each such product with a vector.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.after_block: Callable[[Array, bool], None] | None = None
        self.known_block: Callable[[Array], bool] | None = None
        self.known_product: Callable[[Array], Array | None] | None = None
        self.failure: BaseException | None = None
        self.defer_failure = False
        self.scale = 1.0  # multiplies the operator
        self.vector_products = self.block_products = 0

    @contextmanager
    def _callback(self) -> Iterator[None]:
        try:
            with self.operator.comm.guard():
                yield
        except BaseException as error:
            self.failure = error
            if not self.defer_failure:
                raise

    def _apply(self, operator: Operator, x: Array, y: Array, conjugate: bool = False) -> None:
        if self.failure is None or not self.defer_failure:
            with self._callback():
                if x.dtype == operator.dtype and not conjugate:
                    operator.apply(x, y)
                else:
                    y[...] = apply_any(operator, x.conj()).conj() if conjugate else apply_any(operator, x)
                if self.scale != 1:
                    y *= self.scale
                return
        # An exception would leave PETSc with borrowed arrays, so the solver is fed noise until it stops.
        y[...] = np.random.default_rng().standard_normal(y.shape)

    def _vector(self, operator: Operator, x: Any, y: Any, conjugate: bool = False) -> None:
        self.vector_products += 1
        self._apply(operator, x.array_r[:, None], y.array_w[:, None], conjugate)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._vector(self.operator, x, y)

    def multHermitian(self, _: Any, x: Any, y: Any) -> None:
        if self.known_product and (known := self.known_product(x.array_r)) is not None:
            y.array_w[:] = known
        else:
            self._vector(self.operator.adjoint, x, y)

    def multTranspose(self, _: Any, x: Any, y: Any) -> None:
        self._vector(self.operator.adjoint, x, y, is_complex())

    def productSetFromOptions(self, shell: Any, kind: str, A: Any, B: Any, C: Any) -> bool:
        return kind in ("AB", "AtB") and shell == A and "dense" in B.getType()

    def productSymbolic(self, _: Any, product: Any, kind: str, A: Any, B: Any, C: Any) -> None:
        if not product.getType():
            product.setSizes((A.getSizes()[kind == "AtB"], B.getSizes()[1]))
            product.setType(B.getType())
        product.setUp()
        product.assemble()

    def productNumeric(self, _: Any, product: Any, kind: str, A: Any, B: Any, C: Any) -> None:
        adjoint = kind == "AtB"
        self.block_product(dense_array(B, readonly=True), dense_array(product), adjoint, adjoint and is_complex())

    def block_product(self, x: Array, y: Array, adjoint: bool, conjugate: bool = False) -> None:
        if self.known_block:
            known, self.known_block = self.known_block, None
            with self._callback():
                if known(y):
                    return
        self.block_products += 1
        self._apply(self.operator.adjoint if adjoint else self.operator, x, y, conjugate)
        if self.after_block and self.failure is None:
            with self._callback():
                self.after_block(y, adjoint)


def shell_matrix(operator: Operator) -> Any:
    """`operator` as a PETSc matrix; its `RealEmbedding` if it is complex and PETSc is not. Collective."""
    PETSc, _ = require(operator.comm)
    if operator.dtype.kind == "c" and not is_complex():
        operator = RealEmbedding(operator)
    check_index_range(max(operator.shape), 0)
    sizes = tuple(zip(operator.local_shape, operator.shape))
    matrix = PETSc.Mat().createPython(sizes, Shell(operator), comm=operator.comm.mpi or PETSc.COMM_SELF)
    matrix.setUp()
    return matrix
