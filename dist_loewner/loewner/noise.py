"""Telling noisy data from clean, before there is a model."""

from __future__ import annotations

import numpy as np

from ..data import Samples

_CLEAN = 1e-7  # relative noise below which Odd&Even loses nothing that matters
_WINDOW = 5


def averaging_block(samples: Samples) -> int:
    """The block size for the tapered partition; 1 for clean data. Collective.

    Divided differences of block means fall like 1 / sqrt(block) while they see noise, and rise
    steeply once the blocks are a quarter as wide as the sharpest resonance. A pole fades from the
    Loewner matrix only in blocks wider than itself, so the result is eight times that turning point.
    """
    p, q = samples.ports
    probe = np.cos(np.arange(p * q) ** 2.0)  # one mix of all entries, so that many ports cost no more
    values, omega = samples.H.reshape(-1, p * q) @ probe, samples.omega
    energy = samples.comm.sum(np.vdot(values, values).real) / samples.total
    position, best, lowest, block = samples.comm.offset(len(omega)), 1, np.inf, 1
    while samples.total // block >= 128:
        total, count = samples.comm.sum(_roughness(omega, values))
        if block == 1 and total <= _CLEAN**2 * energy * count:
            return 1
        if not count or total / count >= lowest:
            break
        best, lowest = block, total / count
        pairs = slice(position % 2, position % 2 + max(len(omega) - position % 2, 0) // 2 * 2)
        omega, values = (part[pairs].reshape(-1, 2).mean(axis=1) for part in (omega, values))
        position, block = (position + 1) // 2, 2 * block
    return 8 * best if best > 1 else 4


def _roughness(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum and the number of squared fourth divided differences, scaled to keep white noise as it is."""
    count = len(omega) // _WINDOW * _WINDOW
    points, values = omega[:count].reshape(-1, _WINDOW), values[:count].reshape(-1, _WINDOW)
    points = (points - points[:, :1]) / (points[:, -1:] - points[:, :1])
    weights = 1 / np.prod(points[:, :, None] - points[:, None, :] + np.eye(_WINDOW), axis=2)
    differences = np.abs(np.sum(weights * values, axis=1)) ** 2 / np.sum(weights**2, axis=1)
    return np.array([differences.sum(), len(differences)])
