"""What is wrong with data, where, and what to do about it. All functions are collective."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..data import Samples
from ..data.weighting import size_weights
from ..model import Model
from ..parallel import Array
from .flaws import Evidence
from .misfit import CLEAN, white_and_causal

_MOSTLY, _PARTLY = 0.5, 0.2  # of an entry's energy
_FORGETFUL = 0.2  # the correlation of neighbouring samples below which, besides chance, they share no signal
_ABOVE_FLOOR = 4  # times the other entries' noise: an entry at their floor is merely zero
MATTERS = 1e-3  # a relative error that is worth a finding
_SKEW = 1e-4  # likewise for the asymmetry
ONE_SIDED = 0.15  # of a residual: how much more of it must come before its cause than after
_FEWEST, _ENOUGH = 16, 2**15  # samples that can tell noise, and that tell a residual's side
_LISTED = 4
_UNSOUND = "sign-flips", "undersampled", "noise-only"  # these bend any model, whose residual then says nothing


class Finding(dict[str, Any]):
    """`kind`, `message`, the names of the `entries`, and the `band` in rad/s: as keys, and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


def findings(
    samples: Samples,
    model: Model,
    floor: float | None,
    is_best: bool = True,
    outliers: Array | None = None,
    remedy: str | None = None,
) -> list[Finding]:
    """`floor` is that of the stable `model`'s weights, if they go by size.

    Only the best model tells what is not causal, and `remedy` is one that is known to mend that. `outliers` is the
    mask of this rank's, if they are to be a finding.
    """
    evidence = Evidence.of(samples, model.parameter)

    def finding(kind: str, where: Array, band: Array | tuple[float, float], what: str, remedy: str) -> Finding:
        names = [model.entry_name(int(i), int(j)) for i, j in np.argwhere(where)]
        low, high = (band[0][where].min(), band[1][where].max()) if isinstance(band, np.ndarray) else band
        listed = ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
        subject = "the response" if where.all() and where.size > 1 else listed
        place = f"at {low / math.tau:.4g}" if low == high else f"from {low / math.tau:.4g} to {high / math.tau:.4g}"
        message = f"{subject}, {place} Hz: {what}. {remedy}"
        return Finding(kind=kind, message=message, entries=names, band=[float(low), float(high)])

    found = [flaw for flaw in _of_the_samples(evidence, samples, model.parameter, outliers) if flaw[1].any()]
    if is_best and not any(kind in _UNSOUND for kind, *_ in found):
        found += _of_the_residual(samples, model, floor, remedy)
    return [finding(*flaw) for flaw in found]


def is_unsound(samples: Samples) -> bool:
    """Whether the samples have a flaw that is no system's."""
    flaws = _of_the_samples(Evidence.of(samples, None), samples, None, None)
    return any(kind in _UNSOUND and where.any() for kind, where, *_ in flaws)


def is_set_by_causality(samples: Samples, model: Model, floor: float | None) -> bool:
    """Whether most of what the best stable `model` leaves comes before its cause."""
    return bool(_of_the_residual(samples, model, floor, share=_MOSTLY))


Flaw = tuple[str, Array, Any, str, str]


def _of_the_samples(evidence: Evidence, samples: Samples, parameter: str | None, far: Array | None) -> Iterator[Flaw]:
    sums, bands, total = evidence.sums, evidence.bands, samples.total
    power, noise = sums["power"], sums["noise"]
    counts = (power > MATTERS**2 * power.max()) & (total >= _FEWEST)
    alternates = counts & (sums["reversed"] > _MOSTLY * power)
    flips, fast = alternates | (counts & (sums["flips"] >= 2)), counts & (sums["fast"] > _PARTLY * power)
    empty = (noise > _MOSTLY * power) & (evidence.memory < _FORGETFUL + 2 / np.sqrt(total)) & ~flips & ~fast
    empty &= (power > _ABOVE_FLOOR * (np.median(noise[~empty]) if not empty.all() else 0)) & (total >= _FEWEST)
    flipped = np.where(alternates, bands["reversed"], bands["flips"])
    remedy = "A square root in a calibration or a de-embedding does that; choose its branch so that the phase is smooth"
    yield "sign-flips", flips, flipped, "the sign flips between samples", remedy
    what = "the phase turns by over a third of a turn from one sample to the next"
    yield "undersampled", fast & (alternates | ~flips), bands["fast"], what, "Sweep with more points"
    remedy = "Measure it again, or leave it out with --ports or --weight"
    yield "noise-only", empty, bands["power"], "there is noise and no signal", remedy
    if far is not None:
        number, at = samples.comm.sum((far := far & ~flips).sum(axis=0)), samples.omega[far.any(axis=(1, 2))]
        band = samples.comm.min(at.min(initial=np.inf)), samples.comm.max(at.max(initial=-np.inf))
        what = f"{number.sum():,} of the values lie far from their neighbours"
        yield "outliers", number > 0, band, what, "A fit leaves them out"
    what = f"the gain reaches {1 + evidence.worst:.5g}" if parameter == "S" else "a resistance is negative"
    remedy = "If the part is passive, check the calibration; --passive gives the nearest passive model"
    yield "not-passive", sums["active"] > 0, bands["active"], f"{what}, which is more than noise", remedy
    unsound = empty | flips | (power <= CLEAN**2 * power.max())  # the last were not measured
    sound = ~(unsound | unsound.T) if parameter and len(power) == len(power.T) else False
    skew = sound & (sums["skew"] > _ABOVE_FLOOR * sums["skew noise"] + _SKEW**2 * power.sum())
    what = f"it differs from its transpose by {np.sqrt(np.sum(sums['skew'] * skew) / power.sum()):.1e} of the response"
    remedy = "If the part is reciprocal, check the calibration, or give --reciprocal yes"
    yield "not-reciprocal", skew, bands["skew"], what, remedy


def _of_the_residual(
    samples: Samples, model: Model, floor: float | None, remedy: str | None = None, share: float = 0.0
) -> list[Flaw]:
    """A stable model takes what is causal. What it leaves is noise, or lies at negative times.

    The latter is a flaw from that `share` of the error on.
    """
    few = samples.thinned(min(_ENOUGH, 2**22 // model.D.size + 2 * _FEWEST))
    few = few.reweighted(size_weights(few, floor)) if floor is not None else few
    residual = (few.H - model(1j * few.omega)) * (1 if few.weight is None else few.weight)
    flat, by_sample = residual.reshape(len(residual), model.D.size), np.sum(np.abs(residual) ** 2, axis=(1, 2))
    sums = few.comm.sum(np.sum(np.abs(flat) ** 2, axis=0)), *white_and_causal(few, flat)
    power, noise, after = np.reshape(sums, (3, *few.ports))
    early = (-after > ONE_SIDED * power) & (power > 2 * noise) & (power > power.max() / 100)
    least = np.sqrt(np.sum((power - noise) * early) / few.energy)
    if least < max(MATTERS, share * np.sqrt(power.sum() / few.energy)) or few.total < _FEWEST:
        return []
    large = few.omega[by_sample > power.sum() / few.total]
    band = few.comm.min(large.min(initial=np.inf)), few.comm.max(large.max(initial=-np.inf))
    what = f"a part comes before its cause, so no stable model gets much below an error of {least:.1e}"
    remedy = remedy or (
        "It fails the Kramers-Kronig relations: look for drift during the sweep, or too large an amplitude"
        if model.parameter in ("Y", "Z")
        else "Look for ports that were extended too far, or a loss without its phase"
    )
    return [("not-causal", early, band, what, remedy)]
