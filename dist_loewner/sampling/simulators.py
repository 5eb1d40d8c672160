"""One solve of a function or of a sparse system, and the errors that name its frequency."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parallel import Array, Comm
from ..runtime import ComputationError, InputError
from ..svd.sparse import Singular, sparse_solver
from .solves import frequency, sketched
from .system import SparseSystem


@dataclass(frozen=True)
class Result:
    H: Array
    sketch: Array | None = None
    rows: Array | None = None  # this rank's of the field
    first: int = 0  # of those


Simulator = Callable[[float], Result]
"""Solves at one omega. Collective over a group of ranks."""


@contextmanager
def simulator_of(source: Callable[[complex], Any] | SparseSystem, group: Comm) -> Iterator[Simulator]:
    if not isinstance(source, SparseSystem):
        yield lambda omega: _called(source, omega)
        return
    with sparse_solver(source.matrices, source.B, group) as solver:

        def solved(omega: float) -> Result:
            try:
                rows, first = solver.solve(1j * omega), solver.rows.start
            except Singular:
                raise InputError(f"the system's matrix is singular at {frequency(omega)}") from None
            except ComputationError as error:
                raise ComputationError(f"at {frequency(omega)}, {error}") from error
            H, sketch = group.sum_each(source._outputs(1j * omega, rows, first), sketched(rows, first, source.unknowns))
            return Result(H + source.feedthrough, sketch, rows, first)

        yield solved


def _called(function: Callable[[complex], Any], omega: float) -> Result:
    try:
        value = function(1j * omega)
    except Exception as error:
        raise ComputationError(f"the function failed at {frequency(omega)}: {type(error).__name__}: {error}") from error
    try:
        H = np.array(value)  # a copy, since a solver may use its array again
    except ValueError:
        H = np.array(None)
    if H.dtype.kind not in "iufc" or H.ndim > 2 or not H.size:
        raise InputError(f"at {frequency(omega)}, the function returned neither a number nor a matrix of numbers")
    if not np.isfinite(H).all():
        raise InputError(f"at {frequency(omega)}, the function returned NaN or an infinite value")
    return Result(H.reshape(H.shape + (1,) * (2 - H.ndim)).astype(complex))
