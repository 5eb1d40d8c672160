"""The command `doctor`: what was found, and how to get what is missing."""

from __future__ import annotations

import argparse
import importlib
import shutil
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from ..hss.library import why_missing
from ..parallel import Comm
from ..parallel.launcher import mpi_module
from ..parallel.node import memory_allowance
from ..parallel.threads import blas_threads
from ..studies.environment import versions
from ..svd.petsc import is_complex, libraries, why_refused
from .arguments import add_command
from .console import show

_REMEDIES = [
    "Debian, Ubuntu: run scripts/run demo in a checkout, which installs the distribution's packages",
    "conda: conda install -c conda-forge mpi4py petsc4py slepc4py",
    "a cluster: load the site's MPI, petsc4py and slepc4py modules",
    "anywhere with an MPI compiler: pip install '.[mpi]' in a checkout, which builds PETSc from source",
]


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "doctor",
        "show which MPI, PETSc, SLEPc and BLAS were found",
        "Show the MPI, PETSc, SLEPc and BLAS that this installation uses, the memory that a rank may take, and how"
        " to get what is missing.",
        "",
    )
    parser.set_defaults(run=_doctor, collective=True)


def _why_missing(*modules: str) -> str:
    for name in modules:
        try:
            importlib.import_module(name)
        except Exception as error:
            return f"missing ({str(error).splitlines()[0]})"
    return "not usable without mpi4py"


def _doctor(_: argparse.Namespace, comm: Comm) -> None:
    found, mpi = versions(), mpi_module()
    rows = [(name, found[name]) for name in ("dist-loewner", "python", "numpy", "scipy")]
    if mpi:
        library = mpi.Get_library_version().splitlines()[0].split(",")[0].strip("\0")
        rows.append(("MPI", f"{library}, mpi4py {found['mpi4py']}, {comm.size} process{'es' * (comm.size > 1)}"))
    else:
        rows.append(("MPI", _why_missing("mpi4py.MPI")))
    rows.append(
        (
            "launchers",
            ", ".join(filter(None, map(shutil.which, ("mpirun", "srun", "sbatch")))) or "none on PATH",
        )
    )
    if loaded := libraries(comm):
        PETSc, SLEPc = loaded
        kind = f"{'complex' if is_complex() else 'real'} scalars, {np.iinfo(PETSc.IntType).bits}-bit indices"
        rows.append(("PETSc", f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {kind}"))
        rows.append(("SLEPc", ".".join(map(str, SLEPc.Sys.getVersion()))))
    elif refusal := why_refused():
        rows.append(("SLEPc", f"not used: {refusal}"))
    else:
        rows += [("PETSc", _why_missing("petsc4py.PETSc")), ("SLEPc", _why_missing("slepc4py.SLEPc"))]
    with blas_threads(comm):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    rows += [("BLAS", "{internal_api} {version}, threads a rank: {num_threads}, {filepath}".format(**p)) for p in pools]
    rows.append(("sweeps", f"in NumPy, which is slower: {reason}" if (reason := why_missing()) else "compiled"))
    allowed, source = memory_allowance(comm)
    rows.append(("memory", f"{allowed / 1e9:.1f} GB a rank, set by {source}"))
    rows.append(("engine", "SLEPc" if loaded else "SciPy, on one process only. To get SLEPc and MPI:"))
    show(rows + [("", remedy) for remedy in _REMEDIES if not loaded])
