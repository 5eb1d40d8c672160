"""Single values that stand far off, and stand-ins for values that are left out. All that takes samples is collective.

A polynomial is fitted to the residual around a value, without the value. It is an outlier if it lies far from that
polynomial, measured by how far its neighbours do. A resonance that only this sample sees looks the same, but it
also has tails, which fall like 1 / (omega - omega_k). Before there is a model, the residual is the data itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data import Samples
from ..parallel import Array
from ..parallel.rows import chunks, with_neighbours

Response = Callable[[Array], Array] | None  # of a model, if there is one

_WINDOW, _DEGREE = 17, 5  # samples, and the polynomial through them
_FREE = 6  # of those, what the polynomial, the tails and all that is left out must leave to tell the noise
_FAR = 10  # standard deviations, as so few samples tell them: noise gets there once in 1e9 values
_CHAOTIC, _WARY = 0.05, 3  # neighbours that are so rough may be too few for the response; and the factor on _FAR then
_OTHERS = 2  # further outliers in a window that do not hide the one in question
_SLIGHT = 1e-3  # of an entry's size nearby: an outlier that does no harm
_ROUNDING = 1e-9  # likewise, of the whole matrix
_SHARPEST = 1e-4  # the least tails of a resonance, beside its peak
_SHAKY = 10  # times the noise's variance: an interpolation that amplifies it more is not trusted
# Only a value whose second difference has so many times the power of the quietest of a few blocks nearby is examined.
_ROUGH, _BLOCK, _BLOCKS = 50, 8, 4
_LEADING = 16  # of a sample's values: those that are examined first. The others are only if one of these is an outlier
_REACH = _BLOCK * (_BLOCKS + 1) + 1
_CACHED, _BATCH = 2**16, 2**10  # values, and windows, at a time


def outliers(samples: Samples, model: Response, slight: float = _SLIGHT) -> tuple[Array, Array]:
    """Masks of this rank's values that are outliers; and of its samples that stand off too, but have tails."""
    found, peaks = np.zeros(samples.H.shape, bool), np.zeros(len(samples.omega), bool)
    by_entry = found.reshape(len(found), int(np.prod(samples.ports)))
    for piece in _pieces(samples, model):
        rows, entries = piece.rough(slight)
        if not len(rows):
            continue
        # A resonance shows in many entries, and the clearest of a sample's roughest values decides for all.
        is_leading = np.arange(len(rows)) - np.searchsorted(rows, rows) < _LEADING
        distance, has_tails, clearest = *np.zeros((2, len(rows))), np.zeros(len(piece.omega))
        distance[is_leading], has_tails[is_leading] = _verdicts(piece, rows[is_leading], entries[is_leading], slight)
        np.maximum.at(clearest, rows, distance)
        peaks[rows[(distance > _FAR**2) & (distance == clearest[rows]) & (has_tails > 0)] + piece.shift] = True
        is_spoilt = (clearest[rows] > _FAR**2) & ~peaks[rows + piece.shift]
        rest = is_spoilt & ~is_leading
        distance[rest] = _verdicts(piece, rows[rest], entries[rest], slight)[0]
        far, rows = is_spoilt & (distance > _FAR**2), rows + piece.shift
        by_entry[rows[far], entries[far]] = True
        rows = np.unique(rows[far])  # where most values are far off, the others are only less so
        found[rows[2 * by_entry[rows].sum(axis=1) > by_entry.shape[1]]] = True
    found[samples.omega == 0] = False  # many responses have a cusp there
    return found, peaks


def interpolated(samples: Samples, model: Response) -> tuple[Array, Array]:
    """For each value of weight zero, in their order: what stands in for it, and that one's variance.

    It is the model's value, plus the residual's polynomial if that is sound. In a long gap the variance is infinite.
    """
    parts = [np.zeros((2, 0))]
    for piece in _pieces(samples, model):
        rows, entries = np.nonzero(piece.weight[piece.own] == 0)
        for some in chunks(len(rows), _BATCH):
            k, e = rows[some] + piece.own.start, entries[some]
            window = _without_others(_Window.of(piece, k, e))
            variance = 1 / np.maximum(window.of_the_value(np.einsum("vii->vi", window.projector)), 1e-12)
            is_sound = (variance < _SHAKY) & (window.free > 1)
            value = piece.H[k, e] - piece.residual[k, e] - is_sound * variance * window.of_the_value(window.rest)
            rest = window.without(window.place)
            doubt = np.where(is_sound, rest.misfit / np.maximum(rest.free, 1), np.abs(window.residual).max(axis=1) ** 2)
            parts.append(np.array([value, np.where(piece.weight[window.rows, e[:, None]].any(axis=1), doubt, np.inf)]))
    values, variances = np.concatenate(parts, axis=1)
    return values, variances.real


