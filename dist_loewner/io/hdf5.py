"""Samples in HDF5. Each rank reads and writes its own slab, and h5py need not be built with MPI."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data import FrequencyData
from ..parallel import Array, Comm, ComputationError, InputError
from ..parallel.files import PathLike, commit, scratch_beside
from .request import Request
from .variables import Variable, read_slabs


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _variable(dataset: h5py.Dataset, reverse: bool) -> Variable | None:
    fields = [name.lower() for name in dataset.dtype.names or ()]
    paired = fields in (["r", "i"], ["re", "im"], ["real", "imag"])
    if not dataset.shape or not (paired or dataset.dtype.kind in "iufc"):
        return None

    def read(axis: int, rows: slice) -> Array:
        values = dataset[(slice(None),) * (dataset.ndim - 1 - axis if reverse else axis) + (rows,)]
        if paired:
            values = values[dataset.dtype.names[0]] + 1j * values[dataset.dtype.names[1]]
        return values.T if reverse else values

    unit = _text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))
    return Variable(dataset.shape[:: -1 if reverse else 1], paired or dataset.dtype.kind == "c", read, unit)


@contextmanager
def variables(path: Path, matlab: bool = False) -> Iterator[dict[str, Variable]]:
    """The file's arrays of numbers. MATLAB's v7.3 files are HDF5 with each array's axes reversed."""
    found = {}

    def visit(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and _text(item.attrs.get("MATLAB_class")) != "char"
        if numeric and not name.startswith("#") and (variable := _variable(item, matlab)):
            found[name] = variable

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        yield found


def _labels(path: Path) -> dict[str, Any]:
    with h5py.File(path, "r", locking=False) as file:
        if _text(file.attrs.get("written_by")) != "dist-loewner":
            return {}
        names = tuple(map(_text, file["names"][:])) if "names" in file else ()
        return {"parameter": file.attrs.get("parameter"), "z0": file.attrs.get("z0"), "names": names}


def read(path: Path, request: Request, comm: Comm) -> FrequencyData:
    """Collective."""
    return replace(read_slabs(variables(path), request, comm), axis=0, **comm.on_root(_labels, path))


def write(
    path: PathLike,
    shape: tuple[int, ...],
    blocks: Iterable[tuple[slice, Array, Array]],
    comm: Comm,
    labels: dict[str, Any] | None = None,
) -> None:
    """Write all ranks' `blocks` of (global rows, omega, H), atomically. Collective.

    Rank 0 lays out contiguous data sets; then every rank writes straight to its own bytes of them.
    """
    if Path(path).suffix.lower() not in (".h5", ".hdf5", ".hdf"):
        raise InputError(f"samples are written as HDF5, so {os.fspath(path)} must end in .h5")
    scratch = comm.broadcast(scratch_beside(path))
    try:
        offsets = comm.on_root(_lay_out, scratch, shape, labels or {})
        with comm.agree(), open(scratch, "r+b") as file:
            for rows, *arrays in blocks:
                for offset, array, dtype in zip(offsets, arrays, (float, complex)):
                    values: Array = np.ascontiguousarray(array, dtype)
                    file.seek(offset + rows.start * values[:1].nbytes)
                    file.write(values.data)
            file.flush()
            os.fsync(file.fileno())
        comm.on_root(commit, scratch, path)
    except OSError as error:
        raise ComputationError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


def _lay_out(path: Path, shape: tuple[int, ...], labels: dict[str, Any]) -> list[int]:
    offsets = []
    with h5py.File(path, "w", libver=("v108", "latest"), locking=False) as file:
        for name, size, dtype in (("omega", shape[:1], float), ("H", shape, complex)):
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            offsets.append(file.create_dataset(name, size, dtype, dcpl=properties).id.get_offset())
        file.attrs["written_by"] = "dist-loewner"
        file.attrs.update({name: labels[name] for name in ("parameter", "z0") if labels.get(name) is not None})
        if labels.get("names"):
            file["names"] = np.array(labels["names"], h5py.string_dtype())
    return offsets
