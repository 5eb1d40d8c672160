"""A start of high order, from small Loewner models of overlapping bands.

Poles are local in frequency: a band's model finds those that lie in it, and imitates all others with a few
around its edges. So each band gives the poles and b of its core. The work is linear in the order, and each
band's is done on one rank.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from ..data import Samples
from ..loewner import Layout, Projected, split
from ..loewner.dense import dense_combination
from ..loewner.projection import project_images
from ..modal.modes import Modes
from ..parallel import Array
from ..parallel.sharing import shared
from ..svd import Triplets
from .starts import from_loewner

_OVERLAP = 0.25  # of a core's samples, on each side: the poles that imitate the rest must fall outside the core
_ROWS = 480  # of a band's pencil, about. Dense steps on it take a few hundredths of a second
_TRIPLETS = 160  # that are computed; a band that needs more is halved
_NEEDED = 0.85  # of those, past which the last ones are too inexact
_SHORTEST = 8  # samples in a core that can still be halved
_FULL = 0.9  # of a pencil's size: a band that needs so many states is interpolated, not modelled
_ROUNDING = 1e-13  # of the largest singular value
_SINGULAR = 3e-3  # noise keeps its last usable singular value above this share of the leading ones
_REAL_RATIO, _REAL_RANK = 8, 4  # the ratio of two spare real poles, and the most states that each has
_SEAM = 0.1  # of the overlap: how far a border between two cores moves to fall between two poles
# Overlapping modes of two bands do not mesh at their seam. So each band's are kept this many typical half-widths
# past it, which adds next to none where the resonances are sharp.
_BEYOND = 0.7
_SAME = 0.05  # half-widths within which both bands have found the same pole


@dataclass(frozen=True)
class Band:
    """The projected pencil of the samples around a core. Its frequencies are measured from `centre`."""

    core: range  # global positions of the samples whose poles it gives
    edges: tuple[float, float]  # the frequencies of all its samples
    centre: float
    real: bool  # it reaches down to where the mirror images of its poles matter, and is a real model
    size: int  # of the whole pencil
    projected: Projected  # singular values are scaled to be about 2 pi times Hankel's, in any band

    @property
    def values(self) -> Array:
        """The singular values that may become states."""
        return self.projected.singular_values[: int(_FULL * self.size)]

    def is_crowded(self, threshold: float) -> bool:
        """Whether it needs about all of its triplets, where its halves would not."""
        needed = np.sum(self.values >= threshold)
        return bool(self.size > _TRIPLETS and needed > _NEEDED * _TRIPLETS and len(self.core) >= _SHORTEST)


class BandedStarts:
    """Starts of any order for one set of samples. All methods are collective."""

    def __init__(self, samples: Samples, stable: bool, report: Callable[[str], None]) -> None:
        self._samples, self._stable, self._report = samples, stable, report
        count = -(-int(samples.total * (1 + 2 * _OVERLAP)) // (2 * _ROWS))
        borders = samples.total * np.arange(count + 1) // count
        self._bands = self._computed([range(*pair) for pair in pairwise(borders)])

    def is_exhausted(self, order: int) -> bool:
        """Whether the samples can give no higher order than that."""
        return self.threshold(order) <= self.threshold(2 * order, halving=False)

    def start(self, threshold: float, most: int) -> Modes:
        """The modes above that singular value in each band; or above a higher one, if they are more than `most`."""
        samples, counts = self._samples, [int(np.sum(band.values >= threshold)) for band in self._bands]
        costs = [1 + count**2 for count in counts]
        found = shared(samples.comm, lambda k: _modes(self._bands[k], counts[k], self._stable), costs)
        borders = [samples.omega_at(band.core.start) for band in self._bands[1:]]
        modes = _joined(self._bands, found, borders, samples.symmetric)
        modes = _with_real_poles(modes, samples)
        if len(modes) <= most:
            return modes
        higher = np.sort([value for band in self._bands for value in band.values if value > threshold])
        if not len(higher):
            return Modes.zero(samples.ports, samples.symmetric)
        return self.start(higher[min(len(modes) - most, len(higher) - 1)], most)

    def threshold(self, order: int, halving: bool = True) -> float:
        """The singular value down to which the cores have about `order` states. Bands that have too many are halved."""
        bands, mirror = self._bands, 2 if self._samples.symmetric else 1
        shares = [len(band.core) / len(self._stretch(band.core)) * (1 if band.real else mirror) for band in bands]
        values = np.concatenate([band.values for band in bands])
        worth, ranking = np.repeat(shares, [len(band.values) for band in bands]), np.argsort(-values)
        last = ranking[min(np.searchsorted(np.cumsum(worth[ranking]), order), len(ranking) - 1)]
        threshold = max(values[last], _ROUNDING * values.max(), 1e-300)
        crowded = [band.core for band in bands if band.is_crowded(threshold)]
        if not (crowded and halving):
            return float(threshold)
        halves = self._computed([half for core in crowded for half in (core[: len(core) // 2], core[len(core) // 2 :])])
        self._bands = sorted([band for band in bands if band.core not in crowded] + halves, key=lambda b: b.core.start)
        return self.threshold(order)

    def _stretch(self, core: range) -> range:
        margin = int(np.ceil(_OVERLAP * len(core)))
        return range(max(core.start - margin, 0), min(core.stop + margin, self._samples.total))

    def _computed(self, cores: list[range]) -> list[Band]:
        return self._samples.on_stretches(
            [self._stretch(core) for core in cores],
            lambda k, part: _band(part, cores[k]),
            lambda done: self._report(f"band {done + 1} of {len(cores)}"),
        )


def has_low_rank(samples: Samples) -> bool:
    """Whether the pencil of a few samples in mid-sweep is close to singular, as that of noise is not. Collective."""
    count = min(max(2 * _TRIPLETS // max(samples.ports), _SHORTEST), samples.total - 1)
    stretch = range((samples.total - count + 1) // 2, (samples.total + count + 1) // 2)
    (values,) = samples.on_stretches([stretch], lambda _, part: _band(part, stretch).values, lambda _: None)
    return bool(len(values) and values[-1] < _SINGULAR * values[len(values) // 8])


def _directions(ports: int, count: int) -> Array:
    """(m, count, ports): the rows of one rotation, dealt out in turn. No mode hides from a generic row."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((ports, ports)))[0]
    return rotation[np.arange(ports * count).reshape(ports, count) % ports]


