"""The coefficients of a rational function of given degrees, from sweeps. All functions are collective.

With N' / d' the function of the step before, a step minimises over all samples

    |N - H d| / |d'|                            at first (Sanathanan and Koerner), which needs no good start;
    |(N - d N' / d') / d' - (H - N' / d')|      then (Gauss and Newton), which noise does not bias.

A QR factorisation reduces each sweep to a few rows, so only that part grows with the samples.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.linalg as la

from ...data import Samples
from ...parallel import Array
from ...parallel.qr import tall_triangle
from ...parallel.rows import chunks
from .rational import Fractions, Rational, polynomials, within

ROUNDING = 1e-13  # a relative error below which nothing is gained
_MOST_STEPS = 10  # of each kind
_FIRST_GAIN, _LAST_GAIN = 0.7, 0.995  # a step that leaves more of the error is the last of its kind
# These hold d at d' where the data leaves it open, as in factors common to N and d. Noise does so in the first steps.
_LEAST_DAMPING = 1e-15
_DAMPINGS = 0.03, 0.3, 3.0  # times the error; a later step tries each until one gains
_ROWS = 4096  # samples at a time
_ENTRIES = 64  # of the response at a time


@dataclass(frozen=True)
class Sweep:
    """This rank's samples for one design, whose weights are one a sample and give all sweeps a mean square of 1."""

    x: Array  # its parameters, scaled to [-1, 1]
    samples: Samples

    def pieces(self) -> Iterator[tuple[Array, Array, Array]]:
        """s (n,), H (n, entries) and the weights (n, 1), a few thousand samples at a time."""
        samples, entries = self.samples, int(np.prod(self.samples.ports))
        for rows in chunks(len(samples.omega), _ROWS):
            weight = np.ones((1, 1)) if samples.weight is None else samples.weight[rows, 0]
            yield 1j * samples.omega[rows], samples.H[rows].reshape(-1, entries), weight


@dataclass(frozen=True)
class Fitted:
    rational: Rational
    error: float  # relative, under the weights


def error_of(rational: Rational, sweeps: Sequence[Sweep]) -> float:
    """Relative and weighted; of stand-ins, as on the samples that they stand for."""
    with np.errstate(all="ignore"):
        misfit = sum(
            la.norm(w * (rational(s, one.x) - H), check_finite=False) ** 2 for one in sweeps for s, H, w in one.pieces()
        )
    discarded, energy = (sum(getattr(one.samples, name) for one in sweeps) for name in ("discarded", "energy"))
    ratio = (sweeps[0].samples.comm.sum(float(misfit)) + discarded) / (energy + discarded)
    return float(np.sqrt(ratio)) if np.isfinite(ratio) else np.inf


def worst_frequency(rational: Rational, sweeps: Sequence[Sweep]) -> float:
    """The omega of the largest weighted misfit."""
    peaks = [(-1.0, 0.0)]
    for one in sweeps:
        for s, H, weight in one.pieces():
            misfit = la.norm(weight * (rational(s, one.x) - H), axis=1)
            peaks.append((float(misfit.max()), float(s[misfit.argmax()].imag)))
    return max(sweeps[0].samples.comm.allgather(max(peaks)))[1]


def fitted(sweeps: Sequence[Sweep], fractions: Fractions, degree: tuple[int, ...], cap: int | None) -> Fitted:
    """From no start."""
    one = np.zeros((len(within(degree, cap)), len(fractions)))
    one[0, 0] = 1
    steps = [_Step(sweeps, Rational(fractions, degree, one[:, :, None], one, cap)).taken(_LEAST_DAMPING)]
    while len(steps) < _MOST_STEPS and ROUNDING < steps[-1].error < np.inf:
        steps.append(_Step(sweeps, steps[-1].rational).taken(_LEAST_DAMPING))
        if steps[-1].error > _FIRST_GAIN * steps[-2].error:
            break
    return polished(min(steps, key=lambda step: step.error), sweeps)


def polished(best: Fitted, sweeps: Sequence[Sweep]) -> Fitted:
    """By Gauss-Newton steps, each of which lowers the error."""
    for _ in range(_MOST_STEPS if ROUNDING < best.error < np.inf else 0):
        before, step = best.error, _Step(sweeps, best.rational, newton=True)
        trials = (step.taken(damping * before) for damping in _DAMPINGS)
        best = next((trial for trial in trials if trial.error < before), best)
        if not ROUNDING < best.error < _LAST_GAIN * before:
            break
    x = np.array([one.x for one in sweeps])
    return Fitted(sweeps[0].samples.comm.on_root(best.rational.normalised, x), best.error)


class _Step:
    """The linear problem of one step, with its numerators eliminated on rank 0."""

    def __init__(self, sweeps: Sequence[Sweep], last: Rational, newton: bool = False) -> None:
        self._sweeps, self._last, self._comm = sweeps, last, sweeps[0].samples.comm
        xi = polynomials(np.array([one.x for one in sweeps]), last.degree)
        previous = [last.coefficients(one.x) for one in sweeps]
        #: The response's rms, by which the weights divide.
        self._unit = np.sqrt(sum(one.samples.norm**2 for one in sweeps) / sum(one.samples.total for one in sweeps))
        triangles = [_triangle(one, last.fractions, N if newton else None, d) for one, (N, d) in zip(sweeps, previous)]
        with self._comm.agree():
            self._reduced = _reduced(triangles, xi, [d for _, d in previous]) if self._comm.rank == 0 else None

    def taken(self, damping: float) -> Fitted:
        last, shape = self._last, self._last.denominator.shape
        free = np.repeat(within(last.degree, last.cap), len(last.fractions))
        numerator, d = self._comm.on_root(_solved, self._reduced, free, damping, self._unit)
        rational = replace(last, numerator=numerator.reshape(*shape, -1), denominator=d.reshape(shape))
        return Fitted(rational, error_of(rational, self._sweeps))


