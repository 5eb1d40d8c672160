"""Sweeps that choose their own frequencies: of a function, sparse matrices, a netlist or an outside program."""

from .api import sweep
from .system import SparseSystem

__all__ = ["SparseSystem", "sweep"]
