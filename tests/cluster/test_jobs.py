import os
import shlex
import subprocess

import pytest
from support import command, only_message, save_samples

from dist_loewner.cli.main import main
from dist_loewner.cluster.site import Site
from dist_loewner.cluster.sizing import allocate, fit_problem
from dist_loewner.fitting.options import Options
from dist_loewner.search.memory import Problem


def test_nodes_and_memory_follow_the_estimate():
    site, problem = Site(cores=32, memory=128e9), Problem(10**9, 1, 1, 50)
    found = allocate(problem, site, None)
    assert found.ranks == 32 * found.nodes and 0.8 * 128e9 < found.megabytes * 2**20 < 128e9
    assert found.nodes * found.megabytes * 2**20 > problem.peak_bytes()
    assert allocate(Problem(1000, 1, 1, 50), site, None).ranks == 1


@pytest.mark.parametrize(
    "shape, order, ranks, measured",
    [
        ((15_000, 2, 2), 5000, 1, 0.48e9),
        ((15_000, 2, 2), 5000, 16, 0.315e9),
        ((60_000, 2, 2), 20_000, 2, 2.74e9),
        ((1000, 96, 96), None, 16, 1.13e9),
        ((1000, 256, 256), 2782, 2, 5.85e9),
        ((1000, 256, 256), 100, 2, 1.25e9),
    ],
)
def test_a_job_gets_the_memory_that_such_a_fit_was_measured_to_take(shape, order, ranks, measured):
    found = allocate(fit_problem(shape, Options(order=order)), Site(cores=32, memory=128e9), ranks)
    assert measured < found.megabytes * 2**20 / ranks < 2.2 * measured


def test_order_and_ports_call_for_ranks_as_far_as_a_node_has_memory():
    def ranks(shape, memory=128e9, **options):
        found = allocate(fit_problem(shape, Options(**options)), Site(cores=32, memory=memory), None)
        assert found.nodes == 1
        return found.ranks

    assert ranks((1000, 2, 2)) == ranks((1000, 64, 64), order=400, refine=False) == 1
    assert ranks((6000, 2, 2), order=2000) == 20 and ranks((1000, 64, 64), order=400) == 16
    assert ranks((100, 1024, 1024), 32e9) >= 1  # as a board it would not fit, but it may be none
    assert 1 < ranks((1000, 96, 96), 8e9) < ranks((1000, 96, 96))


def test_a_dry_run_prints_a_script_in_which_names_stay_text(here):
    save_samples(name := 'it\'s $(a) `b` "c".npz')
    script = command(
        "submit", name, "-o", "$HOME m.npz", "--dry-run", "--time", "5", "--account", "lab", "-svd_monitor"
    ).stdout
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0 and "#SBATCH --account=lab" in script
    assert shlex.split(script.splitlines()[-1])[5:] == [
        "fit",
        name,
        "-o",
        "$HOME m.npz",
        "-svd_monitor",
        "--checkpoint=$HOME m.npz.checkpoint",
    ]
    assert "no SLURM account" in only_message(command("submit", name, "-o", "m", "--account", "a\nrm x", status=2))


@pytest.fixture
def dry_run(here, monkeypatch, capsys):
    """The status and the text of `submit --dry-run` where sinfo prints `partition`."""
    save_samples("d.npz")
    monkeypatch.setenv("PATH", f"{here}:{os.environ['PATH']}")

    def run(partition, *words):
        (here / "sinfo").write_text(f"#!/bin/sh\necho '{partition}'\n")
        (here / "sinfo").chmod(0o755)
        return main(["submit", *words, "--dry-run"]), "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("more", [(), ("--memory-per-node", "64")])
def test_a_cluster_that_does_not_know_its_memory_is_asked_for_none(dry_run, more):
    status, script = dry_run("all* 2 8 1 10 infinite 1-infinite", "d.npz", "-o", "m.npz", *more)
    assert status == 0 and "--mem=" not in script


def test_no_more_memory_is_asked_for_than_a_node_has(dry_run):
    script = dry_run("all* 2 8 100 10 infinite 1-infinite", "d.npz", "-o", "m.npz", "--memory-per-node", "64")[1]
    assert "--mem=100M" in script


def test_a_job_has_the_partitions_fewest_nodes(dry_run):
    partition = "wide* 2 8 64000 500 infinite 16-400"
    script = dry_run(partition, "d.npz", "-o", "m.npz")[1]
    assert "--nodes=16\n" in script and "--ntasks=16\n" in script
    status, message = dry_run(partition, "d.npz", "-o", "m.npz", "--ranks", "4")
    assert status == 2 and "--ranks 16" in message


@pytest.mark.parametrize(
    "line",
    [
        "fit-parametric d.npz d.npz --values 1 2 -o f.npz",
        "check d.npz --report r.json",
        "convert d.npz d.h5",
        "synth s.h5 --samples 1e6",
        "reduce m.npz -o s.npz --tol 0.1",
        "pseudospectrum d.npz -o p.png",
        "plot m.npz p.png --data d.npz",
        "doctor",
        "fit d.npz -o m.npz --checkpoint c",
    ],
)
def test_any_command_on_ranks_can_be_submitted(dry_run, line):
    status, script = dry_run("all* 2 8 64000 10 infinite 1-infinite", "--ranks", "3", *line.split(), "--time", "5")
    assert status == 0 and script.endswith(f"dist_loewner {line}\n") and "--ntasks=3\n" in script
    assert ("REQUEUES=0" in script) != line.startswith("fit ")


def test_a_command_without_ranks_is_not_submitted(dry_run):
    status, message = dry_run("", "info", "m.npz")
    assert status == 2 and "needs no job" in message


def test_many_fits_get_a_rank_each_as_far_as_a_node_has_cores_and_are_requeued(here, capsys):
    (here / "0.npz").write_text("the longest file, and a bad one" * 10**4)
    for name in "123":
        save_samples(f"{name}.npz")
    for cores, ranks in ((2, 2), (32, 4)):
        assert main(["submit", "fit-many", ".", "--out", "m", "--dry-run", f"--cores-per-node={cores}"]) == 0
        assert f"--ntasks={ranks}\n" in (script := capsys.readouterr().out) and "REQUEUES=0" not in script


def test_a_sweep_gets_whole_groups_of_ranks_and_a_checkpoint(here, capsys):
    (here / "a.sp").write_text("* A part\nR1 a 0 1\nC1 a 0 1")
    words = "submit sweep a.sp --nodes a --band 1 2 -o m.npz --ranks-per-solve 3 --dry-run"
    assert main(words.split()) == 0 and "--ntasks=12\n" in (script := capsys.readouterr().out)
    assert "--checkpoint=m.npz.checkpoint" in script and "REQUEUES=0" not in script


def test_sbatch_gets_all_its_variables_from_the_site_file(here):
    save_samples("d.npz")
    (here / "site.sh").write_text("export SBATCH_QOS=long SBATCH_CONSTRAINT='a&b=c'")
    (here / "sbatch").write_text('#!/bin/sh\necho "$SBATCH_QOS/$SBATCH_CONSTRAINT"')
    (here / "sbatch").chmod(0o755)
    path = {"PATH": f"{here}:{os.environ['PATH']}"}
    assert "long/a&b=c" in command("submit", "d.npz", "-o", "m.npz", "--site", "site.sh", environment=path).stdout
