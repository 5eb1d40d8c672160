"""A descriptor system: its matrices, response and poles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ..parallel import Array
from ..runtime import InputError
from . import response
from .growth import Matrices, dense, entries, without_growth_block
from .report import Report

S = TypeVar("S", bound="System")
T = TypeVar("T")

_SAME_POLE = 1e-7  # relative
_LONGEST_NAME = 40
_INFINITE = 1e10  # a descriptor model's pole counts as infinite this many times beyond its band


@dataclass(frozen=True, eq=False)
class ModeTable:
    """One row for each real pole and each conjugate pair; for a complex model, each pole.

    A pole's residue is the outer product of its shape, whose largest entry is 1, and its participation.
    """

    poles: Array  # (m,)
    natural_frequencies: Array  # (m,), rad/s
    damping_ratios: Array  # (m,)
    shapes: Array  # (m, outputs)
    participations: Array  # (m, inputs)
    constant: Array  # (outputs, inputs): H at infinity, without a term s F
    # Standard deviations, as the fit's residual implies them; NaN for a model that was not refined, or was edited.
    frequency_deviations: Array  # (m,), rad/s
    damping_deviations: Array  # (m,)
    supported: Array  # (m,): the samples show this mode and fix its pole; the others only help to follow them


@dataclass(frozen=True, eq=False)
class System:
    """H(s) = C (sE - A)^-1 B + D, with s in rad/s, and what is known of its data; `Model` explains the fields."""

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    _: KW_ONLY
    band: tuple[float, float] | None = None
    parameter: str | None = None
    z0: Array | None = None
    names: tuple[str, ...] = ()
    delays: Array = None  # type: ignore[assignment]
    report: Report = field(default_factory=lambda: Report(), repr=False)

    def __post_init__(self) -> None:
        parts = [sp.csr_array(part) if sp.issparse(part) else np.asarray(part) for part in self._matrices[:2]]
        parts += [np.asarray(getattr(self, name)) for name in "BCD"]
        if any(part.ndim != 2 or part.dtype.kind not in "iufc" for part in parts):
            raise InputError("E, A, B, C and D must be matrices of numbers")
        n, (p, q) = parts[1].shape[0], parts[4].shape
        if [part.shape for part in parts[:4]] != [(n, n), (n, n), (n, q), (p, n)]:
            raise InputError(f"the shapes of E, A, B, C and D do not match: {[a.shape for a in parts]}")
        for name, part in zip("EABCD", parts):
            object.__setattr__(self, name, part.astype(np.result_type(float, *(part.dtype for part in parts))))
        if not self._is_finite:
            raise InputError("the model has NaN or infinite entries")
        has_delays = self.delays is not None and np.any(self.delays)
        object.__setattr__(self, "delays", np.array(self.delays, float) if has_delays else np.zeros((p, q)))
        self.port_delays  # noqa: B018 (which checks them)

    @property
    def port_delays(self) -> tuple[Array, Array]:
        """Each output's and each input's delay, whose sums are `delays`."""
        delays = self.delays
        if delays.shape != self.D.shape or not np.all(np.isfinite(delays) & (delays >= 0)):
            raise InputError(f"the delays must be seconds from 0 up, of shape {self.D.shape}")
        inputs = delays.min(axis=0, initial=np.inf)
        outputs = (delays - inputs).min(axis=1, initial=np.inf)
        if not np.allclose(outputs[:, None] + inputs, delays, rtol=0, atol=_SAME_POLE * delays.max(initial=0)):
            raise InputError("each entry's delay must be its output's plus its input's")
        return outputs, inputs

    @property
    def _is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (*map(entries, self._matrices), self.D))

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(self._matrices[1])

    def _with(self: S, **changes: Any) -> S:
        """What `dataclasses.replace` gives, but sparse matrices stay so."""
        changes = dict(zip("EA", self._matrices)) | changes
        return replace(self, **changes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, outputs={self.outputs}, inputs={self.inputs})"

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.B)

    @property
    def outputs(self) -> int:
        return self.D.shape[0]

    @property
    def inputs(self) -> int:
        return self.D.shape[1]

    @property
    def _span(self) -> tuple[float, float]:
        """A positive range of frequencies in which the model matters."""
        if self.band is None:
            E, A = (float(np.linalg.norm(entries(part))) for part in self._matrices[:2])
            scale = A / (E or 1.0) or 1.0
            return scale / 100, scale * 10
        high = max(map(abs, self.band))
        return (self.band[0] if self.band[0] > 0 else high / 100), high

    @property
    def centre(self) -> float:
        """A frequency in the middle of the band, on a logarithmic scale, in rad/s."""
        return float(np.sqrt(np.prod(self._span)))

    def _derived(self, name: str, compute: Callable[[], T]) -> T:
        """What `compute` makes of E, A, B and C, kept until one of them is changed in place."""
        # A product with a fixed vector sees any change above rounding, and needs no copy of a large A.
        state = b"".join((part @ np.cos(np.arange(part.shape[1]) ** 2.0)).tobytes() for part in self._matrices)
        kept = vars(self).setdefault("_kept", {})
        if name not in kept or kept[name][0] != state:
            kept[name] = state, compute()
        return kept[name][1]

    @property
    def _matrices(self) -> Matrices:
        """E, A, B and C as they are held, so the first two may be sparse."""
        return vars(self)["E"], vars(self)["A"], self.B, self.C

    def _parts(self) -> tuple[Matrices, Array]:
        (E, A, B, C), F = without_growth_block(*self._matrices)
        return ((E, A, B, C) if response.is_modal(E, A) else (dense(E), dense(A), B, C)), F

    @property
    def dynamics(self) -> Matrices:
        """E, A, B and C without the states of `proportional`. E and A may be sparse if they are modal."""
        return self._derived("parts", self._parts)[0]

    @property
    def proportional(self) -> Array:
        """The F of a fitted term s F, such as a series inductance; zero if the model has none."""
        return self._derived("parts", self._parts)[1].copy()

    @property
    def _modes(self) -> tuple[Array, Array, Array, Array]:
        return self._derived("modes", self._find_modes)

    def _find_modes(self) -> tuple[Array, Array, Array, Array]:
        """Finite poles by size, their output and input vectors, and the constant that infinite ones add."""
        form = response.diagonalise(*self.dynamics, self.centre)
        infinite = np.abs(form.alpha) > _INFINITE * self._span[1] * np.abs(form.beta)
        infinite &= not response.is_identity(self.dynamics[0])
        finite = np.flatnonzero(~infinite)
        poles = form.alpha[finite] / form.beta[finite]
        order = np.lexsort((-poles.imag, poles.real, np.abs(poles)))
        finite, constant = finite[order], -(form.c[:, infinite] / form.alpha[infinite]) @ form.b[infinite]
        return poles[order], form.c[:, finite] / form.beta[finite], form.b[finite], constant

    def __call__(self, s: Any) -> Array:
        """H(s), of shape s.shape + (outputs, inputs)."""
        return self.response()(s)

    def response(self) -> Callable[[Any], Array]:
        """H as the matrices now define it. Each call of it saves the check for changes in place."""
        dynamics, D = self._derived("response", lambda: response.evaluator(*self.dynamics, self._span)), self.D
        F, delays = self.proportional, self.delays

        def H(s: Any) -> Array:
            s = np.asarray(s, complex)
            values = dynamics(s.ravel())
            values += D + s.reshape(-1, 1, 1) * F if F.any() else D
            if delays.any():
                values *= np.exp(-s.reshape(-1, 1, 1) * delays)
            return values.reshape(s.shape + D.shape)

        return H

    @property
    def poles(self) -> Array:
        """The finite poles in rad/s, by ascending size."""
        return self._modes[0].copy()

    @property
    def residues(self) -> Array:
        """(poles, outputs, inputs): H(s) is the sum of residues / (s - poles), plus a constant and s F."""
        _, c, b, _ = self._modes
        return c.T[:, :, None] * b[:, None, :]

    @property
    def natural_frequencies(self) -> Array:
        """|pole| for each pole, in rad/s."""
        return np.abs(self.poles)

    @property
    def damping_ratios(self) -> Array:
        """-Re(pole) / |pole| for each pole."""
        return -np.cos(np.angle(self.poles))

    @property
    def unstable_poles(self) -> int:
        """How many poles lie outside the open left half-plane."""
        return int(np.sum(self.poles.real >= 0))

    def modes(self) -> ModeTable:
        """Frequency, damping and shape of each mode."""
        poles, c, b, constant = self._modes
        real = not self._is_complex
        kept = np.flatnonzero((poles.imag >= 0) | (not real))
        largest = c[np.abs(c).argmax(axis=0), np.arange(len(poles))]
        shapes, participations = (c / np.where(largest == 0, 1, largest)).T + 0j, b * largest[:, None] + 0j
        rows = (part[kept] for part in (poles, self.natural_frequencies, self.damping_ratios, shapes, participations))
        return ModeTable(*rows, self.D + (constant.real if real else constant), *self._deviations(poles[kept]))  # type: ignore[call-arg]

    def _deviations(self, poles: Array) -> tuple[Array, Array, Array]:
        """Those that the report has for these poles."""
        known, found = np.reshape(self.report.get("mode_deviations", []), (-1, 5)), np.full((len(poles), 3), np.nan)
        if len(known) and len(poles):
            from scipy.spatial import KDTree

            distance, nearest = KDTree(known[:, :2]).query(np.column_stack([poles.real, poles.imag]))
            same = distance <= _SAME_POLE * np.abs(poles)
            found[same] = known[nearest[same], 2:]
        return found[:, 0], found[:, 1], found[:, 2] == 1

    def entry_name(self, output: int, input: int) -> str:
        """The data's own name for an entry, or one such as S(2,1)."""
        if len(self.names) == self.D.size:
            return self.names[output * self.inputs + input][:_LONGEST_NAME]
        return f"{self.parameter or 'H'}({output + 1},{input + 1})"

    def grid(self, count: int = 1001) -> Array:
        """`count` values of omega across the fitted band; logarithmic if it spans over two decades."""
        low, high = self.band or self._span
        return np.geomspace(low, high, count) if 0 < 100 * low < high else np.linspace(low, high, count)


class _OnDemand:
    """A matrix that may be held sparse, and that becomes an array of n^2 numbers only when it is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, model: System | None, _: type) -> Array:
        if model is None:
            raise AttributeError(self._name)
        vars(model)[self._name] = dense(vars(model)[self._name])
        return vars(model)[self._name]

    def __set__(self, model: System, value: Any) -> None:
        vars(model)[self._name] = value


System.E, System.A = _OnDemand("E"), _OnDemand("A")  # type: ignore[misc, assignment]
