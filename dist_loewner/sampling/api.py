"""`sweep`: its steps, and its form for Python programs."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import svd
from ..data import FrequencyData
from ..data.fields import is_field
from ..model import Model
from ..parallel import Array, Comm, communicator
from ..parallel.rows import slab
from ..parallel.threads import blas_threads
from ..runtime import FitWarning, InputError
from ..runtime.clock import now
from ..runtime.files import PathLike, check_outputs
from ..runtime.journal import Journal, Progress
from ..runtime.keywords import checked_keywords
from .field import Basis, write_field
from .finish import Target, fitted
from .loop import Plan, Solved, swept
from .steering import Advice, Band
from .system import SparseSystem

_FROM_DC = 1e-6  # of its upper edge: where a band from zero begins, since many systems are singular at DC


@checked_keywords()
def sweep(
    H: Callable[[complex], Any] | SparseSystem,
    band: tuple[float, float],
    tol: float = 1e-4,
    parameter: str | None = None,
    z0: float | Array | None = None,
    max_solves: int = 500,
    checkpoint: PathLike | None = None,
    comm: Any = None,
    *,
    field: PathLike | None = None,
    ranks_per_solve: int = 1,
    progress: Progress | None = None,
) -> Model:
    """A model from as few solves as will do, at frequencies that it chooses. Collective; all ranks get the model.

    Parameters
    ----------
    H : callable or SparseSystem
        H(s) takes one complex number and returns (outputs, inputs). Each rank calls it for frequencies of its own.
    band : (float, float)
        In rad/s.
    tol : float
        The most that ||H - model|| / ||H|| may be anywhere in the band, in the Frobenius norm. ||H|| counts as at least
        a thousandth of its peak.
    parameter : {"S", "Y", "Z"}, optional
        What the response is. A passive network then gets a passive model. A netlist's Z is converted, and nothing else.
    z0 : float or array, optional
        The reference impedance in ohm, of all ports or of each.
    max_solves : int
        After so many, the sweep ends with a warning.
    checkpoint : path, optional
        A folder in which each solve is kept as it ends. A later sweep of the same system starts from them.
    comm : mpi4py.MPI.Comm, optional
        The ranks that sweep together. By default all.
    field : path, optional
        An HDF5 file for a second model, whose outputs are all unknowns of a `SparseSystem`, to the same tolerance.
    ranks_per_solve : int
        The ranks that share each solve of a `SparseSystem`.
    progress : callable, optional
        As for `fit`.

    Returns
    -------
    Model
        Its report has `solves`, `solved`, `estimated_error` and `tol_met`.

    Raises
    ------
    InputError, ComputationError
        On all ranks. If a solve fails, the message names its frequency.

    Warns
    -----
    FitWarning
        On rank 0, if the tolerance was not met. The model is then the best that the solves allow.

    Examples
    --------
    >>> import dist_loewner as dl
    >>> model = dl.sweep(lambda s: 1 / (s * s + 0.1 * s + 4), band=(0.1, 10))
    >>> model.order, model.report["solves"] < 10, model.report["tol_met"]
    (2, True, True)
    """
    comm = communicator(comm)
    with comm.guard():
        plan = Plan(checked_band(band), tol, max_solves, ranks_per_solve, field, checkpoint)
        model = run_sweep(H, plan, parameter, z0, comm, Journal(progress))
    for text in model.report["warnings"] if comm.rank == 0 else []:
        warnings.warn(text, FitWarning, stacklevel=3)
    return model


def checked_band(band: Any) -> Band:
    if not (np.shape(band) == (2,) and np.asarray(band).dtype.kind in "iuf" and 0 <= band[0] < band[1] < np.inf):
        raise InputError("the band must be a lower and a higher frequency, from 0 up")
    return float(band[0] or _FROM_DC * band[1]), float(band[1])


def run_sweep(source: Any, plan: Plan, parameter: str | None, z0: Any, comm: Comm, journal: Journal) -> Model:
    """Solve until the interpolant holds, and fit it. Collective."""
    start = now() - sum(journal.seconds.values())
    with comm.agree():
        _check(source, plan, comm)
        if isinstance(source, SparseSystem):
            source = source._as(parameter, z0)
            parameter, z0, journal.notices = source.parameter, source.z0, journal.notices + list(source.notices)
        # Wrong labels are refused before any solve is paid for.
        labels = FrequencyData(np.ones(1), np.ones((1, np.size(z0), 1)), axis=0).labelled(parameter, z0)
    comm.on_root(check_outputs, [plan.field])
    svd.engine(comm)
    with blas_threads(comm):
        model = finished(*swept(source, plan, comm, journal), plan, labels.parameter, z0, comm, journal)
    model.report["seconds"]["total"] = comm.max(now() - start)
    return model


def _check(source: Any, plan: Plan, comm: Comm) -> None:
    if not (isinstance(source, SparseSystem) or callable(source)):
        raise InputError(f"a sweep needs a function of s or a SparseSystem, not {type(source).__name__}")
    if comm.size % plan.ranks_per_solve:
        raise InputError(f"the {comm.size} ranks cannot be divided into groups of {plan.ranks_per_solve}")
    if callable(source) and (plan.field or plan.ranks_per_solve > 1):
        raise InputError("field and ranks_per_solve need a SparseSystem. A function may return its field as outputs")


def finished(
    solved: Solved, advice: Advice, plan: Plan, parameter: str | None, z0: Any, comm: Comm, journal: Journal
) -> Model:
    """The model of a sweep that has ended, whose field's model is written if the plan asks for one. Collective."""
    errors, is_settled = [advice.error], advice.error <= plan.tol
    if not solved.H.any():
        raise InputError("the response is zero at every frequency that was solved")
    if plan.field:
        basis = Basis.of(solved.fields, plan.tol, comm)
        whole, error = fitted(_target(solved, basis.coordinates, advice, plan), plan.band, plan.tol, comm, journal)
        write_field(plan.field, whole, basis, comm)
        journal.notice(f"the field's model, in {plan.field}, has {whole.order:,} states")
        errors.append(error)
    model, error = _of_the_outputs(solved, advice, plan, parameter, z0, comm, journal)
    report, error, count = model.report.copy(), max(*errors, error), len(solved.solves)
    if is_settled:
        report["notices"] = [f"the samples are those of the interpolant of {count:,} solves", *report["notices"]]
        report["mode_deviations"] = []  # those of the fit are not true of the system
    # The fit's other warnings are of its own samples and its own tolerance.
    of_passivity = [text for text in report["warnings"] if report["passive"] is False and "passiv" in text]
    of_the_solves = [text for texts in comm.allgather(journal.warnings) for text in texts]
    report["warnings"] = reasons_to_doubt(solved, advice, plan, error) + [*dict.fromkeys(of_the_solves), *of_passivity]
    report |= {"solves": count, "solved": solved.omega.tolist(), "tol_met": error <= plan.tol}
    report["estimated_error"] = error if np.isfinite(error) else None
    return model._with(report=report, band=plan.band)


