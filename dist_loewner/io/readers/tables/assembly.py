"""From the numbers in titled columns to samples. All functions are collective."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....data import FrequencyData
from ....data.traces import BARE_MAGNITUDE, Grouping, Labels, one_trace
from ....parallel import Array, Comm
from ....runtime import InputError
from ..request import Request, words
from ..waves import renormalised
from .columns import Columns, Entry, interpret, parsed
from .titles import Title, opaque
from .witnesses import check_parts, frequencies, is_constant

_SAME = 1e-5  # relative: two columns that differ by no more hold the same trace, rounded twice
_OVERSHOOT = 1.0  # dB: the most gain that a measurement of a passive part shows
_USUAL = 50.0  # ohm
_DESCRIBED, _LISTED = 4, 8  # responses, and spare titles, in a notice


def assembled(
    columns: Columns, values: Mapping[int, Array], request: Request, comm: Comm, labels: Callable[[], Labels] = dict
) -> FrequencyData:
    """The one trace that the request means. `labels` gives what else the file says of each row, if that is needed."""
    omega, unit = frequencies(columns, values, request, comm)
    columns, is_doubtful = _with_magnitudes(_with_references(columns, values, request, comm), values, request, comm)
    found = [(entry, *_response(entry, columns, values, request, comm)) for entry in columns.entries]
    found = _distinct(columns, found, comm)
    entries, responses, notes = zip(*found)
    shape = columns.shape if len(entries) == len(columns.entries) else (len(entries), 1)

    notices = _notices(columns, entries, notes, unit, shape, request.trace)
    kept = ~_at_rest(omega, [values[column] for column in columns.responses], comm)
    if dropped := comm.sum(int(np.sum(~kept))):
        notices.append(f"{dropped:,} rows of zeros at 0 Hz, which are no part of the sweep, were left out")
    notices += [BARE_MAGNITUDE] * is_doubtful

    names = tuple(entry.name.upper() if columns.parameter and len(entry.name) == 1 else entry.name for entry in entries)
    names = names if all(names) else ()
    H, z0 = np.stack(responses, axis=1).reshape(-1, *shape)[kept], None
    if columns.references:
        references = [_response(entry, columns, values, request, comm)[0][kept] for entry in columns.references]
        H, z0 = _on_resistances(H, np.column_stack(references), columns.parameter == "S", notices, comm)
    data = FrequencyData(omega[kept], H, axis=0, distributed=True, parameter=columns.parameter, z0=z0, names=names)
    return one_trace(
        replace(data, axis=0, notices=tuple(notices)),
        request.trace,
        comm,
        lambda: {name: column[kept] for name, column in labels().items()},
    )


def _with_references(columns: Columns, values: Mapping[int, Array], request: Request, comm: Comm) -> Columns:
    """Z0 may also be what is seen at port 0, or a line's own impedance. It is a reference if it is one resistance."""

    def is_reference(entry: Entry) -> bool:
        if not entry.name.startswith("z 0"):
            return True
        ohms = _response(entry, columns, values, request, comm)[0]
        return is_constant(ohms.real, comm) and not comm.max(int(ohms.imag.any()))

    return replace(columns, references=list(filter(is_reference, columns.references)))


def _with_magnitudes(
    columns: Columns, values: Mapping[int, Array], request: Request, comm: Comm
) -> tuple[Columns, bool]:
    """With the bare magnitudes in the user's unit; and whether any is taken for linear on trust."""
    unit, titles, is_doubtful = (request.magnitude_unit or "").lower(), list(columns.titles), False
    if unit not in ("", "db", "linear"):
        raise InputError("the magnitude unit must be dB or linear")
    for k in (k for k in columns.responses if titles[k].role == "mag" and not titles[k].base):
        title, shown = titles[k], values[k].real
        if unit == "db" and not title.unit:
            titles[k] = title.in_decibels()
        elif title.bare and not (unit or request.columns):
            is_scattering = bool(title.place and title.place[0] == "S")
            if is_scattering and comm.max(np.nanmax(shown, initial=0)) > 10 ** (_OVERSHOOT / 20):
                raise InputError(f"{title.text!r} may be in dB; give --magnitude-unit dB or --magnitude-unit linear")
            is_doubtful |= not is_scattering
    return replace(columns, titles=titles), is_doubtful


