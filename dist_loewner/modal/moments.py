"""One distributed pass over the samples: what a least-squares step needs to know of the residual.

Each entry of the model is linear in c, and in b, and to first order in the poles, with the same few functions of
frequency. So the right sides of the normal equations are the residual's inner products with those.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..model.skeleton import MANY_PORTS, POINTS, skeleton
from ..parallel import Array
from ..parallel.rows import chunks
from .basis import pole_offsets, tables
from .modes import Modes

_TERMS = 2**19  # entries times modes at a time, which stay near the cache

_Run = tuple[slice, Array, Array | None, Array | None]  # one of `tables`; with a T, its functions are F T


@dataclass(frozen=True)
class Moments:
    """Weighted sums over the samples of the residual R = H - model. The same on all ranks."""

    by_output: Array  # (n, outputs): of conj(psi_m) R conj(b_m); only without slopes
    by_input: Array  # (2, n, inputs): of conj(psi_m) c_m^H R, and likewise with psi_m^2; only with slopes
    sums: Array  # (outputs, inputs): of R; its real part for a real model
    misfit: float  # of |R|^2


def summed_terms(c: Array, factors: Array, b: Array) -> Array:
    """The sum over m of c[i, m] factors[i, j, m] b[m, j], for factors (P, Q, n)."""
    if factors.shape[:2] == (1, 1):
        return (c * factors[0, 0]) @ b
    return np.einsum("im,ijm,mj->ij", c, factors, b)


def measure(modes: Modes, samples: Samples, slopes: bool = False) -> Moments:
    """Collective: one reduction of O(n ports). Of a reciprocal model's residual, only the upper blocks are formed."""
    n, (p, q), offsets = len(modes), samples.ports, pole_offsets(modes, samples)
    c, b = (part[modes.owners].conj() for part in (modes.c.T, modes.b))
    by_output, by_input = np.zeros(c.shape, complex), np.zeros((2 * slopes, *b.shape), complex)
    sums, misfit = np.zeros((p, q), complex if modes.pairs is None else float), 0.0
    few = list(_skeletons(modes, offsets, samples, slopes)) if min(p, q) >= MANY_PORTS else None
    for rows in chunks(p, _TERMS // (q * max(n, 1))):
        columns = slice(rows.start * samples.reciprocal, q)
        runs = few or ((*run, None) for run in tables(modes, offsets, samples, slopes, (rows.stop - rows.start) * q))
        projected, powers = _of_block(modes, offsets, samples, runs, rows, columns, slopes)
        blocks = [(rows, columns, projected, powers)]
        if samples.reciprocal and rows.stop < q:
            beyond = slice(rows.stop - rows.start, None)
            blocks.append((slice(rows.stop, q), rows, projected[..., beyond].swapaxes(1, 2), powers[:, beyond]))
        for i, j, part, power in blocks:
            sums[i, j], misfit = part[-1], misfit + power.sum()
            if slopes:
                by_input[:, :, j] += _applied(part[:-1].reshape(2, n, *part.shape[1:]).swapaxes(2, 3), c[:, i])
            else:
                by_output[:, i] += _applied(part[:-1], b[:, j])
    by_output, by_input = modes.from_real(by_output)[modes.own], modes.from_real(by_input, 1)[:, modes.own]
    by_output, by_input, sums, total = samples.comm.sum_each(by_output, by_input, sums, np.array(misfit))
    return Moments(modes.with_conjugates(by_output), modes.with_conjugates(by_input, 1), sums, float(total))


def _applied(matrices: Array, vectors: Array) -> Array:
    """Each of the matrices (..., n, i, j) times its complex vector (n, j), in real arithmetic if they are real."""
    return (matrices @ vectors[..., None].view(matrices.dtype)).view(complex)[..., 0]


def _skeletons(modes: Modes, offsets: Array, samples: Samples, slopes: bool) -> Iterable[_Run]:
    for rows, F, weight in tables(modes, offsets, samples, slopes, POINTS):
        few, T = skeleton(F)
        yield rows, F[:, few], weight, T


def _terms(modes: Modes, c: Array, b: Array) -> Array:
    """(n, entries): the residues c b in the `coordinates` of the modes."""
    if (m := modes.pairs) is None:
        return (c.T[:, :, None] * b[:, None]).reshape(len(b), c.shape[0] * b.shape[1])
    turns = np.repeat([np.sqrt(2), 1j * np.sqrt(2), 1], [m, m, len(b) - 2 * m])[:, None]
    left, right = ((part + 0j)[..., None].view(float) for part in (turns * c.T, b.conj()))
    terms = left @ right.swapaxes(1, 2)  # the real part of each product
    return terms.reshape(len(b), c.shape[0] * b.shape[1])


def _of_block(
    modes: Modes, offsets: Array, samples: Samples, runs: Iterable[_Run], outputs: slice, inputs: slice, slopes: bool
) -> tuple[Array, Array]:
    """This rank's sums in a block of entries: of R with the functions of the `tables`; and of |R|^2."""
    c, b = modes.c[outputs], modes.b[:, inputs]
    shape, entries, terms = (len(c), b.shape[1]), len(c) * b.shape[1], _terms(modes, c, b) if c.any() else None
    constant, powers = modes.D[outputs, inputs] - (c * offsets) @ b, np.zeros(entries)
    projected = np.zeros((len(modes) * (1 + slopes) + 1, entries), complex if modes.pairs is None else float)
    for rows, F, weight, T in runs:
        H = samples.H[rows, outputs, inputs]
        if modes.pairs is None:
            residual = (H - constant).reshape(-1, entries)
        else:
            residual = np.empty((len(H), 2, *shape))
            np.subtract(H.real, constant.real, out=residual[:, 0])
            np.subtract(H.imag, constant.imag, out=residual[:, 1])
            residual = residual.reshape(-1, entries)
        if terms is not None:
            values = F[: len(modes)].T @ terms
            residual -= values if T is None else T.T @ values
        if weight is not None:
            weight = (weight if weight[0].size == 1 else weight[:, outputs, inputs]).reshape(len(weight), -1)
            residual *= weight
        powers += np.einsum("ke,ke->e", residual.conj(), residual).real
        if weight is not None:
            residual *= weight
        projected += F.conj() @ (residual if T is None else T.conj() @ residual)
    return projected.reshape(-1, *shape), powers.reshape(shape)
