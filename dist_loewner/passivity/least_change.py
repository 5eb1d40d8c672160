"""The least change in c and D, as the samples measure it, that meets some linear constraints on the response."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..modal.gram import NormalMatrix, cholesky
from ..modal.linear import output_groups
from ..modal.modes import Modes
from ..modal.moments import summed_terms
from ..parallel import Array

_RECENT = 300  # cuts that are kept though they are slack: dropping those at once lets the rounds cycle


@dataclass(frozen=True)
class Cuts:
    """The constraints Re(left[k] @ change(s[k]) @ right[k]) <= room[k] on a change of the model."""

    s: Array
    left: Array  # (k, outputs)
    right: Array  # (k, inputs)
    room: Array

    def joined(self, others: Cuts) -> Cuts:
        return Cuts(*map(np.concatenate, zip(vars(self).values(), vars(others).values())))


def least_change(matrix: NormalMatrix, factors: Array, cuts: Cuts) -> tuple[Modes, float, Cuts] | None:
    """The change of the modes that meets the cuts, by how much it raises the misfit, and the cuts worth keeping.

    The misfit is that of the linear problem with this matrix and these factors of it. None if the cuts cannot be met.
    """
    if not len(cuts.s):
        return None
    modes, gram, b, count = matrix.modes, matrix.gram, matrix.modes.b, len(cuts.s)
    psi = np.where(matrix.offsets[:, None], cuts.s * matrix.offsets[:, None], 1) / (cuts.s - modes.poles[:, None])
    # A change in c comes with the one in D that keeps the model's mean, so that the costs of both add.
    along = np.broadcast_to(psi * (b @ cuts.right.T), (len(gram.mass), *psi.shape))
    along = along - (gram.means[0].swapaxes(1, 2) * b) @ cuts.right.T
    lefts = [cuts.left[:, rows] for rows in output_groups(len(along))]
    if matrix.reciprocal:
        parts = zip(along, lefts, output_groups(len(along)))
        along = np.sum([part * (b[:, rows] @ left.T) for part, left, rows in parts], axis=0, keepdims=True)
        lefts = [np.ones((count, 1))]
    whitened = [
        la.solve_triangular(factor, _real_coordinates(modes, part), lower=True, check_finite=False)
        for factor, part in zip(factors, along)
    ]
    in_D = (cuts.left[:, :, None] * cuts.right[:, None, :]).real * np.any(gram.means) / np.sqrt(gram.mass)
    in_D = ((in_D + in_D.swapaxes(1, 2)) / 2 if matrix.reciprocal else in_D).reshape(count, -1)
    products = in_D @ in_D.T
    for W, left in zip(whitened, lefts):
        products += ((W.conj().T @ W) * (left.conj() @ left.T) + (W.T @ W) * (left @ left.T)).real / 2
    if (weights := _multipliers(products, cuts.room)) is None:
        return None

    changes = [
        la.solve_triangular(factor, (W * -weights @ left).real, "T", lower=True, check_finite=False)
        for factor, W, left in zip(factors, whitened, lefts)
    ]
    c = modes.from_real(np.hstack(changes)).T * (b.T if matrix.reciprocal else 1)
    by_itself = (weights @ in_D).reshape(modes.D.shape) / np.sqrt(gram.mass)
    D = summed_terms(c, matrix.offsets - gram.means[0], b).real - by_itself
    kept = (weights > 0) | (np.arange(count) >= count - _RECENT)
    return (
        replace(modes, c=c, D=D),
        float(weights @ products @ weights),
        Cuts(*(part[kept] for part in vars(cuts).values())),
    )


def _real_coordinates(modes: Modes, terms: Array) -> Array:
    """T^T terms: how the sum of c[m] terms[m] changes with each of c's free parameters."""
    m = modes.pairs or 0
    upper, lower = np.sqrt(0.5) * terms[:m], np.sqrt(0.5) * terms[m : 2 * m]
    return np.vstack([upper + lower, 1j * (upper - lower), terms[2 * m :]])


def _multipliers(products: Array, room: Array) -> Array | None:
    """The w for which x = -G w has the least norm with G^T x <= room, from the `products` G^T G; None if there is none.

    This is Lawson and Hanson's reduction to non-negative least squares.
    """
    from scipy.optimize import nnls  # takes longer to import than a small fit takes

    norms = np.sqrt(np.maximum(np.diag(products), 1e-300))
    scale = max(-np.min(room / norms), 1e-300)
    bounds = room / norms / scale
    design = np.vstack([cholesky(products / np.outer(norms, norms)).T, -bounds])
    try:
        weights = nnls(design, np.eye(len(room) + 1)[-1], maxiter=30 * len(room))[0]
    except (RuntimeError, ValueError):  # out of iterations, or overflow
        return None
    return weights / norms * scale / max(1 + weights @ bounds, 1e-14)
