"""A model's error over all samples."""

from __future__ import annotations

import numpy as np

from ..data import Samples
from ..model import Model
from ..parallel.rows import chunks


def h2_error(model: Model, samples: Samples, weighted: bool = False) -> float:
    """The Frobenius norm of the misfit over all samples, divided by that of the data. Collective."""
    sums = np.zeros(2)
    for rows in chunks(len(samples.omega), max(64, 2**16 // model.D.size)):
        H, misfit = samples.H[rows], model(1j * samples.omega[rows])
        misfit -= H
        if weighted and samples.weight is not None:
            H, misfit = H * samples.weight[rows], misfit * samples.weight[rows]
        sums += np.vdot(misfit, misfit).real, np.vdot(H, H).real
    misfit_squared, data_squared = samples.comm.sum(sums)
    return float(np.sqrt(misfit_squared / data_squared)) if data_squared else np.inf
