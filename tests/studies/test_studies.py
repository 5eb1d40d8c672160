import csv
import json

import numpy as np
import pytest
import skrf
from support import command, ladder, only_message

from dist_loewner.cli.main import main
from dist_loewner.hss import compiled
from dist_loewner.runtime.cores import allowed_cores
from dist_loewner.studies import corpus, extrapolation, probes
from dist_loewner.studies.peers import run_peer
from dist_loewner.studies.runner import run_json, synthesise
from dist_loewner.studies.scaling import Study


def test_a_study_keeps_finished_points_resumes_and_marks_oversubscription(here):
    many = len(allowed_cores()) + 1
    study = [
        "scaling",
        "weak",
        "--ranks",
        f"1,{many}",
        "--samples",
        1500,
        "--order",
        6,
        "--repeats",
        1,
        "-o",
        "out",
    ]
    (blocked := here / f"out/runs/1x1-order6-n{1500 * many}-p{many}x1-0.json").mkdir(parents=True)
    assert "1 runs have not finished" in only_message(command(*study, status=1))
    assert len(json.loads((here / "out/weak.json").read_text())["runs"]) == 1
    blocked.rmdir()
    assert command(*study).stderr.count("done") == 1
    one, crowded = json.loads((here / "out/weak.json").read_text())["points"]
    assert (one["efficiency"], one["oversubscribed"], crowded["efficiency"], crowded["oversubscribed"]) == (
        1,
        False,
        None,
        True,
    )
    row = list(csv.DictReader((here / "out/weak.csv").read_text().splitlines()))[1]
    assert (
        int(row["messages"]) > 0 and 0 < float(row["svd_least"]) <= float(row["svd_most"]) and row["numpy"][0].isdigit()
    )
    assert (here / "out/weak.png").stat().st_size > 10_000


def test_the_projection_recovers_a_known_cost(tmp_path):
    points = [
        {
            "samples": n,
            "ranks": p,
            "seconds": 2 + 1e-4 * n / p,
            "oversubscribed": False,
            "messages": 40 * (p > 1),
            "bytes_sent": 1e5,
            "peak_memory_bytes": 1e9,
        }
        for n in (10**5, 10**6)
        for p in (1, 2)
    ]
    tables = extrapolation.project(Study("strong", (1, 2), (1,), (1, 1), 50, False, 1, 1, tmp_path), points)
    assert all(row["projected seconds"] == pytest.approx(row["measured seconds"], rel=0.05) for row in tables["check"])
    assert tables["projection (not measured)"][-1]["projected seconds"] == pytest.approx(2 + 1e5 / 4096, rel=0.2)


def test_a_rank_sends_logarithmically_many_messages():
    counts = run_json("probes", ["traffic", 4000], 8, threads=1)
    sweeps = -(-probes.COLUMNS // compiled.panel_columns(1))
    assert counts["top nodes"] == 3 and counts["product messages"] == 3 * sweeps and counts["QR messages"] <= 4


def test_a_peer_gives_its_time_and_error_or_a_miss(tmp_path):
    path = synthesise(tmp_path, 300, "1", 4)
    assert run_peer("vector fitting", path, 4, 1, 100, 8)["error"] < 1e-8
    assert run_peer("AAA", path, 4, 1, 0.01, 8) == {"miss": "over 0.01 s"}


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
    assert found[:6] == pytest.approx([1, 0.5, 0.5, 2.125, 0.625, 0.625]) and found[6:] == ["1 of 1", 1, 1, 1]


def test_the_projection_to_higher_orders_recovers_a_known_law():
    def row(order, ranks):
        x = order / 5000
        seconds, memory = x + (4 * x + 8 * x**3) / ranks, 0.1 + 0.2 * x**2 / ranks
        return {"order": order, "ranks": ranks, "seconds": seconds, "GB a rank": memory, "messages": 0, "bytes": 0}

    rows = extrapolation.project_growth("order", [row(order, ranks) for order in (2000, 5000) for ranks in (1, 2)])
    for found in rows:
        wanted = row(found["order"], found["ranks"])
        assert wanted["seconds"] < found["projected seconds"] < wanted["seconds"] + 10
        assert found["projected GB a rank"] == pytest.approx(wanted["GB a rank"])
