"""A model in the forms of other libraries, each imported only when used, and in the time domain."""

from __future__ import annotations

import importlib
import numbers
import warnings
from typing import Any

import numpy as np
import scipy.linalg as la

from ..parallel import Array
from ..parallel.rows import chunks
from ..runtime import FitWarning, InputError
from .growth import dense
from .proper import Form, has_sound_modes, schur_form, with_pade
from .response import is_identity, is_modal
from .simulation import by_exponentials, growing_times
from .system import System

_TIMES, _SETTLED = 3000, 0.02  # at which a step response is looked at, and the share of its range that is no move
_A_STEP, _DECAYED = 100, 10  # times before each doubling of their step; and time constants after which a pole is still
_MOST_PADE = 80  # beyond which SciPy does not find the poles
_FAR = 1e8  # band edges: a pole there costs as much in rounding as it differs from s, about 1e-8


def standard_form(model: System) -> Form:
    """Without the delays. Unless a pole is repeated, A has a block for each real pole or conjugate pair."""
    if is_modal(*(dynamics := model.dynamics)[:2]):
        return Form(*dynamics[1:], model.D, model.proportional)
    if not has_sound_modes(model):
        return schur_form(model)
    table = model.modes()
    blocks: list[Any] = []
    B: list[Array] = []
    C: list[Array] = []
    for pole, shape, participation in zip(table.poles, table.shapes, table.participations):
        size = np.sqrt(la.norm(participation)) or 1.0
        c, b = shape * size, participation / size
        if model._is_complex:
            blocks, B, C = blocks + [[[pole]]], B + [b], C + [c]
        elif pole.imag == 0:
            blocks, B, C = blocks + [[[pole.real]]], B + [b.real], C + [c.real]
        else:
            blocks += [[[pole.real, -pole.imag], [pole.imag, pole.real]]]
            B, C = B + [b.real, b.imag], C + [2 * c.real, -2 * c.imag]
    A = la.block_diag(*blocks) if blocks else np.zeros((0, 0))
    into, out = np.reshape(B, (len(A), model.inputs)), np.reshape(C, (len(A), model.outputs)).T
    return Form(A, into, out, table.constant, model.proportional)


def _proper_form(form: Form, model: System, library: str) -> tuple[Array, Array, Array, Array]:
    """With a term s F imitated by far poles, of which the caller is warned."""
    A, B, C, D, F = map(dense, form)
    if not F.any():
        return A, B, C, D
    pole = _FAR * model.grid(2)[-1]
    warnings.warn(
        f"a {library} state-space model cannot grow with frequency, so the model's term s F is imitated by poles at "
        f"{-pole:.1e} rad/s. to_pymor() and the exports hold it exactly",
        FitWarning,
        stacklevel=4,
    )
    u, values, vh = la.svd(F)
    rank = np.linalg.matrix_rank(F)
    # s / (1 + s / pole) = pole - pole^2 / (s + pole)
    out, into = -pole * u[:, :rank] * values[:rank], pole * vh[:rank]
    return la.block_diag(A, -pole * np.eye(rank)), np.vstack([B, into]), np.hstack([C, out]), D + pole * F


def check_undelayed(model: System, what: str, remedy: str = "fit without a delay") -> None:
    if model.delays.any():
        raise InputError(f"{what} cannot hold the model's delays; {remedy}")


