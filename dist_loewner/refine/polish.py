"""Levenberg-Marquardt iteration on the poles and the input vectors, over all samples and entries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from .linearisation import Linearisation
from .modes import Modes, admissible
from .moments import measure

_JOINT_UNKNOWNS = 3000  # the most for which a step moves b with the poles


@dataclass(frozen=True)
class Fitted:
    """Modes with the best c and D for the samples, and their weighted squared misfit."""

    modes: Modes
    misfit: float
    problem: Linearisation | None = None  # on rank 0 only


def fit_linear(modes: Modes, samples: Samples) -> Fitted:
    """Keep the poles and b, and solve for c and D. Collective."""
    comm, moments = samples.comm, None
    for _ in range(4):
        moments = measure(modes, samples, moments)
        if not (np.isfinite(moments.misfit) and np.isfinite(moments.gram).all()):
            return Fitted(modes, np.inf)
        problem = Linearisation(modes, moments, samples.total) if comm.rank == 0 else None
        modes, misfit = comm.broadcast((problem.modes, problem.misfit) if problem else (modes, 0.0))
        if misfit > 1e-5 * moments.misfit:  # otherwise the prediction is mostly cancellation
            break
    assert moments is not None
    return Fitted(modes, misfit or moments.misfit, problem)


def settle(modes: Modes, samples: Samples, stable: bool) -> Fitted:
    """Make `modes` a fit start: admissible, with c and D solved for, and without unfounded peaks. Collective."""
    fitted = fit_linear(replace(modes, poles=admissible(modes.poles, samples.band, stable)), samples)
    if not (stable and len(modes) and np.isfinite(fitted.misfit)):
        return fitted
    poles, narrowest = fitted.modes.poles, samples.comm.on_root(getattr, fitted.problem, "narrowest")
    if np.all(-poles.real > 0.7 * narrowest):
        return fitted
    widened = np.minimum(poles.real, -narrowest) + 1j * poles.imag
    return fit_linear(replace(fitted.modes, poles=widened, c=np.zeros_like(fitted.modes.c)), samples)


def _alternated(fitted: Fitted, samples: Samples) -> Fitted:
    """Solve for b with c held, then for c again."""
    turned = fit_linear(fitted.modes.transposed(), samples.transposed())
    return min(fitted, fit_linear(turned.modes.transposed(), samples), key=lambda found: found.misfit)


def polish(
    start: Fitted,
    samples: Samples,
    stable: bool,
    steps: int,
    gain: float,
    quick: bool = False,
    report: Callable[[float], None] = lambda _: None,
) -> Fitted:
    """Lower the misfit for at most `steps` passes, or until a few gain less than the share `gain` of it.

    Only steps that lower the misfit are taken, so the result is never worse than `start`. Where joint
    steps would be costly, and sooner if `quick`, b is solved for once and then held. Collective.
    """
    modes, inputs = len(start.modes), samples.ports[1]
    hold_b = inputs > 1 and modes * (inputs + 1) > (_JOINT_UNKNOWNS // 6 if quick else _JOINT_UNKNOWNS)
    if hold_b and steps:
        start = _alternated(start, samples)
    best, damping, history = start, 0.03, [start.misfit]
    for done in range(steps if len(start.modes) and 0 < start.misfit < np.inf else 0):
        report(done / steps)
        trial, predicted, damping = samples.comm.on_root(_propose, best.problem, damping, stable, hold_b)
        if trial is None or predicted < 0.05 * gain * best.misfit:
            break
        trial = replace(trial, poles=admissible(trial.poles, samples.band, stable))
        fitted = fit_linear(trial, samples)
        quality = (best.misfit - fitted.misfit) / predicted
        damping *= 0.15 if quality > 0.7 else 0.5 if quality > 0.3 else 1.5 if quality > 0 else 6
        if quality > 0:
            best = fitted
            history.append(best.misfit)
            if len(history) > 3 and history[-4] - best.misfit < gain * best.misfit:
                break
    return best


def _propose(problem: Linearisation, damping: float, stable: bool, hold_b: bool) -> tuple[Modes | None, float, float]:
    while damping < 1e12:
        if (found := problem.step(damping, stable, hold_b)) and found[1] > 0:
            return *found, damping
        damping *= 10
    return None, 0.0, damping
