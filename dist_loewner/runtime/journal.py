"""What a run records as it goes: time by phase, progress, notices and warnings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .clock import now
from .errors import Interrupted

Progress = Callable[[str, float, str], None]
"""Called with a phase's name, the share of it that is done (0 to 1) and a short remark."""


@dataclass
class Journal:
    """One rank's record. Time in a phase that is nested in another counts for the inner one alone."""

    listener: Progress | None = None
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    memory: int = 0  # the highest estimate of a rank's peak, in bytes
    _open: list[str] = field(default_factory=list)

    @contextmanager
    def phase(self, name: str, within: tuple[float, str] | None = None) -> Iterator[None]:
        """Time the body under `name`. If it is one turn of a loop, `within` is that loop's progress."""
        self._open.append(name)
        self.progress(*(within or (0.0,)))
        start = now()
        try:
            yield
            self.progress(*(within or (1.0,)))
        finally:
            elapsed = now() - start
            self.seconds[self._open.pop()] += elapsed
            if self._open:
                self.seconds[self._open[-1]] -= elapsed

    def progress(self, done: float, remark: str = "") -> None:
        """Report how far the current phase is. A signal whose exception was lost stops the run here."""
        if Interrupted.received:
            raise Interrupted(Interrupted.received)
        if self.listener and self._open:
            self.listener(self._open[-1], done, remark)

    def notice(self, text: str) -> None:
        """Record something that was done to the data, or chosen for the user."""
        if text not in self.notices:
            self.notices.append(text)

    def warn(self, text: str) -> None:
        """Record a reason to doubt the model."""
        if text not in self.warnings:
            self.warnings.append(text)
