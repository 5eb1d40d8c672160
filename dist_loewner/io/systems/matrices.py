"""A system's matrices in a MATLAB file, or in a folder with a Matrix Market or PETSc binary file for each."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...runtime import InputError
from ...runtime.files import PathLike
from ..readers.reading import named_errors

_FORMS = "ABECD", "KMBDC"  # of first and of second order
_NEEDED = "AB", "KMB"
_NAMES = set("".join(_FORMS))
_MATRIX, _VECTOR, _DENSE = 1211216, 1211214, -1  # in a PETSc file's header


def read(path: PathLike) -> dict[str, Any]:
    """A, B and perhaps E, C, D; or K, M, B and perhaps D, C."""
    with named_errors(path):
        found = _in_folder(Path(path)) if Path(path).is_dir() else _in_matlab_file(Path(path))
        if not any(set(needed) <= set(found) <= set(form) for form, needed in zip(_FORMS, _NEEDED)):
            raise InputError(
                f"it has {', '.join(sorted(found)) or 'none of the matrices'}, but must have A, B and perhaps E, C, D; "
                "or K, M, B and perhaps D, C"
            )
        return found


def files_of(folder: Path) -> list[Path]:
    """Those that are named like K, K.mtx or model.K."""
    return [path for path in sorted(folder.iterdir()) if _name(path)]


def _name(path: Path) -> str | None:
    names = _NAMES.intersection(path.name.upper().split("."))
    return names.pop() if len(names) == 1 and path.suffix != ".info" and path.name[0] != "." else None


def _in_folder(folder: Path) -> dict[str, Any]:
    import scipy.io

    found: dict[str, Any] = {}
    for path in files_of(folder):
        if (name := str(_name(path))) in found:
            raise InputError(f"two of its files are named for {name}")
        with open(path, "rb") as file:
            is_petsc = file.read(1) == b"\0"
        found[name] = _in_petsc_file(path) if is_petsc else scipy.io.mmread(path)
    return found


def _in_petsc_file(path: Path) -> Any:
    """Whatever the scalars and the indices of the PETSc that wrote it, which PETSc's own reader needs to match."""
    content = np.memmap(path, np.uint8, "r")
    integer = np.dtype(">i4" if content[:4].any() else ">i8")

    def integers(start: int, count: int) -> Any:
        return np.frombuffer(content, integer, count, start * integer.itemsize).astype(np.int64)

    def scalars(start: int, count: int) -> Any:
        rest = content[start * integer.itemsize :]
        if len(rest) not in (8 * count, 16 * count):
            raise InputError(f"{path.name} is cut short, or holds more than one object in double precision")
        return rest.view(">f8").astype(float).view(float if len(rest) == 8 * count else complex)

    kind, rows = integers(0, 2)
    if kind == _VECTOR:
        return scalars(2, rows)[:, None]
    if kind != _MATRIX:
        raise InputError(f"{path.name} is neither a Matrix Market file nor a PETSc matrix or vector")
    columns, entries = integers(2, 2)
    if entries == _DENSE:
        return scalars(4, rows * columns).reshape(rows, columns)
    starts = np.append(0, np.cumsum(integers(4, rows)))
    matrix = sp.csr_array((scalars(4 + rows + entries, entries), integers(4 + rows, entries), starts), (rows, columns))
    matrix.check_format()
    return matrix


def _in_matlab_file(path: Path) -> dict[str, Any]:
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):
        with open(path, "rb") as file:
            if file.read(6) != b"MATLAB" and path.suffix.lower() != ".mat":
                raise InputError("it is no MATLAB file. For a netlist, name its ports with --nodes or --subckt")
        found = scipy.io.loadmat(str(path), appendmat=False, variable_names=list(_NAMES))
        return {name: found[name] for name in _NAMES if name in found and all(found[name].shape)}
    with h5py.File(path, "r") as file:
        if not any("MATLAB_class" in file[name].attrs for name in _NAMES if name in file):
            raise InputError("it is an HDF5 file without MATLAB's matrices")
        return {
            name: _of_version_7(file[name])
            for name in _NAMES
            if name in file and "MATLAB_empty" not in file[name].attrs
        }


def _of_version_7(stored: Any) -> Any:
    def numbers(values: Any) -> Any:
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    if "MATLAB_sparse" not in stored.attrs:
        return numbers(stored[()]).T
    shape = int(stored.attrs["MATLAB_sparse"]), len(stored["jc"]) - 1
    if "data" not in stored:
        return sp.csc_array(shape)
    matrix = sp.csc_array((numbers(stored["data"][()]), stored["ir"][()], stored["jc"][()]), shape)
    matrix.check_format()
    return matrix
