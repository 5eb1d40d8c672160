"""What bilinear and switched systems share: a linear part, and second kernels that couple its states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data import FrequencyData
from ..fitting import run
from ..fitting.options import Options
from ..model import Model
from ..model.conversion import standard_form
from ..parallel import Array, Comm
from ..runtime import InputError
from ..runtime.journal import Journal, Progress
from .coupling import Coupling, coupling

_MATCHED = 1e-7  # a kernel's relative error that is never warned of,
_WORSE = 10.0  # nor one that is within so many times that of the linear models
_NOISY = 0.3  # one that is warned of even if it is noise
_UNCERTAIN = 0.01  # a coupling's relative uncertainty that is warned of


@dataclass(frozen=True)
class Kernel:
    """Samples of a second kernel; `name` tells a user which."""

    name: str
    omega1: Array
    omega2: Array
    values: Array  # (len(omega1), len(omega2), outputs, inputs)

    @classmethod
    def checked(cls, name: str, given: Any, data: FrequencyData) -> Kernel:
        """From a user's triple, for a system with the ports of `data`."""
        try:
            omega1, omega2, values = map(np.asarray, given)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be (omega1, omega2, values)") from None
        if any(omega.ndim != 1 or omega.dtype.kind not in "iuf" for omega in (omega1, omega2)):
            raise InputError(f"the frequencies of {name} must be two real vectors, in rad/s")
        shape = len(omega1), len(omega2), data.outputs, data.inputs
        if values.dtype.kind not in "iufc" or values.shape + (1,) * (4 - values.ndim) != shape:
            raise InputError(f"the values of {name} must be numbers of shape {shape}, not {values.shape}")
        if not all(np.isfinite(part).all() for part in (omega1, omega2, values)):
            raise InputError(f"{name} has NaN or infinite entries")
        return cls(name, omega1 + 0.0, omega2 + 0.0, values.reshape(shape) + 0j)

    def coupled(self, to: Model, source: Model) -> Coupling:
        rows, columns = (len(np.unique(omega)) * ports for omega, ports in zip((self.omega1, self.omega2), to.D.shape))
        if 2 * rows < to.order or 2 * columns < source.order or 2 * rows * columns <= to.order * source.order:
            raise InputError(
                f"{self.name} has too few frequencies to couple {source.order} states to {to.order}. Give about "
                f"{-(-2 * to.order // to.outputs)} x {-(-2 * source.order // to.inputs)}, across the resonances"
            )
        return coupling(to, source, self.omega1, self.omega2, self.values)

    def doubts(self, found: Coupling, uncertainty: float, *models: Model) -> Iterator[str]:
        linear = max(model.report["h2_error"] for model in models)
        if found.error > (_NOISY if found.is_noise else max(_MATCHED, _WORSE * linear)):
            yield (
                f"the fit cannot match {self.name}: its error stays at {found.error:.1e}, where the linear response's "
                f"is {linear:.1e}. Unless that is the kernel's noise, the linear response does not show all states, "
                "so the model is wrong beyond its linear part"
            )
        elif uncertainty > _UNCERTAIN:
            yield (
                f"{self.name} leaves the coupling uncertain by {uncertainty:.1e}, so higher kernels and "
                "simulations may be as wrong. Sample it across all resonances, and at negative omega2 too. If that "
                "does not help, the linear response shows some states too faintly"
            )


def coupled(
    models: Sequence[Model], kernels: Sequence[Kernel], ends: Sequence[tuple[int, int]]
) -> tuple[list[Array], dict[str, Any]]:
    """The matrix of each kernel, between the models at its `ends` (to, source); and the report on them."""
    found = [kernel.coupled(models[to], models[source]) for kernel, (to, source) in zip(kernels, ends)]
    uncertainties: list[float] = []
    doubts: list[str] = []
    for kernel, one, (to, source) in zip(kernels, found, ends):
        later = [other for other, (_, start) in zip(found, ends) if start == to]
        earlier = [other for other, (end, _) in zip(found, ends) if end == source]
        uncertainties.append(one.uncertainty(later, earlier))
        doubts += kernel.doubts(one, uncertainties[-1], models[to], models[source])
    report = {"kernel_errors": [one.error for one in found], "coupling_uncertainties": uncertainties}
    return [one.matrix for one in found], report | {"warnings": doubts}


def linear_part(data: FrequencyData, options: Options, comm: Comm, progress: Progress | None) -> Model:
    """The ordinary fit, with E = I and without the constraints that would add states. Collective."""
    model = run(data, replace(options, dc="free", reciprocal=False), comm, Journal(progress))[0]
    if np.iscomplexobj(model.A):
        raise InputError("the linear response is not conjugate-symmetric, but the system must be real")
    if model.proportional.any() or not model.order:
        flaw = "grows with frequency" if model.order else "shows no states"
        raise InputError(f"the linear response {flaw}, so there is no state equation to couple")
    A, B, C, D, _ = comm.on_root(standard_form, model)
    return replace(model, E=np.eye(len(B)), A=A, B=B, C=C, D=D)


def chain(models: Sequence[Model], couplings: Sequence[Array], s: Sequence[complex]) -> Array:
    """C (s[0] E - A)^-1 N (s[1] E - A)^-1 N ... B, with a model for each s and a coupling between each two."""
    product = models[-1].B
    for model, point, before in reversed(list(zip(models, s, [models[0].C, *couplings]))):
        product = before @ np.linalg.solve(point * model.E - model.A, product)
    return product


def coupling_row(label: str, error: float, uncertainty: float) -> tuple[str, str]:
    return "kernel", f"{label}: error {error:.3e}, coupling uncertain by {uncertainty:.1e}"
