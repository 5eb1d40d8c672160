"""Using a rank's cores: BLAS threads for large products, and Python threads for batches of small ones."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .comm import Array, Comm
from .node import owned_cores

T = TypeVar("T")
R = TypeVar("R")

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OMP_NUM_THREADS")
_local = threading.local()


class _BlasLimit:
    """Most BLAS have one limit for the process. It is the least that any thread asks for, or else the host's own."""

    def __init__(self) -> None:
        self._lock, self._asked = threading.RLock(), dict[int, list[int]]()
        self._own: dict[str, tuple[Any, int]] = {}  # for each library's file, its controller and the host's limit
        self._nothing = ThreadpoolController().select(filepath=[])

    @contextmanager
    def at(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not (asked := self._asked.setdefault(threading.get_ident(), [])):
                for library in ThreadpoolController().lib_controllers:
                    self._own.setdefault(library.filepath, (library, library.num_threads))
            asked.append(threads)
            self.apply()
        try:
            yield
        finally:
            with self._lock:
                asked.pop()
                self._asked = {thread: limits for thread, limits in self._asked.items() if limits}
                self.apply(is_leaving=not asked)
                self._own = self._own if self._asked else {}

    def apply(self, is_leaving: bool = False) -> None:
        """Set the limits as this thread sees them. One that leaves gets back those that are its alone."""
        # threadpoolctl 3.8 lets one thread set OpenBLAS's limit, and ignores all others until that one leaves a block.
        with self._lock, self._nothing.limit():
            least = min((limits[-1] for limits in self._asked.values()), default=None)
            for library, own in self._own.values():
                library.set_num_threads(own if is_leaving and _has_limit_per_thread(library) else least or own)


def _has_limit_per_thread(library: Any) -> bool:
    return library.internal_api in ("openmp", "mkl") or getattr(library, "threading_layer", None) == "openmp"


class _Team(threading.local):
    """The workers of the fit that this thread runs."""

    workers: ThreadPoolExecutor | None = None
    size: int | None = None


_limit, _team = _BlasLimit(), _Team()


@contextmanager
def blas_threads(comm: Comm) -> Iterator[int]:
    """Use as many threads as this rank owns cores, or as the environment says, in every loaded BLAS. Collective.

    Within another such block, a part of its ranks has no more cores than they had there.
    """
    owned = max(1, int(owned_cores(comm) + 1e-6))
    asked = [os.environ[name] for name in _THREAD_VARIABLES if os.environ.get(name, "").isdigit()]
    threads = max(1, int(asked[0])) if asked else min(owned, _team.size or owned)
    with _team_of(threads):
        yield threads


@contextmanager
def one_thread() -> Iterator[None]:
    """Work on one thread, so that rounding does not depend on how many cores this rank has."""
    with nullcontext() if _team.size == 1 else _team_of(1):
        yield


@contextmanager
def _team_of(threads: int) -> Iterator[None]:
    outer = _team.workers, _team.size
    with _limit.at(threads), ThreadPoolExecutor(threads, initializer=_limit.apply) as workers:
        _team.workers, _team.size = workers, threads
        try:
            yield
        finally:
            _team.workers, _team.size = outer


def each(step: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`step` of every item, on this rank's threads. The steps must not communicate or write to the same place.

    BLAS does not spread products of a leaf's size over threads, but NumPy runs them without the GIL.
    """
    if _team.workers is None or _team.size == 1 or len(items) < 4:
        return [step(item) for item in items]
    with _limit.at(1):
        return list(_team.workers.map(step, items))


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
