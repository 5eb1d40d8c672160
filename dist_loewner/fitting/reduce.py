"""A smaller model from a larger one, with no data: its response over its band is fitted."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..data import FrequencyData, Samples
from ..model import Model
from ..model.passivity import can_check, check_passivity
from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..residual.misfit import CLEAN, EXACT, misfit
from ..runtime import InputError
from ..runtime.journal import Journal
from .options import Options
from .path import run

_FEWEST, _A_STATE, _MOST_VALUES = 1001, 3, 2**22  # samples, and numbers in all
_MARGIN = 0.97  # of the tolerance: another grid measures the error a little differently
_TRIES, _TIGHTER = 3, 0.75  # each aims at least so much lower, since passivity adds to the error, and grids differ
_WIDE, _BELOW = 100, 10  # the ratio of a wide band's ends; and how far below the slowest pole a band from DC is sampled


def reduced(model: Model, order: int | None, tol: float | None, comm: Comm, journal: Journal) -> Model:
    """See `Model.reduce`. Collective."""
    if (order is None) == (tol is None):
        raise InputError("give either a tolerance or an order")
    if model.band is None:
        raise InputError("the model has no band over which to reduce it")
    options = Options(order=order, tol=tol, stable=not model.unstable_poles, outliers="keep")
    if order and order > model.order:
        raise InputError(f"the model has only {model.order} states")
    bare = model._with(delays=None)
    grids = _grids(bare)
    on_grids = [Samples(comm, part := grid[slab(len(grid), comm)], bare(1j * part)) for grid in grids]
    omega, weight = _blended(grids, [samples.norm for samples in on_grids])
    omega, weight = omega[rows := slab(len(omega), comm)], weight[rows]
    labels = {name: getattr(model, name) for name in ("parameter", "z0", "names")}
    data = FrequencyData(omega, bare(1j * omega), axis=0, distributed=True, **labels)
    dc_error = model.report.get("dc_error")
    options = replace(
        options,
        passive=can_check(model) and not model._is_complex and check_passivity(model, comm=comm).passive,
        reciprocal=True if model.report.get("reciprocal") else None,
        dc="exact" if dc_error is not None and dc_error < CLEAN else "free",
        symmetric=not model._is_complex,
        weight=weight if len(grids) > 1 else "uniform",
    )
    aim = _MARGIN
    for _ in range(_TRIES):
        own = Journal(journal.listener)
        small = run(data, replace(options, aim=aim), comm, own)[0]
        error = max(misfit(small.response(), samples).error for samples in on_grids)
        if tol is None or error <= tol:
            break
        aim *= min(_TIGHTER, _MARGIN * tol / error)
    if tol and (small.order >= model.order or error > tol):
        warning = f"no smaller model was found within {tol:g}, so this is the model itself"
        return model._with(report=model.report | {"warnings": [warning], "tol_met": True})
    notice = f"reduced from {model.order:,} states; the errors are against that model"
    kept = {key: value for key, value in model.report.items() if key in ("source", "pairs", "ports", "mode_pairs")}
    report = {
        "notices": [notice, *own.notices],
        "h2_error": error,
        "inlier_error": error,
        "mode_deviations": [],  # those of the fit are not true of the data
        "tol_met": True if tol else None,
    }
    return small._with(delays=model.delays, report={**small.report, **kept, **report})


def _grids(model: Model) -> list[Array]:
    """An even one, and over several decades a logarithmic one too: the model does not know how it was sampled."""
    assert model.band
    (low, high), poles = model.band, model.poles
    lowest = low or max(np.abs(poles).min(initial=high) / _BELOW, EXACT * high)
    spacings = [partial(np.linspace, low, high)]
    if 0 < _WIDE * lowest < high:
        spacings.append(partial(np.geomspace, lowest, high))
    poles = poles[(low < poles.imag) & (poles.imag < high)]
    # A sample for each half-width of each resonance, on the grid that resolves it the sooner.
    steps = [np.interp(poles.imag, coarse, np.gradient(coarse)) for coarse in (one(_FEWEST) for one in spacings)]
    needed = _FEWEST * np.min(steps, axis=0) / np.maximum(np.abs(poles.real), 1e-300)
    count = min(needed.max(initial=0), _MOST_VALUES / max(model.D.size, 64))
    return [one(int(max(count, _FEWEST, _A_STATE * model.order))) for one in spacings]


def _blended(grids: list[Array], norms: list[float]) -> tuple[Array, Array]:
    """One smooth grid that is as dense as these together, and weights under which their relative errors count alike."""
    points = np.unique(np.concatenate(grids))
    places = np.sum([np.interp(points, grid, np.arange(len(grid))) for grid in grids], axis=0)
    omega = np.interp(np.arange(int(places[-1] + 0.5) + 1), places, points)
    shares = [np.gradient(np.interp(omega, grid, np.arange(len(grid)))) for grid in grids]
    return omega, np.sqrt(np.sum([share * (max(norms) / norm) ** 2 for share, norm in zip(shares, norms)], axis=0))
