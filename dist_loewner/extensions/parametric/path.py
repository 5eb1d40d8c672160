"""The path from a design sweep's samples to a family of models. All functions are collective."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import svd
from ...data import FrequencyData, Samples
from ...data.condense import condensed
from ...data.ports import with_ports
from ...fitting.options import Options
from ...fitting.path import prepare
from ...model.system import System
from ...parallel import Array, Comm
from ...parallel.threads import blas_threads, one_thread
from ...residual.misfit import CLEAN
from ...runtime import InputError
from ...runtime.clock import now
from ...runtime.journal import Journal
from .degrees import Degree, DegreeSearch, is_fixed, settled
from .designs import Designs
from .family import Family, weights_of
from .iteration import Fitted, Sweep, error_of, polished, with_numerator
from .support import Anchors, anchored
from .verdict import doubts, measured

WEIGHTINGS = ("auto", "uniform", "relative")
_MIXED = 4  # entries that fix the denominator. Of more, so many random combinations stand for all
_FEW, _FEW_A_POLE = 500, 20  # the samples of each sweep on which the degrees are chosen
_MORE = 5  # times as many of those that are neither exact nor noisy
_SMALL = 64  # poles, up to which further BLAS threads only slow the many small factorisations down
_KEPT, _KEPT_A_POLE = 400, 8  # the frequencies that a family keeps
_DROPPED = 0.5  # of the fit's error may go into dropping a model's states, which adds an eighth to it at most
_NEGLIGIBLE = 1e-11, 1e-6  # the relative size of terms that are always dropped, and of those that are if in doubt


def run(
    data: Sequence[FrequencyData],
    designs: Designs,
    options: Options,
    degrees: Sequence[int] | None,
    comm: Comm,
    journal: Journal,
) -> Family:
    """The family with its report."""
    svd.engine(comm)  # loads PETSc's BLAS, so that its threads are set too
    start, degree = now() - sum(journal.seconds.values()), _checked_degree(degrees, designs)
    with blas_threads(comm):
        with journal.phase("prepare"):
            with comm.agree():
                alike = [with_ports(one, options.pairs, options.ports) for one in data]
                _check_alike(alike, designs)
            samples = list(_prepared(alike, designs, options, comm, journal))
        with journal.phase("order"):
            anchors = anchored([data[k] for k in designs.spread()], options, comm)
        size = float(np.sqrt(sum(one.norm**2 for one in samples) / sum(one.total for one in samples)))
        sweeps = [Sweep(x, _weighted(one, size, anchors.relative)) for x, one in zip(designs.x, samples)]
        mixed, poles = [_mixed(one) for one in sweeps], len(anchors.fractions)

        threads = one_thread if poles <= _SMALL else nullcontext
        with journal.phase("degree"), threads():
            few = [_stand_ins(one, anchors) for one in mixed]
            total = sum(one.samples.total for one in (mixed if anchors.noisy else few))
            search = DegreeSearch(
                few, total, anchors.fractions, anchors.error, options.tol, partial(journal.progress, 0.0)
            )
            search, degree = settled(search, degree, options.order is None)
            left_out, rational = search.left_out(degree), search.fit(degree).rational
        with journal.phase("all samples"), threads():
            found = polished(Fitted(rational, error_of(rational, mixed)), mixed)
            rational = found.rational if mixed[0] is sweeps[0] else with_numerator(found.rational, sweeps)

        with journal.phase("error"):
            between = np.clip(max((one.error for one in left_out), default=0.0), *_NEGLIGIBLE)
            omega = _frequencies(samples, max(_KEPT, _KEPT_A_POLE * poles))
            allowed = _DROPPED * max(found.error, float(between))
            family = Family(rational, designs, _kind(alike[0], omega), omega, size, anchors.relative, allowed)
            report = measured(family, sweeps, left_out) | _settings(alike, options, anchors.relative)
            for text in doubts(report, designs, anchors.error, options.tol):
                journal.warn(text)
    report |= {"notices": journal.notices, "warnings": journal.warnings, "processes": comm.size}
    family.report.update(comm.broadcast(report | {"seconds": {**journal.seconds, "total": now() - start}}))
    return family


def _checked_degree(degrees: Sequence[int] | None, designs: Designs) -> Degree | None:
    if degrees is None:
        return None
    count = len(designs.names)
    if len(degrees) not in (1, count) or not all(isinstance(one, numbers.Integral) and one >= 0 for one in degrees):
        raise InputError(f"the degree must be a whole number from 0, or one for each parameter, not {degrees!r}")
    degree = tuple(map(int, degrees)) * (count // len(degrees))
    if not is_fixed(designs.x, degree):
        raise InputError(f"{len(designs.values)} sweeps at these values cannot fix the degree {list(degree)}")
    return degree


def _check_alike(data: Sequence[FrequencyData], designs: Designs) -> None:
    if len(data) != len(designs.values):
        raise InputError(f"there are {len(data)} sweeps, but {len(designs.values)} values")
    kinds = {
        "ports": lambda one: f"{one.outputs} x {one.inputs}",
        "parameter": lambda one: one.parameter,
        "reference impedance": lambda one: None if one.z0 is None else one.z0.tolist(),
    }
    for value, one in zip(designs.values, data):
        for name, of in kinds.items():
            if of(one) != of(data[0]):
                raise InputError(
                    f"the sweeps differ in their {name}: {of(data[0])} at {designs.text(designs.values[0])}, "
                    f"but {of(one)} at {designs.text(value)}"
                )


def _prepared(
    data: Sequence[FrequencyData], designs: Designs, options: Options, comm: Comm, journal: Journal
) -> Iterator[Samples]:
    symmetric: set[bool] = set()
    for value, one in zip(designs.values, data):
        try:
            samples = prepare(one, replace(options, weight="uniform"), comm, journal)
        except InputError as error:
            raise InputError(f"at {designs.text(value)}: {error}") from None
        if len(symmetric := symmetric | {samples.symmetric}) > 1:
            raise InputError("some of the sweeps are conjugate-symmetric, and others are not")
        yield samples


def _weighted(samples: Samples, size: float, relative: bool) -> Samples:
    entries = samples.H.reshape(len(samples.H), int(np.prod(samples.ports)))
    return replace(samples, weight=weights_of(entries, size, relative)[:, :, None])


def _mixed(sweep: Sweep) -> Sweep:
    """Any combination of the entries has all of their poles. These keep the response's size, on average."""
    H, entries = sweep.samples.H, int(np.prod(sweep.samples.ports))
    if entries <= _MIXED:
        return sweep
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((entries, _MIXED)))[0] * np.sqrt(entries / _MIXED)
    return Sweep(sweep.x, replace(sweep.samples, H=(H.reshape(len(H), entries) @ mixing)[:, :, None]))


