"""Bringing a model's gain within its bound, and saying what came of it. All functions are collective."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..data import Samples
from ..modal.modes import Modes
from ..residual.misfit import CLEAN, EXACT, misses_dc
from ..runtime.journal import Journal
from .bound import TAME, Bound
from .excess import Gauge, Judged
from .start import prepared
from .tightening import ROUNDS, tightened

_CLOSE = 0.01  # of a bound other than passivity: an excess that is no matter
_DEAR = 4  # short of the aim, 1% more error must buy so many per cent less excess
_WARN = 1.5  # times the free model's error


def constrain(
    modes: Modes, before: float, samples: Samples, bound: Bound, may_grow: bool, keep_dc: bool, journal: Journal
) -> tuple[Modes, bool]:
    """The modes within the bound, with a few more states if `may_grow`; and whether the exact check found them passive.

    `before` is their error. Unless `keep_dc`, a sample at DC that noise has taken past passivity gives way.
    """
    if modes.growing.any() and not bound.is_passivity:
        return modes, False
    start, gauge = prepared(modes, samples, bound, before, keep_dc)
    first = gauge.judged(start, before if start is modes else None)
    found = _best(first, gauge, before, may_grow and bound.activity is not None, journal)
    if found.error > bound.most:
        found = replace(found, modes=modes, error=before, is_proven=False)
    else:
        found = replace(found, modes=gauge.with_slope(found.modes))
    if found.modes is not modes and found.error != before:
        _tell_the_cost(found, before, bound, journal)
    if misses_dc(found.modes, samples) and not misses_dc(modes, samples):
        if misses_dc(found.modes, gauge.whole):
            journal.warn("enforcing passivity cost the exact value at DC")
        else:
            journal.notice("noise takes the sample at DC past passivity, so the model has a passive value there")
    if bound.activity and not found.is_proven:
        _tell_the_excess(found, before, bound, journal)
    elif bound.in_band and found.excess > _CLOSE:
        gain, hertz = bound.aim * (1 + found.excess), found.omega[found.values.argmax()] / math.tau
        journal.warn(f"the gain reaches {gain:.4g} at {hertz:.4g} Hz, in the data only {bound.aim / TAME:.4g}")
    return found.modes, found.is_proven


def _best(start: Judged, gauge: Gauge, before: float, may_grow: bool, journal: Journal) -> Judged:
    """The first iterate that meets the aim within the budget; failing that, the best by `rank`."""
    bound = gauge.bound

    def rank(found: Judged) -> tuple[bool, bool, bool, float]:
        """Ruin nothing, be tame, keep to the budget, and then have the least gain for the error."""
        if bound.is_required:
            return False, False, False, np.hypot(found.error, found.excess)
        ruined, wild = found.error > bound.most, found.excess > bound.tame_excess
        if found.error > bound.budget and not wild:
            return ruined, wild, True, found.error
        return ruined, wild, False, found.excess * max(found.error, before, EXACT) ** _DEAR

    best = None
    for done, found in enumerate(tightened(start, gauge, may_grow)):
        journal.progress(done / (ROUNDS + 2), f"order {len(found.modes):,}, excess {found.excess:.1e}")
        if (found.is_proven if bound.is_passivity else found.excess <= _CLOSE) and found.error <= bound.budget:
            return found
        best = min(best or found, found, key=rank)
    assert best is not None
    if bound.is_required or (bound.is_passivity and gauge.whole.dc is None and best.excess < bound.budget):
        shrunk = gauge.proven(best, at_any_cost=True)
        return shrunk if shrunk.error <= bound.budget else best
    return best


def _tell_the_cost(found: Judged, before: float, bound: Bound, journal: Journal) -> None:
    what = "enforcing passivity" if found.is_proven else "lessening the negative resistance"
    if not found.is_proven and bound.parameter == "S":
        what = f"lowering the gain to {bound.aim * (1 + found.excess):.4g}" + " outside the band" * (not bound.in_band)
    text = f"{what} took the error from {before:.2e} to {found.error:.2e}"
    if bound.activity and bound.is_required and found.error > max(_WARN * before, CLEAN):
        blame = f"; the data's own {bound.activity}, which forces {bound.activity.distance:.2e}"
        journal.warn(text + blame * (bound.activity.distance > max(found.error / 10, before)))
    else:
        journal.notice(text)


def _tell_the_excess(found: Judged, before: float, bound: Bound, journal: Journal) -> None:
    assert bound.activity
    gain = bound.aim * (1 + found.excess)
    fault = f"its gain reaches {gain:.7g}" if bound.parameter == "S" else "a resistance is negative"
    advice = f"No passive one was found within an error of {bound.budget:.2e}; try --passive"
    if bound.is_required:
        journal.warn(f"no passive model was found: {fault}")
    elif bound.activity.is_noise(before):
        journal.warn(f"the data is passive, but the model is not: {fault}. {advice}")
    elif gain > 1 + EXACT:
        tell = journal.warn if found.excess > bound.tame_excess else journal.notice
        tell(f"the data's own {bound.activity}, and the model is not passive: {fault}. {advice}")
