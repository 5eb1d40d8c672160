"""From projected pencils to modes that a polish can start from."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..data import Samples
from ..loewner import Projected
from ..loewner.sides import spread_directions
from ..modal.modes import FARTHEST, Modes, admissible
from ..model.response import diagonalise
from ..parallel import Array

Edges = tuple[float, float]  # the lowest and the highest frequency of a band's samples

_APART = 1.5  # the ratio of two poles that would otherwise coincide
_FAR = 1e3  # band edges: a pole beyond stands for D, or for growth with frequency
# Of the lowest frequency: the poles +-i d that stand for a double integrator are off by d^2, and rounding by eps / d.
_DOUBLE = 1e-5
_PARALLEL = 1 - 1e-5  # the cosine between the b of two poles that rounding has split
_REAL = 1e-9  # of its size: the imaginary part that rounding gives a real pole
_REAL_RATIO, _REAL_RANK = 8, 4  # the ratio of two spare real poles, and the most states that each has
_SEAM = 0.1  # of the overlap: how far a border between two cores moves to fall between two poles
# Overlapping modes of two bands do not mesh at their seam. So each band's are kept this many typical half-widths
# past it, which adds next to none where the resonances are sharp.
_BEYOND = 0.7
_SAME = 0.05  # half-widths within which both bands have found the same pole


def modes_of(projected: Projected, order: int, band: Edges, real: bool, stable: bool) -> Modes:
    """Those of the Loewner model of that order, as far as they make a good start."""
    if order == 0:
        return Modes.zero((len(projected.C), projected.B.shape[1]), real)
    model, top = projected.model(order, band), max(map(abs, band))
    form = diagonalise(model.E, model.A, model.B, model.C, model.centre)
    infinite = np.abs(form.beta) * FARTHEST * top <= np.abs(form.alpha)
    beta = np.where(infinite, 1, form.beta)
    poles, c, b = np.where(infinite, -FARTHEST * top, form.alpha / beta), form.c / beta, form.b.copy()
    far = np.abs(poles) > _FAR * top  # distinct real poles imitate what these do, without ringing
    poles[far] = -np.abs(poles[far]) / _APART ** np.arange(far.sum())
    D = -(form.c[:, far] / form.alpha[far]) @ b[far]
    c[:, far] = 0
    if real:
        b[far] = b[far].real + b[far].imag
        poles = np.where(np.abs(poles.imag) < _REAL * np.abs(poles), poles.real, poles)
        at_zero = np.abs(poles) < (split := _DOUBLE * band[0])
        if at_zero.sum() == 2 and _are_parallel(*b[at_zero]):
            poles[at_zero] = 1j * split, -1j * split
            c, D = np.zeros_like(c), np.zeros_like(D)
    if stable and len(unstable := np.flatnonzero(poles.real > 0)):
        c, D = np.zeros_like(c), np.zeros_like(D)  # mirrored terms do not cancel as they did, so none is kept
        twinned = np.abs(poles[unstable, None].conj() + poles).min(axis=1) < _SAME * poles.real[unstable]
        poles.real[unstable[twinned]] *= _APART  # as for a double integrator, whose two terms must stay two
    return Modes.arranged(admissible(poles, band, stable), c, b, D, real)


def _are_parallel(x: Array, y: Array) -> bool:
    """As are the b of a double pole, and not those of two integrators on different inputs."""
    return bool(abs(np.vdot(x, y)) > _PARALLEL * np.linalg.norm(x) * np.linalg.norm(y))


def joined(bands: list[Edges], found: list[Modes], borders: list[float], real: bool) -> Modes:
    """The modes of all cores, with c and D zero. Each border moves into the widest gap between poles near it."""
    cuts = [-np.inf]
    for border, below, above, both in zip(borders, bands, bands[1:], pairwise(found)):
        room = _SEAM * (below[1] - above[0])
        heights = np.concatenate([part.poles.imag for part in both])
        heights = np.sort([border - room, *heights[np.abs(heights - border) < room], border + room])
        widest = np.argmax(np.diff(heights))
        cuts.append(float(heights[widest : widest + 2].mean()))
    limits = list(zip(cuts, [*cuts[1:], np.inf]))
    in_core = [(low < modes.poles.imag) & (modes.poles.imag <= high) for modes, (low, high) in zip(found, limits)]
    cores = np.concatenate([modes.poles[mask] for modes, mask in zip(found, in_core)])
    poles, b = [], []
    for band, modes, (low, high), inside in zip(bands, found, limits, in_core):
        heights = modes.poles.imag
        widths = np.abs(modes.poles.real[inside])
        beyond = min(_BEYOND * np.median(widths), _SEAM * np.ptp(band)) if len(widths) else 0.0
        for k in np.flatnonzero(~inside & (low - beyond < heights) & (heights <= high + beyond)):
            inside[k] = np.abs(cores - modes.poles[k]).min() > _SAME * abs(modes.poles[k].real)
        poles.append(modes.poles[inside])
        b.append(modes.b[inside])
    D = np.zeros_like(found[0].D)
    return Modes.arranged(np.concatenate(poles), np.zeros((len(D), sum(map(len, b)))), np.vstack(b), D, real)


def with_real_poles(modes: Modes, samples: Samples) -> Modes:
    """With spare poles from the top of the band down to its first step, for tails that are too slow for any band."""
    top, rank = max(map(abs, samples.band)), min(samples.ports[1], _REAL_RANK)
    step = samples.omega_at(1) - samples.omega_at(0)
    lowest = max(step / 2, samples.band[0] / 2) if samples.symmetric else top / _REAL_RATIO
    poles = -np.geomspace(top, lowest, 1 + round(np.log(top / lowest) / np.log(_REAL_RATIO)))
    b = spread_directions(samples.ports[1], rank, len(poles)).reshape(-1, samples.ports[1])
    return modes.joined(modes.rearranged(np.repeat(poles, rank), np.zeros((len(modes.D), len(b))), b))
