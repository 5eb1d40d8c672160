"""Flaws that neighbouring samples show, without a model. `Evidence.of` makes one pass, and is collective."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data import Samples
from ..data.noise import noise_profile
from ..model.gain import levels
from ..parallel import Array
from ..parallel.rows import with_neighbours

_REACH = 8  # samples on each side that a test looks at
_CACHED = 2**16  # values at a time
_OPPOSITE, _STEADY = -0.8, 0.85  # cosines: between two turns of the phase, and the mean one between their doubles
_FLAT = 1.3  # the ratio of sizes around a flip. A zero or a pole flips the sign too, but within a ratio of 3
_FAST = np.cos(2 * np.pi / 3)  # a turn from one sample to the next past which noise cannot be told from a delay
_SURELY = 4  # standard deviations of the noise
ROUNDED = 1e-5  # a violation that printing may have made

# What is counted at each value. All but the first two are sums of squares.
MARKS = ("flips", "active", "reversed", "fast", "power", "noise", "skew", "skew noise")


@dataclass(frozen=True)
class Evidence:
    """The same on all ranks."""

    sums: dict[str, Array]  # for each of MARKS, (outputs, inputs)
    bands: dict[str, Array]  # likewise (2, outputs, inputs): the lowest and the highest omega that has the mark
    memory: Array  # (outputs, inputs): the correlation of each sample with the next
    worst: float  # the most that a sample is past passivity

    @classmethod
    def of(cls, samples: Samples, parameter: str | None) -> Evidence:
        shape, comm = (len(MARKS), *samples.ports), samples.comm
        sums, low, high = np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf)
        memory, worst = np.zeros(samples.ports, complex), -np.inf
        for omega, H, counts, own in stretches(samples):
            marks, excess = _marks(H, counts, parameter)
            marks, at = marks[:, own], omega[own, None, None]
            sums += marks.sum(axis=1)
            low = np.minimum(low, np.where(marks > 0, at, np.inf).min(axis=1))
            high = np.maximum(high, np.where(marks > 0, at, -np.inf).max(axis=1))
            memory += np.sum((H[1:] * H[:-1].conj())[own], axis=0)
            worst = max(worst, excess[own].max())
        totals, bands = dict(zip(MARKS, comm.sum(sums))), np.stack([comm.min(low), comm.max(high)], axis=1)
        memory = np.abs(comm.sum(memory)) / np.maximum(totals["power"], 1e-300)
        return cls(totals, dict(zip(MARKS, bands)), memory, comm.max(float(worst)))


def stretches(samples: Samples) -> Iterator[tuple[Array, Array, Array, slice]]:
    """omega, H and which values count, a few samples at a time with their neighbours; and which are the few."""
    weight = np.broadcast_to(1.0, (len(samples.omega), 1, 1)) if samples.weight is None else samples.weight
    size = max(16 * _REACH, _CACHED // int(np.prod(samples.ports)))
    for _, own, (omega, H, some) in with_neighbours(samples.comm, [samples.omega, samples.H, weight], size, _REACH):
        yield omega, H, some > 0, own


def _around(values: Array, before: int, after: int, fill: float) -> Array:
    """Each sample's neighbours along a last axis."""
    padded = np.pad(values, [(before, after)] + [(0, 0)] * (values.ndim - 1), constant_values=fill)
    return sliding_window_view(padded, before + after + 1, axis=0)


def _noise(values: Array) -> Array:
    return noise_profile(values.reshape(len(values), -1)).reshape(values.shape)


def _marks(H: Array, counts: Array, parameter: str | None) -> tuple[Array, Array]:
    """(marks, samples, outputs, inputs), and how far each sample is past passivity."""
    power, noise, turns = np.abs(H) ** 2, _noise(H), np.ones_like(H)
    turns[1:] = np.exp(1j * np.angle(H[1:] * H[:-1].conj()))
    changes = turns * np.roll(turns, 1, axis=0).conj()
    changes[:2] = 1
    steady = _around((changes**2).real, 4, 4, 1).mean(axis=-1) > _STEADY  # as the phase is, but for its sign
    sizes = _around(power, 2, 1, np.nan)
    flips = (changes.real < _OPPOSITE) & steady & (sizes.max(axis=-1) < _FLAT**2 * sizes.min(axis=-1))
    active, excess, skew = np.zeros(H.shape), np.zeros(len(H)), np.zeros_like(H)
    if parameter and H.shape[1] == H.shape[2]:
        size = np.linalg.norm(H, axis=(1, 2), keepdims=True) + 1e-300
        excess = np.where(counts.all(axis=(1, 2)), levels(H, parameter)[:, -1], -np.inf)
        spread = np.sqrt(np.maximum(noise, _noise(H / size) * size**2).max(axis=(1, 2)))
        allowed = (_SURELY + 2 * np.sqrt(H.shape[1])) * spread + ROUNDED * (1 if parameter == "S" else size[:, 0, 0])
        active[excess > allowed] = 1
        skew = (H - H.swapaxes(1, 2)) * (counts & counts.swapaxes(1, 2)) * (parameter in "SYZ")
    squares = [power * counts * steady * (turns.real < limit) for limit in (_OPPOSITE, _FAST)]
    return np.array([flips, active, *squares, power, noise, np.abs(skew) ** 2, _noise(skew)]), excess
