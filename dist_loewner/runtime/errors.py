"""The package's exceptions, and the message and exit status that each stands for."""

from __future__ import annotations

import os
import signal
import traceback

TOLERANCE_MISSED = 3  # the exit status when the best model was saved, but misses the tolerance


class LoewnerError(Exception):
    """Base of the errors that name their cause in one message."""

    exit_status = 1


class InputError(LoewnerError, ValueError):
    """The data, a file or an option cannot be used."""

    exit_status = 2


class ComputationError(LoewnerError, RuntimeError):
    """The input was acceptable, but the computation did not reach a result."""


class Interrupted(KeyboardInterrupt):
    """A signal asked the job to stop; `args[0]` is its number. No `except Exception` swallows it."""

    #: The signal that this process has received. The exception is lost if it is raised in a library's callback.
    received: int | None = None

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.exit_status = 128 + number

    def __str__(self) -> str:
        return f"stopped by {signal.Signals(self.args[0]).name}"


class FitWarning(UserWarning):
    """A model was returned, with something about it that the user should know."""


_FORESEEN = LoewnerError, OSError, MemoryError, KeyboardInterrupt


def exit_status(error: BaseException) -> int:
    """The status with which a process ends on `error`."""
    return error.exit_status if isinstance(error, (LoewnerError, Interrupted)) else 1


def cause_of(error: BaseException) -> str:
    """What went wrong, in one line."""
    cause = "out of memory. " * isinstance(error, MemoryError) + (str(error) or type(error).__name__)
    return cause if isinstance(error, _FORESEEN) else f"unexpected {type(error).__name__}: {cause}"


def describe(error: BaseException) -> str:
    """One line for a foreseen failure; a traceback for a bug or with DIST_LOEWNER_TRACEBACK set."""
    line = f"dist-loewner: error: {cause_of(error)}"
    if isinstance(error, _FORESEEN) and not os.environ.get("DIST_LOEWNER_TRACEBACK"):
        return line
    return "".join(traceback.format_exception(error)) + line
