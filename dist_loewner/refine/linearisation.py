"""The least-squares problem around a model, with c and D eliminated (variable projection).

Each entry of the model is linear in c, and in b, and to first order in the poles, with the same few
functions of frequency. So the normal equations are Hadamard products of their Gram matrix with
products of b and c, and cost nothing that grows with the number of samples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..parallel import Array
from .modes import Modes
from .moments import Moments

_RIDGE = 1e-14
_ROUNDING = 4e-16


def cholesky(matrix: Array) -> Array:
    """A lower Cholesky factor of a semidefinite matrix, with the least ridge that rounding demands."""
    diagonal = np.abs(np.diag(matrix))
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0)
    for ridge in _RIDGE * 10.0 ** np.arange(0, 16, 2):
        try:
            return la.cholesky(matrix + np.diag(ridge * diagonal), lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(diagonal))


def _solve(factor: Array, right: Array) -> Array:
    return la.cho_solve((factor, True), right, check_finite=False) if len(factor) else right


@dataclass(frozen=True)
class _Outputs:
    """Outputs that share their weights, and so the matrix of their linear problem in c."""

    rows: slice
    gram: Array  # (Q, 2n, 2n), with the constant projected out
    factor: Array  # the lower Cholesky factor of that matrix


class Linearisation:
    """`modes` with the best c and D for its poles and b, its `misfit`, and Gauss-Newton steps from it."""

    def __init__(self, modes: Modes, moments: Moments, count: int) -> None:
        """`count` is the number of samples."""
        n, G = len(modes), moments.gram
        self.modes, self.offsets, self._count, self._gaps = modes, moments.offsets, count, moments.gaps
        self._psi, self._slope = psi, slope = slice(n), slice(n, 2 * n)
        mass = np.where(G[..., -1:, -1].real > 0, G[..., -1:, -1].real, np.inf)
        means = G[..., -1, :-1] / mass
        self._means = [modes.from_real(means[..., part].conj(), 2).conj() for part in (psi, slope)]  # each (P, Q, n)
        sizes = np.einsum("ijmm->ijm", G).real[..., :-1].reshape(*G.shape[:2], 2, n)
        if m := modes.pairs:
            sizes = sizes.copy()
            sizes[..., :m] = sizes[..., m : 2 * m] = (sizes[..., :m] + sizes[..., m : 2 * m]) / 2
        shares = np.abs(modes.b.T) ** 2 if G.shape[1] > 1 else np.ones((1, n))
        # For each group of outputs: the squared norms of each b psi and b psi^2, (P, 2, n).
        self._sizes = np.einsum("ijkm,jm->ikm", sizes, shares)
        mean = moments.residual[..., -1:] / mass
        residual = moments.residual[..., :-1] - G[..., :-1, -1] * mean
        remaining = moments.misfit - float(np.sum(mean.conj() * moments.residual[..., -1:]).real)
        gram = G[..., :-1, :-1] - G[..., :-1, -1:] * means[..., None, :]
        matrices = [self._over_inputs(grams[:, psi, psi]) for grams in gram]
        gradient = modes.coordinates(np.einsum("mj,ijm->mi", modes.b.conj(), modes.from_real(residual[..., psi], 2)))

        # Huge terms that cancel in the band are lost to rounding and wild outside it. So each is charged
        # a share of its size: the rounding, or a hundredth of the squared relative error if that is more.
        terms = self._sizes[:, 0] + G[..., -1, -1].real @ shares * np.abs(moments.offsets) ** 2
        ridge = _ROUNDING**2 * terms
        self.outputs, change, gain = self._solve_linear(gram, matrices, gradient, ridge)
        share = 0.01 * max(remaining - gain, 0.0) / max(moments.data, 1e-300)
        ridge = ridge + share**2 * moments.contrast[:, None] * terms
        if np.sum(np.abs(modes.c + change) ** 2 * ridge) > 1e-4 * (remaining - gain):
            self.outputs, change, gain = self._solve_linear(gram, matrices, gradient, ridge)
        for group in self.outputs:
            terms = modes.coordinates(modes.b.T[:, :, None] * change[group.rows].T, 1)
            residual[group.rows] -= (group.gram[:, :, psi] @ terms).transpose(2, 0, 1)
        self._residual = residual
        terms = change[:, None, :] * modes.b.T
        D = modes.D + mean[..., 0] + np.sum(terms * (moments.offsets - self._means[0]), axis=2)
        #: With the charge. Predicted from the misfit before the change, so only good to some 1e-6 of that.
        self.misfit = max(remaining - gain, 0.0) + float(np.sum(np.abs(modes.c + change) ** 2 * ridge))
        self.modes = replace(modes, c=modes.c + change, D=D if modes.pairs is None else D.real)
        self._equations: dict[bool, tuple[Array, Array, list[Array]]] = {}

    def _solve_linear(
        self, gram: Array, matrices: list[Array], gradient: Array, ridge: Array
    ) -> tuple[list[_Outputs], Array, float]:
        """The factored problems, the change in c, and how much it lowers the misfit."""
        modes = self.modes
        right: Array = gradient - ridge.T * modes.coordinates(modes.c.T)
        outputs, change, gain = [], np.zeros_like(modes.c, complex), 0.0
        for i, (grams, matrix) in enumerate(zip(gram, matrices)):
            rows = slice(None) if len(gram) == 1 else slice(i, i + 1)
            outputs.append(_Outputs(rows, grams, cholesky(matrix + np.diag(ridge[i]))))
            solution = _solve(outputs[-1].factor, right[:, rows])
            gain += np.vdot(solution, 2 * gradient[:, rows] - matrix @ solution).real
            change[rows] = modes.from_real(solution).T
        return outputs, change, gain

    def _over_inputs(self, grams: Array) -> Array:
        """The sum over inputs j of (conj(b_j) b_j^T) o grams[j]."""
        b = self.modes.b
        if len(grams) == 1:
            return self.modes.times(grams[0], b.conj() @ b.T)
        return self.modes.times(grams, b.T.conj()[:, :, None] * b.T[:, None, :]).sum(axis=0)

    def _normal_equations(self, q: int) -> tuple[Array, Array, list[Array]]:
        """Matrix and right side for the changes in (q columns of b, the poles), and their pull on c.

        Only the matrix's upper block triangle is filled; the factorisation reads no more.
        """
        modes, n, psi, slope = self.modes, len(self.modes), self._psi, self._slope
        b, c = modes.b, modes.c
        matrix = np.zeros((q + 1, n, q + 1, n), self._residual.dtype)
        pulls = []
        for group in self.outputs:
            G = np.broadcast_to(group.gram, (b.shape[1], 2 * n, 2 * n))[:q]
            overlap = c[group.rows].conj().T @ c[group.rows]
            pull = np.hstack(
                [*modes.scaled(G[:, psi, psi], b.T[:q].conj()), self._over_inputs(group.gram[:, psi, slope])]
            )
            solved = la.solve_triangular(group.factor, pull, lower=True, check_finite=False)
            pulls.append(solved)
            for j in range(q + 1):
                blocks = (
                    (-solved[:, j * n : (j + 1) * n].conj().T @ solved[:, j * n :]).reshape(n, -1, n).swapaxes(0, 1)
                )
                if j < q:
                    blocks[0] += G[j, psi, psi]
                    blocks[-1] += modes.scaled(G[j, slope, psi], b[:, j].conj()).conj().T
                else:
                    blocks[0] += self._over_inputs(group.gram[:, slope, slope])
                matrix[j, :, j:] += modes.times(blocks, overlap).swapaxes(0, 1)
        by_input = [
            np.einsum("im,ijm->jm", c.conj(), modes.from_real(self._residual[..., part], 2)) for part in (psi, slope)
        ]
        right = np.vstack([by_input[0][:q], np.sum(b.T.conj() * by_input[1], axis=0)])
        return matrix.reshape((q + 1) * n, -1), modes.coordinates(right, 1).ravel(), pulls

    @cached_property
    def _energy(self) -> Array:
        """The squared norm of each term over the samples."""
        return np.maximum(np.sum(np.abs(self.modes.c) ** 2 * self._sizes[:, 0], axis=0), 1e-300)

    @cached_property
    def _reach(self) -> Array:
        """About each pole's distance from the samples: how far it moves before its term changes shape."""
        weights = np.abs(self.modes.c[:, None]) ** 2 + 1e-200
        sizes = np.sum(weights / weights.max(axis=0) * self._sizes, axis=0)
        return np.sqrt(sizes[0] / np.maximum(sizes[1], 1e-300))

    @cached_property
    def narrowest(self) -> Array:
        """The least damping -Re(p) that the samples can vouch for, pole by pole.

        A pole that is narrower than its distance from the samples makes a peak which they do not
        show. That is allowed only as far as its term stands clear of the misfit, which fixes its width.
        """
        p, q = self.modes.D.shape
        noise = self.misfit / self._count * (p + q) / (p * q)
        bound = np.maximum(self._reach, self._gaps) * np.minimum(0.5, 5 * np.sqrt(noise / self._energy))
        return np.minimum(bound, 0.5 * np.maximum(np.abs(self.modes.poles), self._gaps))

    def _damping(self, stable: bool, descent: Array) -> Array:
        """The weight of each parameter's change, relative to where its term stops being linear in it."""
        modes, n = self.modes, len(self.modes)
        total = max(self.misfit, 1e-30 * self._energy.max())
        strength = np.sqrt(total * np.maximum(self._energy, total))
        reach = self._reach if modes.pairs is None else np.minimum(self._reach, np.abs(modes.poles))
        if stable:  # a real part that is heading for its bound slows down, and stops there
            heading = descent[-n:].real > 0
            if modes.pairs:
                heading[modes.pairs : 2 * modes.pairs] = False  # these are the imaginary parts
            room = np.maximum(-modes.poles.real - self.narrowest, -1e-3 * modes.poles.real)
            reach = np.where(heading, np.minimum(reach, 3 * room), reach)
        return np.concatenate([strength] * (len(descent) // n - 1) + [strength / reach**2])

    def step(self, damping: float, stable: bool, hold_b: bool) -> tuple[Modes, float] | None:
        """The Levenberg-Marquardt trial and the fall in misfit that it predicts; None if too little damped."""
        modes, n = self.modes, len(self.modes)
        if hold_b not in self._equations:  # with one input, b is a mere scale
            self._equations[hold_b] = self._normal_equations(0 if hold_b or modes.b.shape[1] == 1 else modes.b.shape[1])
        matrix, right, pulls = self._equations[hold_b]
        weights = damping * self._damping(stable, right)
        damped = matrix.copy()
        damped[np.diag_indices_from(damped)] += weights
        try:
            factor = la.cho_factor(damped.T, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        solution = la.cho_solve(factor, right.conj(), check_finite=False).conj()
        predicted = np.vdot(solution, right + weights * solution).real
        change = modes.from_real(solution.reshape(-1, n), 1)
        c = modes.c.copy()
        for group, pull in zip(self.outputs, pulls):
            pulled = pull @ modes.coordinates(change[:, :, None] * modes.c[group.rows].T, 1).reshape(len(right), -1)
            c[group.rows] -= modes.from_real(la.solve_triangular(group.factor, pulled, "C", True, check_finite=False)).T
        b = modes.b + change[:-1].T if len(change) > 1 else modes.b
        poles = modes.poles + change[-1]
        if stable:
            width = -modes.poles.real
            poles.real = np.minimum(poles.real, -np.clip(self.narrowest, 0.1 * width, width))
        if m := modes.pairs:  # a pair stays a pair
            poles.imag[:m] = np.maximum(poles.imag, 0.1 * modes.poles.imag)[:m]
            poles[m : 2 * m] = poles[:m].conj()
        return self._moved(poles, c, b), float(predicted)

    def _moved(self, poles: Array, c: Array, b: Array) -> Modes:
        """The modes after a step, with the D that keeps the mean of the model over the samples."""
        modes = self.modes
        shift, old = poles - modes.poles, modes.c[:, None, :] * modes.b.T
        drift = (c[:, None, :] * b.T - old) * self._means[0] + old * shift * self._means[1]
        # Beyond the band, psi is about -s / p^2 and changes by psi^2 - 2 psi / p. c makes up for the latter.
        far = self.offsets != 0
        c = c * np.where(far, poles / modes.poles, 1) ** 2
        constants = (c[:, None, :] * b.T) * (far / poles) - old * self.offsets
        return replace(modes, D=modes.D + np.sum(constants - drift, axis=2)).rearranged(poles, c, b)
