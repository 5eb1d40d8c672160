"""Starting points for the polish: from a Loewner model, or from a polished model of another order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..loewner import Projected
from ..model.response import diagonalise
from .linearisation import Linearisation
from .modes import FARTHEST, Modes, admissible


def from_loewner(projected: Projected, order: int, band: tuple[float, float], real: bool, stable: bool) -> Modes:
    """The modes of the Loewner model of at most `order` states, as far as they make a good start."""
    values, top = projected.singular_values, max(map(abs, band))
    model = projected.model(min(order, len(projected.E), int(np.sum(values > 1e-15 * values[0]))), band)
    form = diagonalise(model.E, model.A, model.B, model.C, model.centre)
    infinite = np.abs(form.beta) * FARTHEST * top <= np.abs(form.alpha)
    beta = np.where(infinite, 1, form.beta)
    poles, c, b = np.where(infinite, -FARTHEST * top, form.alpha / beta), form.c / beta, form.b.copy()
    # Far poles stand for D or for growth with frequency, which a real pole imitates without ringing.
    far = np.abs(poles) > 1e3 * top
    poles[far] = -np.abs(poles[far]) / 1.5 ** np.arange(far.sum())
    D = -(form.c[:, far] / form.alpha[far]) @ b[far]
    c[:, far] = 0
    if real:
        b[far] = b[far].real + b[far].imag
        poles = np.where(np.abs(poles.imag) < 1e-9 * np.abs(poles), poles.real, poles)
    if stable and np.any(poles.real > 0):  # mirrored terms do not cancel as they did, so none is kept
        c, D = np.zeros_like(c), np.zeros_like(D)
    return Modes.arranged(admissible(poles, band, stable), c, b, D, real)


def pruned(problem: Linearisation, order: int, allowance: float = np.inf) -> Modes:
    """The modes without those whose removal raises the misfit least, one at a time.

    Stops at `order` modes (or one fewer, since a pair goes as a whole), or before a removal that
    costs more than `allowance` a state. Removing unknown m from a least-squares problem with
    normal matrix S costs |c_m|^2 / inv(S)[m, m].
    """
    modes, n = problem.modes, len(problem.modes)
    m = modes.pairs or 0
    inverses = np.array([la.cho_solve((group.factor, True), np.eye(n)) for group in problem.outputs])
    c = modes.coordinates(modes.c, 1).reshape(len(inverses), -1, n).copy()
    kept = np.ones(n, bool)
    first, second = np.arange(m), m + np.arange(m)
    floor = 1e-16 * np.einsum("gmm->gm", inverses).real[:, None]
    while kept.sum() > order:
        diagonal = np.maximum(np.einsum("gmm->gm", inverses).real[:, None], floor)
        cost = np.sum(np.abs(c) ** 2 / diagonal, axis=(0, 1))
        slope = inverses[:, None, second, first] / diagonal[..., first]
        rest = np.maximum(diagonal[..., second] - np.abs(slope) ** 2 * diagonal[..., first], floor[..., second])
        cost[first] += np.sum(np.abs(c[..., second] - slope * c[..., first]) ** 2 / rest, axis=(0, 1))
        cost[first] /= min(2, kept.sum() - order)
        cost[second] = cost[~kept] = np.inf
        victim = int(np.argmin(cost))
        if not cost[victim] <= allowance:
            break
        for index in [victim, victim + m] if victim < m else [victim]:
            column = inverses[:, :, index] / np.maximum(inverses[:, index, index, None].real, floor[:, :, index])
            c -= c[:, :, index, None] * column[:, None, :]
            inverses -= column[:, :, None] * inverses[:, None, index, :]
            kept[index] = False
    c = modes.from_real(c.reshape(-1, n), 1)
    D = modes.D + ((c - modes.c) * problem.offsets) @ modes.b
    return replace(modes, D=D).rearranged(modes.poles[kept], c[:, kept], modes.b[kept])


def padded(modes: Modes, order: int, band: tuple[float, float]) -> Modes:
    """`order` modes, by adding real poles spread over the band."""
    extra, top = order - len(modes), max(map(abs, band))
    poles = -top * np.geomspace(0.7, max(band[0] / top, 1e-2), extra + 1)[:-1] if extra else np.zeros(0)
    b = np.random.default_rng(0).standard_normal((extra, modes.b.shape[1]))
    c = np.zeros((len(modes.c), extra))
    return modes.rearranged(np.append(modes.poles, poles), np.hstack([modes.c, c]), np.vstack([modes.b, b]))
