"""One of many fits, on one process. Whatever goes wrong in it becomes its outcome."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...data import FrequencyData
from ...data.traces import one_trace
from ...io import read
from ...io.readers.request import Request
from ...model import Model, load
from ...model.summary import strongest
from ...parallel import Comm
from ...runtime import InputError
from ...runtime.errors import TOLERANCE_MISSED, cause_of, exit_status
from ...runtime.journal import Journal
from ..options import Options
from ..path import run


@dataclass(frozen=True)
class Outcome:
    """A row of the table. The figures are None where the fit failed."""

    file: str
    status: Literal["ok", "warning", "failed"]
    message: str = ""  # the warnings, or the error
    order: int | None = None
    h2_error: float | None = None
    error_between: float | None = None
    passive: bool | None = None
    #: The strongest modes by rising frequency: each one's frequency in Hz, its standard deviation, Q, and Q's.
    modes: tuple[tuple[float, ...], ...] = ()
    path: Path | None = None  # of the model's file
    skipped: bool = False  # an earlier run made the model
    exit_status: int = 0  # which `fit` would have had
    _unsaved: Model | None = field(default=None, repr=False)

    @property
    def model(self) -> Model | None:
        """The model, which is read from its file each time if it has one; None if the fit failed."""
        return load(self.path) if self.path else self._unsaved


@dataclass(frozen=True)
class Job:
    file: str
    samples: Any  # what `fit` takes; None if they are in the file
    target: Path | None
    request: Request
    options: Options
    modes: int


def outcome_of(job: Job, attend: Callable[[], None]) -> Outcome:
    """Read, fit and save, unless the model that is there came from the same samples and options."""
    try:
        data = _samples(job)
        if model := _earlier(job.target, digest := _digest(data, job.options)):
            return replace(_described(job, model), skipped=True)
        model, _ = run(data, job.options, Comm(), Journal(lambda *_: attend()))
        model.report["digest"] = digest
        if job.target:
            model.save(job.target)
        return _described(job, model)
    except Exception as error:
        return failure(job, cause_of(error), exit_status(error))


def failure(job: Job, cause: str, status: int = 1) -> Outcome:
    stale = f" ({job.target} is from an earlier run)" * bool(job.target and os.path.exists(job.target))
    return Outcome(job.file, "failed", cause + stale, exit_status=status)


def _samples(job: Job) -> FrequencyData:
    request = job.request
    if job.samples is None:
        return read(job.file, comm=Comm(), **vars(request))
    if (data := FrequencyData.from_object(job.samples).labelled(request.parameter, request.z0)).distributed:
        raise InputError("each process fits whole sweeps, so the samples must not be distributed")
    data = replace(data, H=data.H.conj(), axis=0) if request.conjugate else data
    return data if request.trace is None else one_trace(data, request.trace, Comm())


def _digest(data: FrequencyData, options: Options) -> str:
    """A checksum of all that decides the model. Options count only where given, so that new ones change nothing."""
    defaults = Options().summary()
    given = {name: value for name, value in options.summary().items() if value != defaults[name]}
    labels = given, options.weighting, data.parameter, data.names, data.masked, data.source, data.H.shape
    digest = hashlib.sha256(json.dumps(labels, sort_keys=True).encode())
    for part in (data.omega, data.H, data.z0, options.weight, options.partition):
        if not isinstance(part, str | None):
            digest.update(np.ascontiguousarray(part(data.omega) if callable(part) else part).data)
    return digest.hexdigest()


def _earlier(path: Path | None, digest: str) -> Model | None:
    with suppress(InputError):  # missing or damaged
        if path and (model := load(path)).report.get("digest") == digest:
            return model
    return None


def _described(job: Job, model: Model) -> Outcome:
    report = model.report
    return Outcome(
        job.file,
        "warning" if report["warnings"] else "ok",
        " | ".join(report["warnings"]),
        model.order,
        report["h2_error"],
        report["error_between"],
        report["passive"],
        _modes(model, job.modes) if job.modes else (),
        job.target,
        exit_status=TOLERANCE_MISSED * (report["tol_met"] is False),
        _unsaved=None if job.target else model,
    )


def _modes(model: Model, most: int) -> tuple[tuple[float, ...], ...]:
    """With Q = 1 / (2 damping ratio). A mode that the data does not support would only confuse a comparison."""
    table = model.modes()
    kept = [k for k in strongest(model, most) if table.supported[k] or np.isnan(table.frequency_deviations[k])]
    with np.errstate(divide="ignore", invalid="ignore"):
        Q = 1 / (2 * table.damping_ratios)
        hertz = np.array([table.natural_frequencies, table.frequency_deviations]) / (2 * np.pi)
        return tuple(map(tuple, np.column_stack([*hertz, Q, 2 * Q**2 * table.damping_deviations])[kept].tolist()))
