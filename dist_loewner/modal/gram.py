"""The Gram matrix of the modes' functions over the samples, and the normal matrices of c that follow from it.

On the imaginary axis, conj(psi_m) psi_l = (conj psi_m + psi_l) / d for psi = 1 / (s - p) and d = -(conj p_m + p_l). So
the Gram matrix is the Loewner matrix (conj f_m + f_l) / d of the sums f = sum of w^2 psi. One pass of O(N n) gives f,
and any rank can then form any block. With the offset 1 / p, the same holds for conj(p_m) p_l times the entry, with
f = -p^2 times the sum.

That difference cancels where a pole is far from the samples and yet close to the axis, so the columns of such modes
are summed. So are all columns of a single window, whose polish sums them anyway.

P and Q are the outputs and the inputs, or 1 where all entries have the same weights. Matrices are in the coordinates
of `Modes.coordinates`, and the same on all ranks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..parallel import Array
from .basis import is_far, pole_offsets, tables, weighted_powers
from .modes import Modes
from .windows import window_count

RIDGES = 1e-14 * 100.0 ** np.arange(8)  # shares of the diagonal, tried in turn until a factorisation succeeds
_EXPOSED = 30  # half-widths from the band, past which the difference would lose more digits than the sum does


@dataclass(frozen=True)
class Gram:
    """Summed inner products of the f functions of `basis.functions` with k of them, less those of their means."""

    matrix: Array  # (P, Q, f, k)
    mass: Array  # (P, Q): the sum of the squared weights; infinite in place of zero
    sums: Array  # (f / n, P, Q, n): of each mode's own functions, under the squared weights
    means: Array  # the sums over the mass; zero if no constant is fitted

    @classmethod
    def of(
        cls, modes: Modes, samples: Samples, slopes: bool = False, columns: Array | None = None, bare: bool = False
    ) -> Gram:
        """With all functions unless `columns` are given. `bare` ones have no offsets, and no constant. Collective."""
        size, offsets = len(modes) * (1 + slopes) + 1, pole_offsets(modes, samples) * (not bare)
        chosen = slice(None) if columns is None else np.append(columns, size - 1)
        shape = *samples.weight_shape, size, size if columns is None else len(columns) + 1
        products = np.zeros(shape, complex if modes.pairs is None else float)
        for _, F, weight in tables(modes, offsets, samples, slopes, shape[-1]):
            _add_products(products, F, chosen, weight)
        products = samples.comm.sum(products)
        mass = np.where(products[..., -1, -1].real > 0, products[..., -1, -1].real, np.inf)
        scale = (samples.dc is None and not bare) / mass[..., None]
        matrix = products[..., :-1, :-1] - products[..., :-1, -1:] * (scale * products[..., -1, :-1])[..., None, :]
        sums = np.array([modes.from_real(part, 2).conj() for part in np.split(products[..., :-1, -1], 1 + slopes, 2)])
        return cls(matrix, mass, sums, scale * sums)


def _add_products(products: Array, F: Array, chosen: Array | slice, weight: Array | None) -> None:
    def product(factors: Array | None) -> Array:
        weighted = F if factors is None else F * factors
        return weighted.conj() @ weighted[chosen].T

    if weight is not None and weight[0].size > 1 and np.all(weight[0] > 0):
        ratios = weight[0] / weight[0, 0, 0]
        if np.allclose(weight, weight[:, :1, :1] * ratios, rtol=1e-14, atol=0):  # all entries share one product
            products += ratios[..., None, None] ** 2 * product(weight[:, 0, 0])
            return
    mirrored = weight is not None and np.array_equal(weight, weight.swapaxes(1, 2))
    for i, j in np.ndindex(*products.shape[:2]):
        if mirrored and i > j:
            continue
        products[i, j] += (found := product(None if weight is None else weight[:, i, j]))
        if mirrored and i < j:
            products[j, i] += found


def over_inputs(modes: Modes, grams: Array, columns: Modes | None = None) -> Array:
    """The sum over inputs j of (conj(b_j) b_j^T) o grams[j], for grams (Q, n, k) against the modes `columns`."""
    left, right = modes.b.conj(), (modes if columns is None else columns).b
    if len(grams) == 1:
        return modes.times(grams[0], left @ right.T, columns)
    return np.sum([modes.times(gram, np.outer(x, y), columns) for gram, x, y in zip(grams, left.T, right.T)], axis=0)


Residues = tuple[Array, Array]  # the rows x and y, (n, ports), of symmetric residues (x y^T + y x^T) / 2


def over_entries(modes: Modes, grams: Array, left: Residues, right: Residues, columns: Modes | None = None) -> Array:
    """The sum over entries e of (conj(left[:, e]) right[:, e]^T) o grams[e], for grams (P, Q, n, k)."""
    (x, y), (u, v) = (part.conj() for part in left), right
    if grams.shape[:2] == (1, 1):
        xu = x @ u.T
        factor = xu**2 if left[0] is left[1] and u is v else (xu * (y @ v.T) + (x @ v.T) * (y @ u.T)) / 2
        return modes.times(grams[0, 0], factor, columns)
    total = np.zeros_like(grams[0, 0])
    for i, j in zip(*np.triu_indices(len(grams))):
        factor = np.outer(
            x[:, i] * y[:, j] + y[:, i] * x[:, j], (u[:, i] * v[:, j] + v[:, i] * u[:, j]) / (2 + 2 * (i == j))
        )
        total += modes.times(grams[i, j], factor, columns)
    return total


def normal_matrices(modes: Modes, grams: Array, reciprocal: bool, columns: Modes | None = None) -> Array:
    """(problems, n, k): one for each of the P outputs' c; or if c = g b, one for g."""
    if reciprocal:
        b = (modes if columns is None else columns).b
        return over_entries(modes, grams, (modes.b, modes.b), (b, b), columns)[None]
    return np.array([over_inputs(modes, part, columns) for part in grams])


