"""Windows: runs of neighbouring modes, which are polished, pruned and truncated together.

A mode acts on those that overlap it, and hardly on others. So dense work is done window by window, and is linear in
the order. A small model is one window, and so is a board, on which many modes overlap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..data import Samples
from ..parallel import Array
from .modes import Modes

T = TypeVar("T")

_FEWEST, _A_PORT = 160, 16  # states: a stretch of a board needs 6 to 8 a port just for what lies outside it
_GRAM_VALUES = 2**20  # entries with weights of their own have a Gram matrix each, and all must stay near the cache
_BORDER = 8  # a border moves by up to this part of a window, to fall in the widest gap between poles
_MARGIN = 0.5  # of a window's width, on each side: the samples there hold its terms' tails in place
_FEWEST_SAMPLES, _MOST_SAMPLES = 8, 2**13  # in a margin, and around one of several windows


def least_width(ports: tuple[int, int]) -> int:
    """The fewest states in a band or a window. One that has twice as many is divided."""
    return max(_FEWEST, _A_PORT * min(ports))


def window_count(order: int, samples: Samples) -> int:
    groups, width = math.prod(samples.weight_shape), least_width(samples.ports)
    return max(1, order // (width if groups == 1 else min(width, math.isqrt(_GRAM_VALUES // groups))))


def windows(modes: Modes, count: int, shifted: bool = False) -> list[Array]:
    """The `own` modes in `count` runs by frequency. If there are several and they are `shifted`, half a run later.

    Modes that are too broad for their runs form one of their own, which comes first.
    """
    own = modes.own[np.argsort(modes.poles.imag[modes.own], kind="stable")]
    shifted, gaps, room = shifted and count > 1, np.diff(modes.poles.imag[own]), max(1, len(own) // count // _BORDER)
    near = ((np.arange(1, count + shifted) - shifted / 2) * len(own) / count).astype(int)
    cuts = [k - room + 1 + int(gaps[k - room : k + room].argmax()) for k in near if k > room]
    runs = [run for run in np.split(own, cuts) if len(run)]
    if len(runs) < 2:
        return runs
    broad = [np.abs(modes.poles.real[run]) > _MARGIN * np.ptp(modes.poles.imag[run]) for run in runs]
    return [run for run in (own[np.concatenate(broad)], *(run[~mask] for run, mask in zip(runs, broad))) if len(run)]


def in_windows(
    modes: Modes,
    samples: Samples,
    shifted: bool,
    step: Callable[[Modes, Samples], T],
    report: Callable[[float], None] = lambda _: None,
) -> list[T]:
    """`step` of each window's modes and of what the other modes leave of the samples around them. Collective.

    Each step is collective over a group of ranks.
    """
    if (count := window_count(len(modes), samples)) == 1:
        return [step(modes, samples)]
    runs = windows(modes, count, shifted)

    def alone(k: int, around: Samples) -> T:
        part = replace(modes, D=np.zeros_like(modes.D)).subset(runs[k])
        H, dc = around.H + part(1j * around.omega), None
        if around.dc is not None and not around.band[0]:
            dc = around.comm.sum(H[around.at(0)].real.sum(axis=0))
        return step(part, replace(around, H=H, dc=dc))

    residual = replace(samples, H=samples.H - modes(1j * samples.omega))
    return residual.on_stretches(_stretches(modes.poles, runs, samples), alone, lambda done: report(done / len(runs)))


def _stretches(poles: Array, runs: list[Array], samples: Samples) -> list[range]:
    """The samples around each window. Collective."""
    edges = []
    for members in runs:
        low, high = np.clip(poles.imag[members[[0, -1]]], *samples.band)
        margin = max(_MARGIN * (high - low), 2 * np.median(np.abs(poles.real[members])))
        edges.append((low - margin, high + margin))
    ends = samples.comm.sum(np.searchsorted(samples.omega, edges)) + [-_FEWEST_SAMPLES, _FEWEST_SAMPLES]
    stretches = [range(*pair) for pair in np.clip(ends, 0, samples.total)]
    return [stretch[:: -(-len(stretch) // _MOST_SAMPLES)] for stretch in stretches]
