"""Dominant singular triplets of a matrix-free operator: by SLEPc, or by SciPy on one process."""

from __future__ import annotations

from contextlib import nullcontext

from ..parallel import Comm
from ..runtime import InputError
from ..runtime.journal import Journal
from . import scipy_engine, slepc_engine
from .operator import MAX_PASSES, SMALL, Iteration, Operator, PassStore, Triplets, block_size
from .petsc import in_use, libraries, why_refused

__all__ = [
    "MAX_PASSES",
    "SMALL",
    "Iteration",
    "Operator",
    "PassStore",
    "Triplets",
    "block_size",
    "dominant_triplets",
    "engine",
]


def engine(comm: Comm) -> str:
    """The solver in use: "slepc" wherever it imports and is not refused, otherwise "scipy". Collective."""
    if libraries(comm) is not None:
        return "slepc"
    if comm.size > 1:
        raise InputError(
            f"started on {comm.size} ranks, but {why_refused() or 'petsc4py and slepc4py do not import'}. Run on one "
            "process, or install the 'mpi' extra (`dist-loewner doctor` tells how)"
        )
    return "scipy"


def dominant_triplets(
    operator: Operator, count: int, journal: Journal | None = None, iteration: Iteration | None = None
) -> Triplets:
    """The `count` largest singular triplets. Collective."""
    solver = slepc_engine if engine(operator.comm) == "slepc" else scipy_engine
    journal, iteration = journal or Journal(), iteration or Iteration()
    with in_use if solver is slepc_engine else nullcontext():
        if operator.shape[0] < operator.shape[1]:  # the solvers are written for tall matrices
            return solver.solve(operator.adjoint, count, journal, iteration.adjoint()).adjoint()
        return solver.solve(operator, count, journal, iteration)
