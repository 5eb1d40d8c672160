"""`fit_many`: its steps, and its form for Python programs."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ... import svd
from ...io.readers.request import Request
from ...parallel import Comm, communicator
from ...parallel.farm import on_processes, on_ranks
from ...parallel.launcher import launched
from ...parallel.threads import blas_threads
from ...runtime import FitWarning, InputError
from ...runtime.cores import allowed_cores
from ...runtime.files import PathLike, check_outputs
from ...runtime.journal import Journal, Progress
from ...runtime.keywords import checked_keywords
from ..options import Options
from .names import files_in, model_paths
from .one import Job, Outcome, failure, outcome_of
from .table import write_table

_READING = [field.name for field in fields(Request)]
_FITTING = [field.name for field in fields(Options) if field.name != "aim"]


@checked_keywords(passed_on=_READING + _FITTING)
def fit_many(
    sources: Iterable[Any] | PathLike,
    out: PathLike | None = None,
    *,
    table: PathLike | None = None,
    modes: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    comm: Any = None,
    **options: Any,
) -> list[Outcome]:
    """Fit each of many small sweeps by itself. Collective; ranks take the sweeps as they become free.

    Parameters
    ----------
    sources : iterable
        Files, folders of files, or samples in any form that `fit` takes. The same on all ranks.
    out : path, optional
        The folder for the models. Each is named after its file, or for samples after their position from 1. One that
        is there already, from the same data and options, is not fitted again. Without a folder they stay in memory.
    table : path, optional
        A CSV file with a row for each source.
    modes : int
        How many of each model's strongest modes to list.
    workers : int, optional
        The processes to use where no launcher has started several. By default one for each core.
    progress : callable, optional
        As for `fit`. On rank 0, the share is that of the sources.
    comm : mpi4py.MPI.Comm, optional
        The ranks that share the work. By default all.
    **options
        Those of `read` and of `fit`, but for `checkpoint`. They apply to every source.

    Returns
    -------
    list
        For each source in order, and on all ranks, an object with its `file`, `status` ("ok", "warning" or "failed"),
        `message`, `order`, `h2_error`, `error_between`, `passive`, `modes`, `path`, `skipped` and `model`.

    Warns
    -----
    FitWarning
        Once, on rank 0, if any fit failed or has warnings. A bad source raises nothing.

    Examples
    --------
    >>> import numpy as np
    >>> import dist_loewner as dl
    >>> omega = np.geomspace(1, 1e3, 200)
    >>> outcomes = dl.fit_many([(omega, 1 / (1j * omega + pole)) for pole in (10, 20)], workers=1)
    >>> [(one.status, one.model.poles.real.round(6).tolist()) for one in outcomes]
    [('ok', [-10.0]), ('ok', [-20.0])]
    """
    comm = communicator(comm)
    with comm.guard():
        request = Request(**{name: options[name] for name in _READING if name in options})
        sources = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
        settings = request, Options.among(options), modes
        outcomes = run_many(sources, out, table, *settings, workers, comm, Journal(progress))
    if (doubted := [one for one in outcomes if one.status != "ok"]) and comm.rank == 0:
        count, first = f"{len(doubted):,} of {len(outcomes):,}", f"{doubted[0].file}: {doubted[0].message}"
        warnings.warn(f"{count} fits failed or have warnings. The first is {first}", FitWarning, stacklevel=3)
    return outcomes


def run_many(
    sources: list[Any],
    out: PathLike | None,
    table: PathLike | None,
    request: Request,
    options: Options,
    modes: int,
    workers: int | None,
    comm: Comm,
    journal: Journal,
) -> list[Outcome]:
    """Name the models, do each job once, and write the table. Collective."""
    for name, value, least in (("modes", modes, 0), ("workers", 1 if workers is None else workers, 1)):
        if not (isinstance(value, numbers.Integral) and value >= least):
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    rows, targets = comm.on_root(planned, sources, out, table)
    jobs = {
        key: Job(file, None if isinstance(key, str) else sources[key], targets.get(key), request, options, modes)
        for key, file in rows
    }
    with journal.phase("fit"):
        done = dict(zip(jobs, _shared(list(jobs.values()), workers, comm, journal)))
    outcomes = [replace(done[key], file=file) for key, file in rows]
    if table:
        comm.on_root(write_table, table, outcomes, modes)
    return outcomes


def planned(
    sources: list[Any], out: PathLike | None, table: PathLike | None
) -> tuple[list[tuple[str | int, str]], dict[str | int, Path]]:
    """Each row's key and title, and each key's model file. A key is a file's full path, or a position in `sources`."""
    rows: list[tuple[str | int, str]] = []
    for k, source in enumerate(sources):
        is_path = isinstance(source, str | os.PathLike)
        rows += [(os.path.abspath(file), file) for file in files_in(source)] if is_path else [(k, str(k + 1))]
    names, targets = dict(rows), {}
    if out is not None:
        try:
            Path(out).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {out}: {error.strerror}") from error
        paths = model_paths(names.values(), Path(out))
        targets = {key: paths[name] for key, name in names.items()}
    inputs = [key for key in names if isinstance(key, str)]
    check_outputs([table, *list(targets.values())[:1]], inputs)
    if table and os.path.realpath(table) in map(os.path.realpath, targets.values()):
        raise InputError(f"{table} is named for two outputs")
    return rows, targets


def _shared(jobs: list[Job], workers: int | None, comm: Comm, journal: Journal) -> list[Outcome]:
    def report(done: int) -> None:
        journal.progress(done / len(jobs), f"{done:,} of {len(jobs):,} done")

    # The other cores are other ranks' if a launcher has started any, even if those are not in `comm`.
    workers = min(workers or (len(allowed_cores()) if launched()[1] == 1 else 1), len(jobs))
    if comm.size == 1 and workers > 1:
        results = on_processes(workers, outcome_of, jobs, report)
        cause = "its process died, as it does when memory runs out or a damaged file crashes a library"
        return [result or failure(job, cause) for job, result in zip(jobs, results)]
    svd.libraries(comm)  # loads PETSc's BLAS, so that its threads are set too
    with blas_threads(comm):
        return on_ranks(comm, outcome_of, jobs, report)
