"""The leaves of the tree, in groups small enough to be swept in cache."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parallel import Array
from ..parallel.rows import chunks
from .skeleton import Nodes, kernel, skeletonise


@dataclass(frozen=True)
class Side:
    """The rows, or the columns, of a group of leaves, padded to m in each leaf."""

    span: slice  # among this rank's rows or columns
    basis: Array  # (leaves, m, r), zero on padding
    valid: Array | None  # (leaves, m); None if there is no padding

    def pad(self, values: Array) -> Array:
        """(points, ...) arranged as (leaves, m, ...)."""
        shape = self.basis.shape[:2] + values.shape[1:]
        if self.valid is None:
            return values.reshape(shape)
        padded = np.zeros(shape, values.dtype)
        padded[self.valid] = values
        return padded

    def unpad(self, values: Array) -> Array:
        """(leaves, m, ...) arranged as (points, ...)."""
        if self.valid is None:
            return values.reshape(self.span.stop - self.span.start, *values.shape[2:])
        return values[self.valid]


@dataclass(frozen=True)
class Group:
    """Consecutive leaves that form one subtree."""

    rows: Side
    columns: Side
    near: Array  # (leaves, m, n): the diagonal blocks

    def transposed(self) -> Group:
        return Group(self.columns, self.rows, self.near.transpose(0, 2, 1))


def _side(member: Array, leaves: Nodes, bases: Array, size: int) -> list[tuple[Side, Array, Array]]:
    """For each group of `size` leaves, the `Side` of the points in `member`, those points and their mask."""
    counts = member.sum(axis=1)
    starts = np.concatenate([[0], np.cumsum(counts)])
    slots = np.argsort(~member, axis=1, kind="stable")[:, : counts.max()]
    valid = np.arange(slots.shape[1]) < counts[:, None]
    leaf = np.arange(len(member))[:, None]
    points, basis = leaves.points[leaf, slots], bases[leaf, slots]
    basis[~valid] = 0
    sides = []
    for group in chunks(len(member), size):
        kept = (group, slice(counts[group].max()))
        span = slice(int(starts[group.start]), int(starts[group.stop]))
        side = Side(span, basis[kept], None if valid[kept].all() else valid[kept])
        sides.append((side, points[kept], valid[kept]))
    return sides


def build_leaves(
    points: Array,
    is_row: Array,
    neighbours: tuple[float, float],
    extent: tuple[float, float],
    tolerance: float,
    leaf_size: int,
    group_size: int,
) -> tuple[list[Group], Nodes]:
    """Cut a rank's ascending points into leaves; return their groups and their skeletons.

    `neighbours` are the nearest points on lower and higher ranks, NaN where there is none.
    """
    count = -(-len(points) // leaf_size)
    index = np.arange(count * leaf_size).reshape(count, leaf_size)[:, : len(points)]
    valid, index = index < len(points), np.minimum(index, len(points) - 1)
    first, last = points[index[:, 0]], points[index[:, -1]]
    below, above = np.append(neighbours[0], last[:-1]), np.append(first[1:], neighbours[1])
    leaves = Nodes(points[index], valid, np.stack([below, first, last, above], axis=1))
    skeletons, bases = skeletonise(leaves, extent, tolerance)
    rows = _side(is_row[index] & valid, leaves, bases, group_size)
    columns = _side(~is_row[index] & valid, leaves, bases, group_size)
    del bases
    groups = [Group(row[0], column[0], kernel(*row[1:], *column[1:])) for row, column in zip(rows, columns)]
    return groups, skeletons
