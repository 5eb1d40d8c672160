"""Telling noise from a response, by what neighbouring samples have in common.

Along a sweep, an echo that is delayed by t turns by -t d(omega) from one sample to the next. A causal
response has echoes at positive times only, however fast its phase turns, while noise fills all times
alike. So what lies at negative times is noise.
"""

from __future__ import annotations

import numpy as np

from ..parallel import Array

# The delays that the filter cancels, in turns a sample: smooth responses, and fast ones up to the
# sampling limit. It passes the negative times.
_CANCELLED = (0, 0, 0, 0, 1 / 8, 1 / 4, 3 / 8)
_TAPS = np.poly(np.exp(-2j * np.pi * np.array(_CANCELLED)))
_TAPS /= np.linalg.norm(_TAPS)  # white noise keeps its power
_HEAVY = 1.5  # the most by which the mean power of noise exceeds what its median says
RUN = 64  # samples to a median: enough for an estimate within 25%, few enough to follow the noise's changes
WINDOW = 5  # samples to a divided difference, which needs no even grid
_LARGEST_FACTOR = 16  # in the length of an FFT: sweeps of 401 or 4,001 points have a prime one, which is slow
_PROBES = 24  # entries that stand for all, so that many ports cost no more than a few


def probe_entries(count: int) -> Array:
    """The positions of a few of `count` entries, spread without favour over rows, columns and the diagonal."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_PROBES])


def white_power(values: Array) -> Array:
    """The power of the white noise along the last axis of `values`, (..., n) to (...).

    The median bounds it, so that resonances too narrow for the sweep, and outliers, do not pass for noise.
    """
    n = values.shape[-1]
    if n < 2 * len(_TAPS):  # too few for the filter
        return np.sum(np.abs(np.diff(values)) ** 2, axis=-1) / (2 * max(n - 1, 1))
    filtered = sum(tap * values[..., len(_TAPS) - 1 - lag : n - lag] for lag, tap in enumerate(_TAPS))
    power = np.abs(filtered) ** 2
    by_median = np.median(power, axis=-1) / np.log(2)  # as for an exponential distribution
    return np.minimum(power.mean(axis=-1), _HEAVY * by_median)


def noise_profile(values: Array, stride: int = 1, run: int = RUN) -> Array:
    """The power of the white noise at each of the consecutive samples `values`, (n, entries).

    It is measured on one `run` of samples in every `stride`.
    """
    runs, power = max(1, len(values) // run), np.empty(values.shape)
    whole = (runs - 1) * run
    stacked = values[:whole].reshape(runs - 1, run, values.shape[1])
    power[:whole] = np.repeat(white_power(stacked[::stride].transpose(0, 2, 1)), stride * run, axis=0)[:whole]
    power[whole:] = white_power(values[whole:].T)
    return power


def causal_energy(values: Array) -> Array:
    """How much more of the energy of each column of `values` lies at positive times than at negative ones."""
    step = 2 ** (len(values) // _LARGEST_FACTOR).bit_length()
    n = -(-len(values) // step) * step
    power = np.abs(np.fft.ifft(values.T, 2 * n, norm="ortho")) ** 2
    return power[..., 1:n].sum(axis=-1) - power[..., n + 1 :].sum(axis=-1)


def divided_differences(omega: Array, values: Array) -> Array:
    """Squared fourth divided differences over each WINDOW samples, scaled to keep white noise as it is."""
    count = len(omega) // WINDOW * WINDOW
    points, values = omega[:count].reshape(-1, WINDOW), values[:count].reshape(-1, WINDOW)
    points = (points - points[:, :1]) / (points[:, -1:] - points[:, :1])
    weights = 1 / np.prod(points[:, :, None] - points[:, None, :] + np.eye(WINDOW), axis=2)
    return np.abs(np.sum(weights * values, axis=1)) ** 2 / np.sum(weights**2, axis=1)
