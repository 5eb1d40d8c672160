"""Weights that make the misfit relative: to the size of the response, or to that of the impedance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..parallel import Array
from ..parallel.rows import chunks, halo, whole_runs
from ..runtime import InputError
from .noise import noise_profile
from .samples import Samples

MAX_WEIGHTED_ENTRIES = 128  # each entry with weights of its own needs a Gram matrix of its own
_A_RUN = 32  # samples that tell their noise
_CACHED = 2**15  # samples at a time
_NEAREST = 1e-3  # to an open or a short: a port that is nearer gains no more weight, or it would take all
DEEPEST = 1e-6  # of an entry's typical size; past this range of weights the normal equations fail
WEAKEST = 1e-4  # -80 dB from the largest entry: couplings decay without end, and weaker ones do not matter
_NOISY = 3e-3  # a value is weighted by its size only as far as the noise is less than this share of it


def relatively_weighted(samples: Samples) -> Samples:
    """The samples with weights 1 / |H|: for each entry, or for each sample if entries are many. Collective."""
    power = np.abs(samples.H) ** 2
    if np.prod(samples.ports) > MAX_WEIGHTED_ENTRIES:
        power = power.mean(axis=(1, 2), keepdims=True)
    mean = samples.comm.sum(power.sum(axis=0)) / samples.total
    power = np.maximum(_with_neighbours(power, *halo(samples.comm, power, 1)), DEEPEST**2 * mean)
    vanishing = mean < 1e-24 * mean.max()  # such an entry has no size to be relative to
    return samples.reweighted(1 / np.sqrt(np.where(vanishing, mean.max(), power)))


def floored(samples: Samples) -> Samples:
    """Weights 1 / |H| as 1 / sqrt(|H|^2 + floor), with the floor of the matrix and of the noise. Collective."""
    assert samples.weight is not None
    floor = _noise_floor(samples)
    if floor.size > MAX_WEIGHTED_ENTRIES:
        floor = floor.mean()
    else:
        floor = floor + (WEAKEST * np.abs(samples.H).max(axis=(1, 2), keepdims=True)) ** 2
    return samples.reweighted(1 / np.sqrt(1 + samples.weight**2 * floor))


def _noise_floor(samples: Samples) -> Array:
    """(outputs, inputs): for a variance of the noise that is share^2 (|H|^2 + floor). Collective.

    The quietest run of samples bounds the product, and the clearest one the share.
    """
    entries = int(np.prod(samples.ports))
    quietest, share = np.full(entries, np.inf), np.inf
    for _, (H,) in whole_runs(samples.comm, [samples.H], _A_RUN, _CACHED // entries):
        starts = np.arange(max(1, len(H) // _A_RUN)) * _A_RUN
        noise = noise_profile(H := H.reshape(len(H), entries), run=_A_RUN)[starts]
        power = np.add.reduceat(np.abs(H) ** 2, starts) / np.diff(starts, append=len(H))[:, None]
        quietest, share = (
            np.minimum(quietest, noise.min(axis=0)),
            (noise[power > 0] / power[power > 0]).min(initial=share),
        )
    floor = samples.comm.min(quietest) / max(samples.comm.min(float(share)), _NOISY**2)
    return floor.reshape(samples.ports) * (samples.total >= 2 * _A_RUN)


def size_weights(samples: Samples, floor: float) -> Array:
    """(n, 1, 1): 1 / sqrt(|H|^2 + floor), with each sample's Frobenius norm. Collective."""

    def power(H: Array) -> Array:
        return np.einsum("kij,kij->k", H.real, H.real) + np.einsum("kij,kij->k", H.imag, H.imag)

    H, floor = samples.H, floor + DEEPEST**2 * samples.norm**2 / samples.total
    before, after = halo(samples.comm, power(np.concatenate([H[:1], H[-1:]])), 1)
    weight = np.empty((len(H), 1, 1))
    for rows in chunks(len(H), _CACHED):
        ends = power(H[rows.start - 1 : rows.start]) if rows.start else before, power(H[rows.stop : rows.stop + 1])
        blurred = _with_neighbours(power(H[rows]), ends[0], ends[1] if rows.stop < len(H) else after)
        weight[rows, 0, 0] = 1 / np.sqrt(blurred + floor)
    return weight


def impedance_weighted(samples: Samples, parameter: str | None, to_the_end: bool) -> tuple[Samples, Array]:
    """The S parameters in other ports, under weights that make Z and Y accurate; and the orthogonal rotation Q.

    An error dS changes a port's Z, and its Y, by the share 2 dS / (1 - S^2). Of several ports, one combination may be
    almost open and another almost shorted, so the samples become Q^T S Q, which is diagonal at the lowest
    frequency, and each combination gets weights of its own. They have their whole range if `to_the_end`. Collective.
    """
    p, q = samples.ports
    if parameter != "S" or p != q:
        raise InputError("--weight impedance is for S parameters; for Y and Z, --weight relative does the same")
    lowest = samples.comm.sum(samples.H[samples.at(0)].real.sum(axis=0))
    rotation = samples.comm.on_root(np.linalg.eigh, lowest + lowest.T)[1]
    H, dc = rotation.T @ samples.H @ rotation, None if samples.dc is None else rotation.T @ samples.dc @ rotation
    # The distance of each row from that of an open port, times its distance from a shorted one.
    distance = np.prod([np.linalg.norm(H + sign * np.eye(p), axis=2) for sign in (1, -1)], axis=0)
    root = (distance**2 + (DEEPEST if to_the_end else _NEAREST) ** 2) ** -0.25
    weight = root[:, :, None] * root[:, None, :]
    if p * q > MAX_WEIGHTED_ENTRIES:
        weight = weight.max(axis=(1, 2), keepdims=True)
    if samples.weight is not None:  # a long gap in one entry is one in all combinations
        weight = weight * samples.weight.all(axis=(1, 2), keepdims=True)
    return replace(samples, H=H, dc=dc, weight=weight), rotation


def impedance_share(samples: Samples) -> float:
    """The relative error under those weights, over the error of Z that it allows. Collective."""
    return min(1.0, float(np.sqrt(samples.total / samples.energy)) / 2)


def impedance_errors(model: Callable[[Array], Array], samples: Samples, nearest: float) -> Array:
    """The relative error in Z at each of this rank's samples of S, with no port that `nearest` to open or shorted."""
    errors, one = np.zeros(len(samples.omega)), (1 + nearest) * np.eye(samples.ports[0])
    for rows in chunks(len(samples.omega), _CACHED // one.size):
        Z, wanted = (np.linalg.solve(one - S, one + S) for S in (model(1j * samples.omega[rows]), samples.H[rows]))
        errors[rows] = np.linalg.norm(Z - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))
    return errors if samples.weight is None else errors * samples.weight.all(axis=(1, 2))


def _with_neighbours(power: Array, before: Array, after: Array) -> Array:
    """A share of its neighbours keeps a sample that falls on a zero from outweighing all others."""
    line = np.concatenate([before if len(before) else power[:1], power, after if len(after) else power[-1:]])
    return power + 0.01 * (line[:-2] + line[2:]) if len(power) else power
