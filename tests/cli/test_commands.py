import json
import os
import pty
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import (
    ROOT,
    command,
    finish,
    ladder,
    launch,
    loewner_matrices,
    noisy,
    only_message,
    random_system,
    relative,
    response,
    save_samples,
    stored_response,
)

import dist_loewner as dl
from dist_loewner.cli.main import main, split_petsc_options
from dist_loewner.runtime.cores import allowed_cores

REPORT_KEYS = "samples outputs inputs order h2_error unstable_poles singular_values hss_rank "
REPORT_KEYS += "processes engine seconds peak_memory_bytes"
WITHOUT = "import sys, runpy; sys.modules.update(dict.fromkeys({})); "
WITHOUT += "runpy.run_module('dist_loewner', run_name='__main__')"


def test_synth_writes_the_same_file_and_fit_finds_the_same_model_on_any_rank_count(here, monkeypatch):
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    omega, responses, files = np.geomspace(1e4, 1e7, 200), [], []
    for ranks in (1, 2, 3, 4):
        command("synth", "d.h5", "--samples", 5001, "--ports", 2, "--order", 20, ranks=ranks)
        with h5py.File("d.h5") as file:
            files.append(file["H"][:])
        done = command("fit", "d.h5", "--order", 20, "--no-refine", "-o", "m.npz", "--report", "r.json", ranks=ranks)
        report = json.loads((here / "r.json").read_text())
        assert set(REPORT_KEYS.split()) <= set(report) and done.stdout.count("stability") == 1
        assert (report["engine"], report["processes"], len(report["peak_memory_bytes"])) == (
            "slepc",
            ranks,
            ranks,
        )
        assert report["samples"] == 5001 and report["h2_error"] < 2e-10 and report["seconds"]["total"] > 0
        assert report["threads"] == [max(1, len(allowed_cores()) // ranks)] * ranks
        responses.append(stored_response("m.npz", omega))
    assert all(np.array_equal(H, files[0]) for H in files) and max(relative(H, responses[0]) for H in responses) < 1e-10


def test_petsc_options_arrive_from_the_command_line_and_the_environment(here):
    save_samples("d.npz")
    fit = "fit", "d.npz", "--order", 8, "--no-refine"
    assert "type: trlanczos" in command(*fit, "-svd_type", "trlanczos", "-svd_view", ranks=2).stdout
    assert "SVDSolve" in command(*fit, environment={"PETSC_OPTIONS": "-log_view"}).stdout
    assert "nonsense" in only_message(command(*fit, "-svd_type", "nonsense", ranks=2, status=2))


def test_a_petsc_switch_does_not_swallow_a_file_name():
    words = [
        "fit",
        "-svd_monitor",
        "d.h5",
        "-svd_tol",
        "1e-3",
        "-log_view",
        ":log.txt",
        "-o",
        "m",
        "--shift",
        "-1",
    ]
    assert split_petsc_options(words) == (
        ["fit", "d.h5", "-o", "m", "--shift", "-1"],
        ["-svd_monitor", "-svd_tol", "1e-3", "-log_view", ":log.txt"],
    )


@pytest.mark.parametrize("missing", [["mpi4py", "petsc4py", "slepc4py"], ["slepc4py"]])
def test_without_the_extra_scipy_fits_on_one_process_and_several_are_refused(here, missing):
    omega, H = save_samples("d.npz")
    arguments = ["-c", WITHOUT.format(missing), "fit", "d.npz", "-o", "m.npz"]
    done = finish(launch(arguments))
    assert "SciPy" in done.stdout and relative(stored_response("m.npz", omega), H) < 2e-9
    done = finish(launch(arguments, 2))
    assert done.returncode == 2 and "'mpi' extra" in only_message(done)
    assert "conda install" in finish(launch([*arguments[:2], "doctor"])).stdout


def test_the_run_script_keeps_the_folder_and_the_status_and_takes_many_ranks(here):
    def run(*arguments):
        environment = os.environ | {"DIST_LOEWNER_VENV": sys.prefix}
        return subprocess.run(
            [ROOT / "scripts/run", *arguments], capture_output=True, text=True, env=environment, timeout=200
        )

    done = run("-n", "5", "demo", "--samples", "900", "--order", "6", "-o", "a b.npz")
    assert "SLEPc, 5 processes" in done.stdout and dl.load("a b.npz").order == 6
    assert run("fit", "none.h5").returncode == 2
    assert "PETSc" in run("doctor").stdout


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(here):
    arguments = [sys.executable, "-m", "dist_loewner", "demo", "--samples", "150000", "--no-refine"]
    logged = subprocess.run(arguments, capture_output=True, env=dict(os.environ), timeout=100).stderr
    assert b"] error" in logged and b"\r" not in logged
    reader, terminal = pty.openpty()
    subprocess.run(
        arguments[:5] + ["2000"],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env=dict(os.environ),
        timeout=100,
    )
    os.close(terminal)
    assert b"\rsvd" in os.read(reader, 10**5)


def test_convert_fit_info_plot_and_export_work_together(here, capsys):
    omega = np.linspace(1e7, 2e9, 200)
    dl.export(dl.fit(dl.FrequencyData(omega, ladder(omega, z0=75), parameter="S", z0=75)), "a.s2p", omega=omega)
    command("convert", "a.s2p", "a.h5", ranks=2)
    assert main(["fit", "a.h5", "-o", "m.npz", "--plot", "fit.png"]) == 0
    assert "S parameters (75 ohm)" in capsys.readouterr().out
    assert main(["info", "m.npz"]) == 0 and "passivity  passive" in capsys.readouterr().out
    assert main(["plot", "m.npz", "-o", "m.svg", "--data", "a.s2p"]) == main(["plot", "m.npz", "m.png"]) == 0
    assert (here / "fit.png").read_bytes()[1:4] == b"PNG" and "Singular values" in (here / "m.svg").read_text()
    assert main(["export", "m.npz", "b.csv", "--log", "1e6", "1e8", "3"]) == 0
    assert relative(dl.read("b.csv").H, ladder(2 * np.pi * np.array([1e6, 1e7, 1e8]), z0=75)) < 1e-8


def test_own_weights_partition_and_directions_come_from_files(here):
    omega, H = save_samples("d.npz")
    np.save("w.npy", 1 / omega), np.save("p.npy", np.arange(400) % 3 == 0)
    np.savez("r.npz", left=[[1, 1], [1, -1]], right=[[1, 2], [0, 1]])
    assert (
        main(
            [
                "fit",
                "d.npz",
                "--weight",
                "w.npy",
                "--partition",
                "p.npy",
                "--directions",
                "r.npz",
                "-o",
                "m.npz",
            ]
        )
        == 0
    )
    assert relative(stored_response("m.npz", omega), H) < 1e-8 and dl.load("m.npz").report["partition"] == "own"


def test_a_missed_tolerance_saves_the_best_model_and_has_its_own_status(here):
    save_samples("d.npz", noise=1e-3)
    assert "noise" in command("fit", "d.npz", "--tol", 1e-8, "-o", "m.npz", status=3).stderr
    assert dl.load("m.npz").report["h2_error"] < 1.1e-3


def test_pseudospectrum_draws_the_values_of_the_pencil_that_it_makes_regular(here):
    omega = np.linspace(0, 20, 102)
    np.savez("d.npz", omega=omega, H=(H := noisy(response(random_system(6), omega), 1e-2)))
    done = command("pseudospectrum", "d.npz", "-o", "p.png", "--grid", 3, 4, "--table", "t.npz", ranks=2)
    assert "100 x 100; 2 of the samples left out" in done.stdout and (here / "p.png").stat().st_size > 10_000
    matrices, table = loewner_matrices(omega[1:-1], H[1:-1], np.arange(100) % 2 == 1), np.load("t.npz")
    wanted = np.linalg.svd(table["z"][..., None, None] * matrices["L"] - matrices["S"], compute_uv=False)[..., -1]
    assert wanted.shape == (4, 3) and table["smallest_singular_values"] == pytest.approx(wanted, rel=1e-3)
    assert "lower and a higher" in only_message(command("pseudospectrum", "d.npz", "p.png", "--real", 1, 0, status=2))
