"""How far a model is from the samples, and how much of that is noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..data.noise import noise_profile, probe_entries
from ..modal.modes import Modes
from ..parallel import Array
from ..parallel.rows import even_chunks

EXACT = 1e-12  # a relative error that is rounding
CLEAN = 1e-8  # one that only an exact model reaches
ENOUGH_FOR_NOISE = 2**14  # samples on which to measure it
_CACHED, _FEWEST_ROWS = 2**16, 128  # values at a time, and the samples that an estimate of the noise needs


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
    for rows in even_chunks(len(samples.omega), max(_FEWEST_ROWS, _CACHED // entries)):
        residual = model(1j * samples.omega[rows])
        residual -= samples.H[rows]
        if weighted and samples.weight is not None:
            residual *= samples.weight[rows]
        probed = residual.reshape(-1, entries)[:, probes]
        sums += [*(np.vdot(part, part).real for part in (residual, probed)), noise_profile(probed, stride).sum()]
    (error, probed, noise), data = samples.comm.sum(sums), samples.energy if weighted else samples.norm**2
    if not (data and np.isfinite(error)):
        return Misfit(np.inf if error else 0.0, 0.0)
    return Misfit(float(np.sqrt(error / data)), float(np.sqrt(error * min(noise / (probed or 1), 1) / data)))


def probed_residual(modes: Modes, samples: Samples) -> tuple[Array, Array, Array]:
    """This rank's weighted residual in a few entries, (samples, entries), and their rows and columns."""
    i, j = np.divmod(probe_entries(modes.D.size), samples.ports[1])
    residual = samples.H[:, i, j] - modes.entries(1j * samples.omega, i, j)
    if samples.weight is not None:
        residual *= np.broadcast_to(samples.weight, samples.H.shape)[:, i, j]
    return residual, i, j
