"""The frequency-domain quality figures of IEEE Std 370-2020, in per cent."""

from __future__ import annotations

import numpy as np

from ..data import Samples
from ..model.gain import gains
from .flaws import stretches

_MOST_GAIN, _MOST_SKEW, _SCALE = 1.00001, 1e-6, 0.1  # the standard's A, C and B


def quality(samples: Samples) -> dict[str, float]:
    """Of S parameters. Causality is the least share, among the entries, of the curve's turning that is clockwise.

    Collective.
    """
    ports, lost, turning = samples.ports[0], np.zeros(2), np.zeros((2, *samples.ports))
    for _, H, _, own in stretches(samples):
        skew = np.abs(H - H.swapaxes(1, 2))[own].sum(axis=(1, 2)) / max(ports * (ports - 1), 1)
        lost += [np.maximum(excess, 0).sum() / _SCALE for excess in (gains(H[own]) - _MOST_GAIN, skew - _MOST_SKEW)]
        steps = np.diff(H, axis=0)
        turns = (steps[:-1] * steps[1:].conj()).imag[own]
        turning += [np.maximum(turns, 0).sum(axis=0), np.abs(turns).sum(axis=0)]
    lost, (clockwise, whole) = samples.comm.sum_each(lost, turning)
    passivity, reciprocity = 100 * np.maximum(1 - lost / samples.total, 0)
    causality = 100 * np.divide(clockwise, whole, out=np.ones_like(whole), where=whole > 0).min()
    return {"passivity": float(passivity), "reciprocity": float(reciprocity), "causality": float(causality)}
