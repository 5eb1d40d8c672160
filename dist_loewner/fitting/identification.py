"""The fit's algorithm: from the samples to the best modes, before any bound on their gain. All is collective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..data import Samples
from ..data.weighting import impedance_share
from ..modal.linear import fit_linear
from ..modal.modes import Modes
from ..modal.polish import FINAL, QUICK
from ..parallel import Array
from ..parallel.node import check_room
from ..residual.between import filled_in, hidden_energies
from ..residual.misfit import EXACT, Misfit, error_of, misfit
from ..residual.noise import Noise, weights_pay
from ..residual.trial import WELL_SAMPLED, Trial, examined
from ..runtime import ComputationError
from ..search.ladder import Start, climbed
from ..search.loop import search
from ..search.objective import Objective
from ..search.order import AMPLE
from ..search.reduction import Reduction
from ..search.stand_ins import StandIns
from ..search.steps import Steps
from .form import Form, replaced_by_slope
from .options import Options
from .sieve import Sieved

Few = Callable[..., Samples]  # a number of stand-ins, for the samples under a weighting if one is given

_ROUNDS = 4  # the most fits, each with what the last one says of the outliers and the missing values
_MATTERS = 0.2  # of the error: the change in the data that is worth another
_HIDDEN, _A_LITTLE = 10, 4  # times the error: peaks between the samples that are suspect, and the most that it rises
_STRAYS = 2  # times its error on the samples, which a model may have where smooth data tells what lies between them
_FAIR = 1.08  # times its error on stand-ins, which a model may have on all samples
_HOLDS = 1.3  # likewise, for a polish on all samples to be worth more than a search on more stand-ins
_FOR_ERROR_BARS = 6  # times as many stand-ins
_POLISHING = 150  # bytes a sample
_SURVEYED = 2**14 - 1  # samples that show where a start's error lies


@dataclass(frozen=True)
class Identified:
    """The best modes that were found, before any bound on their gain."""

    start: Start
    noise: Noise
    form: Form
    samples: Samples  # all that count, in that form and under that noise's weights
    few: Samples  # their stand-ins
    objective: Objective  # for those
    best: Trial  # on those
    closer: Samples | None = None  # more of them
    dense: Samples | None = None  # with their gaps filled in, if a model would stray there
    outliers: Array | None = None  # the mask of this rank's values that were left out as such, if any rank has some
    on_all: Misfit | None = None  # that of the `best` on all `samples`, if the check there has measured it


def identified(samples: Samples, parameter: str | None, options: Options, reduction: Reduction) -> Identified:
    """Leave out what stands far off or is missing, and fit; and again, while the model changes what that is."""
    steps = Steps("", samples, options.stable, reduction.checkpoint, reduction.journal)
    detect = options.outliers == "auto"
    with reduction.journal.phase("refine"):
        sieved = Sieved.of(samples, detect)
        for turn in range(_ROUNDS):
            own = reduction if sieved.samples is samples else replace(reduction, prefix=f"sieved{turn}-")
            found = replace(_of_all(steps.part("", sieved.samples), parameter, options, own), outliers=sieved.outliers)
            # In a sweep that is dense enough for stand-ins, a model tells no more of a value than its neighbours do.
            is_dense = found.few.total < found.samples.total > (1 - _MATTERS**2) * samples.total
            if is_dense or turn + 1 == _ROUNDS:
                break
            modes = found.form.restored(found.best.modes)
            sieved, change = sieved.revised(samples, detect, modes, found.best.used > WELL_SAMPLED)
            if change <= _MATTERS * max(found.objective.error(found.best.misfit), found.objective.floor):
                break
    return found


def _of_all(steps: Steps, parameter: str | None, options: Options, reduction: Reduction) -> Identified:
    """Compress, climb, weigh, search and verify, on ever more stand-ins until their model holds on all samples."""
    samples, form = Form.of(steps.samples, parameter, options, reduction.journal)
    steps, reduction = steps.part("", samples), replace(reduction, transposed=form.transposed)
    if options.tol:
        share = impedance_share(samples) if options.weighting == "impedance" else options.aim or 1.0
        options = replace(options, tol=share * options.tol)
    stand_ins = StandIns(samples, partial(steps.say, "averaging"))
    # A partition of the user's own is of these samples, so none can stand in for them.
    for count in stand_ins.counts(options.order, options.all_samples or samples.left is not None):
        on_some = _on_some(steps, partial(stand_ins.of, count), form, options, reduction)
        if found := _verified(steps, on_some, options):
            break
    if found is None or not np.isfinite(found.best.misfit):
        raise ComputationError("the refinement broke down; try a lower order")
    if found.few.discarded:  # a mode's error bar needs more than a few of the averages
        return replace(found, closer=stand_ins.of(_FOR_ERROR_BARS * found.few.total, found.noise.weighted))
    return found


def _on_some(steps: Steps, stand_ins: Few, form: Form, options: Options, reduction: Reduction) -> Identified:
    few, noise, tol = stand_ins(), Noise(), options.tol
    if tol and few.total < steps.samples.total and not few.discarded:  # thinned samples only estimate the error
        tol /= _FAIR
    start = climbed(steps.part("start", few), Objective.of(few, options.order, tol), reduction)
    if options.weighting == "auto" and not tol:  # under uniform weights, a tolerance bounds h2_error
        start, noise = _weighed(steps, stand_ins, start, form, options, reduction)
    samples = replace(noise.weighted(steps.samples), reciprocal=form.reciprocal)
    few = replace(few if noise.is_even else stand_ins(noise.weighted), reciprocal=form.reciprocal)
    objective = replace(Objective.of(few, options.order, tol), exact=start.exact, scarcity=start.scarcity)

    def from_the_start(part: Steps) -> Trial:
        free = start.fitted if noise.is_even else fit_linear(start.modes, replace(part.samples, reciprocal=False))
        imposed = examined(form.imposed(free, part.samples, options.stable), part.samples)
        if (replaced := replaced_by_slope(imposed.modes, part.samples)).any():
            imposed = min(part.tried(imposed.modes.subset(~replaced), QUICK), imposed, key=objective.expected)
        return search(part, objective, objective.best([imposed, *map(part.tried, part.earlier_models())]))

    best = steps.part("search", few).on_useful_ranks(len(start.modes), from_the_start)
    return _without_false_peaks(steps, Identified(start, noise, form, samples, few, objective, best))


def _without_false_peaks(steps: Steps, found: Identified) -> Identified:
    """A peak that no sample sees can have any tails, so it gains a little on data that no stable model follows.

    It may be one narrow mode, or wider ones that cancel on the samples alone. A true resonance gains far more.
    """
    best, few, error = found.best, found.few, found.objective.error(found.best.misfit)
    if best.is_white:
        return found
    smooth, has_needles = few.without_needles(), hidden_energies(best.modes, few).sum() > _HIDDEN**2 * best.misfit
    dense = filled_in(smooth, error) if best.causal < 0 and few.total == found.samples.total else smooth
    true = error if dense is smooth else error_of(best.modes, dense)
    if not has_needles and true <= _STRAYS * error:
        return found

    def work(part: Steps) -> Trial:
        start = part.tried(best.modes)
        is_promising = found.objective.error(start.misfit) < max(_HIDDEN * error, true)
        return search(part, found.objective, start) if is_promising else start

    other = steps.part("smooth", dense).on_useful_ranks(len(best), work)
    if error_of(other.modes, dense) > max(_A_LITTLE * error * has_needles, true):
        return found
    other = examined(replace(other, misfit=misfit(other.modes, few).error ** 2 * few.energy), few)
    samples = replace(found.samples, least_widths=smooth.least_widths)
    return replace(found, samples=samples, few=smooth, best=other, dense=dense)


def _weighed(
    steps: Steps, stand_ins: Few, first: Start, form: Form, options: Options, reduction: Reduction
) -> tuple[Start, Noise]:
    """The noise that the `first` start's residual shows, and the start that suits its weights."""
    surveyed = steps.part("survey", steps.samples.thinned(_SURVEYED))

    def noise_of(modes: Modes) -> Noise:
        least = 10 * EXACT if first.exact else AMPLE
        return surveyed.on_useful_ranks(
            0, lambda part: Noise.of(modes, part.samples, least, form.reciprocal, first.tail)
        )

    if (noise := noise_of(first.modes)).is_even:
        return first, noise
    if not noise.varies:  # an entry may only seem lost beside the errors that a polish mends
        first = replace(first, fitted=steps.part("start", stand_ins()).tried(first.modes, QUICK))
        return first, Noise(factors=noise_of(first.modes).factors)
    again = steps.part("weighted-start", stand_ins(noise.weighted))
    if again.tried(first.modes).is_white:
        return first, noise
    # The first start has no poles where the noise is small, and follows the noise where it is large.
    second = climbed(
        again,
        Objective.of(again.samples, options.order, None),
        replace(reduction, prefix=f"{reduction.prefix}weighted-"),
    )
    closer = again.tried(second.modes, QUICK).modes  # a pole that is a little off would make the weights look costly
    confirmed = noise_of(closer)
    if weights_pay(first.modes, closer, surveyed.samples, noise, confirmed.varies):
        return second, confirmed if confirmed.varies else noise
    return first, Noise(factors=noise.factors)


def _verified(steps: Steps, found: Identified, options: Options) -> Identified | None:
    """The stand-ins' model if it holds on all samples, if need be after a polish there; else None."""
    samples, modes, before = found.samples, found.best.modes, found.objective.error(found.best.misfit)
    if found.few.total == samples.total:
        return found
    goal = options.tol if options.tol and before <= options.tol else _FAIR * before + 10 * EXACT
    steps.say("checking on all samples")
    if (measured := misfit(modes, samples)).error <= goal:
        return replace(found, on_all=measured)
    check_room(samples.comm, _POLISHING * len(samples.omega), "a polish on all samples")
    on_all, fitted = replace(found.objective, energy=samples.energy, discarded=0.0), fit_linear(modes, samples)
    if on_all.error(fitted.misfit) > _HOLDS * before + 10 * EXACT:
        return None
    best = steps.part("all", samples).polished(fitted, FINAL)
    if goal == options.tol and on_all.error(best.misfit) > goal:
        return None
    return replace(found, few=samples, objective=on_all, best=best)
