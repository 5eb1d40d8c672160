"""Samples as the user has them: in any order, whole or one slab a rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..parallel import Array, communicator
from ..parallel.rows import chunks, slab
from ..runtime import InputError

PARAMETERS = ("S", "Y", "Z", "G", "H")


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    return array


def frequency_axis(shape: tuple[int, ...], count: int, axis: int | None, option: str = "axis=") -> int:
    """The axis of a response of `shape` that runs over its `count` frequencies."""
    if not 1 <= len(shape) <= 3:
        raise InputError(f"the response must have 1 to 3 axes, not shape {shape}")
    matches = [found for found, size in enumerate(shape) if size == count]
    if axis is not None:
        if not -len(shape) <= axis < len(shape) or shape[axis] != count:
            raise InputError(f"axis {axis} of the response, of shape {shape}, does not have {count} samples")
        return axis % len(shape)
    if not matches:
        raise InputError(f"there are {count} frequencies, but the response has shape {shape}")
    if len(matches) > 1 and count > 1 and not (len(shape) == 3 and matches[0] == 0):
        raise InputError(f"axes {matches} of the response all have {count} entries; choose with {option}")
    return matches[0]


@dataclass(frozen=True, eq=False)
class FrequencyData:
    """Samples H(i omega) of a frequency response.

    omega: (N,) in rad/s, in any order.
    H: real or complex, (N, outputs, inputs), (N, outputs) or (N,). The frequency axis may be
        elsewhere if only one axis has length N, or if `axis` names it. Stored as (N, outputs, inputs).
    distributed: the arrays are this rank's own part. Otherwise all ranks pass the same whole arrays.
    parameter, z0: "S", "Y", "Z", "G" or "H" for network data, and each port's reference impedance.
    names: a name for each entry, row by row.
    notices: what the reader took from the file.
    pairs: of mixed-mode data, the single-ended ports of each pair, where they are known.
    source: the name and a checksum of the file, which keeps a model of it from overwriting it.
    masked: values that are NaN are known to be missing. The hidden values of a masked array become such.
    """

    omega: Array
    H: Array
    _: KW_ONLY
    axis: int | None = None
    distributed: bool = False
    parameter: str | None = None
    z0: Array | None = None
    names: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    pairs: tuple[tuple[int, ...], ...] = ()
    source: dict[str, Any] | None = None
    masked: bool = False

    def __post_init__(self) -> None:
        omega, H = _numbers("omega", self.omega), _numbers("H", self.H)
        if np.ma.is_masked(self.omega) or np.ma.is_masked(self.H):
            omega, H = (np.where(np.ma.getmask(a), np.nan, b) for a, b in ((self.omega, omega), (self.H, H)))
            object.__setattr__(self, "masked", True)
        if np.iscomplexobj(omega) and np.any(omega.imag):
            raise InputError("omega must be real: pass angular frequencies, not s = i omega")
        if sum(size != 1 for size in omega.shape) > 1:
            raise InputError(f"omega must be a vector, not of shape {omega.shape}")
        omega = np.asarray(omega.real, float).ravel()
        H = np.moveaxis(H, frequency_axis(H.shape, len(omega), self.axis), 0)
        H = np.ascontiguousarray(H.reshape(H.shape + (1,) * (3 - H.ndim)), complex)
        if 0 in H.shape[1:]:
            raise InputError(f"the response, of shape {H.shape}, has no entries")
        if self.parameter not in (None, *PARAMETERS):
            raise InputError(f"parameter must be one of {', '.join(PARAMETERS)}, not {self.parameter!r}")
        z0 = self.z0
        if z0 is not None:
            z0 = _numbers("z0", z0).ravel()
            if len(z0) not in (1, H.shape[1]) or not np.all(np.isreal(z0) & (z0.real > 0) & np.isfinite(z0)):
                raise InputError("z0 must be one positive resistance, or one for each port")
            z0 = np.broadcast_to(z0.real, H.shape[1]).astype(float)
        for name, value in (("omega", omega), ("H", H), ("z0", z0), ("axis", None)):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        kind = f" {self.parameter} parameters" * bool(self.parameter)
        hertz = self.omega[np.isfinite(self.omega)] / (2 * np.pi)
        band = f", {hertz.min():.4g} to {hertz.max():.4g} Hz" if len(hertz) else ""
        return f"FrequencyData({len(self.omega):,} samples, {self.outputs} x {self.inputs}{kind}{band})"

    def labelled(self, parameter: str | None, z0: Any) -> FrequencyData:
        """The same samples with a `parameter` and a `z0`, where given. Neither may contradict the data's own."""
        parameter = parameter.upper() if isinstance(parameter, str) else parameter
        new = replace(self, axis=0, parameter=parameter or self.parameter, z0=self.z0 if z0 is None else z0)
        if self.parameter not in (None, new.parameter):
            raise InputError(f"the data holds {self.parameter} parameters; parameter= does not convert them")
        if self.z0 is not None and not np.array_equal(self.z0, np.asarray(new.z0)):
            raise InputError("the data has its own reference impedance; z0= does not renormalise it")
        return new

    @property
    def outputs(self) -> int:
        return self.H.shape[1]

    @property
    def inputs(self) -> int:
        return self.H.shape[2]

    @classmethod
    def from_function(cls, response: Callable[[Any], Any], omega: Array, comm: Any = None) -> FrequencyData:
        """Sample H(s) at s = i omega, each rank on its own slab of the whole `omega`. Collective.

        `response` takes one complex s and returns a number or a matrix. It is given whole vectors
        of s instead if it proves to return the same values for them, frequency first.
        """
        comm = communicator(comm)
        with comm.agree():
            whole = _numbers("omega", omega).ravel()
            if len(whole) == 0:
                raise InputError("omega is empty")
            own = np.array(whole[slab(len(whole), comm)], float)
            shape = np.shape(response(1j * whole[0]))
            H = np.empty((len(own), *shape), complex)
            vectorised = _takes_vectors(response, 1j * own[:7])
            for rows in chunks(len(own), 2**16 // int(np.prod(shape))):
                s = 1j * own[rows]
                H[rows] = response(s) if vectorised else [response(point) for point in s]
            return cls(own, H, axis=0, distributed=True)

    @classmethod
    def from_object(cls, source: Any) -> FrequencyData:
        """The samples in a scikit-rf `Network`, python-control frequency response data, or (omega, H)."""
        if isinstance(source, FrequencyData):
            return source
        if all(hasattr(source, name) for name in ("s", "f", "z0")):
            return _from_network(source)
        if hasattr(source, "omega") and hasattr(source, "noutputs"):
            if source.isdtime(strict=True):
                raise InputError("discrete-time frequency response data cannot be fitted")
            return cls(source.omega, source.frdata if hasattr(source, "frdata") else source.fresp, axis=2)
        if isinstance(source, tuple) and len(source) == 2:
            return cls(*source)
        raise InputError(f"cannot take samples from {type(source).__name__}; use read() or FrequencyData()")


def _takes_vectors(response: Callable[[Any], Any], s: Array) -> bool:
    single = np.array([response(point) for point in s])
    try:
        together = np.asarray(response(s))
    except Exception:
        return False
    return together.shape == single.shape and bool(np.allclose(together, single, rtol=1e-10, atol=0))


def _from_network(network: Any) -> FrequencyData:
    z0, notices = np.asarray(network.z0), []
    if len(z0) and (np.any(z0 != z0[0]) or np.any(z0.imag)):
        network = network.copy()
        network.renormalize(50.0)
        z0 = np.asarray(network.z0)
        notices.append("the reference impedance varies with frequency or is complex: renormalised to 50 ohm")
    reference = z0[0].real if len(z0) else None
    omega = 2 * np.pi * network.f
    return FrequencyData(omega, network.s, axis=0, parameter="S", z0=reference, notices=tuple(notices))
