"""A few samples that stand in for a long sweep. All but `counts` is collective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..data import Samples
from ..data.condense import LEAST_GAIN, NODES, condensed, condensed_in_detail
from ..loewner.noise import is_clean
from ..parallel import Array

Weighting = Callable[[Samples], Samples]

_FEW, _FEW_A_STATE = 2500, 20  # the samples that first stand in for a long sweep, and for each state if more
_MORE = 8  # times as many are taken if their model does not hold on all samples
_MEANS = 2**15  # the fewest that the one pass over a very long sweep leaves,
_LONGEST_RUN = 2048  # and its longest run, which stays in the cache and is seldom halved


class StandIns:
    """Thinned samples if they are clean, and else local averages.

    A very long sweep is averaged once, over short runs. All its stand-ins, under any weights, come from those means.
    """

    def __init__(self, samples: Samples, report: Callable[[float], None]) -> None:
        self._samples, self._report = samples, report

    def counts(self, order: int | None, only_all: bool) -> list[int]:
        """How many to try, in rising order. The last count is that of all samples."""
        counts, total = [max(_FEW, _FEW_A_STATE * (order or 0))], self._samples.total
        while 2 * counts[-1] < total and not only_all:
            counts.append(_MORE * counts[-1])
        if not order:  # averaging cannot leave more
            counts[0] = min(counts[0], total // LEAST_GAIN)
        return [*counts[:-1], total]

    def of(self, count: int, weighting: Weighting = lambda samples: samples) -> Samples:
        """About `count`, for the samples under that `weighting`; all, if that would not halve them."""
        samples = self._samples
        if 2 * count >= samples.total:
            return weighting(samples)
        if self._are_clean:
            return weighting(samples.thinned(count))
        means, rest = self._means
        if rest is None or count > means.total:
            few = condensed(weighting(samples), count)
        elif (weighted := weighting(bare := replace(means, weight=None))) is bare:
            few = condensed(means, count)
        else:
            assert weighted.weight is not None
            discarded = float(np.float32(samples.comm.sum(np.sum(rest * weighted.weight**2))))
            few = condensed(replace(means, weight=means.weight * weighted.weight, discarded=discarded), count)
        return weighting(samples) if 2 * few.total > samples.total else few

    @cached_property
    def _are_clean(self) -> bool:
        return is_clean(self._samples)

    @cached_property
    def _means(self) -> tuple[Samples, Array | None]:
        count = max(_MEANS, self._samples.total * NODES // _LONGEST_RUN)
        return condensed_in_detail(self._samples, count, self._report)
