"""The penalty on a model's distance from its bound, and the steps that lower it together with the misfit:

    misfit + sum over j of weight_j^2 |X_j - clipped(X_j)|^2.

X_j is the model's value at frequency j, and clipped(X) is the nearest matrix within the bound. With clipped(X_j) held,
the terms are those of further samples. So the fit's own polish lowers the sum, and keeps the model's form. Such a
sample also holds the directions that are within the bound, which momentum makes up for. All is collective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..modal.linear import Fitted, fit_linear
from ..modal.modes import Modes
from ..modal.polish import Effort, polish
from ..modal.windows import least_width, window_count
from ..model.gain import clipped, levels
from ..parallel import Array
from ..parallel.rows import slab
from ..residual.trial import PRICE
from .bound import Bound
from .excess import DC_ROUNDING, Gauge, Judged

_STEPS = 4  # the most between two searches for the peaks, which cost about as much as one
_MOMENTUM = 0.7  # of the last step; with more, the model swings from one peak to another
_ONE_STEP = Effort(steps=8, gain=1e-3, patience=0)  # the first that succeeds
_NEAR = 3  # times the error: within the band, the samples hold a model that is further inside the bound
_BESIDE, _SAMPLES = 16, 4  # points of the grid, and samples, on each side of a peak
_FLANKS = np.tan(np.linspace(-1.3, 1.3, 14))  # times a peak's distance from the nearest pole: a grid may be too coarse
_MARGIN = 0.03  # of the error: how far inside the bound a model is drawn, so that it does not end just short of it
_BEYOND, _WIDEST = 0.3, 0.01  # of the excess, from an octave above the band on, where that is cheap; and the most
_IDLE = 0.3  # the factor on the weight where the model is within the bound, and would only be slowed down
_HEAVIEST = 3  # times all samples together; more would only pin the model down
_AROUND = 4  # a peak moves one mode for so many states of a window


@dataclass(frozen=True)
class Penalty:
    """For one model."""

    modes: Modes  # those that move
    fixed: Modes
    bound: Bound
    samples: Samples  # the fit's, and the frequencies j among them; all less the fixed modes
    rows: Array  # this rank's of those frequencies
    level: Array  # (rows, 1): at which each is clipped

    @classmethod
    def of(cls, now: Judged, peaks: Array, gauge: Gauge, error: float, pull: float) -> Penalty:
        """One that is as large as the misfit of the relative error `pull`. Margins are shares of `error`.

        `peaks` are all frequencies at which the model, or an earlier one, has had one above the bound.
        """

        def level(omega: Array) -> Array:
            return gauge.bound.aim - 1 - _margins(omega, now, gauge, error)[:, None]

        comm, omega = gauge.whole.comm, _frequencies(now, peaks, gauge, error)
        omega = omega[slab(len(omega), comm)]
        X, at = now.modes(1j * omega), level(omega)
        sizes = np.maximum(gauge.size(omega), np.linalg.norm(X, axis=(1, 2)))  # a wild gain counts as a large one
        over = np.linalg.norm(np.maximum(levels(X, gauge.bound.parameter) - at, 0), axis=1) / sizes
        weight = np.where(over > 0, 1, _IDLE) * pull / (np.sqrt(comm.sum(over @ over)) or _WIDEST)
        weight = np.minimum(weight, _HEAVIEST) * np.sqrt(gauge.whole.total_energy) / sizes
        samples, rows = gauge.samples.merged(Samples(comm, omega, X, weight=weight[:, None, None]))
        modes, fixed = _around(now.modes, peaks, gauge.samples)
        samples = samples.less(fixed) if len(fixed) else samples
        return cls(modes, fixed, gauge.bound, samples, rows, level(samples.omega[rows]))

    def lowered(self, spare: Modes | None, damping: float | None) -> Fitted:
        """The model after a few steps, with the `spare` modes if they pay. `damping` is where the last polish ended."""
        s, bound, fixed = 1j * self.samples.omega[self.rows], self.bound, self.fixed
        of_the_fixed = fixed(s) if len(fixed) else 0.0
        X = last = self.samples.H[self.rows] + of_the_fixed
        starts = [self.modes, self.modes.joined(spare)] if spare else [self.modes]
        for _ in range(_STEPS):
            self.samples.H[self.rows] = clipped(X + _MOMENTUM * (X - last), bound.parameter, self.level) - of_the_fixed
            samples, last = replace(self.samples), X  # without the norms of the last targets
            fits = [fit_linear(start, samples) for start in starts]
            best = min(fits, key=lambda fitted: fitted.misfit * (len(fixed) + len(fitted) + 1) ** PRICE)
            best = polish(replace(best, damping=damping), samples, True, _ONE_STEP)
            starts, damping, X = [best.modes], best.damping, best.modes(s) + of_the_fixed
            if samples.comm.max(float(levels(X, bound.parameter).max(initial=-np.inf))) <= bound.aim - 1:
                break
        return replace(best, modes=best.modes.joined(fixed))


def _frequencies(now: Judged, peaks: Array, gauge: Gauge, error: float) -> Array:
    """The peaks, and what could take their place. A model would follow an active sample with a spike between these."""
    samples, (low, high) = gauge.whole, gauge.whole.band
    grid = (now.omega < low) | (now.omega >= high)
    grid |= now.values * gauge.unit > -_NEAR * error * gauge.size_of_a_port(now.omega)
    grid[_beside(np.searchsorted(now.omega, peaks), _BESIDE, len(grid))] = True
    reach = np.abs(1j * now.peaks[:, None] - now.modes.poles).min(axis=1, initial=high)
    flanks = np.abs(now.peaks[:, None] + reach[:, None] * _FLANKS).ravel()
    places = samples.comm.sum(np.searchsorted(samples.omega, peaks))
    own = samples.omega[_beside(places - samples.first, _SAMPLES, len(samples.omega))]
    return np.unique(np.concatenate([peaks, now.omega[grid], flanks, *samples.comm.allgather(own)]))


def _beside(places: Array, count: int, length: int) -> Array:
    """The positions, of so many, that lie within `count` of those places."""
    positions = np.unique(places[:, None] + np.arange(-count, count))
    return positions[(positions >= 0) & (positions < length)]


def _margins(omega: Array, now: Judged, gauge: Gauge, error: float) -> Array:
    """A fixed value at DC may lie on the bound. From there the margin grows as the slowest pole's loss does."""
    dc, top, bound = gauge.whole.dc, gauge.whole.band[1], gauge.bound
    margin = _MARGIN * error * gauge.size_of_a_port(omega)
    margin += np.clip(_BEYOND * now.excess, 0, _WIDEST) * gauge.unit * np.clip(omega / top - 1, 0, 1)
    if bound.parameter == "S":
        margin = np.minimum(margin, _WIDEST * gauge.unit)
    if dc is None:
        return margin
    room = bound.aim - 1 - levels(dc, bound.parameter)[-1]
    at_dc = np.minimum(room / 2, margin) - DC_ROUNDING / 10 * gauge.unit
    slowest = np.abs(now.modes.poles).min(initial=top)
    return at_dc + (margin - at_dc) * omega**2 / (omega**2 + slowest**2)


def _around(modes: Modes, peaks: Array, samples: Samples) -> tuple[Modes, Modes]:
    """The window of the modes whose phase turns fastest at the peaks, with D; and the other modes."""
    near, own = np.full(len(modes), window_count(len(modes), samples) == 1), modes.own
    for omega in peaks:
        slowness = modes.poles[own].real / np.abs(modes.poles[own] - 1j * omega) ** 2
        near[own[np.argsort(slowness)[: least_width(samples.ports) // _AROUND]]] = True
    return modes.subset(near), replace(modes, D=0 * modes.D).subset(~near)
