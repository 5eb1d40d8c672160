"""The search: one loop that prunes, grows and polishes. All functions are collective.

It is a compass search on the order. From the best model so far it tries one with a stride fewer states, and then one
with a stride more. It moves to the first that the objective prefers, and halves the stride when there is none.
"""

from __future__ import annotations

from ..modal.linear import fit_linear
from ..modal.memory import affordable_order
from ..modal.polish import FINAL, QUICK
from ..modal.resize import Pruned, padded, pruned
from ..residual.resonances import grown
from ..residual.trial import Trial, examined
from .objective import NOTABLE, Objective
from .steps import Steps

_FIRST_STRIDE = 0.15  # of the states: about what a quick polish can make up for
_LAST_STRIDE = 0.08  # of the states: below this, two orders differ by less than two polishes of one order do
_FINEST_STRIDE = 0.01  # likewise with a tolerance to meet, or a drop to reach
_FEWEST_NEW = 3  # resonances, which may pay together where none does alone
_REPLACEABLE = 10  # times the misfit: the most that the others make up for, of the states that go in one stride
_SLIGHT = 0.02  # of the misfit: where pruning costs less, no truncation could do much better
_OVERSTATED = 2  # the most by which pruning's own figure exceeds the misfit that it leaves
_POLISH_GAINS = 2  # the factor on a misfit, or on what new modes gain, that a quick polish may bring
_ABOVE_A_DROP = 100  # likewise, once the states are gone that lie below a drop
_WORTHWHILE = 0.005  # in the score, which is about that share of the error: growth that gains less is not taken
_SPENT = 0.96  # of what a tolerance leaves: the share that pruning may use, since it only predicts its cost


def search(steps: Steps, objective: Objective, best: Trial) -> Trial:
    """The best model that is found from this one."""
    if objective.wants_more(best) and not best.is_white:  # else the spare states had better go first
        best = _quickly(steps, objective, best)
    for stride in _strides(objective, states := len(best)):
        while better := _smaller(steps, objective, best, stride) or _larger(steps, objective, best, stride):
            best = better
        if objective.shortfall(best) > NOTABLE and stride <= max(2, _LAST_STRIDE * states):
            break  # finer strides only serve to meet a tolerance with the fewest states
    if (best := _skimmed(steps, objective, best)).stalled:
        return best
    best = steps.polished(best, objective.effort(best, QUICK if best.misfit <= objective.allowed else FINAL))
    return _skimmed(steps, objective, best)  # of modes that only stood in for the others' errors


def _strides(objective: Objective, states: int) -> list[int]:
    if objective.exact and not objective.tol:  # only the start's few spare states can go
        return sorted({max(1, round(_FINEST_STRIDE * states)), 1}, reverse=True)
    strides = [max(1, round(_FIRST_STRIDE * states))]
    while strides[-1] > (max(1, _FINEST_STRIDE * states) if objective.tol else max(2, _LAST_STRIDE * states)):
        strides.append(strides[-1] // 2)
    return strides


def _quickly(steps: Steps, objective: Objective, trial: Trial) -> Trial:
    return steps.polished(trial, objective.effort(trial, QUICK))


def _smaller(steps: Steps, objective: Objective, best: Trial, stride: int) -> Trial | None:
    """A better model with fewer states, if one is found. Strides that pay without a polish share one."""
    last = best
    while (start := _shrunk(steps, objective, last, stride)) and objective.prefers(start, last):
        last = start
    if not last.is_polished:  # only polished models compare fairly
        return _quickly(steps, objective, last)
    if start is None:
        return None
    # Above a drop, the states that went may only have stood in for the others' errors.
    gain = _POLISH_GAINS if len(start) <= len(best) - stride else _ABOVE_A_DROP
    if not objective.prefers(start.improved(gain), best):
        return None
    return trial if objective.prefers(trial := _quickly(steps, objective, start), best) else None


def _shrunk(steps: Steps, objective: Objective, trial: Trial, stride: int) -> Trial | None:
    """Unpolished, and with at least `stride` fewer states, or without all that it can spare; None if it has none.

    The least useful modes go. But where modes overlap, none can go alone, while all can be blended into fewer.
    """
    samples, stride = steps.samples, min(stride, trial.modes.states - (objective.order or 0), len(trial))
    if stride <= 0:
        return None
    modes, cost = _pruned(steps, objective, trial, stride)
    if cost < _SLIGHT * trial.misfit:
        return examined(fit_linear(modes, samples), samples)
    bearable = float("inf") if objective.order else _REPLACEABLE * objective.bearable(trial) / stride
    blended = steps.balanced(trial.modes).truncated(len(trial) - len(modes), bearable)
    if len(blended) > len(trial) - stride:  # the others stand above a drop
        return examined(steps.settled(blended), samples) if len(blended) < len(trial) else None
    starts = [steps.settled(blended)] if len(blended) == len(modes) else []
    if not starts or trial.misfit + cost < _OVERSTATED * starts[0].misfit:
        starts.append(fit_linear(modes, samples))
    return examined(min(starts, key=lambda fitted: fitted.misfit), samples)


def _larger(steps: Steps, objective: Objective, best: Trial, stride: int) -> Trial | None:
    """A better model with `stride` new states where the residual calls for them, less any that are then of no use."""
    explicable = best.causal > 0 or not best.is_white
    if not (objective.wants_more(best) and explicable and len(best) + stride <= affordable_order(steps.samples)):
        return None
    start = examined(steps.settled(grown(best.modes, steps.samples, max(_FEWEST_NEW, stride // 2))), steps.samples)
    if _POLISH_GAINS * (best.misfit - start.misfit) < objective.worth(best) * (len(start) - len(best)):
        return None
    trial = _skimmed(steps, objective, _quickly(steps, objective, start))
    return trial if objective.prefers(trial, best, max(objective.pace(best), _WORTHWHILE)) else None


def _skimmed(steps: Steps, objective: Objective, best: Trial) -> Trial:
    """Without all that the objective has no use for."""
    while (modes := _pruned(steps, objective, best, 0).modes).states != best.modes.states:
        trial = examined(fit_linear(modes, steps.samples), steps.samples)
        if objective.order or not objective.prefers(trial, best):
            trial = _quickly(steps, objective, trial)
        if not objective.prefers(trial, best):
            break
        best = trial
    return best


def _pruned(steps: Steps, objective: Objective, trial: Trial, stride: int) -> Pruned:
    """Without `stride` states and all that are not worth their price. For a given order, 0 goes all the way there."""
    samples, spare = steps.samples, _SPENT * (objective.allowed - trial.misfit)
    if objective.order:
        modes, cost = pruned(trial, samples, stride or trial.modes.states - objective.order)
        return Pruned(padded(modes, len(modes) + max(objective.order - modes.states, 0), samples.band), cost)
    if spare >= 0:
        return pruned(trial, samples, stride, budget=spare)
    return pruned(trial, samples, stride, objective.prices(trial))
