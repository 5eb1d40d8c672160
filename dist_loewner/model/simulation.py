"""The response to an input that is linear between its points, by recursive convolution on the modes.

Over a step h, with z = p h, a mode's state goes to e^z x + h (phi1 - phi2) b u[k] + h phi2 b u[k + 1], exactly, where
phi1 = (e^z - 1) / z and phi2 = (phi1 - 1) / z. A model with a repeated pole has no such modes, and takes the same steps
with matrices, from one exponential for each length of step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg as la

from ..parallel import Array
from ..parallel.rows import chunks
from ..runtime import InputError
from .proper import Form, has_sound_modes, schur_form
from .system import System

_SERIES = 0.05  # the size of z below which phi2 would cancel
_EVEN = 1e-9  # of a step: how far times may lie from an even grid
_SAME = 1e-6  # of a step: a delayed time that is so close to one of the input's is that one
_BLOCK = 8, 128  # the fewest and the most steps that one product takes
_KEPT = 64  # exponentials
_VALUES = 2**17  # at a time


@dataclass(frozen=True)
class _Terms:
    """c b / (s - poles), of which a real model has one for each pair and takes the real part."""

    poles: Array
    c: Array
    b: Array

    def step(self, h: Array | float) -> tuple[Array, Array, Array]:
        """The factors on x, on u[k] and on u[k + 1]."""
        z = self.poles * h
        small, safe = np.abs(z) < _SERIES, np.where(np.abs(z) < _SERIES, 1, z)
        second = (np.expm1(safe) / safe - 1) / safe
        second[small] = np.polyval([1 / math.factorial(k) for k in range(9, 1, -1)], z[small])
        first = np.where(small, 1 + z * second, np.expm1(safe) / safe)
        return 1 + z * first, h * (first - second), h * second


def simulate(model: System, t: Any, u: Any) -> Array:
    """See `Model.simulate`."""
    t, u = _checked(model, t, u)
    y = np.zeros((len(t), model.outputs), complex if model._is_complex else float)
    for delay in np.unique(model.delays):
        entries, asked = model.delays == delay, _earlier(t, delay)
        times = np.union1d(t, asked) if delay else t
        values = np.column_stack([np.interp(times, t, column) for column in u.T]) if delay else u
        for outputs in np.unique(entries[entries.any(axis=1)], axis=0) if len(asked) else ():
            rows = np.flatnonzero(np.all(entries == outputs, axis=1))
            found = _undelayed(model, times, values * outputs)
            y[len(t) - len(asked) :, rows] += found[np.searchsorted(times, asked)][:, rows]
    return y


def _earlier(t: Array, delay: float) -> Array:
    """The times less the delay, from the first on. Rounding must leave no tiny step, over which a slope is noise."""
    asked, steps = t - delay, np.gradient(t) if len(t) > 1 else np.zeros(1)
    nearest = np.interp(asked, t, np.arange(len(t))).round().astype(int)
    asked = np.where(np.abs(asked - t[nearest]) <= _SAME * np.minimum(steps, steps[nearest]), t[nearest], asked)
    return asked[asked >= t[0]]


def growing_times(step: float, end: float, count: int) -> Array:
    """From 0 to `end`, with a `step` that doubles after each `count` of them."""
    doublings = np.arange(max(1, math.ceil(math.log2(end / (step * count) + 1))))
    t = step * np.append(0, np.cumsum(np.repeat(2.0**doublings, count)))
    return np.append(t[t < end * (1 - _EVEN)], end)


def _checked(model: System, t: Any, u: Any) -> tuple[Array, Array]:
    t, u = np.asarray(t, float), np.asarray(u)
    u = u[:, None] if u.ndim == 1 else u
    if t.ndim != 1 or not len(t) or not (np.isfinite(t).all() and np.all(np.diff(t) > 0)):
        raise InputError("the times must be a vector of finite numbers that rise")
    if u.shape != (len(t), model.inputs) or u.dtype.kind not in "biufc" or not np.isfinite(u).all():
        raise InputError(f"the input must be finite numbers of shape ({len(t)}, {model.inputs}), not {u.shape}")
    if np.iscomplexobj(u) and not model._is_complex:
        raise InputError("a real model takes a real input; simulate the two parts in turn")
    return t, u * 1.0


def _undelayed(model: System, t: Array, u: Array) -> Array:
    if has_sound_modes(model):
        y, F = _by_modes(model, t, u), model.proportional
    else:
        y, F = by_exponentials(form := schur_form(model), t, u, np.zeros(len(form.B))), form.F
    if F.any():
        y[1:] += np.diff(u, axis=0) / np.diff(t)[:, None] @ F.T
    return y if model._is_complex else y.real


def by_exponentials(form: Form, t: Array, u: Array, x: Array) -> Array:
    """The outputs from the state x at t[0], without a term in s. The input and its rise are further states."""
    (n, q), size = form.B.shape, np.abs(form.B).max(initial=0) or 1.0

    @lru_cache(_KEPT)
    def factors(h: float) -> Array:
        M = np.zeros((n + 2 * q, n + 2 * q), form.A.dtype)
        M[:n, :n], M[:n, n : n + q], M[n : n + q, n + q :] = h * form.A, form.B / size, np.eye(q)
        return la.expm(M)[:n] * np.repeat([1, h * size], [n, 2 * q])

    y = np.empty((len(t), len(form.C)), np.result_type(form.A, u))
    y[0] = form.C @ x
    for k, h in enumerate(np.diff(t)):
        x = factors(float(f"{h:.10e}")) @ np.concatenate([x, u[k], u[k + 1] - u[k]])  # steps that differ by rounding
        y[k + 1] = form.C @ x
    return y + u @ form.D.T


def _by_modes(model: System, t: Array, u: Array) -> Array:
    poles, c, b, constant = model._modes
    own = (poles.imag >= 0) | model._is_complex
    terms = _Terms(poles[own] + 0j, (c * np.where((poles.imag > 0) & (not model._is_complex), 2, 1))[:, own], b[own])
    step = (t[-1] - t[0]) / max(len(t) - 1, 1)
    is_even = np.abs(t - t[0] - step * np.arange(len(t))).max() <= _EVEN * step
    return (_by_products(terms, step, u) if is_even else _by_steps(terms, t, u)) + u @ (model.D + constant).T


def _by_products(terms: _Terms, h: float, u: Array) -> Array:
    """For even steps. Within a block the output is a Toeplitz product, and the states are needed only at its ends."""
    (p, n), q, (decay, before, after) = terms.c.shape, u.shape[1], terms.step(h)
    length = int(np.clip(n * (p + q) // (p * q), *_BLOCK))
    powers = decay ** np.arange(length + 1)[:, None]
    direct, driven = after[:, None] * terms.b, (decay * after + before)[:, None] * terms.b  # for x less direct u
    observed = powers[:-1, None] * terms.c  # (length, p, n)
    pulse = np.concatenate([[terms.c @ direct], observed[:-1] @ driven, np.zeros((1, p, q))])
    lags = np.arange(length) - np.arange(length)[:, None]
    toeplitz = pulse[np.where(lags < 0, length, lags)].transpose(0, 3, 1, 2).reshape(length * q, length * p)
    reached = (powers[-2::-1, None] * driven.T).reshape(length * q, n)
    blocks = np.pad(u, ((0, -len(u) % length), (0, 0))).reshape(-1, length * q)
    x, y = -direct @ u[0], np.empty((len(blocks), length * p), complex)
    for rows in chunks(len(blocks), _VALUES // max(n, 1)):
        states = blocks[rows] @ reached
        for state in states:
            state[:], x = x, powers[-1] * x + state
        y[rows] = blocks[rows] @ toeplitz + states @ observed.reshape(length * p, n).T
    return y.reshape(-1, p)[: len(u)]


def _by_steps(terms: _Terms, t: Array, u: Array) -> Array:
    """For any steps. The recursion is a scan, which doubles its reach in each round."""
    n = len(terms.poles)
    x, y = np.zeros(n, complex), np.zeros((len(t), len(terms.c)), complex)
    for rows in chunks(len(t) - 1, min(_VALUES // max(n, 1), 2 * _BLOCK[1])):
        span = slice(rows.start, rows.stop + 1)
        (decay, before, after), inputs = terms.step(np.diff(t[span])[:, None]), u[span] @ terms.b.T
        states = before * inputs[:-1] + after * inputs[1:]
        states[0] += decay[0] * x
        for reach in 2 ** np.arange((len(states) - 1).bit_length()):
            states[reach:] += decay[reach:] * states[:-reach]
            decay[reach:] = decay[reach:] * decay[:-reach]
        x, y[rows.start + 1 : rows.stop + 1] = states[-1], states @ terms.c.T
    return y
