"""The order of an unrefined model: from a drop in the singular values, or from samples held out of the fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..data import Samples
from ..loewner.projection import Projected
from ..parallel import Array
from ..residual.misfit import EXACT, Misfit, misfit
from ..residual.trial import PRICE
from .order import AMPLE, Reason
from .reduction import FIRST, Reduction

_HIGHEST = 21_000  # order that is tried: each model is a dense pencil on every rank
_RUNG = 1.4  # the ratio of one order that is tried to the last
_GROWTH = 3  # of the triplets, each time that there are too few


def rungs(first: int, last: int) -> Iterator[int]:
    """Orders from `first` to `last` in geometric steps."""
    order = max(1, first)
    while order < last:
        yield order
        order = max(order + 1, round(order * _RUNG))
    yield last


class Projections:
    """Projections of one set of samples, recomputed with more triplets when more are needed."""

    def __init__(self, reduction: Reduction, samples: Samples) -> None:
        self._reduction, self._samples = reduction, samples
        self.capacity = min(reduction.capacity(samples), _HIGHEST)
        self._projected: Projected | None = None

    def at_least(self, count: int) -> Projected:
        """Collective."""
        have = len(self._projected.E) if self._projected else 0
        if self._projected is None or have < min(count, self.capacity):
            self._projected = self._reduction.run(self._samples, min(max(count, _GROWTH * have, FIRST), self.capacity))
        return self._projected


def hold_out(samples: Samples) -> tuple[Samples, Samples]:
    """Four fifths of the samples to fit, and the rest to judge by; all for both if few. Collective."""
    if samples.total < 15:
        return samples, samples
    held = (samples.index % 5 == 2) & (samples.index < samples.total - 1)
    return samples.select(~held), samples.select(held)


@dataclass
class Scores:
    """The orders tried so far, judged by held-out error and size. Lower is better.

    Only the error above the noise counts, so that a weak pole is kept once the samples are many
    enough to show it. `values` is the number of held-out entries.
    """

    values: int
    tried: list[tuple[int, float, Misfit]] = field(default_factory=list)

    def add(self, order: int, held_out: float, fitted: Misfit) -> None:
        self.tried.append((order, held_out, fitted))

    @property
    def noise(self) -> float:
        """The relative noise, as the residual of the best model shows it."""
        _, error, fitted = min(self.tried, key=lambda entry: entry[1])
        return min(error, fitted.noise)

    def all(self) -> Array:
        orders, errors = np.array([entry[:2] for entry in self.tried]).T
        excess = errors**2 - self.noise**2 * (1 - min(1, 3 / np.sqrt(self.values))) + AMPLE**2
        return 0.5 * np.log(excess) + PRICE * np.log(orders + 1)

    @property
    def best(self) -> int:
        """The position of the best among those tried."""
        return int(np.argmin(self.all()))

    @property
    def is_ample(self) -> bool:
        """Whether the best error is too small to be worth more states."""
        return self.tried[self.best][1] < AMPLE / 10

    def has_stalled(self, lookahead: int, tol: float | None) -> bool:
        """Whether one more rung, and at least `lookahead` more states, have gained nothing on the best."""
        order, (best, error, fitted) = self.tried[-1][0], self.tried[self.best]
        if self.is_ample if tol is None else error < 100 * EXACT:
            return True
        if tol is not None:  # any gain counts, until only noise is left
            lowest = min(entry[1] for entry in self.tried)
            best, error, fitted = next(entry for entry in self.tried if entry[1] <= 1.05 * lowest)
        # A long delay shows no gain at all until the order nears its number of phase turns.
        unexplained = error > 0.3 * self.tried[0][1] and not fitted.is_white
        return order >= max(1.3 * best, best + lookahead) and not unexplained


def plain_order(reduction: Reduction, samples: Samples, tol: float | None) -> tuple[Projected, int, Reason]:
    """A projection, the order for the unrefined Loewner model, and the reason for it. Collective."""
    everything, (training, held) = Projections(reduction, samples), hold_out(samples)
    triplets, scores = Projections(reduction, training), Scores(held.total * int(np.prod(samples.ports)))
    few = samples.thinned(20_000)

    def meets(order: int, where: Samples) -> bool:
        assert tol is not None
        return misfit(everything.at_least(order).model(order, samples.band), where, weighted=False).error <= tol

    for order in rungs(1, everything.capacity):
        projected = everything.at_least(order)
        drop = projected.drop
        if drop is not None and drop > len(projected.E):
            projected = everything.at_least(drop)
        if tol is not None and meets(top := drop or order, few):
            lowest = 1 if drop else int(order / _RUNG**2) + 1
            for smallest in range(lowest, top + 1):
                if meets(smallest, few) and meets(smallest, samples):
                    return projected, smallest, Reason.TOLERANCE
        if drop is not None:
            return projected, drop, Reason.DROP
        if tol is not None or order <= triplets.capacity:
            source = projected if tol is not None else triplets.at_least(order)
            model = source.model(order, samples.band)
            scores.add(order, misfit(model, held).error, misfit(model, training))
        if order > triplets.capacity or scores.has_stalled(100, tol):
            break
    order = scores.tried[scores.best][0]
    return everything.at_least(order), order, Reason.LIMIT if order == _HIGHEST else Reason.HELD_OUT
