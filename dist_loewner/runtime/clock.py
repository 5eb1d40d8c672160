"""The clock by which a run times itself: the wall's, unless a scaling study has preloaded `studies/path_clock.c`."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Callable


def _chosen() -> tuple[str, Callable[[], float]]:
    try:
        path = ctypes.CDLL(None).dist_loewner_path
    except (AttributeError, OSError, TypeError):  # the last two where a process cannot search its own symbols
        return "wall", time.perf_counter
    path.restype = ctypes.c_double
    return "path", path


CLOCK, now = _chosen()
