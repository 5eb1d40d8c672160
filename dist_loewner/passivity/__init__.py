"""The bound on a model's gain, of which passivity is the tightest. The check is the model's: `model/passivity.py`."""

from .bound import Bound, check_may_be_passive, is_passive_data
from .enforcement import constrain

__all__ = ["Bound", "check_may_be_passive", "constrain", "is_passive_data"]
