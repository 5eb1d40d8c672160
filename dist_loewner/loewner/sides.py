"""The left and right tangential data, from which the Loewner matrices are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..parallel import Array, Comm
from ..parallel.rows import sort_rows
from ..runtime import InputError
from .partition import partition

DIRECTIONS = ("unit", "random", "block")
_RANDOM_DIRECTIONS = 1021  # drawn once and cycled, so that no rank count changes them
_SPREAD_POINTS = 120  # likewise; a multiple of most small port counts, so that whole rotations recur


@dataclass(frozen=True)
class Layout:
    """How samples become tangential data."""

    partition: str = "odd-even"
    block: int = 16  # samples in a block of the "blocks" partition
    directions: str | tuple[Array, Array] = "unit"  # or rows (m, outputs) and (m, inputs), cycled
    seed: int = 0
    real: bool = True  # real arithmetic, for conjugate-symmetric data
    balanced: bool = False  # scale by quadrature weights, which makes truncation a balanced one
    counts: tuple[int, int] = (1, 1)  # of each left and each right point's directions, if they are "spread"
    turns: tuple[int, int] = (1, 1)  # the left points, and the right ones, that "odd-even" takes at a time

    def directions_a_point(self, ports: tuple[int, int]) -> tuple[int, int]:
        return ports if isinstance(self.directions, str) and self.directions == "block" else self.counts


@dataclass(frozen=True)
class Side:
    """This rank's points of one side, each with d directions.

    On the left, `directions` are the paper's rows of L and `values` its rows of V. On the right,
    they are the columns of R and of W.
    """

    omega: Array  # (n,)
    directions: Array  # (n, d, ports on this side)
    values: Array  # (n, d, ports on the other side)


@dataclass(frozen=True)
class Sides:
    """The tangential data. If `real`, each point stands for itself and its conjugate."""

    comm: Comm
    left: Side
    right: Side
    real: bool

    def rows(self, values: Array) -> Array:
        """Quantities (n, d, g) of left points as their rows of the pencil's basis, (n, rows a point, g)."""
        if not self.real:
            return values.astype(complex, copy=False)
        n, d, g = values.shape
        return np.sqrt(2) * np.stack([values.real, -values.imag], axis=2).reshape(n, 2 * d, g)

    def columns(self, values: Array) -> Array:
        """Quantities (n, d, g) of right points as their columns, (n, columns a point, g)."""
        return self.rows(values.conj() if self.real else values)


def spread_directions(ports: int, count: int, points: int, seed: tuple[int, int] = (0, 0)) -> Array:
    """(points, count, ports): the rows of random rotations, dealt out in turn. No mode hides from a generic row."""
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.standard_normal((-(-points * count // ports), ports, ports)))[0]
    return rotations.reshape(-1, ports)[: points * count].reshape(points, count, ports)


def _table(layout: Layout, ports: int, side: int) -> Array:
    """(m, d, ports): the directions through which a side's points cycle."""
    if not isinstance(layout.directions, str):
        table = np.asarray(layout.directions[side])
        if table.ndim != 2 or table.shape[1] != ports or not len(table) or table.dtype.kind not in "iufc":
            raise InputError(f"{('left', 'right')[side]} directions must have shape (m, {ports})")
        if not (np.isfinite(table).all() and np.linalg.matrix_rank(table) == ports):
            raise InputError(f"the {('left', 'right')[side]} directions must be finite and span all ports")
        return table[:, None]
    if layout.directions == "spread":
        return spread_directions(ports, layout.counts[side], _SPREAD_POINTS, (layout.seed, side))
    if layout.directions == "random":
        table = np.random.default_rng([layout.seed, side]).standard_normal((_RANDOM_DIRECTIONS, 1, ports))
        return table / np.linalg.norm(table, axis=2, keepdims=True)
    return np.eye(ports)[None] if layout.directions == "block" else np.eye(ports)[:, None]


def _side(samples: Samples, member: Array, scale: Array, table: Array, left: bool) -> Side:
    rows = np.flatnonzero(member)
    turn = (samples.comm.offset(len(rows)) + np.arange(len(rows))) % len(table)
    directions = table[turn] * scale[rows, None, None]
    H = samples.H if left else samples.H.transpose(0, 2, 1)
    if table.shape[1] == 1 and np.array_equal(table[:, 0], np.eye(table.shape[2])):
        values = (H[rows, turn] * scale[rows, None])[:, None]  # reads one row of each sample, not all
    else:
        values = directions @ H[rows]
    return Side(samples.omega[rows], directions, values)


def _with_conjugates(comm: Comm, side: Side, other: Side) -> tuple[Side, Side]:
    """Both sides with their conjugate points, sorted along the signed frequency axis."""
    d = max(side.directions.shape[1], other.directions.shape[1])
    ports = side.directions.shape[2] + side.values.shape[2]
    keys, labels, payloads = [], [], []
    for label, part in enumerate((side, other)):
        payload = np.zeros((len(part.omega), d, ports), complex)
        payload[:, : part.directions.shape[1]] = np.concatenate([part.directions, part.values], axis=2)
        positive = part.omega > 0
        payload[~positive] *= np.sqrt(2)  # DC is its own conjugate: once, with the weight of two
        keys += [part.omega, -part.omega[positive]]
        payloads += [payload, payload[positive].conj()]
        labels.append(np.full(len(part.omega) + positive.sum(), label))
    omega, which, rows = sort_rows(comm, [np.concatenate(parts) for parts in (keys, labels, payloads)])

    def unpacked(label: int, like: Side) -> Side:
        _, count, width = like.directions.shape
        mine = rows[which == label, :count]
        return Side(omega[which == label], mine[:, :, :width], mine[:, :, width:])

    return unpacked(0, side), unpacked(1, other)


def _sample_weights(samples: Samples) -> Array:
    """One weight a sample: that of its large entries, whose noise any greater weight would blow up."""
    assert samples.weight is not None
    power = np.abs(samples.H) ** 2 + 1e-300
    return np.sqrt(np.sum(samples.weight**2 * power, axis=(1, 2)) / np.sum(power, axis=(1, 2)))


def split(samples: Samples, layout: Layout) -> Sides:
    """Partition the samples and apply the tangential directions. Collective."""
    is_left, scale = partition(samples, layout.partition, layout.block, layout.turns)
    if layout.balanced:
        scale = scale * np.sqrt(samples.spacing)
        if samples.weight is not None:
            scale *= np.sqrt(_sample_weights(samples))
    left = _side(samples, is_left, scale, _table(layout, samples.ports[0], 0), left=True)
    right = _side(samples, ~is_left, scale, _table(layout, samples.ports[1], 1), left=False)
    if samples.symmetric and not layout.real:
        left, right = _with_conjugates(samples.comm, left, right)
    return Sides(samples.comm, left, right, layout.real and samples.symmetric)


def default_shift(samples: Samples) -> float:
    """The middle sample's frequency: one at the band's edge gives poor and often unstable models."""
    if samples.band[0] >= 0:
        return samples.omega_at(samples.total // 2)
    return max(abs(samples.omega_at(samples.total * quarter // 4)) for quarter in (1, 3))
