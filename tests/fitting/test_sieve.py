"""Outliers and missing values."""

from pathlib import Path

import numpy as np
import pytest
from support import command, ladder, noisy, pole_distance, random_system, relative, response

import dist_loewner as dl
from dist_loewner.data import Samples, tidy
from dist_loewner.fitting.sieve import Sieved
from dist_loewner.parallel import Comm
from dist_loewner.studies.zoo.problems import draw

CASES = Path(__file__).with_name("cases")
OMEGA = np.linspace(0.2, 20, 400)
EXACT = response(random_system(8, 3, 2), OMEGA)
pytestmark = pytest.mark.filterwarnings("ignore:.* from (its|their) neighbours")


def spoilt(rows, noise=1e-4):
    H = noisy(EXACT, noise)
    H[rows, 1, 0] += 2 * np.abs(EXACT).max()
    return H


@pytest.mark.mpi
@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("rows", [[50, 100, 150], [0, 399], [199, 200], [132, 135, 267]], ids=str)
def test_outliers_are_left_out_and_named_by_the_fit_and_by_check(comm, rows, noise):
    model = dl.fit((OMEGA, H := spoilt(rows, noise)), comm=comm)
    report = model.report
    assert model.order == 8 and relative(model(1j * OMEGA), EXACT) < max(noise, 1e-5)
    assert report["outliers"] == OMEGA[rows].tolist() and model.band == (0.2, 20)
    assert report["h2_error"] == pytest.approx(relative(model(1j * OMEGA), H)) and report["inlier_error"] < 2e-4
    assert f"{len(rows)} values" in report["warnings"][0] and len(report["warnings"]) == 1
    [finding] = dl.check((OMEGA, H), comm=comm).findings
    assert finding.kind == "outliers" and finding.band == OMEGA[[rows[0], rows[-1]]].tolist()


def test_all_spoilt_entries_of_a_sample_with_many_are_found():
    H, spoilt = noisy(response(random_system(8, 10, 10), OMEGA), 1e-4), np.zeros((400, 10, 10), bool)
    spoilt[100, :4] = spoilt[250, 7, 7] = True
    H[spoilt] += 2 * np.abs(H).max()
    assert np.array_equal(Sieved.of(Samples(Comm(), OMEGA, H), detect=True).outliers, spoilt)


def test_they_are_fitted_on_request(tmp_path):
    np.savez(tmp_path / "hum.npz", omega=OMEGA, H=spoilt([100]))
    command("fit", "hum.npz", "--outliers", "keep", "-o", "model.npz", cwd=tmp_path)
    report = dl.load(tmp_path / "model.npz").report
    assert report["outliers"] == [] and report["inlier_error"] == report["h2_error"] < 0.01 and report["order"] > 8


def test_the_papers_model_keeps_them_and_says_so():
    report = dl.fit((OMEGA, spoilt([100])), order=8, refine=False).report
    assert report["outliers"] == [] and any("Without --no-refine, such outliers" in text for text in report["warnings"])


@pytest.mark.parametrize("seed", [8, 17])
def test_outliers_among_sharp_resonances_are_found_too(seed):
    problem = draw("outliers", seed)
    model = dl.fit((problem.omega, problem.H), parameter=problem.parameter)
    assert model.report["outliers"] == problem.omega[problem.outliers].tolist() and model.order <= problem.order
    assert relative(model(1j * problem.between), problem.truth(problem.between)) < problem.noise


@pytest.mark.parametrize("offset", [0, 0.1, 0.5])
@pytest.mark.parametrize("width", [0.01, 0.2])
def test_a_resonance_that_one_or_two_samples_see_is_no_outlier(offset, width):
    pole = 1j * OMEGA[350] + (1j * offset - width) * (OMEGA[1] - OMEGA[0])
    term = 0.01 * (1 / (1j * OMEGA - pole) + 1 / (1j * OMEGA - pole.conjugate()))
    model = dl.fit((OMEGA, noisy(EXACT[:, 0, 0] + term, 1e-4)))
    assert model.report["outliers"] == [] and pole_distance(model.poles, np.array([pole])) < 1e-5


def test_a_sample_on_a_pole_does_not_hide_the_others():
    data = dl.read(CASES / "sample_on_pole.csv")
    for rule in ("auto", "keep"):
        model = dl.fit(data, outliers=rule)
        errors = np.sort(np.abs(model(1j * data.omega) / data.H - 1).ravel())
        assert errors[-2] < 1e-5 or (rule == "keep" and any("is lost" in text for text in model.report["warnings"]))


@pytest.mark.mpi
@pytest.mark.parametrize(("told", "seed"), [("mask", 0), ("weight", 1), ("drop_invalid", 7)])
def test_missing_values_cost_no_frequency(comm, told, seed):
    missing = np.random.default_rng(seed).random(EXACT.shape) < 0.1
    H = np.ma.array(np.where(missing, 1e3, EXACT), mask=missing) if told == "mask" else np.where(missing, np.nan, EXACT)
    options = {"mask": {}, "weight": {"weight": 1.0 * ~missing}, "drop_invalid": {"drop_invalid": True}}[told]
    model = dl.fit((OMEGA, H), comm=comm, **options)
    assert model.order == 8 and model.report["samples"] == 400 and not model.report["warnings"]
    assert relative(model(1j * OMEGA), EXACT) < 1e-5 and model.report["h2_error"] < 1e-5


def test_a_nan_that_has_weight_is_refused():
    H, weight = EXACT.copy(), np.ones(EXACT.shape)
    H[[4, 9], 0, 0], weight[4, 0, 0] = np.nan, 0
    with pytest.raises(dl.InputError, match="data row 10 "):
        dl.fit((OMEGA, H), weight=weight)


def test_only_a_long_gap_gives_the_entries_weights_of_their_own():
    missing = np.zeros(EXACT.shape, bool)
    for gap, shape in ((slice(70, 72), (1, 1)), (slice(100, 300), (3, 2))):
        missing[gap, 2, 1] = True
        data = dl.FrequencyData(OMEGA, np.ma.array(noisy(EXACT, 1e-4), mask=missing))
        assert Sieved.of(tidy(data, Comm(), gaps=True), True).samples.weight_shape == shape
        model = dl.fit(data)
        assert model.order == 8 and relative(model(1j * OMEGA), EXACT) < 1e-4


def test_a_reciprocal_network_with_missing_values_stays_so():
    omega = np.linspace(1e7, 2e9, 100)
    S = np.ma.array(ladder(omega))
    S[20:60, 0, 1] = np.ma.masked
    model = dl.fit((omega, S), parameter="S")
    assert model.report["reciprocal"] and model.report["passive"] and relative(model(1j * omega), S.data) < 1e-9


def test_a_checkpoint_resumes_to_the_same_model(tmp_path):
    first, second = (dl.fit((OMEGA, spoilt([20, 199, 200])), checkpoint=tmp_path) for _ in range(2))
    assert np.array_equal(first.A, second.A) and "resumed from the checkpoint" in second.report["notices"]
