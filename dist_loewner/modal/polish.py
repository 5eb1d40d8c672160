"""Lowering a model's misfit: Levenberg-Marquardt steps in each window, and one linear solve that reconciles them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..data import Samples
from .gauss_newton import GaussNewton
from .linear import Fitted, fit_linear, settle
from .modes import Modes, admissible
from .windows import in_windows, window_count

Report = Callable[[float], None]  # is told the share of the work that is done


@dataclass(frozen=True)
class Effort:
    """How hard a polish tries."""

    steps: int  # the most in a window
    gain: float  # they end when `patience` steps gain less than this share of the misfit
    patience: int = 3
    sweeps: int = 1  # the most over several windows, which share the steps


QUICK = Effort(steps=4, gain=2e-2)  # enough to compare two orders
FINAL = Effort(steps=20, gain=1.5e-2, sweeps=5)

_FIRST_DAMPING, _MOST_DAMPING = 0.03, 1e12
_HOPELESS = 0.02  # a step that predicts less than this share of the effort's gain is not tried
# The factor on the damping after a step that achieved more than each share of its predicted gain.
_DAMPING_RULE = ((0.75, 0.33), (0.4, 0.7), (0.0, 1.5))
_AFTER_FAILURE, _IF_INDEFINITE = 4, 10
_NO_STEP, _NO_SWEEP = 1e-14, 1e-11  # relative errors that are not worth a step, and a sweep
_SWEEP_GAIN = 0.2  # a sweep that gains less than this share of the misfit is the last


def polish(start: Fitted, samples: Samples, stable: bool, effort: Effort, report: Report = lambda _: None) -> Fitted:
    """A model that is no worse than `start`. Collective."""
    if window_count(len(start), samples) == 1:
        return _descended(start, samples, stable, effort, report)
    best, each = start, replace(effort, steps=effort.steps // effort.sweeps)

    def moved(part: Modes, around: Samples) -> Modes:
        return _descended(settle(part, around, stable), around, stable, each).modes

    def within(turn: int, done: float) -> None:
        report((turn + done) / effort.sweeps)

    for turn in range(effort.sweeps):
        if best.misfit < _NO_SWEEP**2 * samples.energy:
            break
        # A longer polish follows a single sweep, so it begins with the other borders.
        shifted = (turn + (effort.sweeps > 1)) % 2 == 1
        first, *others = in_windows(best.modes, samples, shifted, moved, partial(within, turn))
        swept = fit_linear(replace(first, D=best.modes.D).joined(*others), samples)
        best, last = min(best, swept, key=lambda fitted: fitted.misfit), best
        if best.misfit > (1 - _SWEEP_GAIN) * last.misfit:
            break
    return replace(best, damping=_FIRST_DAMPING)


def _descended(
    start: Fitted, samples: Samples, stable: bool, effort: Effort, report: Report = lambda _: None
) -> Fitted:
    """All modes move at once, and only steps that lower the misfit are taken."""
    if not (len(start) and start.misfit < float("inf")):
        return replace(start, damping=_FIRST_DAMPING)
    best, damping, history = start, min(start.damping or _FIRST_DAMPING, _FIRST_DAMPING), [start.misfit]
    equations = None
    for done in range(effort.steps):
        if best.misfit <= _NO_STEP**2 * samples.energy:
            break
        report(done / effort.steps)
        equations = equations or GaussNewton(best, samples)
        while (step := equations.step(damping, stable)) is None and damping < _MOST_DAMPING:
            damping *= _IF_INDEFINITE
        if step is None or step[1] < _HOPELESS * effort.gain * best.misfit:
            return replace(best, damping=damping, stalled=True)
        fitted = fit_linear(replace(step[0], poles=admissible(step[0].poles, samples.band, stable)), samples)
        quality = (best.misfit - fitted.misfit) / step[1]
        damping *= next((factor for share, factor in _DAMPING_RULE if quality > share), _AFTER_FAILURE)
        if quality > 0:
            best, equations = fitted, None
            history.append(best.misfit)
            if len(history) > effort.patience and history[-1 - effort.patience] < (1 + effort.gain) * best.misfit:
                return replace(best, damping=damping, stalled=True)
    return replace(best, damping=damping)
