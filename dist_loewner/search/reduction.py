"""The Loewner step under a fit's options: samples in, the projected pencil out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import baselines, svd
from ..data import Samples
from ..hss import DEFAULT_TOLERANCE
from ..io.checkpoint import Checkpoint
from ..loewner import Layout, Pencil, Projected, project, split
from ..loewner.noise import CLEAN, averaging_block, relative_noise
from ..loewner.partition import partition
from ..loewner.sides import default_shift
from ..parallel import Array
from ..runtime.journal import Journal
from . import memory

FIRST = 64  # triplets of the first projection, which are enough for most data
_ROWS_A_STATE = 4  # of a start's pencil, at least. On a board, half as many leave five times the error
_SHORTEST_BLOCK = 3  # samples that are worth averaging
_SCARCE = 2  # rows a state, below which the side that has fewer directions gets more of the samples,
_MOST_UNEVEN = 5  # by up to this factor
_BELOW_NOISE = 0.2  # the HSS tolerance over the noise, before it is rounded down to a power of ten; see docs/paper.md
_FINEST, _COARSEST = 1e-15, 1e-4  # HSS tolerances: at rounding, and past which the rank hardly falls


@dataclass(frozen=True, kw_only=True, eq=False)
class PencilOptions:
    """The arguments of `fit` that shape its Loewner step."""

    refine: bool = True
    method: str = "hss"
    partition: str | Array | Callable[[Array], Array] | None = None
    block: int | None = None
    directions: str | tuple[Array, Array] | None = None
    arithmetic: str = "real"
    shift: float | None = None
    hss_tol: float | None = None
    adi_tol: float = 1e-4
    adi_matrix: str = "S-xL"
    seed: int = 0


def choose_layout(samples: Samples, options: PencilOptions, count: int) -> Layout:
    """What the options ask for; where they are silent, the paper's layout or the best start. Collective."""
    name, block = options.partition if isinstance(options.partition, str) else None, options.block
    if options.partition is None and options.method in ("adi", "hybrid"):
        name = "half-half"  # ADI converges fast only if the two sides do not interlace
    if block is None and name == "blocks":
        block = max(_averaged(samples, count), _SHORTEST_BLOCK + 1)
    elif block is None and options.refine and name is None and samples.left is None:
        block = _averaged(samples, count)
    name = name or ("blocks" if block and block >= _SHORTEST_BLOCK else "odd-even")
    balanced = options.refine or name == "blocks"  # the paper's own partitions stay unweighted
    return replace(_with_directions(samples, options, count), partition=name, block=block or 1, balanced=balanced)


def _averaged(samples: Samples, count: int) -> int:
    most = samples.total // (2 * count)  # many blocks for each pole
    return min(averaging_block(samples), most) if most >= _SHORTEST_BLOCK else most


def _with_directions(samples: Samples, options: PencilOptions, count: int) -> Layout:
    layout = Layout(directions=options.directions or "unit", seed=options.seed, real=options.arithmetic == "real")
    if options.directions is not None or not options.refine:
        return layout
    (p, q), rows = samples.ports, samples.total * (1 + samples.symmetric) / 2  # for each direction
    if options.partition is None and min(p, q) * rows < _SCARCE * count:
        uneven = min(round(max(p, q) / min(p, q)), _MOST_UNEVEN, samples.total - 1)
        layout = replace(layout, turns=(1, uneven) if p > q else (uneven, 1))
    left, right = (
        min(ports, math.ceil(_ROWS_A_STATE * count / (2 * rows * turn / sum(layout.turns))))
        for ports, turn in zip((p, q), layout.turns)
    )
    return layout if left == right == 1 else replace(layout, directions="spread", counts=(left, right))


def default_tolerance(samples: Samples, layout: Layout, noise: float = 0.0) -> float:
    """No finer than the relative `noise` deserves; but sides that do not interlace make the model extrapolate."""
    if layout.partition == "half-half" or samples.left is not None:
        return _FINEST
    return float(np.clip(10.0 ** np.floor(np.log10(_BELOW_NOISE * noise + _FINEST)), DEFAULT_TOLERANCE, _COARSEST))


