"""Independent jobs, each taken by whichever rank or process is free."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from typing import Any, TypeVar

from .comm import Comm

J = TypeVar("J")
R = TypeVar("R")

Step = Callable[[J, Callable[[], None]], R]
"""Does a job without communicating. It calls its second argument often, so that its rank can attend to the others."""
Report = Callable[[int], None]  # is told how many jobs are done

_PAUSE = 1e-3  # seconds between two looks for a message
_IDLE = 10  # seconds
_WORKER = {"DIST_LOEWNER_ALONE": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def on_ranks(comm: Comm, step: Step[J, R], jobs: Sequence[J], report: Report) -> list[R]:
    """The result of each job, on all ranks. Collective; all pass the same jobs. Rank 0 deals them, and works too."""
    results: dict[int, R] = {}
    if comm.rank:
        k = comm.rank if comm.rank < len(jobs) else None
        while k is not None:
            comm.send((k, step(jobs[k], lambda: None)), 0)
            k = comm.receive(0)
        return comm.broadcast([])
    waiting = (k for k in range(len(jobs)) if not 0 < k < comm.size)  # the other ranks start with their own numbers

    def attend() -> None:
        while (rank := comm.sender()) is not None:
            k, results[k] = comm.receive(rank)
            comm.send(next(waiting, None), rank)
        report(len(results))

    for own in waiting:
        results[own] = step(jobs[own], attend)
        attend()
    while len(results) < len(jobs):
        time.sleep(_PAUSE)
        attend()
    return comm.broadcast([results[k] for k in range(len(jobs))])


def on_processes(count: int, step: Step[J, R], jobs: Sequence[J], report: Report) -> list[R | None]:
    """The result of each job, from so many new processes without MPI. It is None if the job's process died."""
    waiting, results = iter(enumerate(jobs)), dict[int, R | None]()
    running: dict[Future[R], tuple[int, Any]] = {}
    workers: list[Any] = []

    def give(worker: Any) -> None:
        for k, job in islice(waiting, 1):
            if worker is None:
                workers.append(worker := _new_worker())
            running[worker.submit(step, job, _nothing)] = k, worker

    try:
        for _ in range(count):
            give(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (k, worker), has_died = running.pop(future), isinstance(future.exception(), BrokenExecutor)
                results[k] = None if has_died else future.result()
                give(None if has_died else worker)
            report(len(results))
    finally:
        for worker in workers:
            worker.shutdown(kill_workers=True)
    return [results[k] for k in range(len(jobs))]


def _nothing() -> None:
    pass


def _new_worker() -> Any:
    """A pool of one, since a process that dies takes all of its pool's jobs with it.

    Unlike `multiprocessing`, loky does not run the caller's script again, and it can send any function.
    """
    from loky import ProcessPoolExecutor

    # Ctrl-C is the parent's to answer. A worker whose parent was killed ends when it has been idle for a while.
    quiet = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    return ProcessPoolExecutor(1, timeout=_IDLE, env=_WORKER, **quiet)
