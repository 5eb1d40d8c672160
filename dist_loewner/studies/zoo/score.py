"""Default fits of the zoo, judged against the truth between the samples, and beside those of the last release."""

from __future__ import annotations

import csv
import os
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

from ...data import FrequencyData
from ...fitting import fit
from ...model import Model
from ...parallel import Array, Comm
from ...runtime import FitWarning
from ..runner import Results
from ..speed import Settings
from .problems import FAMILIES, Problem, Response, draw

_SEEDS = 40
_TIMES_NOISE, _AMPLE = 3, 1e-4  # a poor error exceeds both
_LOST = 0.05  # the local error of a poor model of clean data
_OVERCONFIDENT = 10, 1e-3  # times the reported error, and the least true one that then counts
_BLOATED = 2  # times the true order
_DEEPEST = 1e-6  # of the truth's rms: the reach of relative weights
_SMALLEST = 1e-5  # errors below it count alike
_LOW, _HIGH, _ALIKE = 3, 10, 1e-9  # factors by which an estimate of the error may be off, and where all are right
_WORSE = 1.5  # times the release's figure


def errors(problem: Problem, response: Response) -> tuple[float, float]:
    """The rms misfit over the rms of the truth; and the rms of each frequency's misfit over the truth there."""
    truth = problem.truth(problem.between)
    misfit, size = (np.linalg.norm(x, axis=(1, 2)) for x in (response(1j * problem.between) - truth, truth))
    local = misfit / np.maximum(size, _DEEPEST * np.sqrt(np.mean(size**2)))
    return float(np.linalg.norm(misfit) / np.linalg.norm(size)), float(np.sqrt(np.mean(local**2)))


def plain_loewner(omega: Array, H: Array) -> Response:
    """The textbook block Loewner interpolant. It is complex, may be unstable, and shares no code with the fit."""
    p, q = H.shape[1:]
    if p < q:
        turned = plain_loewner(omega, H.transpose(0, 2, 1))
        return lambda s: turned(s).transpose(0, 2, 1)
    every = 1 + min(5, round(p / q))  # so that the pencil is not far from square
    left = np.arange(len(omega)) % every == every // 2
    (mu, V), (lam, W) = (
        (np.r_[1j * omega[side], -1j * omega[side]] / omega[-1], np.r_[H[side], H[side].conj()])
        for side in (left, ~left)
    )
    gap = (mu[:, None] - lam)[:, :, None, None]
    blocks = (V[:, None] - W) / gap, ((mu[:, None, None] * V)[:, None] - lam[:, None, None] * W) / gap
    L, S = (block.transpose(0, 2, 1, 3).reshape(len(mu) * p, -1) for block in blocks)
    Y, values, X = np.linalg.svd(S - 0.5 * L, full_matrices=False)
    Y, X = Y[:, values > 1e-12 * values[0]].conj().T, X[values > 1e-12 * values[0]].conj().T
    E, A, B, C = Y @ L @ X, Y @ S @ X, Y @ np.vstack(list(V)), np.hstack(list(W)) @ X
    return lambda s: np.array([C @ np.linalg.solve(A - z * E, B) for z in s / omega[-1]])


def fitted(problem: Problem) -> Model:
    """The fit, told only what a file would say, and whether the system is unstable."""
    data = FrequencyData(problem.omega, problem.H, axis=0).labelled(problem.parameter, problem.z0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit(data, stable=problem.stable, comm=Comm())


def faults(problem: Problem, model: Model) -> list[str]:
    """The reasons to call a model poor."""
    (error, local), report = errors(problem, model), model.report
    least = errors(problem, plain_loewner(problem.omega, problem.H))[0] if problem.scarce else problem.noise
    claimed = max(_OVERCONFIDENT[0] * report["h2_error"], _OVERCONFIDENT[1])
    found = {
        "error": not (local if problem.noise_kind == "relative" else error) <= max(_TIMES_NOISE * least, _AMPLE),
        "lost-band": not problem.noise and not problem.scarce and local > _LOST,
        "overconfident": error > claimed and not report["warnings"],
        "order": problem.order and not problem.delay and model.order > _BLOATED * problem.order,
        "unstable": problem.stable and np.any(model.poles.real > 0),
        "not-passive": problem.passive and not report["passive"],
    }
    return [name for name, holds in found.items() if holds]


def scored(family: str, seed: int) -> dict[str, Any]:
    """A model is "silent" if it is poor and came with no warning, which is the worst outcome."""
    problem, start = draw(family, seed), time.process_time()
    model = fitted(problem)
    row = {"family": family, "seed": seed, "states": model.order, "seconds": time.process_time() - start}
    found = faults(problem, model)
    verdict = "good" if not found else "warned" if model.report["warnings"] else "silent"
    error, estimate = errors(problem, model)[0], model.report["error_between"] or 0.0
    row |= {
        "estimate low": error > max(_LOW * estimate, _ALIKE),
        "estimate high": estimate > max(_HIGH * error, _HIGH * problem.noise, _ALIKE),
        "false outliers": bool(model.report["outliers"]) and not len(problem.outliers),
    }
    return row | {"error": error, "verdict": verdict, "faults": " ".join(found)}


def released() -> dict[tuple[str, int], dict[str, str]]:
    """The rows of the third release, by family and seed."""
    rows = csv.DictReader(Path(__file__).with_name("released.csv").read_text(encoding="utf-8").splitlines())
    return {(row["family"], int(row["seed"])): row for row in rows}


def run(results: Results, settings: Settings) -> None:
    """A row for each family and one for all, on one thread."""
    everything = []
    with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):  # a fit sets its own threads
        for family in FAMILIES:
            everything += (rows := [scored(family, seed) for seed in range(_SEEDS)])
            results.add("zoo", {"family": family} | _summary(rows))
    results.add("zoo", {"family": "all"} | _summary(everything))


def _summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The verdicts, and the geometric means of the states and the errors over the release's."""
    table, count = released(), Counter(row["verdict"] for row in rows)
    before = [table[row["family"], row["seed"]] for row in rows]
    summary: dict[str, Any] = {name: count[name] for name in ("good", "warned", "silent")}
    summary |= {key: sum(bool(row[key]) for row in rows) for key in ("estimate low", "estimate high", "false outliers")}
    summary["good in the release"] = sum(row["verdict"] == "good" for row in before)
    for key, least in (("states", 1), ("error", _SMALLEST)):
        ratios = np.array([max(new[key], least) / max(float(old[key]), least) for new, old in zip(rows, before)])
        summary |= {key: float(gmean(ratios)), f"{key} over {_WORSE}": int(np.sum(ratios > _WORSE))}
    return summary | {"most seconds": max(row["seconds"] for row in rows)}
