"""Where to solve next, and when to stop. It depends on nothing but the solves so far and their order.

The interpolant of all solves is compared with those that lack the last one or two. The next solve is where they differ
most, and the sweep ends when they agree everywhere (K. Cherifi, P. Goyal and P. Benner's greedy Loewner method).

A solver's noise keeps them apart for ever, and so do many weak modes for a while. A *twin* tells which it is: a solve
so close to another that any interpolant predicts it, but for the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..parallel import Array
from .interpolant import Interpolant, distances

Band = tuple[float, float]

RIVALS = 2
FIRST = RIVALS + 2  # solves, before any can be compared
SHARE = 0.5  # of the tolerance is the interpolant's, and as much again that of the model which is fitted to it
SHARPEST = 1e-4  # relative: how near to an undamped pole anything is judged
_GRID = 400  # points, both on an even and on a logarithmic scale
# Of the gaps between solves: a twin's distance, the most that makes one, and the least of any other solve.
_TWIN, _CLOSE, _APART = 1e-3, 1e-2, 2e-2
_SAME = 1e-5  # relative: frequencies that a solver prints alike
_FIRST_TWIN = 16  # solves; there may be another each time that they double
# Noise leaves a plateau in the singular values: between these shares of them they are small, and hardly fall.
_PLATEAU, _SMALL, _FLAT = (0.5, 0.85), 0.03, 30
_IS_NOISE = 0.05  # of the interpolants' typical distance: a twin's error that its closeness does not explain
_ABOVE_NOISE, _WITHIN_NOISE = 5, 30  # times the noise: the singular values that count, and the best agreement


@dataclass(frozen=True)
class Advice:
    omega: Array  # where to solve next; empty if more solves would gain nothing
    error: float = np.inf  # an estimate of the interpolant's worst relative error
    noise: float = 0.0  # the solver's, relative, where it has been measured
    interpolant: Interpolant | None = None
    used: Array | None = None  # the positions of its solves, which are all but the twins


class Guide:
    """For one sweep, whose solves are only ever appended to. Not collective."""

    def __init__(self, band: Band, tol: float) -> None:
        self.band, self.tol = band, tol
        self._omega, self._steering = np.zeros(0), np.zeros((0, 1, 1))
        self._interpolant = lru_cache(2 * (RIVALS + 2))(self._interpolated)

    def advice(self, omega: Array, responses: Sequence[Array], field: Array | None, count: int) -> Advice:
        """At most `count` frequencies, after solves at `omega`. Each of the `responses` must meet the tolerance.

        They and the `field` are (n, any outputs, inputs).
        """
        twins = _twins(omega)
        if len(used := np.flatnonzero(~twins)) < FIRST:
            return Advice(self._filling(omega, count))
        parts = [part / (np.abs(part).max() or 1) for part in (*responses, field) if part is not None]
        self._omega, self._steering = omega, np.concatenate(parts, axis=1)
        whole, grid, apart = self._compared(used, responses, 0.0)
        missed = (distances(whole.through(H[used])(1j * omega), H)[twins] for H in responses if twins.any())
        noise = max((float(errors.max()) for errors in missed), default=0.0)
        if noise := noise * bool(noise > _IS_NOISE * np.median(apart)):
            whole, grid, apart = self._compared(used, responses, _ABOVE_NOISE * noise)
        if (error := max(float(apart.max()), noise)) <= max(SHARE * self.tol, _WITHIN_NOISE * noise):
            return Advice(omega[:0], error, noise, whole, used)
        chosen = _peaks(grid, apart, omega, count)
        if len(used) >= _FIRST_TWIN * 2 ** twins.sum() and _has_plateau(whole.values, _ABOVE_NOISE * noise):
            chosen = np.append(_twin_near(chosen[0], omega[used]), chosen[1:])
        chosen = np.append(chosen, self._filling(np.append(omega, chosen), count - len(chosen)))
        return Advice(chosen, error, noise, whole, used)

    def _interpolated(self, used: tuple[int, ...], noise: float) -> Interpolant:
        return Interpolant.of(self._omega[list(used)], self._steering[list(used)], noise)

    def _compared(self, used: Array, responses: Sequence[Array], noise: float) -> tuple[Interpolant, Array, Array]:
        """The interpolant, frequencies that miss no peak, and its largest distance there from a rival."""
        subsets = [used[: len(used) - fewer] for fewer in range(RIVALS + 1)]
        found = [self._interpolant(tuple(subset.tolist()), noise) for subset in subsets]
        solved, (low, high) = np.sort(self._omega), self.band
        spread = np.linspace(low, high, _GRID), np.geomspace(low, high, _GRID), (solved[1:] + solved[:-1]) / 2
        grid = np.unique(np.concatenate([*spread, *(_at_peaks(one.poles) for one in found)]))
        grid = grid[(low <= grid) & (grid <= high)]
        apart = np.zeros(len(grid))
        for H in responses:
            whole, *rivals = (one.through(H[subset])(1j * grid) for one, subset in zip(found, subsets))
            apart = np.max([apart, *(distances(rival, whole) for rival in rivals)], axis=0)
        return found[0], grid, apart

    def _filling(self, omega: Array, count: int) -> Array:
        """The band's edges, and then the middles of the widest gaps on a logarithmic scale."""
        known = omega.tolist()
        for _ in range(count):
            edges = [edge for edge in self.band[::-1] if not np.isclose(edge, known, _SAME, 0).any()]
            points = np.log(np.sort(known))
            known.append(edges[0] if edges else np.exp(points[np.diff(points).argmax() :][:2].mean()))
        return np.array(known[len(omega) :])


def _at_peaks(poles: Array) -> Array:
    """But beside those without damping, where no relative error is small and the matrix is singular."""
    return poles.imag + SHARPEST * np.abs(poles) * is_undamped(poles)


def is_undamped(poles: Array) -> Array:
    return np.abs(poles.real) <= SHARPEST**2 * np.abs(poles)


def _peaks(grid: Array, apart: Array, omega: Array, count: int) -> Array:
    """Where `apart` is highest, but at most once in each gap between the solves."""
    ends = np.concatenate([[-np.inf], np.sort(omega), [np.inf]])
    gap = np.searchsorted(ends, grid)
    below, above = grid - ends[gap - 1], ends[gap] - grid
    widths = np.nan_to_num(below + above, posinf=np.ptp(omega) / len(omega))
    allowed = np.flatnonzero(np.minimum(below, above) > _APART * widths)
    ranked = allowed[np.argsort(-apart[allowed], kind="stable")]
    return grid[ranked[np.sort(np.unique(gap[ranked], return_index=True)[1])[:count]]]


def _twins(omega: Array) -> Array:
    """Which solves lie far closer to an earlier one than those two do to any other."""
    order, twins = np.argsort(omega), np.zeros(len(omega), bool)
    if len(omega) > FIRST:
        gaps = np.pad(np.diff(omega[order]), 1, constant_values=np.inf)
        pairs = np.flatnonzero(gaps[1:-1] < _CLOSE * np.minimum(gaps[:-2], gaps[2:]))
        twins[np.maximum(order[pairs], order[pairs + 1])] = True
    return twins


def _twin_near(target: float, omega: Array) -> float:
    partner = omega[np.abs(omega - target).argmin()]
    others = omega[omega != partner] - partner
    return float(partner + _TWIN * others[np.abs(others).argmin()])


def _has_plateau(values: Array, known: float) -> bool:
    """One above the noise that is `known` already."""
    first, last = (values[int(share * len(values))] for share in _PLATEAU)
    return bool(first < _SMALL * values[0] and first < _FLAT * last and last > known)
