"""The iteration that lowers a model's gain. It works in the units of `excess.py`, and is collective.

Each step first asks whether the cutting planes can finish the job cheaply, with the poles where they are. If not, it
polishes the model under anchors, which lets the poles move to where they need less gain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data import Samples
from ..modal.linear import fit_linear
from ..modal.modes import Modes
from ..modal.polish import QUICK, polish
from .anchors import held, pulled
from .bound import Bound
from .cutting_planes import nearest_passive
from .excess import Judged, error_of, is_slight, proven
from .peaks import Peaks, spare_modes, split

STEPS = 60
_STEP = replace(QUICK, steps=3, gain=1e-3)
_SHARE = 0.25  # of the misfit: the anchors' pull, while that makes progress
_FOR_CUTS = 0.4  # of that pull: what the cutting planes may spend
_SURE = 0.98  # of the budget: how far they may go, since they only predict their cost
_PROGRESS = 0.8  # a step must lower the excess by this factor; and a large one's logarithm too
_HARDER, _SOFTER = 1.5, 1.3  # factors on the share, after a step that did not and one that did
_LOST = 1.2  # times the budget: from there no step comes back within it, so only the limit is aimed at
_PRICE = 0.25  # spare modes are kept if they lower the anchored misfit faster than order^-_PRICE


def tightened(modes: Modes, samples: Samples, bound: Bound, budget: float, may_grow: bool) -> Iterator[Judged]:
    """The modes, and then ever tighter ones. Within the limit, the pull slackens while the error exceeds `budget`."""
    parameter, (low, high), beyond = bound.parameter, samples.band, bound.limit == np.inf
    peaks = Peaks.of(modes, modes.poles, samples, parameter, beyond)
    outside, sites = peaks.grid[(peaks.grid < low) | (peaks.grid > high)], np.zeros(0)
    share, last, damping = _SHARE, np.inf, None
    for _ in range(STEPS):
        now = Judged(modes, error_of(modes, samples), peaks.excess)
        if bound.aim == 1 and is_slight(now.excess, now.error, samples):
            now = proven(now, samples, parameter)
        yield now

        # Pull harder if the last step gained little, and softer if it cost too much.
        stalled, last = now.excess > _PROGRESS * min(last, abs(last) ** _PROGRESS), now.excess
        if now.error > budget and now.excess <= bound.most_excess:
            share /= _HARDER**2
        else:
            share = share * _HARDER if stalled else max(share / _SOFTER, min(share, _SHARE))
        level = max(now.error, bound.least_error)

        # Choose the anchors' places, the modes that move, and spare ones if those may not be enough.
        sites = np.union1d(sites, np.append(peaks.at[peaks.heights > 0], now.missed))
        omega, (moving, fixed) = np.union1d(outside, sites), split(modes, sites)
        starts = [moving]
        if may_grow and (stalled or now.excess < now.error) and peaks.excess > 0:
            starts.append(moving.joined(samples.comm.on_root(spare_modes, modes, peaks, high, parameter)))

        if bound.aim == 1 and (spend := min(_FOR_CUTS * share * level**2, (_SURE * budget) ** 2 - now.error**2)) > 0:
            around = held(samples, modes, omega, level).less(fixed)
            cut = (nearest_passive(start, fixed, around, samples, peaks, parameter, level, spend) for start in starts)
            if finished := next(filter(None, cut), None):
                yield finished

        ceiling = _PROGRESS * bound.most_excess if now.error > _LOST * budget and not beyond else 0.0
        anchored = pulled(samples, modes, omega, parameter, np.sqrt(share) * level, ceiling).less(fixed)
        fits = [fit_linear(start, anchored) for start in starts[: 1 + stalled]]
        start = min(fits, key=lambda fitted: fitted.misfit * (len(fixed) + len(fitted) + 1) ** _PRICE)
        share /= _HARDER if len(start) > len(moving) else 1
        moved = polish(replace(start, damping=damping), anchored, True, _STEP)
        modes, damping = moved.modes.joined(fixed), moved.damping
        peaks = Peaks.of(modes, moved.modes.poles, samples, parameter, beyond)
