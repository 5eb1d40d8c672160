"""How well the samples fix each pole.

To first order, the poles' covariance is the noise's variance times the inverse of their Gauss-Newton matrix, with
b, c and D eliminated. Each pole meets the variance that the residual has around it, which is raised where the
residual is correlated from sample to sample, and so holds fewer independent numbers than it seems to.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..modal.basis import footprints, sample_gaps, weighted_powers
from ..modal.gram import Gram, cholesky, normal_matrices
from ..modal.modes import Modes
from ..modal.normal_equations import Factored
from ..modal.windows import in_windows
from ..parallel import Array
from .misfit import Probes
from .trial import MOST_USED, ONE_SHAPE, states_that_fit

_JOINT = 2000  # the most unknowns for which b's uncertainty counts; with so many ports it adds little
_RIDGES = 1e-13 * 100.0 ** np.arange(7)  # of the diagonal: what stands for the directions that no sample sees
_PRIOR = 10  # samples' worth of trust in the smoothed noise, beside those under a resonance
_MOST_CORRELATED = 0.98
_CLEAR = 25  # variances for each of its parameters that a term must explain
_DISTORTED = 4  # times the background: a variance under a peak that is not noise
_FIXED = 0.5  # of its half-width, or of the samples' spacing: the deviation within which a pole is one resonance
_FIXED_OUTSIDE = 0.01  # the same share for a pole outside the band


def uncertainties(modes: Modes, samples: Samples) -> Array:
    """A row for each mode but the conjugates and the growing ones. Collective.

    Its columns are the pole's real and imaginary part, the standard deviations of |pole| and of the damping ratio,
    and 1 if the data supports the mode.
    """
    return np.vstack(in_windows(modes, samples, False, lambda part, around: _of_all(part, around, samples.band)))


@np.errstate(over="ignore", invalid="ignore")  # of poles that the samples do not see at all
def _of_all(modes: Modes, samples: Samples, band: tuple[float, float]) -> Array:
    own = np.setdiff1d(modes.own, np.flatnonzero(modes.growing))
    if not len(own):
        return np.zeros((0, 5))
    repeats = 2 * len(modes.D) / (len(modes.D) + 1) if samples.is_symmetrised else 1
    samples = replace(samples, reciprocal=False)
    gram = Gram.of(modes, samples, slopes=True).matrix
    variance, background = repeats * _variances(modes, samples)
    real, imaginary, both = samples.comm.on_root(_covariances, modes, gram)[:, own] * variance[own]

    poles = modes.poles[own]
    size = np.abs(poles)
    x, y = poles.real / size, poles.imag / size
    in_frequency = np.sqrt(np.maximum(x**2 * real + y**2 * imaginary + 2 * x * y * both, 0))
    in_damping = np.abs(y) * np.sqrt(np.maximum(y**2 * real + x**2 * imaginary - 2 * x * y * both, 0)) / size
    place = np.where(poles.imag == 0, size, poles.imag)
    inside = (band[0] <= place) & (place <= band[1])
    room = np.maximum(np.abs(poles.real), np.where(poles.imag == 0, 0, sample_gaps(modes, samples)[own]))
    fixed = np.sqrt(real + imaginary) < np.where(inside, _FIXED, _FIXED_OUTSIDE) * room
    energy = footprints(modes, samples, 0.0).energy[own]
    clear = energy > _CLEAR * sum(samples.ports) * background[own]
    # Leakage distorts a measured peak, and a weaker mode of the same shape soaks that up.
    alike = (np.abs(poles[:, None] - poles) < room) & (np.abs(modes.b[own].conj() @ modes.b[own].T) > ONE_SHAPE)
    clear &= ~np.any(alike & (energy[:, None] < energy), axis=1) | (variance[own] < _DISTORTED * background[own])
    deviations = np.nan_to_num(np.array([in_frequency, in_damping]), nan=sys.float_info.max)
    return np.column_stack([poles.real, poles.imag, *deviations, fixed & clear])


def _covariances(modes: Modes, gram: Array) -> Array:
    """(3, n): the variances of each pole's real and imaginary part, and their covariance, for unit noise."""
    n, inputs = len(modes), modes.b.shape[1]
    factors = list(map(cholesky, normal_matrices(modes, gram[..., :n, :n], reciprocal=False)))
    equations = Factored(modes, gram, factors, inputs * (1 < inputs <= _JOINT / n - 1))
    diagonal = np.where(equations.diagonal > 0, equations.diagonal, np.abs(equations.diagonal) + 1e-300)
    factor = next((L for ridge in _RIDGES if (L := equations.factor(ridge * diagonal)) is not None), None)
    if factor is None:  # then each pole is judged as if the others were known
        factor = np.diag(np.sqrt(diagonal))
    inverse = la.solve_triangular(factor[-n:, -n:], np.eye(n), lower=True, check_finite=False)
    variances, found = np.sum(np.abs(inverse) ** 2, axis=0), np.zeros((3, n))
    if (m := modes.pairs) is None:
        found[:2] = variances / 2
    else:
        found[0], found[1, :m] = np.where(np.arange(n) < m, variances / 2, variances), variances[m : 2 * m] / 2
        found[2, :m] = np.sum(inverse[:, :m] * inverse[:, m : 2 * m], axis=0) / 2
    return found


def _variances(modes: Modes, samples: Samples) -> Array:
    """(2, n): the variance of the noise in one equation, as each mode meets it, and as its background. Collective.

    The background leaves out the misfit of a mode's own peak, which blurs the pole but is no sign that there is none.
    """
    probes = Probes.of(modes, samples)
    residual, weight, i, j = probes.residual, probes.weight, probes.rows, probes.columns
    powers = np.hstack([weight * np.abs(residual) ** 2, weight * probes.noise, weight, weight**2])
    sums, shares = (
        weighted_powers(modes, samples, powers, probes.omega),
        np.abs(modes.c[i] * modes.b.T[j]) ** 2 + 1e-200,
    )
    sums = sums.reshape(2, 4, len(i), len(modes))
    near, smooth, size = np.sum(sums[0, :3] * shares, axis=1)
    if samples.weight is not None:  # weights can flatten the peak, and the pole is then read from nearer to its top
        top, _, top_size = np.sum(sums[1, :3] * shares, axis=1)
        near = np.maximum(near, top * size / np.maximum(top_size, 1e-300))
    count = size**2 / np.maximum(np.sum(sums[1, 3] * shares**2, axis=0), 1e-300)  # of the samples under each mode
    # Noise that grows with the response peaks under a resonance, where the smoothed figure would understate it.
    blended = (count * near + _PRIOR * np.maximum(smooth, near)) / np.maximum(size, 1e-300)
    variance = blended / np.maximum(count + _PRIOR - sum(samples.ports), _PRIOR / 2)

    lagged, total = samples.comm.sum(np.array([np.vdot(residual[1:], residual[:-1]), np.vdot(residual, residual)]))
    background = np.maximum(smooth / np.maximum(size, 1e-300), total.real / (samples.total * len(i)))
    variance = np.array([variance, np.minimum(variance, background)])
    correlation = np.clip(lagged.real / (total.real or 1), 0, _MOST_CORRELATED)
    used = min(len(modes) / max(states_that_fit(samples), 1), MOST_USED)
    return variance / (1 + samples.symmetric) * (1 + correlation) / (1 - correlation) / (1 - used)