def _band(samples: Samples, core: range) -> Band:
    """The Loewner step on one process, with dense matrices."""
    low, high = samples.band
    real = samples.symmetric and core.start == 0
    centre, shift = (0.0, samples.omega_at(samples.total // 2)) if real else ((low + high) / 2, (high - low) / 2)
    rows_a_direction = samples.total if real else samples.total // 2
    counts = [int(np.clip(_ROWS // max(rows_a_direction, 1), 1, ports)) for ports in samples.ports]
    layout = Layout(directions=tuple(map(_directions, samples.ports, counts)), grouped=True, balanced=True)  # type: ignore[arg-type]
    sides = split(replace(samples, omega=samples.omega - centre, symmetric=real), layout)
    L, S = dense_combination(sides, 0, 1), dense_combination(sides, 1, 0)
    triplets = _dominant_triplets(S - shift * L)
    projected = project_images(sides, triplets, L @ triplets.right, S @ triplets.right)
    share = np.sqrt(np.prod(counts) / np.prod(samples.ports))  # of each sample that the pencil sees
    projected = replace(projected, singular_values=triplets.values / (shift * share))
    return Band(core, (low, high), centre, real, min(L.shape), projected)


def _dominant_triplets(matrix: Array) -> Triplets:
    """By one pass of a subspace iteration, which is all that a start needs."""
    start = np.random.default_rng(0).standard_normal((matrix.shape[1], min(_TRIPLETS, *matrix.shape)))
    basis = la.qr(matrix @ start, mode="economic", check_finite=False)[0]
    v, values, uh = la.svd(matrix.conj().T @ basis, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return Triplets(values, basis @ uh.conj().T, v)


def _modes(band: Band, count: int, stable: bool) -> Modes:
    low, high = band.edges
    modes = from_loewner(band.projected, count, (low - band.centre, high - band.centre), band.real, stable)
    return replace(modes, poles=modes.poles + 1j * band.centre)


def _joined(bands: list[Band], found: list[Modes], borders: list[float], real: bool) -> Modes:
    """The modes of all cores, with c and D zero. Each border moves into the widest gap between poles near it."""
    cuts = [-np.inf]
    for border, below, above, both in zip(borders, bands, bands[1:], pairwise(found)):
        room = _SEAM * (below.edges[1] - above.edges[0])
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
        beyond = min(_BEYOND * np.median(widths), _SEAM * np.ptp(band.edges)) if len(widths) else 0.0
        for k in np.flatnonzero(~inside & (low - beyond < heights) & (heights <= high + beyond)):
            inside[k] = np.abs(cores - modes.poles[k]).min() > _SAME * abs(modes.poles[k].real)
        poles.append(modes.poles[inside])
        b.append(modes.b[inside])
    D = np.zeros_like(found[0].D)
    return Modes.arranged(np.concatenate(poles), np.zeros((len(D), sum(map(len, b)))), np.vstack(b), D, real)


def _with_real_poles(modes: Modes, samples: Samples) -> Modes:
    """With spare poles from the top of the band down to its first step, for tails that are too slow for any band."""
    top, rank = max(map(abs, samples.band)), min(samples.ports[1], _REAL_RANK)
    step = samples.omega_at(1) - samples.omega_at(0)
    lowest = max(step / 2, samples.band[0] / 2) if samples.symmetric else top / _REAL_RATIO
    poles = -np.geomspace(top, lowest, 1 + round(np.log(top / lowest) / np.log(_REAL_RATIO)))
    b = _directions(samples.ports[1], rank)[np.arange(len(poles)) % samples.ports[1]].reshape(-1, samples.ports[1])
    return modes.joined(modes.rearranged(np.repeat(poles, rank), np.zeros((len(modes.D), len(b))), b))
