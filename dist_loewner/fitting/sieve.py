"""Leaving values out of a fit: outliers, and those of weight zero. All that takes samples is collective.

A weight of zero in one entry would give every entry a Gram matrix of its own, so a stand-in takes the value's place. It
first comes from its neighbours; but a fit would follow a poor one, so its sample waits for the model of the others to
tell a better one. The weights of zero stay only for a long gap, or where that model fails too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..data.weighting import MAX_WEIGHTED_ENTRIES
from ..modal.basis import is_needle
from ..modal.modes import Modes
from ..parallel import Array, Comm
from ..parallel.node import check_room
from ..residual.outliers import interpolated, outliers
from ..runtime import InputError
from ..search.order import AMPLE
from .form import RECIPROCAL

_ANY = 1e-7  # of an entry's size: the least spike for which a search would spend a mode
_DOUBTFUL = 5  # times the typical error of a sample: that of stand-ins which are not used
_COPIES = 4  # of the samples, while values are replaced


@dataclass(frozen=True)
class Sieved:
    """The arrays are this rank's, and lie beside the given samples."""

    samples: Samples  # to be fitted
    values: Array  # those given, with the stand-ins
    dropped: Array | bool = False  # the samples that are not among those, (samples, 1, 1)
    outliers: Array | None = None  # a mask, if any rank has some

    @classmethod
    def of(cls, given: Samples, detect: bool, model: Modes | None = None, peaks: Array | None = None) -> Sieved:
        """The outliers are left out if `detect`, but none of the samples that the mask `peaks` has."""
        comm, far = given.comm, outliers(given, model)[0] if detect else None
        if far is not None:
            far &= True if peaks is None else ~peaks[:, None, None]
            far = far if comm.max(int(far.any())) else None
        counted = without(given, far)
        if counted.weight is None or comm.min(int(counted.weight.all())):
            return cls(given, given.H)

        check_room(comm, _COPIES * given.H.nbytes, "leaving values out")
        weight = np.array(np.broadcast_to(counted.weight, given.H.shape))
        if (count := comm.sum(int(weight.any(axis=(1, 2)).sum()))) < 2:
            raise InputError(f"a fit needs at least 2 frequencies with a value that counts, but there are {count}")
        H, weight = _filled(replace(given, weight=weight), model)
        kept, is_uniform = (
            weight.any(axis=(1, 2)),
            comm.min(int(np.isin(weight, (0, 1)).all() and weight.size == len(H))),
        )
        return cls(
            replace(given, H=H, weight=None if is_uniform else weight).select(kept), H, ~kept[:, None, None], far
        )

    def revised(self, given: Samples, detect: bool, modes: Modes, is_scarce: bool) -> tuple[Sieved, float]:
        """What the modes that were fitted to these samples say; and the relative change that this makes to the data.

        If the samples are few for so many modes, those at the ends may need a mode of their own, and be sound.
        """
        fitted, needles, peaks = modes, is_needle(modes, given), None
        if given.comm.broadcast(needles.any()):
            # An outlier that the fit has followed leaves no residual, so the modes without tails must go first.
            filled = replace(
                given, H=np.where(False if self.outliers is None else self.outliers, given.H, self.values), weight=None
            )
            spikes, peaks = outliers(filled, modes.subset(~needles), _ANY)
            followed = spikes.any(axis=(1, 2)) & ~(is_scarce & np.isin(given.omega, given.band))
            modes = modes.subset(~(needles & _on(modes, given, followed)))
        new = Sieved.of(given, detect, modes, peaks)
        seen = ~np.logical_and(self.dropped, new.dropped)
        before = self.values
        if np.any(back := seen & self.dropped):  # what is new in a sample that comes back is its residual
            before = np.where(back, fitted(1j * given.omega), before)
        change = 0.0 if new.values is before else np.sum(np.abs(new.values - before) ** 2 * seen)
        return new, float(np.sqrt(given.comm.sum(change)) / self.samples.norm)


def without(samples: Samples, values: Array | None) -> Samples:
    """With weight zero where that mask is set. Not collective."""
    return samples if values is None else samples.reweighted(1.0 * ~values)


def _on(modes: Modes, samples: Samples, chosen: Array) -> Array:
    """Which modes lie within half a spacing of one of the `chosen` samples."""
    at = modes.frequencies
    omega, spacing = np.r_[-np.inf, samples.omega[chosen], np.inf], np.r_[0, samples.spacing[chosen] / 2, 0]
    above = np.searchsorted(omega, at)
    is_near = (omega[above] - at < spacing[above]) | (at - omega[above - 1] < spacing[above - 1])
    return samples.comm.max(1 * is_near) > 0


def _filled(samples: Samples, model: Modes | None) -> tuple[Array, Array]:
    """H with stand-ins for the values of weight zero; and the weights, one for each sample if that will do."""
    assert samples.weight is not None
    comm, H, weight, gaps = samples.comm, samples.H.copy(), samples.weight, samples.weight == 0
    common, variances = weight.max(axis=(1, 2), keepdims=True, initial=0), np.zeros(H.shape)
    H[gaps], variances[gaps] = interpolated(samples, model)
    if _is_reciprocal(samples, ~gaps):
        mirrored = gaps & ~gaps.swapaxes(1, 2)
        H[mirrored], variances[mirrored] = H.swapaxes(1, 2)[mirrored], 0
    doubts = np.sum(variances, axis=(1, 2), where=common > 0)
    if not comm.min(int(np.all(gaps | (weight == common)) and np.isfinite(doubts).all())):
        return H, weight
    if model is None:
        return H, common * ~_stands_out(doubts, H, comm)[:, None, None]
    # A model is about as right in a gap as in the sample's other values.
    missed = (doubts > 0) & _stands_out(np.linalg.norm(H - model(1j * samples.omega), axis=(1, 2)) ** 2, H, comm)
    if np.prod(samples.ports) <= MAX_WEIGHTED_ENTRIES and comm.max(int(missed.any())):
        return H, weight
    return H, common * ~missed[:, None, None]


def _stands_out(variances: Array, H: Array, comm: Comm) -> Array:
    """Which samples have far more than is typical, both as it is and beside their size."""
    powers = np.linalg.norm(H, axis=(1, 2)) ** 2 + 1e-300
    floored = np.maximum(variances, AMPLE**2 * powers)
    logarithms = np.log([floored, floored / powers])
    typical = comm.sum(logarithms.sum(axis=1)) / comm.sum(len(H))
    return np.all(logarithms > typical[:, None] + 2 * np.log(_DOUBTFUL), axis=0) & (variances == floored)


def _is_reciprocal(samples: Samples, known: Array) -> bool:
    if samples.ports[0] != samples.ports[1]:
        return False
    H = samples.H * (both := known & known.swapaxes(1, 2))
    parts = H - H.swapaxes(1, 2), H, both & ~np.eye(samples.ports[0], dtype=bool)
    skew, size, pairs = samples.comm.sum(np.array([np.linalg.norm(part.ravel()) ** 2 for part in parts]))
    return bool(pairs and skew <= RECIPROCAL**2 * size)
