"""The nodes, ranks and memory that a fit needs."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

from ..fitting.options import Options
from ..modal.windows import least_width
from ..runtime import InputError
from ..search.memory import Problem
from .site import Site

_MARGIN = 1.3  # over the memory estimate, which is good to 25%
_MOST_NODES = 100_000
_SAMPLES_A_RANK = 50_000  # below this, more ranks gain little
_STATES_A_RANK, _PORTS_A_RANK = 100, 4  # likewise
_UNKNOWN_ORDER, _A_PORT = 200, 14  # what a job is sized for if the data decides the order; a board needs more, by port
# The rest is fitted to measured peaks.
_SHARED = 12.5  # bytes for the square of the order, which the ranks share
_A_WINDOW, _A_STATE = 560, 25e3  # bytes on every rank: for the square of a window's states, and for the bands' pencils
_AN_ENTRY, _FILL = 150, 12  # bytes for a sparse system's entry; and in its factor, times the cube root of its size
_OF_AN_INTERPOLANT = 1000  # samples
_COPIES = 1.3  # of the samples, beside themselves


@dataclass(frozen=True)
class Refined(Problem):
    """A Loewner step, and the refinement of a model of that order."""

    order: int = 0
    is_guess: bool = False  # the data will decide the order

    @property
    def window(self) -> int:
        """The most states that are refined together."""
        return min(self.order, 2 * least_width((self.outputs, self.inputs)))

    def of_order(self, order: int) -> Refined:
        """A start has a few more triplets than states, and a band is no wider than a window."""
        fit = replace(self, order=order)
        return replace(fit, triplets=int(1.1 * fit.window) + min(self.outputs, self.inputs) + 4)

    def working_bytes(self) -> float:
        dense = _SHARED * self.order**2 / self.ranks + _A_WINDOW * self.window**2
        return max(super().working_bytes(), _COPIES * self.data_bytes() + dense) + _A_STATE * self.order


@dataclass(frozen=True)
class Farm(Problem):
    """Many fits, each on one rank."""

    fits: int = 1
    each: float = 0.0  # the largest one's peak, in bytes

    @classmethod
    def of(cls, fits: int, largest: Problem) -> Farm:
        return cls(1, 1, 1, 1, fits=fits, each=largest.peak_bytes())

    def peak_bytes(self) -> float:
        return self.each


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
    problem = _within_a_node(problem, site.nodes or _MOST_NODES, memory)
    for_samples = problem.samples * (problem.outputs + problem.inputs) // (2 * _SAMPLES_A_RANK)
    useful = max(for_samples, _ranks_for_the_model(problem))
    if ranks and ranks < site.fewest_nodes:
        raise InputError(
            f"the partition's jobs have at least {site.fewest_nodes} nodes, so this one would never start. "
            f"What would fit: --ranks {site.fewest_nodes}, or another --queue"
        )
    for nodes in range(max(math.ceil((ranks or 1) / slots), site.fewest_nodes), (ranks or _MOST_NODES) + 1):
        # A large model gets only the ranks that its nodes have memory for, since each holds a whole window.
        fewest, most = (ranks or max(nodes, min(nodes * slots, wanted)) for wanted in (for_samples, useful))
        count = next((k for k in range(most, fewest, -nodes) if _a_node(problem, k, nodes) <= memory), fewest)
        if (needed := _a_node(problem, count, nodes)) <= memory:
            if nodes > (site.nodes or nodes):
                raise InputError(_too_few_nodes(problem, nodes, site.nodes or 0, slots, memory))
            return Allocation(nodes, count, threads, math.ceil(needed / 2**20) + 200)
    raise InputError(
        f"a rank needs more than the {memory / 1e9:.1f} GB of a node; use more ranks, larger nodes or a lower --order"
    )


def _within_a_node(problem: Problem, nodes: int, memory: float) -> Problem:
    """No job is refused for an order that is only a guess."""
    while isinstance(problem, Refined) and problem.is_guess and problem.order > _UNKNOWN_ORDER:
        if _a_node(problem, nodes, nodes) <= memory:
            break
        problem = problem.of_order(max(problem.order // 2, _UNKNOWN_ORDER))
    return problem


def _ranks_for_the_model(problem: Problem) -> int:
    if not isinstance(problem, Refined):
        return problem.fits if isinstance(problem, Farm) else 1
    by_order = problem.order // _STATES_A_RANK if problem.order > _UNKNOWN_ORDER else 1
    return max(by_order, min(problem.outputs, problem.inputs) // _PORTS_A_RANK)


def _a_node(problem: Problem, ranks: int, nodes: int) -> float:
    """The bytes to ask for."""
    return _MARGIN * replace(problem, ranks=ranks).peak_bytes() * math.ceil(ranks / nodes)


def _too_few_nodes(problem: Problem, needed: int, nodes: int, slots: int, memory: float) -> str:
    """Why the job could never start, and what could."""

    def fits(each: int, samples: int = problem.samples) -> bool:
        return _a_node(replace(problem, samples=samples), each * nodes, nodes) <= memory

    if most := next((each for each in range(slots, 0, -1) if fits(each)), None):
        way = f"--ranks {most * nodes}"
    else:
        samples = bisect_left(range(problem.samples), True, key=lambda count: not fits(1, count + 1))
        way = f"about {samples:,} samples, or a lower --order"
    return f"the job needs {needed:,} nodes, but the partition has {nodes:,}. What would fit: {way}"


def fit_problem(shape: tuple[int, ...], options: Options) -> Problem:
    """The largest steps to expect in a fit of samples of `shape`, (N, outputs, inputs)."""
    samples, outputs, inputs = shape
    ports = min(outputs, inputs)
    order = options.order or max(_UNKNOWN_ORDER, min(_A_PORT, samples) * ports)
    real = options.arithmetic == "real"
    directions = (outputs, inputs) if options.directions == "block" else (1, 1)
    step = Problem(samples, outputs, inputs, order, 1, real, directions, not real)
    return Refined(**vars(step), is_guess=not options.order).of_order(order) if options.refine else step


def sweep_problem(unknowns: int, entries: int, ports: tuple[int, int], ranks_per_solve: int) -> Problem:
    """A rank holds the matrices and its share of one factor, whose fill is taken to be that of a mesh in space."""
    factor = _FILL * entries * unknowns ** (1 / 3) / ranks_per_solve
    fit = fit_problem((_OF_AN_INTERPOLANT, *ports), Options())
    return replace(Farm.of(1, fit), each=fit.peak_bytes() + _AN_ENTRY * entries + factor)
