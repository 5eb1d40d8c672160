"""What is wrong with data, where, and what to do about it. All functions are collective."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import Samples
from ..data.weighting import size_weights
from ..model import Model
from ..parallel import Array
from .flaws import Evidence
from .misfit import white_and_causal

_MOSTLY, _PARTLY = 0.5, 0.2  # of an entry's energy
_FORGETFUL = 0.2  # the correlation of neighbouring samples below which, besides chance, they share no signal
_ABOVE_FLOOR = 4  # times the other entries' noise: an entry at their floor is merely zero
_MATTERS = 1e-3  # a relative error that is worth a finding
_SKEW = 1e-4  # likewise for the asymmetry
_ONE_SIDED = 0.15  # of a residual: how much more of it must come before its cause than after
_FEWEST, _ENOUGH = 16, 2**15  # samples that can tell noise, and that tell a residual's side
_LISTED = 4


class Finding(dict[str, Any]):
    """`kind`, `message`, the names of the `entries`, and the `band` in rad/s: as keys, and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


def findings(samples: Samples, model: Model, relative: bool, is_best: bool = True) -> list[Finding]:
    """`relative` tells whether the stable `model` was weighted by size. Only the best one tells what is not causal."""
    evidence = Evidence.of(samples, model.parameter)

    def finding(kind: str, where: Array, band: Array | tuple[float, float], what: str, remedy: str) -> Finding:
        names = [model.entry_name(int(i), int(j)) for i, j in np.argwhere(where)]
        low, high = (band[0][where].min(), band[1][where].max()) if isinstance(band, np.ndarray) else band
        listed = ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
        subject = "the response" if where.all() and where.size > 1 else listed
        place = f"at {low / math.tau:.4g}" if low == high else f"from {low / math.tau:.4g} to {high / math.tau:.4g}"
        message = f"{subject}, {place} Hz: {what}. {remedy}"
        return Finding(kind=kind, message=message, entries=names, band=[float(low), float(high)])

    found = [flaw for flaw in _of_the_samples(evidence, samples, model.parameter) if flaw[1].any()]
    unsound = np.zeros(samples.ports, bool)
    for kind, where, *_ in found:
        unsound |= where & (kind in ("sign-flips", "undersampled", "noise-only", "outliers"))
    if is_best and not unsound.any():  # those bend the model, whose residual then says nothing
        found += _of_the_residual(samples, model, relative)
    return [finding(*flaw) for flaw in found]


Flaw = tuple[str, Array, Any, str, str]


def _of_the_samples(evidence: Evidence, samples: Samples, parameter: str | None) -> Iterator[Flaw]:
    sums, bands, total = evidence.sums, evidence.bands, samples.total
    power, noise = sums["power"], sums["noise"]
    counts = (power > _MATTERS**2 * power.max()) & (total >= _FEWEST)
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
    what = f"{int(sums['outliers'][~flips].sum())} of the values lie far from their neighbours"
    yield "outliers", (sums["outliers"] > 0) & ~flips, bands["outliers"], what, "A --weight of zero leaves them out"
    what = f"the gain reaches {1 + evidence.worst:.5g}" if parameter == "S" else "a resistance is negative"
    remedy = "If the part is passive, check the calibration; --passive gives the nearest passive model"
    yield "not-passive", sums["active"] > 0, bands["active"], f"{what}, which is more than noise", remedy
    sound = ~(empty | empty.T | flips | flips.T) if parameter and len(power) == len(power.T) else False
    skew = sound & (sums["skew"] > _ABOVE_FLOOR * sums["skew noise"] + _SKEW**2 * power.sum())
    what = f"it differs from its transpose by {np.sqrt(np.sum(sums['skew'] * skew) / power.sum()):.1e} of the response"
    remedy = "If the part is reciprocal, check the calibration, or give --reciprocal yes"
    yield "not-reciprocal", skew, bands["skew"], what, remedy


def _of_the_residual(samples: Samples, model: Model, relative: bool) -> list[Flaw]:
    """A stable model takes what is causal. What it leaves is noise, or lies at negative times."""
    few = samples.thinned(min(_ENOUGH, 2**22 // model.D.size + 2 * _FEWEST))
    few = replace(few, weight=size_weights(few, 0.0)) if relative else few
    residual = (few.H - model(1j * few.omega)) * (1 if few.weight is None else few.weight)
    flat, by_sample = residual.reshape(len(residual), model.D.size), np.sum(np.abs(residual) ** 2, axis=(1, 2))
    sums = few.comm.sum(np.sum(np.abs(flat) ** 2, axis=0)), *white_and_causal(few, flat)
    power, noise, after = np.reshape(sums, (3, *few.ports))
    early = (-after > _ONE_SIDED * power) & (power > 2 * noise) & (power > power.max() / 100)
    floor = np.sqrt(np.sum((power - noise) * early) / few.energy)
    if floor < _MATTERS or few.total < _FEWEST:
        return []
    large = few.omega[by_sample > power.sum() / few.total]
    band = few.comm.min(large.min(initial=np.inf)), few.comm.max(large.max(initial=-np.inf))
    what = f"a part comes before its cause, so no stable model gets much below an error of {floor:.1e}"
    remedy = (
        "It fails the Kramers-Kronig relations: look for drift during the sweep, or too large an amplitude"
        if model.parameter in ("Y", "Z")
        else "Look for ports that were extended too far, a loss without its phase, or a phase of the wrong sign"
    )
    return [("not-causal", early, band, what, remedy)]
