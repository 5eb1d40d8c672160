"""The memory that the linear problem takes, which grows with the square of the order."""

from __future__ import annotations

import bisect

from ..data import Samples
from ..parallel.node import memory_allowance
from ..runtime.memory import resident_memory
from ..svd.cholesky import sharing_ranks

_A_NUMBER = 9  # bytes, with the factorisation's work space
_BEYOND_ANY = 10**8  # states


def dense_bytes(order: int, samples: Samples) -> int:
    """A rank's share of the normal matrix of that order. A complex one is held as a real one of twice the order."""
    return _A_NUMBER * (order if samples.symmetric else 2 * order) ** 2 // sharing_ranks(samples.comm, order)


def affordable_order(samples: Samples) -> int:
    """The highest order whose matrix fits in a rank's memory. Collective."""
    spare = memory_allowance(samples.comm)[0] - samples.comm.max(resident_memory())
    return bisect.bisect(range(1, _BEYOND_ANY), spare, key=lambda order: dense_bytes(order, samples))
