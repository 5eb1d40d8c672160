"""How far a model is from the samples, and how much of that is noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..data.noise import RUN, causal_energy, noise_profile, probe_entries
from ..modal.modes import Modes
from ..parallel import Array
from ..parallel.rows import whole_runs

EXACT = 1e-12  # a relative error that is rounding
FINEST = 100 * EXACT  # one that no step need improve on
CLEAN = 1e-8  # one that only an exact model reaches
ENOUGH_FOR_NOISE = 2**14  # samples on which to measure it
_CACHED = 2**16  # values at a time
_ECHO = 2**12  # samples whose spectrum tells what comes before its cause from what comes after


def mostly_noise(noise: Array | float, power: Array | float) -> Array:
    """Whether a residual of that power, of which `noise` is white, is noise for the most part."""
    return np.greater(2 * noise, power)


@dataclass(frozen=True)
class Misfit:
    """Frobenius norms over all samples, divided by that of the data."""

    error: float  # of the residual
    noise: float  # of its part that is white noise

    @property
    def is_white(self) -> bool:
        return bool(mostly_noise(self.noise**2, self.error**2))


def misfit(model: Callable[[Array], Array], samples: Samples, weighted: bool = True) -> Misfit:
    """How far `model` is from the samples, under their weights if `weighted`. Collective."""
    entries, sums = int(np.prod(samples.ports)), np.zeros(3)
    probes, stride = probe_entries(entries), max(1, samples.total // ENOUGH_FOR_NOISE)
    columns = [samples.omega, samples.H, *([samples.weight] if weighted and samples.weight is not None else [])]
    for _, (omega, H, *weight) in whole_runs(samples.comm, columns, RUN, max(2 * RUN, _CACHED // entries)):
        residual = model(1j * omega)
        residual -= H
        if weight:
            residual *= weight[0]
        probed = residual.reshape(-1, entries)[:, probes]
        sums += [*(np.vdot(part, part).real for part in (residual, probed)), noise_profile(probed, stride).sum()]
    (error, probed, noise), data = samples.comm.sum(sums), samples.energy if weighted else samples.norm**2
    if not (data and np.isfinite(error)):
        return Misfit(np.inf if error else 0.0, 0.0)
    return Misfit(float(np.sqrt(error / data)), float(np.sqrt(error * min(noise / (probed or 1), 1) / data)))


def error_of(modes: Modes, samples: Samples) -> float:
    """Relative, under the weights, and over all the data that the samples stand for. Collective."""
    own = misfit(modes, samples).error ** 2 * samples.energy
    return float(np.sqrt((own + samples.discarded) / samples.total_energy))


def misses_dc(modes: Modes, samples: Samples) -> bool:
    """Whether the samples fix a value at DC that the model does not have. Collective."""
    if samples.dc is None:
        return False
    size = np.linalg.norm(samples.dc) or samples.norm / np.sqrt(samples.total)
    return bool(np.linalg.norm(modes(np.zeros(1, complex))[0] - samples.dc) > CLEAN * size)


@dataclass(frozen=True)
class Probes:
    """The weighted residual in a few entries. This rank has whole runs of it, so no figure depends on the ranks."""

    rows: Array  # (entries,), and likewise their columns
    columns: Array
    omega: Array  # (n,)
    residual: Array  # (n, entries)
    weight: Array  # (n, entries), squared
    noise: Array  # (n, entries): the power of its white part
    causal: Array  # (entries,): how much more of its energy comes after its cause than before, over all ranks

    @classmethod
    def of(cls, modes: Modes, samples: Samples, entries: Array | None = None) -> Probes:
        """At these positions in the flattened matrix, or at some that stand for all. Collective."""
        i, j = np.divmod(probe_entries(modes.D.size) if entries is None else entries, samples.ports[1])
        weight = np.broadcast_to(1.0 if samples.weight is None else samples.weight, samples.H.shape)[:, i, j]
        residual = (samples.H[:, i, j] - modes.entries(1j * samples.omega, i, j)) * weight
        return cls(i, j, *_in_runs(samples, residual, weight**2))


def _in_runs(samples: Samples, residual: Array, weight: Array) -> tuple[Array, Array, Array, Array, Array]:
    pieces, causal = [[samples.omega[:0], residual[:0], weight[:0], weight[:0]]], np.zeros(residual.shape[1])
    for _, rows in whole_runs(samples.comm, [samples.omega, residual, weight], _ECHO):
        pieces.append([*rows, noise_profile(rows[1])])
        causal += causal_energy(rows[1])
    omega, residual, weight, noise = map(np.concatenate, zip(*pieces))
    return omega, residual, weight, noise, samples.comm.sum(causal)


def white_and_causal(samples: Samples, residual: Array) -> tuple[Array, Array]:
    """For each column of this rank's `residual`, the sum over all ranks of `Probes.noise`, and `Probes.causal`."""
    *_, noise, causal = _in_runs(samples, residual, np.zeros(residual.shape))
    return samples.comm.sum(noise.sum(axis=0)), causal
