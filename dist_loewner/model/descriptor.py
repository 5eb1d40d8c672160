"""The model that a fit returns: a system, with all that a user may ask of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..parallel import Array, Comm
from ..runtime import FitWarning
from ..runtime.files import PathLike
from ..runtime.journal import Journal
from . import conversion, passivity, simulation, storage
from .summary import labelled_lines, summary_rows
from .system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What `plot` and `reduce` need of the layers above this one. The package's top level fills it in.
supplied: dict[str, Callable[..., Any]] = {}


class Model(System):
    """H(s) = C (sE - A)^-1 B + D, with s in rad/s. The same on all ranks; no method is collective.

    Attributes
    ----------
    E, A, B, C, D : ndarray
        The matrices. After a change in place, the response and the poles follow it; `report` does not.
    band : (float, float) or None
        The lowest and the highest omega of the fitted samples.
    parameter, z0, names
        As in the data.
    delays : ndarray
        Seconds, (outputs, inputs). Each entry of H is multiplied by exp(-s delays). Zero unless the fit took them out.
    report : dict
        The figures of the fit, with the keys of the JSON report.
    """

    def summary(self) -> str:
        """The lines that `dist-loewner fit` prints: the data, the order, the error, stability and passivity."""
        return labelled_lines(summary_rows(self))

    def plot(self, data: Any = None, entries: Sequence[str | tuple[int, int]] | None = None) -> Figure:
        """A Matplotlib figure: magnitude and phase, the error against `data`, the gain, a step response and the poles.

        `data` is anything that `fit` takes. Under MPI, the samples that this rank holds are drawn.
        `entries` are names such as "S21", or pairs such as (2, 1); by default those that tell most.
        """
        return supplied["figure"](self, data, entries)

    def step(self, t: Array) -> Array:
        """The response to a unit step on each input at times t in seconds, t.shape + (outputs, inputs).

        The Dirac pulse that a term s F adds at t = 0 is left out.
        """
        return conversion.time_response(self, t, step=True)

    def impulse(self, t: Array) -> Array:
        """The impulse response without what D and a term s F pass at t = 0, t.shape + (outputs, inputs)."""
        return conversion.time_response(self, t, step=False)

    def simulate(self, t: Array, u: Array) -> Array:
        """The outputs (len(t), outputs) for inputs u, (len(t), inputs) or (len(t),), that are linear between the times.

        The times are in seconds and rise; even steps are fastest. The model is at rest at t[0].
        """
        return simulation.simulate(self, t, u)

    def reduce(self, tol: float | None = None, order: int | None = None) -> Model:
        """A smaller model: the smallest found with the relative error `tol` over the band, or one of that `order`.

        It keeps stability, the delays, and whichever of passivity, reciprocity and exact DC this model has.
        """
        small: Model = supplied["reduced"](self, order, tol, Comm(), Journal())
        for text in small.report["warnings"]:
            warnings.warn(text, FitWarning, stacklevel=2)
        return small

    def passivity(self, parameter: str | None = None) -> passivity.Passivity:
        """Every band from DC to infinity in which the model is not passive, as "S", "Y" or "Z"."""
        return passivity.check_passivity(self, parameter)

    def to_control(self, pade: int | None = None) -> Any:
        """A python-control `StateSpace`. Each port's delay becomes a Pade all-pass of the order `pade`."""
        return conversion.to_control(self, pade)

    def to_scipy(self) -> Any:
        """A `scipy.signal.StateSpace`."""
        return conversion.to_scipy(self)

    def to_pymor(self) -> Any:
        """A pyMOR `LTIModel`."""
        return conversion.to_pymor(self)

    def to_network(self, omega: Array | None = None) -> Any:
        """A scikit-rf `Network` of the response at `omega` in rad/s; by default across the fitted band."""
        return conversion.to_network(self, self.grid() if omega is None else np.asarray(omega, float))

    def save(self, path: PathLike) -> None:
        """Write the model atomically, as an `.npz` file that `numpy.load` opens without pickle."""
        storage.save(self, path)


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` wrote, and no other kind. Not collective."""
    return storage.load(path, storage.readers_of(Model))