@dataclass(frozen=True)
class NormalMatrix:
    """The `normal_matrices`, of which any block can be formed without communication."""

    modes: Modes
    reciprocal: bool
    gram: Gram
    offsets: Array  # (n,)
    place: Array  # (n,): each mode's position among the summed columns, or -1
    summed: Array  # (problems, n, k): those columns
    norms: Array  # (P, Q, n): the Gram matrix's diagonal, unless all columns are summed
    fixed_at_dc: bool

    @classmethod
    def of(cls, modes: Modes, samples: Samples, whole: bool = False, bare: bool = False) -> NormalMatrix:
        """`whole` has all columns summed, and `bare` is as for `Gram.of`. Collective."""
        n, fixed = len(modes), samples.dc is not None and not bare
        if whole or window_count(n, samples) == 1:
            gram, place, norms = Gram.of(modes, samples, bare=bare), np.arange(n), np.zeros(0)
            summed = normal_matrices(modes, gram.matrix, samples.reciprocal)
        else:
            chosen, place = np.flatnonzero(_is_exposed(modes, samples)), np.full(n, -1)
            gram, place[chosen] = Gram.of(modes, samples, columns=chosen, bare=bare), np.arange(len(chosen))
            summed = normal_matrices(modes, gram.matrix, samples.reciprocal, modes.picked(chosen))
            norms = weighted_powers(modes, samples, samples.squared_weights, bare=bare)[0].reshape(*gram.mass.shape, n)
        offsets = pole_offsets(modes, samples) * (not bare)
        return cls(modes, samples.reciprocal, gram, offsets, place, summed, norms, fixed)

    def of_other(self, modes: Modes) -> NormalMatrix:
        """That of modes with the same poles and other b."""
        columns = modes.picked(np.flatnonzero(self.place >= 0))
        return replace(self, modes=modes, summed=normal_matrices(modes, self.gram.matrix, self.reciprocal, columns))

    @property
    def is_summed(self) -> bool:
        """Whether all of its columns are."""
        return not self.norms.size

    @cached_property
    def diagonal(self) -> Array:
        """(problems, n). A pair whose columns are not summed has the mean of its two entries."""
        diagonal, chosen = np.zeros(self.summed.shape[:2]), np.flatnonzero(self.place >= 0)
        if not self.is_summed:
            shares, mass = np.abs(self.modes.b.T) ** 2, np.nan_to_num(self.gram.mass, posinf=0)[..., None]
            sizes = np.sum((self.norms - mass * np.abs(self.gram.means[0]) ** 2) * shares, axis=1)
            diagonal[:] = np.sum(sizes * shares, axis=0) if self.reciprocal else sizes
        diagonal[:, chosen] = self.summed[:, chosen, self.place[chosen]].real
        return diagonal

    def block(self, problem: int, rows: Array, columns: Array) -> Array:
        """Entries of one problem's matrix."""
        summed, across, down = self.summed[problem], self.place[rows], self.place[columns]
        if self.is_summed:
            return summed[rows[:, None], columns]
        values = self._by_formula(problem, rows, columns)
        values[:, down >= 0] = summed[rows[:, None], down[down >= 0]]
        values[across >= 0] = summed[columns, across[across >= 0, None]].conj()
        return values

    def factors(self, members: Array, ridge: Array) -> Array:
        """(problems, k, k): the `cholesky` factors of a diagonal block, with its part of `ridge` (problems, n)."""
        return np.array([cholesky(self.block(k, members, members), part[members]) for k, part in enumerate(ridge)])

    def _by_formula(self, problem: int, rows: Array, columns: Array) -> Array:
        modes, pairs, own = self.modes, self.modes.pairs or 0, self.modes.owners
        (m, in_m), (k, in_k) = (np.unique(own[part], return_inverse=True) for part in (rows, columns))
        if modes.pairs is None:
            return self._between_modes(problem, m, k)[np.ix_(in_m, in_k)]
        # A pair's free parameters x and y move its two c by (x +- i y) / sqrt 2.
        same, opposite = (self._between_modes(problem, m, part) for part in (k, modes.conjugates[k]))
        values = np.empty((2, len(m), 2, len(k)))
        np.add(same.real, opposite.real, out=values[0, :, 0])
        np.add(same.imag, opposite.imag, out=values[1, :, 0])
        np.subtract(opposite.imag, same.imag, out=values[0, :, 1])
        np.subtract(same.real, opposite.real, out=values[1, :, 1])
        values[:, m >= 2 * pairs] *= np.sqrt(0.5)  # a real mode is its own conjugate
        values[..., k >= 2 * pairs] *= np.sqrt(0.5)
        values = values.reshape(2 * len(m), -1).take(in_m + len(m) * (own[rows] != rows), axis=0)
        return values.take(in_k + len(k) * (own[columns] != columns), axis=1)

    @np.errstate(all="ignore")  # in entries that summed ones replace
    def _between_modes(self, problem: int, m: Array, k: Array) -> Array:
        poles, b, (P, Q), total = self.modes.poles, self.modes.b, self.gram.mass.shape, 0
        d, same = -poles[m].conj()[:, None] - poles[k], np.intersect1d(m, k, True, return_indices=True)
        if self.fixed_at_dc:
            d *= np.outer(poles[m].conj(), poles[k])
        for i, j in np.ndindex(P, Q) if self.reciprocal else ((problem, j) for j in range(Q)):
            f, mean = self.gram.sums[0, i, j] * (-(poles**2) if self.fixed_at_dc else 1), self.gram.means[0, i, j]
            gram = (f[m].conj()[:, None] + f[k]) / d
            gram[same[1:]] = self.norms[i, j, same[0]]
            if mean.any():
                gram -= np.outer(self.gram.mass[i, j] * mean[m].conj(), mean[k])
            overlap = b[m].conj() @ b[k].T if P * Q == 1 else None
            for port in (i, j) if self.reciprocal else (j,):
                gram *= np.outer(b[m, port].conj(), b[k, port]) if overlap is None else overlap
            total += gram
        return np.asarray(total)


def _is_exposed(modes: Modes, samples: Samples) -> Array:
    heights = modes.frequencies
    outside = np.abs(np.clip(heights, *samples.band) - heights)
    return is_far(modes, samples) | (outside > _EXPOSED * np.abs(modes.poles.real)) | (modes.poles.real >= 0)


def positive(diagonal: Array) -> Array:
    """With its largest entry in place of zeros."""
    return np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0)


def cholesky(matrix: Array, ridge: Array | float = 0.0) -> Array:
    """A lower Cholesky factor of a semidefinite matrix plus `ridge`, with the least more that rounding demands."""
    diagonal = positive(np.abs(np.diag(matrix)) + ridge)
    for share in RIDGES:
        shifted = matrix.copy()
        np.fill_diagonal(shifted, (1 + share) * diagonal)
        try:  # the transpose is in LAPACK's order
            return la.cholesky(shifted.T, overwrite_a=True, check_finite=False).T
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(diagonal))


def solve(factor: Array, right: Array) -> Array:
    """The solution for the matrix whose lower Cholesky factor is given."""
    if not len(factor):
        return right
    for turn in "NC":  # for one right side, twice as fast as `cho_solve`
        right = la.solve_triangular(factor, right, turn, lower=True, check_finite=False)
    return right
