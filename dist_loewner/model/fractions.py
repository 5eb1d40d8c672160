"""Sums of partial fractions at many points: by fractions.c for a few entries, and by BLAS for many or without it."""

from __future__ import annotations

from ctypes import c_int64, c_void_p
from typing import Any

import numpy as np

from ..parallel import Array
from ..parallel.rows import chunks
from ..parallel.threads import each
from ..runtime.compiled import kernels

_FEW = 24  # entries, past which a matrix product outweighs the forming of its factor
_CACHED = 2**14  # terms at a time in NumPy
_FEWEST, _MOST = 64, 256  # points that BLAS needs to be fast, with few entries and with many
_A_THREAD = 2**21  # terms that are worth handing to a thread


def _compiled(name: str, entries: int) -> Any:
    library = kernels(f"{__package__}._fractions")
    return None if isinstance(library, str) or not 0 < entries <= _FEW else getattr(library, name)


def _call(kernel: Any, poles: Array, values: Array, points: Array, out: Array) -> None:
    sizes = len(poles), values.shape[1], len(points)
    pairs = [(c_void_p(array.ctypes.data), c_int64(size)) for array, size in zip((poles, values, points), sizes)]
    kernel(*(argument for pair in pairs for argument in pair), c_void_p(out.ctypes.data))


def summed(poles: Array, residues: Array, s: Array, out: Array | None = None) -> Array:
    """(len(s), entries): the sum over m of residues[m] / (s - poles[m]), for residues (n, entries)."""
    poles, residues, s = (np.ascontiguousarray(part, complex) for part in (poles, residues, s))
    n, H = len(poles), np.empty((len(s), residues.shape[1]), complex) if out is None else out
    if H.flags.c_contiguous and (kernel := _compiled("summed", H.shape[1])):
        parts = list(chunks(len(s), max(_FEWEST, _A_THREAD // max(n, 1) // _FEWEST * _FEWEST)))
        each(lambda rows: _call(kernel, poles, residues, s[rows], H[rows]), parts)
        return H
    for rows in chunks(len(s), max(_FEWEST, _CACHED // max(n, 1), min(H.shape[1], _MOST))):
        # Real arithmetic takes a third of the time that NumPy's complex division does.
        terms = s[rows, None].conj() - poles.conj()
        terms *= 1 / (terms.real**2 + terms.imag**2)
        np.matmul(terms, residues, out=H[rows])
    return H


def powers(poles: Array, factors: Array, omega: Array) -> Array:
    """(2, entries, n): the sums over omega of factors (len(omega), entries) over |i omega - poles|^2, and ^4."""
    sums = np.zeros((2, factors.shape[1], len(poles)))
    if kernel := _compiled("powers", factors.shape[1]):
        _call(kernel, *map(np.ascontiguousarray, (poles + 0j, factors + 0.0, omega + 0.0)), sums)  # type: ignore[call-arg]
        return sums
    for rows in chunks(len(omega), max(_FEWEST, _CACHED // max(len(poles), 1))):
        power = 1 / ((omega[rows, None] - poles.imag) ** 2 + poles.real**2)
        sums += [factors[rows].T @ power, factors[rows].T @ power**2]
    return sums


def tabulate(poles: Array, offsets: Array, pairs: int, omega: Array, out: Array) -> None:
    """Write psi = 1 / (s - p) + offset, and then psi^2, at s = i omega into the contiguous `out` (1 or 2, n, points).

    An offset is 0 or 1 / p. Each of the conjugate `pairs` (x, y) becomes (x + y, i (x - y)) / sqrt 2.
    """
    poles, offsets, omega = map(np.ascontiguousarray, (poles + 0j, offsets + 0j, omega + 0.0))
    if kernel := _compiled("tabulated", 1):
        p, o, w, result = (c_void_p(array.ctypes.data) for array in (poles, offsets, omega, out))
        kernel(p, o, c_int64(len(poles)), c_int64(pairs), w, c_int64(len(omega)), c_int64(len(out)), result)
        return
    s, far = 1j * omega, np.flatnonzero(offsets)
    np.reciprocal(s - poles[:, None], out=out[0])
    out[0, far] *= s * offsets[far, None]  # the sum, without its cancellation
    out[1:] = out[0] ** 2 if len(out) > 1 else 0
    x, y = out[:, :pairs], out[:, pairs : 2 * pairs]
    x[...], y[...] = np.sqrt(0.5) * (x + y), 1j * np.sqrt(0.5) * (x - y)
