"""Samples in MATLAB files."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from ...data import FrequencyData
from ...parallel import Comm
from ...runtime import InputError
from . import hdf5
from .request import Request, check_file_size
from .variables import Variable, read_slabs, scatter, select

_COPIES = 2  # of the arrays, while they are read


def _variables(name: str, value: Any) -> dict[str, Variable]:
    """An array of numbers, or those in the fields of a struct."""
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names and value.size == 1:
        fields = [_variables(f"{name}.{field}", value.flat[0][field]) for field in value.dtype.names]
        return {key: variable for found in fields for key, variable in found.items()}
    return {name: Variable.of(value)} if value.dtype.kind in "iufc" else {}


def _unpacked_size(path: Path) -> int:
    try:
        return sum(16 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path, appendmat=False))
    except TypeError:  # SciPy cannot list an object, such as a string, though it can skip one
        return path.stat().st_size


def read(path: Path, request: Request, comm: Comm) -> FrequencyData:
    """Collective."""
    if comm.on_root(h5py.is_hdf5, path):
        return read_slabs(hdf5.variables(path, matlab=True), request, comm)

    def whole() -> FrequencyData:
        check_file_size(_unpacked_size(path), _COPIES)
        variables: dict[str, Variable] = {}
        for name, value in scipy.io.loadmat(path, appendmat=False).items():
            variables |= {} if name.startswith("__") else _variables(name, value)
        if not request.response and any(".dataBlocks" in name for name in variables):
            raise InputError("it is a data set of ADS, whose one array mixes quantities; export Touchstone or MDIF")
        selection = select(variables, request)
        return FrequencyData(*selection.rows(slice(None)), axis=0, notices=(selection.notice,))

    return scatter(whole, path, comm, _COPIES)
