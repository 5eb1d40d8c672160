import warnings

import numpy as np
import pytest
from support import noisy, random_system, relative

import dist_loewner as dl

OMEGA = np.linspace(0.3, 18, 300)
VALUES = np.linspace(2, 4, 9)


def true(omega, p, q=0.0, ports=1):
    """Six states. p takes the first resonance across the second, and q damps the last."""
    A, B, C, D = random_system(6, ports, ports, feedthrough=True)
    A[:2, :2] *= 2 * p
    A[4:, 4:] -= q * np.eye(2)
    return C @ np.linalg.solve(1j * omega[:, None, None] * np.eye(6) - A, B[None] + 0j) + D


def sweeps(values=VALUES, noise=0.0, ports=1):
    return [(OMEGA, noisy(true(OMEGA, p, ports=ports), noise, seed)) for seed, p in enumerate(values)]


def fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", dl.FitWarning)
        return dl.fit_parametric(*arguments, **options)


@pytest.fixture(scope="module")
def family():
    return fit(sweeps(), VALUES, names=["length"])


@pytest.mark.mpi
@pytest.mark.parametrize(("ports", "noise", "wanted"), [(1, 0, 1e-9), (1, 1e-4, 1e-4), (3, 0, 1e-9)])
def test_values_that_were_not_sampled_are_predicted(comm, ports, noise, wanted):
    family = fit(sweeps(noise=noise, ports=ports), VALUES, comm=comm)
    for p in (2.1, 3.37, 3.9):
        model = family.at(p)
        assert relative(model(1j * OMEGA), true(OMEGA, p, ports=ports)) < wanted
        assert model.order == 6 and not model.unstable_poles and np.isrealobj(model.A)
    assert family.degree == (2,) and noise / 2 <= family.report["left_out_error"] < max(2 * noise, wanted)


@pytest.mark.mpi
def test_each_sweep_may_have_its_own_frequencies_and_lie_on_one_rank(comm):
    data, values = [], np.random.default_rng(0).permutation(VALUES[::2])
    for k, p in enumerate(values):
        omega = np.geomspace(0.3, 18, 100 + 30 * k)[: None if comm.rank == k % comm.size else 0]
        data.append(dl.FrequencyData(omega, true(omega, p), axis=0, distributed=True))
    assert relative(fit(data, values, comm=comm).at(2.3)(1j * OMEGA), true(OMEGA, 2.3)) < 1e-9


@pytest.mark.parametrize(
    "values",
    [[(p, q) for p in VALUES[::2] for q in (0, 0.3, 0.7, 1)], np.random.default_rng(0).random((24, 2)) + [2, 0]],
    ids=["grid", "scattered"],
)
def test_two_parameters(values):
    family = fit([(OMEGA[::2], true(OMEGA[::2], *value)) for value in values], values, names=["p", "q"])
    assert relative(family.at({"q": 0.45, "p": 2.6})(1j * OMEGA), true(OMEGA, 2.6, 0.45)) < 1e-8
    assert family.degree == (2, 2) and {one["name"] for one in family.report["left_out"]} == {"p", "q"}


def test_a_response_that_is_not_rational_in_the_parameter_is_approximated():
    family = fit([(OMEGA, true(OMEGA, np.sqrt(3 * p))) for p in VALUES], VALUES, tol=1e-4)
    assert relative(family.at(2.6)(1j * OMEGA), true(OMEGA, np.sqrt(7.8))) < 2e-4


def test_the_left_out_error_is_that_of_a_fit_without_the_value():
    with pytest.warns(dl.FitWarning):
        options = {"degree": 1, "order": 6}
        held = dl.fit_parametric(sweeps([2, 2.05, 2.1]), [2, 2.5, 2.6], **options).report["left_out"]
        without = dl.fit_parametric(sweeps([2, 2.1]), [2, 2.6], **options).at(2.5)
    assert [one["value"] for one in held] == [2.5]
    assert held[0]["error"] == pytest.approx(relative(without(1j * OMEGA), true(OMEGA, 2.05)), rel=0.05)


@pytest.mark.parametrize(("values", "cause"), [([2, 3, 4], "left out is predicted"), ([2, 4], "is unknown")])
def test_too_few_sweeps_are_warned_of(values, cause):
    with pytest.warns(dl.FitWarning, match=cause) as caught:
        dl.fit_parametric(sweeps(values), values)
    assert caught[0].filename == __file__


def test_extrapolation_is_warned_of(family, recwarn):
    family.at(4), family.at(4.5, warn=False)
    assert not recwarn
    with pytest.warns(dl.FitWarning, match="length = 4.5 is extrapolated"):
        assert "extrapolated" in family.at(4.5).report["warnings"][0]


def test_a_saved_family_gives_the_same_models(family, here):
    family.save("family.npz")
    loaded = dl.load("family.npz")
    assert (loaded.summary(), loaded.names, loaded.report) == (family.summary(), ("length",), family.report)
    assert relative(loaded.at(2.7)(1j * OMEGA), true(OMEGA, 2.7)) < 1e-9
    with pytest.raises(dl.InputError, match=r"family\.at"):
        dl.export(loaded, "family.mat")


@pytest.mark.parametrize("value", [[1, 2], {"width": 3}, np.nan, "3", 1e300])
def test_a_value_that_the_family_cannot_take_is_refused(family, value):
    with pytest.raises(dl.InputError):
        family.at(value)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("data", "values", "options", "cause"),
    [
        (sweeps([2, 3]), [2, 3, 4], {}, "2 sweeps, but 3 values"),
        (sweeps([2, 3, 4]), [2, 3, 3], {}, "same value, p = 3"),
        (sweeps([2, 3]), [2, np.nan], {}, "finite real"),
        (sweeps([2, 3, 4]), [(1, 2), (2, 4), (3, 6)], {}, "change together"),
        (sweeps([2, 3]), [2, 3], {"degree": 2}, "cannot fix the degree"),
        (sweeps([2]) + sweeps([3], ports=2), [2, 3], {}, "differ in their ports"),
        ([*sweeps([2]), (OMEGA, np.nan * OMEGA)], [2, 3], {}, "at p = 3: "),
    ],
)
def test_bad_sweeps_are_refused_on_all_ranks(comm, data, values, options, cause):
    with pytest.raises(dl.InputError, match=cause):
        dl.fit_parametric(data, values, comm=comm, **options)


@pytest.mark.parametrize("unit", [1e-20, 1e-12, 1e15])
def test_a_family_does_not_depend_on_the_unit_of_the_response(unit):
    omega, springs = np.linspace(0.1, 5, 200), [1, 2, 3, 4]
    family = dl.fit_parametric([(omega, unit / (k - omega**2 + 0.1j * omega)) for k in springs], springs)
    assert np.allclose(family.at(2.25)(1j * omega).ravel() / unit, 1 / (2.25 - omega**2 + 0.1j * omega), 1e-10, 0)