def _notices(
    columns: Columns, entries: Sequence[Entry], notes: Sequence[str], unit: str, shape: tuple[int, int], trace: object
) -> list[str]:
    """Which columns were taken, and how; and which were not."""
    frequency, used = columns.titles[columns.frequency], {k for entry in entries for k in entry.columns.values()}
    used |= {k for entry in columns.references for k in entry.columns.values()}
    used |= {k for k, title in enumerate(columns.titles) if isinstance(trace, Grouping) and trace.takes(title.text)}
    taken = f"frequencies from {frequency.text!r} in {unit}; response from {', '.join(notes[:_DESCRIBED])}"
    taken += f" and {len(notes) - _DESCRIBED} more" * (len(notes) > _DESCRIBED)
    taken += ", as {} x {}".format(*shape) * (len(notes) > 1)
    spare = [
        repr(title.text) + f" ({title.doubt})" * bool(title.doubt and title.role)
        for k, title in enumerate(columns.titles)
        if k not in used and title.text.strip("-") and title != frequency
    ]
    return [taken] + [f"columns not used: {', '.join(spare[:_LISTED])}{', ...' * (len(spare) > _LISTED)}"] * bool(spare)


def from_vectors(
    vectors: dict[str, Array], labels: Labels, request: Request, z0: float | None = None, of_nodes: bool = False
) -> FrequencyData:
    """The samples in whole named vectors, whose names are not interpreted if they are `of_nodes`. Not collective."""
    names, values = list(vectors), dict(enumerate(vectors.values()))
    titles = parsed(names, [k for k in values if np.iscomplexobj(values[k])])
    titles[1:] = map(opaque, names[1:]) if of_nodes else titles[1:]
    is_scattering = [bool(title.place and title.place[0] == "S") for title in titles]
    if any(is_scattering) and not request.response:  # beside which stand error terms, or a circuit's voltages
        titles = [
            title if kept or title.role != "complex" or "portz" in title.name else replace(title, role=None)
            for title, kept in zip(titles, is_scattering)
        ]
    data = assembled(interpret(titles, request.response), values, request, Comm(), lambda: labels)
    return replace(data, axis=0, z0=np.array(z0)) if z0 and data.parameter and data.z0 is None else data


def _on_resistances(
    H: Array, references: Array, is_network: bool, notices: list[str], comm: Comm
) -> tuple[Array, Array | None]:
    """S parameters on constant resistances, and those; from the columns of the ports' impedances."""
    highest, lowest = comm.max(references.real.max(axis=0, initial=0)), comm.min(references.real.min(0, initial=np.inf))
    plain, by_port = np.all(highest == lowest) and not comm.max(int(references.imag.any())), len(lowest) == H.shape[1]
    if plain and (by_port or np.ptp(lowest) == 0):
        return H, (lowest if by_port else lowest[0]) if is_network else None
    if not (is_network and by_port):
        raise InputError("its reference impedances differ, and not one for each port; export it renormalised to 50 ohm")
    with comm.agree():
        H, notice = renormalised(H, references, _USUAL, "power") if len(H) else (H, "")
    notices.append(max(comm.allgather(notice)))
    return H, np.array(_USUAL)


def _response(
    entry: Entry, columns: Columns, values: Mapping[int, Array], request: Request, comm: Comm
) -> tuple[Array, str]:
    """An entry's values on this rank, and how they were taken."""
    titles = [_signed(columns, column, values, comm) for column in entry.columns.values()]
    parts = [title.values(values[column]) for title, column in zip(titles, entry.columns.values())]
    names = " and ".join(repr(title.text) for title in titles)
    remarks = "".join(f", times {scale:g}" for scale in dict.fromkeys(title.scale for title in titles) if scale != 1)
    remarks += ", the minus undone" * any(title.factor < 0 for title in titles)
    if "complex" in entry.columns:
        return parts[0], f"{names} (complex{remarks})"
    (size_role, angle_role), size, angle = entry.columns, parts[0].real, parts[1].real
    if size_role == "re":
        if titles[0].scale != titles[1].scale and any(title.scale == 1 and not title.unit for title in titles):
            raise InputError(f"of {names}, only one has a unit. Give both in the titles, or with --columns")
        check_parts(size + 1j * angle, entry, columns, values, comm)
        return size + 1j * angle, f"{names} (real, imaginary{remarks})"
    if comm.max(int(np.any(size < 0))):
        way = "say so with --columns" if titles[0].unit else "give --magnitude-unit dB"
        raise InputError(f"the magnitude {titles[0].text!r} is negative in places; if it is in dB, {way}")
    if angle_role == "phase":
        angle_role = _phase_unit(angle, titles[1].text, entry.name in ("z", "y"), request, comm)
    form = "dB" if titles[0].role == "db" else "logarithm" if titles[0].base else "linear"
    radians = np.radians(angle) if angle_role == "deg" else angle
    return size * np.exp(1j * radians), f"{names} ({form}, {angle_role}{remarks})"


