"""What ordinary fits of a few sweeps tell a parametric one: its order, its support points and its weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data import FrequencyData
from ...fitting.options import Options
from ...fitting.path import run_in_detail
from ...model import Model
from ...parallel import Array, Comm
from ...residual.misfit import CLEAN
from ...runtime.journal import Journal
from ...search.order import Reason
from .rational import Fractions

_SHARE = 0.5  # of a tolerance goes to the single fits, and the rest to the parameters
_MOSTLY = 0.5
_FARTHEST = 3.0  # band edges: the fractions of points beyond differ too little from a constant
_APART = 0.1  # of their distance from the axis: the fractions of two nearer points differ too little
_STEP = 1.5  # by which that distance then grows


@dataclass(frozen=True)
class Anchors:
    fractions: Fractions
    relative: bool
    error: float  # the median among the fits, under their weights
    noisy: bool  # whether noise makes up most of that


def anchored(sweeps: Sequence[FrequencyData], options: Options, comm: Comm) -> Anchors:
    """From fits of these sweeps, of which the first is the most central. Collective."""
    # Nothing that adds states or bends the fit: only its poles are used.
    options = replace(options, tol=options.tol and _SHARE * options.tol, dc="free", reciprocal=False, bound=False)
    found = [run_in_detail(sweep, options, comm, Journal())[0] for sweep in sweeps]
    models, drop = [one.model for one in found], all(one.reason is Reason.DROP for one in found)
    relative = any(one.noise.floor is not None for one in found) or options.weight == "relative"
    error = float(np.median([model.report["weighted_error" if relative else "h2_error"] for model in models]))
    noisy = error > CLEAN and any(model.report["noise"] > _MOSTLY * model.report["h2_error"] for model in models)
    return Anchors(comm.on_root(_fractions, models, drop), relative, error, noisy)


def _fractions(models: list[Model], drop: bool) -> Fractions:
    """Any distinct points would do, but those near the poles keep the denominator near 1."""
    poles, model = max(((_poles(model), model) for model in models), key=lambda pair: len(pair[0]))
    real, reach = not np.iscomplexobj(model.A), _FARTHEST * np.abs(model.grid(2)).max()
    points: list[complex] = []
    for pole in poles[(poles.imag >= 0) | (not real)]:
        points.append(_apart(pole * min(1, reach / abs(pole)), points, real))
    found = Fractions.on(np.array(points, complex), real)
    # A lumped system's monic d is a polynomial in its elements. If poles are missing, its leading term is chance.
    whole = drop and np.all(np.abs(poles) < reach)
    return found if whole else replace(found, pivot=reach / _FARTHEST)


def _apart(point: complex, others: Sequence[complex], real: bool) -> complex:
    if real and point.imag:
        point = complex(point.real, max(point.imag, -_APART * point.real))  # from its conjugate
    while np.any(np.abs(np.subtract(others, point)) < -_APART * point.real):
        point = complex(_STEP * point.real, point.imag)
    return point


def with_a_resonance(fractions: Fractions, omega: float) -> Fractions:
    """With one more support point at that frequency, as far from the axis as the nearest other one."""
    poles = fractions.poles
    damping = poles[np.abs(poles - 1j * omega).argmin()].real if len(poles) else -(abs(omega) or 1.0)
    point = _apart(complex(damping, omega), list(poles), fractions.real)
    return Fractions.on(np.append(poles, point), fractions.real, fractions.pivot)


def _poles(model: Model) -> Array:
    """With one far out for a term in s."""
    return np.append(model.poles, [-_FARTHEST * model.grid(2)[-1]] * bool(model.proportional.any()))
