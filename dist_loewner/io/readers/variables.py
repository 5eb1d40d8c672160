"""Finding the frequencies and the response among the named arrays of an HDF5, NPZ or MATLAB file."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...data import FrequencyData
from ...data.frequency_data import frequency_axis
from ...data.tidy import check_limits
from ...parallel import Array, Comm
from ...parallel.rows import balance, slab
from ...runtime import InputError
from .request import TEXT_GROWTH, UNITS, Request, check_file_size, check_size
from .tables.columns import parsed, whole_responses
from .tables.titles import ANGLES, Title, chosen_unit, names_frequencies
from .tables.units import frequency_units

_RESPONSE_NAMES = ("h", "response", "resp", "frf", "g", "data", "s", "y", "z")
_PROBED = 10_000


@dataclass(frozen=True)
class Variable:
    """An array of numbers that is read only as far as it is needed."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[int, slice], Array]  # a range along one axis, with all of the other axes
    unit: str = ""
    fault: str = ""  # why it cannot be read

    @classmethod
    def of(cls, array: Array) -> Variable:
        return cls(array.shape, np.iscomplexobj(array), lambda axis, rows: array[(slice(None),) * axis + (rows,)])

    @property
    def length(self) -> int:
        """The number of entries if this is a vector, else 0."""
        return max(self.shape) if self.shape and np.prod(self.shape) == max(self.shape) else 0


@dataclass(frozen=True)
class Selection:
    """The variables that hold the samples."""

    frequency: Variable
    parts: list[Variable]  # the response, or its two parts
    titles: list[Title]  # what those two are
    axis: int
    unit: str
    notice: str

    @property
    def shape(self) -> tuple[int, ...]:
        """Samples, outputs and inputs."""
        others = [size for axis, size in enumerate(self.parts[0].shape) if axis != self.axis]
        return (self.frequency.length, *others, 1, 1)[:3]

    def check_start(self) -> None:
        """Raise if the first frequencies show that the file holds no sweep, before all of it is unpacked."""
        if self.frequency.length > _PROBED:
            first = self.frequency.read(int(np.argmax(self.frequency.shape)), slice(0, _PROBED))
            if np.all(first == first.flat[0]):
                raise InputError(f"its first {_PROBED:,} frequencies are all {first.flat[0]:g}")

    def rows(self, rows: slice) -> tuple[Array, Array]:
        """omega and H for a range of samples."""
        omega = self.frequency.read(int(np.argmax(self.frequency.shape)), rows)
        if np.iscomplexobj(omega):
            if np.any(omega.real) and np.any(omega.imag):
                raise InputError("the frequencies are complex, and not on the imaginary axis")
            omega = omega.real + omega.imag
        omega = np.require(omega, float, ["O", "W"])  # a copy would stay: with PETSc, memory is seldom given back
        omega *= UNITS[self.unit]
        parts = [np.moveaxis(part.read(self.axis, rows), self.axis, 0) for part in self.parts]
        H = parts[0] if len(parts) == 1 else _joined(self.titles, parts)
        return omega.ravel(), np.ascontiguousarray(H, complex)


def _joined(titles: list[Title], parts: list[Array]) -> Array:
    first, second = (title.values(part) for title, part in zip(titles, parts))
    if titles[1].role not in ANGLES:
        return first + 1j * second
    if np.any(first < 0):
        raise InputError(f"the magnitude {titles[0].text!r} is negative in places; if it is in dB, put dB in its name")
    return first * np.exp(1j * (np.radians(second) if titles[1].role == "deg" else second))


def _title(variables: dict[str, Variable], name: str) -> str:
    """An array's name and unit, as a column's title."""
    return _base(name) + f" [{variables[name].unit}]" * bool(variables[name].unit)


def _parts(variables: dict[str, Variable], names: list[str], request: Request) -> list[Title]:
    """What two arrays are: a size and a phase if the second is called so, and else real and imaginary parts."""
    titles = parsed([_title(variables, name) for name in names])
    if titles[1].role not in (*ANGLES, "im"):
        return [Title(name) for name in names]
    for title in titles:
        if title.doubt or title.opposite:
            raise InputError(f"{title.text!r} cannot be used, since {title.doubt or 'its sign is unclear'}; rename it")
    if titles[1].role == "phase" and request.phase_unit not in ("deg", "rad"):
        raise InputError(f"{names[1]!r} may be in degrees or radians; give --phase-unit deg or --phase-unit rad")
    return [titles[0], replace(titles[1], role=request.phase_unit) if titles[1].role == "phase" else titles[1]]


def _named(variables: dict[str, Variable], name: str) -> str:
    if name.lstrip("/") not in variables:
        raise InputError(f"it has no array of numbers called {name!r}; it has {_listed(variables)}")
    if fault := variables[name.lstrip("/")].fault:
        raise InputError(f"{name!r} {fault}")
    return name.lstrip("/")


def _listed(variables: dict[str, Variable]) -> str:
    return (
        ", ".join(f"{name} {variable.fault or variable.shape}" for name, variable in list(variables.items())[:12])
        or "none"
    )


def _base(name: str) -> str:
    return name.replace(".", "/").rsplit("/", 1)[-1]


