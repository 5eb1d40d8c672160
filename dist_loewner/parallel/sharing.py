"""Dealing out jobs, and stretches of the rows, to ranks and groups of ranks, and collecting what those make of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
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
    return _collected(comm, own)


def on_groups(
    comm: Comm,
    arrays: Sequence[Array],
    stretches: Sequence[range],
    step: Callable[[int, Comm, list[Array]], T],
    useful: int = 1,
    report: Callable[[int], None] = lambda _: None,
) -> list[T]:
    """The results of `step(k, group, rows)` for each stretch k of the arrays' global rows, on all ranks. Collective.

    Stretches may overlap. Each goes in even slabs to a group of at most `useful` ranks, over which its step is
    collective, so a rank receives about its share of them. `report` is told about how many are done.
    """
    if not stretches:
        return []
    first, count, groups = comm.offset(len(arrays[0])), len(arrays[0]), min(len(stretches), comm.size)
    size, fixed = min(comm.size // groups, useful), _FIXED * median_low(map(len, stretches))
    owners = _owners([fixed + len(stretch) for stretch in stretches], groups)
    group = comm.split(np.minimum(np.arange(comm.size) // size, groups))  # the ranks that are left over stay idle
    if size == comm.size and list(stretches) == [range(comm.sum(count))]:
        with one_thread() if useful == 1 else nullcontext():
            return [step(0, comm, list(arrays))]

    picks = [_local_part(stretch, first, count) for stretch in stretches]
    labels, rows = np.repeat(np.arange(len(picks)), list(map(len, picks))), np.concatenate(picks)
    ranks = np.concatenate(
        [size * owners[k] + _members(stretches[k], pick, first, size) for k, pick in enumerate(picks)]
    )
    order, counts = np.argsort(ranks, kind="stable"), np.bincount(ranks, minlength=comm.size)
    labels, *received = (comm.exchange(part, counts) for part in (labels[order], *(a[rows[order]] for a in arrays)))
    own = {}
    # A stretch that is worth only one rank gets one thread, so that its result does not depend on the ranks.
    with comm.agree(), group.guard(), one_thread() if useful == 1 else nullcontext():
        for k in np.flatnonzero(owners == comm.rank // size).tolist():
            report(k)
            own[k] = step(k, group, [part[labels == k] for part in received])
    return _collected(comm, own if group.rank == 0 else {})


def _members(stretch: range, pick: Array, first: int, size: int) -> Array:
    """Which of a group's even slabs of the stretch holds each of these local rows."""
    return np.searchsorted(
        len(stretch) * np.arange(1, size) // size, (first + pick - stretch.start) // stretch.step, "right"
    )


def _collected(comm: Comm, own: dict[int, T]) -> list[T]:
    results = {k: result for part in comm.allgather(own) for k, result in part.items()}
    return [results[k] for k in range(len(results))]


def _local_part(stretch: range, first: int, count: int) -> Array:
    """The positions in `stretch` of a slab of `count` rows from `first` on, counted within the slab."""
    positions = np.arange(stretch.start, stretch.stop, stretch.step) - first
    return positions[(positions >= 0) & (positions < count)]