def reasons_to_doubt(solved: Solved, advice: Advice, plan: Plan, error: float) -> list[str]:
    missed, count = f"the error may be {error:.1e}, and not {plan.tol:g}", len(solved.solves)
    if error <= plan.tol:
        return []
    if len(advice.omega):
        return [f"the sweep stopped at its limit of {count:,} solves, where {missed}. Allow more, or narrow the band"]
    if advice.error > plan.tol:
        return [f"the solver's own noise is about {advice.noise:.1e}, so {missed}. Solve more exactly, or ask for less"]
    return [f"the solves suffice, but no stable, real model was found that follows them: {missed}"]


def _target(solved: Solved, H: Array, advice: Advice, plan: Plan, transposed: bool = False) -> Target:
    """An interpolant that has not settled is no better than the solves themselves."""
    if advice.interpolant is None or advice.error > plan.tol:
        return Target(solved.omega, H, None)
    found = advice.interpolant.through((H.swapaxes(1, 2) if transposed else H)[advice.used])
    return Target(solved.omega, H, replace(found, c=found.b.T, b=found.c.T) if transposed else found)


def _of_the_outputs(
    solved: Solved, advice: Advice, plan: Plan, parameter: str | None, z0: Any, comm: Comm, journal: Journal
) -> tuple[Model, float]:
    """Very many outputs are fitted in a basis of their own."""
    H, transposed = solved.H, solved.is_transposed
    if not is_field(H.shape[1:]) or (H.shape[1] < H.shape[2] and not transposed):
        target = replace(_target(solved, H, advice, plan, transposed), parameter=parameter, z0=z0)
        return fitted(target, plan.band, plan.tol, comm, journal)
    basis = Basis.of([(one.T if transposed else one)[slab(max(one.shape), comm)] for one in H], plan.tol, comm)
    small, error = fitted(_target(solved, basis.coordinates, advice, plan), plan.band, plan.tol, comm, journal)
    C, D = (np.concatenate(comm.allgather(basis.rows_of(part))) for part in (small.C, small.D))
    (E, A, B, _), report = small._matrices, small.report.copy()
    del report["entry_errors"]
    report |= {"outputs": H.shape[1], "inputs": H.shape[2]}
    return Model(*((E.T, A.T, C.T, B.T, D.T) if transposed else (E, A, B, C, D)), band=small.band, report=report), error
