import csv
import json
import os

import numpy as np
import pytest
import skrf
from support import command, ladder, only_message

from dist_loewner.cli.main import main
from dist_loewner.data import FrequencyData
from dist_loewner.hss import compiled
from dist_loewner.runtime.cores import allowed_cores
from dist_loewner.studies import corpus, extrapolation, probes
from dist_loewner.studies.peers import bin_means, run_peer
from dist_loewner.studies.runner import built_path_clock, run_json, run_module, synthesise

MANY = len(allowed_cores()) + 1


def test_a_study_keeps_finished_points_resumes_and_marks_oversubscription(here, monkeypatch):
    monkeypatch.setenv("MPICC", "false")
    study = f"scaling weak --ranks 1,{MANY} --samples 1500 --order 6 --repeats 1 -o out".split()
    (blocked := here / f"out/runs/1x1-order6-n{1500 * MANY}-p{MANY}x1-0.json").mkdir(parents=True)
    assert "1 runs have not finished" in only_message(command(*study, status=1))
    assert len(json.loads((here / "out/weak.json").read_text())["runs"]) == 1
    blocked.rmdir()
    assert (said := command(*study).stderr).count("done") == 1 and "get no speed-up" in said
    one, crowded = json.loads((here / "out/weak.json").read_text())["points"]
    assert (one["efficiency"], one["oversubscribed"]) == (1, False)
    assert (crowded["efficiency"], crowded["oversubscribed"], crowded["clock"]) == (None, True, "wall")
    row = list(csv.DictReader((here / "out/weak.csv").read_text().splitlines()))[1]
    assert (
        int(row["messages"]) > 0 and 0 < float(row["svd_least"]) <= float(row["svd_most"]) and row["numpy"][0].isdigit()
    )
    assert (here / "out/weak.png").stat().st_size > 10_000


@pytest.fixture
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


@pytest.fixture
def path_clock(tmp_path):
    return built_path_clock(tmp_path) or pytest.skip("needs mpicc and mpi.h")


@pytest.mark.parametrize(
    "along, options, sizes, states",
    [("order", [], [20, 80], [20, 80]), ("ports", ["--order", 8, "--samples", 200, "--snr", 40], [3, 6], [8, 8])],
)
def test_a_weak_study_grows_the_order_or_the_ports_and_times_crowded_ranks_by_the_path(
    here, one_core, path_clock, along, options, sizes, states
):
    command("scaling", "weak", "--along", along, "--sizes", sizes[0], "--ranks", "1,4", "--repeats", 1, *options)
    one, four = points = json.loads((here / f"results/scaling/weak-{along}.json").read_text())["points"]
    assert [(p["size"], p["states"], p["clock"]) for p in points] == list(zip(sizes, states, ["wall", "path"]))
    assert four["efficiency"] == pytest.approx(one["seconds"] / four["seconds"])


def test_no_path_clock_is_built_where_it_could_not_be_preloaded(tmp_path, path_clock):
    (folder := tmp_path / "my study").mkdir()
    assert built_path_clock(folder) is None


def test_the_path_adds_the_longest_work_between_collectives_and_no_waiting(here, path_clock):
    """Each rank in turn works for 0.3 s of its own CPU time and the others for 0.1 s; rank 0 also sleeps."""
    (here / "turns.py").write_text(
        """
import time
from dist_loewner.parallel import communicator
from dist_loewner.runtime.clock import now

comm = communicator()
comm.max(0)
start = now()
for turn in range(comm.size):
    end = time.thread_time() + (0.3 if turn == comm.rank else 0.1)
    while time.thread_time() < end:
        pass
    time.sleep(0.3 * (comm.rank == 0))
    comm.max(0)
if comm.rank == 1:
    print(now() - start)
"""
    )
    assert float(run_module("turns", [], 4, 1, preload=path_clock)) == pytest.approx(4 * 0.3, abs=0.1)


@pytest.mark.parametrize(
    "arguments",
    [
        "--along order --samples 100",
        "--along order --order=9",
        "--along ports --samples 100 200",
        "--sizes 100 --samples 100",
    ],
)
def test_a_study_refuses_sizes_that_it_would_ignore(here, capsys, arguments):
    assert main(["scaling", "strong", *arguments.split()]) == 2 and "--sizes" in capsys.readouterr().err


