"""Integrating E x' = (A + sum over k of u_k N_k) x + B u in time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import Model
from ..parallel import Array
from ..runtime import ComputationError, InputError
from ..runtime.host import no_warnings

_TOLERANCE = 1e-10  # of each step, relative to each state
_SMALL = 1e-3  # of the largest state to expect: smaller ones are only as accurate as one of this size
_MOST_STEPS = 10**6  # between two of the times


@dataclass(frozen=True)
class Drive:
    """An input over ascending times."""

    t: Array
    values: Array  # (len(t), inputs)
    at: Callable[[float], Array]

    @classmethod
    def checked(cls, t: Any, u: Any, inputs: int) -> Drive:
        t = np.asarray(t)
        if not (t.ndim == 1 and len(t) and t.dtype.kind in "iuf" and np.isfinite(t).all() and np.all(np.diff(t) > 0)):
            raise InputError("the times must be a vector of finite, ascending numbers")
        values = np.asarray([u(time) for time in t] if callable(u) else u)
        values = values[:, None] if values.ndim == 1 else values
        if values.shape != (len(t), inputs) or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError(f"the input must be finite real numbers of shape {len(t), inputs}, not {values.shape}")
        t, values = t.astype(float), values.astype(float)
        if callable(u):
            return cls(t, values, lambda time: np.ravel(u(time)))
        columns = np.ascontiguousarray(values.T)
        return cls(t, values, lambda time: np.array([np.interp(time, t, column) for column in columns]))


def states(model: Model, N: Sequence[Array], drive: Drive, span: slice, start: Array) -> Array:
    """x at the drive's times in `span`, from `start` at the first. `N` has a matrix an input, or none."""
    from scipy.integrate import odeint

    if len(t := drive.t[span]) == 1:
        return start[None]
    A, B, *coupled = (np.linalg.solve(model.E, matrix) for matrix in (model.A, model.B, *N))

    def jacobian(_: Array, time: float) -> Array:
        return A + sum(value * matrix for value, matrix in zip(drive.at(time), coupled))

    def slope(x: Array, time: float) -> Array:
        u = drive.at(time)
        return A @ x + B @ u + sum(value * (matrix @ x) for value, matrix in zip(u, coupled))

    driven = np.linalg.lstsq(np.eye(len(A)) / np.ptp(t) - A, B * np.abs(drive.values).max(axis=0), rcond=None)[0]
    size = max(np.abs(driven).max(), np.abs(start).max()) or 1.0
    tolerances = {"rtol": _TOLERANCE, "atol": _TOLERANCE * _SMALL * size}
    with no_warnings(), np.errstate(all="ignore"):  # the failure is raised below
        # No step passes one of the times, so none misses a short pulse.
        x, run = odeint(slope, start, t, Dfun=jacobian, tcrit=t[1:], mxstep=_MOST_STEPS, full_output=True, **tolerances)
    if "successful" not in run["message"] or not np.isfinite(x).all():
        raise ComputationError("the simulation failed, as it does if the input makes the system unstable")
    return x