def _frequency_name(variables: dict[str, Variable], request: Request) -> str:
    if request.frequency:
        return _named(variables, request.frequency)
    vectors = [name for name, v in variables.items() if v.length and not v.is_complex and name != request.response]
    vectors = [name for name in vectors if variables[name].length > 1] or vectors
    named = [name for name in vectors if request.unit is None and frequency_units(variables[name].unit)[0]]
    named += [name for name in vectors if name not in named and names_frequencies(_base(name))]
    for found in ([name for name in named if name == "omega"], named, vectors):
        if len(found) == 1:
            return found[0]
    problem = "holds a model, not samples" if {"A", "B", "C"} <= set(variables) else "has no single frequency vector"
    raise InputError(f"it {problem} (its arrays: {_listed(variables)}); name one with --frequency")


def _response_names(variables: dict[str, Variable], frequency: str, request: Request) -> list[str]:
    if request.response:
        return [_named(variables, name) for name in request.response.split(",")[:2]]
    count = variables[frequency].length
    fitting = [name for name, v in variables.items() if name != frequency and count in v.shape]
    complex_ones = [name for name in fitting if variables[name].is_complex]
    if not complex_ones and len(fitting) > 1:
        pairs = whole_responses(parsed([_title(variables, name) for name in fitting]))
        if len(pairs) == 1:
            return [fitting[column] for column in pairs[0].columns.values()]
        raise InputError(
            f"it has no complex response, but the real arrays {', '.join(map(repr, fitting[:12]))}. Two may be "
            "its parts; name them with --response REAL,IMAG or --response MAGNITUDE,PHASE"
        )
    named = [name for name in complex_ones or fitting if _base(name).lower() in _RESPONSE_NAMES]
    for found in (["H"] * ("H" in variables), complex_ones, named, fitting):
        if len(found) == 1:
            return found
    raise InputError(
        f"it has no single response with {count} samples (its arrays: {_listed(variables)}); name one with --response"
    )


def select(variables: dict[str, Variable], request: Request) -> Selection:
    """The variables that the request names, or else the only ones that can be meant."""
    for name in variables:  # a broken link has no shape, so another array could be taken for it
        is_likely = names_frequencies(_base(name)) or (_base(name).lower() in _RESPONSE_NAMES and not request.response)
        if not variables[name].shape and is_likely:
            _named(variables, name)
    frequency = _frequency_name(variables, request)
    vector = variables[_named(variables, frequency)]
    if not vector.length:
        raise InputError(f"the frequencies {frequency!r} are not a vector, but of shape {vector.shape}")
    names = _response_names(variables, frequency, request)
    parts = [variables[_named(variables, name)] for name in names]
    if parts[0].shape != parts[-1].shape:
        raise InputError(f"the real and imaginary parts {' and '.join(names)} differ in shape")
    axis = frequency_axis(parts[0].shape, vector.length, request.axis, "--axis")
    unit = chosen_unit(request, _title(variables, frequency))
    notice = f"frequencies from {frequency!r} in {unit}; response from {' and '.join(map(repr, names))}"
    titles = _parts(variables, names, request) if len(names) == 2 else []
    notice += f" ({titles[0].role or 'real'}, {titles[1].role or 'imaginary'})" if titles else ""
    return Selection(vector, parts, titles, axis, unit, notice + f", along axis {axis}" * (axis > 0))


def read_slabs(file: AbstractContextManager[dict[str, Variable]], request: Request, comm: Comm) -> FrequencyData:
    """Each rank opens `file` and reads its own slab of the variables in it. Collective."""
    with ExitStack() as stack:
        with comm.agree():
            selection = select(stack.enter_context(file), request)
        check_size(selection.shape, comm, as_stored=selection.axis == 0 and len(selection.parts) == 1)
        comm.on_root(selection.check_start)
        with comm.agree():
            omega, H = selection.rows(slab(selection.frequency.length, comm))
            return FrequencyData(omega, H, axis=0, distributed=True, notices=(selection.notice,))


def scatter(read: Callable[[], FrequencyData], path: Path, comm: Comm, growth: float = TEXT_GROWTH) -> FrequencyData:
    """For formats that are read whole: rank 0 reads, and keeps just its slab. Collective."""
    whole = None
    with comm.agree():
        if comm.rank == 0:
            check_file_size(path.stat().st_size, growth)
            whole = read()
            check_limits(whole.H.shape)
    ports, labels = comm.broadcast(
        (whole.H.shape[1:], {name: getattr(whole, name) for name in ("parameter", "z0", "names", "pairs", "notices")})
        if whole
        else ((), {})
    )
    omega, H = balance(comm, [whole.omega, whole.H] if whole else [np.zeros(0), np.zeros((0, *ports), complex)])
    return FrequencyData(omega, H, axis=0, distributed=True, **labels)


def stacked(parts: list[tuple[dict[str, Array], dict[str, Array]]]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The vectors and labels of a file's blocks: in sequence if they have the same names, and else side by side."""
    if all(vectors.keys() == parts[0][0].keys() for vectors, _ in parts):
        labels = [name for name in parts[0][1] if all(name in own for _, own in parts)]
        vectors = {name: np.concatenate([own[name] for own, _ in parts]) for name in parts[0][0]}
        return vectors, {name: np.concatenate([own[name] for _, own in parts]) for name in labels}
    joined: dict[str, Array] = {}
    for vectors, _ in parts:
        for name, values in vectors.items():
            if not np.array_equal(joined.setdefault(name, values), values):
                raise InputError(f"its blocks hold different quantities, and disagree about {name!r}")
    return joined, parts[0][1]