def _triangle(sweep: Sweep, fractions: Fractions, numerator: Array | None, denominator: Array) -> Array:
    """R of the columns phi / d', and for each entry T phi / d' and H - T. T is N' / d', or without N' it is H."""

    def blocks() -> Iterator[Array]:
        for s, H, weight in sweep.pieces():
            phi = fractions(s)
            phi *= 1 / (phi @ denominator)[:, None]
            T = H if numerator is None else phi @ numerator
            phi *= weight
            groups = ((entry[:, None] * phi, rest[:, None]) for entry, rest in zip(T.T, (weight * (H - T)).T))
            yield fractions.equations(np.hstack([phi, *chain.from_iterable(groups)]))

    columns = len(fractions) + (len(fractions) + 1) * int(np.prod(sweep.samples.ports))
    return tall_triangle(sweep.samples.comm, blocks(), columns, float if fractions.real else complex)


def _over_terms(blocks: Sequence[Array], xi: Array) -> Array:
    """Each sweep's rows for its own coefficients, as rows for those of all terms."""
    return (xi[:, None, :, None] * np.array(blocks)[:, :, None]).reshape(len(xi) * len(blocks[0]), -1)


@dataclass(frozen=True)
class _Reduced:
    """With e = [d; 1], the misfit is |misfit @ e|, and each entry's numerator solves triangle @ N = image @ e."""

    misfit: Array
    images: list[Array]
    triangle: Array  # |triangle @ d| is the weighted norm of d / d'
    one: Array  # triangle @ d'


def _reduced(triangles: list[Array], xi: Array, denominators: list[Array]) -> _Reduced:
    def spread(blocks: list[Any]) -> Array:
        return np.column_stack([_over_terms([one[:, :n] for one in blocks], xi), np.vstack(blocks)[:, n]])

    n = len(denominators[0])
    entries = [slice(start, start + n + 1) for start in range(n, len(triangles[0]), n + 1)]
    Q, triangle = la.qr(_over_terms([R[:n, :n] for R in triangles], xi), mode="economic")
    beyond = spread([np.linalg.qr(np.vstack([R[n:, entry] for entry in entries]), "r") for R in triangles])
    reachable = [spread([R[:n, entry] for R in triangles]) for entry in entries]
    images = [Q.conj().T @ block for block in reachable]
    misfit = np.vstack([beyond, *(block - Q @ image for block, image in zip(reachable, images))])
    one = Q.conj().T @ np.concatenate([R[:n, :n] @ d for R, d in zip(triangles, denominators)])
    return _Reduced(la.qr(misfit, mode="raw")[1], images, triangle, one)


def _solved(problem: _Reduced, free: Array, damping: float, unit: float) -> tuple[Array, Array]:
    """N, and d with zeros outside `free`. One more equation holds the mean of d / d' near 1."""
    misfit, triangle, one = problem.misfit, unit * problem.triangle, unit * problem.one
    rows = np.vstack([misfit[:, :-1], one.conj() @ triangle / (size := la.norm(one)), damping * triangle])
    d = np.zeros(len(free), rows.dtype)
    d[free] = least_squares(rows[:, free], np.concatenate([-misfit[:, -1], [size], damping * one]))
    numerator = least_squares(problem.triangle, np.column_stack([image @ np.append(d, 1) for image in problem.images]))
    return numerator, d


def least_squares(matrix: Array, right: Array) -> Array:
    """By a pivoted QR factorisation, with the columns scaled so that only dependent ones are left out."""
    sizes = la.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    return (la.lstsq(matrix / sizes, right, lapack_driver="gelsy")[0].T / sizes).T


def with_numerator(rational: Rational, sweeps: Sequence[Sweep]) -> Rational:
    """The same denominator, under the numerator that is best for all entries of these sweeps."""
    fractions, comm, n = rational.fractions, sweeps[0].samples.comm, len(rational.fractions)
    xi, entries = polynomials(np.array([one.x for one in sweeps]), rational.degree), np.prod(sweeps[0].samples.ports)

    def top_rows(sweep: Sweep, d: Array, part: slice) -> Array:
        def rows(s: Array, H: Array, weight: Array) -> Array:
            phi = fractions(s)
            return fractions.equations(weight * np.hstack([phi / (phi @ d)[:, None], H[:, part]]))

        blocks = (rows(*piece) for piece in sweep.pieces())
        return tall_triangle(comm, blocks, n + part.stop - part.start, d.dtype.type)[:n]

    def solve(tops: list[Array]) -> Array:
        return least_squares(_over_terms([R[:, :n] for R in tops], xi), np.vstack([R[:, n:] for R in tops]))

    parts = [
        comm.on_root(solve, [top_rows(one, d, part) for one, d in zip(sweeps, xi @ rational.denominator)])
        for part in chunks(int(entries), max(_ENTRIES, n))
    ]
    return replace(rational, numerator=np.hstack(parts).reshape(-1, n, entries))
