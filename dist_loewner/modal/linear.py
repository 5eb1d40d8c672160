"""The linear problem: the best c and D for given poles and b."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..data import Samples
from ..parallel import Array, Comm
from ..svd.cholesky import Solve, factored
from .basis import footprints, pole_offsets
from .gram import RIDGES, NormalMatrix, positive
from .modes import Modes, admissible
from .moments import Moments, measure, summed_terms
from .windows import window_count

# Huge terms that cancel in the band are lost to rounding and wild outside it. So each is charged a share of its
# size: that of rounding, or this share of the squared relative error if that is more.
_ROUNDING, _CHARGE = 4e-16, 0.01
_STRICT = 0.1  # or this share of the error itself, in a model that must be smooth between the samples
_NEGLIGIBLE = 1e-4  # a charge below this share of the misfit is not worth solving again for
_TRUSTED = 1e-5  # a misfit that is predicted to fall further than this is mostly cancellation, and is measured again
_ROUNDS = 4  # of that; each gains at least five digits
_BY_FORMULA = 20  # states whose entries' rounding, unless they are summed, adds up to the least ridge
_WIDE_ENOUGH = 0.7  # of the narrowest damping, so that a pole which the polish has left there is not disturbed


@dataclass(frozen=True)
class Fitted:
    """Modes with the best c and D for the samples, and their weighted squared misfit. The same on all ranks."""

    modes: Modes
    misfit: float
    ridge: Array  # (problems, n): the charges on the diagonals of the normal matrices
    damping: float | None = None  # at which the polish that made it ended
    stalled: bool = False  # that polish ended because its steps gained too little

    @property
    def is_polished(self) -> bool:
        return self.damping is not None

    def __bool__(self) -> bool:
        return True  # even without states

    def __len__(self) -> int:
        return len(self.modes)


def fit_linear(modes: Modes, samples: Samples) -> Fitted:
    """Keep the poles and b, and solve for c and D. The misfit is infinite if rounding prevents that. Collective."""
    if samples.reciprocal:
        modes = replace(modes, c=modes.multiples * modes.b.T, D=(modes.D + modes.D.T) / 2)
    if samples.dc is not None:
        modes = replace(modes, D=samples.dc + ((modes.c * pole_offsets(modes, samples)) @ modes.b).real)
    matrix, moments = NormalMatrix.of(modes, samples), measure(modes, samples)
    fitted = Fitted(modes, np.inf, np.zeros_like(matrix.diagonal))
    with _Solver(matrix, samples.comm) as solver:
        for _ in range(_ROUNDS):
            if not np.isfinite(moments.misfit + matrix.diagonal.sum()):
                return replace(fitted, misfit=np.inf)
            try:
                fitted = samples.comm.broadcast(_solved(fitted.modes, moments, solver, samples))
            except _Indefinite:
                return replace(fitted, misfit=np.inf)
            if fitted.misfit > _TRUSTED * moments.misfit:
                return fitted
            moments = measure(fitted.modes, samples)
    # With a matrix that is singular to rounding, the rounds may diverge while each predicts success.
    return replace(fitted, misfit=max(fitted.misfit, moments.misfit) if np.isfinite(moments.misfit) else np.inf)


def settle(modes: Modes, samples: Samples, stable: bool) -> Fitted:
    """Make `modes` a fit start: admissible, with c and D solved for, and without unfounded peaks. Collective.

    The peaks of several windows are left to the polish, which settles each window by itself.
    """
    fitted = fit_linear(replace(modes, poles=admissible(modes.poles, samples.band, stable)), samples)
    if not (stable and len(modes) and np.isfinite(fitted.misfit)) or window_count(len(modes), samples) > 1:
        return fitted
    poles, narrowest = fitted.modes.poles, footprints(fitted.modes, samples, fitted.misfit).narrowest
    if np.all(-poles.real > _WIDE_ENOUGH * narrowest):
        return fitted
    widened = np.minimum(poles.real, -narrowest) + 1j * poles.imag
    return fit_linear(replace(fitted.modes, poles=widened, c=np.zeros_like(fitted.modes.c)), samples)


def output_groups(count: int) -> list[slice]:
    """The outputs that share their weights, for each of `count` groups."""
    return [slice(None)] if count == 1 else [slice(i, i + 1) for i in range(count)]


class _Indefinite(Exception):
    """No ridge helps, as when a pole on a sample leaves nothing of the centred Gram matrix. Raised on all ranks."""


class _Solver(ExitStack):
    """Solves with the normal matrices, and keeps the last factor. Collective."""

    def __init__(self, matrix: NormalMatrix, comm: Comm) -> None:
        super().__init__()
        self.matrix, self._comm, m = matrix, comm, matrix.modes.pairs or 0
        self._last: tuple[int, Array, Solve, Array] | None = None
        self._order = np.r_[np.arange(2 * m).reshape(2, m).T.ravel(), 2 * m : len(matrix.modes)]  # pairs share work

    def __call__(self, problem: int, ridge: Array, right: Array) -> tuple[Array, Array]:
        """The solution with `ridge` on the diagonal, and its image under the matrix without that."""
        if not (self._comm.broadcast(self._serves(problem, ridge)) and self._last):
            self._last = None
            self._last = problem, ridge, *self._factored(problem, ridge)
        solve, added = self._last[2:]
        if np.iscomplexobj(right):
            parts = solve(np.stack([right.real, right.imag], axis=1).reshape(2 * len(right), right.shape[1]))
            change = parts[::2] + 1j * parts[1::2]
        else:
            change = np.empty_like(right)
            change[self._order] = solve(right[self._order])
        return change, right - added[:, None] * change

    def _serves(self, problem: int, ridge: Array) -> bool:
        """Whether the last factor's ridge differs from this by less than what rounding had to add to it."""
        if self._last is None or self._last[0] != problem:
            return False
        _, before, _, added = self._last
        return bool(np.all(np.abs(ridge - before) <= added - before))

    def _factored(self, problem: int, ridge: Array) -> tuple[Solve, Array]:
        """A complex matrix is factored as a real one, on interleaved real and imaginary parts."""
        reals, diagonal = 1 + (self.matrix.modes.pairs is None), self.matrix.diagonal[problem]

        def block(rows: Array, columns: Array) -> Array:
            values = self.matrix.block(problem, self._order[rows // reals], self._order[columns // reals])
            if reals == 2:
                values = (values * np.outer(1j ** -(rows % 2), 1j ** (columns % 2))).real
            both, i, j = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
            values[i, j] += added[self._order[both // reals]]
            return values

        # Of a pair that is almost a double real pole, one entry is lost to the other's rounding.
        sizes = np.maximum(np.abs(diagonal), _ROUNDING * np.abs(diagonal[self.matrix.modes.conjugates]))
        for share in RIDGES * (1 if self.matrix.is_summed else max(1, len(diagonal) / _BY_FORMULA)):
            self.close()
            added = (1 + share) * positive(sizes + ridge) - diagonal
            if solve := self.enter_context(factored(self._comm, reals * len(diagonal), block)):
                return solve, added
        raise _Indefinite


def _solved(modes: Modes, moments: Moments, solver: _Solver, samples: Samples) -> Fitted:
    """The misfit includes the charge. It is predicted from that before the change, so only good to 1e-6 of that."""
    gram, b, contrast = solver.matrix.gram, modes.b, samples.contrast
    mean = moments.sums / gram.mass * (samples.dc is None)
    remaining = moments.misfit - float(np.vdot(mean, moments.sums).real)
    if gram.mass.size == 1:
        by_output = moments.by_output - (gram.means[0, 0, 0, :, None] * b).conj() @ moments.sums.T
    else:
        by_output = moments.by_output - np.einsum("ijm,ij,mj->mi", gram.means[0].conj(), moments.sums, b.conj())
    if samples.reciprocal:
        unknowns, by_output = modes.multiples, np.sum(by_output * b.conj(), axis=1, keepdims=True)
        contrast = contrast.min(keepdims=True)
    else:
        unknowns = modes.c
    gradient, sizes = modes.coordinates(by_output), _term_sizes(solver.matrix)

    def attempt(ridge: Array) -> tuple[Array, float]:
        right: Array = gradient - ridge.T * modes.coordinates(unknowns.T)
        found, gain = unknowns + 0j, 0.0
        for i, rows in enumerate(output_groups(len(sizes))):
            change, image = solver(i, ridge[i], right[:, rows])
            gain += np.vdot(change, 2 * gradient[:, rows] - image).real
            found[rows] += modes.from_real(change).T
        return found, max(remaining - gain, 0.0)

    found, misfit = attempt(ridge := _ROUNDING**2 * sizes)
    square = misfit / max(samples.energy, 1e-300)
    charge = (_CHARGE * square) ** 2 if samples.least_widths is None else _STRICT**2 * square
    ridge = ridge + charge * contrast[:, None] * sizes
    if samples.comm.broadcast(np.sum(np.abs(found) ** 2 * ridge) > _NEGLIGIBLE * misfit):
        found, misfit = attempt(ridge)
    c = found * b.T if samples.reciprocal else found
    D = modes.D + mean + summed_terms(c - modes.c, solver.matrix.offsets - gram.means[0], b)
    D = (D + D.T) / 2 if samples.reciprocal else D
    solved = replace(modes, c=c, D=D if modes.pairs is None else D.real)
    return Fitted(solved, misfit + float(np.sum(np.abs(found) ** 2 * ridge)), ridge)


def _term_sizes(matrix: NormalMatrix) -> Array:
    """(problems, n): the squared norm of each b / (s - p) over a group of outputs' samples."""
    modes, gram, sizes = matrix.modes, matrix.gram, matrix.diagonal.copy()
    shares = np.abs(modes.b) ** 2 if gram.mass.shape[1] > 1 else np.ones((len(modes), 1))
    mass = np.where(np.isfinite(gram.mass), gram.mass, 0)
    constants = np.einsum("ij,ijm,mj->im", mass, np.abs(gram.means[0] - matrix.offsets) ** 2, shares)
    sizes += constants if len(constants) == len(sizes) else constants.mean(axis=0)
    if m := modes.pairs:
        sizes[:, :m] = sizes[:, m : 2 * m] = (sizes[:, :m] + sizes[:, m : 2 * m]) / 2
    return np.maximum(sizes, 0)
