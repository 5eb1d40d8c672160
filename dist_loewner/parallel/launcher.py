"""What the launcher's environment says of this process, and starting MPI under it."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from ..runtime.host import environment_kept, once

FARM_HINT = "If each task is meant to do a job of its own, set DIST_LOEWNER_ALONE=1"
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def is_alone() -> bool:
    """Whether this process is to ignore its launcher and MPI, as in a farm of independent tasks."""
    return os.environ.get("DIST_LOEWNER_ALONE", "") not in ("", "0")


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher's environment tells them."""
    for rank, size in () if is_alone() else _VARIABLES:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def by_srun() -> bool:
    """Whether this process is a task of srun, which may be given a command of its own."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ


def mpi_module() -> Any:
    """`mpi4py.MPI`; None where it is missing, or while the host program has not started it or has finalised it."""
    mpi = _imported()
    return mpi if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


@once
def _imported() -> Any:
    if is_alone() or importlib.util.find_spec("mpi4py") is None:
        return None
    if by_srun() and os.environ.get("SLURM_STEP_NUM_NODES") == os.environ["SLURM_STEP_NUM_TASKS"]:
        # While Open MPI 4.1 waits for the other ranks' addresses, it can take in a message for which it has no handler
        # yet, and crash. With this it sets the handlers first, and waits at the end of MPI_Init. But ranks that
        # share a node then fail to find each other, so those rely on the job script to start them again.
        os.environ.setdefault("OMPI_MCA_pmix_base_async_modex", "1")
    try:
        # Open MPI makes a lone process look like a rank of a job, and an mpirun that inherits that fails in silence.
        with environment_kept() if launched()[1] == 1 else nullcontext():
            from mpi4py import MPI
    except (ImportError, RuntimeError):  # a wheel of mpi4py without an MPI library
        return None
    return MPI


def before_mpi_ends(step: Callable[[], object]) -> None:
    """Run `step` if the host program finalises MPI, which first deletes the attributes of COMM_SELF."""
    mpi = mpi_module()
    mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *_: step()), True)


def note_start() -> None:
    """Tell the job script that all ranks have started, so that it does not take a later failure for a bad start."""
    if name := os.environ.get("DIST_LOEWNER_STARTED"):
        with suppress(OSError):
            Path(name).touch()
