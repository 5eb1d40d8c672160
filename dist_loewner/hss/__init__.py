"""The Cauchy matrix 1 / (x - y) on a line, in distributed HSS form."""

from .cauchy import DEFAULT_TOLERANCE, HSSCauchy
from .cauchy_like import CauchyLike, best_leaf_size

__all__ = ["DEFAULT_TOLERANCE", "CauchyLike", "HSSCauchy", "best_leaf_size"]
