"""The package inside other people's programs: their MPI, PETSc, threads, children and pipes."""

import os
import subprocess
import sys
import threading
import warnings

import pytest
from support import ROOT, finish, launch, save_samples

import dist_loewner as dl
from dist_loewner.runtime.host import no_warnings

START = """
import numpy as np
import dist_loewner as dl
omega = np.geomspace(1, 1e3, 60)
def fit(pole=10, **options):
    model = dl.fit((omega, 1 / (1j * omega + pole)), **options)
    assert np.allclose(model.poles, [-pole]), model.poles
    return model
"""


def run(program, ranks=None, **environment):
    done = finish(launch(["-c", START + program], ranks, environment), timeout=60)
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr
    return done.stdout.split()


def test_one_rank_fits_alone_then_all_do_and_the_host_finalises_mpi():
    program = """
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    fit(comm=MPI.COMM_SELF)
assert fit(order=1, refine=False).report["processes"] == 2
matrix = dl.LoewnerPencil((omega, omega**2)).petsc_matrix()
MPI.Finalize()
"""
    run(program, 2)


def test_a_freed_communicator_leaves_no_copies_and_petsc_keeps_all_ranks():
    """Open MPI gives out the lowest numbers that are free, and MPICH has so few that they can be counted."""
    program = """
import gc
from mpi4py import MPI
def free_numbers():
    copies = []
    try:
        while len(copies) < (50 if "Open MPI" in MPI.Get_library_version() else 3000):
            copies.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    numbers = sorted(copy.py2f() for copy in copies)
    [copy.Free() for copy in copies]
    return numbers if len(numbers) == 50 else len(numbers)
def rounds():
    for options in ({}, {"order": 1, "refine": False, "arithmetic": "complex"}):
        group = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)
        fit(comm=group, **options)
        group.Free()
    return free_numbers()
gc.disable()
fit()
from petsc4py import PETSc
assert rounds() == rounds() and PETSc.COMM_WORLD.size == 3
"""
    run(program, 3)


def test_a_serial_host_keeps_its_options_its_children_and_the_end_of_mpi():
    program = """
import subprocess, sys
from dist_loewner.cluster.launch import mpirun
dl.FrequencyData.from_function(np.exp, omega)
print(fit(order=1, refine=False).report["engine"], flush=True)
child = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2"
print(subprocess.run([*mpirun(2)[0], sys.executable, "-c", child]).returncode)
from petsc4py import PETSc
PETSc.Options()["loewner_svd_type"] = "lapack"
try:
    fit()
except dl.InputError:
    print("refused")
from mpi4py import MPI
MPI.Finalize()
print(fit().report["engine"])
"""
    allowed = {f"OMPI_{name}": "1" for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM")}
    found = run(program, PETSC_OPTIONS="-svd_nsv 1 -svd_type lapack -bv_type none -ds_method 9", **allowed)
    assert found[:3] + found[-1:] == ["slepc", "0", "refused", "scipy"]  # between them, PETSc may list unused options


def test_the_first_fits_of_a_process_may_run_in_threads_and_leave_its_blas_as_it_was():
    program = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
def limits():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
def long_fit(seed):
    system = dl.data.SyntheticSystem(6, seed=seed)
    return dl.fit(system.sample(4000), order=6, refine=False).report["h2_error"] < 1e-8
before = limits()
with ThreadPoolExecutor(6) as threads:
    short, long = threads.map(fit, (5, 10, 20)), threads.map(long_fit, range(6))
    print(len(list(short)), sum(long), before.items() <= limits().items())
"""
    assert run(program, OMP_NUM_THREADS="2") == ["3", "6", "True"]


def test_overlapping_fits_give_the_limits_back_to_the_process_and_to_each_thread():
    """The thread that set the limit first stays alive, and is not the one to lift it."""
    program = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from dist_loewner.parallel.threads import one_thread
def limits():
    return {pool["num_threads"] for pool in threadpool_info()}
fit()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    blocks = [(first, one_thread()), (second, one_thread())]
    for thread, block in blocks:
        thread.submit(block.__enter__).result()
    print(*second.submit(limits).result())
    for thread, block in blocks:
        thread.submit(block.__exit__, None, None, None).result()
    print(*limits(), *first.submit(limits).result(), *second.submit(limits).result())
    with threadpool_limits(1):
        print(*limits())
"""
    assert run(program, OMP_NUM_THREADS="2") == ["1", "2", "2", "2", "1"]


def test_a_reader_hides_no_warning_of_another_thread():
    with pytest.warns(UserWarning) as caught, no_warnings():
        warnings.warn("ours", stacklevel=1)
        (thread := threading.Thread(target=warnings.warn, args=("theirs",))).start()
        thread.join()
    assert [str(one.message) for one in caught] == ["theirs"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("redirection", ["2>&1 | true", ">&- 2>&- <&-", ">/dev/full"])
def test_a_model_is_saved_whatever_becomes_of_the_output(here, redirection):
    save_samples("d.npz")
    line = f"{sys.executable} -m dist_loewner fit d.npz -o m.npz {redirection}"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)
    assert done.returncode == 0 and dl.load("m.npz").order == 8
    if "full" in redirection:
        line = line.replace("fit d.npz -o", "info")
        assert "No space left" in done.stderr and subprocess.run(line, shell=True).returncode == 1


def test_the_launcher_outlasts_a_closed_pipe(here):
    (here / "chat.py").write_text("import time\nfor k in range(40): print(k, flush=True), time.sleep(0.01)")
    line = f"{sys.executable} {ROOT}/dist_loewner/cluster/launch.py 2 {sys.executable} chat.py 2>&1 | true"
    assert subprocess.run(["bash", "-o", "pipefail", "-c", line], stdin=subprocess.DEVNULL).returncode == 0
