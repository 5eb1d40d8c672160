"""One distributed pass over the samples: what a least-squares step needs to know of the residual.

Each entry of the model is linear in c, and in b, and to first order in the poles, with the same few functions of
frequency. So the right sides of the normal equations are the residual's inner products with those.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..parallel import Array
from ..parallel.rows import chunks
from .basis import pole_offsets, tables
from .modes import Modes

_TERMS = 2**18  # entries times modes at a time, which stay near the cache


@dataclass(frozen=True)
class Moments:
    """Weighted sums over the samples of the residual R = H - model. The same on all ranks."""

    by_output: Array  # (n, outputs): of conj(psi_m) R conj(b_m); only without slopes
    by_input: Array  # (2, n, inputs): of conj(psi_m) c_m^H R, and likewise with psi_m^2; only with slopes
    sums: Array  # (outputs, inputs): of R; its real part for a real model
    misfit: float  # of |R|^2


def summed_terms(c: Array, factors: Array, b: Array) -> Array:
    """The sum over m of c[i, m] factors[i, j, m] b[m, j], for factors (P, Q, n)."""
    if factors.shape[:2] == (1, 1):
        return (c * factors[0, 0]) @ b
    return np.einsum("im,ijm,mj->ij", c, factors, b)


def measure(modes: Modes, samples: Samples, slopes: bool = False) -> Moments:
    """Collective: one reduction of O(n ports)."""
    n, (p, q), offsets = len(modes), samples.ports, pole_offsets(modes, samples)
    dtype, own = complex if modes.pairs is None else float, modes.own
    by_output, by_input = np.zeros((len(own), p), complex), np.zeros((2 * slopes, len(own), q), complex)
    sums, misfit = np.zeros((p, q), dtype), 0.0
    for outputs in chunks(p, _TERMS // (q * max(n, 1))):
        c, entries = modes.c[outputs], (outputs.stop - outputs.start) * q
        terms = modes.own_coordinates((c.T[own, :, None] * modes.b[own, None, :]).reshape(len(own), entries))
        has_terms, constant = c.any(), (modes.D[outputs] - (c * offsets) @ modes.b).ravel()
        projected = np.zeros((n * (1 + slopes) + 1, entries), dtype)
        for rows, F, weight in tables(modes, offsets, samples, slopes, entries):
            residual = samples.H[rows, outputs].reshape(-1, entries) - constant
            if modes.pairs is not None:
                residual = np.stack([residual.real, residual.imag], axis=1).reshape(-1, entries)
            if has_terms:
                residual -= F[:n].T @ terms
            if weight is not None:
                weight = (weight if weight.shape[1] == 1 else weight[:, outputs]).reshape(len(weight), -1)
                residual *= weight
            misfit += float(np.vdot(residual, residual).real)
            projected += F.conj() @ residual if weight is None else F.conj() @ (residual * weight)
        sums[outputs] = projected[-1].reshape(-1, q)
        for kind, part in enumerate(np.split(projected[:-1], 1 + slopes)):
            part = modes.own_from_real(part).reshape(len(own), len(c), q)
            if slopes:
                by_input[kind] += (c.T[own].conj()[:, None] @ part)[:, 0]
            else:
                by_output[:, outputs] = (part @ modes.b[own].conj()[:, :, None])[:, :, 0]
    by_output, by_input, sums, total = samples.comm.sum_each(by_output, by_input, sums, np.array(misfit))
    return Moments(modes.with_conjugates(by_output), modes.with_conjugates(by_input, 1), sums, float(total))
