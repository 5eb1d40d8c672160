"""A communicator that counts its traffic, and that is one process where mpi4py is missing."""

from __future__ import annotations

import pickle
import sys
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..runtime.clock import now
from ..runtime.errors import ComputationError, InputError, describe, exit_status
from ..runtime.host import once
from .launcher import FARM_HINT, launched, mpi_module, note_start

Array = NDArray[Any]
T = TypeVar("T")

_LARGEST = 2**30  # bytes of one message; MPI counts them in 32 bits
_PATIENCE = 2.0  # seconds that a failed rank waits for the others to fail too


@dataclass
class Traffic:
    """What this rank has sent. A collective counts as the ceil(log2 P) messages of a tree."""

    messages: int = 0
    bytes: int = 0
    waiting: float = 0.0


class Comm:
    """The ranks of one job. All methods but `send`, `receive` and `sender` are collective."""

    def __init__(self, mpi: Any = None) -> None:
        self.rank: int = mpi.Get_rank() if mpi else 0
        self.size: int = mpi.Get_size() if mpi else 1
        self.traffic = Traffic()
        # Private copies keep our messages apart from the caller's, and failures apart from data.
        self.mpi: Any = mpi.Dup() if self.size > 1 else mpi
        self._alarm: Any = mpi.Dup() if self.size > 1 else None
        self._groups: dict[tuple[int, ...], Comm] = {}
        if self.size > 1:  # MPICH has only 2,048 communicators
            weakref.finalize(self, _free, self.mpi, self._alarm).atexit = False

    def split(self, colours: Iterable[int]) -> Comm:
        """The ranks that have this one's entry in `colours`. Groups are kept, and their traffic counts here."""
        key = tuple(map(int, colours))
        if len(set(key)) == 1:
            return self
        if key not in self._groups:
            ranks = self.mpi.Split(key[self.rank], self.rank)
            self._groups[key] = Comm(ranks if ranks.Get_size() > 1 else None)
            self._groups[key].traffic = self.traffic
            ranks.Free()
        return self._groups[key]

    @contextmanager
    def _counted(self, size: int, messages: int | None = None) -> Iterator[None]:
        messages = (self.size - 1).bit_length() if messages is None else messages
        start = now()
        yield
        self.traffic.waiting += now() - start
        self.traffic.messages += messages
        self.traffic.bytes += size * messages

    def _reduce(self, value: Any, operation: str) -> Any:
        if self.size == 1:
            return value
        result = np.array(value, order="C")
        with self._counted(result.nbytes):
            for piece in _pieces(result):
                self.mpi.Allreduce(mpi_module().IN_PLACE, piece, getattr(mpi_module(), operation))
        return result if result.ndim else result.item()

    def sum(self, value: Any) -> Any:
        """The sum over ranks of a number or an array, on all ranks."""
        return self._reduce(value, "SUM")

    def sum_each(self, *arrays: Array) -> list[Array]:
        """The sums over ranks of several arrays, in one reduction."""
        if self.size == 1:
            return list(arrays)
        flat = self.sum(np.concatenate([array.ravel() for array in arrays]))
        parts = np.split(flat, np.cumsum([array.size for array in arrays[:-1]]))
        return [(part if np.iscomplexobj(like) else part.real).reshape(like.shape) for part, like in zip(parts, arrays)]

    def max(self, value: Any) -> Any:
        """The entry-wise maximum over ranks, on all ranks."""
        return self._reduce(value, "MAX")

    def min(self, value: Any) -> Any:
        """The entry-wise minimum over ranks, on all ranks."""
        return self._reduce(value, "MIN")

    def offset(self, count: int) -> int:
        """The sum of `count` over the lower ranks."""
        if self.size == 1:
            return 0
        with self._counted(8):
            return self.mpi.exscan(int(count)) or 0

    def allgather(self, value: T) -> list[T]:
        """Every rank's `value`, in rank order."""
        if self.size == 1:
            return [value]
        payload, sizes = _packed(value), np.empty(self.size, np.int64)
        with self._counted(len(payload)):
            self.mpi.Allgather(np.array([len(payload)], np.int64), sizes)
            if sizes.sum() > _LARGEST:
                return [pickle.loads(self._spread(payload, rank)) for rank in range(self.size)]
            self.mpi.Allgatherv(payload, [everyone := np.empty(sizes.sum(), np.uint8), sizes.tolist()])
        return [pickle.loads(part.data) for part in np.split(everyone, np.cumsum(sizes[:-1]))]

    def broadcast(self, value: T, root: int = 0) -> T:
        """That rank's `value`."""
        if self.size == 1:
            return value
        payload = _packed(value if self.rank == root else None)
        with self._counted(len(payload) * (self.rank == root)):
            return pickle.loads(self._spread(payload, root))

    def _spread(self, payload: Array, root: int) -> Any:
        self.mpi.Bcast(size := np.array([len(payload)], np.int64), root)
        payload = payload.copy() if self.rank == root else np.empty(size[0], np.uint8)  # MPI wants to write
        for piece in _pieces(payload):
            self.mpi.Bcast(piece, root)
        return payload.data

    def send(self, value: Any, rank: int) -> None:
        """Send an object to one rank. A piece shorter than the largest ends it."""
        payload = _packed(value)
        with self._counted(len(payload), 1):
            for start in range(0, len(payload) + 1, _LARGEST):
                self.mpi.Send(payload[start : start + _LARGEST], rank)

    def receive(self, rank: int) -> Any:
        """The next object that `rank` sends here."""
        status, pieces = mpi_module().Status(), list[Array]()
        with self._counted(0, 0):
            while not pieces or len(pieces[-1]) == _LARGEST:
                self.mpi.Probe(rank, status=status)
                pieces.append(np.empty(status.Get_count(), np.uint8))
                self.mpi.Recv(pieces[-1], rank)
        return pickle.loads((pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).data)

    def sender(self) -> int | None:
        """A rank whose next object is waiting to be received, if there is one."""
        if self.size > 1 and self.mpi.Iprobe(status=(status := mpi_module().Status())):
            return int(status.Get_source())
        return None

    def exchange(self, rows: Array, counts: Array) -> Array:
        """Send the next `counts[r]` of `rows` to each rank r; return those received, in rank order."""
        if self.size == 1:
            return rows
        rows = np.ascontiguousarray(rows)
        row_bytes = rows.itemsize * int(np.prod(rows.shape[1:]))
        partners = int(np.count_nonzero(counts))
        with self._counted(rows.nbytes // max(partners, 1), partners):
            sent = [int(count) for count in counts]
            incoming = self.mpi.alltoall(sent)
            received = np.empty((sum(incoming), *rows.shape[1:]), rows.dtype)
            row = mpi_module().BYTE.Create_contiguous(row_bytes).Commit()
            self.mpi.Alltoallv([rows, sent, row], [received, incoming, row])
            row.Free()
        return received

    def on_root(self, step: Callable[..., T], *arguments: Any) -> T:
        """Run `step` on rank 0 and give its result, or its exception, to all ranks.

        Small dense problems go through here: solved on every rank, their rounding could differ
        and send the ranks down different branches.
        """
        result: Any = None
        with self.agree():
            if self.rank == 0:
                result = step(*arguments)
        return self.broadcast(result)

    @contextmanager
    def agree(self) -> Iterator[None]:
        """Raise on all ranks what the lowest failing rank raised. The body must not communicate."""
        error: Exception | None = None
        try:
            yield
        except Exception as caught:
            error = caught
        first = self.min(self.rank if error else self.size)
        if first == self.size:
            return
        if self.size > 1:
            shared = self.mpi.bcast(_portable(error) if self.rank == first else None, first)
            error = error if self.rank == first else shared
        assert error is not None
        raise _marked(error)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Let an exception through if all ranks fail; otherwise print it once and abort the job.

        A rank that fails alone cannot tell the others, which may be blocked inside MPI or PETSc.
        """
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if self.size > 1 and not getattr(error, "on_all_ranks", False):
                if not _completes(self._alarm.Ibarrier().Test, _PATIENCE):
                    self._abort(error)
                _marked(error)
            raise

    def _abort(self, error: BaseException) -> None:
        # Of several failed ranks the lowest speaks: each tells those above it to keep quiet.
        for rank in range(self.rank + 1, self.size):
            self._alarm.Isend(b"", rank)
        if _completes(self._alarm.Iprobe, _PATIENCE / 2):
            time.sleep(5 * _PATIENCE)
        print(f"{describe(error)} (rank {self.rank})", file=sys.stderr, flush=True)
        time.sleep(0.1)  # lets the launcher forward the message before it kills the job
        self.mpi.Abort(exit_status(error))


def _free(*copies: Any) -> None:
    for copy in copies if mpi_module() else ():
        copy.Free()


def _packed(value: Any) -> Array:
    return np.frombuffer(pickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL), np.uint8)


def _pieces(array: Array) -> list[Array]:
    """Views of a contiguous array that MPI can count."""
    flat, step = array.reshape(-1), _LARGEST // array.itemsize
    return [flat[start : start + step] for start in range(0, len(flat), step)]


def _completes(test: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _marked(error: BaseException) -> BaseException:
    error.on_all_ranks = True  # type: ignore[attr-defined]
    return error


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return ComputationError(f"{type(error).__name__}: {error}")


@once
def _keyval() -> int:
    return mpi_module().Comm.Create_keyval()


def communicator(comm: Any = None) -> Comm:
    """The `Comm` for an mpi4py communicator; by default for all ranks. Collective at first use."""
    if isinstance(comm, Comm):
        return comm
    mpi = mpi_module()
    if comm is None:
        copies = launched()[1]
        if copies > 1 and (mpi is None or mpi.COMM_WORLD.Get_size() == 1):
            cause = (
                "mpi4py is not installed or not running" if mpi is None else "mpi4py does not belong to this launcher"
            )
            raise InputError(
                f"started on {copies} ranks, but {cause}, so each would do the whole job. Run on one "
                "process, or install the 'mpi' extra (`dist-loewner doctor` tells how). " + FARM_HINT
            )
        if mpi is None:
            return Comm()
        comm = mpi.COMM_WORLD
    if not hasattr(comm, "Get_attr"):
        raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    if mpi is None or not comm:
        raise InputError("comm cannot be used: it is COMM_NULL or freed, MPI has ended, or DIST_LOEWNER_ALONE is set")
    if comm.Get_attr(_keyval()) is None:
        comm.Set_attr(_keyval(), Comm(comm))  # which goes when the caller frees `comm`
        if comm.Get_rank() == 0:
            note_start()
    return comm.Get_attr(_keyval())