def _library(name: str, package: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this conversion needs {package}: pip install {package}") from error


def to_control(model: System, pade: int | None) -> Any:
    if model._is_complex:
        raise InputError("python-control has no complex systems")
    if pade is None:
        check_undelayed(model, "a python-control state-space model", "give pade=ORDER to approximate them")
    elif not (isinstance(pade, numbers.Integral) and 1 <= pade <= _MOST_PADE):
        raise InputError(f"pade must be a whole number from 1 to {_MOST_PADE}, not {pade!r}")
    form = with_pade(standard_form(model), *model.port_delays, pade or 0)
    return _library("control", "control").ss(*_proper_form(form, model, "python-control"))


def to_scipy(model: System) -> Any:
    check_undelayed(model, "a SciPy state-space model")
    return _library("scipy.signal", "scipy").StateSpace(*_proper_form(standard_form(model), model, "SciPy"))


def to_pymor(model: System) -> Any:
    check_undelayed(model, "a pyMOR LTIModel")
    E = None if is_identity(model.E) else model.E
    return _library("pymor.models.iosys", "pymor").LTIModel.from_matrices(model.A, model.B, model.C, model.D, E)


def to_network(model: System, omega: Array) -> Any:
    if model.outputs != model.inputs or model.parameter is None:
        raise InputError("a Network needs a square model whose parameter (S, Y or Z) is known")
    skrf, H = _library("skrf", "scikit-rf"), model(1j * omega)
    z0 = np.broadcast_to(50.0 if model.z0 is None else model.z0, H.shape[:2]).astype(complex)
    s = H if model.parameter == "S" else getattr(skrf.network, f"{model.parameter.lower()}2s")(H, z0)
    return skrf.Network(frequency=skrf.Frequency.from_f(omega / (2 * np.pi), unit="Hz"), s=s, z0=z0)


def time_response(model: System, t: Array, step: bool, entries: list[tuple[int, int]] | None = None) -> Array:
    """The step or the impulse response: t.shape + (outputs, inputs), or + (entries,)."""
    t, undelayed = np.asarray(t, float), _over_the_poles if has_sound_modes(model) else _by_exponentials
    i, j = np.transpose(entries) if entries else np.divmod(np.arange(model.D.size), model.inputs)
    y, delays = np.zeros((t.size, len(i)), complex), model.delays[i, j]
    for delay in np.unique(delays):
        own, since = np.flatnonzero(delays == delay), t.ravel() - delay
        y[np.ix_(~(since < 0), own)] = undelayed(model, since[~(since < 0)], step, i[own], j[own])
    return (y if model._is_complex else y.real).reshape(t.shape + ((len(i),) if entries else model.D.shape))


def _over_the_poles(model: System, t: Array, step: bool, i: Array, j: Array) -> Array:
    poles, c, b, constant = model._modes
    residues, y = c[i].T * b[:, j], np.zeros((len(t), len(i)), complex)
    for rows in chunks(len(t), 2**16 // max(len(poles), 1)):
        times = t[rows, None]
        if step:
            terms = np.where(poles == 0, times, np.expm1(poles * times) / np.where(poles == 0, 1, poles))
            y[rows] = terms @ residues + (model.D + constant)[i, j]
        else:
            y[rows] = np.exp(poles * times) @ residues
    return y


def _by_exponentials(model: System, t: Array, step: bool, i: Array, j: Array) -> Array:
    form, (times, places) = schur_form(model), np.unique(np.append(0, t), return_inverse=True)
    y = np.zeros((len(t), len(i)), complex)
    for k in np.unique(j):
        u = np.tile(np.eye(model.inputs)[k] * step, (len(times), 1))
        y[:, j == k] = by_exponentials(form, times, u, form.B[:, k] * (not step))[np.ix_(places[1:], i[j == k])]
    return y


def settling_time(model: System, entries: list[tuple[int, int]] | None = None, beyond_the_band: bool = False) -> float:
    """Until when the step responses move. Unless `beyond_the_band`, only as long as the lowest frequency can tell."""
    starts_at_dc = model.band and not model.band[0]
    band = np.abs(model.grid(max(model.report.get("samples", 0), _TIMES) if starts_at_dc else 2))
    rates = -model.poles.real[: model.order * (beyond_the_band and not model.unstable_poles)]
    end = max(2 * np.pi / band[band > 0].min(), _DECAYED / rates.min(initial=np.inf)) + 2 * model.delays.max()
    t = growing_times(1 / (_A_STEP * band.max()), end, _A_STEP)[1:]
    y = time_response(model, t, True, entries).reshape(len(t), -1)
    moving = np.flatnonzero(np.any(np.abs(y - y[-1]) > _SETTLED * np.ptp(y, axis=0).max(), axis=1))
    return float(min(1.5 * t[moving[-1]], t[-1]) if len(moving) else t[-1])