@pytest.mark.parametrize(
    "along, sizes, seconds, gigabytes",
    [
        ("samples", (10**5, 10**6), lambda n, p: 2 + 0.1 * np.log2(p) + 1e-4 * n / p, lambda n, p: 0.1 + 1e-6 * n / p),
        (
            "order",
            (2000, 5000),
            lambda n, p: n / 5e3 + (n / 2e3) ** 3 / p,
            lambda n, p: 0.1 + n**2 / 1e8 / p,
        ),
        ("ports", (16, 64), lambda n, p: n / 50 + n**2 / 300 / p, lambda n, p: 0.1 + n**2 / 1e4 / p),
    ],
)
def test_the_projection_recovers_a_known_law_and_adds_a_network(along, sizes, seconds, gigabytes):
    traffic = {"efficiency": 1.0, "messages": 40, "bytes_sent": 1e4}
    points = [
        {"size": n, "ranks": p, "seconds": seconds(n, p), "peak_memory_bytes": 1e9 * gigabytes(n, p)} | traffic
        for n in sizes
        for p in (1, 2, 4)
    ]
    tables = extrapolation.project(along, [*points, points[-1] | {"seconds": 1e6, "efficiency": None}])
    assert [row["projected seconds"] for row in tables["check"]] == pytest.approx([p["seconds"] for p in points])
    for row in tables["projection (not measured)"]:
        network = row["projected seconds"] - seconds(row[along], row["ranks"])
        assert 0.005 < network < (10 if along == "order" else 0.1)
        assert row["projected GB a rank"] == pytest.approx(gigabytes(row[along], row["ranks"]))


def test_a_rank_sends_logarithmically_many_messages():
    counts = run_json("probes", ["traffic", 4000], 8, threads=1)
    sweeps = -(-probes.COLUMNS // compiled.panel_columns(1))
    assert counts["top nodes"] == 3 and counts["product messages"] == 3 * sweeps and counts["QR messages"] <= 4


def test_a_peer_gives_its_time_and_error_or_a_miss(tmp_path):
    path = synthesise(tmp_path, 300, "1", 4)
    assert run_peer("vector fitting", path, 4, 1, 100, 8)["error"] < 1e-8
    assert run_peer("AAA", path, 4, 1, 0.01, 8) == {"miss": "over 0.01 s"}


def test_the_peers_bin_means_lie_on_the_curve():
    omega = np.geomspace(1, 3, 4000)
    means = bin_means(FrequencyData(omega, np.exp(4j * omega)), 40)
    assert np.abs(means.H[:, 0, 0] - np.exp(4j * means.omega))[1:-1].max() < 1e-4  # plain means are off by 4e-3


def test_the_corpus_is_scored_beside_vector_fitting(here):
    omega = np.linspace(2e7, 2e9, 100)
    skrf.Network(f=omega / (2 * np.pi), f_unit="Hz", s=ladder(omega)).write_touchstone("ladder")
    (here / "corpus.txt").write_text("ladder.s2p\n")
    assert main(["benchmark", "corpus", "--data", "."]) == 0
    (row,) = json.loads((here / "results/corpus.json").read_text())["files"]
    assert row["states"] == row["states, fewer samples"] == 6 < row["VF states"] and row["between"] < 1e-9


def test_the_corpus_figures_have_their_floors_and_thresholds():
    keys = "states", "states, fewer samples", "VF states", "seconds", "VF seconds", "between", "VF between"
    keys += "data's gain", "passive", "error at VF's states", "VF error"
    rows = [
        (10, 14, 40, 0.01, 1.2, 1e-9, 4e-5, "1.0040", True, 1e-6, 1e-9),
        (40, 29, 40, 4.0, 1.0, 1e-3, 1e-3, "1.0060", False, 2e-3, 1e-3),
    ]
    found = list(corpus.summary([dict(zip(keys, row)) for row in rows]).values())
    assert found[:6] == pytest.approx([1, 0.5, 0.5, 2.125, 0.625, 0.625]) and found[6:10] == ["1 of 1", 1, 1, 1]
    assert found[10:] == pytest.approx([(0.01 / 1.2 * 4) ** 0.5])
