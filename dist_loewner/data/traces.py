"""Several sweeps in one set of samples: picking one, or taking their mean. All functions are collective."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..parallel import Array, Comm
from ..parallel.rows import halo, sort_rows
from ..runtime import InputError
from .frequency_data import FrequencyData
from .repeats import merged

Labels = dict[str, Array]
"""Further columns by name, such as a design parameter, with a number or a text for each of this rank's samples."""

BARE_MAGNITUDE = (
    "the magnitude has no unit, and was taken for linear. Give --magnitude-unit dB, or linear to confirm it"
)
PURELY_REAL = "the response is purely real, so it is probably half of one: its imaginary part or its phase is missing"
_MOST = 1000  # values of a column that tells traces apart
_LISTED = 8
_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]*)")
_OVERLAP = 0.5  # of the samples: sweeps that share less of their bands are segments of one


@dataclass
class Grouping:
    """As a trace, it asks for all samples in the order of these columns' values, and is told the groups."""

    names: Sequence[str]
    values: Array = field(default_factory=lambda: np.zeros(0))  # (groups, columns), ascending
    counts: Sequence[int] = ()  # of each group's samples

    def takes(self, title: str) -> bool:
        return any(_is_called(title, name) for name in self.names)


def one_trace(
    data: FrequencyData, trace: str | int | Grouping | None, comm: Comm, labels: Callable[[], Labels] = dict
) -> FrequencyData:
    """The samples that `trace` picks: a number from 1, NAME=VALUE or "mean". Without it, traces must agree."""
    comm = comm if data.distributed else Comm()
    if isinstance(trace, Grouping):
        return _grouped(data, trace, labels(), comm)
    trace = None if trace is None else str(trace).strip()
    if trace == "mean":
        rows = _merged(data, comm)[0]
        return replace(
            data, omega=rows["omega"], H=rows["H"], axis=0, notices=(*data.notices, "took the mean at each frequency")
        )
    numbers = _sweep_numbers(data.omega, comm)
    if trace is not None:
        kept = _picked(trace, numbers, labels, comm)
        notices = (*data.notices, f"took the trace {trace}")
        data, given = replace(data, omega=data.omega[kept], H=data.H[kept], axis=0, notices=notices), labels
        labels, numbers = (
            lambda: {name: column[kept] for name, column in given().items()},
            _sweep_numbers(data.omega, comm),
        )
    if (count := comm.max(int(numbers.max(initial=1)))) == 1:
        return data
    rows, difference = _merged(data, comm)
    shared = comm.sum(len(rows["omega"])) < comm.sum(len(data.omega)) * (1 - _OVERLAP / 2)
    if difference is None and (shared or not _overlap(data.omega, numbers, comm)):
        return data
    if difference and is_purely_real(data.H, comm):
        raise InputError(
            f"it holds {count:,} purely real sweeps, which are probably the parts of one response, such as its "
            "magnitude and its phase. Put them side by side in one table"
        )
    causes = _causes(labels(), numbers, count, comm)
    if difference is None and not causes:
        return data
    found = f"values that differ by {difference:.2g} of their size" if difference else "different frequencies"
    if not causes:
        raise InputError(
            f"it holds {count:,} sweeps with {found}. Pick one with --trace 1, or average them with --trace mean"
        )
    listed = "; ".join(f"{name!r} is {', '.join(values[:_LISTED])}" for name, values in causes.items())
    example = ",".join(f"{_bare(name)}={values[0]}" for name, values in causes.items())
    raise InputError(
        f"it holds several traces with {found}: {listed}. Pick one with --trace '{example}', or give --trace mean. "
        "The command fit-parametric, with --by, fits one model to all"
    )


def is_purely_real(H: Array, comm: Comm) -> bool:
    """Whether the response changes with the frequency and yet has no imaginary part, as no causal system does."""
    if comm.max(int(H[-1:].imag.any())) or comm.max(int(H.imag.any())):
        return False
    return bool(np.any(comm.max(H.real.max(axis=0, initial=-np.inf)) > comm.min(H.real.min(axis=0, initial=np.inf))))


def _merged(data: FrequencyData, comm: Comm) -> tuple[dict[str, Array], float | None]:
    return merged(dict(zip(("omega", "H"), sort_rows(comm, [data.omega, data.H]))), comm)


