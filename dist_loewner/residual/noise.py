"""The model of the noise, which sets the weights. It is read from the residual of a start with uniform ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..data.weighting import size_weights
from ..modal.modes import Modes
from ..parallel import Array
from .misfit import CLEAN, Probes, misfit, mostly_noise
from .survey import LOST, Survey, survey

_WIDE = 5  # the ratio of sizes across the bands past which one weight does not suit all
_ABOVE_FLOOR = 4  # times its power
_STOP_BAND = 0.2  # of the bands: with so many near an instrument's floor, their ripples are not worth states
_LIKELIER = 1.3  # the factor on the noise's variance that weights must save
_SACRIFICED = 10  # times the whole error: that of a band or an entry which the fit has given up for the others
_CLOSE = 1e-3  # an error under the weights that leaves no band lost
_WEAK = 0.03  # an entry's own error that calls for weight
_WORTH_IT = 3  # the least factor for which the entries get weights of their own
_MOST_PORTS = 8  # each output with weights of its own multiplies the dense work
_MOST = 1e4  # times the weight of the other entries


@dataclass(frozen=True)
class Noise:
    """The weights are one over its standard deviation, up to a factor. The same on all ranks."""

    floor: float | None = None  # the variance goes as |H|^2 + floor;
    profile: Array | None = None  # or as (2, bands) says: frequencies, and the logarithm of the variance there;
    factors: Array | None = None  # or it is even, but these (outputs, inputs) raise entries that would be lost

    @classmethod
    def of(cls, start: Modes, samples: Samples, least: float, reciprocal: bool, tail: float) -> Noise:
        """If no error below `least` is sought, and the model's order will leave one of about `tail`. Collective."""
        found = survey(start, samples)
        factors = _entry_factors(start, samples, found, least)
        if factors is not None and reciprocal:
            factors = np.maximum(factors, factors.T)
        floor = _size_floor(start, samples, found, max(least, _SACRIFICED * tail))
        return cls(floor, _profile(found) if floor is None else None, factors)

    @property
    def varies(self) -> bool:
        """Whether it does so along the sweep."""
        return self.floor is not None or self.profile is not None

    @property
    def is_even(self) -> bool:
        return not self.varies and self.factors is None

    @property
    def name(self) -> str:
        """Of its weights, for the report."""
        if self.varies:
            return "relative to the size" if self.profile is None else "by the noise along the sweep"
        return "uniform" if self.factors is None else "small entries raised"

    def weighted(self, samples: Samples) -> Samples:
        """The samples under its weights; the same object if it is even. Collective."""
        if self.floor is not None:
            return samples.reweighted(size_weights(samples, self.floor))
        if self.profile is not None:
            return samples.reweighted(np.exp(-np.interp(samples.omega, *self.profile) / 2)[:, None, None])
        if self.factors is not None:
            return samples.reweighted(np.broadcast_to(self.factors, samples.H.shape))
        return samples


def _profile(found: Survey) -> Array | None:
    """The bands' noise, if its loud part hides a response in the quiet one."""
    noise = found.bands.noise
    hides = found.bands.unexplained.max() > LOST and mostly_noise(found.noise**2, found.error**2)
    if not (hides and noise.max() > _WIDE**2 * noise.min() > 0):
        return None
    return np.array([found.edges.mean(axis=1), np.log(noise / noise.max())])


def _size_floor(start: Modes, samples: Samples, found: Survey, least: float) -> float | None:
    """The floor of weights 1 / sqrt(|H|^2 + floor), if the noise falls with the response. Collective.

    An impedance analyser's error is a share of the value, and a network analyser's a floor. The quietest band
    shows the floor, and those above it the share.
    """
    size, noise = found.bands.size, found.bands.noise
    above = noise > _ABOVE_FLOOR * noise.min()
    if size.max() < _WIDE**2 * size.min() or not above.any():
        return None
    share = float(np.median((noise / np.maximum(size, 1e-300))[above]))
    if share > LOST**2:  # the size is then mostly that of the noise itself
        return None
    if np.mean(~above) > _STOP_BAND and np.any(noise[~above] > _WIDE**2 * share * size[~above]):
        share = min(share, _CLOSE**2)
    floor = noise.min() * len(noise) / samples.total / share if share > CLEAN**2 else 0.0
    if found.bands.unexplained.max() > max(_SACRIFICED * found.error, least):
        return floor
    if found.error < CLEAN:
        return None
    # The variance that Gaussian noise would need to leave this residual, if it went as 1 / weight, and if it were even.
    weighted = samples.reweighted(weight := size_weights(samples, floor))
    relative, typical = misfit(start, weighted), np.exp(samples.comm.sum(np.log(weight**2).sum()) / samples.total)
    likelier = _LIKELIER * relative.error**2 * weighted.energy / typical < found.error**2 * samples.energy
    # Noise that is as peaked as the response shows as such only under the weights.
    return floor if likelier and mostly_noise(relative.noise**2, found.error**2) else None


def weights_pay(uniform: Modes, weighted: Modes, samples: Samples, noise: Noise, confirmed: bool) -> bool:
    """Whether the `weighted` start is close, or gains more under the weights than it loses without them.

    It also does if it leaves only noise, and that has `confirmed` them. Collective.
    """
    relative = noise.weighted(samples)
    before, after = ([misfit(modes, part) for part in (relative, samples)] for modes in (uniform, weighted))
    gains = after[0].error * after[1].error < before[0].error * before[1].error
    return after[0].error < _CLOSE or (after[0].is_white and confirmed) or gains


def _entry_factors(start: Modes, samples: Samples, found: Survey, floor: float) -> Array | None:
    """(outputs, inputs): more weight for the entries that are lost though they stand clear of the noise. Collective.

    Under it, what no states could take off such an entry's misfit counts as much as the whole misfit does now.
    """
    entries = found.entries
    whole = entries.error.sum() + floor**2 * entries.size.sum()
    is_clear = (entries.unexplained > 0) | (entries.noise < _WEAK**2 * entries.size)
    lost = (
        (whole > LOST**2 * entries.size)
        & (_SACRIFICED**2 * entries.size < entries.size.sum())
        & is_clear
        & ~entries.vanishing
    )
    if not lost.any() or max(lost.shape) > _MOST_PORTS:
        return None
    causal = Probes.of(start, samples, np.flatnonzero(lost)).causal
    lasting = np.maximum(entries.error[lost] - np.maximum(causal, 0), _WEAK**2 * entries.size[lost])
    factors = np.ones(lost.shape)
    factors[lost] = np.clip(np.sqrt(whole / lasting), 1, _MOST)
    return factors if factors.max() > _WORTH_IT else None
