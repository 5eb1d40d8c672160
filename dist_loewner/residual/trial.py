"""A model together with what its residual says of other samples like these."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..modal.basis import sample_gaps, weighted_powers
from ..modal.linear import Fitted
from ..modal.modes import Modes
from ..parallel import Array
from ..parallel.rows import balance
from .misfit import Probes, mostly_noise

PRICE = 0.25  # states earn their place while the error falls faster than order^-PRICE
MOST_USED = 0.9  # of the data's numbers: a model with more parameters interpolates the samples
WELL_SAMPLED = 0.25  # of the data's numbers: a model that uses fewer is about as good between the samples as on them
SURELY_NOISE = 0.8  # of the estimated noise, which is only good to some 20%
ONE_SHAPE = 0.9  # the cosine between two modes' b
_DISTORTION = 6  # times the relative noise. From 4 to 10, a hammer test's sharp peak stays one mode.
_TWINS_APART = 2  # samples: the half width of the main lobe of a Hann window
_LEAKS = 0.05  # of a causal residual: what the ends of the sweep spread to negative times
_CHANCE = 2  # variances that a parameter may gain on noise; its expected gain is one


@dataclass(frozen=True, kw_only=True)
class Trial(Fitted):
    """All figures but `used` are weighted squared norms over the samples."""

    used: float  # the share of the data's numbers that the parameters use up
    noise: float  # the misfit's white part
    causal: float  # how much more of it comes after its cause than before: what more states could explain
    charges: Array  # (n,): what each mode would gain on noise and leakage alone

    @property
    def expected(self) -> float:
        """The misfit on other samples like these, by generalised cross-validation."""
        return self.misfit / (1 - self.used) ** 2 if self.used < MOST_USED else np.inf

    @property
    def reachable(self) -> float:
        """The part of the misfit that more stable states could explain."""
        rest = self.misfit - self.noise
        return max(min((rest + self.causal) / 2 / (1 - _LEAKS), rest), 0)

    def improved(self, factor: float) -> Trial:
        """What it would be if all of its misfit but the noise fell by that factor."""
        return replace(self, misfit=self.noise + (self.misfit - self.noise) / factor)

    @property
    def is_white(self) -> bool:
        return bool(mostly_noise(self.noise, self.misfit))


def states_that_fit(samples: Samples) -> float:
    """The order that has as many parameters as the samples have numbers of positive weight. Collective."""
    (p, q), groups = samples.ports, np.prod(samples.weight_shape)
    counted = samples.total if samples.weight is None else samples.comm.sum(np.count_nonzero(samples.weight)) / groups
    return float(p * q * (counted * (1 + samples.symmetric) - 1) / (p + q))


def examined(fitted: Fitted, samples: Samples) -> Trial:
    """Collective."""
    modes, (p, q) = fitted.modes, samples.ports
    probes = Probes.of(modes, samples)
    power, weight = probes.noise, probes.weight.mean(axis=1)
    probed, noise = samples.comm.sum(np.array([np.vdot(probes.residual, probes.residual).real, power.sum()]))
    # Noise is fitted where it is strongest, so each mode meets that of its own frequencies and the noisy entries.
    variance = np.sum(power**2, axis=1) / np.maximum(power.sum(axis=1), 1e-300) / (1 + samples.symmetric)
    factors, omega = balance(samples.comm, [np.column_stack([variance * weight, weight]), probes.omega])
    local, size = weighted_powers(modes, samples, factors, omega)[0]
    parameters = p + (1 if samples.reciprocal else q)
    chance = _CHANCE * parameters + np.log(samples.total)  # the second term is for the choice of the pole's frequency
    scale = fitted.misfit / probed if 0 < probed < np.inf > fitted.misfit else 0.0
    return Trial(
        modes,
        fitted.misfit,
        fitted.ridge,
        fitted.damping,
        fitted.stalled,
        used=len(modes) / max(states_that_fit(samples), 1),
        noise=scale * min(noise, probed),
        causal=scale * probes.causal.sum(),
        charges=chance * (1 + samples.is_symmetrised) * local / np.maximum(size, 1e-300)
        + _leakage(modes, samples, size * scale * noise / (samples.total_energy or 1)),
    )


def _leakage(modes: Modes, samples: Samples, sizes: Array) -> Array:
    """What a weaker twin would gain on a peak that is narrower than the samples' spacing. Collective.

    Leakage distorts such a peak by a few times the measurement's relative noise. `sizes` are each function's squared
    norm, times the square of that noise.
    """
    gaps, shares = sample_gaps(modes, samples), _DISTORTION**2 * sizes * np.sum(np.abs(modes.c) ** 2, axis=0)
    widths, charges = np.abs(modes.poles.real), np.zeros(len(modes))
    narrow = modes.own[widths[modes.own] < (1 + _TWINS_APART) * gaps[modes.own]]
    narrow = narrow[np.argsort(modes.poles.imag[narrow])]
    for apart in (1, 2):
        k, m = narrow[:-apart], narrow[apart:]
        alike = np.abs(np.sum(modes.b[k].conj() * modes.b[m], axis=1)) > ONE_SHAPE
        near = np.abs(modes.poles[k] - modes.poles[m]) < _TWINS_APART * gaps[k]
        twins = alike & near & (np.minimum(widths[k], widths[m]) < gaps[k])
        np.maximum.at(charges, np.where(shares[k] < shares[m], k, m)[twins], np.maximum(shares[k], shares[m])[twins])
    return np.maximum(charges, charges[modes.conjugates])
