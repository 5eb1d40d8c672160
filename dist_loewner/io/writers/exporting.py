"""Writing a model in the format that a file's extension names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...model import Model
from ...model.validation import check_description
from ...parallel import Array
from ...parallel.rows import chunks
from ...runtime import InputError
from ...runtime.files import PathLike
from ...runtime.keywords import checked_keywords
from .guards import protect_source

SPICE_SUFFIXES = (".cir", ".sp", ".spi", ".spice", ".ckt", ".sub", ".subckt", ".lib", ".net")
_VALUES = 2**16  # of a response at a time


def is_export_name(path: PathLike) -> bool:
    """Whether the name's extension is that of a format which `export` writes."""
    suffix = Path(path).suffix.lower()
    return suffix in (*SPICE_SUFFIXES, ".mat", ".csv", ".ts") or re.fullmatch(r"\.[syzgh]\d+p", suffix) is not None


@checked_keywords()
def export(
    model: Model,
    path: PathLike,
    *,
    omega: Array | None = None,
    modes: bool = False,
    name: str | None = None,
    reference_pins: bool = False,
    block: bool = False,
) -> None:
    """Write a SPICE subcircuit, a MATLAB file, or the response as Touchstone or CSV. Not collective.

    A name such as `.y2p` or `.z2p` converts to those parameters. The model's own data is never overwritten.

    omega: the frequencies of a response in rad/s; by default 1001 across the fitted band.
    modes: write the table of modes instead, as does a name that ends in `modes.csv`.
    name: of the subcircuit; by default the file's.
    reference_pins: give each of the subcircuit's ports a second pin, in place of node 0.
    block: make the subcircuit one with input and output pins, as it is for any model that is not square.
    """
    from . import matlab, spice, table, touchstone

    if not isinstance(model, Model):
        raise InputError(f"only one linear Model can be exported, such as family.at(p), not a {type(model).__name__}")
    suffix = Path(path).suffix.lower()
    if model.z0 is not None and np.size(model.z0) in (1, model.outputs) and np.shape(model.z0) != (model.outputs,):
        model = model._with(z0=np.broadcast_to(np.ravel(model.z0), model.outputs))
    try:
        check_description(model)
    except InputError as error:
        raise InputError(f"cannot export the model: {error}") from None
    if not model._is_finite:
        raise InputError("the model has NaN or infinite entries")
    protect_source(model, path)
    if (reference_pins or block) and suffix not in SPICE_SUFFIXES:
        raise InputError("reference pins and blocks are for a SPICE subcircuit, such as a .cir file")
    if modes and suffix != ".csv":
        raise InputError("the table of modes is a .csv file")
    if modes or Path(path).name.lower().endswith("modes.csv"):
        table.write_modes(model, path)
    elif suffix in SPICE_SUFFIXES:
        spice.write_model(model, path, name, reference_pins, block)
    elif suffix == ".mat":
        matlab.write_model(model, path)
    elif is_export_name(path):
        omega = model.grid() if omega is None else np.asarray(omega, float).ravel()
        if not (len(omega) and np.isfinite(omega).all()):
            raise InputError("the frequencies to export must be finite, and at least one")
        if suffix == ".csv":
            table.write_response(model, _responses(model, omega), path)
        else:  # the frequencies must rise: in a two-port's file, the first that does not begins the noise parameters
            omega = omega[np.unique(omega / (2 * np.pi), return_index=True)[1]]
            touchstone.write_response(model, len(omega), _responses(model, omega), path)
    else:
        raise InputError(
            f"cannot tell the format of {Path(path).name}: use .cir or .sp (SPICE), .mat, "
            ".s2p or .ts (Touchstone), or .csv"
        )


def _responses(model: Model, omega: Array) -> Iterator[tuple[Array, Array]]:
    """Frequencies in Hz and the response there, piece by piece."""
    response = model.response()
    for rows in chunks(len(omega), _VALUES // model.D.size):
        if not np.isfinite(H := response(1j * omega[rows])).all():
            raise InputError("the response is infinite at one of the frequencies, which is a pole; choose others")
        yield omega[rows] / (2 * np.pi), H
