"""Damped Gauss-Newton steps for the poles and b, with c and D eliminated (variable projection)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data import Samples
from ..parallel import Array
from .basis import footprints, pole_offsets
from .gram import Gram, cholesky, normal_matrices
from .linear import Fitted
from .modes import Modes
from .moments import measure, summed_terms
from .normal_equations import Factored, Iterated, NormalEquations, Reciprocal

_SHRINK = 0.1  # in one step, a pole keeps at least this share of its damping, and a pair of its frequency
_BRAKE = 3  # a real part that heads for its bound is damped as if it could go this many times the distance
# Up to so many inputs and unknowns, forming the equations takes half the time that iterating on them does.
_MOST_INPUTS, _MOST_UNKNOWNS = 12, 1200
_LEAST_REACH = 1e-3  # of its distance from the samples: no brake is harder, so an integrator's pole can reach 0


class GaussNewton:
    """The normal equations around a fitted model. Creating them and `step` are collective."""

    def __init__(self, fitted: Fitted, samples: Samples) -> None:
        modes, n, reciprocal, self._comm = fitted.modes, len(fitted), samples.reciprocal, samples.comm
        gram, by_input = Gram.of(modes, samples, slopes=True), measure(modes, samples, slopes=True).by_input
        self._modes, self._misfit, self._means = modes, fitted.misfit, gram.means
        self._offsets, self._prints = pole_offsets(modes, samples), footprints(modes, samples, fitted.misfit)
        factors = list(map(cholesky, normal_matrices(modes, gram.matrix[..., :n, :n], reciprocal), fitted.ridge))
        moving = modes.b.shape[1] * (modes.b.shape[1] > 1)  # one input's b is a mere scale
        for_b, for_poles = by_input[0].T[:moving], np.sum(modes.b.conj() * by_input[1], axis=1)
        formed = Reciprocal if reciprocal else Factored
        self._equations: NormalEquations
        if moving > _MOST_INPUTS or (moving and (moving + 1) * n > _MOST_UNKNOWNS):
            poles = formed(modes, gram.matrix, factors, moving=0)
            self._equations = Iterated(modes, gram.matrix, factors, poles, samples.comm)
        else:
            self._equations = formed(modes, gram.matrix, factors, moving)
        for_b = for_b * (1 + reciprocal)  # there c moves with b
        self._right = self._modes.coordinates(np.vstack([for_b, for_poles]), 1).ravel()

    def _scales(self, stable: bool) -> Array:
        """The weight of each parameter's change, relative to where its term stops being linear in it."""
        modes, n, prints = self._modes, len(self._modes), self._prints
        total = max(self._misfit, 1e-30 * prints.energy.max())
        strength = np.sqrt(total * np.maximum(prints.energy, total))
        reach = prints.reach if modes.pairs is None else np.minimum(prints.reach, np.abs(modes.poles))
        if stable:  # a real part that is heading for its bound slows down, and stops there
            heading = self._right[-n:].real > 0
            if modes.pairs:
                heading[modes.pairs : 2 * modes.pairs] = False  # these are the imaginary parts
            room = -modes.poles.real - prints.narrowest
            reach = np.where(heading, np.minimum(reach, _BRAKE * room), reach)
        reach = np.maximum(reach, _LEAST_REACH * prints.reach)
        return np.concatenate([strength] * (len(self._right) // n - 1) + [strength / reach**2])

    def step(self, damping: float, stable: bool) -> tuple[Modes, float] | None:
        """The Levenberg-Marquardt trial and the fall in misfit that it predicts; None if too little damped."""
        modes, n, right = self._modes, len(self._modes), self._right
        weights = damping * self._scales(stable)
        solution = self._comm.broadcast(self._equations.solve(right, weights))
        if solution is None:
            return None
        change = modes.from_real(solution.reshape(-1, n), 1)
        c = modes.c + self._equations.change_in_c(change)
        b = modes.b + change[:-1].T if len(change) > 1 else modes.b
        moved = self._moved(self._bounded(modes.poles + change[-1], stable), c, b)
        gain = float(np.vdot(solution, right + weights * solution).real)
        return self._comm.broadcast((moved, gain) if gain > 0 else None)

    def _bounded(self, poles: Array, stable: bool) -> Array:
        modes = self._modes
        if stable:
            width = -modes.poles.real
            poles.real = np.minimum(poles.real, -np.clip(self._prints.narrowest, _SHRINK * width, width))
        if m := modes.pairs:  # a pair stays a pair
            poles.imag[:m] = np.maximum(poles.imag, _SHRINK * modes.poles.imag)[:m]
            poles[m : 2 * m] = poles[:m].conj()
        return poles

    def _moved(self, poles: Array, c: Array, b: Array) -> Modes:
        """The modes after a step, with the D that keeps the mean of the model over the samples."""
        modes, (mean, slope_mean), far = self._modes, self._means, self._offsets != 0
        before = summed_terms(modes.c, mean - self._offsets - (poles - modes.poles) * slope_mean, modes.b)
        # Beyond the band, psi is about -s / p^2 and changes by psi^2 - 2 psi / p. c makes up for the latter.
        scale = np.where(far, poles / modes.poles, 1) ** 2
        after = summed_terms(c, mean - scale * far / poles, b)
        return replace(modes, D=modes.D + before - after).rearranged(poles, c * scale, b)
