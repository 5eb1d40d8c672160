"""Weights that make the misfit relative to the size of the response."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..parallel.rows import halo
from .samples import Samples

MAX_WEIGHTED_ENTRIES = 128  # each entry with weights of its own needs a Gram matrix of its own
_DEEPEST = 1e-6  # of an entry's typical size; past this range of weights the normal equations fail


def relatively_weighted(samples: Samples) -> Samples:
    """The samples with weights 1 / |H|: for each entry, or for each sample if entries are many. Collective."""
    power = np.abs(samples.H) ** 2
    if np.prod(samples.ports) > MAX_WEIGHTED_ENTRIES:
        power = power.mean(axis=(1, 2), keepdims=True)
    mean = samples.comm.sum(power.sum(axis=0)) / samples.total
    # A share of its neighbours keeps a sample that falls on a zero from outweighing all others.
    before, after = halo(samples.comm, power, 1)
    line = np.concatenate([before if len(before) else power[:1], power, after if len(after) else power[-1:]])
    power = np.maximum(power + 0.01 * (line[:-2] + line[2:]), _DEEPEST**2 * mean) if len(power) else power
    vanishing = mean < 1e-24 * mean.max()  # such an entry has no size to be relative to
    return replace(samples, weight=1 / np.sqrt(np.where(vanishing, mean.max(), power)))
