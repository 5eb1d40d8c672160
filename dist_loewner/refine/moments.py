"""One distributed pass over the samples: all that a least-squares step needs to know of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..parallel import Array
from ..parallel.rows import chunks
from .modes import Modes


@dataclass(frozen=True)
class Moments:
    """Weighted inner products of the functions F = [psi, psi^2, 1] and of the residual H - model.

    psi_m = 1 / (s - p_m) + offset_m spans the model's terms, and psi_m^2 their change with the pole.
    Both are in the coordinates of `Modes.coordinates`, so for a real model all is real.
    """

    gram: Array  # (P, Q, 2n + 1, 2n + 1); P and Q are 1 where all entries have the same weights
    residual: Array  # (outputs, inputs, 2n + 1): F^H (H - model)
    misfit: float  # the residual's squared norm
    data: float  # the data's
    contrast: Array  # (P,): the squared weight where the data is large, over its mean; at most 1
    offsets: Array  # (n,)
    gaps: Array  # (n,): the spacing of the samples at each pole's frequency; 0 outside the band


def pole_offsets(modes: Modes, band: tuple[float, float]) -> Array:
    """1 / p for poles beyond the band: their terms are nearly constant, and the offset takes that out."""
    return np.where(np.abs(modes.poles) > 2 * max(map(abs, band)), 1 / modes.poles, 0)


def functions(modes: Modes, offsets: Array, s: Array) -> Array:
    """F at the points s, one row a function; for a real model in its real coordinates."""
    n, m = len(modes), modes.pairs
    F = np.empty((2 * n + 1, len(s)), complex)
    psi = F[:n]
    np.reciprocal(np.subtract(s, modes.poles[:, None], out=psi), out=psi)
    far = np.flatnonzero(offsets)
    psi[far] *= s * offsets[far, None]  # the sum psi + 1 / p, without its cancellation
    np.square(psi, out=F[n:-1])
    F[-1] = 1
    if m:
        for start in (0, n):
            upper, lower = F[start : start + m], F[start + m : start + 2 * m]
            difference = upper - lower
            upper += lower
            upper.view(float)[...] *= np.sqrt(0.5)
            np.multiply(difference, 1j * np.sqrt(0.5), out=lower)
    return F


def _squared(values: Array) -> float:
    return float(np.vdot(values, values).real)


def _contrast(samples: Samples) -> Array:
    if samples.weight is None:
        return np.ones(1)
    axes = (0, 2) if samples.weight.shape[1] > 1 else (0, 1, 2)
    power, weight = np.abs(samples.H) ** 2, np.broadcast_to(samples.weight**2, samples.H.shape)
    both, power, weight, count = samples.comm.sum(
        np.array([np.atleast_1d(part.sum(axis=axes)) for part in (power * weight, power, weight, np.ones_like(power))])
    )
    return np.minimum(1, both * count / np.maximum(power * weight, 1e-300))


def _gaps(modes: Modes, samples: Samples) -> Array:
    at = modes.poles.imag if modes.pairs is None else np.abs(modes.poles.imag)
    gaps, omega, spacing = np.zeros(len(at)), samples.omega, samples.spacing
    if len(omega):
        inside = (omega[0] - spacing[0] <= at) & (at <= omega[-1] + spacing[-1])
        gaps = np.where(inside, np.interp(at, omega, spacing), 0)
    return samples.comm.max(gaps)


def measure(modes: Modes, samples: Samples, same_poles: Moments | None = None) -> Moments:
    """The moments over all samples, the same on all ranks. Collective: a few reductions of O(n^2).

    The Gram matrix depends on the poles alone, and is taken from `same_poles` if that is given.
    """
    n, (p, q), real = len(modes), samples.ports, modes.pairs is not None
    offsets = pole_offsets(modes, samples.band)
    terms = (modes.c[:, None, :] * modes.b.T).reshape(p * q, n)
    constant = modes.D.reshape(p * q, 1) - terms @ offsets[:, None]
    terms, constant = modes.coordinates(terms, 1), constant.real if real else constant
    weight = samples.weight
    groups = (1, 1) if weight is None else weight.shape[1:]
    gram = np.zeros((groups[0] * groups[1], 2 * n + 1, 2 * n + 1), float if real else complex)
    residual, norms = np.zeros((p * q, 2 * n + 1), gram.dtype), np.zeros(2)

    def flat(values: Array) -> Array:  # real and imaginary parts are separate equations of a real model
        return values.view(float) if real else values

    def adjoint(values: Array) -> Array:
        return flat(values).T if real else values.conj().T

    for rows in chunks(len(samples.omega), max(256, min(4096, 2**16 // (n + p * q)), min(8 * n, 2**20 // (p * q)))):
        F = functions(modes, offsets, 1j * samples.omega[rows])
        error = np.array(samples.H[rows].transpose(1, 2, 0), order="C").reshape(p * q, -1)
        factors = None if weight is None else weight[rows].reshape(F.shape[1], -1).T
        norms[1] += _squared(error if factors is None else error * factors)
        error -= (terms @ flat(F[:n])).view(complex) + constant
        if factors is None:
            if same_poles is None:
                gram[0] += flat(F) @ adjoint(F)
            norms[0] += _squared(error)
        else:
            for group, factor in enumerate(factors if same_poles is None else ()):
                weighted = F * factor
                gram[group] += flat(weighted) @ adjoint(weighted)
            error *= factors
            norms[0] += _squared(error)
            error *= factors
        residual += flat(error) @ adjoint(F)
    residual = samples.comm.sum(residual).reshape(p, q, -1)
    misfit, data = map(float, samples.comm.sum(norms))
    if same_poles is not None:
        return replace(same_poles, residual=residual, misfit=misfit)
    gram = samples.comm.sum(gram if real else gram.conj()).reshape(*groups, 2 * n + 1, 2 * n + 1)
    return Moments(gram, residual, misfit, data, _contrast(samples), offsets, _gaps(modes, samples))
