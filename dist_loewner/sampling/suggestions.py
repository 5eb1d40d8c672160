"""One turn of the sweep for an outside solver, from the samples in a file. Not collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data import FrequencyData
from ..model import Model
from ..parallel import Array, Comm
from ..runtime import InputError
from ..runtime.journal import Journal
from .api import finished, reasons_to_doubt
from .loop import Plan, Solved
from .solves import Solve, frequency
from .steering import Guide

_PRINTED = 1e-5  # relative: how far a solver may have rounded a frequency past the band's edge


@dataclass(frozen=True)
class Suggestion:
    omega: Array  # empty when the sweep has ended
    warnings: list[str]  # if it has ended short of the tolerance
    model: Model | None = None


def suggested(data: FrequencyData | None, plan: Plan, count: int, wants_model: bool) -> Suggestion:
    solved = Solved(_solves(data, plan) if data else [])
    left = plan.max_solves - len(solved.solves)
    advice = solved.advice(Guide(plan.band, plan.tol), int(np.clip(left, 1, count)))
    if len(advice.omega) and left > 0:
        return Suggestion(advice.omega, [])
    if not (wants_model and data):
        return Suggestion(advice.omega[:0], reasons_to_doubt(solved, advice, plan, advice.error))
    model = finished(solved, advice, plan, data.parameter, data.z0, Comm(), Journal())
    model.report["source"] = data.source  # type: ignore[typeddict-item]
    return Suggestion(advice.omega[:0], model.report["warnings"], model._with(names=data.names))


def _solves(data: FrequencyData, plan: Plan) -> list[Solve]:
    """Those in the band, each once. A sorted file hides their order, so any inner ones stand for the last."""
    (low, high), omega = plan.band, data.omega
    order = np.sort(np.unique(omega, return_index=True)[1])
    order = order[(omega[order] >= low * (1 - _PRINTED)) & (omega[order] <= high * (1 + _PRINTED))]
    if len(bad := order[~np.isfinite(data.H[order]).all(axis=(1, 2))]):
        raise InputError(f"the sample at {frequency(omega[bad[0]])} is NaN or infinite")
    if len(set(np.sign(np.diff(omega[order])))) == 1:
        order = np.concatenate([order[[0, -1]], np.random.default_rng(len(order)).permutation(order[1:-1])])
    return [Solve(number, float(omega[k]), data.H[k]) for number, k in enumerate(order)]
