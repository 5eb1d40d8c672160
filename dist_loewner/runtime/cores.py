"""The cores that this process may use. Only the standard library is imported, for the launcher's sake."""

from __future__ import annotations

import functools
import os
from pathlib import Path


def allowed_cores() -> set[str]:
    """The physical cores on which this process may run; hardware threads of one core count once."""
    if not hasattr(os, "sched_getaffinity"):
        return {str(core) for core in range(os.cpu_count() or 1)}
    return set(map(_core_of, os.sched_getaffinity(0)))


@functools.cache
def _core_of(cpu: int) -> str:
    siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
    return siblings.read_text().strip() if siblings.exists() else str(cpu)
