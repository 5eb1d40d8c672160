"""Taking the least useful modes out of a model, and adding spare ones."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..parallel import Array
from ..parallel.sharing import shared
from .gram import NormalMatrix
from .linear import Fitted
from .modes import Modes
from .windows import window_count, windows


class _Removal(NamedTuple):
    worth: float  # by which removals are sorted: the cost over the price, or over the states
    cost: float  # the rise in the misfit
    mode: int
    states: int


class Pruned(NamedTuple):
    modes: Modes
    cost: float  # the rise in the misfit once c is solved for again; with several windows, at most about that


def pruned(fitted: Fitted, samples: Samples, fewer: int, prices: Array | None = None, budget: float = 0.0) -> Pruned:
    """The modes without those whose removal raises the misfit least, one at a time. Collective.

    They go until there are so many `fewer` (or one more, since a pair goes as a whole); and on from there while one
    costs less than its entry of `prices`, or all that went cost less than `budget`. c and D are left as they were.
    """
    modes = fitted.modes
    if not (len(modes) and (fewer > 0 or prices is not None or budget) and np.isfinite(fitted.misfit)):
        return Pruned(modes, 0.0)
    matrix, count = NormalMatrix.of(modes, samples), window_count(len(modes), samples)
    runs = [np.union1d(run, modes.conjugates[run]) for run in windows(modes, count)]

    def taken(removals: Iterable[_Removal]) -> Iterator[_Removal]:
        surplus, left = fewer, budget
        for removal in removals:
            left -= removal.cost
            if not (surplus > 0 or left > 0 or (prices is not None and removal.worth <= 1)):
                return
            surplus -= removal.states
            yield removal

    def in_window(k: int) -> list[_Removal]:
        return list(taken(_removals(matrix, fitted.ridge, runs[k], fewer, prices)))

    kept, by_window = np.ones(len(modes), bool), shared(samples.comm, in_window, [len(run) ** 3 for run in runs])
    removals = list(taken(heapq.merge(*by_window)))
    kept[[removal.mode for removal in removals]] = False
    return Pruned(modes.subset(kept), sum(removal.cost for removal in removals))


def _removals(matrix: NormalMatrix, ridge: Array, run: Array, surplus: int, prices: Array | None) -> Iterator[_Removal]:
    """A window's modes, the cheapest first. Removing unknown m costs |c_m|^2 / inv(S)[m, m], for a normal matrix S."""
    modes, n = matrix.modes.picked(run), len(run)
    m = modes.pairs or 0
    first, second, states = np.arange(m), m + np.arange(m), np.where(np.arange(n) < m, 2, 1)
    inverse, kept = _Inverse(matrix.factors(run, ridge), m), np.ones(n, bool)
    c = modes.coordinates(modes.multiples if matrix.reciprocal else modes.c, 1).reshape(len(ridge), -1, n).copy()
    while kept.any():
        diagonal = inverse.diagonal[:, None]
        cost = np.sum(np.abs(c) ** 2 / diagonal, axis=(0, 1))
        slope = inverse.partners[:, None] / diagonal[..., first]
        rest = np.maximum(diagonal[..., second] - slope.real**2 * diagonal[..., first], inverse.floor[:, None, second])
        cost[first] += np.sum(np.abs(c[..., second] - slope * c[..., first]) ** 2 / rest, axis=(0, 1))
        cost[second] = cost[~kept] = np.inf
        worth = cost / (states * prices[run] + 1e-300) if prices is not None else cost / np.clip(surplus, 1, states)
        if not kept[victim := int(np.argmin(worth))]:  # all that is left is free of charge
            return
        yield _Removal(float(worth[victim]), float(cost[victim]), int(run[victim]), int(states[victim]))
        for index in [victim, victim + m][: states[victim]]:
            c -= c[:, :, index, None] * inverse.remove(index)[:, None, :]
            kept[index], surplus = False, surplus - 1


class _Inverse:
    """The inverses of g matrices, from their Cholesky factors, while unknowns are removed.

    Only their `diagonal`, and their entries between the two `partners` of each pair, are kept up to date.
    """

    def __init__(self, factors: Array, pairs: int) -> None:
        (invert,), first = la.get_lapack_funcs(("potri",), (factors,)), np.arange(pairs)
        self._upper, self._pairs = np.array([invert(factor.T)[0].conj() for factor in factors]), pairs
        self._removed, self._count = np.empty_like(self._upper), 0
        self.diagonal, self.partners = np.einsum("gmm->gm", self._upper).real, self._upper[:, first, pairs + first].real
        self.floor = np.finfo(float).eps * self.diagonal

    def remove(self, k: int) -> Array:
        """Take an unknown out. Returns (g, n): how far each other one falls with each unit that it falls."""
        m, earlier = self._pairs, self._removed[:, : self._count]
        column = np.concatenate([self._upper[:, :k, k], self._upper[:, k, k:].conj()], axis=1)
        column -= (earlier[:, None, :, k].conj() @ earlier)[:, 0]
        pivot = np.maximum(column[:, k].real, self.floor[:, k])[:, None]
        self._removed[:, self._count] = vector = column / np.sqrt(pivot)
        self._count += 1
        self.diagonal = np.maximum(self.diagonal - np.abs(vector) ** 2, self.floor)
        self.partners -= (vector[:, :m] * vector[:, m : 2 * m]).real
        return column / pivot


def padded(modes: Modes, order: int, band: tuple[float, float]) -> Modes:
    """`order` modes, by adding real poles spread over the band."""
    extra, top = order - len(modes), max(map(abs, band))
    poles = -top * np.geomspace(0.7, max(band[0] / top, 1e-2), extra + 1)[:-1] if extra else np.zeros(0)
    b = np.random.default_rng(0).standard_normal((extra, modes.b.shape[1]))
    c = np.zeros((len(modes.c), extra))
    return modes.rearranged(np.append(modes.poles, poles), np.hstack([modes.c, c]), np.vstack([modes.b, b]))
