"""The figures of a finished fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import Samples
from ..model.passivity import Passivity, can_check, check_passivity, peak_gain
from ..model.report import Peak, Report
from ..parallel import Comm
from ..parallel.comm import Traffic
from ..parallel.node import owned_cores
from ..residual.findings import MATTERS, findings, is_set_by_causality
from ..residual.misfit import CLEAN, Misfit
from ..residual.outliers import outliers
from ..residual.survey import Survey, survey
from ..runtime.clock import now
from ..runtime.journal import Journal
from ..runtime.memory import peak_memory
from ..search.order import AMPLE
from .form import dc_sample
from .options import Options
from .refinement import Refinement
from .sieve import without
from .verdict import doubts, is_poor, of_the_outliers


@dataclass(frozen=True)
class Run:
    """How a fit began."""

    engine: str
    threads: int
    start: float
    traffic: Traffic


def build_report(found: Refinement, samples: Samples, options: Options, journal: Journal, run: Run) -> Report:
    """Measure the model against all samples and gather the ranks' figures. Collective."""
    comm, model, samples = samples.comm, found.model, without(samples, found.outliers)
    with journal.phase("error"):
        where = survey(model.response(), samples, journal.progress)
        weighted = found.weighted or Misfit(where.error, where.noise)
        report = _of_the_making(found, samples, options) | _of_the_errors(found, samples, where, weighted, options)
        follows_all = where.h2_error < CLEAN  # so what was left out was no outlier
        report["outliers"] = [] if follows_all else _outliers(found, samples, weighted, options, journal)
    with journal.phase("passivity"):
        report |= _of_the_gain(found, comm, options.refine)
    with journal.phase("check"):
        flaws = _flaws(found, samples, weighted, options)
    for text in comm.on_root(lambda: list(doubts(found, report, where, weighted, options, flaws))):
        journal.warn(text)
    return report | _of_the_run(run, comm, options, journal)


def _flaws(found: Refinement, samples: Samples, misfit: Misfit, options: Options) -> list[str]:
    """Those of the data that explain the error: any if it is poor, and otherwise a lack of causality that sets it."""
    model, floor = found.model, found.noise.floor
    if not options.refine or found.remedy or misfit.error <= (options.tol or MATTERS):
        return []
    if is_poor(misfit, options):
        return [one.message for one in findings(samples, model, floor, not options.order)]
    if options.order or not options.stable or not is_set_by_causality(samples, model, floor):
        return []
    return [one.message for one in findings(samples, model, floor) if one.kind == "not-causal"]


def _outliers(found: Refinement, samples: Samples, misfit: Misfit, options: Options, journal: Journal) -> list[float]:
    """The frequencies at which a value was left out. The paper's model leaves out none, but they are warned of."""
    far = found.outliers
    if not options.refine and options.outliers == "auto" and misfit.error > AMPLE and not misfit.is_white:
        far = outliers(samples, None)[0]
    if far is None or not (count := samples.comm.sum(int(far.sum()))):
        return []
    omega = np.concatenate(samples.comm.allgather(samples.omega[far.any(axis=(1, 2))])).tolist()
    journal.warn(of_the_outliers(count, omega, options.refine))
    return omega if options.refine else []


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


def _of_the_errors(found: Refinement, samples: Samples, where: Survey, weighted: Misfit, options: Options) -> Report:
    model, between = found.model, None
    if found.amplification:
        between = max(found.amplification * where.error, found.spread)
    unseen = max(found.spread, (found.amplification or 0) * weighted.error)
    band, dc, dc_error = int(where.bands.relative.argmax()), dc_sample(samples), None
    if dc is not None and (model.parameter or options.dc == "exact"):  # that of other data is often meaningless
        size = np.linalg.norm(dc) or samples.norm / np.sqrt(samples.total)
        dc_error = _finite(np.linalg.norm(model(0) - dc) / size)
    return {
        "h2_error": where.h2_error,
        "inlier_error": where.h2_error if samples.weight is None else where.error,
        "error_between": between,
        "weighted_error": weighted.error,
        # Noise that is as peaked as the response shows as such only under the weights.
        "noise": max(where.noise, where.error * weighted.noise / (weighted.error or 1) * weighted.is_white),
        "tol_met": max(weighted.error, unseen) <= options.tol and not found.unresolved if options.tol else None,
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
    seconds = dict(journal.seconds) | {"total": now() - run.start}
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
