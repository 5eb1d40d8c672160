import numpy as np
import pytest
from support import ROOT, command, finish, launch, only_message, save_samples

import dist_loewner as dl
from dist_loewner.svd import petsc

OLD = "import runpy, slepc4py; slepc4py.__version__ = '3.15.1'; runpy.run_module('dist_loewner', run_name='__main__')"


def test_a_slepc_that_is_too_old_is_named_and_scipy_takes_its_place(here):
    save_samples("d.npz")
    done = finish(launch(["-c", OLD, "fit", "d.npz", "-o", "m.npz", "-svd_monitor"]))
    assert done.returncode == 0 and "slepc4py 3.15.1 is older" in done.stderr
    assert "-svd_monitor had no effect: this run did not use PETSc" in done.stderr
    assert dl.load("m.npz").report["engine"] == "scipy" and dl.load("m.npz").report["h2_error"] < 1e-8
    assert "slepc4py 3.15.1 is older" in finish(launch(["-c", OLD, "doctor"])).stdout
    assert "slepc4py 3.15.1 is older" in only_message(finish(launch(["-c", OLD, "fit", "d.npz"], 2)))


def test_a_petsc_of_single_precision_is_refused(monkeypatch):
    monkeypatch.setattr(petsc.require()[0], "RealType", np.float32)
    monkeypatch.setattr(petsc, "session", petsc.Session())
    with pytest.warns(dl.FitWarning, match="float32, but double precision"):
        assert dl.fit((np.arange(9), 1 / (1j * np.arange(9) + 3))).report["engine"] == "scipy"


def test_the_kernels_are_not_built_for_the_processor_that_a_site_names(here):
    (here / "cc").write_text(f'#!/bin/sh\necho "$@" >> {here}/calls')
    (here / "cc").chmod(0o755)
    site = {"CC": f"{here}/cc -mavx2", "CFLAGS": "-march=native -mavx512f -xHost -DSITE"}
    finish(launch(["setup.py", "build_ext", "-b", here, "-t", here], environment=site, cwd=ROOT))
    flags = set((here / "calls").read_text().split())
    assert "-DSITE" in flags and not flags & {"-march=native", "-mavx512f", "-mavx2", "-xHost"}


@pytest.mark.parametrize("ranks", [None, 2])
def test_options_that_nothing_used_are_named(here, ranks):
    save_samples("d.npz")
    options = "-svd_typo", "x", "-no_refine", "-svd_type", "randomized", "-bv_type", "svec", "-log_view", ":log.txt"
    done = command("fit", "d.npz", *options, ranks=ranks, environment={"PETSC_OPTIONS": "-svd_tool 1"})
    (line,) = [line for line in done.stderr.splitlines() if "no effect" in line]
    assert sorted(np.char.strip([word for word in line.split() if word[0] == "-"], ",")) == [
        "-no_refine",
        "-svd_tool",
        "-svd_typo",
    ]
