"""From the samples to a refined model. `identified` is the fit's algorithm. All functions are collective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..data import Samples
from ..io.checkpoint import Checkpoint
from ..loewner import Projected
from ..modal.linear import fit_linear
from ..modal.modes import Modes
from ..modal.polish import FINAL, QUICK
from ..model import Model
from ..parallel import Array
from ..parallel.node import check_room
from ..passivity import Bound, check_may_be_passive, constrain
from ..residual.misfit import EXACT, Misfit, error_of, misfit, misses_dc
from ..residual.noise import Noise, weights_pay
from ..residual.stability import cost_of_stability
from ..residual.trial import Trial, examined
from ..residual.uncertainty import uncertainties
from ..runtime import ComputationError
from ..runtime.journal import Journal
from ..search.ladder import Start, climbed
from ..search.loop import search
from ..search.objective import Objective
from ..search.order import AMPLE, Reason
from ..search.reduction import Reduction
from ..search.stand_ins import StandIns
from ..search.steps import Steps
from .form import Form, replaced_by_slope
from .options import Options

Few = Callable[..., Samples]  # a number of stand-ins, for the samples under a weighting if one is given

_FAIR = 1.08  # times its error on stand-ins, which a model may have on all samples
_HOLDS = 1.3  # likewise, for a polish on all samples to be worth more than a search on more stand-ins
_FOR_ERROR_BARS = 6  # times as many stand-ins
_POLISHING = 150  # bytes a sample
_SURVEYED = 2**14 - 1  # samples that show where a start's error lies
_UNSTABLE = 0.15  # of a misfit: how much more of it comes before its cause than after, if the system is unstable


@dataclass(frozen=True)
class Refinement:
    """A model, and what the report says of its making."""

    model: Model
    projected: Projected
    reason: Reason  # for the order
    noise: Noise = field(default_factory=Noise)
    weighted: Misfit | None = None  # under the weights, unless they are uniform
    uncertainties: Array = field(default_factory=lambda: np.zeros((0, 5)))
    reciprocal: bool = False
    misses_dc: bool = False  # though it was to be exact there
    spread: float = 0.0  # the start's
    is_passive: bool = False  # the exact check has found it so


@dataclass(frozen=True)
class Identified:
    """The best modes that were found, before any bound on their gain."""

    start: Start
    noise: Noise
    form: Form
    samples: Samples  # all of them, in that form and under that noise's weights
    few: Samples  # their stand-ins
    objective: Objective  # for those
    best: Trial  # on those
    closer: Samples | None = None  # more of them


def refined(
    samples: Samples, parameter: str | None, options: Options, reduction: Reduction, delayed: bool = False
) -> Refinement:
    """The model that the options ask for. `delayed` says that delays were taken out of the samples."""
    journal = reduction.journal
    if options.passive:
        check_may_be_passive(samples, parameter)  # a refusal comes before the work
    found = identified(samples, parameter, options, reduction)
    modes, is_passive = found.best.modes, False
    may_be_unstable = options.stable and found.best.causal < -_UNSTABLE * found.best.misfit
    if may_be_unstable and (doubt := cost_of_stability(modes, found.start.projected, found.samples)):
        journal.warn(doubt)
    if options.stable and options.bound and samples.symmetric:
        network = None if delayed and parameter != "S" else parameter  # a delay changes an immittance's real part
        with journal.phase("passivity"):
            modes, is_passive = bounded(found, network, options, journal)
    with journal.phase("error"):
        return _described(modes, is_passive, found, options)


def bounded(found: Identified, parameter: str | None, options: Options, journal: Journal) -> tuple[Modes, bool]:
    """The best modes within the bound on their gain, and whether the exact check has found them passive."""
    modes, objective = found.best.modes, found.objective

    def work(part: Steps) -> tuple[Modes, bool]:
        if options.passive and parameter:
            bound = Bound.required(part.samples, parameter)
        else:
            floor = None if options.order or options.tol else objective.floor
            bound = Bound.of(part.samples, parameter, error_of(modes, part.samples), floor, objective.tol or np.inf)
        if not bound.activity and (objective.exact or objective.scarcity):  # then the peaks are the system's own
            return modes, False
        return constrain(modes, part.samples, bound, options.order is None, options.dc == "exact", journal)

    return Steps("bound", found.few, True, Checkpoint.none(), journal).on_useful_ranks(len(modes), work)


def identified(samples: Samples, parameter: str | None, options: Options, reduction: Reduction) -> Identified:
    """Compress, climb, weigh, search and verify, on ever more stand-ins until their model holds on all samples."""
    samples, form = Form.of(samples, parameter, options, reduction.journal)
    steps = Steps("", samples, options.stable, reduction.checkpoint, reduction.journal)
    reduction = replace(reduction, transposed=form.transposed)
    stand_ins = StandIns(samples, partial(steps.say, "averaging"))
    with reduction.journal.phase("refine"):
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
        imposed = examined(form.imposed(start.modes, part.samples, options.stable), part.samples)
        if (replaced := replaced_by_slope(imposed.modes, part.samples)).any():
            imposed = min(part.tried(imposed.modes.subset(~replaced), QUICK), imposed, key=objective.expected)
        return search(part, objective, objective.best([imposed, *map(part.tried, part.earlier_models())]))

    best = steps.part("search", few).on_useful_ranks(len(start.modes), from_the_start)
    return Identified(start, noise, form, samples, few, objective, best)


def _weighed(
    steps: Steps, stand_ins: Few, first: Start, form: Form, options: Options, reduction: Reduction
) -> tuple[Start, Noise]:
    """The noise that the `first` start's residual shows, and the start that suits its weights."""
    surveyed = steps.part("survey", steps.samples.thinned(_SURVEYED))

    def noise_of(modes: Modes) -> Noise:
        least = 10 * EXACT if first.exact else AMPLE
        return surveyed.on_useful_ranks(0, lambda part: Noise.of(modes, part.samples, least, form.reciprocal))

    if (noise := noise_of(first.modes)).is_even:
        return first, noise
    if not noise.varies:  # an entry may only seem lost beside the errors that a polish mends
        first = replace(first, modes=steps.part("start", stand_ins()).tried(first.modes, QUICK).modes)
        return first, Noise(factors=noise_of(first.modes).factors)
    again = steps.part("weighted-start", stand_ins(noise.weighted))
    if again.tried(first.modes).is_white:
        return first, noise
    # The first start has no poles where the noise is small, and follows the noise where it is large.
    second = climbed(again, Objective.of(again.samples, options.order, None), replace(reduction, prefix="weighted-"))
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
    if misfit(modes, samples).error <= goal:
        return found
    check_room(samples.comm, _POLISHING * len(samples.omega), "a polish on all samples")
    on_all, fitted = replace(found.objective, energy=samples.energy, discarded=0.0), fit_linear(modes, samples)
    if on_all.error(fitted.misfit) > _HOLDS * before + 10 * EXACT:
        return None
    best = steps.part("all", samples).polished(fitted, FINAL)
    if goal == options.tol and on_all.error(best.misfit) > goal:
        return None
    return replace(found, few=samples, objective=on_all, best=best)


def _described(modes: Modes, is_passive: bool, found: Identified, options: Options) -> Refinement:
    samples, form, projected = found.samples, found.form, found.start.projected
    met = options.tol and found.objective.error(found.best.misfit) <= options.tol
    return Refinement(
        form.restored(modes).model(samples.band),
        projected.transposed() if form.transposed else projected,
        Reason.TOLERANCE if met else found.start.reason,
        found.noise,
        None if samples.weight is None else misfit(modes, samples),
        uncertainties(modes, found.closer or found.few),
        form.reciprocal,
        misses_dc(found.best.modes, samples),
        found.start.spread,
        is_passive and form.rotation is None,  # a rotation rounds
    )
