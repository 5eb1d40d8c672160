"""The form of the model: its value at DC, its symmetry, and a term in s. All that takes samples is collective."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..data.weighting import MAX_WEIGHTED_ENTRIES, floored, impedance_weighted
from ..modal.balancing import symmetric
from ..modal.linear import Fitted, fit_linear, settle
from ..modal.modes import AT_INFINITY, Modes
from ..model.gain import clipped, levels
from ..parallel import Array
from ..parallel.rows import chunks
from ..runtime import InputError
from ..runtime.journal import Journal
from .options import Options

RECIPROCAL = 1e-6  # the relative asymmetry up to which data is reciprocal unasked: a solver's or printed digits'
_MEASURED = 0.2  # the asymmetry past which no error of measurement explains it
_ROUNDING = 1e-9  # of a sample's size: what printing may have added to a passive or symmetric DC sample
_FAR, _REMOTE = 3, 30  # band edges, past which a pole may stand for growth; and may stand for nothing else
# Impedances and admittances do grow, and scattering parameters never. Other data must plainly do so: by this share
# of the response at the top of the band, and this factor over the last octave.
_SHARE, _PLAIN_SHARE, _RISE = 1e-3, 0.3, 1.1
_A_DIRECTION = 1e-3  # of the strongest direction of growth: a weaker one keeps its pole


@dataclass(frozen=True)
class Form:
    """The same on all ranks. The value at DC travels with the samples."""

    parameter: str | None
    reciprocal: bool
    rotation: Array | None  # of the ports in which the samples are fitted
    transposed: bool  # the polish moves b, so it works on H^T if that has fewer inputs

    @classmethod
    def of(cls, samples: Samples, parameter: str | None, options: Options, journal: Journal) -> tuple[Samples, Form]:
        """The samples as they are fitted, and the form that they and the options call for."""
        if options.weighting in ("relative", "impedance") and np.prod(samples.ports) > MAX_WEIGHTED_ENTRIES:
            journal.notice(f"with over {MAX_WEIGHTED_ENTRIES} entries, the weights are one for each sample")
        samples = floored(samples) if options.weighting == "relative" else samples
        if reciprocal := _is_reciprocal(samples, parameter, options, journal):
            samples = _symmetrised(samples, journal)
        samples, rotation = replace(samples, dc=_dc(samples, parameter, options, journal)), None
        if options.weighting == "impedance":
            samples, rotation = impedance_weighted(samples, parameter, bool(options.tol))
        wide = samples.ports[1] > samples.ports[0]
        return samples.transposed() if wide else samples, cls(parameter, reciprocal, rotation, wide)

    def imposed(self, start: Fitted, samples: Samples, stable: bool) -> Fitted:
        """A start in this form, from one without any. It keeps the far poles that a term in s may replace."""
        b = samples.comm.on_root(_growth, start.modes, samples.band[1], self.parameter)
        if self.reciprocal:
            modes = symmetric(start.modes, samples, start.misfit) if len(start) else start.modes
            start = settle(modes, samples, stable)
        slope = start.modes.rearranged(np.full(len(b), AT_INFINITY), np.zeros((samples.ports[0], len(b))), b)
        return fit_linear(start.modes.joined(slope), samples) if len(b) else start

    def restored(self, modes: Modes) -> Modes:
        """The modes in the user's own ports."""
        modes = modes if self.rotation is None else modes.rotated(self.rotation)
        return modes.transposed() if self.transposed else modes


def replaced_by_slope(modes: Modes, samples: Samples) -> Array:
    """Which poles may only imitate the term in s. They are too nearly parallel to it for pruning to price them."""
    return (np.abs(modes.poles) > _REMOTE * samples.band[1]) & ~modes.growing & modes.growing.any()


def _growth(modes: Modes, top: float, parameter: str | None) -> Array:
    """The rows b of the term in s that the far poles stand for, if they do; `top` is the band's."""
    far, none = np.abs(modes.poles) > _FAR * top, modes.b[:0].real
    if modes.pairs is None or not far.any() or parameter == "S":
        return none
    _, values, vh = np.linalg.svd(modes.apparent_slope(far))
    at_top, below = np.linalg.norm(modes(1j * top * np.array([1, 0.5])), 2, axis=(1, 2))
    if top * values[0] <= (_SHARE if parameter else _PLAIN_SHARE) * at_top or (
        not parameter and at_top < _RISE * below
    ):
        return none
    return vh[: min(np.sum(values > _A_DIRECTION * values[0]), np.sum(far))]


def _symmetrised(samples: Samples, journal: Journal) -> Samples:
    """This changes the squared misfit of every reciprocal model by the same amount."""
    weight, dc = samples.weight, dc_sample(samples)
    if dc is not None and (skew := np.abs(dc - dc.T).max() / 2) > _ROUNDING * np.abs(dc).max():
        journal.notice(f"the sample at DC is {skew:.1e} from symmetric, which a reciprocal model cannot follow")
    if weight is None:
        return replace(samples, H=(samples.H + samples.H.swapaxes(1, 2)) / 2)
    both = weight**2 + weight.swapaxes(1, 2) ** 2
    part = samples.H * np.divide(weight**2, both, out=np.full_like(both, 0.5), where=both > 0)
    return replace(samples, H=part + part.swapaxes(1, 2), weight=np.sqrt(both / 2))


def dc_sample(samples: Samples) -> Array | None:
    """The real part of the sample at 0 Hz, if there is one and it has weight. Collective."""
    if not (samples.symmetric and samples.band[0] == 0):
        return None
    first = samples.at(0)
    if samples.weight is not None and samples.comm.sum(int(np.any(samples.weight[first] == 0))):
        return None
    return samples.comm.sum(samples.H[first].real.sum(axis=0))


def asymmetry(samples: Samples) -> float:
    """The norm of H - H^T over that of H. Collective."""
    total = 0.0
    for rows in chunks(len(samples.omega), 2**16 // int(np.prod(samples.ports))):
        total += float(np.linalg.norm((samples.H[rows] - samples.H[rows].swapaxes(1, 2)).ravel()) ** 2)
    return float(np.sqrt(samples.comm.sum(total)) / samples.norm)


def _is_reciprocal(samples: Samples, parameter: str | None, options: Options, journal: Journal) -> bool:
    p, q = samples.ports
    if options.reciprocal and (p != q or parameter in ("G", "H")):
        raise InputError("--reciprocal yes needs a square matrix of S, Y or Z parameters")
    if options.reciprocal is False or p != q or p == 1:
        return False
    found = asymmetry(samples)
    if options.reciprocal and found > _MEASURED:
        journal.warn(f"the data is far from reciprocal: any reciprocal model is off by at least {found / 2:.0%}")
    return bool(options.reciprocal or found <= RECIPROCAL)


def _dc(samples: Samples, parameter: str | None, options: Options, journal: Journal) -> Array | None:
    dc = dc_sample(samples)
    if options.dc == "exact" and dc is None:
        raise InputError("--dc exact needs a real system's sample at 0 Hz, with a weight above zero")
    if dc is None or options.dc == "free" or (options.dc == "auto" and parameter is None):
        return None
    if parameter is None or len(dc) != len(dc.T) or (excess := levels(dc, parameter)[-1]) <= 0:
        return dc
    if excess > _ROUNDING * np.abs(dc).max():
        if not options.passive:
            return dc
        journal.warn(f"the sample at DC is {excess:.1e} past passivity, so the model has the nearest passive value")
    return clipped(dc[None], parameter)[0]
