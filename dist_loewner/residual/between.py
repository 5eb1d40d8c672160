"""The error between the samples, where no residual shows it. All functions are collective."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data import Samples
from ..modal.basis import footprints, is_needle, sample_gaps, weighted_powers
from ..modal.modes import Modes
from ..parallel import Array
from ..parallel.rows import halo
from .trial import MOST_USED, SURELY_NOISE, Trial

_NODES = 4  # of a cubic
_WITHIN = np.array([0.25, 0.5, 0.75])  # the places in a gap at which it is filled in


def hidden_energies(modes: Modes, samples: Samples) -> Array:
    """(n,): how much more of each mode's term a dense sweep would see than the samples do, under their weights."""
    if not samples.comm.broadcast((needles := is_needle(modes, samples)).any()):
        return np.zeros(len(modes))
    seen, fourth = weighted_powers(modes, samples, np.ones((len(samples.omega), 1)))[:, 0]
    own = footprints(modes, samples, 0.0)
    in_the_peak = np.minimum(1, seen / np.maximum(fourth * own.reach**2, 1e-300))  # weights may stress a term's tails
    widths, at = np.abs(modes.poles.real), modes.frequencies
    angles = np.arctan2(samples.band[1] - at, widths) - np.arctan2(samples.band[0] - at, widths)
    dense = angles / np.where(needles, widths * sample_gaps(modes, samples), np.inf) / (1 + samples.symmetric)
    return own.energy * in_the_peak * np.maximum(dense / np.maximum(seen, 1e-300) - 1, 0)


def filled_in(samples: Samples, error: float) -> Samples:
    """With further samples in each gap over which the data bends by less than that relative error.

    A cubic tells them. The weights are scaled so that all have the energy which the given ones had.
    """
    if samples.total < _NODES:
        return samples
    comm, shape = samples.comm, (len(samples.omega), *samples.weight_shape)
    columns = samples.omega, samples.H, np.broadcast_to(1.0 if samples.weight is None else samples.weight, shape)
    ends = [halo(comm, column, _NODES - 1) for column in columns]
    omega, H, weight = (np.concatenate([before, own, after]) for own, (before, after) in zip(columns, ends))
    gaps = (len(ends[0][0]) + np.arange(shape[0]))[samples.index < samples.total - 1]
    nodes, widths = np.clip(gaps - 1, 0, len(omega) - _NODES)[:, None] + np.arange(_NODES), np.diff(omega)[gaps, None]
    powers = ((omega[nodes] - omega[gaps, None]) / widths)[..., None] ** np.arange(_NODES)
    values = np.einsum("gkn,gnij->gkij", _WITHIN[:, None] ** np.arange(_NODES) @ np.linalg.inv(powers), H[nodes])
    weight, line = weight[nodes].min(axis=1), H[gaps, None] + _WITHIN[:, None, None] * np.diff(H, axis=0)[gaps, None]
    bends = np.linalg.norm((values - line) * weight[:, None], axis=(2, 3)).max(axis=1)
    gap, place = np.nonzero(np.outer(bends < error * np.sqrt(samples.energy / samples.total), _WITHIN))
    at = omega[gaps[gap]] + widths[gap, 0] * _WITHIN[place]
    found = samples.merged(Samples(comm, at, values[gap, place], weight=weight[gap]))[0]
    return found.reweighted(np.full((len(found.omega), 1, 1), np.sqrt(samples.energy / found.energy)))


def doubtful_peaks(modes: Modes, samples: Samples, uncertainties: Array) -> float:
    """The relative size of the peaks between the samples as far as their poles' `uncertainties` leave it open."""
    real, at, in_frequency, in_damping, _ = uncertainties[np.argsort(uncertainties[:, 1])].T
    with np.errstate(over="ignore"):
        doubts = np.minimum(1, np.hypot(in_frequency, in_damping * np.hypot(real, at)) / np.abs(real))
    shares = np.interp(modes.frequencies, at, doubts) ** 2 if len(at) else 0.0
    return float(np.sqrt(np.sum(hidden_energies(modes, samples) * shares) / samples.total_energy))


def distances(modes: Modes, other: Modes, samples: Samples) -> tuple[float, float]:
    """The relative ones of two models on the samples, and midway between them."""
    omega = np.concatenate([halo(samples.comm, samples.omega, 1)[0], samples.omega])
    points = samples.omega, ((omega[1:] + omega[:-1]) / 2)[omega[:-1] != 0]
    sums = samples.comm.sum(np.array([np.linalg.norm(modes(1j * at) - other(1j * at)) ** 2 for at in points]))
    on, between = np.sqrt(sums) / samples.norm
    return float(on), float(between)


def spread(modes: Modes, rivals: Sequence[Modes], samples: Samples, is_scarce: bool) -> float:
    """How much further other models of the samples are from this one between them than on them.

    Noise puts peaks into a rival, so the nearest one counts. Of scarce data without noise, each is as likely as any.
    """
    found = [between**2 - on**2 for on, between in (distances(modes, rival, samples) for rival in rivals)]
    return float(np.sqrt(max((max if is_scarce else min)(found, default=0), 0)))


def amplification(trial: Trial) -> float:
    """The factor from the error on the samples to that against the system.

    The white part of the misfit is no error of the model's, which has taken in the share u / (1 - u) of it instead.
    """
    white, used = trial.noise / (trial.misfit or 1), min(trial.used, MOST_USED)
    return float(np.sqrt(1 + white * (used / (1 - used) ** 2 - SURELY_NOISE)))
