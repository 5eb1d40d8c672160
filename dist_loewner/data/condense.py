"""A few weighted samples that hold all that a long, noisy sweep says of a smooth model.

Let P be the least-squares polynomial of degree below d through a run of samples, and x_j and w_j the d
nodes and weights of Gauss's rule for sums over that run. For any model M that is such a polynomial there,

    sum over the run of |H - M|^2 = sum_j w_j |P(x_j) - M(x_j)|^2 + sum over the run of |H - P|^2.

So the nodes can stand in for the run, with its noise averaged. A run is halved until P leaves only noise. The sums may
be weighted, so nodes can be condensed again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..parallel import Array
from ..parallel.rows import balance, chunks, whole_runs
from .noise import white_power
from .samples import Samples

NODES = 8  # of a run
_SHORTEST = 32  # samples in a run; fewer cannot tell noise from a response
LEAST_GAIN = _SHORTEST // NODES  # samples to a node
# Noise alone exceeds these in about one run of a few hundred, which is then merely halved.
_NEXT_TERMS = 2.5  # the power in the next NODES polynomials, over that in all higher ones
_NOT_WHITE = 3.0  # the power that is left, over that of its white noise
_ENOUGH = 256  # samples of a run that tell its white noise
_WEIGHT_RANGE = 1.5  # the most by which the ratio of two entries' weights may change within a run, which takes its mean
_BATCH = 2**14  # values at a time, which stay in the cache
_PIECE = 2**18  # values between two reports

Rows = list[Array]  # omega, H, the weights, and the weighted energy that each value leaves out


def condensed(samples: Samples, count: int) -> Samples:
    """At least `count` weighted samples that stand in for all, the same on any number of ranks. Collective.

    The first and the last sample stay as they are, as do those where the response is not smooth.
    """
    return condensed_in_detail(samples, count)[0]


def condensed_in_detail(
    samples: Samples, count: int, report: Callable[[float], None] = lambda _: None
) -> tuple[Samples, Array | None]:
    """Also the weighted energy that was averaged away at each of their values; None if they are the same samples."""
    comm, length = samples.comm, 2 ** int(np.log2(max(samples.total * NODES // count, 1)))
    if length < _SHORTEST:
        return samples, None
    weight = np.broadcast_to(1.0, (len(samples.omega), 1, 1)) if samples.weight is None else samples.weight
    columns, own = [samples.omega, samples.H, weight], samples.first
    parts = [_nodes([column[:0] for column in columns], 0, samples.total, length)]  # for a rank that has no run
    for first, rows in whole_runs(comm, columns, length, _PIECE // int(np.prod(samples.ports)), shift=1):
        report((first - own) / len(samples.omega))
        parts.append(_nodes(rows, first, samples.total, length))
    omega, H, weight, rest = balance(comm, [np.concatenate(column) for column in zip(*parts)])
    # In single precision the sum does not depend on the order of its terms, and so on the ranks.
    discarded = samples.discarded + float(np.float32(comm.sum(rest.sum())))
    return replace(samples, omega=omega, H=H, weight=weight, discarded=discarded), rest


def _nodes(rows: Rows, first: int, total: int, length: int) -> Rows:
    """Those of the smooth runs, and the other samples as they are, in ascending order."""
    count, parts = len(rows[0]), []
    pending = np.ones(count, bool)
    while length >= _SHORTEST:
        starts = np.arange((1 - first) % length, count, length)
        starts = starts[pending[starts] & (first + starts + length < total)]
        for batch in chunks(len(starts), _BATCH // (length * int(np.prod(rows[1].shape[1:])))):
            runs = starts[batch, None] + np.arange(length)
            smooth, nodes = _gauss_nodes(*(column[runs] for column in rows))
            pending[runs[smooth]] = False
            parts.append([column[smooth].reshape(-1, *column.shape[2:]) for column in nodes])
        length //= 2
    others = [column[pending] for column in rows]
    merged = [np.concatenate(pieces) for pieces in zip(*parts, [*others, np.zeros(others[1].shape)])]
    return [column[np.argsort(merged[0])] for column in merged]


def _orthonormal_polynomials(x: Array, first: Array, count: int) -> tuple[Array, Array]:
    """Their values times the weights, (runs, count, length), and their Jacobi matrices, by Stieltjes's recurrence.

    `first` holds the weights of each run, with a norm of 1.
    """
    values, jacobi = np.empty((len(x), count, x.shape[1])), np.zeros((len(x), count, count))
    values[:, 0] = first
    for k in range(count - 1):
        following = x * values[:, k]
        if k:
            following -= jacobi[:, k, k - 1, None] * values[:, k - 1]
        jacobi[:, k, k] = np.einsum("rl,rl->r", following, values[:, k])
        following -= jacobi[:, k, k, None] * values[:, k]
        jacobi[:, k + 1, k] = jacobi[:, k, k + 1] = np.sqrt(np.einsum("rl,rl->r", following, following))
        np.multiply(following, 1 / np.maximum(jacobi[:, k + 1, k, None], 1e-300), out=values[:, k + 1])
    return values, jacobi


def _gauss_nodes(omega: Array, H: Array, weight: Array) -> tuple[Array, Rows]:
    """For each run: whether it is smooth, and the rows of its nodes."""
    (runs, length), ports = omega.shape, H.shape[2:]
    middle, half = (omega[:, -1:] + omega[:, :1]) / 2, (omega[:, -1:] - omega[:, :1]) / 2
    common = np.sqrt(np.mean(weight**2, axis=(2, 3))) if weight[0, 0].size > 1 else weight[:, :, 0, 0]
    counts, factors = np.all(common > 0, axis=1), np.any(common > 0, axis=1).reshape(runs, 1, 1, 1) * 1.0
    smooth, common = counts | (factors.ravel() == 0), np.where(counts[:, None], common, 1)
    mass = np.linalg.norm(common, axis=1, keepdims=True)
    if weight[0, 0].size > 1:
        ratios = weight / common[..., None, None]
        smooth &= np.all(ratios.max(axis=1) <= _WEIGHT_RANGE * ratios.min(axis=1), axis=(1, 2))
        factors = np.sqrt(np.mean(ratios**2, axis=1, keepdims=True))
    polynomials, jacobi = _orthonormal_polynomials((omega - middle) / half, common / mass, 2 * NODES)
    values = np.ascontiguousarray(H).reshape(runs, length, -1).view(float) * common[..., None]
    terms, flat = polynomials @ values, factors.reshape(runs, 1, -1)

    rest = (values - polynomials[:, :NODES].transpose(0, 2, 1) @ terms[:, :NODES]).view(complex) * flat
    by_entry = np.einsum("rle,rle->re", rest.view(float), rest.view(float)).reshape(runs, 1, *ports, 2).sum(axis=-1)
    left_out = by_entry.sum(axis=(1, 2, 3))
    next_terms = np.sum(np.abs(terms[:, NODES:].view(complex) * flat) ** 2, axis=(1, 2))
    smooth &= next_terms / NODES <= _NEXT_TERMS * (left_out - next_terms) / (length - 2 * NODES)
    inner = slice(max(length - _ENOUGH, 0) // 2, (length + _ENOUGH) // 2)
    white = white_power(rest[smooth, inner].transpose(0, 2, 1)).sum(axis=1)
    smooth[smooth] = left_out[smooth] <= _NOT_WHITE * length * white

    x, vectors = np.linalg.eigh(jacobi[:, :NODES, :NODES])  # Golub and Welsch
    roots = vectors[:, 0, :, None] * mass[..., None]  # of Gauss's weights
    at_nodes = (vectors.transpose(0, 2, 1) @ terms[:, :NODES] / np.where(roots, roots, 1)).view(complex)
    shares = vectors[:, 0, :, None, None] ** 2
    return smooth, [
        middle + half * x,
        at_nodes.reshape(runs, NODES, *ports),
        np.abs(roots)[..., None] * factors,
        shares * by_entry,
    ]
