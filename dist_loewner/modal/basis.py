"""The functions of frequency in which a model's terms, and their changes, are linear.

psi_m = 1 / (s - p_m) + offset_m spans the term of mode m, and psi_m^2 its change with the pole.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..model.fractions import powers, tabulate
from ..parallel import Array
from ..parallel.rows import chunks
from .modes import AT_INFINITY, Modes

_CACHED = 2**16  # values at a time
_FEWEST, _AMPLE = 64, 256  # samples at a time: for the kernel's vectors, and for BLAS to be at its fastest
_BEYOND = 2  # band edges; past this, a pole's term is nearly constant in the band


def is_far(modes: Modes, samples: Samples) -> Array:
    """Which poles lie beyond the band."""
    return np.abs(modes.poles) > _BEYOND * max(map(abs, samples.band))


def pole_offsets(modes: Modes, samples: Samples) -> Array:
    """1 / p for poles beyond the band: their terms are nearly constant, and the offset takes that out.

    If the samples fix the model at DC, all poles have it, so that no function changes the model there.
    """
    return np.where((is_far(modes, samples) | (samples.dc is not None)) & ~modes.growing, 1 / modes.poles, 0)


def tables(
    modes: Modes, offsets: Array, samples: Samples, slopes: bool, width: int
) -> Iterator[tuple[slice, Array, Array | None]]:
    """For runs of this rank's samples: their rows, the functions (f + 1, k) and the weights (k, P, Q).

    The functions are [psi, 1], or with `slopes` [psi, psi^2, 1]. A real model has them in its real coordinates, and
    real and imaginary parts are separate equations, so there each sample has two of the k columns. The runs suit a
    product with `width` columns.
    """
    n, kinds = len(modes), 1 + slopes
    for rows in chunks(len(samples.omega), max(_CACHED // (n + width), min(width, _AMPLE), _FEWEST)):
        omega, weight = samples.omega[rows], None if samples.weight is None else samples.weight[rows]
        F = np.empty((kinds * n + 1, len(omega)), complex)
        tabulate(modes.poles, offsets, modes.pairs or 0, omega, F[:-1].reshape(kinds, n, len(omega)))
        F[-1], F[:n][modes.growing] = 1, 1j * omega  # a term in s has no pole to move, so its slope is next to nothing
        if modes.pairs is None:
            yield rows, F, weight
        else:
            yield rows, F.view(float), None if weight is None else np.repeat(weight, 2, axis=0)


def _gains(poles: Array, offsets: Array) -> Array:
    """The g for which psi is g s / (s - p); zero where it is 1 / (s - p)."""
    return np.where(poles.real < AT_INFINITY / 2, -poles, offsets)


def weighted_powers(
    modes: Modes, samples: Samples, factors: Array, omega: Array | None = None, bare: bool = False
) -> Array:
    """The sums over all samples of `factors` (local samples, k) times |psi|^2 and |psi|^4, (2, k, n). Collective.

    `omega` is that of the factors, if they are spread over the ranks in another way. `bare` functions have no
    offsets. A conjugate pair shares the mean of its two.
    """
    omega = samples.omega if omega is None else omega
    gains = np.abs(_gains(modes.poles, pole_offsets(modes, samples) * (not bare)))
    sums, plain, k = np.zeros((2, factors.shape[1], len(modes))), gains == 0, factors.shape[1]
    sums[..., plain] = powers(modes.poles[plain], factors, omega)
    if len(rest := np.flatnonzero(~plain & ~modes.growing)):
        found = powers(modes.poles[rest], np.hstack([factors * omega[:, None] ** j for j in (2, 4)]), omega)
        sums[..., rest] = found[0, :k] * gains[rest] ** 2, found[1, k:] * gains[rest] ** 4
    if modes.growing.any():
        sums[..., modes.growing] = np.array([omega**j @ factors for j in (2, 4)])[..., None]
    if m := modes.pairs:
        sums[..., :m] = sums[..., m : 2 * m] = (sums[..., :m] + sums[..., m : 2 * m]) / 2
    return samples.comm.sum(sums)


@dataclass(frozen=True)
class Footprints:
    """How each mode's term lies on the samples. All are (n,)."""

    energy: Array  # its squared norm
    reach: Array  # about its pole's distance from the samples: how far that moves before the term changes shape
    narrowest: Array  # the least damping -Re(p) that the samples can vouch for


_NEEDLE = 0.25  # of the samples' spacing: the half-width of such a peak
_CLEAR = 5  # standard deviations by which a term must stand clear of the misfit to fix its own width


def footprints(modes: Modes, samples: Samples, misfit: float) -> Footprints:
    """The footprints of modes that leave the squared `misfit`. Collective.

    A pole that is narrower than its distance from the samples makes a peak which they do not show. That is
    allowed only as far as its term stands clear of the misfit, which fixes its width.
    """
    (p, q), (P, Q) = samples.ports, samples.weight_shape
    sizes = weighted_powers(modes, samples, samples.squared_weights).reshape(2, P, Q, len(modes))
    sizes = np.einsum("kijm,mj->kim", sizes, np.abs(modes.b) ** 2) if Q > 1 else sizes[:, :, 0]
    strengths = np.abs(modes.c) ** 2
    energy = np.maximum(np.sum(strengths * sizes[0], axis=0), 1e-300)
    strengths += 1e-200  # a term that is still zero lies evenly on all outputs
    square, fourth = np.sum(strengths / strengths.max(axis=0) * sizes, axis=1)
    reach, gaps = np.sqrt(square / np.maximum(fourth, 1e-300)), sample_gaps(modes, samples)
    noise = misfit / samples.total * (p + q) / (p * q)
    bound = np.maximum(reach, gaps) * np.minimum(0.5, _CLEAR * np.sqrt(noise / energy))
    if samples.least_widths is not None:
        bound = np.maximum(bound, np.interp(modes.frequencies, *samples.least_widths))
    return Footprints(energy, reach, np.minimum(bound, 0.5 * np.maximum(np.abs(modes.poles), gaps)))


def is_needle(modes: Modes, samples: Samples) -> Array:
    """Which modes have a peak that fits between two samples. Collective."""
    return np.abs(modes.poles.real) < _NEEDLE * sample_gaps(modes, samples)


def sample_gaps(modes: Modes, samples: Samples) -> Array:
    """The spacing of the samples at each pole's frequency; 0 outside the band. Collective."""
    at = modes.frequencies
    gaps, omega, spacing = np.zeros(len(at)), samples.omega, samples.spacing
    if len(omega):
        inside = (omega[0] - spacing[0] <= at) & (at <= omega[-1] + spacing[-1])
        gaps = np.where(inside, np.interp(at, omega, spacing), 0)
    return samples.comm.max(gaps)
