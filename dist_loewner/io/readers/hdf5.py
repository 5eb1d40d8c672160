"""Samples in HDF5. Each rank reads its own slab."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...data import FrequencyData
from ...parallel import Array, Comm
from .request import Request
from .variables import Variable, read_slabs


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _opened(path: Path) -> h5py.File:
    """Without a lock, which many cluster file systems lack; but with one if this process has the file open so."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "lock" not in str(error):
            raise
        return h5py.File(path, "r")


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

    unit, shape = (
        _text(dataset.attrs.get("units", dataset.attrs.get("unit", ""))),
        dataset.shape[:: -1 if reverse else 1],
    )
    return Variable(shape, paired or dataset.dtype.kind == "c", read, unit, _gap(dataset) if dataset.is_virtual else "")


def _gap(dataset: h5py.Dataset) -> str:
    """What a virtual data set lacks, which HDF5 would fill with zeros."""
    here, sources = Path(dataset.file.filename), dataset.virtual_sources()
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(here.parent)).split(os.pathsep)
    for name, inner in {(source.file_name, source.dset_name) for source in sources}:
        folders = [*filter(None, prefixes), str(here.parent), "."]
        paths = (
            [here] if name == "." else [Path(folder, part) for part in (name, Path(name).name) for folder in folders]
        )
        if not (path := next(filter(h5py.is_hdf5, paths), None)):
            return f"is a virtual data set whose source {name} is missing"
        with _opened(path) as file:
            if inner not in file:
                return f"is a virtual data set whose source {inner} is missing from {name}"
    is_whole = sum(source.vspace.get_select_npoints() for source in sources) >= dataset.size
    return "" if is_whole else "is a virtual data set with parts that have no source"


def _members(group: h5py.Group, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each object once, also in other files; or the link to one that is missing. A soft link is only another name."""
    for name in group:
        if isinstance(link := group.get(name, getlink=True), h5py.SoftLink):
            continue
        if (item := group.get(name)) is None:
            yield prefix + name, link
        elif item not in seen:
            seen.add(item)
            yield from (
                _members(item, f"{prefix}{name}/", seen) if isinstance(item, h5py.Group) else [(prefix + name, item)]
            )


@contextmanager
def variables(path: Path, matlab: bool = False) -> Iterator[dict[str, Variable]]:
    """The file's arrays of numbers. MATLAB's v7.3 files are HDF5 with each array's axes reversed."""
    found = {}
    with _opened(path) as file:
        for name, item in _members(file, "", {file["/"]}):
            numeric = isinstance(item, h5py.Dataset) and _text(item.attrs.get("MATLAB_class")) != "char"
            if isinstance(item, h5py.ExternalLink):
                fault = f"is a link to {item.path} in {item.filename}, which is missing"
                found[name] = replace(Variable.of(np.array(0.0)), fault=fault)
            elif numeric and not name.startswith("#") and (variable := _variable(item, matlab)):
                found[name] = variable
        yield found


def _labels(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        if _text(file.attrs.get("written_by")) != "dist-loewner":
            return {}
        names = tuple(map(_text, file["names"][:])) if "names" in file else ()
        return {"parameter": file.attrs.get("parameter"), "z0": file.attrs.get("z0"), "names": names}


def read(path: Path, request: Request, comm: Comm) -> FrequencyData:
    """Collective."""
    return replace(read_slabs(variables(path), request, comm), axis=0, **comm.on_root(_labels, path))
