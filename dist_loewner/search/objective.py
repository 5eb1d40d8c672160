"""The one rule by which a model is better than another.

A model's expected squared error above the noise, at frequencies other than the samples', is taken to be

    excess = misfit / (1 - used)^2 - noise + charges + floor^2,

with the terms of a `Trial`. The better model is the one that keeps to a given order or tolerance; and where that does
not decide, the one with the least sqrt(excess) states^price. No samples are held out: a short sweep has none to spare.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..data import Samples
from ..modal.polish import Effort
from ..parallel import Array
from ..residual.misfit import CLEAN, FINEST
from ..residual.trial import MOST_USED, PRICE, SURELY_NOISE, Trial
from .order import AMPLE

# Between these errors, which are good enough for most uses, a state comes to need a fixed gain, as it has in a channel
# until the echoes run out. But an error that falls faster than order^-_STEEP is on its way to a drop.
_GOOD, _A_STATE, _STEEP = (5e-3, 1e-3), 0.003, 10
_OVERHEAD = 6  # states, while the error is not good: nobody would give up a clear mode to have 2 in place of 4
_HIDDEN = 10  # times less than the floor
_TOLERANT_PRICE = 0.02  # with a tolerance or an order to meet, almost any gain is worth its states
# Short of a tolerance, growth must keep a pace that would reach it in so many steps, or else gain this much.
_TRIES, NOTABLE = 8, 0.1


@dataclass(frozen=True)
class Objective:
    """For one set of samples. The same on all ranks."""

    order: int | None
    tol: float | None
    energy: float  # of the data
    discarded: float  # of that, the noise which was averaged away to make the samples
    exact: bool = False  # the data is of a system of finite order, whose weakest pole counts too
    # For scarce data without noise: how many times worse a model is between the samples than on them. Else zero.
    scarcity: float = 0.0

    @classmethod
    def of(cls, samples: Samples, order: int | None, tol: float | None) -> Objective:
        """Collective."""
        return cls(order, tol, samples.total_energy, samples.discarded)

    def error(self, misfit: float) -> float:
        """The relative error over all the data."""
        return float(np.sqrt((misfit + self.discarded) / self.energy))

    @property
    def allowed(self) -> float:
        """The most misfit that meets the tolerance."""
        return -np.inf if self.tol is None else self.tol**2 * self.energy - self.discarded

    @property
    def good(self) -> float:
        """The misfit from which states are at their dearest."""
        return _GOOD[1] ** 2 * self.energy

    def shortfall(self, trial: Trial) -> float:
        """The logarithm of the factor by which its error exceeds the tolerance; zero if it does not."""
        return float(np.log(max(self.error(trial.misfit) / self.tol, 1))) if self.tol else 0.0

    def pace(self, trial: Trial) -> float:
        """The share of its error that more states must gain, so that a tolerance out of reach ends the growth."""
        return min(self.shortfall(trial) / _TRIES, NOTABLE)

    @property
    def floor(self) -> float:
        """The error below which no gain is worth a state."""
        if self.tol or self.order:
            return FINEST
        return CLEAN if self.exact else max(AMPLE / max(self.scarcity, 1), FINEST)

    def _price(self, misfit: float, states: float) -> float:
        if self.tol or self.order:
            return _TOLERANT_PRICE
        if self.exact or self.scarcity:
            return PRICE
        share = np.log(_GOOD[0] / np.clip(self.error(misfit), *_GOOD[::-1])) / np.log(_GOOD[0] / _GOOD[1])
        return float(np.clip(share * _A_STATE * states, PRICE, _STEEP))

    def _overhead(self, misfit: float) -> int:
        """The states that any model is taken to cost beside its own."""
        return _OVERHEAD if self.error(misfit) > _GOOD[0] else 1

    def effort(self, trial: Trial, effort: Effort) -> Effort:
        """The dearer states are, the more a polish must gain to be worth a few of them. It keeps their `pace` too."""
        effort = replace(effort, gain=max(effort.gain, 2 * self.pace(trial)))
        if (dearer := self._price(trial.misfit, len(trial)) / PRICE) <= 1:
            return effort
        patience = max(1, round(effort.patience / dearer))
        return replace(effort, gain=effort.gain * dearer * patience / effort.patience, patience=patience)

    def expected(self, trial: Trial) -> float:
        """Its misfit on other samples like these, down to where the floor hides it."""
        return max(trial.misfit if self.order or self.scarcity else trial.expected, self.negligible)

    @property
    def negligible(self) -> float:
        """The misfit that the floor hides."""
        return (self.floor / _HIDDEN) ** 2 * self.energy

    def excess(self, trial: Trial) -> float:
        chance = 0.0 if self.order or self.scarcity else float(trial.charges.sum())
        return self.expected(trial) + chance - SURELY_NOISE * trial.noise + self.floor**2 * self.energy

    def prefers(self, trial: Trial, other: Trial, margin: float = 0.0) -> bool:
        """Whether `trial` is the better, by at least about that share of the error."""
        if self._against(trial) != self._against(other):
            return self._against(trial) < self._against(other)
        return self._scores_better(trial, trial.modes.states, other, margin)

    def would_pay(self, closest: Trial, fall: float, states: float, best: Trial) -> bool:
        """Whether so many states would beat `best`, if they took the `closest` error's causal part to `fall` of it."""
        reached = closest.reachable * (1 - fall**2)
        # One start's charges say nothing of the next one's: a single pair of twins can set them.
        hoped = replace(closest, misfit=max(closest.misfit - reached, closest.noise), charges=best.charges)
        return self._scores_better(hoped, states, best, self.pace(best))

    def _scores_better(self, trial: Trial, states: float, other: Trial, margin: float = 0.0) -> bool:
        overhead = self._overhead(min(trial.misfit, other.misfit))
        rise = (states + overhead) / (other.modes.states + overhead)
        price = self._price((other if rise > 1 else trial).misfit, (states + other.modes.states) / 2 + 1)
        return bool(self.excess(trial) * rise ** (2 * price) < np.exp(-2 * margin) * self.excess(other))

    def best(self, trials: Iterable[Trial]) -> Trial:
        return reduce(lambda best, trial: trial if self.prefers(trial, best) else best, trials)

    def _against(self, trial: Trial) -> float:
        """The states that count against a trial before its score does."""
        if self.order:
            return abs(trial.modes.states - self.order)
        return trial.modes.states if trial.misfit <= self.allowed else np.inf

    def wants_more(self, trial: Trial) -> bool:
        """Whether a lower misfit would be of any use."""
        return trial.used < MOST_USED and trial.misfit > max(self.allowed, self.floor**2 * self.energy - self.discarded)

    def bearable(self, trial: Trial) -> float:
        """A misfit that would be about as good as the trial's."""
        return max(trial.misfit, self.allowed, self.floor**2 * self.energy)

    def prices(self, trial: Trial) -> Array:
        """For each mode, the misfit that it must save to earn its place in the score."""
        if self.scarcity:
            return self._rent(trial) * ~trial.modes.growing
        # Were a term in s priced, the far pole that imitates it with one state less would take its place.
        return (self._rent(trial) * ~trial.modes.growing + trial.charges) * (1 - min(trial.used, MOST_USED)) ** 2

    def worth(self, trial: Trial) -> float:
        """The same for a new state."""
        return float(self.prices(trial).mean()) if len(trial) else self._rent(trial)

    def _rent(self, trial: Trial) -> float:
        cost = len(trial) + self._overhead(trial.misfit)
        return 2 * self._price(trial.misfit, len(trial)) * min(self.excess(trial), self.energy) / cost
