"""Dealing out jobs, and stretches of the rows, to single ranks, and collecting what those make of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import median_low
from typing import TypeVar

import numpy as np

from .comm import Array, Comm
from .threads import one_thread

T = TypeVar("T")

_FIXED = 2  # typical stretches whose rows cost as much as the dense algebra that any stretch needs


def _owners(costs: Sequence[int], ranks: int) -> Array:
    """The dearest job first, each to the rank that has least so far."""
    owners, loads = np.empty(len(costs), int), np.zeros(ranks)
    for k in np.argsort(np.negative(costs), kind="stable"):
        owners[k] = loads.argmin()
        loads[owners[k]] += costs[k]
    return owners


def shared(comm: Comm, step: Callable[[int], T], costs: Sequence[int]) -> list[T]:
    """The small results of `step(k)` for each job k, on all ranks, which share the `costs` evenly. Collective.

    Each job is done by one thread, so no result depends on the number of ranks. `step` must not communicate.
    """
    with one_thread(), comm.agree():
        own = {k: step(k) for k in np.flatnonzero(_owners(costs, comm.size) == comm.rank).tolist()}
    results = {k: result for part in comm.allgather(own) for k, result in part.items()}
    return [results[k] for k in range(len(costs))]


def on_owners(
    comm: Comm,
    arrays: Sequence[Array],
    stretches: Sequence[range],
    step: Callable[[int, list[Array]], T],
    report: Callable[[int], None] = lambda _: None,
) -> list[T]:
    """`step(k, rows)` for each stretch k of the arrays' global rows, on all ranks. Collective.

    Stretches may overlap. Each is a job of `shared`, so a rank receives about its share of them. `report` is told
    about how many are done.
    """
    first, count = comm.offset(len(arrays[0])), len(arrays[0])
    fixed = _FIXED * median_low(map(len, stretches)) if stretches else 0
    costs = [fixed + len(stretch) for stretch in stretches]
    owners = _owners(costs, comm.size)
    picks = {k: _local_part(stretches[k], first, count) for k in np.argsort(owners, kind="stable").tolist()}
    rows = np.concatenate([np.zeros(0, int), *picks.values()])
    labels = np.repeat(np.array(list(picks), int), [len(pick) for pick in picks.values()])
    counts = np.bincount(owners[labels], minlength=comm.size)
    labels = comm.exchange(labels, counts)
    sources = list(arrays) if comm.size == 1 else [comm.exchange(array[rows], counts) for array in arrays]
    rows = rows if comm.size == 1 else np.arange(len(labels))

    def work(k: int) -> T:
        report(k)
        return step(k, [source[rows[labels == k]] for source in sources])

    return shared(comm, work, costs)


def _local_part(stretch: range, first: int, count: int) -> Array:
    """The positions in `stretch` of a slab of `count` rows from `first` on, counted within the slab."""
    positions = np.arange(stretch.start, stretch.stop, stretch.step) - first
    return positions[(positions >= 0) & (positions < count)]
