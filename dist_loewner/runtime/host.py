"""Sharing a process with a host program, which has its own threads, warning filters and children."""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")


def once(function: Callable[[], T]) -> Callable[[], T]:
    """Like `functools.cache`, but threads that come during the first call wait for its result."""
    lock, cached = threading.RLock(), functools.cache(function)

    @functools.wraps(function)
    def guarded() -> T:
        with lock:
            return cached()

    return guarded


class _ThisThread:
    """Takes the place of a warning filter's pattern."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return self.thread == threading.get_ident()


@contextmanager
def no_warnings() -> Iterator[None]:
    """Ignore this thread's warnings. `catch_warnings` would hide those of all threads, and for good if two overlap."""
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern := _ThisThread(), Warning, None, 0))
    try:
        yield
    finally:
        pattern.thread = None  # a library may have copied the list
        with suppress(ValueError):
            filters.remove(entry)


@contextmanager
def environment_kept() -> Iterator[None]:
    """Undo what C code does to the environment, which `os.environ` does not show but children inherit."""
    before = _environment()
    try:
        yield
    finally:
        for name, value in _environment().items():
            if name not in before:
                os.unsetenv(name)
            elif value != before[name]:
                os.putenv(name, before[name])


def _environment() -> dict[bytes, bytes]:
    try:
        entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except (ValueError, OSError, TypeError):  # where a process cannot search its own symbols
        return {}
    return dict(entry.partition(b"=")[::2] for entry in itertools.takewhile(bool, entries))
