"""Interpolating a model's functions of frequency from a few of their points, which pays with many ports.

Over neighbouring frequencies the Cauchy matrix 1 / (s - p) has a low rank, since only the poles nearby shape it. So
the products with the ports' many entries are formed at that many points, and the other points follow to rounding.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..parallel import Array

MANY_PORTS = 48  # from here on, the products cost more than choosing the points does
POINTS = 128  # at a time: the choice costs their square
_ROUNDING = 4e-15  # of each function, and of each point's values


def skeleton(F: Array) -> tuple[Array, Array]:
    """The columns J, and the T (len(J), points) with F = F[:, J] T to rounding, for F (functions, points)."""
    F = F / np.maximum(np.abs(F).max(axis=1, keepdims=True), 1e-300)
    sizes = np.maximum(np.linalg.norm(F, axis=0), 1e-300)
    # Pivoting is slow, so it is done on the small triangle.
    R, order = la.qr(np.linalg.qr(F / sizes, mode="r"), mode="r", pivoting=True, check_finite=False)
    rank = max(1, int(np.sum(~(np.abs(R.diagonal()) <= _ROUNDING))))
    T = np.empty_like(R[:rank])
    T[:, order] = la.solve_triangular(R[:rank, :rank], R[:rank], check_finite=False)
    return order[:rank], T * sizes / sizes[order[:rank], None]
