"""The start: Loewner models of overlapping bands, all cut at one singular value. All methods are collective.

Poles are local in frequency: a band's model finds those that lie in it, and imitates all others with a few around its
edges. So each band gives the poles and b of its core. The first band is the whole sweep, and a band is divided when
it needs too many states, so the work is linear in the order. Each is the work of a group of ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..data import Samples
from ..loewner import Projected
from ..modal.modes import Modes
from ..modal.windows import least_width
from ..parallel import Array
from ..parallel.sharing import shared
from .reduction import FIRST, PencilOptions, Reduction
from .starts import joined, modes_of, with_real_poles

_WIDEST = 1.6  # times the `least_width`: the most triplets of a band, of which its core has about two thirds
_UNDIVIDED = 4  # times that: a whole pencil up to this size stays one, as scarce samples have none to spare for edges
# A band that has too few triplets gets so many times as many, but at most so many more; and always _GROWTH times.
_IF_FLAT, _IF_FALLING, _GROWTH = (3, 384), (2, 128), 1.5
_OVERLAP = 0.25  # of a core's samples, on each side: the poles that imitate the rest must fall outside the core
_LARGE, _A_RANK = 1.5, 400  # times the widest band; and the samples of such a model's band that are worth a rank
_SHORTEST = 8  # samples in a core that can still be divided
_ROUNDING = 1e-15  # of the largest singular value
# From one order that is tried to the next, the singular values fall by at least the first factor, unless the order
# would then rise by less or more than these. But they never fall by more than the second.
_FALL, _MOST_FALL, _LEAST_RISE, _MOST_RISE = 3, 300, 1.2, 2
_GAP = 10  # the ratio of two singular values that no step passes over
_SLOPE = 0.04  # of the order: the fewest singular values that show how fast they fall
# Exact data's last singular values fall by this factor. The very last, which noise lowers too, and the largest step,
# which may be a drop to the noise, do not count.
_LAST, _STEADY = 13, 100
# Of the largest singular value: where exact data's tail begins, and where it may end. The lower end spares polishes.
_TAIL = 1e-5, 1e-10, 1e-12
_FULL, _SINGULAR = 0.9, 3e-3  # at that share of a pencil's size, noise keeps this share of the leading singular values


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
        top, *feet = (self._order(share * largest) for share in _TAIL)
        return max((foot for foot in feet if foot <= min(_LEAST_RISE * top, self._known)), default=None)

    def fall(self, order: int) -> tuple[float, float]:
        """The least factor by which the next order is higher, and about that by which the singular values fall."""
        high = min(round(_LEAST_RISE * order), self._known)
        low = min(order, high - max(2, round(_SLOPE * order)))
        slope = np.log(self._level(high) / self._level(low)) / np.log(high / low) if low > 0 else 0.0
        return _LEAST_RISE, float(_LEAST_RISE**slope)

    def tail(self, order: int) -> float:
        """About the relative error of that order: the norm of the known singular values below it, over that of all."""
        values, shares = self._ranked()
        squares = shares * values**2
        return float(np.sqrt(squares[np.cumsum(shares) > order].sum() / (squares.sum() or 1)))

    def falls_on(self, order: int) -> bool:
        """Whether the singular values fall steeply up to that order, where noise would leave a plateau."""
        orders = order - len(self._bands) * np.arange(_LAST, 0, -1)
        steps = -np.diff(np.log([self._level(k) for k in orders[orders > 0]]))
        return bool(steps.sum() - steps.max(initial=0.0) > np.log(_STEADY))

    def is_nearly_whole(self, order: int) -> bool:
        """Whether the whole pencil is one step away, whose last singular values tell if the data has any noise."""
        return not self.has_seams and self._bands[0].capacity <= _MOST_RISE * order

    def following(self, order: int, ahead: float, wanted: float) -> int:
        """The next order worth trying; the same if the samples have no higher one.

        The error has yet to fall by the factor `wanted`, for which about `ahead` times as many states are needed.
        """
        fall, is_far = min(max(wanted, _FALL), _MOST_FALL), wanted > _FALL
        least = max(order + 1, round(_LEAST_RISE * order))
        most = round(max(_MOST_RISE, ahead * is_far) * max(order, 2))
        if is_far and self._known < least:
            self.reached(_MOST_RISE * order, ahead, self._level(order + 1) / fall)
        least = self.reached(min(least, self._known) if self._known > (1 + _SLOPE) * order else least, ahead)
        fallen, steepest = (self._order(self._level(order + 1) / factor) for factor in (fall, _MOST_FALL))
        risen = max(min(least, max(steepest, order + 1)), min(fallen, most, self._known))
        return min(risen, self._gap_above(order))

    def reached(self, order: int, ahead: float = 1.0, lowest: float = 0.0) -> int:
        """Compute what that order needs, down to the `lowest` singular value. Returns it, or the samples' highest.

        A band that has too few states first makes room for `ahead` times as many.
        """
        while (level := max(self._level(order), lowest)) and (short := [b for b in self._bands if b.unknown >= level]):
            if not self.has_seams and order <= len(short[0].values):
                break
            cores, counts = zip(*(successor for band in short for successor in self._successors(band, ahead)))
            kept = [band for band in self._bands if band.unknown < level]
            self._bands = sorted(kept + self._computed(cores, counts, ahead), key=lambda band: band.core.start)
            self.projected, ahead = self.projected if self.has_seams else self._bands[0].projected, 1.0
        return min(order, self._order(0.0))

    def start(self, order: int) -> Modes:
        """The modes of an order that was `reached`, as far as they make a good start."""
        samples, bands, level = self._samples, self._bands, self._level(order)
        counts = [int(np.sum(band.values >= level)) for band in bands]

        def of_band(k: int) -> Modes:
            return modes_of(bands[k].projected, counts[k], bands[k].edges, samples.symmetric, self._stable)

        found = shared(samples.comm, of_band, [1 + count**3 for count in counts])
        if len(found) == 1:
            return found[0]
        borders = [samples.omega_at(band.core.start) for band in bands[1:]]
        return with_real_poles(joined([band.edges for band in bands], found, borders, samples.symmetric), samples)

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

    def _gap_above(self, order: int) -> int:
        """The next order after which the singular values have a gap, where only noise may follow; or the highest."""
        values = self._ranked()[0]
        orders = map(self._order, values[:-1][values[:-1] > _GAP * values[1:]])
        return next((found for found in orders if found > order), self._order(0.0))

    def _order(self, level: float) -> int:
        return round(sum(band.share * np.sum(band.values >= level) for band in self._bands))

    def _level(self, order: int) -> float:
        """The singular value down to which the cores have that many states; the least if they have fewer."""
        values, shares = self._ranked()
        last = np.searchsorted(np.cumsum(shares), order - 0.5)
        return float(values[min(last, len(values) - 1)]) if len(values) else 0.0

    def _ranked(self) -> tuple[Array, Array]:
        """All bands' singular values, the largest first, and the states that each counts for."""
        values = np.concatenate([band.values for band in self._bands])
        shares = np.concatenate([np.full(len(band.values), band.share) for band in self._bands])
        return values[ranking := np.argsort(-values)], shares[ranking]

    def _successors(self, band: Band, ahead: float) -> list[tuple[range, int]]:
        """The cores and the triplets that replace a band which has too few."""
        count = len(band.values)
        is_flat = _FALL * band.values[-1] > band.values[count // 2]
        factor, most = _IF_FLAT if is_flat else _IF_FALLING
        more = max(min(factor * count, count + most), round(_GROWTH * count))
        more = max(more, min(round(ahead * count), self._widest))
        if count < self._widest:
            return [(band.core, min(more, self._widest))]
        if band.capacity <= (_UNDIVIDED * count if band.share == 1 else more) or len(band.core) < _SHORTEST:
            return [(band.core, more)]
        pieces = max(2, min(round(ahead), band.capacity // (2 * count), len(band.core) // _SHORTEST))
        return [(band.core[a:b], count) for a, b in pairwise(len(band.core) * np.arange(pieces + 1) // pieces)]

    def _computed(self, cores: Sequence[range], counts: Sequence[int], ahead: float = 1.0) -> list[Band]:
        total, margins = self._samples.total, [int(np.ceil(_OVERLAP * len(core))) for core in cores]
        stretches = [range(max(core.start - m, 0), min(core.stop + m, total)) for core, m in zip(cores, margins)]

        def band(k: int, part: Samples) -> Band:
            reduction = self._reduction
            if part.total < total:  # a partition or a shift is meant for the whole sweep
                options = PencilOptions(hss_tol=reduction.options.hss_tol, seed=reduction.options.seed)
                reduction = replace(
                    reduction, options=options, prefix=f"{reduction.prefix}{stretches[k].start}of{total}-"
                )
                part = replace(part, left=None)
            capacity = reduction.capacity(part)
            projected = reduction.run(part, count := min(counts[k], capacity))
            capacity = capacity if len(projected.E) >= count else len(projected.E)  # ADI may find no more
            values = projected.singular_values[: len(projected.E)]
            values = values[values > _ROUNDING * values[0]] / reduction.scale(part, count)
            return Band(cores[k], len(cores[k]) / part.total, part.band, capacity, projected, values)

        def report(done: int) -> None:
            self._reduction.journal.progress(done / len(cores), f"band {done + 1} of {len(cores)}")

        # Rounding can tip a small search, so short sweeps are only shared if the model is going to be large.
        is_large = ahead * max(counts) > _LARGE * self._widest
        return self._samples.on_stretches(stretches, band, report, is_large * max(map(len, stretches)) // _A_RANK)
