"""The nodes, ranks and memory that a fit needs."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

from ..fitting.options import Options
from ..runtime import InputError
from ..search.memory import Problem
from .site import Site

_MARGIN = 1.3  # over the memory estimate, which is good to 25%
_SAMPLES_A_RANK = 50_000  # below this, more ranks gain little
_UNKNOWN_ORDER = 200  # what a job is sized for if the data decides the order


@dataclass(frozen=True)
class Allocation:
    nodes: int
    ranks: int
    threads: int
    megabytes: int  # a node


def allocate(problem: Problem, site: Site, ranks: int | None, threads: int = 1) -> Allocation:
    """The fewest nodes that hold the problem, with `ranks` ranks or as many as pay.

    Where a node's size is unknown, one with 16 cores and 64 GB is assumed.
    """
    slots, memory = (site.cores or 16) // threads, 0.95 * (site.memory or 64e9)
    if slots == 0:
        raise InputError(f"a node has {site.cores} cores, fewer than the {threads} threads of a rank")
    useful = max(1, problem.samples * (problem.outputs + problem.inputs) // (2 * _SAMPLES_A_RANK))
    if ranks and ranks < site.fewest_nodes:
        raise InputError(
            f"the partition's jobs have at least {site.fewest_nodes} nodes, so this one would never start. "
            f"What would fit: --ranks {site.fewest_nodes}, or another --queue"
        )
    for nodes in range(max(math.ceil((ranks or 1) / slots), site.fewest_nodes), (ranks or 100_000) + 1):
        count = ranks or max(nodes, min(nodes * slots, useful))
        needed = _MARGIN * replace(problem, ranks=count).peak_bytes() * math.ceil(count / nodes)
        if needed <= memory:
            if nodes > (site.nodes or nodes):
                raise InputError(_too_few_nodes(problem, nodes, site.nodes or 0, slots, memory))
            return Allocation(nodes, count, threads, math.ceil(needed / 2**20) + 200)
    raise InputError(f"a rank needs more than the {memory / 1e9:.1f} GB of a node; use more ranks or larger nodes")


def _too_few_nodes(problem: Problem, needed: int, nodes: int, slots: int, memory: float) -> str:
    """Why the job could never start, and what could."""

    def fits(each: int, samples: int = problem.samples) -> bool:
        return _MARGIN * replace(problem, samples=samples, ranks=each * nodes).peak_bytes() * each <= memory

    if most := next((each for each in range(slots, 0, -1) if fits(each)), None):
        way = f"--ranks {most * nodes}"
    else:
        samples = bisect_left(range(problem.samples), True, key=lambda count: not fits(1, count + 1))
        way = f"about {samples:,} samples, or a lower --order"
    return f"the job needs {needed:,} nodes, but the partition has {nodes:,}. What would fit: {way}"


def fit_problem(shape: tuple[int, ...], options: Options) -> Problem:
    """The largest Loewner step to expect in a fit of samples of `shape`, (N, outputs, inputs)."""
    samples, outputs, inputs = shape
    order = options.order or _UNKNOWN_ORDER
    triplets = int(1.1 * order) + min(outputs, inputs) + 4 if options.refine else order
    real = options.arithmetic == "real"
    directions = (outputs, inputs) if options.directions == "block" else (1, 1)
    return Problem(samples, outputs, inputs, triplets, 1, real, directions, not real)
