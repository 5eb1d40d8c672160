"""Where a table says a thing twice, each is checked against the other. All functions are collective."""

from __future__ import annotations

import shlex
from collections.abc import Mapping

import numpy as np

from ....parallel import Array, Comm
from ....runtime import InputError
from ..request import UNITS, Request
from .columns import Columns, Entry
from .titles import ANGLES, chosen_unit

_CLEARLY = 0.01  # of one reading's misfit, for another to be the true one
_PRINTED = 1e-4  # relative: how far the frequencies of two responses may differ
_ROUGHLY = 0.05  # relative: how far a column may differ from what the others imply, as after rounding or smoothing


def frequencies(columns: Columns, values: Mapping[int, Array], request: Request, comm: Comm) -> tuple[Array, str]:
    """This rank's omega, and the unit that it was given in."""
    title = columns.titles[columns.frequency]
    unit = chosen_unit(request, title.text)
    omega = title.values(values[columns.frequency]).real * UNITS[unit]
    for column, has_responses in columns.other_frequencies.items():
        other = columns.titles[column]
        theirs = other.values(values[column]).real * UNITS[other.unit if other.unit in UNITS else unit]
        ours = omega * (UNITS[title.unit] / UNITS[unit] if title.unit in UNITS else 1)
        closeness = _PRINTED if has_responses else _ROUGHLY
        if comm.min(int(len(theirs) == len(ours) and np.allclose(theirs, ours, closeness, 0, equal_nan=True))):
            continue
        if any(min(entry.columns.values()) < column < max(entry.columns.values()) for entry in columns.entries):
            raise InputError(
                f"the two parts of a response have their own frequencies, in columns {columns.frequency + 1} and "
                f"{column + 1}, which do not agree row by row. Export or sort them on the same frequencies"
            )
        if has_responses:
            raise InputError(
                f"it holds responses on different frequencies, under {title.text!r} and {other.text!r}; "
                "pick one with --response, or with --columns and a - for each other column"
            )
        if not is_constant(theirs, comm) and _is_sweep(theirs, comm):
            raise InputError(f"{title.text!r} and {other.text!r} disagree; say which to take with --columns")
    return omega, unit


def check_parts(H: Array, entry: Entry, columns: Columns, values: Mapping[int, Array], comm: Comm) -> None:
    """Raise if a magnitude or a phase beside the real and the imaginary part does not belong to them."""
    for role, column in entry.witnesses.items() if comm.max(int(H.any())) else ():  # zero has any phase
        title = columns.titles[column]
        shown, used = title.values(values[column]).real, columns.titles[entry.columns["im"]].text
        if is_constant(shown, comm):  # a setting, such as the amplitude of the drive
            continue
        if role in ANGLES:
            readings = [np.radians(shown)] * (role != "rad") + [shown] * (role != "deg")
            turn = np.exp(1j * np.angle(H))
            same, opposite = (
                min(_mean(np.abs(turn - np.exp(sign * phase)) ** 2, comm) for phase in readings) for sign in (1j, -1j)
            )
            if opposite < _CLEARLY * same:
                raise InputError(
                    f"the signs of {used!r} and {title.text!r} contradict each other. {_choice(entry, columns)}"
                )
            differs = same > _ROUGHLY and title.name == entry.name
        else:
            with np.errstate(over="ignore"):
                readings = [shown] + [title.in_decibels().values(values[column]).real] * (
                    role == "mag" and not title.unit
                )
            differs = all(_mean(np.abs(size - np.abs(H)) > _ROUGHLY * np.abs(H), comm) > 0.5 for size in readings)
        if differs:
            raise InputError(f"{title.text!r} contradicts the real and imaginary parts. {_choice(entry, columns)}")


def _choice(entry: Entry, columns: Columns) -> str:
    pairs = [
        entry.columns.values(),
        *([found.columns.values()] if (found := Entry("", entry.witnesses).completed()) else []),
    ]
    ways = (f"--response {shlex.quote(','.join(columns.titles[k].text for k in pair))}" for pair in pairs)
    return f"Choose the columns with {' or '.join(ways)}, or say what each is with --columns"


def _mean(values: Array, comm: Comm) -> float:
    total, count = comm.sum(np.array([np.nansum(values), len(values)], float))
    return float(total / max(count, 1))


def is_constant(values: Array, comm: Comm) -> bool:
    values = values[np.isfinite(values)]
    return bool(comm.max(values.max(initial=-np.inf)) <= comm.min(values.min(initial=np.inf)))


def _is_sweep(values: Array, comm: Comm) -> bool:
    """Whether it changes at most rows, unlike a design's parameter."""
    return _mean(np.diff(values) != 0, comm) > 0.5
