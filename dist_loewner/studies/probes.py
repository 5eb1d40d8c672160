"""Measurements that run on all ranks: `python -m dist_loewner.studies.probes NAME [NUMBER...]`."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import SyntheticSystem, tidy
from ..fitting import fit
from ..hss import DEFAULT_TOLERANCE, CauchyLike, HSSCauchy, best_leaf_size
from ..modal.gram import Gram
from ..modal.modes import Modes
from ..modal.moments import measure
from ..parallel import Comm, communicator
from ..parallel.node import owned_cores
from ..parallel.qr import tall_triangle
from ..parallel.rows import slab
from ..parallel.threads import blas_threads
from . import parametric, solves

COLUMNS, _GENERATORS = 224, 4  # what a one-port fit of order 50 puts through the Cauchy matrix
_REPEATS = 15


def _rate(comm: Comm, work: Callable[[], object], flops: float) -> float:
    """GFLOP/s of all ranks together."""
    total, start = comm.sum(flops), time.perf_counter()
    work()
    return total / comm.max(time.perf_counter() - start) / 1e9


def _dgemm(comm: Comm) -> Callable[[], float]:
    a, out = np.random.default_rng(0).random((2000, 2000)), np.zeros((2000, 2000))
    return lambda: _rate(comm, lambda: np.matmul(a, a.copy(), out=out), 2 * 2000**3)


def _cauchy(comm: Comm, samples: int) -> HSSCauchy:
    own = slab(samples, comm)
    index = np.arange(own.start, own.stop)
    points = (1e4 * 1e3 ** (index / (samples - 1))) ** 2
    leaf_size = best_leaf_size(2 * 2, _GENERATORS, DEFAULT_TOLERANCE)
    return HSSCauchy(points[index % 2 == 1], points[index % 2 == 0], leaf_size=leaf_size, comm=comm)


def dgemm(comm: Comm) -> dict[str, Any]:
    """The median rate of a 2000 x 2000 product on every rank at once."""
    run = _dgemm(comm)
    return {"dgemm": float(np.median([run() for _ in range(6)][1:]))}


def product(comm: Comm, samples: int) -> dict[str, Any]:
    """The rate of the HSS block product, in turns with DGEMM so that both see the same machine."""
    cauchy, run = _cauchy(comm, samples), _dgemm(comm)
    rng, (m, n) = np.random.default_rng(0), cauchy.local_shape
    matrix = CauchyLike(cauchy, rng.random((m, 2, _GENERATORS)), rng.random((n, _GENERATORS, 2)))
    x = np.asfortranarray(rng.random((2 * n, COLUMNS // _GENERATORS)))
    y = matrix.apply(x)
    pairs = [(_rate(comm, lambda: matrix.apply(x, y), cauchy.local_flops * COLUMNS), run()) for _ in range(8)]
    rates = np.array(pairs[1:])
    share = float(np.median(rates[:, 0] / rates[:, 1]))
    return {"product": float(np.median(rates[:, 0])), "dgemm": float(np.median(rates[:, 1])), "share": share}


def traffic(comm: Comm, samples: int) -> dict[str, Any]:
    """The most that any rank sends in a product, a refinement pass and a QR, and keeps of the tree's top."""
    cauchy, system = _cauchy(comm, samples), SyntheticSystem(50)
    data = tidy(system.sample(samples, comm), comm)
    modes = Modes.arranged(system.poles, np.ones((1, 50)), np.ones((50, 1)), np.zeros((1, 1)), True)
    measure(modes, data)  # leaves out what the samples compute once
    steps = {
        "product": lambda: cauchy @ np.ones((cauchy.local_shape[1], COLUMNS)),
        "refinement pass": lambda: (Gram.of(modes, data, slopes=True), measure(modes, data, slopes=True)),
        "QR": lambda: tall_triangle(comm, [np.random.default_rng(0).random((200, 52))], 52, float),
    }
    row: dict[str, Any] = {"ranks": comm.size, "top nodes": comm.max(cauchy.top_nodes)}
    for name, step in steps.items():
        before = replace(comm.traffic)
        step()
        sent = np.array([comm.traffic.messages - before.messages, comm.traffic.bytes - before.bytes])
        row[f"{name} messages"], row[f"{name} bytes"] = map(int, comm.max(sent))
    return row


def network(comm: Comm, samples: int) -> dict[str, Any]:
    """The median time of an unrefined fit, its messages, and the time that one small message takes."""
    data = SyntheticSystem(50).sample(samples, comm)
    reports = [fit(data, order=50, refine=False, comm=comm).report for _ in range(_REPEATS)]
    start = time.perf_counter()
    for _ in range(_REPEATS**2):
        comm.sum(1)
    latency = (time.perf_counter() - start) / _REPEATS**2 / max((comm.size - 1).bit_length(), 1)
    seconds = float(np.median([report["seconds"]["total"] for report in reports]))
    return {"seconds": seconds, "messages": max(reports[-1]["messages"]), "latency": latency}


if __name__ == "__main__":
    world = communicator()
    probes: dict[str, Callable[..., dict[str, Any]]] = {
        "cores": lambda comm: {"cores": round(comm.sum(owned_cores(comm)))},
        "dgemm": dgemm,
        "network": network,
        "p-AAA": parametric.peer,
        "parametric": parametric.probe,
        "product": product,
        "solve": solves.probe,
        "traffic": traffic,
    }
    with world.guard(), blas_threads(world):
        result = probes[sys.argv[1]](world, *map(int, sys.argv[2:]))
    if world.rank == 0:
        print(json.dumps(result))
