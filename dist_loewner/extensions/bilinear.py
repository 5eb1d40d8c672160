"""Bilinear systems, from their first two kernels (Antoulas, Gosea and Ionita)."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from ..data import FrequencyData
from ..data.tidy import PerSample
from ..fitting.options import Options
from ..model import Model
from ..model.report import Report
from ..model.storage import description_of, write
from ..model.summary import labelled_lines, summary_rows
from ..parallel import Array, communicator
from ..runtime import FitWarning, InputError
from ..runtime.files import PathLike
from ..runtime.journal import Progress
from ..runtime.keywords import checked_keywords
from .kernels import Kernel, chain, coupled, coupling_row, linear_part
from .simulation import Drive, states

FORMAT_VERSION = 3


def _of_the_linear_part(name: str) -> Any:
    return property(lambda self: getattr(self.linear, name), doc=f"The `{name}` of `linear`.")


@dataclass(frozen=True, eq=False, repr=False)
class BilinearModel:
    """E x' = A x + sum over k of N[k] x u_k + B u, and y = C x + D u. The same on all ranks; nothing is collective.

    Attributes
    ----------
    linear : Model
        The linear part, whose E, A, B, C, D, order and report this model shares.
    N : list of ndarray
        A matrix for each input.
    """

    linear: Model
    N: list[Array]

    E, A, B, C, D, order, report = map(_of_the_linear_part, (*"EABCD", "order", "report"))

    def __repr__(self) -> str:
        return f"BilinearModel(order={self.order}, outputs={self.linear.outputs}, inputs={self.linear.inputs})"

    def kernel(self, s: Sequence[complex], inputs: Sequence[int] | None = None) -> Array:
        """C (s[0] E - A)^-1 N[inputs[0]] (s[1] E - A)^-1 ... B, of shape (outputs, inputs), without D.

        `inputs` has one item fewer than `s`, and is all zeros by default.
        """
        inputs = [0] * (len(s) - 1) if inputs is None else inputs
        if len(inputs) != len(s) - 1 or not all(k in range(len(self.N)) for k in inputs):
            raise InputError(f"between each two of the points stands one of the inputs 0 to {len(self.N) - 1}")
        return chain([self.linear] * len(s), [self.N[k] for k in inputs], s)

    def simulate(self, t: Array, u: Any) -> Array:
        """The outputs (len(t), outputs) at ascending times in seconds, from rest at the first.

        `u` is a function of time, or its values (len(t), inputs), which straight lines join.
        """
        drive = Drive.checked(t, u, len(self.N))
        return (
            states(self.linear, self.N, drive, slice(None), np.zeros(self.order)) @ self.C.T + drive.values @ self.D.T
        )

    def summary(self) -> str:
        """The linear part's summary, and how well each kernel is met."""
        figures = zip(self.report["kernel_errors"], self.report["coupling_uncertainties"])
        rows = [coupling_row(f"input {k}", *pair) for k, pair in enumerate(figures)]
        return labelled_lines(summary_rows(self.linear) + rows)

    def save(self, path: PathLike) -> None:
        """Write the model atomically, as an `.npz` file that `dl.load` reads."""
        write(path, description_of(self.linear) | {"N": np.array(self.N)}, FORMAT_VERSION, self.report)


@checked_keywords()
def fit_bilinear(
    data: Any,
    kernels: Sequence[tuple[Array, Array, Array]],
    *,
    order: int | None = None,
    tol: float | None = None,
    stable: bool = True,
    weight: Literal["auto", "uniform", "relative"] | PerSample = "auto",
    progress: Progress | None = None,
    comm: Any = None,
) -> BilinearModel:
    """Fit a bilinear system to its linear response and its second kernels. Collective; all ranks get the model.

    Parameters
    ----------
    data : FrequencyData, skrf.Network, control.FrequencyResponseData or (omega, H)
        The linear response, as for `fit`. It must show all states.
    kernels : sequence of (omega1, omega2, values)
        One for each input k, whole on every rank, with omega in rad/s and of either sign. `values[i, j]` is
        C (i omega1[i] E - A)^-1 N[k] (i omega2[j] E - A)^-1 B, of shape (outputs, inputs).
    order, tol, stable, weight, progress, comm
        As for `fit`, of the linear response.

    Returns
    -------
    BilinearModel
        Its report has `kernel_errors` and `coupling_uncertainties`, besides the keys of the linear fit.

    Warns
    -----
    FitWarning
        On rank 0, if a kernel cannot be matched or does not fix its N.

    Examples
    --------
    >>> import numpy as np
    >>> import dist_loewner as dl
    >>> omega = np.geomspace(1, 1e3, 200)
    >>> H = 1 / (1j * omega + 10)
    >>> model = dl.fit_bilinear((omega, H), [(omega[::20], omega[::20], 3 * np.outer(H[::20], H[::20]))])
    >>> model.N[0].round(6).tolist()
    [[3.0]]
    """
    given = dict(locals())
    comm = communicator(comm)
    with comm.guard():
        with comm.agree():
            data, options = FrequencyData.from_object(data), Options.among(given)
            if not isinstance(kernels, Sequence) or len(kernels) != data.inputs:
                raise InputError(f"give a list with a kernel for each of the {data.inputs} inputs")
            checked = [Kernel.checked(f"the kernel of input {k}", one, data) for k, one in enumerate(kernels)]
        linear = linear_part(data, options, comm, progress)
        N, report = comm.on_root(coupled, [linear], checked, [(0, 0)] * len(checked))
    linear.report.update(cast(Report, report | {"warnings": linear.report["warnings"] + report["warnings"]}))
    for text in linear.report["warnings"] if comm.rank == 0 else []:
        warnings.warn(text, FitWarning, stacklevel=3)  # past the keyword check, to the caller
    return BilinearModel(linear, N)
