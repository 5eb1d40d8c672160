"""Communicator, row ownership, tall-skinny QR and errors agreed by all ranks."""

from .comm import Array, Comm, communicator
from .errors import ComputationError, FitWarning, InputError, Interrupted, LoewnerError

__all__ = [
    "Array",
    "Comm",
    "ComputationError",
    "FitWarning",
    "InputError",
    "Interrupted",
    "LoewnerError",
    "communicator",
]
