"""Balanced truncation over the samples, window by window: to fewer states, and to exact symmetry.

The Gramians R R^T and L L^T of the states (s - A)^-1 B, and of those of the transposed model, are normal matrices
under the weights of a quadrature. With L^T (1 - A / x) R = U S V^T, the model is projected on the leading columns of
R V and L U. That is the Loewner model of the model itself, and it changes the response by about the singular values
that go, over pi. Without the shift x, the top of the band, far poles would not count, and ruin others as they go.
All functions are collective, and leave a term in s as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..parallel import Array
from ..parallel.sharing import shared
from .gram import NormalMatrix
from .modes import Modes
from .windows import window_count, windows

_NEGLIGIBLE = 0.05  # of the error at a sample: the Hankel singular value of a state that no model needs
_ROUNDING = 1e-14  # of the largest singular value
_REPEATED = 1e-7  # the relative distance within which rounding mixes two poles' eigenvectors


class Balanced:
    """Modes in their balanced form, which serves any number of truncations. Each window stays on one rank."""

    def __init__(self, modes: Modes, samples: Samples, count: int | None = None, shifted: bool = False) -> None:
        """In `count` of the `windows`, by default as many as the order calls for."""
        self.modes, self._comm, count = modes, samples.comm, count or window_count(len(modes), samples)
        modes, top = modes.subset(~modes.growing), max(map(abs, samples.band))
        weight = np.sqrt(samples.spacing * np.sqrt(samples.squared_weights.mean(axis=1)))[:, None, None]
        quadrature = replace(samples, weight=weight, dc=None, reciprocal=False)
        matrices = [NormalMatrix.of(modes, quadrature, whole=count == 1, bare=True)]
        matrices += [] if samples.reciprocal else [matrices[0].of_other(modes.transposed())]
        runs = [np.union1d(run, modes.conjugates[run]) for run in windows(modes, count, shifted)]
        self._costs, self._own = [len(run) ** 3 for run in runs], dict[int, _Window]()

        def balanced(k: int) -> Array:
            self._own[k] = _Window.of(modes, matrices, runs[k], top)
            return self._own[k].values

        self._values = np.sort(np.concatenate([[np.inf], *shared(self._comm, balanced, self._costs)]))

    def truncated(self, fewer: int, misfit: float) -> Modes:
        """So many `fewer` modes, the weakest of all windows; but none goes that adds over `misfit` at one sample."""
        modes, level = self.modes, min(np.pi * np.sqrt(misfit), self._values[min(fewer, len(self._values) - 1)])
        parts = shared(self._comm, lambda k: self._own[k].truncated(level), self._costs)
        return modes.subset(np.zeros(0, int)).joined(*parts, modes.subset(modes.growing))


def symmetric(modes: Modes, samples: Samples, misfit: float) -> Modes:
    """Reciprocal modes from these, which leave that `misfit` of the reciprocal samples.

    Overlapping modes are not symmetric one by one, but (H + H^T) / 2 is a sum of twice as many that are:
    2 (c b^T + b c^T) = (b + c)(b + c)^T - (b - c)(b - c)^T. Then L = J R for a symmetric J, and the projection keeps
    the symmetry. At its ends a window keeps states that only cancel its neighbours', so shifted windows follow.
    """
    count, slope, modes = window_count(len(modes), samples), modes.subset(modes.growing), modes.subset(~modes.growing)
    size = np.sqrt(np.linalg.norm(modes.c, axis=0))[:, None]
    b, c = modes.b * size, modes.c.T / np.where(size, size, 1)
    rows = np.vstack([b + c, b - c]) / 2
    modes = modes.rearranged(np.tile(modes.poles, 2), rows.T * np.repeat([1, -1], len(b)), rows)
    for shifted in (False, True)[:count]:
        modes = Balanced(modes, samples, count, shifted).truncated(len(modes), _NEGLIGIBLE**2 * misfit / samples.total)
    return modes.joined(slope)


@dataclass(frozen=True)
class _Window:
    """A window's modes, and the factors of the bases R V and L U. L is a root times the modes' `gains`."""

    modes: Modes
    gains: Array
    values: Array
    right: tuple[Array, Array]
    left: tuple[Array, Array] | None  # unless it is the same, as for symmetric modes

    @classmethod
    def of(cls, whole: Modes, matrices: list[NormalMatrix], run: Array, top: float) -> _Window:
        """`matrices` are the Gramians for unit b and for unit c, or only one if each c is a multiple of its b."""
        modes, gains = whole.picked(run), np.sum(whole.c.T * matrices[-1].modes.b.conj(), axis=1)[run]
        roots = [_signs(modes) * matrix.factors(run, np.zeros((1, len(whole))))[0].conj() for matrix in matrices]
        hankel = roots[-1].T @ (_signs(modes) * modes.scaled(roots[0], gains * (1 - modes.poles / top)))
        np.nan_to_num(hankel, copy=False, posinf=0, neginf=0)
        if len(roots) == 1 and modes.pairs is not None:
            values, v = la.eigh(hankel.T, overwrite_a=True, check_finite=False, driver="evd")
            return cls(modes, gains, np.abs(values), (roots[0], v), None)
        u, values, vh = np.linalg.svd(hankel)
        return cls(modes, gains, values, (roots[0], vh.T), None if len(roots) == 1 else (roots[1], u))

    def truncated(self, level: float) -> Modes:
        modes, kept = self.modes, (self.values >= level) & (self.values > _ROUNDING * self.values.max())
        if kept.all():
            return modes

        def basis(root: Array, u: Array) -> Array:
            return root @ (u[:, kept].conj() / np.sqrt(self.values[kept]))

        V = basis(*self.right)
        W = _signs(modes) * modes.scaled(basis(*self.left) if self.left else V, self.gains)
        E, A, B = W.T @ V, W.T @ modes.scaled(V, modes.poles), W.T @ modes.coordinates(modes.b)
        try:
            poles, X = np.linalg.eig(np.linalg.solve(E, A))
            if not self.left:
                return _symmetric_modes(poles, X, E, B, modes)
            C = (_signs(modes) * modes.coordinates(modes.c.T)).T @ V
            return modes.rearranged(poles, C @ X + 0j, np.linalg.solve(E @ X, B) + 0j)
        except np.linalg.LinAlgError:
            return modes


def _signs(modes: Modes) -> Array:
    """(n, 1): transposing a real model turns the second state of each pair over."""
    m = modes.pairs or 0
    return np.repeat([1, -1, 1], [m, m, len(modes) - 2 * m])[:, None]


def _symmetric_modes(poles: Array, X: Array, E: Array, B: Array, like: Modes) -> Modes:
    """The modes of B^T (s E - A)^-1 B, with the D of `like`, for a symmetric pencil that has these eigenpairs."""
    if like.pairs is not None:  # rounding may split a repeated real pole into a pair
        real = np.abs(poles.imag) < _REPEATED * np.abs(poles)
        poles, X = np.where(real, poles.real, poles), np.where(real, X.real + X.imag, X)
    X = _orthogonal(poles, X + 0j, E)
    rows, sizes = X.T @ B, np.sum(X * (E @ X), axis=0)
    return like.rearranged(poles, rows.T / np.where(sizes, sizes, np.inf), rows)


def _orthogonal(poles: Array, X: Array, E: Array) -> Array:
    """The eigenvectors X with X^T E X diagonal. It is already, but for those of a repeated pole."""
    for k, pole in enumerate(poles):
        if len(twins := k + 1 + np.flatnonzero(np.abs(poles[k + 1 :] - pole) < _REPEATED * abs(pole))):
            image = E @ X[:, k]
            X[:, twins] -= np.outer(X[:, k], image @ X[:, twins] / (image @ X[:, k] or 1))
    return X
