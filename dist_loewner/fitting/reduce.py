"""A smaller model from a larger one, with no data: its response over its band is fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data import FrequencyData
from ..model import Model
from ..model.passivity import can_check, check_passivity
from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..residual.misfit import CLEAN
from ..runtime import InputError
from ..runtime.journal import Journal
from .options import Options
from .path import run

_FEWEST, _A_STATE, _MOST_VALUES = 1001, 3, 2**22  # samples, and numbers in all
_MARGIN = 0.97  # of the tolerance: another grid measures the error a little differently
_TIGHTER = 1, 0.75, 0.5  # shares of the tolerance that are tried in turn, since passivity adds to the error


def reduced(model: Model, order: int | None, tol: float | None, comm: Comm, journal: Journal) -> Model:
    """See `Model.reduce`. Collective."""
    if (order is None) == (tol is None):
        raise InputError("give either a tolerance or an order")
    if model.band is None:
        raise InputError("the model has no band over which to reduce it")
    options = Options(order=order, tol=tol, stable=not model.unstable_poles, weight="uniform")
    if order and order > model.order:
        raise InputError(f"the model has only {model.order} states")
    bare = model._with(delays=None)
    omega = _grid(bare)
    omega = omega[slab(len(omega), comm)]
    labels = {name: getattr(model, name) for name in ("parameter", "z0", "names")}
    data = FrequencyData(omega, bare(1j * omega), axis=0, distributed=True, **labels)
    dc_error = model.report.get("dc_error")
    options = replace(
        options,
        passive=can_check(model) and not model._is_complex and check_passivity(model, comm=comm).passive,
        reciprocal=True if model.report.get("reciprocal") else None,
        dc="exact" if dc_error is not None and dc_error < CLEAN else "free",
        symmetric=not model._is_complex,
    )
    for share in _TIGHTER:
        own = Journal(journal.listener)
        small = run(data, replace(options, tol=tol and share * _MARGIN * tol), comm, own)[0]
        if tol is None or small.report["h2_error"] <= tol:
            break
    if tol and (small.order >= model.order or small.report["h2_error"] > tol):
        warning = f"no smaller model was found within {tol:g}, so this is the model itself"
        return model._with(report=model.report | {"warnings": [warning], "tol_met": True})
    notice = f"reduced from {model.order:,} states; the errors are against that model"
    # What the fit says of noise, error bars and its own tighter tolerance is not true of the data.
    warnings = [] if tol else small.report["warnings"]
    kept = {key: value for key, value in model.report.items() if key in ("source", "pairs", "ports", "mode_pairs")}
    report = {
        "notices": [notice, *own.notices],
        "warnings": warnings,
        "mode_deviations": [],
        "tol_met": True if tol else None,
    }
    return small._with(delays=model.delays, report={**small.report, **kept, **report})


def _grid(model: Model) -> Array:
    """Spaced as `model.grid` is, with a sample for each half-width of the sharpest resonance."""
    coarse, poles = model.grid(_FEWEST), model.poles
    poles = poles[(coarse[0] < poles.imag) & (poles.imag < coarse[-1])]
    needed = _FEWEST * np.interp(poles.imag, coarse, np.gradient(coarse)) / np.maximum(np.abs(poles.real), 1e-300)
    count = min(needed.max(initial=0), _MOST_VALUES / max(model.D.size, 64))
    return model.grid(int(max(count, _FEWEST, _A_STATE * model.order)))
