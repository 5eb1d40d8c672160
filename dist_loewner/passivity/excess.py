"""How far a model is past a bound, and from the samples. All methods are collective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data import Samples
from ..modal.modes import Modes
from ..model.gain import MISSED, ZOOMS, Axis
from ..model.passivity import check_passivity
from ..parallel import Array
from ..residual.misfit import CLEAN, EXACT, error_of
from .bound import Bound

_SLIGHT = 0.1  # of the error: an excess that is not worth another round
DC_ROUNDING = 1e-9  # the same, if to remove it changes a fixed value at DC
_SAFETY = 1.01  # times an excess, which is only known so well
_PROOFS = 3  # the most checks of one model; each may find an excess that the search had missed
_WEIGHED = 512  # samples that show how the weights vary


@dataclass(frozen=True)
class Judged:
    """A model, and its excess along the axis. The same on all ranks."""

    modes: Modes
    error: float  # relative, under the weights, over all the data that the samples stand for
    excess: float  # at the highest peak
    omega: Array  # from DC to infinity, with all peaks
    values: Array  # the excess there
    peaks: Array  # the frequencies of those above the bound
    is_proven: bool = False  # passive, by the exact check


@dataclass(frozen=True)
class Gauge:
    """An excess is a share of the bound's aim; or a negative resistance, as the error that adding as much makes."""

    whole: Samples
    bound: Bound
    slope: Modes  # the term in s, which dissipates nothing and is held. The modes that are judged are the others

    @cached_property
    def samples(self) -> Samples:
        """What is left for those modes."""
        return self.whole.less(self.slope) if len(self.slope) else self.whole

    @cached_property
    def unit(self) -> float:
        """Of an excess."""
        if self.bound.parameter == "S":
            return self.bound.aim
        mass = self.whole.comm.sum(self.whole.squared_weights.mean(axis=1).sum())
        return float(np.sqrt(self.whole.total_energy / mass / self.whole.ports[0]))

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        few = self.whole.thinned(_WEIGHED)
        weight = np.sqrt(few.squared_weights.mean(axis=1))
        omega, weight = (np.concatenate(few.comm.allgather(part[weight > 0])) for part in (few.omega, weight))
        return omega, np.sqrt(self.whole.total_energy / self.whole.total) / weight

    def size(self, omega: Array) -> Array:
        """The norm of a change at each frequency that the nearest samples' weights count as an error of 1."""
        return np.interp(omega, *self._sizes)

    def size_of_a_port(self, omega: Array) -> Array:
        """That change's singular values, if all are alike."""
        return self.size(omega) / np.sqrt(self.whole.ports[0])

    def with_slope(self, modes: Modes) -> Modes:
        return modes.joined(self.slope) if len(self.slope) else modes

    def error(self, modes: Modes) -> float:
        return error_of(self.with_slope(modes), self.whole)

    def judged(self, modes: Modes, error: float | None = None) -> Judged:
        """If passivity is the aim and the excess is slight, it is removed, and the result is checked exactly."""
        samples, (low, high) = self.whole, self.whole.band
        scaled = modes.times_scalar(1 / self.unit)
        axis = Axis(scaled, modes.poles, max(samples.ports), True, self.bound.parameter, samples.comm)
        grid = axis.grid(np.array([high]), axis.coarse_step)
        values, counted = np.full(len(grid), -1.0), (grid < low) | (grid > high) | self.bound.in_band
        values[counted] = axis.excess(grid[counted])
        at, heights = axis.peaks(grid, values, -MISSED, ZOOMS)
        omega, first = np.unique(np.append(at, grid), return_index=True)
        values = np.append(heights, values)[first]
        found = Judged(modes, error or self.error(modes), float(values.max()), omega, values, at[heights > 0])
        return self.proven(found) if self.bound.is_passivity and self._is_slight(found) else found

    def _is_slight(self, found: Judged) -> bool:
        return found.excess <= (max(_SLIGHT * found.error, EXACT) if self.whole.dc is None else DC_ROUNDING)

    def proven(self, found: Judged, at_any_cost: bool = False) -> Judged:
        """Less its excess, and with the verdict of the exact check, which may find more."""
        for _ in range(_PROOFS):
            if found.excess > EXACT * (1 if found.error < CLEAN else -1):  # the check lets rounding pass
                found = self._shrunk(found)
            model = self.with_slope(found.modes).model(self.whole.band)
            if (verdict := check_passivity(model, self.bound.parameter, self.whole.comm)).passive:
                return replace(found, excess=min(found.excess, 0), is_proven=True)
            missed = [one.at for one in verdict.violations if np.isfinite(one.at)]
            found = replace(found, excess=verdict.excess / self.unit + EXACT, peaks=np.union1d(found.peaks, missed))
            if not (at_any_cost or self._is_slight(found)):
                break
        return found

    def _shrunk(self, found: Judged) -> Judged:
        """By scaling, or with a resistance added."""
        modes, excess = found.modes, _SAFETY * (found.excess + EXACT)
        if self.bound.parameter == "S":
            modes = modes.times_scalar(1 / (1 + excess))
        else:
            modes = replace(modes, D=modes.D + excess * self.unit * np.eye(len(modes.D)))
        return replace(found, modes=modes, error=self.error(modes), excess=0.0)