def _iteration(samples: Samples, layout: Layout, refine: bool, noise: float) -> svd.Iteration:
    """A start for the refinement needs the dominant space, not converged vectors."""
    passes = (2 if layout.partition == "blocks" else 1) if refine else svd.MAX_PASSES
    reals, (p, q) = 1 + (layout.real and samples.symmetric), samples.ports
    return svd.Iteration(passes, (reals * p, reals * q) if noise > CLEAN else None)


def pencil_shape(samples: Samples, layout: Layout) -> tuple[int, int]:
    """Rows and columns of the Loewner matrix. Collective."""
    left = samples.comm.sum(int(partition(samples, layout.partition, layout.block, layout.turns)[0].sum()))
    p, q = layout.directions_a_point(samples.ports)
    mirror = 2 if samples.symmetric else 1
    return mirror * left * p, mirror * (samples.total - left) * q


@dataclass(frozen=True)
class Reduction:
    """All methods are collective."""

    options: PencilOptions
    journal: Journal
    checkpoint: Checkpoint
    prefix: str = ""  # of the steps' names, which tells the starts of one fit apart
    transposed: bool = False  # the samples and the projections are of H^T, but the Loewner step is still that of H

    def capacity(self, samples: Samples) -> int:
        """The highest order of a Loewner model of these samples."""
        samples = samples.transposed() if self.transposed else samples
        layout = choose_layout(samples, self.options, samples.total * max(samples.ports))
        rows, columns = pencil_shape(samples, layout)
        if samples.symmetric and samples.band[0] == 0 and samples.left is None:
            columns -= layout.directions_a_point(samples.ports)[1]  # DC has no imaginary part
        return min(rows, columns)

    def scale(self, samples: Samples, count: int) -> float:
        """The factor by which that step's singular values exceed those of L with each sample's whole matrix."""
        samples = samples.transposed() if self.transposed else samples
        directions = _with_directions(samples, self.options, count).directions_a_point(samples.ports)
        return max(map(abs, samples.band)) * math.sqrt(math.prod(directions) / math.prod(samples.ports))

    def run(self, samples: Samples, count: int) -> Projected:
        """The pencil projected on `count` singular vectors, from the checkpoint if it is there."""
        if self.transposed:
            return replace(self, transposed=False).run(samples.transposed(), count).transposed()
        name = f"loewner-{samples.total}-{count}"
        if self.options.refine:
            earlier = None if self.prefix else samples.comm.on_root(self._earlier_start, samples.total, count)
            name = earlier or f"{self.prefix}start-{samples.total}-{count}"
        store = self.checkpoint.passes(name, samples.comm) if samples.total > svd.SMALL else None
        found = self.checkpoint.remember(name, lambda: self._compute(samples, count, store), Projected, samples.comm)
        if store:
            store.discard()
        return replace(found, samples=int(name.split("-")[-2]))

    def _earlier_start(self, total: int, count: int) -> str | None:
        """A step that serves as this start in a checkpoint of release 0.1.0, which held a fifth of the samples out."""
        for name in self.checkpoint.names(r"loewner-\d+-\d+"):
            samples, triplets = map(int, name.split("-")[1:])
            if 5 * (samples + 1) >= 4 * total and triplets >= count:
                return name
        return None

    def _compute(self, samples: Samples, count: int, store: svd.PassStore | None) -> Projected:
        options, journal = self.options, self.journal
        layout = choose_layout(samples, options, count)
        shift = default_shift(samples) if options.shift is None else float(options.shift)
        noise = relative_noise(samples) if samples.total > svd.SMALL else 0.0  # a small step has no time to save
        tolerance = options.hss_tol or default_tolerance(samples, layout, noise)
        memory.check_memory(samples, pencil_shape(samples, layout), layout, count, options.method, tolerance, journal)
        if options.method == "hss":
            with journal.phase("build"):
                pencil = Pencil(split(samples, layout), tolerance)
            with journal.phase("svd"):
                iteration = replace(_iteration(samples, layout, options.refine, noise), store=store)
                triplets = svd.dominant_triplets(pencil.combination(1, -shift), count, journal, iteration)
            with journal.phase("projection"):
                projected = project(pencil, triplets, shift)
        else:
            settings = baselines.Settings(shift, count, options.adi_matrix, options.adi_tol, tolerance)
            projected = baselines.reduce(options.method, samples, layout, settings, journal)
        return replace(
            projected,
            partition="own" if samples.left is not None else layout.partition,
            shift=shift,
            tolerance=tolerance,
        )
