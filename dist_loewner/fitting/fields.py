"""Fitting a field through a few combinations of its outputs, and judging the model on all of them. Collective."""

from __future__ import annotations

from typing import Any

from ..data import Samples
from ..data.fields import Field, is_field
from ..data.tidy import MAX_PORTS
from ..io.checkpoint import Checkpoint
from ..model import Model
from ..residual.survey import survey
from ..runtime import InputError
from .options import Options

_LEFT_OUT = 1e-8  # the relative error that the combinations may add
_OF_A_TOLERANCE = 0.01  # or that share of one


def field_of(samples: Samples, options: Options, checkpoint: Checkpoint) -> Field | None:
    """None if the samples are no field, or if something tells its entries apart."""
    by_entry = samples.weight_shape != (1, 1) or options.delay or not isinstance(options.directions, str | None)
    if max(samples.ports) > MAX_PORTS and by_entry:
        raise InputError(
            f"over {MAX_PORTS:,} outputs or inputs are fitted through a few combinations of them. That allows no "
            "missing values, no delay, and no weights or directions for single entries"
        )
    if by_entry or not is_field(samples.ports) or not (options.refine or max(samples.ports) > MAX_PORTS):
        return None
    error = _OF_A_TOLERANCE * options.tol if options.tol else _LEFT_OUT
    return checkpoint.remember("field", lambda: Field.of(samples, error), Field, samples.comm)


def of_the_whole_field(small: Model, field: Field, samples: Samples, options: Options) -> Model:
    """The model of the combinations as that of the field, with its errors measured again."""
    model = small._with(**field.expanded(small.B, small.C, small.D), delays=None)
    response, basis = small.response(), field.basis
    where = survey(lambda s: response(s) @ basis.T if field.is_wide else basis @ response(s), samples)
    report: Any = model.report
    many = f"{max(samples.ports):,} {'inputs' if field.is_wide else 'outputs'}"
    report["notices"] = [f"the {many} were fitted through {basis.shape[1]:,} combinations", *report["notices"]]
    added = max(where.h2_error**2 - report["h2_error"] ** 2, 0)  # what the combinations leave out
    for key in ("h2_error", "inlier_error", "weighted_error", "error_between"):
        report[key] = report[key] and (report[key] ** 2 + added) ** 0.5
    report.update({"outputs": model.outputs, "inputs": model.inputs, "entry_errors": where.entries.relative.tolist()})
    if options.tol and report["tol_met"] and report["weighted_error"] > (1 + _OF_A_TOLERANCE) * options.tol:
        report["tol_met"] = False
        report["warnings"].append(f"the combinations leave out {added**0.5:.1e}, so the error is above {options.tol:g}")
    return model
