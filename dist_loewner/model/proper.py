"""A model with E = I, found without eigenvectors; such forms in series; and Pade's approximation of a delay."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..parallel import Array
from ..runtime import ComputationError
from .growth import dense
from .response import equilibrated, is_identity, is_modal
from .system import System

_SOUND, _ACCURATE = 1e-9, 1e-6  # relative errors: of modes that are trusted, and the most of any form
_CANCELLING = 1e4  # times the response: the largest terms. Rounding grows like their square
_INSTANT = 1e7  # band edges. Rounding brings a double pole at infinity to about 1e8
_PROBES = 9  # across the band, and again across the poles


class Form(NamedTuple):
    """C (s - A)^-1 B + D + s F. A may be sparse if it is modal."""

    A: Array
    B: Array
    C: Array
    D: Array
    F: Array


def has_sound_modes(model: System) -> bool:
    """Whether the sum over its poles is the response. Near a repeated pole, the terms are huge and cancel."""

    @np.errstate(all="ignore")
    def is_sound() -> bool:
        poles, c, b, constant = model._modes
        s, wanted = _probed(model, poles)
        terms = c / (s[:, None, None] - poles)
        cancels = not _is_within(_CANCELLING, np.abs(terms) @ np.abs(b), wanted)
        return not cancels and _is_within(_SOUND, terms @ b + constant, wanted)

    return is_modal(*model.dynamics[:2]) or model._derived("sound", is_sound)


def schur_form(model: System) -> Form:
    """Without the delays. A singular E is split off by an ordered Schur form of the shifted and inverted pencil."""
    E, A, B, C = _scaled(model)
    x = model.centre
    if is_identity(E):
        A, (scales, _) = la.matrix_balance(A, permute=False, separate=True)
        return Form(A, B / scales[:, None], C * scales, model.D, model.proportional)
    M, B = np.hsplit(np.linalg.solve(x * E - A, np.hstack([E, B])), [len(E)])  # H = C (1 + (s - x) M)^-1 B
    least = 1 / (_INSTANT * model._span[1])
    T, Q, n = la.schur(M, sort=lambda re, im=0: abs(re + 1j * im) > least)
    B, C, X = Q.conj().T @ B, C @ Q, np.zeros((n, len(T) - n))
    if X.size:
        X = la.solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:])
    instant, inverse = C[:, :n] @ X + C[:, n:], np.linalg.inv(T[:n, :n])
    F = -instant @ T[n:, n:] @ B[n:]
    s, wanted = _probed(model, np.zeros(0))
    F *= np.abs(s).max() * np.abs(F) > _SOUND * np.abs(wanted).max()  # the rest is rounding
    A, B, C, D = x * np.eye(n) - inverse, inverse @ (B[:n] - X @ B[n:]), C[:, :n], instant @ B[n:] - x * F
    found = np.array([C @ np.linalg.solve(one * np.eye(n) - A, B) + D + one * F for one in s])
    if not _is_within(_ACCURATE, found, wanted):
        raise ComputationError("the model has no accurate form with E = I; fit it without --no-refine")
    return Form(A, B, C, model.D + D, model.proportional + F)


def _scaled(model: System) -> tuple[Array, Array, Array, Array]:
    E, A, B, C = model.dynamics
    return equilibrated(dense(E), dense(A), B, C, model.centre)


def _probed(model: System, poles: Array) -> tuple[Array, Array]:
    """Points off the axis, and C (sE - A)^-1 B there by direct solves."""
    E, A, B, C = _scaled(model)
    sizes = np.append(np.clip(np.abs(poles), model._span[0] / _INSTANT, model._span[1]), model._span)
    s = (0.1 + 1j) * np.append(np.geomspace(*model._span, _PROBES), np.geomspace(sizes.min(), sizes.max(), _PROBES))
    return s, np.array([C @ np.linalg.solve(one * E - A, B) for one in s])


def _is_within(error: float, found: Array, wanted: Array) -> bool:
    misfit, size = (np.abs(part).reshape(2, -1).max(axis=1) for part in (found - wanted, wanted))
    return bool(np.all(misfit <= error * size))  # over the band, and over the poles' range


def in_series(first: Form, second: Form) -> Form:
    """The `second` driven by the `first`. At most one of them has a term in s."""
    (A1, B1, C1, D1, F1), (A2, B2, C2, D2, F2) = (map(dense, form) for form in (first, second))
    A = np.block([[A1, np.zeros((len(A1), len(A2)))], [B2 @ C1, A2]])
    B, C = np.vstack([B1, B2 @ D1 + A2 @ B2 @ F1]), np.hstack([D2 @ C1 + F2 @ C1 @ A1, C2])
    return Form(A, B, C, D2 @ D1 + F2 @ C1 @ B1 + C2 @ B2 @ F1, F2 @ D1 + D2 @ F1)


def with_pade(form: Form, outputs: Array, inputs: Array, order: int) -> Form:
    """With each output's and each input's delay as an all-pass of that order."""
    for delays, is_input in ((inputs, True), (outputs, False)):
        if delays.any():
            lines = Form(*(la.block_diag(*parts) for parts in zip(*(_all_pass(one, order) for one in delays))))
            form = in_series(lines, form) if is_input else in_series(form, lines)
    return form


def _all_pass(delay: float, order: int) -> Form:
    """Its poles are those of Bessel's filter. In sections, since its polynomials would lose all digits."""
    from scipy.signal import besselap

    one, zero = np.ones((1, 1)), np.zeros((1, 1))
    sections, poles = [Form(zero[:0, :0], zero[:0], zero[:, :0], one, zero)], besselap(order, "delay")[1]
    for k, pole in enumerate(2 * poles[np.argsort(-poles.imag)][: (order + 1) // 2] / delay if delay else ()):
        if k < order // 2:
            A, B = np.array([[2 * pole.real, abs(pole)], [-abs(pole), 0]]), np.sqrt([[-4 * pole.real], [0]])
            sections.append(Form(A, B, -B.T, one, zero))
        else:
            sections.append(Form(pole.real * one, B := np.sqrt(-2 * pole.real * one), B, -one, zero))
    return reduce(in_series, sections)
