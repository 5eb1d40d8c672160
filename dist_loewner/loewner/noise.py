"""Telling noisy data from clean, before there is a model."""

from __future__ import annotations

import numpy as np

from ..data import Samples
from ..data.noise import WINDOW, divided_differences

CLEAN = 1e-7  # relative noise below which Odd&Even loses nothing that matters
_PROBES = 4000  # windows that tell the noise to a few percent
_LOOKS = 2**15  # windows that tell whether there is any, even in a narrow band
_FEWEST_BLOCKS = 128  # from which a roughness can be told


def _windows(samples: Samples, count: int) -> np.ndarray:
    """The local rows of at most about `count` windows, evenly spread."""
    starts = np.arange(0, len(samples.omega) - WINDOW + 1, max(WINDOW, samples.total // count))
    return (starts[:, None] + np.arange(WINDOW)).ravel()


def _mixed(samples: Samples, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """One mix of all entries, so that many ports cost no more."""
    entries = int(np.prod(samples.ports))
    H, mix = samples.H.reshape(len(samples.H), entries), np.cos(np.arange(entries) ** 2.0)
    return H[rows] @ mix if isinstance(rows, slice) or 2 * len(rows) < len(H) else (H @ mix)[rows]  # with no large copy


def is_clean(samples: Samples) -> bool:
    """Whether the samples are smooth to within rounding or a trace of noise. Collective."""
    rows = _windows(samples, _LOOKS)
    values = _mixed(samples, rows)
    sums = np.append(_roughness(samples.omega[rows], values), np.vdot(values, values).real)
    total, _, energy = samples.comm.sum(sums)
    return bool(total <= CLEAN**2 * energy / WINDOW)


def relative_noise(samples: Samples) -> float:
    """The noise over the response: as it is at a typical sample, or in the norm if that is less. Collective."""
    rows, tiny = _windows(samples, _PROBES), np.finfo(float).tiny
    values = _mixed(samples, rows)
    noise, size = divided_differences(samples.omega[rows], values) + tiny, np.abs(values[::WINDOW]) ** 2 + tiny
    logs, count, *sums = samples.comm.sum(
        np.array([np.sum(np.log(noise) - np.log(size)), len(size), noise.sum(), size.sum()])
    )
    return float(np.sqrt(min(np.exp(logs / count), sums[0] / sums[1]))) if count else 0.0


def averaging_block(samples: Samples) -> int:
    """The block size for the tapered partition; 1 for clean data. Collective.

    Divided differences of block means fall like 1 / sqrt(block) while they see noise, and rise
    steeply once the blocks are a quarter as wide as the sharpest resonance. A pole fades from the
    Loewner matrix only in blocks wider than itself, so the result is eight times that turning point.
    """
    if samples.total >= _FEWEST_BLOCKS and is_clean(samples):
        return 1
    values, omega = _mixed(samples), samples.omega
    position, best, lowest, block = samples.comm.offset(len(omega)), 1, np.inf, 1
    while samples.total // block >= _FEWEST_BLOCKS:
        total, count = samples.comm.sum(_roughness(omega, values))
        if not count or total / count >= lowest:
            break
        best, lowest = block, total / count
        pairs = slice(position % 2, position % 2 + max(len(omega) - position % 2, 0) // 2 * 2)
        omega, values = (part[pairs].reshape(-1, 2).mean(axis=1) for part in (omega, values))
        position, block = (position + 1) // 2, 2 * block
    return 8 * best if best > 1 else 4


def _roughness(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum and the number of the `divided_differences`."""
    differences = divided_differences(omega, values)
    return np.array([differences.sum(), len(differences)])
