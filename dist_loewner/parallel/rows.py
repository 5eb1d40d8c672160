"""Which rank owns which rows, and moving rows between ranks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .comm import Array, Comm


def slab(total: int, comm: Comm) -> slice:
    """This rank's contiguous share of `total` rows."""
    return slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def chunks(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` (at least one) that cover `count` rows."""
    size = max(1, size)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def even_chunks(count: int, size: int) -> Iterator[slice]:
    """Like `chunks`, but with no short last one."""
    return chunks(count, -(-count // max(1, count // size)))


def send_to_owners(comm: Comm, index: Array, total: int, arrays: Sequence[Array]) -> list[Array]:
    """Move each row to the rank whose slab of `total` holds its ascending global `index`. Collective."""
    return _moved(comm, np.diff(np.searchsorted(index, total * np.arange(comm.size + 1) // comm.size)), arrays)


def _moved(comm: Comm, counts: Array, arrays: Sequence[Array]) -> list[Array]:
    if not comm.max(int(counts[comm.rank] != counts.sum())):
        return list(arrays)
    return [comm.exchange(array, counts) for array in arrays]


def balance(comm: Comm, arrays: Sequence[Array]) -> list[Array]:
    """The same rows in the same global order, in even slabs. Collective."""
    count = len(arrays[0])
    first, total = comm.offset(count), comm.sum(count)
    return _moved(comm, np.diff(np.clip(total * np.arange(comm.size + 1) // comm.size - first, 0, count)), arrays)


def gather(comm: Comm, rows: Array) -> Array:
    """All ranks' rows on rank 0, and none on the others. Collective."""
    return comm.exchange(rows, np.where(np.arange(comm.size) == 0, len(rows), 0))


def halo(comm: Comm, values: Array, width: int) -> tuple[Array, Array]:
    """Up to `width` values before and after this rank's part of a global vector. Collective."""
    firsts = np.cumsum([0, *comm.allgather(len(values))])
    starts = np.column_stack([firsts[:-1] - width, firsts[1:]]).ravel() - firsts[comm.rank]  # of each rank's two sides
    low, high = (np.clip(ends, 0, len(values)) for ends in (starts, starts + width))
    wanted = np.concatenate([values[side] for side in map(slice, low, high)])
    both, before = comm.exchange(wanted, (high - low).reshape(-1, 2).sum(axis=1)), min(width, firsts[comm.rank])
    return both[:before], both[before:]


def with_neighbours(
    comm: Comm, arrays: Sequence[Array], size: int, reach: int
) -> Iterator[tuple[int, slice, list[Array]]]:
    """This rank's rows, about `size` at a time, with up to `reach` more on each side. Collective.

    Each piece comes with the local position of its first own row, and with which of its rows are the own ones.
    """
    ends, count = [halo(comm, array, reach) for array in arrays], len(arrays[0])
    for rows in even_chunks(count, size):
        low, high, parts = rows.start - reach, rows.stop + reach, []
        for array, (before, after) in zip(arrays, ends):
            outer = before[max(len(before) + low, 0) :], after[: max(high - count, 0)]
            inner = array[max(low, 0) : high]
            parts.append(np.concatenate([outer[0], inner, outer[1]]) if any(map(len, outer)) else inner)
        lead = len(outer[0]) + min(rows.start, reach)
        yield rows.start, slice(lead, lead + rows.stop - rows.start), parts


def whole_runs(
    comm: Comm, arrays: Sequence[Array], length: int, size: int = 0, shift: int = 0
) -> Iterator[tuple[int, list[Array]]]:
    """Pieces of about `size` rows, each with its global position, that cut no run of `length` rows. Collective.

    Runs start at `shift` plus the multiples of `length`, and the first and the last take what is left over. Each goes
    to the rank that has its start, so what is measured run by run does not depend on the ranks. Only the rows at a
    slab's end are copied.
    """
    count, firsts = len(arrays[0]), np.cumsum([0, *comm.allgather(len(arrays[0]))])
    first, last = int(firsts[comm.rank]), max((int(firsts[-1]) - shift) // length - 1, 0)

    def start(run: int) -> int:
        return 0 if run == 0 else int(firsts[-1]) if run > last else shift + run * length

    run = min(max(first - shift, 0) // length, last)
    owner, begin = np.searchsorted(firsts, start(run), "right") - 1, run + (start(run) < first)
    head = min(start(begin) - first, count)
    tail = [comm.exchange(array[:head], head * (np.arange(comm.size) == owner)) for array in arrays]
    starts = [start(k) - first for k in range(begin, last + 1, max(1, size // length)) if start(k) < first + count]
    for low, high in zip(starts, [*starts[1:], count]):
        rows = [array[low:high] for array in arrays]
        yield (
            first + low,
            [np.concatenate(pair) for pair in zip(rows, tail)] if high == count and len(tail[0]) else rows,
        )


def is_sorted(comm: Comm, keys: Array) -> bool:
    """Whether the ranks' `keys`, joined in rank order, never decrease. Collective."""
    before = halo(comm, keys, 1)[0]
    return not comm.max(int(np.any(keys[1:] < keys[:-1]) or np.any(keys[:1] < before.max(initial=-np.inf))))


def sort_rows(comm: Comm, arrays: Sequence[Array]) -> list[Array]:
    """Rows sorted by the first array over all ranks (a sample sort), in even slabs. Collective."""

    def locally_sorted(parts: Sequence[Array]) -> list[Array]:
        order = np.argsort(parts[0], kind="stable")
        return [part[order] for part in parts]

    arrays = locally_sorted(balance(comm, arrays))
    if comm.size == 1:
        return arrays
    keys = arrays[0]
    picks = np.sort(np.concatenate(comm.allgather(keys[:: max(1, len(keys) // 64)])))
    if len(picks) == 0:
        return arrays
    splitters = picks[len(picks) * np.arange(1, comm.size) // comm.size]
    counts = np.diff(np.searchsorted(keys, splitters), prepend=0, append=len(keys))
    return balance(comm, locally_sorted([comm.exchange(array, counts) for array in arrays]))
