"""Telling a file's format and handing it to its reader."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal

from ...data import FrequencyData
from ...data.traces import PURELY_REAL, is_purely_real, one_trace
from ...parallel import Array, Comm, communicator
from ...runtime import ComputationError, InputError
from ...runtime.files import PathLike, signature
from ...runtime.host import no_warnings
from ...runtime.keywords import checked_keywords
from .detection import file_type as detected_type
from .request import Request
from .variables import select

_ARRAYS = ("hdf5", "npz", "matlab")  # whose repeated frequencies are looked at by the fit, and not while reading


@checked_keywords()
def read(
    path: PathLike,
    *,
    unit: str | None = None,
    frequency: str | None = None,
    response: str | None = None,
    axis: int | None = None,
    columns: str | None = None,
    trace: int | str | None = None,
    phase_unit: Literal["deg", "rad"] | None = None,
    magnitude_unit: Literal["dB", "linear"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    file_type: str | None = None,
    parameter: str | None = None,
    z0: float | Array | None = None,
    conjugate: bool = False,
    comm: Any = None,
) -> FrequencyData:
    """Read samples from HDF5, NPZ, MATLAB, Touchstone, CITI, MDIF, SPICE raw, UFF, Excel or a text table. Collective.

    The options are needed only where a file is ambiguous, and the error then names the one to give.
    No file is ever unpickled.

    Parameters
    ----------
    path : str or path
        The file.
    unit : str, optional
        Of the file's frequencies: "Hz" to "THz", "rad/s" to "Grad/s", or "rpm".
    frequency : str, optional
        The variable that holds the frequencies, in HDF5, NPZ or MATLAB.
    response : str, optional
        The variable that holds the response, or two as in "real,imag" or "Z,phase_deg". In other formats, the names
        of the responses to keep, such as "v(out)" or "S11,S21".
    axis : int, optional
        The response's frequency axis, from 0.
    columns : str, optional
        Titles for a table's columns, such as "frequency GHz,db,deg,-", where "-" skips one.
    trace : int or str, optional
        Which of several sweeps to take: its number from 1, a column's value as in "R=25", or "mean".
    phase_unit : {"deg", "rad"}, optional
        Of phase columns that state none.
    magnitude_unit : {"dB", "linear"}, optional
        Of a table's magnitudes that state none.
    decimal : {".", ","}, optional
        A table's decimal mark.
    encoding : str, optional
        Of a text file.
    file_type : str, optional
        The format, instead of the one that is detected: "hdf5", "npz", "matlab", "touchstone", "citi", "mdif",
        "spice", "uff", "spreadsheet" or "table".
    parameter : {"S", "Y", "Z", "G", "H"}, optional
        What the response is, for network data. Nothing is converted.
    z0 : float or array, optional
        The reference impedance in ohm, of all ports or of each.
    conjugate : bool
        Take the response's conjugate, for data in the convention exp(-i omega t) of physics and acoustics.
    comm : mpi4py.MPI.Comm, optional
        The ranks that read together. By default all.

    Returns
    -------
    FrequencyData
        This rank's slab of the samples, with omega in rad/s. `notices` says what was taken from the file.

    Raises
    ------
    InputError
        On all ranks, if the file is missing, damaged or ambiguous.

    Examples
    --------
    >>> import dist_loewner as dl
    >>> with open("sweep.csv", "w") as file:
    ...     print("1,0,-45", "2,-6,-60", sep="\\n", file=file)
    >>> dl.read("sweep.csv", columns="frequency kHz,db,deg")
    FrequencyData(2 samples, 1 x 1, 1000 to 2000 Hz)
    """
    given = dict(locals())
    comm, request = communicator(comm), Request(**{field.name: given[field.name] for field in fields(Request)})
    with comm.guard():
        with named_errors(path):
            kind = comm.on_root(detected_type, Path(path), request.file_type, request.encoding)
            data = _reader(kind).read(Path(path), request, comm)
            if kind in _ARRAYS and request.trace is not None:
                data = one_trace(data, request.trace, comm)
            source = comm.on_root(signature, path)
        parameter = request.parameter.upper() if request.parameter else data.parameter
        if kind == "touchstone" and (parameter != data.parameter or request.z0 is not None):
            raise InputError("a Touchstone file states its own parameter and reference impedance")
        if request.conjugate:
            data = replace(data, H=data.H.conj(), axis=0, notices=(*data.notices, "took the response's conjugate"))
        ohms: Any = data.z0 if request.z0 is None else request.z0
        return _described(replace(data, axis=0, parameter=parameter, z0=ohms, source=source), comm)


def _described(data: FrequencyData, comm: Comm) -> FrequencyData:
    """With the first sample in the notice that says how the file was read. Collective."""
    first = [(float(data.omega[0]), complex(data.H[0, 0, 0]))] if len(data.omega) else []
    notices, found = list(data.notices), [sample for own in comm.allgather(first) for sample in own]
    if found and notices:
        entry = f" in {data.names[0] if data.names else 'entry 1,1'}" * (data.outputs * data.inputs > 1)
        notices[0] += f"; first sample {found[0][1]:.6g}{entry} at {found[0][0] / math.tau:.6g} Hz"
    return replace(data, axis=0, notices=(*notices, *[PURELY_REAL] * is_purely_real(data.H, comm)))


def read_times(path: PathLike) -> tuple[Array, Array, str]:
    """A table's times in seconds, its signals, and a notice of how they were read. Not collective."""
    from .tables.waveforms import read_waveform

    with named_errors(path):
        return read_waveform(Path(path), Request())


def sample_shape(path: PathLike, **options: Any) -> tuple[int, ...]:
    """Samples, outputs and inputs in a file; for HDF5 and NPZ without reading them. Not collective."""
    request = Request(**options)
    with named_errors(path):
        reader = _reader(detected_type(Path(path), request.file_type, request.encoding))
        if hasattr(reader, "variables"):
            with reader.variables(Path(path)) as found:
                return select(found, request).shape
    return read(path, comm=Comm(), **options).H.shape


def _reader(kind: str) -> Any:
    """A format's module, which is imported only now: some of their libraries take a second to load."""
    return importlib.import_module(f"{__package__}.{'tables.rows' if kind == 'table' else kind}")


@contextmanager
def named_errors(path: PathLike) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one `InputError` that names the file."""
    try:
        with no_warnings():  # what matters of the libraries' remarks becomes a notice
            yield
    except (ComputationError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
        cause = cause if isinstance(error, (InputError, OSError)) else f"it is damaged ({cause})"
        raise InputError(f"cannot read {os.fspath(path)}: {cause}") from error