def _signed(columns: Columns, column: int, values: Mapping[int, Array], comm: Comm) -> Title:
    """The title, with the sign that a loss or a lag has in this file. Some instruments write a gain under "loss"."""
    title = columns.titles[column]
    if not title.opposite:
        return title
    shown = values[column].real * np.sign(title.factor)
    if title.role != "db":  # a lag grows with the frequency
        shown = np.diff(shown) * np.diff(values[columns.frequency].real)
    elif comm.max(np.nanmax(shown, initial=-np.inf)) < _OVERSHOOT and comm.sum(np.nansum(np.sign(shown))) < 0:
        return title
    if comm.sum(np.nansum(np.sign(shown))) <= 0:
        raise InputError(f"the sign of {title.text!r} is unclear; give it with --columns, as in db or -db")
    return replace(title, factor=-title.factor)


def _phase_unit(phase: Array, title: str, immittance: bool, request: Request, comm: Comm) -> str:
    """Degrees or radians, where the way in which the phase wraps leaves no doubt. An immittance's never wraps."""
    if request.phase_unit is not None:
        if request.phase_unit not in ("deg", "rad"):
            raise InputError("the phase unit must be deg or rad")
        return request.phase_unit
    phase = phase[np.isfinite(phase)]
    largest, jump = comm.max(np.array([np.abs(part).max(initial=0.0) for part in (phase, np.diff(phase))]))
    if largest <= 360.01 and (180 < jump <= 360.01 or (immittance and largest > 2.001 * np.pi)):
        return "deg"
    if 1.5 * np.pi < jump <= 2.001 * np.pi and largest <= 2.001 * np.pi:
        return "rad"
    raise InputError(f"the column {title!r} may be in degrees or radians; give --phase-unit deg or --phase-unit rad")


def _distinct(columns: Columns, found: list[tuple[Entry, Array, str]], comm: Comm) -> list[tuple[Entry, Array, str]]:
    """Without the responses that only show an earlier one again."""

    def quantity(entry: Entry) -> str:
        """Gain is otherwise a magnitude, but in "Trace 1: Gain: Real" it is what the trace shows."""
        is_gain = all("gain" in words(columns.titles[k].text) for k in entry.columns.values())
        return entry.quantity or "gain" * is_gain

    def repeats(later: tuple[Entry, Array, str], earlier: tuple[Entry, Array, str]) -> bool:
        names = {quantity(later[0]), quantity(earlier[0])}
        if len(names - {""}) > 1 or ("" in names and later[0].columns.keys() == earlier[0].columns.keys()):
            return False  # S12 may equal S21, whether or not they are called so
        return not comm.max(int(np.any(np.abs(later[1] - earlier[1]) > _SAME * np.abs(earlier[1]))))

    return (
        found
        if columns.shape[1] > 1
        else [one for k, one in enumerate(found) if not any(repeats(one, old) for old in found[:k])]
    )


def _at_rest(omega: Array, used: list[Array], comm: Comm) -> Array:
    """The rows that an instrument logged while it did not sweep. A lone one at the low end is a sample at DC."""
    zero = np.all([column == 0 for column in used], axis=0) & (omega == 0)
    if comm.sum(int(zero.sum())) != 1:
        return zero
    place, total = comm.sum(int(np.sum((comm.offset(len(omega)) + np.arange(len(omega)))[zero]))), comm.sum(len(omega))
    rising = comm.sum(int(np.sum(np.sign(np.diff(omega[~zero]))))) >= 0
    return zero & (place != (0 if rising else total - 1) and comm.min(omega.min(initial=0.0)) == 0)
