"""A projection of time and memory to sizes and rank counts that were not measured.

    seconds = serial + shared / P + L top + L (waits messages latency + bytes / bandwidth),   L = ceil(log2 P)

The first three terms are sums of powers of the size, fitted to a study's timed points: `top` is the work for each level
of the tree of ranks. Messages and bytes are counted there, and the network is assumed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..runtime import InputError

Row = dict[str, Any]

LATENCY = 5e-5  # seconds a message, Python's handling included
# Latencies that a fit waits for each message that it counts, as measured over delayed links. PETSc's reductions are
# not counted, and a large or pickled message takes several trips.
WAITS = 5
BANDWIDTH = 5e9  # bytes a second
_FACTORS, _PANEL = 5, 64  # a fit's factorisations of the whole order, about, and PETSc's columns in a block


@dataclass(frozen=True)
class _Law:
    """The powers of the size in each term, and what to project to."""

    serial: int  # also in the top term, and in the memory that every rank holds
    shared: tuple[int, ...]
    memory: int  # in the part that is shared
    sent: int
    sizes: tuple[int, ...]
    ranks: tuple[int, ...]


_LAWS = {
    "samples": _Law(0, (1,), 1, 0, (10**8, 10**9), (64, 256, 1024, 4096)),
    "order": _Law(1, (1, 3), 2, 1, (5000, 20_000), (16, 64)),
    "ports": _Law(1, (1, 2), 2, 2, (256, 1024), (16, 64)),
}


def project(along: str, points: list[Row]) -> dict[str, list[Row]]:
    """The check of the law against each point when it is fitted without that one, and the projection."""
    law, timed = _LAWS[along], [point for point in points if point["efficiency"] is not None]
    parallel = [point for point in points if point["ranks"] > 1]
    if len(timed) <= 2 + len(law.shared) or not parallel or len({point["size"] for point in timed}) < 2:
        raise InputError(f"a projection needs {3 + len(law.shared)} timed points, of two sizes and on several ranks")
    largest = max(parallel, key=lambda point: (point["size"], point["ranks"]))

    def time_terms(size: int, ranks: int) -> list[float]:
        x = size / largest["size"]
        return [x**law.serial, x**law.serial * _levels(ranks), *(x**power / ranks for power in law.shared)]

    def memory_terms(size: int, ranks: int) -> list[float]:
        x = size / largest["size"]
        return [1, x**law.serial, x**law.memory / ranks]

    def projected(known: list[Row], size: int, ranks: int, network: float = 0.0) -> Row:
        seconds, memory = _fitted(known, "seconds", time_terms), _fitted(known, "peak_memory_bytes", memory_terms)
        return {
            along: size,
            "ranks": ranks,
            "projected seconds": float(seconds @ time_terms(size, ranks) + network),
            "projected GB a rank": float(memory @ memory_terms(size, ranks)) / 1e9,
        }

    check = [
        projected([other for other in timed if other is not point], point["size"], point["ranks"])
        | {"measured seconds": point["seconds"], "measured GB a rank": point["peak_memory_bytes"] / 1e9}
        for point in timed
    ]
    future = [
        projected(timed, size, ranks, _network(along, largest, size, ranks))
        for size in law.sizes
        for ranks in law.ranks
    ]
    return {"check": check, "projection (not measured)": future}


def _levels(ranks: int) -> int:
    return (ranks - 1).bit_length()


def _fitted(points: list[Row], key: str, terms: Callable[[int, int], list[float]]) -> Any:
    """The terms' factors, none negative, that give the least relative error."""
    design = np.array([np.divide(terms(point["size"], point["ranks"]), point[key]) for point in points])
    return nnls(design, np.ones(len(points)))[0]


def _network(along: str, counted: Row, size: int, ranks: int) -> float:
    """Seconds for the traffic of the `counted` point, grown to that size. ScaLAPACK's is added from its layout."""
    messages = counted["messages"] / _levels(counted["ranks"])
    sent = counted["bytes_sent"] / _levels(counted["ranks"]) * (size / counted["size"]) ** _LAWS[along].sent
    if along == "order":  # each panel goes along a row and a column of the grid of ranks
        messages, sent = messages + _FACTORS * 2 * size / _PANEL, sent + _FACTORS * 8 * size**2 / ranks**0.5
    return _levels(ranks) * (WAITS * messages * LATENCY + sent / BANDWIDTH)
