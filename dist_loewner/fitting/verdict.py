"""The reasons to doubt a finished model, in words that say what to do."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..data.weighting import DEEPEST, MAX_WEIGHTED_ENTRIES, WEAKEST
from ..model import Model
from ..model.report import Report
from ..residual.misfit import CLEAN, Misfit
from ..residual.survey import LOST, Survey
from ..search.order import Reason
from .options import Options
from .refinement import Refinement

_NAMED = 2  # of the data's flaws
_LISTED = 5  # of the outliers' frequencies
_NEAR_THE_FLOOR = 3  # times the weights' floor: a band that it already takes weight from
_POOR = 0.05  # a relative error that shows in a plot
# A spread between the samples that is told, in itself and in times the error on them. The true error there is usually
# less, but can be several times more.
_SPREAD, _UNSEEN = 5e-4, 10


def is_poor(found: Misfit, options: Options) -> bool:
    """Whether an error is so large that the data may be at fault."""
    return found.error > max(options.tol or 0, LOST if found.is_white else _POOR)


def doubts(
    made: Refinement, report: Report, where: Survey, found: Misfit, options: Options, flaws: list[str]
) -> Iterator[str]:
    """The warnings for a model with that report, whose misfit under the weights is `found`. `flaws` are the data's."""
    model, reason = made.model, made.reason
    blame = "".join(f". A check of the data finds: {text}" for text in flaws[:_NAMED])
    blame = f". {made.remedy}" if made.remedy else blame
    if not options.refine:
        yield from _of_the_loewner_step(model, report, options)
    if limited := reason in (Reason.LIMIT, Reason.MEMORY):
        yield f"{reason.value}, with an error of {found.error:.2e}. Fit a narrower --window"
    if options.tol and found.error > options.tol:
        if not limited:
            yield _missed_tolerance(model, reason, found, options.tol, options.passive) + blame
    elif found.error > (LOST if found.is_white else _POOR):
        if not options.tol:
            yield _poor_fit(model, found, options) + blame
    elif made.remedy:
        yield f"the data is not that of a causal, stable and real system{blame}"
    else:
        yield from (f"the error is set by data that is not causal: {text}" for text in flaws)
        yield from _lost_parts(model, where, options)
    is_met_on_them = options.tol and found.error <= options.tol
    if made.unresolved:
        low, high = (omega / math.tau for omega in made.unresolved)
        yield (
            f"Z misses the tolerance from {low:.4g} to {high:.4g} Hz, where the ports are too nearly open or shorted "
            "for S to tell it. Leave that part out with a --window"
        )
    elif (is_met_on_them and not report["tol_met"]) or made.spread > max(
        _SPREAD, _UNSEEN * found.error, options.tol or 0
    ):
        yield (
            "the samples are too few to fix the model between them: there, its error may be "
            f"{report['error_between']:.1e}. Give more frequencies"
        )
    if made.misses_dc:
        yield f"the model misses the sample at DC by {report['dc_error']:.1e}; try another --order"


def of_the_outliers(count: int, omega: list[float], are_left_out: bool) -> str:
    """The warning for so many values at those frequencies."""
    listed = ", ".join(f"{one / math.tau:.6g} Hz" for one in omega[:_LISTED])
    listed += f" and {len(omega) - _LISTED:,} more frequencies" * (len(omega) > _LISTED)
    what = "1 value lies far from its" if count == 1 else f"{count:,} values lie far from their"
    if not are_left_out:
        return f"{what} neighbours, at {listed}. Without --no-refine, such outliers are left out"
    return f"{what} neighbours, at {listed}. Such outliers are left out of the fit, unless you give --outliers keep"


def _of_the_loewner_step(model: Model, report: Report, options: Options) -> Iterator[str]:
    if unstable := report["unstable_poles"]:
        yield f"the model has {unstable} unstable poles; without --no-refine it is made stable"
    if not report["svd_converged"]:
        solver = "the ADI iteration" if report["adi_iterations"] else "the singular values"
        yield f"{solver} did not converge, so another run may give another model"
    if model.order < (options.order or 0):
        yield f"the method found only {model.order} singular triplets, so the order is lower"


def _missed_tolerance(model: Model, reason: Reason, found: Misfit, tol: float, passive: bool) -> str:
    if passive:
        return f"the passive model's error is {found.error:.2e}, above the {tol:g} asked for"
    if reason is Reason.SAMPLES:
        return f"{reason.value}, order {model.order}, where the error is {found.error:.2e} and not {tol:g}"
    reached = f"more states stop gaining at {found.error:.2e}, with order {model.order}"
    if found.is_white and found.error > CLEAN / 1000:
        return f"the data's noise (noise about {found.noise:.1e}) does not allow an error of {tol:g}: {reached}"
    left = "What is left is rounding, or more than a stable model can follow"
    return f"an error of {tol:g} was not reached: {reached}. {left}"


def _poor_fit(model: Model, found: Misfit, options: Options) -> str:
    verdict = "the model explains little of the data" if found.error > LOST else "the fit is poor"
    text = f"{verdict}: its error is {found.error:.2f}"
    if found.is_white:
        return f"{text}, and what it leaves looks like noise"
    if not options.order:
        return text
    text += ". Give a higher --order, or none"
    if (ports := min(model.D.shape)) > 1:
        text += (
            f". --order counts states, and each common pole of vector fitting is {ports} states here: "
            f"for {options.order} such poles, give --order {ports * options.order}"
        )
    return text


def _lost_parts(model: Model, where: Survey, options: Options) -> Iterator[str]:
    """Entries and bands that stand clear of the noise, and that the model does not follow."""
    sizes = where.entries.size
    errors = np.where(sizes > WEAKEST**2 * sizes.max(), where.entries.unexplained, 0)
    if count := int(np.sum(errors > LOST)):
        worst = model.entry_name(*map(int, np.unravel_index(errors.argmax(), errors.shape)))
        others = f", and {count - 1} more entr{'y is' if count == 2 else 'ies are'} lost too" * (count > 1)
        remedy = _remedy(options, errors.size > MAX_WEIGHTED_ENTRIES)
        yield f"{worst} is lost beside the larger entries: it is off by {errors.max():.0%}{others}. Try {remedy}"

    bands = where.bands
    errors = np.sqrt(bands.error / np.where(bands.size, bands.size, np.inf)) * (bands.unexplained > 0)
    is_deep = bands.size < (_NEAR_THE_FLOOR * DEEPEST) ** 2 * bands.size.mean()
    for part in (~is_deep, is_deep):
        if count := int(np.sum(errors[part] > LOST)):
            low, high = where.edges[(worst_band := (errors * part).argmax())] / math.tau
            others = f", as in {count - 1} more of the {len(errors)} bands" * (count > 1)
            lost = f"the response is lost between {low:.4g} and {high:.4g} Hz, by {errors[worst_band]:.0%}{others}"
            if part is not is_deep:
                yield f"{lost}. Try {_remedy(options, False)}"
            elif options.aim is None:
                depth = f"{-20 * math.log10(DEEPEST):.0f} dB under its rms"
                yield f"{lost}. It lies near or below the floor of any weights, {depth}. Fit that part with a --window"


def _remedy(options: Options, too_many_entries: bool) -> str:
    if not options.refine:
        return "dropping --no-refine"
    if options.aim is None and too_many_entries:
        return "--weight relative on fewer --ports"
    if options.aim is None and options.weighting != "relative":
        return "--weight relative"
    return "a higher --order" if options.order else "a smaller --tol" if options.tol else "a narrower --window"
