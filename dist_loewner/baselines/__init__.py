"""The methods that the paper compares with: dense SVDs, Galerkin-ADI, and the hybrid of ADI and HSS."""

from .methods import Settings, reduce

__all__ = ["Settings", "reduce"]
