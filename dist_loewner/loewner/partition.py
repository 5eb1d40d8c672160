"""Dividing the samples into left and right points."""

from __future__ import annotations

import numpy as np

from ..data import Samples
from ..parallel import Array
from ..runtime import InputError

PARTITIONS = ("odd-even", "half-half", "blocks")


def partition(samples: Samples, name: str, block: int, turns: tuple[int, int] = (1, 1)) -> tuple[Array, Array]:
    """Whether each local sample is a left point, and the factor on its row or column. Collective.

    "blocks" alternates runs of `block` samples between the sides, each under a sine taper. No large
    Cauchy entry then joins two weighty samples, so their noise averages instead of being amplified.
    "odd-even" takes `turns` left points and right points at a time.
    """
    index, taper = samples.index, np.ones(len(samples.omega))
    if samples.left is not None:
        left = samples.left
    elif name == "half-half":
        left = index >= samples.total // 2
    elif name == "odd-even":
        left = (index + turns[1] // 2) % sum(turns) >= turns[1]
    else:
        block = min(block, samples.total // 2)
        left, taper = index // block % 2 == 1, np.sin(np.pi * (index % block + 0.5) / block)
    if samples.comm.sum(int(left.sum())) in (0, samples.total):
        raise InputError("the partition must put at least one sample on each side")
    return left, taper
