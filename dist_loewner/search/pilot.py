"""The pilot: Loewner models of rising order, until more states stop paying. All functions are collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..loewner import Projected
from ..loewner.projection import CLIFF
from ..modal.descent import FINAL, QUICK
from ..modal.linear import Fitted, fit_linear
from ..modal.memory import affordable_order, dense_bytes
from ..modal.modes import DENSE_ORDER, Modes
from ..residual.misfit import CLEAN
from ..residual.trial import MOST_USED, states_that_fit
from ..runtime import InputError
from .bands import BandedStarts
from .ladder import Ladder
from .objective import Objective
from .order import BY_DROP, BY_LIMIT, BY_MEMORY, BY_PRICE, BY_SAMPLES, BY_SIZE, ENOUGH, GIVEN, MAX_ORDER, RUNG, rungs
from .reduction import Reduction
from .starts import FIRST, Projections
from .steps import Steps

ONE_PENCIL = 192  # the highest order that one pencil starts; bands are cheaper beyond, and use all ranks
_LOWEST = 4  # the first rung; pruning finds what is smaller
_BAND_RUNG = 1.25  # a channel's error can fall tenfold over one of these
_MOST_SPARE = 40  # states above a given order, where one rung would be more
_NO_NEW_POLES = 1.05  # a rung that adds no more modes than this has only sharpened those that there are
_UP_THE_CLIFF = 150.0  # the ratio of the singular values at which two starts there are cut
_IN_REACH = 2.5  # times the tolerance: about what further sweeps take off the error
_WHITE_IS_NOISE = 0.3  # the share of the data's numbers up to which a model cannot have whitened its own residual
# These are shares of the constant model's error.
_FAR_OFF = 0.5  # if the first projection leaves so much, one pencil will not do
_WORTH_A_SWEEP = 0.1  # a start that leaves more lacks states, which no polish makes up for
_FOUND = 0.01  # a model that leaves less, past a cliff, has the system's poles


@dataclass(frozen=True)
class Pilot:
    """The best of the Loewner models. It has states to spare, since polished modes do more than its own."""

    modes: Modes
    projected: Projected  # the last projection of one pencil
    reason: str  # why it has no more states
    exact: bool = False  # it lies past a drop in the singular values, and leaves only noise


def pilot(steps: Steps, objective: Objective, reduction: Reduction) -> Pilot:
    """The model from which the structure is read, and from which the search starts."""
    if order := objective.order:
        return steps.alone_if_small(order, lambda part: _above(part, order, reduction))
    ladder, projected, reason = steps.alone_if_small(ONE_PENCIL, lambda part: _by_pencil(part, objective, reduction))
    for modes in steps.earlier_models():
        ladder.add(fit_linear(modes, steps.samples), steps.samples)
    reason = reason or _by_bands(steps.part("bands"), ladder)
    return Pilot(ladder.best.modes, projected, reason, reason == BY_DROP and ladder.is_exact(ladder.best))


def _above(steps: Steps, order: int, reduction: Reduction) -> Pilot:
    """For a given order, the one start that is a rung above it."""
    samples = steps.samples
    if order > (most := affordable_order(samples)):
        needed = dense_bytes(order, samples) / 1e9
        raise InputError(f"order {order:,} needs about {needed:,.1f} GB a rank. What would fit: order {most:,}")
    if order <= DENSE_ORDER:
        # A Loewner model spends a state on each rank of D, and an even number on pairs.
        count = order + min(int((RUNG - 1) * order), _MOST_SPARE) + samples.ports[1] + 2
        projections = Projections(reduction, samples, first=0)
        start, projected = projections.start(count, steps.stable), projections.at_least(count)
    else:  # bands bring their own spare poles, at the seams
        starts, asked = BandedStarts(samples, steps.stable, steps.say), order
        while len(start := starts.start(starts.threshold(asked), 2 * order)) < order and not starts.is_exhausted(asked):
            asked = round(_NO_NEW_POLES * asked)
        projected = Projections(reduction, samples).at_least(1)
    best = min(map(steps.settled, [start, *steps.earlier_models()]), key=lambda fitted: fitted.misfit)
    return Pilot(steps.polished(best, QUICK).modes, projected, GIVEN)


def _by_pencil(steps: Steps, objective: Objective, reduction: Reduction) -> tuple[Ladder, Projected, str | None]:
    """The ladder up to ONE_PENCIL, the last projection, and the reason for stopping; None if bands should go on."""
    samples, ladder, tried = steps.samples, Ladder(objective), None
    ladder.add(fit_linear(Modes.zero(samples.ports, samples.symmetric), samples), samples)
    projections = Projections(reduction, samples, most=ONE_PENCIL)
    first, last = min(projections.capacity, FIRST), min(projections.capacity, ONE_PENCIL)
    for order in sorted({*rungs(min(_LOWEST, first), first), *rungs(first, last)}):
        projected = projections.at_least(order)
        if (drop := projected.drop) not in (None, tried):
            projected, tried = projections.at_least(drop), drop
            if ladder.is_exact(ladder.add(steps.polished(projections.start(drop, steps.stable), QUICK), samples)):
                del ladder.trials[1:-1]  # a smaller model may score better, but would lack the weakest poles
                return ladder, projected, BY_DROP
        ladder.add(steps.settled(projections.start(order, steps.stable)), samples)
        if ONE_PENCIL > last <= order or not ladder.goes_on(round(RUNG * order), samples, polished=False):
            return ladder, projected, BY_PRICE
        if order == first and ladder.leaves(_FAR_OFF, ladder.closest):
            break
    return ladder, projected, None


def _by_bands(steps: Steps, ladder: Ladder) -> str:
    """Add models from bands, from the highest order so far up, and return the reason for stopping."""
    samples, objective, starts = steps.samples, ladder.objective, BandedStarts(steps.samples, steps.stable, steps.say)
    limits = {
        BY_LIMIT: MAX_ORDER,
        BY_MEMORY: affordable_order(samples),
        BY_SAMPLES: MOST_USED * states_that_fit(samples),
    }
    limit, order, has_dropped = min(limits, key=limits.__getitem__), max(map(len, ladder.trials)), False
    most = int(limits[limit])
    while True:
        fitted, order, drops = _past_the_drop(steps, starts, min(max(order + 1, round(_BAND_RUNG * order)), most), most)
        if drops or not ladder.leaves(_WORTH_A_SWEEP, fitted):
            fitted = steps.polished(fitted, QUICK)
        if objective.allowed < fitted.misfit < _IN_REACH**2 * objective.allowed:
            fitted = steps.polished(fitted, FINAL)
        trial = ladder.add(fitted, samples)
        improved, error = ladder.best is trial, objective.error(trial.misfit)
        has_dropped |= drops and improved
        if has_dropped and objective.error(ladder.best.misfit) < _FOUND:
            return BY_DROP
        if improved and (error < CLEAN or (trial.is_white and trial.used < _WHITE_IS_NOISE)):
            return BY_DROP if has_dropped else BY_PRICE
        if order == most and limit != BY_SAMPLES:
            return limit
        if order == most or starts.is_exhausted(order):
            return BY_SAMPLES if improved else BY_PRICE
        if not ladder.goes_on(round(_BAND_RUNG * order), samples, polished=True):
            return BY_PRICE
        if objective.tol is None and len(trial) > DENSE_ORDER and error <= ENOUGH:
            return BY_SIZE


def _past_the_drop(steps: Steps, starts: BandedStarts, order: int, most: int) -> tuple[Fitted, int, bool]:
    """The start of that order; or if no new poles follow it, the best down to the singular values' foot.

    Resonances are found best at the foot, and a delay further up, where its terms do not cancel so much.
    The foot may lie past `most`, since the values down the cliff add poles only outside the bands' cores.
    Also returns the order reached, and whether there was such a cliff.
    """
    steps.say(f"order {order:,}")
    samples, threshold, drops = steps.samples, starts.threshold(order), False
    best = fit_linear(start := starts.start(threshold, most), samples)
    while (foot := starts.threshold(following := round(_BAND_RUNG * order))) < threshold:
        gentle, is_close = threshold < CLIFF * foot, best.misfit < _WORTH_A_SWEEP**2 * samples.energy
        if gentle and not (is_close and len(starts.start(foot, 2 * most)) < _NO_NEW_POLES * len(start)):
            break
        for level in foot * _UP_THE_CLIFF ** np.arange(np.log(threshold / foot) / np.log(_UP_THE_CLIFF)):
            best = min(best, fit_linear(starts.start(level, most), samples), key=lambda fitted: fitted.misfit)
            if best.misfit < CLEAN**2 * samples.energy:
                return best, min(following, most), True
        threshold, drops, order, start = foot, True, following, starts.start(foot, most)
    return best, min(order, most), drops
