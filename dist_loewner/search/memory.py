"""How much memory a fit needs, and refusing one that cannot have it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..data import Samples
from ..hss import DEFAULT_TOLERANCE, best_leaf_size, compiled, library, plain
from ..hss.leaves import KEPT_BYTES
from ..hss.skeleton import leaf_rank
from ..loewner import Layout
from ..parallel.node import memory_allowance
from ..runtime import InputError
from ..runtime.journal import Journal
from ..runtime.memory import resident_memory
from ..svd import block_size
from ..svd.petsc import check_index_range, libraries

INTERPRETER_BYTES = 110e6  # Python with NumPy, SciPy, MPI and PETSc loaded
# The rest is fitted to measured peaks.
_COMPLEX_VECTORS = 5  # times the real ones, with their copies in a real embedding
_GENERATOR_BYTES = 22  # for each entry, with the tangential data
_EMBEDDED = 3  # times the generators, where the compiled sweeps need complex ones in real form too
_ALL_LEVELS = 2.2  # the skeletons of a tree over those of its leaves
_STORED_BLOCKS = 6.4  # transfers and couplings for each leaf, in squares of its rank
_POINT_BYTES = 40  # in the compiled tree, and again in the partition
_SCRATCH = 20e6  # bytes


@dataclass(frozen=True)
class Problem:
    """The sizes that decide a Loewner step's memory."""

    samples: int
    outputs: int
    inputs: int
    triplets: int
    ranks: int = 1
    real: bool = True
    directions: tuple[int, int] = (1, 1)  # of each left and each right point
    mirrored: bool = False  # complex arithmetic on the samples and their conjugates
    tolerance: float = DEFAULT_TOLERANCE

    def data_bytes(self) -> float:
        """A rank's slab of the samples."""
        return self.samples / self.ranks * (16 * self.outputs * self.inputs + 16)

    def working_bytes(self) -> float:
        """A rank's HSS matrix, generators, singular vectors and scratch."""
        p, q = self.outputs, self.inputs
        points = self.samples / self.ranks * (2 if self.mirrored else 1)
        a, b = self.directions
        per_point, displacement = (4, 2 * (p + q)) if self.real else (1, p + q)
        leaf = best_leaf_size(per_point * a * b, displacement, self.tolerance)
        rank = leaf_rank(self.tolerance, leaf)
        width, reals, stored = block_size(self.triplets, self.samples), 2 * (p + q), library.why_missing() is not None
        vectors = 8 * width * (a + b) * (1 if self.real else _COMPLEX_VECTORS)
        generators = (a + b) * (p + q) * _GENERATOR_BYTES * (1 if self.real or stored else _EMBEDDED)
        panel = min(width, (plain if stored else compiled).panel_columns(reals))
        sweep = 8 * _ALL_LEVELS * rank / leaf * panel * reals
        hss = 8 * (rank + _STORED_BLOCKS * rank**2 / leaf) if stored else _POINT_BYTES
        near = points * leaf * 2 * stored
        return points * (hss + vectors + generators + sweep + _POINT_BYTES) + near * (near <= KEPT_BYTES) + _SCRATCH

    def peak_bytes(self) -> float:
        """A rank's peak, interpreter and data included."""
        return INTERPRETER_BYTES + self.data_bytes() + self.working_bytes()


def check_memory(
    samples: Samples,
    shape: tuple[int, int],
    layout: Layout,
    count: int,
    method: str,
    tolerance: float,
    journal: Journal,
) -> None:
    """Record the step's estimated peak a rank, and raise if it is more than a rank may hold. Collective."""
    comm, real = samples.comm, layout.real and samples.symmetric
    directions, mirrored = layout.directions_a_point(samples.ports), samples.symmetric and not real
    problem = Problem(samples.total, *samples.ports, count, comm.size, real, directions, mirrored, tolerance)
    held, (allowed, source) = comm.max(resident_memory()), memory_allowance(comm)
    if method in ("dense-svd", "dense-svds", "adi"):
        matrices = 8 if method == "dense-svd" else 3  # L, S, S - xL, and LAPACK's factors and work
        dense = matrices * shape[0] * shape[1] * (8 if real else 16)
        journal.memory = max(journal.memory, int(held + dense))
        if held + dense > allowed * comm.size:
            raise InputError(
                f"{method} needs about {dense / 1e9:,.1f} GB for its {shape[0]:,} x {shape[1]:,} "
                f"matrices, but {source} allows {allowed * comm.size / 1e9:.1f} GB. Use --method hss"
            )
        return
    if libraries() is not None:
        check_index_range(max(shape), 0)
    needed = held + problem.working_bytes()
    journal.memory = max(journal.memory, int(needed))
    if needed > allowed:
        raise InputError(
            f"this fit needs about {needed / 1e9:,.2f} GB a rank, but {source} allows {allowed / 1e9:.2f} GB. "
            + _what_would_fit(problem, allowed - held, allowed)
        )


def _what_would_fit(problem: Problem, spare: float, allowed: float) -> str:
    usable = max(allowed - INTERPRETER_BYTES - 30e6, 0)
    share = usable / (problem.peak_bytes() - INTERPRETER_BYTES - 30e6)
    if share <= 0:
        return f"The interpreter and its libraries alone take {INTERPRETER_BYTES / 1e9:.2f} GB"
    ways = [
        f"{int(problem.ranks / share / 0.9) + 1} ranks with that much memory each",
        f"about {int(0.9 * share * problem.samples):,} samples",
    ]
    orders = [k for k in range(1, problem.triplets) if replace(problem, triplets=k).working_bytes() < 0.95 * spare]
    return "What would fit: " + ", or ".join(ways + [f"order {order}" for order in orders[-1:]])