def _stand_ins(sweep: Sweep, anchors: Anchors) -> Sweep:
    """Local averages of noisy samples; otherwise a subset, which may miss a narrow peak unless the fits are exact."""
    count = max(_FEW, _FEW_A_POLE * len(anchors.fractions))
    if anchors.noisy:
        return Sweep(sweep.x, condensed(sweep.samples, count))
    return Sweep(sweep.x, sweep.samples.thinned(count * (1 if anchors.error < CLEAN else _MORE)))


def _frequencies(samples: Sequence[Samples], count: int) -> Array:
    """About `count` that are spread like those of all sweeps, with both ends; the same on all ranks."""
    parts = [np.concatenate(one.comm.allgather(one.thinned(count).omega)) for one in samples]
    omega = np.unique(np.concatenate(parts))
    return omega[np.unique(np.linspace(0, len(omega) - 1, count).round().astype(int))]


def _kind(data: FrequencyData, omega: Array) -> System:
    (p, q), none, band = data.H.shape[1:], np.zeros((0, 0)), (float(omega[0]), float(omega[-1]))
    matrices = none, none, np.zeros((0, q)), np.zeros((p, 0)), np.zeros((p, q))
    return System(*matrices, band=band, parameter=data.parameter, z0=data.z0, names=data.names)


def _settings(data: Sequence[FrequencyData], options: Options, relative: bool) -> dict[str, Any]:
    return {
        "weight": "relative" if relative else "uniform",
        **{name: options.summary()[name] for name in ("pairs", "ports")},
        "mode_pairs": [list(pair) for pair in data[0].pairs],
        "sources": list({one.source["start"]: one.source for one in data if one.source}.values()),
    }
