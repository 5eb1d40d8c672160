"""What users wrote against each release, and stored with it, still works. record.py made the files."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, finish, ladder, launch, relative, stored_response

import dist_loewner as dl
from dist_loewner.cli.main import build_parser, main
from dist_loewner.data import SyntheticSystem

FIRST, SECOND, THIRD = RELEASES = [Path(__file__).with_name(commit) for commit in ("e545bce", "1d15b52", "9e3b589")]
OMEGA = np.linspace(2e7, 2e9, 60)
FITS = {
    "refined": [],
    "given-order": ["--order", "6"],
    "unrefined": ["--order", "8", "--no-refine"],
    "unrefined-search": ["--no-refine"],
    "complex": ["--order", "8", "--no-refine", "--arithmetic", "complex"],
    "passive": ["--order", "6", "--passive", "--weight", "relative"],
    "tolerance": ["--tol", "1e-5", "--reciprocal", "no", "--dc", "free"],
    "impedance": ["--weight", "impedance", "--reciprocal", "yes", "--all-samples"],
}
POSITIONAL = {
    "fit": ["d.h5"],
    "submit": ["d.h5"],
    "synth": ["d.h5"],
    "convert": ["d.csv", "d.h5"],
    "export": ["m.npz", "m.cir"],
    "info": ["m.npz"],
    "plot": ["m.npz", "m.png"],
    "scaling": ["strong"],
    "fit-parametric": ["d.csv"],
    "pseudospectrum": ["d.h5", "p.png"],
    "check": ["d.h5"],
    "simulate": ["m.npz", "out.csv"],
    "reduce": ["m.npz"],
}


def recorded(names):
    """Runs a test on each of these models of each release that has it."""
    found = [(release, name) for release in RELEASES for name in names if (release / f"{name}.npz").exists()]
    return pytest.mark.parametrize(("release", "name"), found, ids=[f"{a.name}-{b}" for a, b in found])


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


@recorded([*FITS, "no-ports"])
def test_a_model_file_opens_whole(release, name):
    model = dl.load(path := release / f"{name}.npz")
    omega = np.linspace(*model.band, 50)
    with np.load(path) as stored:
        assert all(np.array_equal(getattr(model, matrix), stored[matrix]) for matrix in "EABCD")
        assert model.report == json.loads(str(stored["report"])) and model.band == tuple(stored["band"])
    assert relative(model(1j * omega), stored_response(path, omega)) < 1e-9
    if name == "no-ports":
        assert (model.parameter, model.z0) == (None, None)
    else:
        assert (model.parameter, list(model.z0), len(model.names)) == ("S", [75, 75], 4)
        assert relative(model(1j * OMEGA), ladder(OMEGA, z0=75)) < 1e-5


@recorded([*FITS, "no-ports"])
def test_the_commands_take_a_model_file(here, capsys, release, name):
    path = str(release / f"{name}.npz")
    assert main(["info", path]) == main(["plot", path, "m.png"]) == main(["export", path, "modes.csv"]) == 0
    assert f"{dl.load(path).report['h2_error']:.3e}" in capsys.readouterr().out


@each_release
def test_sample_files_open_whole(release):
    converted, synthetic = dl.read(release / "converted.h5"), dl.read(release / "synthetic.h5")
    assert (converted.parameter, list(converted.z0), len(converted.names)) == ("S", [75, 75], 4)
    assert np.allclose(converted.omega, OMEGA) and relative(converted.H, ladder(OMEGA, z0=75)) < 2e-7
    assert relative(synthetic.H, SyntheticSystem(4, 2, 1)(1j * np.geomspace(1e4, 1e7, 40))) < 1e-9


@recorded(FITS)
def test_a_checkpoint_resumes_and_ends_no_worse(here, release, name):
    shutil.copytree(release / f"{name}.steps", "steps")
    assert main(["fit", str(release / "converted.h5"), *FITS[name], "--checkpoint", "steps", "-o", "m.npz"]) == 0
    model, released = dl.load("m.npz"), dl.load(release / f"{name}.npz")
    notices = " ".join(model.report["notices"])
    assert "resumed from the checkpoint" in notices and "damaged" not in notices
    assert "svd" not in model.report["seconds"] and model.order <= released.order
    if released.report["refined"]:
        assert model.report["weighted_error"] <= 1.05 * released.report["weighted_error"]
    else:
        assert model.order == released.order and relative(model(1j * OMEGA), released(1j * OMEGA)) < 1e-6


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda release: release.name)
@pytest.mark.parametrize(("name", "order", "error"), [("capacitor", 39, 2e-3), ("resonances", 210, 1e-9)])
def test_a_checkpoint_with_the_later_kinds_of_step_resumes(here, release, name, order, error):
    shutil.copytree(release / f"{name}.steps", "steps")
    model = dl.fit(dl.read(release / f"{name}-samples.npz"), checkpoint="steps")
    notices = " ".join(model.report["notices"])
    assert "resumed from the checkpoint" in notices and "damaged" not in notices
    assert model.order <= order and model.report["h2_error"] < error


def test_a_model_with_delays_opens_whole_and_its_checkpoint_resumes(here):
    model, data = dl.load(THIRD / "delayed.npz"), dl.read(THIRD / "delayed-samples.npz")
    with np.load(THIRD / "delayed.npz") as stored:
        assert all(np.array_equal(getattr(model, name), stored[name]) for name in [*"EABCD", "delays"])
        assert model.report == json.loads(str(stored["report"]))
    assert np.allclose(model.delays, [[1.5], [4]], rtol=0.01) and relative(model(1j * data.omega), data.H) < 1.1e-3
    shutil.copytree(THIRD / "delayed.steps", "steps")
    resumed = dl.fit(data, delay="auto", checkpoint="steps")
    assert np.array_equal(resumed.delays, model.delays) and resumed.order == model.order
    assert resumed.report["weighted_error"] <= 1.01 * model.report["weighted_error"]


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda release: release.name)
def test_the_other_kinds_of_model_open_whole(release):
    family, bilinear, switched = (dl.load(release / f"{name}.npz") for name in ("family", "bilinear", "switched"))
    assert family.at(2.25)(1j) == pytest.approx(1 / (1.25 + 0.1j)) and list(family.values.ravel()) == [1, 2, 3, 4]
    assert bilinear.kernel([1j, 2j]) == pytest.approx(-1 / (1j + 2) / (2j + 2))
    assert switched.kernel([1j, 2j], [1, 0]) == pytest.approx(3 / (1j + 0.5) / (2j + 2))
    for name, model in (("family", family), ("bilinear", bilinear), ("switched", switched)):
        with np.load(release / f"{name}.npz") as stored:
            assert model.report == json.loads(str(stored["report"]))


@pytest.mark.parametrize(
    ("command", "options"),
    [item for release in RELEASES for item in json.loads((release / "arguments.json").read_text()).items()],
)
def test_every_flag_is_accepted_with_each_of_its_choices(command, options):
    parser = build_parser()
    for option in options:
        count = {None: 1, "+": 2}.get(option["nargs"], option["nargs"])
        for flag in option["flags"]:
            for value in option["choices"] or ["1,3" if flag == "--pairs" else "1"]:
                words = [command, *POSITIONAL.get(command, []), flag, *[str(value)] * count]
                words += ["--by", "k"] * (command == "fit-parametric" and flag not in ("--by", "--values"))
                words += ["--step", "1"] * (command == "simulate" and flag not in ("--input", "--step", "--tdr"))
                words += ["--tol", "0.1"] * (command == "reduce" and flag not in ("--tol", "--order"))
                assert parser.parse_args(words).command == command


def test_a_small_pencil_has_the_first_releases_rank_and_order_estimate():
    omega = np.geomspace(1, 1e3, 300)
    pencil = dl.LoewnerPencil((omega, 1 / (1j * omega + 10)), partition="half-half")
    assert (pencil.cauchy.rank, pencil.order_estimate()) == (18, 144)


@each_release
def test_a_program_that_uses_the_whole_reference_runs(here, release):
    done = finish(launch([release / "program.py"]))
    assert done.returncode == 0 and "all used" in done.stdout, done.stderr


def test_a_copy_of_the_job_scripts_prologue_finds_what_it_sources():
    script = f'. "{ROOT}/dist_loewner/studies/job.sh" && resumable echo "${{launcher[@]}}"'
    assert subprocess.check_output(["bash", "-c", script], text=True).startswith("srun --mpi=pmix")
