"""Each piece of advice is followed, and must help."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import command, noisy, random_system, relative, response

import dist_loewner as dl
from dist_loewner.studies.zoo.problems import draw

CASES = Path(__file__).with_name("cases")
FORMS = ("--conjugate", "--keep-unstable", "--symmetric no")


def fitted(data, **options):
    """The model, and all that it warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dl.FitWarning)
        model = dl.fit(data, **options)
    return model, " | ".join(model.report["warnings"])


@pytest.mark.parametrize(
    ("name", "advice", "limit"),
    [("conjugated", FORMS[0], 1e-8), ("unstable_plant", FORMS[1], 1e-6), ("sequence_impedance", FORMS[2], 1.2e-3)],
)
def test_the_form_that_suits_the_data_is_named(here, name, advice, limit):
    data = dl.read(CASES / f"{name}.csv")
    for said in (fitted(data)[1], dl.check(data).summary()):
        assert [form for form in FORMS if form in " ".join(said.split())] == [advice]
    command("fit", CASES / f"{name}.csv", *advice.split(), "-o", "model.npz")
    report = dl.load("model.npz").report
    assert report["h2_error"] < limit and not report["warnings"]


@pytest.mark.mpi
def test_the_conjugate_is_advised_and_read_on_all_ranks(comm):
    path = CASES / "conjugated.csv"
    assert np.array_equal(dl.read(path, conjugate=True, comm=comm).H, dl.read(path, comm=comm).H.conj())
    assert "--conjugate" in fitted(dl.read(path, comm=comm), comm=comm)[1]


def test_a_lost_band_is_saved_by_the_weights_that_are_advised():
    data = dl.read(CASES / "capacitor.csv")
    assert "--weight relative" in fitted(data, weight="uniform")[1]
    model, said = fitted(data, weight="relative")
    assert not said and np.abs(model(1j * data.omega) / data.H - 1).max() < 0.01


def test_values_below_the_floor_are_named_and_a_window_saves_them():
    data = dl.read(CASES / "pendulum_chain.csv")
    named = re.search(r"lost between (\S+) and 20 Hz.*below the floor.*--window", fitted(data, weight="relative")[1])
    model, said = fitted(data, weight="relative", window=(low := 2 * np.pi * float(named[1]), data.omega[-1]))
    assert not said and np.abs(model(1j * data.omega) / data.H - 1)[data.omega >= low].max() < 0.05


def test_couplings_too_weak_to_matter_are_not_warned_of():
    omega = np.linspace(0.2, 20, 300)
    H = noisy(response(random_system(6, 2, 2), omega), 1e-4)
    H[:, 0, 1] = 1e-6 * response(random_system(4, seed=1), omega).ravel()
    assert not fitted((omega, H), weight="uniform")[1]


def test_more_frequencies_mend_a_tolerance_that_is_met_only_on_the_samples():
    problem = draw("solver", 3)
    model, said = fitted((problem.omega[::2], problem.H[::2]), tol=1e-4)
    assert model.report["h2_error"] < 1e-4 < relative(model(1j * problem.between), problem.truth(problem.between))
    assert model.report["tol_met"] is False and "Give more frequencies" in said
    omega = np.union1d(problem.omega, problem.between)
    model, said = fitted((omega, problem.truth(omega)), tol=1e-4)
    omega = np.linspace(omega[0], omega[-1], 2001)
    assert model.report["tol_met"] and not said and relative(model(1j * omega), problem.truth(omega)) < 2e-4


def test_a_lack_of_causality_that_sets_the_error_is_told_by_the_fit(public):
    data = dl.read(public / "field/pdn1v8.s3p")
    assert "not-causal" in [finding.kind for finding in dl.check(data).findings]
    said = fitted(data)[1]
    assert "not causal" in said and not any(form in said for form in FORMS)


def test_a_tolerance_under_impedance_weights_bounds_z_or_names_the_window_in_which_it_does(public):
    data = dl.read(public / "corpus/pdn0v9.s2p")
    model, said = fitted(data, weight="impedance", tol=1e-3)
    assert model.report["tol_met"] is False and "--window" in said
    model = fitted(data, weight="impedance", tol=1e-3, window=(low := 2 * np.pi * 1e3, data.omega[-1]))[0]
    kept, one = data.omega >= low, np.eye(2)
    Z, wanted = (np.linalg.solve(one - S, one + S) for S in (model(1j * data.omega[kept]), data.H[kept]))
    errors = np.linalg.norm(Z - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))
    assert model.report["tol_met"] and np.sqrt(np.mean(errors**2)) <= 1e-3