def _sweep_numbers(omega: Array, comm: Comm) -> Array:
    """Which sweep each sample belongs to, from 1: they follow each other, or take turns at each frequency."""
    before = halo(comm, omega, 3)[0]
    steps = np.sign(np.diff(np.concatenate([np.full(3 - len(before), np.nan), before, omega])))
    index = comm.offset(len(omega)) + np.arange(len(omega))
    if 3 * comm.sum(int(np.sum(steps[2:] == 0))) > comm.sum(len(omega)):
        starts = np.maximum.accumulate(np.where(steps[2:] != 0, index, 0))
        return 1 + index - np.maximum(starts, max([0, *comm.allgather(starts.max(initial=0))[: comm.rank]]))
    # A sweep ends where the frequency turns. After a jump back it turns again, which starts no further one.
    turns = (steps[1:] != steps[:-1]) & np.isfinite(steps[1:] + steps[:-1])
    starts = turns[1:] & ~turns[:-1]
    return 1 + comm.offset(int(starts.sum())) + np.cumsum(starts)


def _overlap(omega: Array, numbers: Array, comm: Comm) -> bool:
    """Whether the later sweeps mostly lie in the band of the first."""
    first, later = omega[numbers == 1], omega[numbers > 1]
    low, high = comm.min(first.min(initial=np.inf)), comm.max(first.max(initial=-np.inf))
    return comm.sum(int(np.sum((low <= later) & (later <= high)))) > _OVERLAP * comm.sum(len(later))


def _causes(labels: Labels, numbers: Array, count: int, comm: Comm) -> dict[str, list[str]]:
    """The labels that change from one sweep to another and not within one, with their values."""
    causes = {}
    for name, column in labels.items() if count <= _MOST else ():
        own = list(dict.fromkeys(zip(numbers.tolist(), map(_text, column))))[: count + 1]
        pairs = dict.fromkeys(pair for part in comm.allgather(own) for pair in part)
        if len(pairs) == count and len(values := list(dict.fromkeys(value for _, value in pairs))) > 1:
            causes[name] = values
    return causes


def _picked(trace: str, numbers: Array, labels: Callable[[], Labels], comm: Comm) -> Array:
    if trace.isdigit():
        if not 1 <= int(trace) <= (count := comm.max(int(numbers.max(initial=1)))):
            raise InputError(f"there is no trace {trace}: the samples make {count:,} sweep{'s' * (count > 1)}")
        return numbers == int(trace)
    if "=" not in trace:
        raise InputError(f"a trace is a number from 1, NAME=VALUE or mean, not {trace!r}")
    known, kept = labels(), np.ones(len(numbers), bool)
    for name, _, value in (map(str.strip, part.rpartition("=")) for part in trace.split(",")):
        kept &= np.array([_text(one) == _text(value) for one in _column(name, known)], bool)
    if not comm.max(int(kept.any())):
        raise InputError(f"no sample has {trace}")
    return kept


def _column(name: str, known: Labels) -> Array:
    found = [key for key in known if key == name] or [key for key in known if _is_called(key, name)]
    if len(found) != 1:
        raise InputError(
            f"no single column is called {name!r}; there are {', '.join(map(repr, known)) or 'none to pick by'}"
        )
    return known[found[0]]


def _grouped(data: FrequencyData, grouping: Grouping, known: Labels, comm: Comm) -> FrequencyData:
    columns = np.column_stack([_numbers(name, _column(name, known), comm) for name in grouping.names])
    own, places = np.unique(columns, axis=0, return_inverse=True)
    values = np.unique(np.vstack(comm.allgather(own[: _MOST + 1])), axis=0)
    if len(values) > _MOST:
        raise InputError(f"it has over {_MOST:,} values of {', '.join(grouping.names)}, so that is no design sweep")
    groups = np.array([np.all(values == row, axis=1).argmax() for row in own], int)[places.ravel()]
    grouping.values, grouping.counts = values, comm.sum(np.bincount(groups, minlength=len(values))).tolist()
    keys = groups * sum(grouping.counts) + comm.offset(len(groups)) + np.arange(len(groups))
    _, omega, H = sort_rows(comm, [keys, data.omega, data.H])
    return replace(data, omega=omega, H=H, axis=0)


def _numbers(name: str, column: Array, comm: Comm) -> Array:
    """A column's cells as numbers, which may all be followed by the same unit."""
    texts, places = np.unique(column.astype(str), return_inverse=True)
    with comm.agree():
        found = [_WITH_UNIT.fullmatch(text.strip()) for text in texts]
        if None in found:
            raise InputError(f"{name} must hold numbers, not {str(texts[found.index(None)])!r}")
    parts = [match.groups() for match in found if match]
    if len(units := set().union(*comm.allgather({unit for _, unit in parts}))) > 1:
        raise InputError(f"the values of {name} must have one unit, not {', '.join(map(repr, sorted(units)))}")
    return np.array([float(number) for number, _ in parts])[places]


def _is_called(title: str, name: str) -> bool:
    return _bare(title).lower() == _bare(name).lower()


def _bare(name: str) -> str:
    """Without its unit."""
    return re.sub(r"\s*[(\[/].*", "", name) or name


def _text(value: object) -> str:
    try:
        return f"{float(value):.10g}"  # type: ignore[arg-type]
    except ValueError:
        return str(value)
