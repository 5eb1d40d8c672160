"""The family of models that a parametric fit returns."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ...model import Model
from ...model.report import Report
from ...model.storage import description_of, write
from ...model.summary import data_row, labelled_lines
from ...model.system import System
from ...parallel import Array
from ...runtime import FitWarning, InputError
from ...runtime.files import PathLike
from .designs import Designs
from .rational import Rational
from .realisation import realised

FORMAT_VERSION = 2
_HANDED_ON = "sources", "pairs", "ports", "mode_pairs"  # from the family's report to each model's
_DEEPEST = 1e-6  # of the typical size: a sample that is smaller gains no more weight
_STRAYED = 10.0  # times what a model may drop: so far from the fitted function, it is warned of,
_VISIBLE = 1e-6  # unless that is less than this


def weights_of(H: Array, size: float, relative: bool) -> Array:
    """(n, 1) for a response (n, entries), in a family whose samples have the typical norm `size`."""
    if not relative:
        return np.full((len(H), 1), 1 / size)
    return 1 / np.hypot(np.linalg.norm(H, axis=1, keepdims=True), _DEEPEST * size)


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A model for each value of the parameters. The same on all ranks; no method is collective.

    Attributes
    ----------
    values : ndarray
        The parameters of each fitted sweep, (M, parameters).
    names : tuple of str
        Of the parameters.
    degree : tuple of int
        In each parameter, of the response's numerator and denominator.
    report : dict
        The figures of the fit.
    """

    _rational: Rational
    _designs: Designs
    _kind: System  # without states: the ports, the band and what the data says of itself
    _omega: Array  # some of the samples' frequencies, at which each model's residues are fitted
    _size: float
    _relative: bool
    _allowed: float  # the relative error that a model may gain by dropping states
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def values(self) -> Array:
        return self._designs.values.copy()

    @property
    def names(self) -> tuple[str, ...]:
        return self._designs.names

    @property
    def degree(self) -> tuple[int, ...]:
        return self._rational.degree

    def __repr__(self) -> str:
        return f"Family({self._kind.outputs} x {self._kind.inputs}, {self._designs.ranges})"

    def at(self, value: Any, *, warn: bool = True) -> Model:
        """The stable model at one value: a number, one for each parameter, or a mapping from their names.

        Warns with `FitWarning` if the value lies outside the sampled ones, or if stability costs accuracy there.
        With `warn=False` those warnings are only in the model's report.
        """
        kind, designs, point = self._kind, self._designs, self._designs.point(value)
        with np.errstate(all="ignore"):
            if not np.isfinite(self._rational(1j * self._omega, designs.scaled(point))).all():
                raise InputError(f"the family has no finite response at {designs.text(point)}")
        modes, distance = realised(
            self._rational,
            designs.scaled(point),
            self._omega,
            (kind.outputs, kind.inputs),
            lambda H: weights_of(H, self._size, self._relative),
            self._allowed,
        )
        doubts = []
        if not designs.surround(point):
            doubts.append(
                f"{designs.text(point)} is extrapolated: it lies outside the sampled values, {designs.ranges}"
            )
        if distance > max(_STRAYED * self._allowed, _VISIBLE):
            doubts.append(
                f"at {designs.text(point)} the fitted function is unstable, and the stable model differs from it by "
                f"{distance:.1e}. Add a sweep near this value"
            )
        for text in doubts if warn else []:
            warnings.warn(text, FitWarning, stacklevel=2)
        report = {key: figure for key, figure in self.report.items() if key in _HANDED_ON}
        report |= {"notices": [f"the family's model at {designs.text(point)}"], "warnings": doubts}
        model = modes.model((self._omega[0], self._omega[-1]))
        return replace(
            model, band=kind.band, parameter=kind.parameter, z0=kind.z0, names=kind.names, report=cast(Report, report)
        )

    def summary(self) -> str:
        """The lines that `dist-loewner fit-parametric` prints."""
        report, degree = self.report, " x ".join(map(str, self.degree))
        rows = [data_row(self._kind, report["samples"]), ("sweeps", f"{len(self.values)}, {self._designs.ranges}")]
        rows += [("note", text) for text in report["notices"]]
        fewest, most = min(report["orders"]), max(report["orders"])
        weighted = f"; weighted {report['weighted_error']:.3e}" * self._relative
        worst = max(report["left_out"], key=lambda one: one["error"], default=None)
        rows += [
            ("order", f"{fewest}" + f" to {most}" * (most > fewest) + f"; degree {degree} in {', '.join(self.names)}"),
            ("error", f"{report['h2_error']:.3e}{weighted}"),
            ("left out", "{error:.3e} at worst, without {name} = {value:.6g}".format(**worst) if worst else "none"),
            ("weights", report["weight"]),
            ("time", f"{report['seconds']['total']:.2f} s"),
        ]
        return labelled_lines(rows)

    def save(self, path: PathLike) -> None:
        """Write the family atomically, as an `.npz` file that `dl.load` reads."""
        centre = self.at(self.values[self._designs.spread()[0]], warn=False)
        arrays = {
            "values": self.values,
            "parameter_names": self.names,
            "degree": self.degree,
            "support": self._rational.fractions.poles,
            "numerator": self._rational.numerator,
            "denominator": self._rational.denominator,
            "omega": self._omega,
            "size": self._size,
            "relative": self._relative,
            "allowed": self._allowed,
        }
        write(path, description_of(centre) | arrays, FORMAT_VERSION, self.report)