@dataclass(frozen=True)
class _Piece:
    """Some of this rank's samples, with their neighbours. The arrays are (samples, entries)."""

    omega: Array
    H: Array
    residual: Array
    weight: Array
    own: slice
    shift: int  # from a row here to the rank's
    first: int  # the global position of the first row

    def rough(self, slight: float) -> tuple[Array, Array]:
        """The rows and entries that may be outliers, by rows, and in each the roughest first."""
        if len(self.H) < _WINDOW:
            return np.zeros(0, int), np.zeros(0, int)
        parts = [self._rough_among(some, slight) for some in chunks(self.H.shape[1], _CACHED // len(self.H))]
        rows, entries, smoothness = map(np.concatenate, zip(*parts))
        order = np.lexsort((smoothness, rows))
        return rows[order], entries[order]

    def _rough_among(self, some: slice, slight: float) -> tuple[Array, Array, Array]:
        X, H, weight, lead = self.residual[:, some], self.H[:, some], self.weight[:, some], self.first % _BLOCK
        bends = np.diff(X, 2, axis=0)
        power = np.pad(bends.real**2 + bends.imag**2, [(1 + lead, 1 + -(lead + len(X)) % _BLOCK), (0, 0)], "edge")
        blocks = power.reshape(-1, _BLOCK, X.shape[1])
        means = np.pad(np.einsum("bke->be", blocks) / _BLOCK, [(_BLOCKS, _BLOCKS), (0, 0)], "edge")
        quietest = np.minimum.reduce(list(sliding_window_view(means, len(blocks), axis=0))).T
        rows, entries = np.divmod(np.flatnonzero(blocks > _ROUGH * quietest[:, None]), X.shape[1])
        kept = (self.own.start <= rows - lead) & (rows - lead < self.own.stop)
        rows, entries = rows[kept], entries[kept]
        beside = np.minimum(*(power[np.clip(rows + step, 0, len(power) - 1), entries] for step in (-3, 3)))
        stands_out = power[rows, entries] > np.maximum(2 * beside, np.abs(slight * H[rows - lead, entries]) ** 2)
        kept = np.flatnonzero(stands_out & (weight[rows - lead, entries] > 0))
        return rows[kept] - lead, some.start + entries[kept], beside[kept] / power[rows[kept], entries[kept]]

    @cached_property
    def largest(self) -> Array:
        """The size of each sample's largest entry."""
        return np.concatenate(
            [np.abs(self.H[rows]).max(axis=1) for rows in chunks(len(self.H), _CACHED // len(self.H.T))]
        )


def _pieces(samples: Samples, model: Response) -> Iterator[_Piece]:
    columns, first = [samples.omega, samples.H, *([] if samples.weight is None else [samples.weight])], samples.first
    size = max(4 * _REACH, _CACHED // int(np.prod(samples.ports)))
    for start, own, (omega, H, *given) in with_neighbours(samples.comm, columns, size, _REACH):
        residual = H if model is None else H - model(1j * omega)
        weight = np.broadcast_to(given[0] if given else 1.0, H.shape)
        H, residual, weight = (part.reshape(len(H), -1) for part in (H, residual, weight))
        yield _Piece(omega, H, residual, weight, own, start - own.start, first + start - own.start)


@dataclass(frozen=True)
class _Window:
    """Least squares around each of several values. A sample is left out by adding its unit vector to the basis."""

    rows: Array  # (values, width)
    place: Array  # (values,): of the value in its window
    residual: Array  # (values, width), with zeros for what has no weight
    projector: Array  # (values, width, width): on what the basis leaves

    @classmethod
    def of(cls, piece: _Piece, rows: Array, entries: Array) -> _Window:
        """With the polynomials, and without the other values of weight zero."""
        width = min(_WINDOW, len(piece.omega))
        starts = np.clip(rows - width // 2, 0, len(piece.omega) - width)
        around, place = starts[:, None] + np.arange(width), rows - starts
        omega, counts = piece.omega[around], piece.weight[around, entries[:, None]] > 0
        x = np.arcsinh(omega / np.where(omega, np.abs(omega), np.inf).min(axis=1, keepdims=True))  # nearly log omega
        x = 2 * (x - x[:, :1]) / (x[:, -1:] - x[:, :1]) - 1
        used = counts | (around == rows[:, None])
        basis, sizes, _ = np.linalg.svd(np.polynomial.legendre.legvander(x, _DEGREE) * used[..., None], False)
        basis *= sizes[:, None] > 1e-8 * sizes[:, None, :1]
        projector = np.eye(width) * used[:, None] - basis @ basis.swapaxes(1, 2)
        return cls(around, place, piece.residual[around, entries[:, None]] * counts, projector)

    def with_column(self, column: Array) -> _Window:
        """With one more function in each basis, (values, width)."""
        image = np.einsum("vij,vj->vi", self.projector, column)
        size = np.sum(image * column, axis=1, keepdims=True)
        image /= np.sqrt(np.where(size > 1e-9 * np.sum(column**2, axis=1, keepdims=True), size, np.inf))
        return replace(self, projector=self.projector - image[:, :, None] * image[:, None])

    def without(self, places: Array, where: Array | bool = True) -> _Window:
        units = np.eye(self.rows.shape[1])[places] * np.reshape(where, (-1, 1))
        return replace(self.with_column(units), residual=self.residual * (1 - units))  # or its rounding would remain

    def of_the_value(self, values: Array) -> Array:
        return values[np.arange(len(values)), self.place]

    @property
    def rest(self) -> Array:
        return np.einsum("vij,vj->vi", self.projector, self.residual)

    @property
    def misfit(self) -> Array:
        return np.sum(np.abs(self.rest) ** 2, axis=1)

    @property
    def free(self) -> Array:
        """The degrees of freedom."""
        return np.rint(np.einsum("vii->v", self.projector))

    def with_tails(self, omega: Array) -> _Window:
        """Without the value, and with the tails of a resonance there. `omega` is that of the piece."""
        apart = omega[self.rows] - omega[self.of_the_value(self.rows), None]
        tails = 1 / np.where(apart, apart, np.inf)
        return self.without(self.place).with_column(tails).with_column(tails**2)


def _without_others(window: _Window, rest: _Window | None = None) -> _Window:
    """Without the further outliers that `rest`, which lacks the value itself, shows. Two would hide each other."""
    rest, steps = rest or window.without(window.place), []
    for _ in range(_OTHERS):
        gains = np.abs(rest.rest) ** 2 / np.maximum(np.einsum("vii->vi", rest.projector), 1e-6)
        rest = rest.without(places := gains.argmax(axis=1))
        steps.append((places, (gains.max(axis=1) * rest.free > _FAR**2 * rest.misfit) & (rest.free >= _FREE)))
    for k, (places, _) in enumerate(steps):
        window = window.without(places, np.any([far for _, far in steps[k:]], axis=0))
    return window


def _verdicts(piece: _Piece, rows: Array, entries: Array, slight: float) -> Array:
    """(2, values): how far each is off, as a square in standard deviations; and whether it has tails."""
    parts = [_judged(piece, rows[some], entries[some], slight) for some in chunks(len(rows), _BATCH)]
    return np.hstack([np.zeros((2, 0)), *parts])


def _judged(piece: _Piece, rows: Array, entries: Array, slight: float) -> Array:
    window = _Window.of(piece, rows, entries)
    window = _without_others(window, window.with_tails(piece.omega))
    smooth, peaked = window.without(window.place), window.with_tails(piece.omega)
    spike, tails = window.misfit - smooth.misfit, smooth.misfit - peaked.misfit

    H = piece.H[window.rows, entries[:, None]]
    fitted = np.abs(H - piece.residual[window.rows, entries[:, None]]) ** 2
    louder = np.maximum(1, window.of_the_value(fitted) / (fitted.mean(axis=1) + 1e-300))  # noise may follow a peak
    size = np.median(np.abs(H) ** 2, axis=1)
    louder *= np.where(smooth.misfit > _CHAOTIC**2 * size * smooth.free, _WARY**2, 1)
    least = slight**2 * size + (_ROUNDING * piece.largest[rows]) ** 2
    distance = spike * smooth.free / (louder * smooth.misfit + 1e-30 * np.abs(spike) + 1e-300)
    # The weaker the tails are beside the peak, the less likely is such a resonance, and the clearer they must be.
    share = np.sqrt(np.clip(tails, 0, np.abs(spike)) / np.maximum(np.abs(spike), 1e-300))
    has_tails = (share > _SHARPEST) & (np.sqrt(share) * tails * peaked.free > 2 * peaked.misfit)
    return np.array([distance * ((spike > least) & (peaked.free >= _FREE)), has_tails])
