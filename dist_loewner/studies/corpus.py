"""Default fits of everyday files beside scikit-rf's `auto_fit`, both warm, in this process and on one thread."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

from ..data import FrequencyData
from ..fitting import fit
from ..io import read
from ..parallel import Array, Comm
from ..parallel.threads import one_thread
from ..runtime import InputError
from .peers import largest_gain, vector_fitting
from .runner import Results
from .speed import Settings

_SHORTEST, _SMALLEST = 0.3, 1e-5  # seconds and errors below which nobody minds the difference
_LEFT_OUT = 7  # one sample in so many
_PASSIVE_DATA = 1.005  # the gain up to which a file is of a passive part
_JUMP = 0.25, 4  # the share and the states by which an order must both move to have jumped
_SLOW = 3, 1.5  # the factor and the seconds that a slow fit exceeds both


def run(results: Results, _: Settings, folder: Path) -> None:
    """A row for each file that `corpus.txt` in the folder lists, and the means and medians of ours over theirs."""
    try:
        names = (folder / "corpus.txt").read_text(encoding="utf-8").splitlines()
    except OSError as error:
        raise InputError(f"cannot read {folder / 'corpus.txt'}: {error.strerror}") from error
    files = {Path(name).stem: read(folder / name, comm=Comm()) for name in names if name.strip()}
    if not files:
        raise InputError(f"{folder / 'corpus.txt'} lists no files")
    with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"), warnings.catch_warnings():  # a fit sets its own threads
        warnings.simplefilter("ignore")
        _compared(min(files.values(), key=lambda data: data.H.size))  # loads both tools' libraries
        with one_thread():
            for name, data in files.items():
                results.add("files", {"file": name} | _compared(data))
    results.add("ours over auto_fit", summary(results.tables["files"]))


def _timed(step: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return step(), time.perf_counter() - start


def _error(found: Array, wanted: Array) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def _compared(data: FrequencyData) -> dict[str, Any]:
    out = np.arange(len(data.omega)) % _LEFT_OUT == _LEFT_OUT // 2
    out[-1] = False  # which would be extrapolated
    fewer = replace(data, omega=data.omega[~out], H=data.H[~out], axis=0)
    (theirs, states), their_seconds = _timed(lambda: vector_fitting(data, 0))
    ours, seconds = _timed(lambda: fit(data, comm=Comm()))
    without = fit(fewer, comm=Comm())
    return {
        "states": ours.order,
        "states, fewer samples": without.order,
        "VF states": int(states),
        "between": _error(without(1j * data.omega[out]), data.H[out]),
        "VF between": _error(vector_fitting(fewer, 0)[0](data.omega[out]), data.H[out]),
        "seconds": seconds,
        "VF seconds": their_seconds,
        "data's gain": f"{np.linalg.norm(data.H, 2, axis=(1, 2)).max():.4f}",
        "gain": f"{largest_gain(lambda omega: ours(1j * omega), data.omega.max()):.4f}",
        "passive": bool(ours.report["passive"]),
        "error at VF's states": fit(data, order=int(states), comm=Comm()).report["h2_error"],
        "VF error": _error(theirs(data.omega), data.H),
    }


def summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The corpus's figures, from the rows of its files."""
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def ratio(key: str, least: float) -> Array:
        return np.maximum(column[key], least) / np.maximum(column[f"VF {key}"], least)

    ratios = {
        "time": ratio("seconds", _SHORTEST),
        "states": ratio("states", 1),
        "error between samples": ratio("between", _SMALLEST),
    }
    of_passive_parts = column["passive"][column["data's gain"].astype(float) <= _PASSIVE_DATA]
    moved = np.abs(column["states"] - column["states, fewer samples"])
    return {
        **{name: float(gmean(values)) for name, values in ratios.items()},
        **{f"{name}, median": float(np.median(values)) for name, values in ratios.items()},
        "passive": f"{of_passive_parts.sum()} of {len(of_passive_parts)}",
        "orders that jump": int(np.sum((moved > _JUMP[0] * column["states"]) & (moved > _JUMP[1]))),
        "slow files": int(np.sum(column["seconds"] > np.maximum(_SLOW[0] * column["VF seconds"], _SLOW[1]))),
        "worse at VF's states": int(np.sum(column["error at VF's states"] > np.maximum(column["VF error"], _SMALLEST))),
        "time without the floor": float(gmean(ratio("seconds", 0))),
    }
