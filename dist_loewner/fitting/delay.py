"""Choosing the delays that are taken out before a fit. All functions are collective.

The phase gives an upper bound, since a response's own dynamics delay it too. Shares of that bound are searched on,
and the best model then gives up states for as long as a changed delay makes up for them.

Taking out too much leaves a response that comes before its cause. A rational model can follow that, but only with a
wild gain outside the band. So a delay that leaves a passive model comes first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..data import Samples
from ..data.delays import advanced, apparent_delays
from ..io.checkpoint import Checkpoint
from ..modal.linear import Fitted, fit_linear
from ..modal.modes import Modes
from ..modal.polish import FINAL, QUICK, polish
from ..parallel import Array
from ..passivity import is_passive_data
from ..residual.misfit import CLEAN
from ..residual.trial import Trial, examined
from ..runtime import InputError
from ..runtime.journal import Journal
from ..search.objective import Objective
from ..search.reduction import Reduction
from .identification import Identified, identified
from .options import Options
from .refinement import bounded

_SHARES = 1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5  # of the bound, in the order in which they are tried
_PATIENCE = 2  # shares in a row that gain nothing
_LEAST_TURN = 0.5  # radians across the band: a delay that turns less is one real pole
_WORTHWHILE = 0.03  # in the score
_MOST_TUNED = 40  # states; a model with more is dispersive, and has no one true delay
_STEPS, _NUDGE = 6, 0.02  # of Newton's method on a delay, and its first step in radians at the top of the band
_FURTHEST = 8  # times the last step
_SCANNED = np.linspace(-1, 1, 401)  # changes of a delay, in radians at the top of the band
_A_ZERO = 2  # what a zero must gain, in units of Schwarz's criterion
_SEVERAL = 3  # times fewer states, for which a delay is suggested
_FEW_ENTRIES, _FEW_SAMPLES = 64, 2**14


@dataclass(frozen=True)
class _Delays:
    seconds: Array


def delays_for(samples: Samples, parameter: str | None, options: Options, checkpoint: Checkpoint) -> Array:
    """(outputs, inputs): those that the options ask for."""
    if options.delay is None:
        return np.zeros(samples.ports)
    if parameter not in (None, "S") and options.passive:
        raise InputError(f"{parameter} parameters with a delay cannot be made passive; fit S parameters")
    if options.delay != "auto":
        return np.full(samples.ports, float(options.delay))
    with (journal := checkpoint.journal).phase("delay"):
        best = partial(_best, samples, parameter, options, journal)
        delays = checkpoint.remember("delays", lambda: _Delays(best()), _Delays, samples.comm).seconds
    if not delays.any():
        journal.notice("a delay gains nothing here, so none was taken out")
    return delays


def suggestion(samples: Samples, order: int) -> str | None:
    """Advice if a model of that order spends most of its states on a delay: two for each turn of each path."""
    if order < 4 * _SEVERAL or np.prod(samples.ports) > _FEW_ENTRIES:
        return None
    delays = apparent_delays(samples.thinned(max(_FEW_SAMPLES, 8 * order)))
    spent = np.sort(np.diag(delays) if len(delays) == len(delays.T) else delays.max(axis=np.argmax(delays.shape)))
    if spent.sum() * np.ptp(samples.band) / np.pi < (1 - 1 / _SEVERAL) * order:
        return None
    return f"most states follow a delay of about {delays.max():.3g} s; --delay auto would give a much smaller model"


def _best(samples: Samples, parameter: str | None, options: Options, journal: Journal) -> Array:
    bound, top = apparent_delays(samples), max(map(abs, samples.band))
    if bound.max() * top < _LEAST_TURN:
        return 0 * bound
    is_bounded = parameter == "S" and samples.symmetric and options.bound and options.stable
    options = replace(options, bound=False, passive=False, reciprocal=False, refine=True, stable=True)

    def search(share: float, on: Samples, options: Options) -> Identified:
        journal.progress(0, f"{share * bound.max():.3g} s")
        reduction = Reduction(options, Journal(), Checkpoint.none())
        return identified(advanced(on, share * bound), parameter, options, reduction)

    if options.weighting == "auto" and not options.tol:  # scores compare only under the same weights
        first = search(_SHARES[2], samples, options)
        samples = first.samples.transposed() if first.form.transposed else first.samples
        samples = replace(advanced(samples, -_SHARES[2] * bound), dc=None)
        options = replace(options, weight="uniform", outliers="keep")
    share, found = _SHARES[0], search(_SHARES[0], samples, options)
    objective = replace(found.objective, exact=False)
    may_be_passive = is_bounded and is_passive_data(found.few, "S", objective.error(found.best.misfit))

    def is_causal(found: Identified) -> bool:
        return not may_be_passive or bounded(found, parameter, options, Journal())[1]

    causal = is_causal(found)
    for position, other in enumerate(_SHARES[1:], 1):
        is_better = objective.prefers((tried := search(other, samples, options)).best, found.best)
        if (is_better or not causal) and is_causal(tried):
            share, found, was_causal, causal = other, tried, causal, True
            if not was_causal:  # the true delay lies just above, and less would only leave more to the states
                break
        elif is_better and not causal:
            share, found = other, tried
        elif causal and position - _SHARES.index(share) >= _PATIENCE:
            break
    turned, trial = found.form.transposed, found.best
    delays = share * (bound.T if turned else bound)
    if len(trial) <= _MOST_TUNED:
        few = advanced(found.few, -delays).gathered()
        tuned, best = samples.comm.on_root(_tuned, trial.modes, few, delays, objective)
        if not causal or is_causal(replace(found, few=advanced(found.few, tuned - delays), best=best)):
            delays, trial = tuned, best
    return (delays.T if turned else delays) * objective.prefers(trial, search(0.0, samples, options).best, _WORTHWHILE)


def _tuned(modes: Modes, samples: Samples, delays: Array, objective: Objective) -> tuple[Array, Trial]:
    """The best of the models with ever fewer states, each at its own best delays. On one process."""
    best, waited = None, 0
    while waited < _PATIENCE:
        delays, fitted = _descended(modes, samples, delays)
        trial = examined(fitted, advanced(samples, delays))
        waited += 1
        if best is None or objective.prefers(trial, best[1]):
            best, waited = (delays, trial), 0
        if not len(trial) or objective.order:
            break
        modes = _one_fewer(trial.modes, advanced(samples, delays))
    assert best is not None
    return _steepest(best[1].modes, samples, best[0]), best[1]


def _one_fewer(modes: Modes, samples: Samples) -> Modes:
    """Without the mode that the others best make up for. Pruning would judge that with their poles held."""
    rests = (fit_linear(modes.subset(np.arange(len(modes)) != k), samples) for k in modes.own)
    return min((polish(rest, samples, True, QUICK) for rest in rests), key=lambda fitted: fitted.misfit).modes


def _steepest(modes: Modes, samples: Samples, delays: Array) -> Array:
    """The multiple of `delays` at which the fewest zeros fit the samples.

    A spare zero makes up for a small error in a delay, so the misfit alone hardly tells them apart. The products of
    the first k factors 1 / (s - pole), for k from r on, span the responses with these poles that fall like s^-r.
    """
    if modes.growing.any() or not delays.any():
        return delays
    omega, H, top = samples.omega, samples.H, max(map(abs, samples.band))
    weight = np.broadcast_to(1.0 if samples.weight is None else samples.weight, H.shape)
    if samples.symmetric:
        omega, H, weight = np.r_[omega, -omega], np.concatenate([H, H.conj()]), np.concatenate([weight, weight])
    basis = np.cumprod(np.c_[np.ones(len(omega)), top / (1j * omega[:, None] - modes.poles)], axis=1)[:, ::-1]
    factors = 1 + _SCANNED / max(top * delays.max(), 1)
    misfits = np.zeros((basis.shape[1], len(factors)))
    for i, j in np.ndindex(delays.shape):
        Q = np.linalg.qr(weight[:, i, j, None] * basis)[0]
        values = (weight * H)[:, i, j, None] * np.exp(1j * np.outer(omega, delays[i, j] * factors))
        explained = np.cumsum(np.abs(Q.conj().T @ values) ** 2, axis=0)
        misfits += np.maximum(np.sum(np.abs(values) ** 2, axis=0) - explained, 0)
    if misfits.min() < CLEAN * np.sum(np.abs(weight * H) ** 2):  # without noise, Newton's method is the finer
        return delays
    terms = np.arange(1, len(misfits) + 1)[:, None]
    scores = len(omega) * np.log(misfits) + _A_ZERO * np.log(len(omega)) * terms
    fewest, best = np.unravel_index(scores.argmin(), scores.shape)
    return delays * factors[best] if fewest < len(modes) else delays


def _descended(modes: Modes, samples: Samples, delays: Array) -> tuple[Array, Fitted]:
    """Newton's method on the polished misfit, along each direction in turn."""
    top = max(map(abs, samples.band))

    def at(trial: Array, start: Modes) -> Fitted:
        shifted = advanced(samples, trial)
        return polish(fit_linear(start, shifted), shifted, True, replace(QUICK, steps=8, gain=1e-3))

    best = polish(at(delays, modes), advanced(samples, delays), True, FINAL)
    for direction in _directions(delays):
        step = _NUDGE / top
        for _ in range(_STEPS):
            lower, higher = (at(delays + sign * step * direction, best.modes).misfit for sign in (-1, 1))
            curvature = lower + higher - 2 * best.misfit
            ahead = (lower - higher) / (2 * curvature) if curvature > 0 else np.sign(lower - higher) * _FURTHEST
            move = step * np.clip(ahead, -_FURTHEST, _FURTHEST)
            move = max(move, -np.min(delays[direction > 0] / direction[direction > 0]))
            if (moved := at(delays + move * direction, best.modes)).misfit < best.misfit:
                delays, best = delays + move * direction, moved
            step = max(abs(move), step / 4) / 2
    return delays, best


def _directions(delays: Array) -> list[Array]:
    """In which the delays may move: all in proportion; and if they are few, each input's and each output's."""
    (p, q), whole = delays.shape, [delays / delays.max()] if delays.any() else []
    if p * q == 1 or p + q > 4:
        return whole
    rows = [np.outer(unit, np.ones(q)) for unit in np.eye(p)]
    columns = [np.outer(np.ones(p), unit) for unit in np.eye(q)]
    if p == q and np.array_equal(delays, delays.T):
        return whole + [row + column for row, column in zip(rows, columns)]
    return whole + rows * (p > 1) + columns * (q > 1)
