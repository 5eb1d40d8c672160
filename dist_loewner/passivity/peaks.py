"""Where a model breaks the bound of passivity, and the modes that can mend that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..modal.modes import Modes
from ..model.gain import Axis, levels
from ..parallel import Array
from ..residual.misfit import EXACT

_NEAR, _ZOOMS = 0.02, 4  # the most by which the grid can miss a peak, and the zooms that then locate it
_ALL_MOVE = 400  # states up to which moving them all costs no more than moving those around a few peaks
_NEIGHBOURS = 64  # modes around a peak: several times as many as overlap in a channel
_FARTHEST = 2.0  # band edges: a violation that begins further out is met from there, where its pole still counts


@dataclass(frozen=True)
class Peaks:
    """A model's excess over the bound. The same on all ranks."""

    grid: Array  # from DC to infinity
    values: Array  # the excess there
    at: Array  # the frequencies of its peaks near the bound or above it
    heights: Array

    @classmethod
    def of(cls, modes: Modes, watched: Array, samples: Samples, parameter: str, beyond: bool) -> Peaks:
        """On a grid that resolves the `watched` poles; with `beyond`, outside the band only. Collective."""
        axis, (low, high) = Axis(modes, watched, max(samples.ports), True, parameter, samples.comm), samples.band
        grid = axis.grid(np.array([high]))
        values, counted = np.full(len(grid), -1.0), (grid < low) | (grid > high) | (not beyond)
        values[counted] = axis.excess(grid[counted])
        return cls(grid, values, *axis.peaks(grid, values, -_NEAR, _ZOOMS))

    @property
    def excess(self) -> float:
        return float(self.heights.max(initial=-_NEAR))


def split(modes: Modes, omega: Array) -> tuple[Modes, Modes]:
    """The modes that are to move, with D, and the others. Of a large model only those near the frequencies move."""
    near, own = np.full(len(modes), len(modes) <= _ALL_MOVE), modes.own
    for point in omega if len(modes) > _ALL_MOVE else ():
        near[own[np.argsort(np.abs(modes.poles[own] - 1j * point))[:_NEIGHBOURS]]] = True
    return modes.subset(near), replace(modes, D=0 * modes.D).subset(~near)


def spare_modes(modes: Modes, peaks: Peaks, top: float, parameter: str) -> Modes:
    """A mode as wide as the worst violation, with c zero, for each direction that breaks the bound there."""
    peak, within = float(peaks.at[peaks.heights.argmax()]), peaks.grid[peaks.values < -EXACT]
    low = min(float(within[within < peak].max(initial=0.0)), _FARTHEST * top)
    high = min(float(within[within > peak].min(initial=np.inf)), _FARTHEST * max(low, top))
    H = modes(np.array([1j * peak]))[0]
    vectors = np.linalg.eigh(H.conj().T @ H if parameter == "S" else -H - H.conj().T)[1]
    b = vectors.conj().T[-max(1, int(np.sum(levels(H, parameter) > 0))) :]
    pole = 0.5j * (low + high) - (high - low) / 2
    if low == 0:  # a series element, say, is lossless to a common mode at DC, and has no mode that could damp that
        pole = -min(peak or high, high)
        b = np.linalg.svd(np.vstack([b.real, b.imag]))[2][: len(b)]
    return modes.rearranged(np.full(len(b), pole), np.zeros(b.T.shape), b)
