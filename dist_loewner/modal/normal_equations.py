"""The Gauss-Newton equations for the changes in b and the poles, with c and D eliminated (variable projection).

The unknowns are n for each column of b that moves, and then n for the poles, in the coordinates of
`Modes.coordinates`. Few of them are solved for by a factorisation, and many by conjugate gradients.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import chain, combinations_with_replacement
from typing import Protocol

import numpy as np
import scipy.linalg as la

from ..parallel import Array, Comm
from ..parallel.rows import slab
from .gram import cholesky, over_entries, over_inputs, solve
from .linear import output_groups
from .modes import Modes

_ITERATIONS = 25  # the most of conjugate gradients
_STALL, _LOOK_BACK = 0.02, 8  # they end when so many iterations have added less than this share to the predicted gain


class NormalEquations(Protocol):
    def solve(self, right: Array, damping: Array) -> Array | None:
        """The solution with `damping` added to the diagonal; None if that is too little."""

    def change_in_c(self, change: Array) -> Array:
        """(outputs, n): how the best c follows `change`, which has a row for each moving column and the poles."""


class Factored:
    """With the matrix formed. `gram` is (P, Q, 2n, 2n), and `factors` those of the linear problem."""

    def __init__(self, modes: Modes, gram: Array, factors: list[Array], moving: int) -> None:
        n, q, b, c = len(modes), moving, modes.b, modes.c
        psi, slope = slice(n), slice(n, 2 * n)
        # Only the upper block triangle is filled; the factorisation reads no more.
        matrix, self._pulls = np.zeros((q + 1, n, q + 1, n), gram.dtype), []
        for rows, grams, factor in zip(output_groups(len(gram)), gram, factors):
            G = np.broadcast_to(grams, (b.shape[1], 2 * n, 2 * n))[:q]
            overlap = c[rows].conj().T @ c[rows]
            pull = np.hstack([*modes.scaled(G[:, psi, psi], b.T[:q].conj()), over_inputs(modes, grams[:, psi, slope])])
            self._pulls.append(solved := la.solve_triangular(factor, pull, lower=True, check_finite=False))
            for j in range(q + 1):
                blocks = -solved[:, j * n : (j + 1) * n].conj().T @ solved[:, j * n :]
                blocks = blocks.reshape(n, -1, n).swapaxes(0, 1)
                if j < q:
                    blocks[0] += G[j, psi, psi]
                    blocks[-1] += modes.scaled(G[j, slope, psi], b[:, j].conj()).conj().T
                else:
                    blocks[0] += over_inputs(modes, grams[:, slope, slope])
                matrix[j, :, j:] += modes.times(blocks, overlap).swapaxes(0, 1)
        self._modes, self._factors, self._matrix = modes, factors, matrix.reshape((q + 1) * n, -1)

    @property
    def diagonal(self) -> Array:
        return np.diag(self._matrix).real

    def factor(self, damping: Array) -> Array | None:
        """The lower Cholesky factor with `damping` added to the diagonal; None if that is too little."""
        damped = self._matrix.copy()
        damped[np.diag_indices_from(damped)] += damping
        try:
            return la.cholesky(damped.T, lower=True, overwrite_a=True, check_finite=False).conj()
        except np.linalg.LinAlgError:
            return None

    def solve(self, right: Array, damping: Array) -> Array | None:
        factor = self.factor(damping)
        return None if factor is None else solve(factor, right)

    def change_in_c(self, change: Array) -> Array:
        modes, parts = self._modes, []
        for rows, factor, pull in zip(output_groups(len(self._pulls)), self._factors, self._pulls):
            pulled = pull @ modes.coordinates(change[:, :, None] * modes.c[rows].T, 1).reshape(change.size, -1)
            parts.append(-modes.from_real(la.solve_triangular(factor, pulled, "C", True, check_finite=False)).T)
        return np.vstack(parts)


class Reciprocal(Factored):
    """For modes whose c is g b, with g eliminated."""

    def __init__(self, modes: Modes, gram: Array, factors: list[Array], moving: int) -> None:
        n, c, b, factor = len(modes), modes.c.T, modes.b, factors[0]
        psi, slope = slice(n), slice(n, 2 * n)
        units = [np.broadcast_to(unit, b.shape) for unit in np.eye(b.shape[1])[:moving]]
        # For each block of unknowns: its functions, and how it changes their residues.
        blocks = [(psi, (2 * c, unit)) for unit in units] + [(slope, (c, b))]
        pull = np.hstack([over_entries(modes, gram[:, :, psi, kind], (b, b), part) for kind, part in blocks])
        solved = la.solve_triangular(factor, pull, lower=True, check_finite=False)
        matrix = -solved.conj().T @ solved
        for (i, (row_kind, left)), (j, (column_kind, right)) in combinations_with_replacement(enumerate(blocks), 2):
            block = over_entries(modes, gram[:, :, row_kind, column_kind], left, right)
            matrix[i * n : (i + 1) * n, j * n : (j + 1) * n] += block
        self._modes, self._factors, self._matrix, self._pulls = modes, factors, matrix, [solved]

    def change_in_c(self, change: Array) -> Array:
        modes, pulled = self._modes, self._pulls[0] @ self._modes.coordinates(change, 1).ravel()
        in_g = -modes.from_real(la.solve_triangular(self._factors[0], pulled, "C", True, check_finite=False))
        in_b = change[:-1] if len(change) > 1 else 0
        return in_g * (modes.b.T + in_b) + modes.multiples * in_b


class Iterated:
    """With all of b moving, and the matrix applied in O(n^2 (outputs + inputs)). All methods are collective.

    Each rank applies some rows. The preconditioner is the problem for b with c held, and that for the poles with b
    held. Taking turns with those alone would crawl wherever two modes overlap.
    """

    def __init__(self, modes: Modes, gram: Array, factors: list[Array], poles: Factored, comm: Comm) -> None:
        """`poles` are the equations with b held."""
        n, (P, Q), mine = len(modes), gram.shape[:2], slab(len(modes.own), comm)
        self._modes, self._factors, self._poles, self._comm = modes, factors, poles, comm
        self._reciprocal, self._P, self._Q = isinstance(poles, Reciprocal), P, Q
        self._c, self._b = modes.c.T[modes.own[mine]].conj(), modes.b[modes.own[mine]].conj()

        def between(row: int, column: int) -> Array:
            """(P, Q, this rank's modes, n): the inner products of psi (0) or psi^2 (1) with either."""
            form = gram[:, :, row * n : (row + 1) * n, column * n : (column + 1) * n]
            rows = np.moveaxis(modes.own_from_real(np.moveaxis(form, 2, 0))[mine], 0, 2)
            return np.ascontiguousarray(modes.from_real(rows.conj(), 3).conj())

        cc, bb = _overlaps(self._c, modes.c.T, P)[:, None], _overlaps(self._b, modes.b, Q)
        self._psi, with_slopes, slopes_with = between(0, 0), between(0, 1), between(1, 0)
        self._b_on_b = _total(self._psi * cc, 0)
        self._poles_on_c, self._poles_on_b = _total(with_slopes * bb, 1), _total(with_slopes * cc, 0)
        self._c_on_poles, self._b_on_poles = _total(slopes_with * bb, 1), _total(slopes_with * cc, 0)
        self._poles_on_poles = np.sum(between(1, 1) * cc * bb, axis=(0, 1))
        turned, twice = replace(modes, c=modes.b.T, b=modes.c.T), 1 + self._reciprocal
        self._for_b = [twice * over_inputs(turned, grams[:, :n, :n]) for grams in gram.swapaxes(0, 1)]

    def solve(self, right: Array, damping: Array) -> Array | None:
        shape = -1, len(self._modes)
        right, damping = right.reshape(shape), damping.reshape(shape)
        for_b, for_poles = [cholesky(matrix, damping[0]) for matrix in self._for_b], self._poles.factor(damping[-1])
        if self._comm.max(int(for_poles is None)) or for_poles is None:
            return None

        def preconditioned(residual: Array) -> Array:
            own = slab(len(residual) - 1, self._comm)
            groups = [(for_b[0], residual[own])] if self._Q == 1 else zip(for_b[own], residual[own, None])
            parts = self._comm.allgather([solve(factor, rows.T).T for factor, rows in groups if len(rows)])
            return np.vstack([*chain(*parts), solve(for_poles, residual[-1])])

        def dot(x: Array, y: Array) -> float:
            return self._comm.broadcast(float(np.vdot(x, y).real))  # so that all ranks stop together

        solution, residual, gains = np.zeros_like(right), right.copy(), [0.0]
        direction = preconditioned(residual)
        size = dot(residual, direction)
        for _ in range(_ITERATIONS):
            image = self._applied(direction) + damping * direction
            if not (curvature := dot(direction, image)) > 0:
                break
            solution += size / curvature * direction
            residual -= size / curvature * image
            gains.append(gains[-1] + size**2 / curvature)
            if len(gains) > _LOOK_BACK and gains[-1 - _LOOK_BACK] > (1 - _STALL) * gains[-1]:
                break
            following = preconditioned(residual)
            size, last = dot(residual, following), size
            direction = following + size / last * direction
        return solution.ravel()

    def change_in_c(self, change: Array) -> Array:
        return self._in_c(change, _overlaps(self._b, change[:-1].T, self._Q))

    def _in_c(self, change: Array, in_b: Array) -> Array:
        """`in_b` are the overlaps of b with its change."""
        modes, by_b = self._modes, _total(self._psi * in_b, 1)
        pull = _image(self._poles_on_c * change[-1] + (2 * by_b if self._reciprocal else by_b), modes.c.T)
        if self._reciprocal:
            in_g = solve(self._factors[0], self._gathered(np.sum(pull * self._b, axis=1)))
            return modes.multiples * change[:-1] - modes.from_real(in_g) * modes.b.T
        pull = self._gathered(pull)
        parts = [solve(factor, pull[:, rows]) for factor, rows in zip(self._factors, output_groups(self._P))]
        return -modes.from_real(np.hstack(parts)).T

    def _applied(self, x: Array) -> Array:
        modes, change = self._modes, self._modes.from_real(x, 1)
        in_b = _overlaps(self._b, change[:-1].T, self._Q)
        in_c = _overlaps(self._c, self._in_c(change, in_b).T, self._P)
        for_b = _image(self._b_on_b, change[:-1].T)
        for_b += _image(_total(self._psi * in_c[:, None], 0) + self._poles_on_b * change[-1], modes.b)
        for_poles = self._poles_on_poles @ change[-1] + np.einsum("gml,gml->m", self._b_on_poles, in_b)
        for_poles += np.einsum("gml,gml->m", self._c_on_poles, in_c)
        return self._gathered(np.column_stack([(1 + self._reciprocal) * for_b, for_poles])).T

    def _gathered(self, rows: Array) -> Array:
        return self._modes.own_coordinates(np.concatenate(self._comm.allgather(rows)))


def _overlaps(x: Array, y: Array, groups: int) -> Array:
    """(groups, len(x), len(y)): x y^T, for each column by itself if the columns have weights of their own."""
    return (x @ y.T)[None] if groups == 1 else x.T[:, :, None] * y.T[:, None, :]


def _image(forms: Array, y: Array) -> Array:
    """Each column of y under its own one of the forms, or all under the only one."""
    return forms[0] @ y if len(forms) == 1 else (forms @ y.T[:, :, None])[:, :, 0].T


def _total(terms: Array, axis: int) -> Array:
    return terms.squeeze(axis) if terms.shape[axis] == 1 else terms.sum(axis)
