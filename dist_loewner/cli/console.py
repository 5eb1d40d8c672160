"""Progress on standard error, and summaries on standard output."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any

from ..model.summary import labelled_lines
from ..runtime import ComputationError


class _Stream:
    """A standard stream that turns to the null device when a write fails."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, step: Callable[..., object], *arguments: str) -> None:
        try:
            step(*arguments)
        except OSError as error:
            self.failure = error
            with open(os.devnull, "w") as null:
                os.dup2(null.fileno(), self._stream.fileno())
            if self is sys.stdout and not isinstance(error, BrokenPipeError):  # whose reader has seen enough
                warn(f"cannot write to standard output: {error.strerror}")


def outlast_streams() -> None:
    """Let the command finish if its standard output or error is closed, now or later, or fills a disk."""
    for name in ("stdin", "stdout", "stderr"):
        # A closed stream's number is the lowest free one. It must not go to a file that is opened later.
        stream: Any = getattr(sys, name) or open(os.devnull, "r+")  # noqa: SIM115
        if name != "stdin":
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
        setattr(sys, name, stream if name == "stdin" else _Stream(stream))


def check_printed() -> None:
    """Raise if standard output was lost, other than by its reader's choice."""
    if (failure := getattr(sys.stdout, "failure", None)) and not isinstance(failure, BrokenPipeError):
        raise ComputationError("the result was not printed")


class ProgressDisplay:
    """A bar on a terminal, and plain lines in a log. DIST_LOEWNER_PROGRESS=bar, lines or none overrides."""

    def __init__(self) -> None:
        self.style = os.environ.get("DIST_LOEWNER_PROGRESS") or ("bar" if sys.stderr.isatty() else "lines")
        self._start = self._last = time.monotonic()
        self._seen: set[str] = set()
        self._bar: Any = None

    def __call__(self, phase: str, done: float, remark: str) -> None:
        now = time.monotonic()
        if self.style == "bar":
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(total=1, leave=False, ncols=79, nrows=24, bar_format="{desc} |{bar}| {elapsed}")
            self._bar.n = max(0.0, min(done, 1.0))
            self._bar.set_description_str(f"{phase:<10} {remark:<30}")
        elif self.style == "lines" and now - self._start > 0.3 and (phase not in self._seen or now - self._last > 3):
            self._seen.add(phase)
            self._last = now
            print(
                f"[{now - self._start:6.1f} s] {phase}{': ' * bool(remark)}{remark}",
                file=sys.stderr,
                flush=True,
            )

    def __enter__(self) -> ProgressDisplay:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def show(rows: list[tuple[str, str]]) -> None:
    print(labelled_lines(rows))


def warn(text: str) -> None:
    print(f"dist-loewner: warning: {text}", file=sys.stderr)
