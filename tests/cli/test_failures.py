import json
import os
import resource
import signal
import time

import numpy as np
import pytest
from support import command, finish, launch, only_message, relative, save_samples, stored_response

import dist_loewner as dl
from dist_loewner.cli.main import main

SABOTAGE = """
import os, runpy
import dist_loewner as dl
from dist_loewner.{module} import {name} as target
def fail(*_, **__):
    raise {error}
if int(os.environ["OMPI_COMM_WORLD_RANK"]) in {ranks}:
    setattr(target, "{method}", fail)
{run}
"""
CLI = "runpy.run_module('dist_loewner', run_name='__main__')"


@pytest.mark.parametrize(
    ("ranks", "arguments", "cause"),
    [
        (3, ["none.h5"], "No such file"),
        (2, ["d.npz", "--order", 801], "order 801 is impossible"),
        (3, ["d.npz", "--bogus"], "--bogus"),
        (3, ["nan.npz"], "row 400"),
        (2, ["d.npz", "-o", "missing/m.npz"], "cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_under_mpirun(here, ranks, arguments, cause):
    omega, H = save_samples("d.npz")
    H[-1] = np.nan
    np.savez("nan.npz", omega=omega, H=H)
    done = command("fit", *arguments, ranks=ranks, status=2)
    assert cause in only_message(done) and done.stdout == ""


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "d.npz"], "is an input"),
        (["-o", "link.npz"], "is an input"),
        (["-o", "a", "--report", "a"], "two outputs"),
        (["-o", "."], "regular file"),
        (["--plot", "a.txt"], ".png"),
        (["--order", "0"], "from 1 to"),
        (["--order", "4", "--tol", "0.1"], "not both"),
        (["--tol", "nan"], "between 0 and 1"),
        (["--window", "9", "10"], "window"),
        (["--partition", "thirds"], "odd-even"),
        (["--passive", "--no-refine"], "--no-refine"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(here, capsys, arguments, cause):
    save_samples("d.npz")
    os.symlink("d.npz", "link.npz")
    before = (here / "d.npz").read_bytes()
    assert main(["fit", "d.npz", *arguments]) == 2 and cause in capsys.readouterr().err
    assert sorted(os.listdir()) == ["d.npz", "link.npz"] and (here / "d.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("module", "name", "method", "error", "ranks", "run"),
    [
        ("hss", "CauchyLike", "apply", "MemoryError('boom')", [1], CLI),  # inside a PETSc callback
        ("modal", "moments", "tables", "OSError('boom')", [1, 2], CLI),
        (
            "loewner",
            "Pencil",
            "combination",
            "ZeroDivisionError('boom')",
            [0],
            "dl.fit(dl.read('d.npz'), all_samples=True)",
        ),
    ],
)
def test_a_failure_on_some_ranks_ends_the_job_with_one_message(here, module, name, method, error, ranks, run):
    save_samples("d.npz", count=20_000)  # so many that all ranks share the search
    script = SABOTAGE.format(module=module, name=name, method=method, error=error, ranks=ranks, run=run)
    done = finish(launch(["-c", script, "fit", "d.npz", "--all-samples", "-o", "m.npz"], 3), timeout=40)
    assert (
        done.returncode == 1
        and done.stderr.count("dist-loewner: error") == 1
        and f"boom (rank {ranks[0]})" in done.stderr
    )
    assert ("Traceback" in done.stderr) == error.startswith("Zero") and not (here / "m.npz").exists()


def test_a_traceback_comes_on_request(here):
    assert "Traceback" in command("fit", "none.h5", "--traceback", status=2).stderr


def test_a_full_disk_keeps_the_old_model(here):
    save_samples("d.npz")
    (here / "m.npz").write_text("old")
    script = "import resource, runpy, dist_loewner.svd as s; s.libraries(); resource.setrlimit({}, (500, 500)); " + CLI
    done = finish(launch(["-c", script.format(resource.RLIMIT_FSIZE), "fit", "d.npz", "-o", "m.npz"]))
    assert done.returncode == 1 and "cannot write m.npz" in only_message(done)
    assert sorted(os.listdir()) == ["d.npz", "m.npz"] and (here / "m.npz").read_text() == "old"


def test_a_fit_that_exceeds_the_memory_is_refused_with_what_would_fit(here):
    done = command(
        "demo",
        "--no-refine",
        "--samples",
        1e6,
        ranks=2,
        status=2,
        environment={"DIST_LOEWNER_MEMORY_GB": "0.6"},
    )
    assert "What would fit" in only_message(done) and "ranks" in done.stderr and "samples" in done.stderr


def test_a_terminated_fit_resumes_on_another_number_of_ranks(here):
    command("synth", "d.h5", "--samples", 30_001, "--order", 20, "--snr", 30)
    fit = ["fit", "d.h5", "--all-samples", "--checkpoint", "steps", "-o", "m.npz", "--report", "r.json"]
    process, deadline = launch(["-m", "dist_loewner", *fit], 2), time.monotonic() + 60
    while not list(here.glob("steps/polish*.npz")) and time.monotonic() < deadline:
        time.sleep(0.01)
    (
        process.send_signal(signal.SIGSTOP),
        process.send_signal(signal.SIGTERM),
        process.send_signal(signal.SIGCONT),
    )
    assert finish(process).returncode != 0
    (here / "m.npz").unlink(missing_ok=True)  # mpirun waits a second before it passes the signal on
    command(*fit, ranks=3)
    assert "resumed from the checkpoint" in json.loads((here / "r.json").read_text())["notices"]
    omega = np.geomspace(1e4, 1e7, 500)
    assert relative(stored_response("m.npz", omega), dl.fit(dl.read("d.h5"))(1j * omega)) < 1e-3


def test_a_signal_gives_one_message_and_leaves_no_output(here):
    process = launch(["-m", "dist_loewner", "demo", "--samples", 1e6, "-o", "m.npz"])
    process.stderr.readline()  # the first line of progress
    process.terminate()
    done = finish(process)
    assert done.returncode == 143 and "SIGTERM" in only_message(done) and os.listdir() == []
