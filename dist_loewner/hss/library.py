"""The functions and structures of sweeps.c."""

from __future__ import annotations

import ctypes
import functools
from ctypes import c_double, c_int64, c_void_p
from typing import Any

from scipy.linalg import cython_blas

from ..runtime.compiled import kernels


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Level(ctypes.Structure):
    _fields_ = _fields(c_int64, "width most") + _fields(
        c_void_p, "points residual slot place groups skeleton weights rank start"
    )


class Side(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "is_row size dense_start dense_stop"),
        *_fields(c_void_p, "first generator values"),
        *_fields(c_int64, "row_step column_step"),
    )


class Product(ctypes.Structure):
    _fields_ = (
        ("dgemm", c_void_p),
        ("tiled", c_int64),
        *_fields(c_void_p, "ahead levels"),
        *_fields(Side, "source target"),
        *_fields(c_int64, "displacement columns folded"),
        ("sign", c_double),
        ("coefficients", c_void_p),
    )


@functools.cache
def dgemm() -> int | None:
    """The address of SciPy's DGEMM; None unless it takes the 32-bit integers that the sweeps pass."""
    capsule = cython_blas.__pyx_capi__["dgemm"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return address(capsule, name) if b", int *" in name else None


def why_missing() -> str | None:
    """Why the compiled sweeps are not in use; None if they are."""
    if isinstance(found := kernels(f"{__package__}._sweeps"), str):
        return found
    return "SciPy's BLAS has 64-bit integers" if dgemm() is None else None


@functools.cache
def functions() -> ctypes.CDLL:
    """Those of sweeps.c, unless `why_missing`."""
    found = kernels(f"{__package__}._sweeps")
    assert isinstance(found, ctypes.CDLL)
    found.skeletonise.argtypes = c_void_p, c_int64, c_int64, c_void_p, c_int64, c_double, c_void_p
    found.sweep_up.argtypes = found.sweep_down.argtypes = Product, c_int64, c_int64, c_int64, c_void_p
    found.fold_leaves.argtypes = Product, c_int64, c_int64, c_void_p
    found.scratch_size.argtypes, found.scratch_size.restype = (c_void_p, c_int64, c_int64), c_int64
    return found


def tile_width() -> int:
    """The doubles in a vector of the sweeps' own small products on this processor; 0 if BLAS does them."""
    return int(functions().tile_width())
