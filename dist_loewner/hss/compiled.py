"""One rank's subtree, built and swept by sweeps.c. It stores points and weights, and no blocks."""

from __future__ import annotations

from collections.abc import Callable
from ctypes import addressof, byref
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..parallel import Array
from ..parallel.rows import chunks
from ..parallel.threads import each, scratch
from . import library
from .factors import Factors
from .skeleton import Nodes, proxies

_INTERPOLATED, _ABSENT, _GROUPS = -1, -2, 4  # as in level.h
_ALL_COLUMNS = np.array(False)  # `is_row` of a parent's points
_HIGHEST_RANK = 400  # room for a node's skeleton, several times what any tolerance takes
# A parent's error is coherent over many samples, so it does not average out of a model as a leaf's does. Parents are
# few, so each level's tolerance is this share of the one below, down to this share of the leaves'.
_FINER, _FINEST = 0.3, 0.03
_BATCH = 256  # nodes that are built at a time
_SUBTREES = 32  # at most so many are dealt out to the threads
_PANEL = 64  # columns of the kernel in one sweep. Fewer would not pay for forming the blocks, and more take memory
_VECTOR = 8  # columns of a block that sweeps.c treats at once
_WIDEST = 1024  # up to so many columns of the kernel, two such vectors are swept together, which saves a tenth


