import re
from pathlib import Path

import pytest
from support import ROOT, finish, launch


def run_marked(ranks, *selection, environment=None):
    arguments = [
        "-m",
        "pytest",
        "--only-mpi",
        "-x",
        "-q",
        "--color=no",
        "--tb=short",
        "-p",
        "no:cacheprovider",
        *selection,
    ]
    done = finish(launch(arguments, ranks, environment, cwd=ROOT), timeout=400)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks and "skipped" not in done.stdout


# All tests run on two ranks, and nearly all on one and on three or four. Five add deeper trees, and empty slabs.
LONG = ["--ignore=tests/search/test_search.py", "--ignore=tests/fitting", "--ignore=tests/sampling"]
LONGEST = "not high_given_order and not undersampled"
TREES = [f"tests/{name}" for name in ("hss", "parallel", "data", "io", "svd", "loewner/test_solves.py")]
SELECTIONS = {
    1: [*LONG, "-k", f"{LONGEST} and (not entry_wise_definition or unit)"],
    2: [],
    3: [*(f"--ignore={path}" for path in TREES), "-k", f"{LONGEST} and not numpy"],
    4: [*TREES, "-k", "not numpy and not tiles and not each_solver_option"],
    5: [*TREES[:2], "-k", "not tiles"],
}


@pytest.mark.parametrize("ranks", SELECTIONS)
def test_the_mpi_tests_pass(ranks):
    run_marked(ranks, *SELECTIONS[ranks], environment={"OMP_NUM_THREADS": "2" if ranks == 1 else "1"})


def test_the_solver_tests_pass_with_a_complex_petsc():
    builds = [sorted(Path("/usr/lib", name).glob("*/*-complex")) for name in ("petscdir", "slepcdir")]
    if not all(builds):
        pytest.skip("Debian's python3-slepc4py-complex is not installed")
    environment = {"PETSC_DIR": str(builds[0][-1]), "SLEPC_DIR": str(builds[1][-1])}
    if "complex scalars" not in finish(launch(["-m", "dist_loewner", "doctor"], None, environment)).stdout:
        pytest.skip("this Python does not use Debian's PETSc")
    run_marked(
        2,
        *("tests/svd", "tests/loewner", "tests/sampling"),
        *("-k", "not entry_wise_definition and not test_solves and (not test_sweep or singular or whole_field)"),
        environment=environment,
    )
