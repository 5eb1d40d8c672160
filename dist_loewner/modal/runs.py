"""Balanced truncation of a large model in O(n): each run of neighbouring modes is truncated by itself, on one rank.

The Gramians are those of the whole axis, b b^H / -(p + conj p), so a run needs no samples, and it changes by no more
than about twice the Hankel singular values that go. At its two ends a run keeps states that only cancel its
neighbours'. Those go in a second round, with the runs shifted.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..parallel import Array
from ..parallel.sharing import shared
from .basis import weighted_powers
from .linear import Fitted
from .modes import Modes
from .normal_matrix import cholesky
from .realisations import balanced_rows, general_modes, signs, symmetric_modes
from .reciprocity import multiples

_NEGLIGIBLE = 0.15  # of the error at a sample: the Hankel singular value of a state that goes
_RUN = 80  # modes: several times as many as overlap in a channel


def truncated_by_runs(modes: Modes, fitted: Fitted, samples: Samples) -> Modes:
    """The `modes` without the states that are negligible beside the error of `fitted`. Collective."""
    weights = np.column_stack([samples.squared_weights.max(axis=1), np.ones(len(samples.omega))])
    weighted, plain = weighted_powers(fitted.modes, samples, weights)[0]
    levels = _NEGLIGIBLE * np.sqrt(fitted.misfit / samples.total * plain / np.maximum(weighted, 1e-300))

    def truncated(part: Modes) -> Modes:
        nearest = np.abs(fitted.modes.poles.imag - np.median(part.poles[part.own].imag)).argmin()
        return _truncated(part, levels[nearest], samples.reciprocal)

    slope, modes = modes.subset(modes.growing), modes.subset(~modes.growing)
    for shifted in (False, True):
        parts = [modes.subset(run) for run in modes.neighbours(_RUN, shifted)]
        costs = [len(part) ** 3 for part in parts]
        found = shared(samples.comm, lambda k, parts=parts: truncated(parts[k]), costs)  # type: ignore[misc]
        modes = found[0].joined(*found[1:])
    return modes.joined(slope)


def _truncated(modes: Modes, level: float, reciprocal: bool) -> Modes:
    """A reciprocal model has c = g b, and is projected with W = J V for J = diag(g / |g|), which keeps it so."""
    (b, c), ones = balanced_rows(modes), modes.coordinates(np.ones(len(modes)))
    poles, g = -np.abs(modes.poles.real) + 1j * modes.poles.imag, multiples(modes)[0] if reciprocal else None

    def root(rows: Array) -> Array:
        return cholesky(modes.times(np.outer(ones, ones), rows @ rows.conj().T / -(poles[:, None] + poles.conj())))

    R = root(b)
    L = signs(modes) * (root(c) if g is None else modes.scaled(R, np.exp(1j * np.angle(g))))
    u, values, vh = la.svd(L.T @ R, check_finite=False, lapack_driver="gesvd")
    kept = values > level
    V, W = (part.conj()[:, kept] / np.sqrt(values[kept]) for part in (vh.T, u if g is None else vh.T))
    V, W = R @ V, L @ W
    E, A, B = W.T @ V, W.T @ modes.scaled(V, modes.poles), W.T @ modes.coordinates(b)
    if reciprocal:
        return symmetric_modes(E, A, B, modes)
    return general_modes(A, B, (signs(modes) * modes.coordinates(c)).T @ V, modes)
