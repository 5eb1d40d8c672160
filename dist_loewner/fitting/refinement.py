"""From the samples to a refined model: identified, bounded and described. All functions are collective."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..data import Samples
from ..data.weighting import DEEPEST, impedance_errors
from ..io.checkpoint import Checkpoint
from ..loewner import Projected
from ..modal.modes import Modes
from ..model import Model
from ..parallel import Array
from ..passivity import Bound, check_may_be_passive, constrain
from ..residual.between import amplification, doubtful_peaks, spread
from ..residual.misfit import EXACT, Misfit, error_of, misfit, misses_dc
from ..residual.noise import Noise
from ..residual.trial import WELL_SAMPLED
from ..residual.uncertainty import uncertainties
from ..runtime.journal import Journal
from ..search.order import Reason
from ..search.reduction import Reduction
from ..search.starts import Edges
from ..search.steps import Steps
from .advice import other_form
from .identification import Identified, identified
from .options import Options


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
    spread: float = 0.0  # the relative size of what the samples leave open between them
    is_passive: bool = False  # the exact check has found it so
    outliers: Array | None = None  # the mask of this rank's values that were left out as such, if any rank has some
    amplification: float | None = None  # from the error on the samples to that between them, but for the spread
    unresolved: Edges | None = None  # where Z misses the tolerance, and no weights would help
    remedy: str | None = None  # another form of model that fits far better


def refined(
    samples: Samples, parameter: str | None, options: Options, reduction: Reduction, delayed: bool = False
) -> Refinement:
    """The model that the options ask for. `delayed` says that delays were taken out of the samples."""
    journal = reduction.journal
    if options.passive:
        check_may_be_passive(samples, parameter)  # a refusal comes before the work
    found = identified(samples, parameter, options, reduction)
    modes, is_passive = found.best.modes, False
    if options.stable and options.bound and samples.symmetric:
        network = None if delayed and parameter != "S" else parameter  # a delay changes an immittance's real part
        with journal.phase("passivity"):
            modes, is_passive = bounded(found, network, options, journal)
    with journal.phase("error"):
        made = _described(modes, is_passive, found, options, samples.band)
    with journal.phase("check"):
        return replace(made, remedy=other_form(found, parameter, options) if options.aim is None else None)


def bounded(found: Identified, parameter: str | None, options: Options, journal: Journal) -> tuple[Modes, bool]:
    """The best modes within the bound on their gain, and whether the exact check has found them passive."""
    modes, objective = found.best.modes, found.objective

    def work(part: Steps) -> tuple[Modes, bool]:
        error = error_of(modes, part.samples)
        if options.passive and parameter:
            bound = Bound.required(part.samples, parameter)
        else:
            floor = None if options.order or options.tol else objective.floor
            bound = Bound.of(part.samples, parameter, error, floor, objective.tol or np.inf)
        if not bound.activity and (objective.exact or objective.scarcity):  # then the peaks are the system's own
            return modes, False
        return constrain(modes, error, part.samples, bound, options.order is None, options.dc == "exact", journal)

    return Steps("bound", found.dense or found.few, True, Checkpoint.none(), journal).on_useful_ranks(len(modes), work)


def _described(modes: Modes, is_passive: bool, found: Identified, options: Options, band: Edges) -> Refinement:
    samples, form, projected = found.samples, found.form, found.start.projected
    met = found.best.misfit <= found.objective.allowed
    measured = found.on_all if _is_same(modes, found.best.modes) else None
    weighted = None if samples.weight is None else measured or misfit(modes, samples)
    weighted, unresolved = _of_the_impedance(modes, samples, weighted, options)
    deviations = uncertainties(modes, closer := found.closer or found.few)
    rivals = found.start.rivals if found.best.used > WELL_SAMPLED else ()
    apart = spread(modes, rivals, found.few, found.start.scarcity > 0)
    return Refinement(
        form.restored(modes).model(band),
        projected.transposed() if form.transposed else projected,
        Reason.TOLERANCE if met else found.start.reason,
        found.noise,
        weighted,
        deviations,
        form.reciprocal,
        misses_dc(found.best.modes, samples),
        max(apart, doubtful_peaks(modes, closer, deviations)),
        is_passive and form.rotation is None,  # a rotation rounds
        found.outliers,
        amplification(found.best),
        unresolved,
    )


def _is_same(modes: Modes, other: Modes) -> bool:
    """A model that has been to another rank and back is a copy."""
    return all(map(np.array_equal, vars(modes).values(), vars(other).values()))


def _of_the_impedance(
    modes: Modes, samples: Samples, weighted: Misfit | None, options: Options
) -> tuple[Misfit | None, Edges | None]:
    """For a tolerance on Z, its error as far as the weights reach; and the band beyond that, if it misses `tol`."""
    if weighted is None or options.weighting != "impedance" or not options.tol:
        return weighted, None
    comm, errors = samples.comm, np.array([impedance_errors(modes, samples, near) for near in (DEEPEST, EXACT)])
    error, whole = np.sqrt(comm.sum(np.sum(errors**2, axis=1)) / samples.total).tolist()
    weighted = Misfit(error, error * weighted.noise / (weighted.error or 1))
    if not error <= options.tol < whole:
        return weighted, None
    beyond = samples.omega[errors[1] - errors[0] > options.tol - error]
    return weighted, (comm.min(beyond.min(initial=np.inf)), comm.max(beyond.max(initial=-np.inf)))
