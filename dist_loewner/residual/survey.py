"""Where a model's error lies: by entry and by band."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..data import Samples
from ..data.noise import RUN, noise_profile
from ..parallel import Array
from ..parallel.rows import chunks, whole_runs
from .misfit import ENOUGH_FOR_NOISE, mostly_noise

LOST = 0.2  # a relative error that leaves nothing of use
_BANDS, _A_BAND = 24, 8  # the most bands, and the fewest samples in one
_CACHED = 2**16  # values at a time
_SHORTEST_RUN = 16  # samples from which the noise of a short sweep's band is told
_VANISHING = 1e-7  # of the largest entry or band: what is smaller may be rounding, and has no error of its own


@dataclass(frozen=True)
class Shares:
    """Unweighted squared norms over some parts of the samples, as arrays of one shape."""

    size: Array  # of the data
    error: Array  # of the residual
    noise: Array  # of its white part

    @property
    def relative(self) -> Array:
        """Each part's error over its own size; over _VANISHING of the largest size if that is more."""
        return np.sqrt(self.error / np.maximum(self.size, _VANISHING**2 * self.size.max() + 1e-300))

    @property
    def vanishing(self) -> Array:
        return self.size < _VANISHING**2 * self.size.max()

    @property
    def unexplained(self) -> Array:
        """`relative` where the residual is more than noise, and zero elsewhere."""
        return np.where(mostly_noise(self.noise, self.error), 0, self.relative)


@dataclass(frozen=True)
class Survey:
    """Values of weight zero count only in `h2_error`; a missing one is a zero of weight zero, and not even there.

    The same on all ranks."""

    h2_error: float
    entries: Shares  # (outputs, inputs)
    bands: Shares  # (bands,), each with equally many samples
    edges: Array  # (bands, 2), in rad/s

    @property
    def error(self) -> float:
        return float(np.sqrt(self.entries.error.sum() / (self.entries.size.sum() or 1)))

    @property
    def noise(self) -> float:
        return min(float(np.sqrt(self.entries.noise.sum() / (self.entries.size.sum() or 1))), self.error)


def survey(
    model: Callable[[Array], Array], samples: Samples, report: Callable[[float], None] = lambda _: None
) -> Survey:
    """In one pass, of which `report` is told the share that is done. Collective."""
    comm, count, (p, q) = samples.comm, len(samples.omega), samples.ports
    bands, stride = int(np.clip(samples.total // _A_BAND, 1, _BANDS)), max(1, samples.total // ENOUGH_FOR_NOISE)
    firsts = -(-samples.total * np.arange(bands + 1) // bands)  # of the bands
    run = int(np.clip(samples.total // _BANDS, _SHORTEST_RUN, RUN))
    by_entry, by_band, everything = np.zeros((3, p, q)), np.zeros((3, bands)), 0.0
    columns, own = [samples.omega, samples.H, *([] if samples.weight is None else [samples.weight])], samples.first
    for first, (omega, values, *weight) in whole_runs(comm, columns, run, max(2 * RUN, _CACHED // (p * q))):
        report((first - own) / count)
        residual, by_sample = model(1j * omega), np.zeros((3, len(omega)))
        residual -= values
        if weight and not weight[0].all():
            residual[(weight[0] == 0) & (values == 0)] = 0
        everything += float(np.vdot(residual, residual).real)
        for outputs in chunks(p, _CACHED // (len(residual) * q)):
            H, part = values[:, outputs], residual[:, outputs]
            if weight and not weight[0].all():
                counts = np.broadcast_to(weight[0] > 0, residual.shape)[:, outputs]
                H, part = H * counts, part * counts
            H, part = H.reshape(len(H), -1), part.reshape(len(H), -1)
            powers = H.real**2 + H.imag**2, part.real**2 + part.imag**2, noise_profile(part, stride, run)
            by_entry[:, outputs] += np.reshape([power.sum(axis=0) for power in powers], (3, -1, q))
            by_sample += [power.sum(axis=1) for power in powers]
        ends = np.maximum(firsts - first, 0)
        by_band += np.array([by_sample[:, slice(*pair)].sum(axis=1) for pair in pairwise(ends)]).T

    parts = [samples.omega[slice(*ends)] for ends in pairwise(np.maximum(firsts - own, 0))]
    lows = comm.min(np.array([part[:1].min(initial=np.inf) for part in parts]))
    highs = comm.max(np.array([part[-1:].max(initial=-np.inf) for part in parts]))
    by_entry, by_band, total = comm.sum_each(by_entry, by_band, np.array(everything))
    return Survey(
        float(np.sqrt(total) / samples.norm) if np.isfinite(total) else np.inf,
        Shares(*by_entry),
        Shares(*by_band),
        np.column_stack([lows, highs]),
    )
