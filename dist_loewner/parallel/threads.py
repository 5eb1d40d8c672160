"""Using a rank's cores: BLAS threads for large products, and Python threads for batches of small ones."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .comm import Array, Comm
from .node import owned_cores

T = TypeVar("T")
R = TypeVar("R")

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OMP_NUM_THREADS")
_teams: list[tuple[ThreadpoolController, ThreadPoolExecutor, int]] = []
_local = threading.local()


@contextmanager
def blas_threads(comm: Comm) -> Iterator[int]:
    """Use as many threads as this rank owns cores, or as the environment says, in every loaded BLAS. Collective."""
    threads = max(1, int(owned_cores(comm) + 1e-6))
    asked = [os.environ[name] for name in _THREAD_VARIABLES if os.environ.get(name, "").isdigit()]
    threads = max(1, int(asked[0])) if asked else threads
    with _team(ThreadpoolController(), threads):
        yield threads


@contextmanager
def one_thread() -> Iterator[None]:
    """Work on one thread, so that rounding does not depend on how many cores this rank has."""
    controller, _, threads = _teams[-1] if _teams else (ThreadpoolController(), None, None)
    with nullcontext() if threads == 1 else _team(controller, 1):
        yield


@contextmanager
def _team(controller: ThreadpoolController, threads: int) -> Iterator[None]:
    with controller.limit(limits=threads), ThreadPoolExecutor(threads) as workers:
        _teams.append((controller, workers, threads))
        try:
            yield
        finally:
            _teams.pop()


def each(step: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`step` of every item, on this rank's threads. The steps must not communicate or write to the same place.

    BLAS does not spread products of a leaf's size over threads, but NumPy runs them without the GIL.
    """
    if not _teams or _teams[-1][2] == 1 or len(items) < 4:
        return [step(item) for item in items]
    controller, workers, _ = _teams[-1]
    with controller.limit(limits=1):
        return list(workers.map(step, items))


def scratch(name: str, *shape: int) -> Array:
    """This thread's array of that name, with whatever it held.

    A new array of this size would come from the system page by page, and not from the cache.
    """
    size, rooms = math.prod(shape), vars(_local)
    if len(rooms.get(name, ())) < size or name not in rooms:
        rooms[name] = np.empty(size)
    return rooms[name][:size].reshape(shape)


def product(name: str, left: Array, right: Array) -> Array:
    """left @ right for equally long stacks of real or complex matrices, in the scratch array `name`."""
    complex_result = "c" in (left.dtype.kind, right.dtype.kind)
    out = scratch(name, *left.shape[:-1], right.shape[-1] * (1 + complex_result))
    return np.matmul(left, right, out=out.view(complex) if complex_result else out)
