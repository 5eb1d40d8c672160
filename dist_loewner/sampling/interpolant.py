"""The real block Loewner interpolant of a few solves, and the norm in which a sweep measures errors.

A field is just many outputs. One left sample then gives as many rows as all the others give columns, so that nearly
every solve adds its full share of states, where with ports alone only every second one does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..model.response import Diagonal
from ..parallel import Array

FLOOR = 1e-3  # of its peak: the least that a response's size counts as
_ROUNDING = 1e-12  # of the largest singular value
_INDEPENDENT = 1e-8  # of the strongest: a combination of outputs that still adds rows of its own
_CANCELLING, _SPLIT = 1e8, 1e-9  # growth of the inputs in modal coordinates; the relative change that cures it


def sizes(H: Array) -> Array:
    """What errors are relative to, for each matrix in H."""
    norms = np.linalg.norm(H, axis=(1, 2))
    return np.maximum(norms, FLOOR * norms.max(initial=0) or 1.0)


def distances(H: Array, reference: Array) -> Array:
    """The relative error of each matrix in H."""
    return np.nan_to_num(np.linalg.norm(H - reference, axis=(1, 2)) / sizes(reference), nan=np.inf)


@dataclass(frozen=True)
class Interpolant:
    """W (S - sL)^-1 V, projected on the dominant singular vectors of S - xL, and diagonalised."""

    alpha: Array  # (r,): the poles are alpha / beta
    beta: Array
    b: Array  # (r, inputs)
    right: Array  # the positions of the right samples
    mixing: Array  # (2 right inputs, r): from their real and imaginary parts to the modes' output vectors
    values: Array  # all singular values, in about the unit of a relative error

    @classmethod
    def of(cls, omega: Array, H: Array, noise: float = 0.0) -> Interpolant:
        """For H (n, outputs, inputs) at n > 1 distinct positive omega. It leaves out what lies below `noise`."""
        left, right = _sides(omega, H)
        s, shift, q = 1j * omega, float(np.sqrt(omega.min() * omega.max())), H.shape[2]
        # With these factors on its rows and columns, no entry of S - xL is much above 1.
        gaps, scale = np.abs(omega[left, None] - omega[right]), np.empty(len(omega))
        scale[left], scale[right] = gaps.min(axis=1), gaps.min(axis=0)
        scale = np.sqrt(scale / (np.abs(s - shift) * sizes(H)))
        L, shifted = (_loewner(s, part, scale, left, right) for part in (H, (s - shift)[:, None, None] * H))
        U, values, Vh = la.svd(shifted, full_matrices=False)
        rank = int(np.sum(values > max(_ROUNDING * values[0], noise)))
        Y, X = (part[:, :rank] / np.sqrt(values[:rank]) for part in (U, Vh.T))
        V = (scale[left, None, None] * H[left]).reshape(-1, q)
        theta, modes, b = _diagonalised(Y.T @ L @ X, Y.T @ np.vstack([V.real, V.imag]))
        mixing = 2 * np.tile(np.repeat(scale[right], q), 2)[:, None] * X @ modes + 0j
        return cls(-1 - shift * theta + 0j, -theta + 0j, b, right, mixing, values)

    def through(self, H: Array) -> Diagonal:
        """The response of any outputs that depend on the same states, from their values H at the same solves."""
        W = H[self.right].transpose(1, 0, 2).reshape(H.shape[1], -1)
        return Diagonal(self.alpha, self.beta, np.hstack([W.real, -W.imag]) @ self.mixing, self.b)

    @property
    def poles(self) -> Array:
        finite = self.beta != 0
        return self.alpha[finite] / self.beta[finite]


def _diagonalised(M: Array, B: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues, eigenvectors, and B in their coordinates.

    The terms of a repeated pole cancel so far that their rounding would pass for the solver's noise. A small random
    change of M splits the pole, and costs far fewer digits (E. B. Davies, Approximate diagonalization, 2007).
    """
    theta, modes = np.linalg.eig(M)
    if not np.linalg.norm(b := np.linalg.solve(modes, B)) <= _CANCELLING * np.linalg.norm(B):
        theta, modes = np.linalg.eig(M + _SPLIT * np.abs(M).max() * np.random.default_rng(0).standard_normal(M.shape))
        b = np.linalg.solve(modes, B)
    return theta, modes, b + 0j


def _sides(omega: Array, H: Array) -> tuple[Array, Array]:
    """Interlaced, and with about as many independent rows as columns. Half of a field's rows are kept in reserve."""
    (n, p, q), order = H.shape, np.argsort(omega)
    values = la.svdvals((H / sizes(H)[:, None, None]).transpose(1, 0, 2).reshape(p, -1).copy().view(float))
    rows = max(q, np.sum(values > _INDEPENDENT * values[0]) / 2)
    count = max(1, round(n * q / (q + rows)))
    is_left = np.isin(np.arange(n), (2 * np.arange(count) + 1) * n // (2 * count))
    return order[is_left], order[~is_left]


def _loewner(s: Array, H: Array, scale: Array, left: Array, right: Array) -> Array:
    """The scaled Loewner matrix of the samples and their conjugates, in real form."""
    factors, mu = np.outer(scale[left], scale[right]), s[left, None]
    plain, mirrored = (
        ((H[left, None] - values) * (factors / (mu - points))[..., None, None]).transpose(0, 2, 1, 3)
        for values, points in ((H[right], s[right]), (H[right].conj(), s[right].conj()))
    )
    rows = np.concatenate([plain + mirrored, 1j * (plain - mirrored)], axis=2).reshape(len(left) * H.shape[1], -1)
    return np.vstack([rows.real, rows.imag])
