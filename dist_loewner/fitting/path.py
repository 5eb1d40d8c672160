"""The path from samples to a model."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from .. import svd
from ..data import FrequencyData, Samples, tidy
from ..data.delays import advanced
from ..data.ports import with_ports
from ..data.traces import BARE_MAGNITUDE, PURELY_REAL
from ..data.weighting import relatively_weighted
from ..io.checkpoint import Checkpoint
from ..model import Model
from ..model.report import Source
from ..parallel import Comm
from ..parallel.node import check_room
from ..parallel.threads import blas_threads
from ..runtime import InputError
from ..runtime.clock import now
from ..runtime.files import PathLike
from ..runtime.journal import Journal
from ..search.order import Reason
from ..search.plain_order import plain_order
from ..search.reduction import Reduction
from ..svd.petsc import why_refused
from .delay import delays_for, suggestion
from .fields import field_of, of_the_whole_field
from .options import Options
from .refinement import Refinement, refined
from .report import Run, build_report

_WEIGHING = 2.5  # times the response's memory
_AMPLE = 10  # samples a state, with which no pencil is too small


def run(
    data: FrequencyData, options: Options, comm: Comm, journal: Journal, folder: PathLike | None = None
) -> tuple[Model, Samples]:
    """The model with its report, and the samples as they were fitted. Collective."""
    found, samples = run_in_detail(data, options, comm, journal, folder)
    return found.model, samples


def run_in_detail(
    data: FrequencyData, options: Options, comm: Comm, journal: Journal, folder: PathLike | None = None
) -> tuple[Refinement, Samples]:
    """The same, with what is known of the model's making."""
    engine = svd.engine(comm)  # loads PETSc's BLAS, so that its threads are set too
    if reason := why_refused():
        journal.warn(f"{reason}, so SciPy takes its place, on one process. `dist-loewner doctor` tells how to update")
    start, traffic = now() - sum(journal.seconds.values()), replace(comm.traffic)
    with blas_threads(comm) as threads:
        with journal.phase("prepare"):
            with comm.agree():
                data = with_ports(data, options.pairs, options.ports)
            samples = prepare(data, options, comm, journal, gaps=options.refine)
            checkpoint = Checkpoint(folder, samples, options.summary(), Options().summary(), journal)
            whole, field = samples, field_of(samples, options, checkpoint)
            samples = field.compressed(whole) if field else whole
        reduction = Reduction(options, journal, checkpoint, prefix="field-" * bool(field))
        order, scarce = options.order or 0, not options.refine or samples.left is not None
        if (scarce or samples.total < _AMPLE * order) and order and order > (most := reduction.capacity(samples)):
            raise InputError(f"order {options.order} is impossible: {samples.total:,} samples allow at most {most}")

        delays = delays_for(samples, data.parameter, options, checkpoint)
        early = advanced(samples, delays)
        if options.refine:
            found = refined(early, data.parameter, options, reduction, bool(delays.any()))
        else:
            found = _unrefined(early, options, reduction)
        labels = {"parameter": data.parameter, "z0": data.z0, "names": data.names}
        model = found.model if field else found.model._with(**labels, delays=delays)
        if options.delay is None and options.refine and not field and (advice := suggestion(samples, model.order)):
            journal.notice(advice)
        began = Run(engine, threads, start, traffic)
        found = replace(found, model=model)
        model.report.update(build_report(found, samples, options, journal, began))
        if field:
            found = replace(found, model=(model := of_the_whole_field(model, field, whole, options)._with(**labels)))
        model.report.update(
            {"source": cast(Source | None, data.source), "mode_pairs": [list(pair) for pair in data.pairs]}
        )
    return found, whole


def prepare(data: FrequencyData, options: Options, comm: Comm, journal: Journal, gaps: bool = False) -> Samples:
    """The samples tidied, weighted and spread over the ranks; with `gaps` as for `tidy`. Collective."""
    for text in data.notices:
        (journal.warn if text in (PURELY_REAL, BARE_MAGNITUDE) else journal.notice)(text)
    samples = tidy(
        data,
        comm,
        journal,
        drop_invalid=options.drop_invalid,
        gaps=gaps,
        window=options.window,
        symmetric=options.symmetric,
        weight=None if isinstance(options.weight, str) else options.weight,
        left=None if isinstance(options.partition, str) else options.partition,
    )
    if options.weighting != "relative":
        return samples
    check_room(comm, _WEIGHING * samples.H.nbytes, "--weight relative")
    return relatively_weighted(samples)


def _unrefined(samples: Samples, options: Options, reduction: Reduction) -> Refinement:
    """The paper's model. Collective."""
    if order := options.order:
        projected, reason = reduction.run(samples, order), Reason.GIVEN
    else:
        projected, order, reason = plain_order(reduction, samples, options.tol)
    return Refinement(projected.model(order, samples.band), projected, reason)
