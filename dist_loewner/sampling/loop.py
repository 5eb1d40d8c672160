"""The sweep: solve, estimate the error, and choose the next frequencies. All is collective."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..parallel import Array, Comm
from ..parallel.rows import send_to_owners
from ..runtime import InputError
from ..runtime.files import PathLike
from ..runtime.journal import Journal
from .simulators import Result, simulator_of
from .solves import SKETCH, Solve, SolveStore, frequency, sketched
from .steering import FIRST, Advice, Band, Guide
from .system import SparseSystem

_JUDGED = 32  # rows of a field's sketch, which tell its norm within about 20%


@dataclass(frozen=True)
class Plan:
    band: Band
    tol: float
    max_solves: int
    ranks_per_solve: int = 1
    field: PathLike | None = None  # the file for the model of all unknowns
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, numbers.Real) and 0 < self.tol < 1):
            raise InputError(f"tol is a relative error, so it must lie between 0 and 1, not {self.tol}")
        for name, least in (("max_solves", FIRST), ("ranks_per_solve", 1)):
            if not (isinstance(value := getattr(self, name), numbers.Integral) and value >= least):
                raise InputError(f"{name} must be a whole number from {least} up, not {value}")


@dataclass
class Solved:
    """The solves in their order. The same on all ranks, but for the fields, of which each has a slab of the rows."""

    solves: list[Solve] = field(default_factory=list)
    fields: list[Array] = field(default_factory=list)

    @property
    def omega(self) -> Array:
        return np.array([one.omega for one in self.solves])

    @property
    def H(self) -> Array:
        return np.array([one.H for one in self.solves])

    def advice(self, guide: Guide, count: int) -> Advice:
        """Not collective."""
        responses = [_few_rows(self.H.swapaxes(1, 2) if self.is_transposed else self.H)] if self.solves else []
        if not self.solves or self.solves[0].sketch is None:
            return guide.advice(self.omega, responses, None, count)
        sketches = np.array([one.sketch for one in self.solves])
        return guide.advice(self.omega, responses + [sketches[:, :_JUDGED]] * bool(self.fields), sketches, count)

    @property
    def is_transposed(self) -> bool:
        """Whether it is H^T that is interpolated, since that has fewer inputs."""
        first = self.solves[0]
        return first.sketch is None and len(first.H) < len(first.H.T)


def _few_rows(H: Array) -> Array:
    """Very many outputs are judged by their sketch."""
    return H if H.shape[1] <= max(SKETCH, H.shape[2]) else np.array([sketched(one, 0, len(one)) for one in H])


def swept(
    source: Callable[[complex], Any] | SparseSystem, plan: Plan, comm: Comm, journal: Journal
) -> tuple[Solved, Advice]:
    """The solves, and the last advice, which has no frequencies unless `max_solves` ended the sweep."""
    system = source if isinstance(source, SparseSystem) else None
    store = SolveStore(
        plan.checkpoint, {"system": system and system._fingerprint(), "field": bool(plan.field)}, comm, journal
    )
    unknowns = system.unknowns if system and plan.field else 0
    solved, number, guide = _resumed(store, plan.band, unknowns), store.next_number(), Guide(plan.band, plan.tol)
    groups, own = comm.size // plan.ranks_per_solve, comm.rank // plan.ranks_per_solve
    group = comm.split(np.arange(comm.size) // plan.ranks_per_solve)
    with simulator_of(source, group) as simulate:
        progress = 0.0, ""
        while True:
            left = plan.max_solves - len(solved.solves)
            with journal.phase("steer", progress):
                advice = comm.on_root(solved.advice, guide, int(np.clip(left, 1, groups)))
            if not len(advice.omega) or left <= 0:
                return solved, advice
            new: Solve | None = None
            progress = _progress(len(solved.solves), advice.error, plan.tol)
            with journal.phase("solve", progress), comm.agree(), group.guard():
                if own < len(advice.omega):
                    result = simulate(omega := float(advice.omega[own]))
                    _check_shape(new := Solve(number + own, omega, result.H, result.sketch), solved.solves)
                    store.save(new, result.rows if unknowns else None, result.first, group)
            for k, one in enumerate(filter(None, comm.allgather(new if group.rank == 0 else None))):
                _check_shape(one, solved.solves)
                solved.solves.append(one)
                solved.fields += [_spread(result if k == own else None, one, unknowns, comm)] if unknowns else []
            number += len(advice.omega)


def _resumed(store: SolveStore, band: Band, unknowns: int) -> Solved:
    solved = Solved()
    for one in store.earlier():
        rows = store.field(one, unknowns) if unknowns else None
        is_alike = not solved.solves or one.H.shape == solved.solves[0].H.shape
        if band[0] <= one.omega <= band[1] and is_alike and (rows is not None or not unknowns):
            solved.solves.append(one)
            solved.fields += [] if rows is None else [rows]
    if solved.solves:
        store.journal.notice(f"resumed from the checkpoint, with {len(solved.solves):,} solves")
    return solved


def _check_shape(new: Solve, earlier: list[Solve]) -> None:
    if earlier and new.H.shape != earlier[0].H.shape:
        raise InputError(
            f"the function returned the shape {new.H.shape} at {frequency(new.omega)}, "
            f"but {earlier[0].H.shape} at {frequency(earlier[0].omega)}"
        )


def _spread(result: Result | None, solve: Solve, unknowns: int, comm: Comm) -> Array:
    """This rank's slab of a field that one group has."""
    rows = np.zeros((0, solve.H.shape[1]), complex) if result is None or result.rows is None else result.rows
    return send_to_owners(comm, np.arange(len(rows)) + (result.first if result else 0), unknowns, [rows])[0]


def _progress(solves: int, error: float, tol: float) -> tuple[float, str]:
    done = float(np.clip(np.log(error) / np.log(tol), 0, 1))
    return done, f"{solves:,} solves" + f", error {error:.1e}" * bool(np.isfinite(error))
