"""A slice of the zoo: what the release fitted well is still fitted well, and with no loss."""

import json

import numpy as np
import pytest
from scipy.stats import gmean

from dist_loewner.studies.zoo.problems import FAMILIES, draw
from dist_loewner.studies.zoo.score import _summary, errors, plain_loewner, released, scored


@pytest.fixture(scope="module")
def rows():
    before = released()
    return [(scored(family, seed), before[family, seed]) for family in FAMILIES for seed in range(2)]


def test_no_draw_that_was_good_is_poor(rows):
    assert [new for new, old in rows if old["verdict"] == "good" != new["verdict"]] == []


@pytest.mark.parametrize(("key", "least"), [("states", 1), ("error", 1e-5)])
def test_the_good_draws_lose_nothing_in_the_mean(rows, key, least):
    ratios = [max(new[key], least) / max(float(old[key]), least) for new, old in rows if old["verdict"] == "good"]
    assert gmean(ratios) <= 1.05


def test_the_summary_can_be_stored_and_counts_every_draw(rows):
    summary = json.loads(json.dumps(_summary([new for new, _ in rows])))
    assert summary["good"] + summary["warned"] + summary["silent"] == len(rows)


def test_the_yardstick_for_scarce_data_recovers_a_small_system():
    problem = draw("few", 0)
    H = problem.truth(problem.omega)
    assert errors(problem, plain_loewner(problem.omega, H))[0] < 1e-6 and np.all(np.diff(problem.between) > 0)