def panel_columns(displacement: int) -> int:
    """Columns of a block that go through one sweep."""
    one = _VECTOR * displacement
    return _VECTOR * max(_PANEL // one, 2 if 2 * one <= _WIDEST else 1)


@dataclass(frozen=True)
class _Level:
    """The arrays of a `Level` of level.h."""

    points: Array
    residual: Array
    slot: Array
    place: Array
    groups: Array
    skeleton: Array
    weights: Array
    rank: Array
    start: Array

    @property
    def structure(self) -> library.Level:
        addresses = (array.ctypes.data for array in vars(self).values())
        return library.Level(self.points.shape[1], self.skeleton.shape[1], *addresses)


def _built(
    nodes: Nodes, is_row: Array, extent: tuple[float, float], tolerance: float, start: int
) -> tuple[_Level, Nodes]:
    """A level whose coefficients follow the first `start` rows, and its nodes reduced to their skeletons."""
    (count, width), slot = nodes.points.shape, np.where(nodes.valid, _INTERPOLATED, _ABSENT).astype(np.int16)
    skeleton, weights = np.zeros((2, count, min(width, _HIGHEST_RANK)))
    rank = np.zeros(count + 1, np.int64)  # the last of an odd count has an empty sibling
    order = np.zeros((count, width), np.int32), np.zeros((count, _GROUPS + 1), np.int32)
    level = _Level(nodes.points.copy(), np.zeros((count, width)), slot, *order, skeleton, weights, rank, rank)
    is_row = np.ascontiguousarray(np.broadcast_to(is_row, slot.shape), np.uint8)

    def build(batch: slice) -> None:
        poles = np.zeros((1, 0)) if nodes.is_root else np.ascontiguousarray(proxies(nodes.bounds[batch], extent))
        arguments = batch.start, batch.stop, poles.ctypes.data, poles.shape[1], tolerance, is_row.ctypes.data
        library.functions().skeletonise(byref(level.structure), *arguments)

    each(build, list(chunks(count, _BATCH)))
    used = np.arange(max(rank.max(), 1)) < rank[:-1, None]
    skeleton, weights = np.where(used, skeleton[:, : used.shape[1]], nodes.points[:, :1]), weights[:, : used.shape[1]]
    level = replace(level, skeleton=skeleton, weights=weights.copy(), start=start + np.cumsum(rank) - rank)
    return level, Nodes(skeleton, used, nodes.bounds)


class CompiledTree:
    """A `Subtree` of these leaves; `is_row` (leaves, width) tells rows from columns."""

    def __init__(self, leaves: Nodes, is_row: Array, extent: tuple[float, float], tolerance: float) -> None:
        level, nodes = _built(leaves, is_row, extent, tolerance, 0)
        self._levels = [level]
        while len(nodes) > 1:
            share = max(_FINER ** len(self._levels), _FINEST)
            level, nodes = _built(nodes.paired(), _ALL_COLUMNS, extent, share * tolerance, level.start[-1])
            self._levels.append(level)
        self._structures = (library.Level * len(self._levels))(*(level.structure for level in self._levels))
        counts = np.diff(self._levels[0].groups[:, ::2].astype(np.int64)).T  # of each leaf's columns, and of its rows
        self._first = [np.cumsum(count) - count for count in counts]
        self._room, self._widest = np.zeros(0), max(level.points.shape[1] for level in self._levels)
        self.root = nodes
        self.rank = int(max((level.rank.max() for level in self._levels[:-1]), default=0))
        self.bytes = sum(array.nbytes for level in self._levels for array in vars(level).values())
        interpolation = [int(np.diff(level.groups)[:, ::2].sum(axis=1) @ level.rank[:-1]) for level in self._levels]
        coupling = sum(int(level.rank[:-1:2] @ level.rank[1::2]) for level in self._levels)
        self.flops = 2 * (int(counts[0] @ counts[1]) + interpolation[0] + 2 * sum(interpolation[1:]) + 2 * coupling)

    def apply(self, factors: Factors, x: Array, out: Array, exchange: Callable[[Array], Array]) -> None:
        if np.iscomplexobj(x):  # as interleaved real and imaginary parts, which needs contiguous columns
            result = out if out.strides[0] == out.itemsize else np.empty_like(out, order="F")
            self.apply(factors.embedded, np.asfortranarray(x).T.view(float).T, result.T.view(float).T, exchange)
            if result is not out:
                out[...] = result
            return
        folded, g = factors.folding_pays(x.shape[1]), factors.displacement
        if folded:
            self._fold(self._product(factors, x, out, folded))
        for panel in chunks(x.shape[1], panel_columns(g)):
            self._sweep(self._product(factors, x[:, panel], out[:, panel], folded), exchange)

    def _product(self, factors: Factors, x: Array, out: Array, folded: bool) -> library.Product:
        def side(is_row: bool, generator: Array, dense: tuple[int, int], values: Array) -> library.Side:
            assert generator.flags.c_contiguous and generator.dtype == values.dtype == float
            dense = dense if folded else (0, factors.displacement)  # the kernel's diagonal blocks meet all columns
            arrays = (array.ctypes.data for array in (self._first[is_row], generator, values))
            steps = (stride // values.itemsize for stride in values.strides)
            return library.Side(is_row, generator.shape[1], *dense, *arrays, *steps)

        turned, (left, right) = factors.transposed, factors.dense_columns
        tree = library.dgemm(), library.tile_width(), None, addressof(self._structures)
        sides = side(turned, factors.right, right, x), side(not turned, factors.left, left, out)
        return library.Product(*tree, *sides, factors.displacement, x.shape[1], folded, -1.0 if turned else 1.0)

    def _scratch(self, product: library.Product, folding: bool = False) -> int:
        return scratch("sweeps", library.functions().scratch_size(byref(product), self._widest, folding)).ctypes.data

    def _fold(self, product: library.Product) -> None:
        def fold(leaves: slice) -> None:
            library.functions().fold_leaves(product, leaves.start, leaves.stop, self._scratch(product, True))

        count = len(self._levels[0].points)
        each(fold, list(chunks(count, -(-count // _SUBTREES))))

    def _sweep(self, product: library.Product, exchange: Callable[[Array], Array]) -> None:
        def sweep(function: Callable[..., None], level: int, lowest: int, node: int) -> None:
            function(product, level, node, lowest, self._scratch(product))

        up, down, top = library.functions().sweep_up, library.functions().sweep_down, len(self._levels) - 1
        cut = next(number for number, level in enumerate(self._levels) if len(level.points) <= _SUBTREES)
        subtrees, width = range(len(self._levels[cut].points)), product.displacement * product.columns
        # The root's one row of padding lets it look like any node to the ranks above.
        first, rows = self._levels[top].start[0], self.root.points.shape[1]
        if len(self._room) < (first + rows) * width:
            self._room = np.empty((first + rows) * width)
        product.coefficients = self._room.ctypes.data
        root = self._room[first * width :][: rows * width].reshape(rows, width)
        root[...] = 0

        each(partial(sweep, up, cut, 0), subtrees)
        if cut < top:
            sweep(up, top, cut + 1, 0)
        root[...] = exchange(root)
        sweep(down, top, cut, 0)
        each(partial(sweep, down, cut, -1), subtrees)
