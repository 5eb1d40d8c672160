"""The error between the samples."""

from pathlib import Path

import numpy as np
import pytest
from support import relative

import dist_loewner as dl
from dist_loewner.studies.zoo.problems import draw
from dist_loewner.studies.zoo.score import errors, fitted

CASES = Path(__file__).parents[1] / "fitting/cases"


@pytest.mark.parametrize("family", ["modal", "structure", "line", "few", "solver"])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_estimate_is_near_the_true_error(family, seed):
    model = fitted(problem := draw(family, seed))
    error, estimate = errors(problem, model)[0], model.report["error_between"]
    assert error <= max(3 * estimate, 1e-9) and estimate <= max(10 * error, 10 * problem.noise, 1e-9)
    assert f"{estimate:.1e} is expected between the samples" in model.summary()


def test_the_papers_model_has_no_estimate():
    omega = np.geomspace(0.1, 10, 40)
    assert dl.fit((omega, 1 / (1 + 1j * omega)), refine=False).report["error_between"] is None


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::dist_loewner.FitWarning")
@pytest.mark.parametrize("tol", [None, 1e-2, 3e-3])
def test_data_that_no_stable_model_follows_gets_no_peaks_between_its_samples(comm, tol):
    model = dl.fit(dl.read(CASES / "structural_damping.csv", comm=comm), tol=tol, comm=comm)
    omega = np.linspace(*model.band, 20_001)
    truth = sum(1 / ((2 * np.pi * f) ** 2 * (1 + 0.2j) - omega**2) for f in (20, 55, 130))
    assert relative(model(1j * omega).ravel(), truth) < min(0.1, 3 * model.report["error_between"])
    assert model.report["warnings"] and not model.report["tol_met"]
