"""What small steps could not mend, or only slowly: a value at DC, a term in s, and remote poles. All is collective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data import Samples
from ..modal.basis import footprints, is_far
from ..modal.linear import fit_linear
from ..modal.modes import Modes
from ..model.gain import clipped, levels
from ..residual.misfit import EXACT
from .bound import Bound, largest_gain
from .excess import DC_ROUNDING, Gauge

_NOISE, _INSIDE = 3, 0.1  # times a sample's error: the most that noise adds at DC, and how far inside that is moved
_STEEP = 3  # times the data's slope, and its sum with the far poles': a steeper term in s only cancels those poles
_FAR = 10  # band edges: a pole there acts on the samples much as a term in s does
_CURVATURE = 0.5  # of the error: how much a pole that is drawn in may change, before the others make up for it


def prepared(modes: Modes, samples: Samples, bound: Bound, error: float, keep_dc: bool) -> tuple[Modes, Gauge]:
    """The modes to start from, less their term in s, and the gauge that holds that. `error` is theirs."""
    gauge = Gauge(samples, bound, Modes.zero(samples.ports, real=True))
    if bound.is_passivity and samples.dc is not None and not keep_dc:
        noise = error * float(gauge.size(np.zeros(1))[0])
        if DC_ROUNDING * gauge.unit < levels(samples.dc, bound.parameter)[-1] <= _NOISE * noise:
            samples = replace(samples, dc=clipped(samples.dc[None], bound.parameter, -_INSIDE * noise)[0])
            gauge, modes = replace(gauge, whole=samples), fit_linear(modes, samples).modes
    if not modes.growing.any():
        return modes, gauge
    terms = _lossless(modes, samples)
    gauge, rest = replace(gauge, slope=terms.subset(terms.growing)), modes.subset(~modes.growing)
    if np.linalg.norm(gauge.slope.slope - modes.slope) <= EXACT * np.linalg.norm(modes.slope):
        return rest, gauge
    return fit_linear(rest.joined(terms.subset(~terms.growing)), gauge.samples).modes, gauge


def _lossless(modes: Modes, samples: Samples) -> Modes:
    """The symmetric, positive part of the term s F; and a far pole, with c zero, for each other direction of it."""
    values, vectors = samples.comm.on_root(np.linalg.eigh, (modes.slope + modes.slope.T) / 2)
    strongest, top = np.argsort(-np.abs(values))[: int(modes.growing.sum())], samples.band[1]
    values, vectors = values[strongest], vectors[:, strongest]
    far = is_far(modes, samples) & ~modes.growing
    net = values + np.diag(vectors.T @ modes.apparent_slope(far) @ vectors)
    sound = (values > 0) & (values < _STEEP * np.maximum(net, largest_gain(samples) / top))
    poles = np.where(sound, modes.poles[modes.growing], -_FAR * top)
    return replace(modes, D=0 * modes.D).rearranged(poles, vectors * values * sound, vectors.T)


def drawn_in(modes: Modes, gauge: Gauge, error: float) -> Modes:
    """With remote poles as near the band as the samples allow; the same object if there are none.

    The samples see only the slope c / p^2 of such a term. At that slope its gain c / p is in proportion to p, and its
    curvature to 1 / p.
    """
    samples, misfit = gauge.samples, max(error, EXACT) ** 2 * gauge.whole.total_energy
    needed = np.sqrt(footprints(modes, samples, misfit).energy / misfit) / _CURVATURE
    factors = np.minimum(1, samples.band[1] * np.maximum(_FAR, needed) / np.abs(modes.poles))
    if not samples.comm.broadcast(np.any(factors < 1)):
        return modes
    return fit_linear(replace(modes, poles=modes.poles * factors, c=modes.c * factors**2), samples).modes
