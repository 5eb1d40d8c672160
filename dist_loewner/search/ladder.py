"""The climb: Loewner starts of rising order, until more states stop paying. All functions are collective."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..data import Samples
from ..loewner import Projected
from ..loewner.projection import CLIFF
from ..modal.linear import Fitted
from ..modal.memory import affordable_order, dense_bytes
from ..modal.modes import Modes
from ..modal.polish import QUICK
from ..residual.between import distances
from ..residual.misfit import CLEAN, EXACT
from ..residual.trial import MOST_USED, WELL_SAMPLED, Trial
from ..runtime import InputError
from .bands import Bands
from .objective import Objective
from .order import AMPLE, Reason
from .reduction import Reduction
from .steps import Steps

_ERRATIC = 56  # below this order, the gains of unpolished models say nothing of those to come
_PATIENCE = 1.5  # times the best start's order
_SPARE, _MOST_SPARE = 0.4, 40  # of a given order, and in states: what its start has to spare
_UNEXPLAINED = 0.05  # of the constant model's error: a model that leaves more may just be too small to gain anything
_MOST_AHEAD = 4  # times the order: a poor start explains less than its share, so a longer guess would be too high
_SCARCE = 10  # times the error on the samples: that between them, from which it is the one that counts
_ONE_SIDED = 1 / 3  # of a residual: how much more of it must come before its cause for no stable model to reach it


@dataclass(frozen=True)
class Start:
    """The closest of the Loewner models. It has states to spare, since polished modes do more than its own."""

    fitted: Fitted  # to the samples of the climb
    projected: Projected  # the last pencil of the whole sweep
    reason: Reason  # why it has no more states
    exact: bool = False  # these two are as in the `Objective`
    scarcity: float = 0.0
    rivals: tuple[Modes, ...] = ()  # the last two starts
    tail: float = 0.0  # about the relative error that a given order leaves

    @property
    def modes(self) -> Modes:
        return self.fitted.modes


def climbed(steps: Steps, objective: Objective, reduction: Reduction) -> Start:
    """The model from which the noise and the form are read, and from which the search starts."""
    if objective.order:
        return _above(steps, objective.order, reduction)
    samples, bands, order, dropped = steps.samples, Bands(steps.samples, reduction, steps.stable), 0, None
    most = affordable_order(samples)
    trials, reason = [steps.tried(Modes.zero(samples.ports, samples.symmetric))], None
    while reason is None and (following := bands.following(order, *_ahead(trials, objective))) > order:
        if (drop := bands.drop) not in (None, dropped) and len(modes := bands.start(bands.reached(drop))) <= most:
            exact, dropped = steps.tried(modes, QUICK), drop
            if (exact.is_white and exact.used < WELL_SAMPLED) or objective.error(exact.misfit) < CLEAN:
                return Start(exact, bands.projected, Reason.DROP, exact=True)
        if len(modes := bands.start(order := following)) > most:
            reason = Reason.MEMORY
            break
        trials.append(steps.tried(modes))
        before, last = objective.best(trials[:-1]), trials[-1]
        if last.used > WELL_SAMPLED and last.misfit < before.misfit and bands.falls_on(order):
            objective = replace(objective, scarcity=max(objective.scarcity, _scarcity(before, last, samples)))
        reason = _reason_to_stop(trials, order, objective, bands)
    best = min(trials, key=objective.expected)
    reason = reason or (Reason.SAMPLES if best is trials[-1] else Reason.PRICE)
    rivals = tuple(trial.modes for trial in trials[1:][-2:])
    return Start(best, bands.projected, reason, scarcity=objective.scarcity, rivals=rivals)


def _ahead(trials: list[Trial], objective: Objective) -> tuple[float, float]:
    """About how many times as many states are needed, if the others explain no more each than the last start's do.

    And the factor by which the error falls before anything could end the climb.
    """
    last = trials[-1]
    in_reach, explained = last.reachable, min(trials[0].misfit, objective.energy) - last.misfit
    if not 0 < in_reach < math.inf:  # the misfit of a solve that has failed is infinite
        return 1.0, 1.0
    end = max(last.misfit - in_reach, objective.allowed, objective.good)
    return 1 + in_reach / max(explained, in_reach / (_MOST_AHEAD - 1)), math.sqrt(in_reach / end)


def _reason_to_stop(trials: list[Trial], order: int, objective: Objective, bands: Bands) -> Reason | None:
    (before, last), best, closest = trials[-2:], objective.best(trials), min(trials, key=objective.expected)
    if last.misfit <= objective.allowed:  # on few samples, one more start must tell what lies between them
        return Reason.TOLERANCE if last.used <= WELL_SAMPLED or before.misfit <= objective.allowed else None
    (rise, fall), matters = bands.fall(order), closest.misfit > objective.negligible
    too_early = (order < _ERRATIC and matters) or bands.is_nearly_whole(order)
    near_a_drop = before.misfit > CLIFF**2 * last.misfit or (bands.has_seams and CLIFF * fall < 1 and matters)
    hope = _tempered(fall, rise, before, last)
    promising = len(last) < _PATIENCE * len(best) and objective.would_pay(closest, hope, rise * len(last), best)
    is_unproven = last is best and last.used > WELL_SAMPLED  # on so few samples, any residual looks like noise
    if too_early or (is_unproven and matters) or (not last.is_white and (near_a_drop or promising)):
        return None
    return None if _lacks_states(closest, trials[0], objective, bands) else Reason.PRICE


def _tempered(fall: float, rise: float, before: Trial, last: Trial) -> float:
    """The singular values' `fall` over that `rise` in the order, met halfway by the error's own if that was less."""
    if not (0 < len(before) < len(last) and 0 < before.misfit < math.inf):
        return fall
    own = min(last.misfit / before.misfit, 1) ** (math.log(rise, len(last) / len(before)) / 2)
    return max(fall, math.sqrt(fall * own))


def _scarcity(before: Trial, last: Trial, samples: Samples) -> float:
    """That of data without noise. A higher start tells the error of the one `before`."""
    on, between = distances(last.modes, before.modes, samples)
    is_open = between > AMPLE and (between > _SCARCE * on or last.used > MOST_USED)
    return max(between / max(on, EXACT), 1) if is_open else 0.0


def _lacks_states(closest: Trial, constant: Trial, objective: Objective, bands: Bands) -> bool:
    """A long delay gains little until the order nears its turns of phase.

    And resonances that are narrower than the samples' spacing look like noise, though not to a Loewner matrix.
    """
    unexplained = closest.misfit > _UNEXPLAINED**2 * min(constant.misfit, objective.energy)
    in_reach = closest.causal > -_ONE_SIDED * closest.misfit
    return unexplained and (bands.has_low_rank() if closest.is_white else in_reach)


def _above(steps: Steps, order: int, reduction: Reduction) -> Start:
    """For a given order, the one start that is a little above it."""
    samples = steps.samples
    if order > (most := affordable_order(samples)):
        needed = dense_bytes(order, samples) / 1e9
        raise InputError(f"order {order:,} needs about {needed:,.1f} GB a rank. What would fit: order {most:,}")
    # A Loewner model spends a state on each rank of D, and an even number on pairs.
    wanted = order + min(int(_SPARE * order), _MOST_SPARE) + samples.ports[1] + 2
    bands = Bands(samples, reduction, steps.stable, wanted)
    asked = bands.reached(wanted)
    while len(modes := bands.start(asked)) < order and (higher := bands.reached(asked + wanted - len(modes))) > asked:
        asked = higher
    return Start(steps.tried(modes, QUICK), bands.projected, Reason.GIVEN, tail=bands.tail(order))
