"""The figures of a finished fit."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import Samples
from ..model import Model
from ..model.passivity import Passivity, can_check, check_passivity, peak_gain
from ..model.report import Peak, Report
from ..parallel import Comm
from ..parallel.comm import Traffic
from ..parallel.node import owned_cores
from ..residual.findings import findings
from ..residual.misfit import Misfit
from ..residual.survey import Survey, survey
from ..runtime.journal import Journal
from ..runtime.memory import peak_memory
from .form import dc_sample
from .options import Options
from .refinement import Refinement
from .verdict import doubts, is_poor


@dataclass(frozen=True)
class Run:
    """How a fit began."""

    engine: str
    threads: int
    start: float
    traffic: Traffic


def build_report(found: Refinement, samples: Samples, options: Options, journal: Journal, run: Run) -> Report:
    """Measure the model against all samples and gather the ranks' figures. Collective."""
    comm, model = samples.comm, found.model
    with journal.phase("error"):
        where = survey(model.response(), samples, journal.progress)
        weighted = found.weighted or Misfit(where.error, where.noise)
        report = _of_the_making(found, samples, options) | _of_the_errors(model, samples, where, weighted, options)
    with journal.phase("passivity"):
        report |= _of_the_gain(found, comm, options.refine)
    flaws: list[str] = []
    if options.refine and is_poor(weighted, options):
        with journal.phase("check"):
            flaws = [one.message for one in findings(samples, model, found.noise.floor is not None, not options.order)]
    for text in comm.on_root(lambda: list(doubts(found, report, where, weighted, options, flaws))):
        journal.warn(text)
    return report | _of_the_run(run, comm, options, journal)


def _of_the_making(found: Refinement, samples: Samples, options: Options) -> Report:
    model, projected = found.model, found.projected
    return {
        "samples": samples.total,
        "outputs": model.outputs,
        "inputs": model.inputs,
        "order": model.order,
        "order_reason": found.reason.value,
        "refined": options.refine,
        "weight": _weights_name(found, options),
        "reciprocal": found.reciprocal,
        "pairs": options.summary()["pairs"],
        "ports": options.summary()["ports"],
        "unstable_poles": samples.comm.on_root(lambda: model.unstable_poles),
        "mode_deviations": found.uncertainties.tolist(),
        "singular_values": projected.singular_values.tolist(),
        "svd_samples": projected.samples,
        "svd_converged": projected.converged,
        "adi_iterations": projected.iterations,
        "hss_rank": projected.hss_rank,
        "hss_tol": projected.tolerance,
        "method": options.method,
        "partition": projected.partition,
        "shift": projected.shift,
    }


def _weights_name(found: Refinement, options: Options) -> str:
    if options.weighting != "auto":
        return options.weighting
    return f"auto: {found.noise.name}" if options.refine else found.noise.name


def _of_the_errors(model: Model, samples: Samples, where: Survey, weighted: Misfit, options: Options) -> Report:
    band, dc, dc_error = int(where.bands.relative.argmax()), dc_sample(samples), None
    if dc is not None and (model.parameter or options.dc == "exact"):  # that of other data is often meaningless
        size = np.linalg.norm(dc) or samples.norm / np.sqrt(samples.total)
        dc_error = _finite(np.linalg.norm(model(0) - dc) / size)
    return {
        "h2_error": where.h2_error,
        "weighted_error": weighted.error,
        # Noise that is as peaked as the response shows as such only under the weights.
        "noise": max(where.noise, where.error * weighted.noise / (weighted.error or 1) * weighted.is_white),
        "tol_met": weighted.error <= options.tol if options.tol else None,
        "entry_errors": where.entries.relative.tolist(),
        "worst_band": {"omega": where.edges[band].tolist(), "error": float(where.bands.relative[band])},
        "dc_error": dc_error,
    }


def _of_the_gain(found: Refinement, comm: Comm, refined: bool) -> Report:
    model, verdict = found.model, None
    if model.parameter and can_check(model):
        verdict = Passivity(True, (), model.parameter) if found.is_passive else check_passivity(model, comm=comm)
    gain, omega = map(_finite, peak_gain(model, comm)) if refined else (None, None)
    peak = Peak(gain=gain, omega=omega) if refined else None
    return {
        "passive": verdict.passive if verdict else None,
        "passivity": verdict.summary() if verdict else None,
        "peak": peak,
    }


def _of_the_run(run: Run, comm: Comm, options: Options, journal: Journal) -> Report:
    notices, warnings, memory = comm.broadcast((journal.notices, journal.warnings, journal.memory))
    seconds = dict(journal.seconds) | {"total": time.perf_counter() - run.start}
    traffic = {name: value - getattr(run.traffic, name) for name, value in vars(comm.traffic).items()}
    ranks = comm.allgather((seconds, peak_memory(), traffic, run.threads))
    return {
        "processes": comm.size,
        "cores": round(comm.sum(owned_cores(comm))),
        "threads": [rank[3] for rank in ranks],
        "engine": run.engine if options.method == "hss" else "scipy",
        "seconds": {name: max(rank[0].get(name, 0.0) for rank in ranks) for name in ranks[0][0]},
        "seconds_least": {name: min(rank[0].get(name, 0.0) for rank in ranks) for name in ranks[0][0]},
        "waiting_seconds": [rank[2]["waiting"] for rank in ranks],
        "messages": [rank[2]["messages"] for rank in ranks],
        "bytes_sent": [rank[2]["bytes"] for rank in ranks],
        "peak_memory_bytes": [rank[1] for rank in ranks],
        "estimated_memory_bytes": memory,
        "notices": notices,
        "warnings": warnings,
    }


def _finite(value: Any) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None
