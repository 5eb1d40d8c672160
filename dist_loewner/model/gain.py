"""Finding where a model's gain, or its negative resistance, is largest, by sampling.

Let theta(omega) be the phase of the all-pass function with the model's poles. It turns fast exactly where the
response can, and a real rational function with those poles varies no faster than cos(theta) does within its
range (Bernstein's inequality for rational functions, by Borwein and Erdelyi). So samples that are even in theta
miss the highest peak by a known share at most, and a few n of them cover the whole axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..parallel import Array, Comm
from ..parallel.rows import chunks, slab
from .skeleton import POINTS

_STEP = np.pi / 4  # in theta, between two samples. They then miss a peak of the gain by at most 2%
MISSED, ZOOMS = 0.02, 4  # that share, and the zooms that then find such a peak to 1e-4
_FEW_PORTS = 8
_FAR = 1e4  # this many times the largest pole stands for infinity
_A_DECADE = 8  # samples, however slowly theta turns
_TWINS = 1e-10  # samples that are relatively so close differ by rounding, and could not bracket a peak
_HALVINGS = 60  # that any interval can take before rounding ends them
_DOUBTFUL = 16  # times the first samples, and a few thousand besides, may be spent on intervals in doubt
_VALUES = 2**17  # at a time


def levels(H: Array, parameter: str) -> Array:
    """For each matrix in H, how far each of its channels is past the limit of passivity, ascending.

    That is a singular value less 1 for "S", and otherwise an eigenvalue of -(H + H^H) / 2.
    """
    if parameter == "S":
        return _singular_values(H) - 1
    return np.linalg.eigvalsh(-(H + H.conj().swapaxes(-1, -2)) / 2)


def clipped(H: Array, parameter: str, level: Array | float = 0.0) -> Array:
    """The nearest matrix to each in H whose `levels` are at most `level`: one for all, or (len(H), 1)."""
    result, level = np.empty_like(H), np.broadcast_to(level, (len(H), 1))
    for some in chunks(len(H), _VALUES // H.shape[1] ** 2):
        result[some] = _clipped(H[some], parameter, level[some])
    return result


def _clipped(H: Array, parameter: str, level: Array) -> Array:
    if parameter == "S":
        squares, v = np.linalg.eigh(H.conj().swapaxes(1, 2) @ H)
        over = 1 - (1 + level) / np.sqrt(np.maximum(squares, (1 + level) ** 2))
        return H - (H @ v * over[:, None]) @ v.conj().swapaxes(1, 2)
    values, v = np.linalg.eigh((H + H.conj().swapaxes(1, 2)) / 2)
    return H - (v * np.minimum(values + level, 0)[:, None]) @ v.conj().swapaxes(1, 2)


def gains(H: Array) -> Array:
    """The largest singular value of each matrix in H."""
    return _singular_values(H)[..., -1]


def _singular_values(H: Array) -> Array:
    """Ascending."""
    if min(H.shape[-2:]) == 1:
        return np.linalg.norm(H, axis=(-2, -1))[..., None]
    adjoint = H.conj().swapaxes(-1, -2)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(adjoint @ H if H.shape[-1] <= H.shape[-2] else H @ adjoint), 0))


@dataclass(frozen=True)
class Axis:
    """A model along the frequency axis. All methods are collective, and the ranks share out the samples."""

    response: Callable[[Array], Array]  # H(s)
    poles: Array
    ports: int
    real: bool
    parameter: str
    comm: Comm = field(default_factory=Comm)
    modal: bool = True  # the model is a sum of simple poles

    def excess(self, omega: Array) -> Array:
        """How far the model is past the limit of passivity at each omega; negative where it is within."""
        return self._extremes(omega)[..., 1]

    def grid(self, known: Array, step: float = _STEP) -> Array:
        """Ascending frequencies from DC to infinity, at most `step` apart in theta, which include those `known`."""
        sizes = np.abs(np.concatenate([self._distinct, known]))
        sizes = sizes[sizes > 1e-12 * sizes.max()]
        low, high = sizes.min() / _FAR, sizes.max() * _FAR
        sweep = np.geomspace(low, high, int(_A_DECADE * np.log10(high / low)))
        omega = np.concatenate([[0.0], known, self._distinct.imag, sweep, -sweep])
        omega = np.unique(np.abs(omega) if self.real else omega)
        omega = omega[np.append(True, np.diff(omega) > _TWINS * np.abs(omega[1:]))]
        theta = self._phase(omega)
        for _ in range(_HALVINGS):
            if not len(wide := np.flatnonzero(np.diff(theta) > step)):
                break
            middle = (omega[wide] + omega[wide + 1]) / 2
            omega, theta = np.insert(omega, wide + 1, middle), np.insert(theta, wide + 1, self._phase(middle))
        return omega

    @property
    def coarse_step(self) -> float:
        """One for a grid that need prove nothing, and so takes many ports to share the turns."""
        return _STEP * max(1, self.ports / _FEW_PORTS)

    def highest(self, known: Array) -> tuple[float, float]:
        """The greatest excess, and its frequency."""
        values = self.excess(omega := self.grid(known, self.coarse_step))
        at, heights = self.peaks(omega, values, values.max() - MISSED * (1 + abs(values.max())), ZOOMS)
        return float(heights.max()), float(at[heights.argmax()])

    def decided(self, omega: Array) -> tuple[Array, Array, float]:
        """The grid `omega`, refined until no violation can hide between two samples that show none.

        Returns the samples, their excess, and the most by which a peak may still exceed the samples beside it.
        """
        extremes, theta = self._extremes(omega), self._phase(omega)
        span = 1.0 if self.parameter == "S" else float(np.ptp(extremes))
        values, budget = extremes[:, 1], _DOUBTFUL * (len(omega) + _VALUES // self.ports**2 // _DOUBTFUL**2)
        for _ in range(_HALVINGS):
            higher, slack = np.maximum(values[:-1], values[1:]), span * np.sin(np.diff(theta) / 4) ** 2
            doubtful = np.flatnonzero((higher <= 0) & (higher + slack > 0))
            if not 0 < len(doubtful) <= budget:
                break
            middle, budget = (omega[doubtful] + omega[doubtful + 1]) / 2, budget - len(doubtful)
            new = middle, self._phase(middle), self.excess(middle)
            omega, theta, values = (
                np.insert(old, doubtful + 1, more) for old, more in zip((omega, theta, values), new)
            )
        return omega, values, float(np.max(slack[doubtful], initial=0.0))

    def peaks(self, omega: Array, values: Array, above: float, zooms: int) -> tuple[Array, Array]:
        """Where the local maxima of `values` that exceed `above` really are, and how high.

        Each zoom halves the distance to which they are known.
        """
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]) & (values > above))
        points = omega[np.clip(found[:, None] + [-1, 0, 1], 0, len(omega) - 1)]
        heights, row = values[found], np.arange(len(found))[:, None]
        for _ in range(zooms if len(found) else 0):
            middles = (points[:, :-1] + points[:, 1:]) / 2
            trial = np.insert(self.excess(middles), 1, heights, axis=1)
            best, heights = trial.argmax(axis=1), trial.max(axis=1)
            points = np.insert(points, [1, 2], middles, axis=1)[row, best[:, None] + [0, 1, 2]]
        return points[:, 1], heights

    @cached_property
    def _distinct(self) -> Array:
        """Modes that share a pole, to the bit, are one simple pole of each entry."""
        return np.unique(self.poles) if self.modal else self.poles

    def _phase(self, omega: Array) -> Array:
        def phase(part: Array) -> Array:
            return 2 * np.arctan2(part[:, None] - self._distinct.imag, np.abs(self._distinct.real)).sum(axis=1)

        return self._shared(phase, omega, _VALUES // max(len(self._distinct), 1))

    def _extremes(self, omega: Array) -> Array:
        def extremes(part: Array) -> Array:
            H, found = self.response(1j * part), np.empty((len(part), 2))
            for some in chunks(len(H), rows):
                found[some] = levels(H[some], self.parameter)[:, [0, -1]]
            return found

        rows = _VALUES // self.ports**2
        return self._shared(extremes, omega.ravel(), max(rows, POINTS)).reshape(*omega.shape, 2)

    def _shared(self, function: Callable[[Array], Array], omega: Array, rows: int) -> Array:
        own = omega[slab(len(omega), self.comm)]
        parts = [function(own[part]) for part in chunks(len(own), rows)] or [function(own)]
        return np.concatenate(self.comm.allgather(np.concatenate(parts)))
