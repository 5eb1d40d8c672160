"""From a sweep's interpolant to an ordinary model: the one fit, on as many of its values as that takes. Collective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data import FrequencyData
from ..fitting.form import RECIPROCAL
from ..fitting.options import Options
from ..fitting.path import run
from ..model import Model
from ..model.gain import levels
from ..model.response import Diagonal
from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..runtime.journal import Journal
from .interpolant import FLOOR, distances, sizes
from .steering import SHARE, SHARPEST, Band, is_undamped

_CREST = 6  # a fit's worst error over its rms, as a first guess
_TRIES, _TIGHTER = 3, 0.7  # each aims so much below what the last one's worst error calls for
_A_MODE, _BACKGROUND = 8, 150  # samples for each resonance; and besides, on an even and on a logarithmic scale
_FEW_PORTS = 4  # with more, each sample tells of more modes
_CHECKED = 3  # times as many points for the worst error
_FAINT = 0.03  # of the tolerance: a pole that adds no more needs no samples


@dataclass(frozen=True)
class Target:
    """The solves, and their interpolant if it can be trusted. The same on all ranks."""

    omega: Array
    H: Array
    response: Diagonal | None
    parameter: str | None = None
    z0: Array | None = None


def fitted(target: Target, band: Band, tol: float, comm: Comm, journal: Journal) -> tuple[Model, float]:
    """The model, and its worst distance from the interpolant and from the solves."""
    data = FrequencyData(target.omega, target.H, axis=0, parameter=target.parameter, z0=target.z0)
    if (response := target.response) is None:
        model = run(data, Options(weight=1 / sizes(target.H), outliers="keep"), comm, _aside(journal))[0]
        return model, float(distances(model(1j * target.omega), target.H).max())
    poles, density = _resonances(response, band, tol), 1 / max(1, min(target.H.shape[1:]) / _FEW_PORTS)
    omega, H, size = _sampled(response, resolving(poles, band, density), comm)
    options = Options(
        weight=1 / size,
        outliers="keep",
        reciprocal=_is_reciprocal(target) or None,
        passive=_is_passive(H, size, target.parameter, SHARE * tol, comm),
    )
    data = replace(data, omega=omega, H=H, axis=0, distributed=True)
    aim, best = SHARE * tol / _CREST, None
    for _ in range(_TRIES):
        model = run(data, replace(options, tol=aim, aim=1.0), comm, _aside(journal))[0]
        worst = _worst(model, response, resolving(np.append(poles, model.poles), band, _CHECKED * density), comm)
        best = min(best or (model, worst), (model, worst), key=lambda found: found[1])
        if worst <= SHARE * tol or not model.report["tol_met"]:
            break
        aim = _TIGHTER * min(aim, model.report["weighted_error"]) * SHARE * tol / worst
    assert best is not None
    misses = np.linalg.norm(best[0](1j * target.omega) - target.H, axis=(1, 2))
    floor = FLOOR * comm.max(size.max(initial=0))  # the solves may have missed the highest peak
    return best[0], max(best[1], float(np.max(misses / np.maximum(sizes(target.H), floor))))


def _aside(journal: Journal) -> Journal:
    """One that shares the clock, but whose remarks stay with one fit."""
    return replace(journal, notices=journal.notices.copy(), warnings=[])


def resolving(poles: Array, band: Band, density: float) -> Array:
    """Frequencies whose spacing changes smoothly, and which cross each pole's peak in equal steps of its phase."""
    (low, high), poles = band, poles[poles.imag >= 0]
    centres, widths = poles.imag, np.where(is_undamped(poles), SHARPEST * np.abs(poles), np.abs(poles.real))
    across = centres[:, None] + widths[:, None] * np.sinh(np.linspace(-_A_MODE, _A_MODE, 4 * _A_MODE))
    fine = np.concatenate([across.ravel(), np.linspace(*band, _BACKGROUND), np.geomspace(*band, _BACKGROUND)])
    fine = np.unique(np.clip(fine, low, high))
    turns = sum(np.arctan2(fine - centre, width) / np.pi for centre, width in zip(centres, widths))
    places = density * _A_MODE * turns + _BACKGROUND * (fine / (high - low) + np.log(fine) / np.log(high / low))
    return np.interp(np.linspace(places[0], places[-1], int(np.ptp(places))), places, fine)


def _resonances(response: Diagonal, band: Band, tol: float) -> Array:
    """The poles that matter in the band."""
    finite = response.beta != 0
    poles = response.alpha[finite] / response.beta[finite]
    residues = (np.linalg.norm(response.c, axis=0) * np.linalg.norm(response.b, axis=1))[finite]
    nearest = 1j * np.clip(poles.imag, *band)
    return poles[residues > _FAINT * tol * sizes(response(nearest)) * np.abs(response.beta[finite] * (nearest - poles))]


def _sampled(response: Callable[[Array], Array], omega: Array, comm: Comm) -> tuple[Array, Array, Array]:
    """This rank's slab of the frequencies, the response there, and what its errors are relative to."""
    norms = np.linalg.norm(H := response(1j * (own := omega[slab(len(omega), comm)])), axis=(1, 2))
    return own, H, np.maximum(norms, FLOOR * comm.max(norms.max(initial=0)))


def _worst(model: Model, response: Diagonal, omega: Array, comm: Comm) -> float:
    own, H, size = _sampled(response, omega, comm)
    return float(comm.max((np.linalg.norm(model(1j * own) - H, axis=(1, 2)) / size).max(initial=0)))


def _is_reciprocal(target: Target) -> bool:
    H, is_square = target.H, target.H.shape[1] == target.H.shape[2] > 1
    return is_square and target.parameter not in ("G", "H") and distances(H.swapaxes(1, 2), H).max() <= RECIPROCAL


def _is_passive(H: Array, size: Array, parameter: str | None, slack: float, comm: Comm) -> bool:
    if parameter is None or H.shape[1] != H.shape[2]:
        return False
    return bool(comm.max((levels(H, parameter)[:, -1] / size).max(initial=-np.inf)) <= slack)
