"""Many small fits in one run: naming their models, skipping what is done, and the table that compares them."""

from .api import fit_many, run_many
from .one import Outcome

__all__ = ["Outcome", "fit_many", "run_many"]
