"""The start: Loewner models of overlapping bands, all cut at one singular value. All methods are collective.

Poles are local in frequency: a band's model finds those that lie in it, and imitates all others with a few around its
edges. So each band gives the poles and b of its core. The first band is the whole sweep, and a band is halved when
it needs too many states, so the work is linear in the order. Each is the work of a group of ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..data import Samples
from ..loewner import Projected
from ..loewner.sides import spread_directions
from ..modal.modes import FARTHEST, Modes, admissible
from ..modal.windows import least_width
from ..model.response import diagonalise
from ..parallel import Array
from ..parallel.sharing import shared
from .reduction import FIRST, PencilOptions, Reduction

_WIDEST = 1.6  # times the `least_width`: the most triplets of a band, of which its core has about two thirds
# A band that has too few triplets gets so many times as many, but at most so many more; and always _GROWTH times.
_IF_FLAT, _IF_FALLING, _GROWTH = (3, 384), (2, 128), 1.5
_OVERLAP = 0.25  # of a core's samples, on each side: the poles that imitate the rest must fall outside the core
_UNDIVIDED = 4  # times that: a whole pencil up to this size stays one, as scarce samples have none to spare for edges
_SHORTEST = 8  # samples in a core that can still be halved
_ROUNDING = 1e-15  # of the largest singular value
# From one order that is tried to the next, the singular values fall by the first factor, unless the order would then
# rise by less or more than these. But they never fall by more than the second.
_FALL, _MOST_FALL, _LEAST_RISE, _MOST_RISE = 3, 300, 1.2, 2
_SLOPE = 0.04  # of the order: the fewest singular values that show how fast they fall
# Exact data's last singular values fall by this factor. The very last, which noise lowers too, and the largest step,
# which may be a drop to the noise, do not count.
_LAST, _STEADY = 13, 100
_TAIL = 1e-5, 1e-10  # of the largest singular value: where the tail of exact data is measured
_FULL, _SINGULAR = 0.9, 3e-3  # at that share of a pencil's size, noise keeps this share of the leading singular values
_FAR = 1e3  # band edges: a pole beyond stands for D, or for growth with frequency
_REAL = 1e-9  # of its size: the imaginary part that rounding gives a real pole
_REAL_RATIO, _REAL_RANK = 8, 4  # the ratio of two spare real poles, and the most states that each has
_SEAM = 0.1  # of the overlap: how far a border between two cores moves to fall between two poles
# Overlapping modes of two bands do not mesh at their seam. So each band's are kept this many typical half-widths
# past it, which adds next to none where the resonances are sharp.
_BEYOND = 0.7
_SAME = 0.05  # half-widths within which both bands have found the same pole


@dataclass(frozen=True)
class Band:
    """The projected pencil of the samples around a core. The same on all ranks."""

    core: range  # global positions of the samples whose poles it gives
    share: float  # of the band's samples, those in its core
    edges: tuple[float, float]  # the frequencies of all its samples
    capacity: int  # the most triplets that they have
    projected: Projected
    values: Array  # the singular values above rounding, scaled to be proportional to Hankel's in any band

    @property
    def unknown(self) -> float:
        """The most that a singular value may be which is not among the `values`."""
        return float(self.values[-1]) if len(self.values) == len(self.projected.E) < self.capacity else 0.0


class Bands:
    """Starts of any order. An order counts each band's singular values by the share of its core."""

    def __init__(self, samples: Samples, reduction: Reduction, stable: bool, order: int = FIRST) -> None:
        """`order` is the first that will be asked for."""
        self._samples, self._reduction, self._stable = samples, reduction, stable
        self._widest = round(_WIDEST * least_width(samples.ports))
        count = 1 if order <= self._widest else min(2 * order // self._widest + 1, samples.total // _SHORTEST or 1)
        cores = [range(*pair) for pair in pairwise(samples.total * np.arange(count + 1) // count)]
        self._bands = self._computed(cores, [min(order, self._widest)] * count)
        #: The last pencil of the whole sweep, or else the first band's.
        self.projected = self._bands[0].projected

    @property
    def has_seams(self) -> bool:
        """Whether there are several."""
        return len(self._bands) > 1

    @property
    def drop(self) -> int | None:
        """The order above a drop in the singular values.

        The poles outside a band blur its drop into a tail. So several bands have one if their tails are short.
        """
        if not self.has_seams:
            return self.projected.drop
        largest = max(band.values.max(initial=0.0) for band in self._bands)
        top, foot = (self._order(share * largest) for share in _TAIL)
        return foot if foot <= min(_LEAST_RISE * top, self._known) else None

    def fall(self, order: int) -> tuple[float, float]:
        """The least factor by which the next order is higher, and about that by which the singular values fall."""
        high = min(round(_LEAST_RISE * order), self._known)
        low = min(order, high - max(2, round(_SLOPE * order)))
        slope = np.log(self._level(high) / self._level(low)) / np.log(high / low) if low > 0 else 0.0
        return _LEAST_RISE, float(_LEAST_RISE**slope)

    def falls_on(self, order: int) -> bool:
        """Whether the singular values fall steeply up to that order, where noise would leave a plateau."""
        orders = order - len(self._bands) * np.arange(_LAST, 0, -1)
        steps = -np.diff(np.log([self._level(k) for k in orders[orders > 0]]))
        return bool(steps.sum() - steps.max(initial=0.0) > np.log(_STEADY))

    def is_nearly_whole(self, order: int) -> bool:
        """Whether the whole pencil is one step away, whose last singular values tell if the data has any noise."""
        return not self.has_seams and self._bands[0].capacity <= _MOST_RISE * order

    def following(self, order: int) -> int:
        """The next order that is worth trying; the same if the samples have no higher one."""
        risen = max(order + 1, round(_LEAST_RISE * order))
        risen = self.reached(min(risen, self._known) if self._known > (1 + _SLOPE) * order else risen)
        fallen, steepest = (self._order(self._level(order + 1) / factor) for factor in (_FALL, _MOST_FALL))
        return max(min(risen, max(steepest, order + 1)), min(fallen, _MOST_RISE * max(order, 2), self._known))

    def reached(self, order: int) -> int:
        """Compute what that order needs. Returns it, or the highest that the samples have."""
        while short := [band for band in self._bands if band.unknown >= self._level(order) > 0]:
            if not self.has_seams and order <= len(short[0].values):
                break
            cores, counts = zip(*(successor for band in short for successor in self._successors(band)))
            kept = [band for band in self._bands if band.unknown < self._level(order)]
            self._bands = sorted(kept + self._computed(cores, counts), key=lambda band: band.core.start)
            self.projected = self.projected if self.has_seams else self._bands[0].projected
        return min(order, self._order(0.0))

    def start(self, order: int) -> Modes:
        """The modes of an order that was `reached`, as far as they make a good start."""
        samples, bands, level = self._samples, self._bands, self._level(order)
        counts = [int(np.sum(band.values >= level)) for band in bands]

        def of_band(k: int) -> Modes:
            return _modes(bands[k].projected, counts[k], bands[k].edges, samples.symmetric, self._stable)

        found = shared(samples.comm, of_band, [1 + count**3 for count in counts])
        if len(found) == 1:
            return found[0]
        borders = [samples.omega_at(band.core.start) for band in bands[1:]]
        return _with_real_poles(_joined(bands, found, borders, samples.symmetric), samples)

    def has_low_rank(self) -> bool:
        """Whether the pencil of a few samples in mid-sweep is close to singular, as that of noise is not."""
        total = self._samples.total
        half = max(least_width(self._samples.ports) // (2 * min(self._samples.ports)), _SHORTEST // 2)
        (band,) = self._computed([range(max(total // 2 - half, 0), min(total // 2 + half, total))], [self._widest])
        values = band.projected.singular_values[: int(_FULL * len(band.projected.E))]
        return bool(len(values) and values[-1] < _SINGULAR * values[len(values) // 8])

    @property
    def _known(self) -> int:
        """The highest order that needs no more triplets."""
        return self._order(np.nextafter(max(band.unknown for band in self._bands), np.inf))

    def _order(self, level: float) -> int:
        return round(sum(band.share * np.sum(band.values >= level) for band in self._bands))

    def _level(self, order: int) -> float:
        """The singular value down to which the cores have that many states; the least if they have fewer."""
        values = np.concatenate([band.values for band in self._bands])
        shares = np.concatenate([np.full(len(band.values), band.share) for band in self._bands])
        ranking = np.argsort(-values)
        last = np.searchsorted(np.cumsum(shares[ranking]), order - 0.5)
        return float(values[ranking[min(last, len(values) - 1)]]) if len(values) else 0.0

    def _successors(self, band: Band) -> list[tuple[range, int]]:
        """The cores and the triplets that replace a band which has too few."""
        count, half = len(band.values), len(band.core) // 2
        is_flat = _FALL * band.values[-1] > band.values[count // 2]
        factor, most = _IF_FLAT if is_flat else _IF_FALLING
        more = max(min(factor * count, count + most), round(_GROWTH * count))
        if count < self._widest:
            return [(band.core, min(more, self._widest))]
        if band.capacity <= (_UNDIVIDED * count if band.share == 1 else more) or len(band.core) < _SHORTEST:
            return [(band.core, more)]
        return [(band.core[:half], count), (band.core[half:], count)]

    def _computed(self, cores: Sequence[range], counts: Sequence[int]) -> list[Band]:
        total, margins = self._samples.total, [int(np.ceil(_OVERLAP * len(core))) for core in cores]
        stretches = [range(max(core.start - m, 0), min(core.stop + m, total)) for core, m in zip(cores, margins)]

        def band(k: int, part: Samples) -> Band:
            reduction = self._reduction
            if part.total < total:  # a partition or a shift is meant for the whole sweep
                options = PencilOptions(hss_tol=reduction.options.hss_tol, seed=reduction.options.seed)
                reduction = replace(reduction, options=options, prefix=f"{reduction.prefix}from{stretches[k].start}-")
                part = replace(part, left=None)
            capacity = reduction.capacity(part)
            projected = reduction.run(part, count := min(counts[k], capacity))
            values = projected.singular_values[: len(projected.E)]
            values = values[values > _ROUNDING * values[0]] / reduction.scale(part, count)
            return Band(cores[k], len(cores[k]) / part.total, part.band, capacity, projected, values)

        def report(done: int) -> None:
            self._reduction.journal.progress(done / len(cores), f"band {done + 1} of {len(cores)}")

        return self._samples.on_stretches(stretches, band, report)


def _modes(projected: Projected, order: int, band: tuple[float, float], real: bool, stable: bool) -> Modes:
    if order == 0:
        return Modes.zero((len(projected.C), projected.B.shape[1]), real)
    model, top = projected.model(order, band), max(map(abs, band))
    form = diagonalise(model.E, model.A, model.B, model.C, model.centre)
    infinite = np.abs(form.beta) * FARTHEST * top <= np.abs(form.alpha)
    beta = np.where(infinite, 1, form.beta)
    poles, c, b = np.where(infinite, -FARTHEST * top, form.alpha / beta), form.c / beta, form.b.copy()
    far = np.abs(poles) > _FAR * top  # distinct real poles imitate what these do, without ringing
    poles[far] = -np.abs(poles[far]) / _GROWTH ** np.arange(far.sum())
    D = -(form.c[:, far] / form.alpha[far]) @ b[far]
    c[:, far] = 0
    if real:
        b[far] = b[far].real + b[far].imag
        poles = np.where(np.abs(poles.imag) < _REAL * np.abs(poles), poles.real, poles)
    if stable and len(unstable := np.flatnonzero(poles.real > 0)):
        c, D = np.zeros_like(c), np.zeros_like(D)  # mirrored terms do not cancel as they did, so none is kept
        twinned = np.abs(poles[unstable, None].conj() + poles).min(axis=1) < _SAME * poles.real[unstable]
        poles.real[unstable[twinned]] *= _GROWTH  # as for a double integrator, whose two terms must stay two
    return Modes.arranged(admissible(poles, band, stable), c, b, D, real)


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
    b = spread_directions(samples.ports[1], rank, len(poles)).reshape(-1, samples.ports[1])
    return modes.joined(modes.rearranged(np.repeat(poles, rank), np.zeros((len(modes.D), len(b))), b))
