"""Evaluating C (sE - A)^-1 B at many points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..parallel import Array
from ..parallel.rows import chunks
from ..runtime import ComputationError
from .fractions import summed
from .growth import entries
from .skeleton import MANY_PORTS, POINTS, skeleton

_INFINITE = 1e150  # a pole whose square would overflow
_RESIDUES = 2**20  # numbers at a time: those of many ports do not fit at once
_SCALED = 2**17  # likewise, of the factors that are scaled for each point


@dataclass(frozen=True)
class Diagonal:
    """sum over m of c[:, m] b[m] / (s beta[m] - alpha[m]). An infinite pole has beta = 0."""

    alpha: Array  # (n,)
    beta: Array  # (n,)
    c: Array  # (outputs, n)
    b: Array  # (n, inputs)
    conjugates: Array | None = None  # (n,): the position of each mode's, if the model is real and beta is 1

    def __call__(self, s: Array) -> Array:
        p, q = len(self.c), self.b.shape[1]
        if min(p, q) < MANY_PORTS or not len(self.b) or not np.isfinite(s).all():
            return self._at(s)
        H = np.empty((len(s), p * q), complex)
        for points in chunks(len(s), POINTS):
            few, T = skeleton(1 / (self.beta[:, None] * s[points] - self.alpha[:, None]))
            np.matmul(T.T, self._at(s[points][few]).reshape(len(few), -1), out=H[points])
        return H.reshape(len(s), p, q)

    def _at(self, s: Array) -> Array:
        p, q = len(self.c), self.b.shape[1]
        if self.conjugates is not None and min(p, q) >= MANY_PORTS:
            return _by_real_factors(self.alpha, self.c, self.b, self.conjugates, s)
        finite, H = np.abs(self.alpha) < _INFINITE * np.abs(self.beta), np.empty((len(s), p * q), complex)
        poles, c = self.alpha[finite] / self.beta[finite], self.c[:, finite] / self.beta[finite]
        if min(p, q) < MANY_PORTS:
            _by_residues(poles, c, self.b[finite], s, H)
        else:
            _by_factors(poles, c, self.b[finite], s, H)
        if not finite.all():
            H -= (self.c[:, ~finite] / self.alpha[~finite] @ self.b[~finite]).ravel()
        return H.reshape(len(s), p, q)


def _by_residues(poles: Array, c: Array, b: Array, s: Array, out: Array) -> None:
    q = b.shape[1]
    for outputs in chunks(len(c), _RESIDUES // max(b.size, 1)):
        residues, part = c[outputs].T[:, :, None] * b[:, None, :], out[:, q * outputs.start : q * outputs.stop]
        summed(poles, residues.reshape(len(poles), part.shape[1]), s, out=part)


def _by_factors(poles: Array, c: Array, b: Array, s: Array, out: Array) -> None:
    for points in chunks(len(s), _SCALED // max(c.size, 1)):
        scaled = c * (1 / (s[points, None, None] - poles))
        np.matmul(scaled.reshape(len(scaled) * len(c), len(poles)), b, out=out[points].reshape(-1, b.shape[1]))


def _by_real_factors(poles: Array, c: Array, b: Array, conjugates: Array, s: Array) -> Array:
    """In half the operations, since a pair's term is Re c (u Re b + v Im b) + Im c (v Re b - u Im b).

    Here u = f + g and v = i (f - g), with f = 1 / (s - p) and g = 1 / (s - conj p).
    """
    pairs, real = (np.flatnonzero(test(np.arange(len(poles)), conjugates)) for test in (np.less, np.equal))
    (p, q), m, H = (len(c), b.shape[1]), len(pairs), np.empty((len(s), len(c), b.shape[1]), complex)
    left = np.hstack([np.ascontiguousarray(c[:, pairs]).view(float), c[:, real].real])
    parts = np.stack([b[pairs].real, b[pairs].imag], axis=1)
    for points in chunks(len(s), _SCALED // max(b.size, 1)):
        f, g, h = (1 / (s[points] - some[:, None]) for some in (poles[pairs], poles[pairs].conj(), poles[real]))
        u, v, h = (f + g).view(float), (1j * (f - g)).view(float), h.view(float)
        right = np.empty((len(poles), k := u.shape[1], q))
        mixing = np.stack([np.hstack([u, v]), np.hstack([v, -u])], axis=2)
        np.matmul(mixing, parts, out=right[: 2 * m].reshape(m, 2 * k, q))
        np.multiply(h[:, :, None], b[real, None].real, out=right[2 * m :])
        product = (left @ right.reshape(len(poles), k * q)).reshape(p, k // 2, 2, q)
        H[points].real, H[points].imag = product.transpose(2, 1, 0, 3)
    return H


@dataclass(frozen=True)
class Triangular:
    """c (sE - A)^-1 b with upper triangular E and A: O(n^2) a point, but backward stable."""

    E: Array
    A: Array
    c: Array
    b: Array

    def __call__(self, s: Array) -> Array:
        (p, n), q = self.c.shape, self.b.shape[1]
        H = np.empty((len(s), p, q), complex)
        both = np.stack([self.E, self.A], axis=1)
        for rows in chunks(len(s), max(16, 2**17 // (n * q))):
            points = np.repeat(s[rows], q)
            x = np.tile(self.b, rows.stop - rows.start)
            for block in reversed(list(chunks(n, 16))):
                known = both[block, :, block.stop :].reshape(2 * (block.stop - block.start), -1)
                known = known @ x[block.stop :]
                x[block] -= points * known[0::2] - known[1::2]
                for m in reversed(range(block.start, block.stop)):
                    known = both[m, :, m + 1 : block.stop] @ x[m + 1 : block.stop]
                    x[m] = (x[m] - points * known[0] + known[1]) / (points * self.E[m, m] - self.A[m, m])
            H[rows] = (self.c @ x).reshape(p, -1, q).transpose(1, 0, 2)
        return H


def is_identity(E: Array) -> bool:
    return bool(np.all(E.diagonal() == 1) and np.count_nonzero(entries(E)) == E.shape[0])


def is_modal(E: Array, A: Array) -> bool:
    """Whether E = I and A is normal and block diagonal, so that its eigenvectors are orthonormal."""
    return is_identity(E) and _partners(A) is not None


def _partners(A: Array) -> tuple[Array, Array, Array] | None:
    """The positions i < j of the 2 x 2 blocks of a normal, block-diagonal A, and A[i, j]; None for any other."""
    if np.count_nonzero(entries(A)) > 2 * A.shape[0]:
        return None
    (i, j, x), diagonal = sp.find(A), A.diagonal()
    i, j, x = (part[i != j] for part in (i, j, x))
    partner, value = np.full(len(diagonal), -1), np.zeros_like(diagonal)
    partner[i], value[i] = j, x
    blocks = np.all((partner[j] == i) & (x == -value[j].conj()) & (diagonal[i] == diagonal[j]))
    return (i[i < j], j[i < j], x[i < j]) if blocks else None


def _from_blocks(A: Array, B: Array, C: Array, i: Array, j: Array, x: Array) -> Diagonal:
    """A block [[a, x], [-conj x, a]] has the poles a +- i |x|, with the vectors [1, +-t] / sqrt 2, t = i |x| / x."""
    poles, c, b = A.diagonal() + 0j, C + 0j, B + 0j
    height, half = 1j * np.abs(x), np.sqrt(0.5)
    t = height / x
    for place, sign in ((i, 1), (j, -1)):
        poles[place] += sign * height
        c[:, place] = half * (C[:, i] + sign * t * C[:, j])
        b[place] = half * (B[i] + sign * t.conj()[:, None] * B[j])
    conjugates = np.arange(len(poles))
    conjugates[i], conjugates[j] = j, i
    return Diagonal(poles, np.ones(len(poles)), c, b, None if any(map(np.iscomplexobj, (A, B, C))) else conjugates)


def equilibrated(E: Array, A: Array, B: Array, C: Array, scale: float) -> tuple[Array, Array, Array, Array]:
    """The same system with rows and columns of similar size in `scale` E and A."""
    if is_identity(E):
        return E, A, B, C
    size = np.abs(A) + scale * np.abs(E)
    # A projected Loewner pencil is graded by its singular values, from both sides alike.
    factor = 1 / np.sqrt(np.maximum(np.maximum(size.max(axis=0), size.max(axis=1)), 1e-300))
    both = np.outer(factor, factor)
    return E * both, A * both, B * factor[:, None], C * factor


def diagonalise(E: Array, A: Array, B: Array, C: Array, scale: float) -> Diagonal:
    """The modal form; `scale` is a frequency in the band of interest.

    The pencil is shifted and inverted there, which copes with a singular E.
    """
    if is_identity(E):
        if (blocks := _partners(A)) is not None:
            return _from_blocks(A, B, C, *blocks)
        poles, vectors = la.eig(A)
        return Diagonal(poles, np.ones(len(poles)), C @ vectors, _coordinates(vectors, B))
    E, A, B, C = equilibrated(E, A, B, C, scale)
    try:
        solved = np.linalg.solve(scale * E - A, np.hstack([E, B]))
        theta, vectors = la.eig(solved[:, : len(E)])
        return Diagonal(scale * theta - 1, theta, C @ vectors, _coordinates(vectors, solved[:, len(E) :]))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ComputationError("the model's pencil sE - A is singular; choose a lower order") from error


def _coordinates(vectors: Array, B: Array) -> Array:
    """A repeated pole may lack eigenvectors. The poles are right even so, and those who need more check the form."""
    try:
        return np.linalg.solve(vectors, B + 0j)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(vectors) @ B + 0j


@np.errstate(all="ignore")  # of a modal form that is then rejected
def evaluator(E: Array, A: Array, B: Array, C: Array, band: tuple[float, float]) -> Diagonal | Triangular:
    """The modal form if it is as good as direct solves across `band`; else the generalised Schur form."""
    scale = float(np.sqrt(band[0] * band[1]))
    E, A, B, C = equilibrated(E, A, B, C, scale)
    try:
        form = diagonalise(E, A, B, C, scale)
        if is_modal(E, A):
            return form
        probes = (1e-3 + 1j) * np.geomspace(*band, 7)
        direct = np.array([C @ np.linalg.solve(s * E - A, B) for s in probes])
        if la.norm((form(probes) - direct).ravel()) <= 5e-12 * la.norm(direct.ravel()):
            return form
    except (ComputationError, np.linalg.LinAlgError, ValueError):
        pass
    A, E, Q, Z = la.qz(A, scale * E, output="complex")
    return Triangular(E / scale, A, C @ Z, Q.conj().T @ B)
