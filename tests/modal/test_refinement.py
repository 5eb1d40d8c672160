from dataclasses import replace

import numpy as np
import pytest
from support import noisy, pole_distance, random_system, reciprocal_modes, relative, response

import dist_loewner as dl
from dist_loewner.data import SyntheticSystem, tidy
from dist_loewner.modal import gauss_newton
from dist_loewner.modal.gram import Gram
from dist_loewner.modal.linear import fit_linear
from dist_loewner.modal.modes import Modes
from dist_loewner.modal.polish import Effort, polish

OMEGA = np.linspace(0.2, 20, 600)


def modes_of(system, real=True):
    A, B, C, D = system
    poles, vectors = np.linalg.eig(A)
    return Modes.arranged(poles, C @ vectors, np.linalg.solve(vectors, B), D, real)


@pytest.mark.mpi
@pytest.mark.parametrize("weights", [None, (600, 1, 1), (600, 3, 2)])
def test_the_linear_solve_is_dense_weighted_least_squares(comm, weights):
    system = A, B, _, _ = random_system(7, 3, 2, feedthrough=True)
    H = noisy(response(system, OMEGA), 0.05)
    weight = weights and np.random.default_rng(1).uniform(0.2, 3, weights)
    fitted = fit_linear(
        modes_of((A, B, 0 * system[2], 0 * system[3])), tidy(dl.FrequencyData(OMEGA, H), comm, weight=weight)
    )
    basis = np.concatenate([response((A, B, np.eye(7), 0), OMEGA), np.tile(np.eye(2), (600, 1, 1))], axis=1)
    wanted, factors = np.empty_like(H), np.broadcast_to(1.0 if weight is None else weight, H.shape)
    for i in range(3):
        design, right = (
            (basis * factors[:, i, None]).transpose(0, 2, 1).reshape(-1, 9),
            (H * factors)[:, i].ravel(),
        )
        row = np.linalg.lstsq(np.vstack([design.real, design.imag]), np.append(right.real, right.imag), rcond=None)[0]
        wanted[:, i] = row @ basis
    assert relative(fitted.modes.model((0.2, 20))(1j * OMEGA), wanted) < 1e-7
    assert fitted.misfit == pytest.approx(np.linalg.norm((wanted - H) * factors) ** 2, rel=1e-6)


@pytest.fixture(params=[1000, 0], ids=["factored", "iterated"])
def equations(request, monkeypatch):
    monkeypatch.setattr(gauss_newton, "_MOST_UNKNOWNS", request.param)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "weight", [None, np.tile([[1, 2, 3], [2, 1, 4], [3, 4, 2]], (600, 1, 1))], ids=["even", "by entry"]
)
def test_the_reciprocal_polish_converges(comm, equations, weight):
    wanted = reciprocal_modes(8, 3)
    samples = replace(tidy(dl.FrequencyData(OMEGA, wanted(1j * OMEGA)), comm, weight=weight), reciprocal=True)
    start = fit_linear(wanted.rearranged(1.02 * wanted.poles, wanted.c, wanted.b + 0.05), samples)
    fitted = polish(start, samples, True, Effort(25, 1e-3))
    assert pole_distance(fitted.modes.poles, wanted.poles) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_polish_converges_from_wrong_poles_and_input_vectors(comm, real, weighted, equations):
    system = A, B, C, D = random_system(7, 3, 2, feedthrough=True)
    omega = OMEGA if real else np.linspace(-20, 20, 600)
    weight = np.random.default_rng(1).uniform(0.5, 2, (600, 3, 2)) if weighted else None
    samples = tidy(dl.FrequencyData(omega, response(system, omega)), comm, symmetric=real, weight=weight)
    start = fit_linear(modes_of((1.02 * A, B + 0.2, C, D), real), samples)
    fitted = polish(start, samples, True, Effort(15, 1e-3))
    assert pole_distance(fitted.modes.poles, np.linalg.eigvals(A)) < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize(("ports", "feedthrough"), [((1, 1), False), ((1, 1), True), ((3, 3), True), ((2, 4), True)])
def test_with_no_options_a_system_comes_back_at_its_order_with_its_D(comm, ports, feedthrough):
    system = random_system(11, *ports, feedthrough=feedthrough)
    model = dl.fit((OMEGA, noisy(response(system, OMEGA), 1e-9)), comm=comm)
    assert model.order == 11 and np.array_equal(model.E, np.eye(11)) and np.allclose(model.D, system[3], atol=1e-7)
    assert pole_distance(model.poles, np.linalg.eigvals(system[0])) < 1e-7


@pytest.mark.mpi
def test_a_long_noisy_sweep_averages_its_noise_away(comm):
    system = SyntheticSystem(10, snr=20)
    model, s = dl.fit(system.sample(12_001, comm), comm=comm), 1j * np.geomspace(1e4, 1e7, 999)
    assert model.order <= 12 and model.report["partition"] == "blocks" and not model.unstable_poles
    assert relative(model(s), system(s)) < 0.25 * 1e-2 and model.report["noise"] == pytest.approx(1e-2, rel=0.1)


@pytest.mark.parametrize("ports", [1, 5])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_the_papers_system_comes_back_at_order_50(ports, feedthrough):
    model = dl.fit(SyntheticSystem(50, ports, ports, feedthrough=feedthrough).sample(6000))
    assert model.order == 50 and model.report["h2_error"] < 1.05e-10


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.filterwarnings("ignore:the model has")
def test_a_tolerance_gives_an_order_that_meets_it_where_two_fewer_do_not(refine):
    omega = np.geomspace(0.1, 1e3, 500)
    data = omega, 1 / np.sqrt(1j * omega + 1)
    model = dl.fit(data, tol=1e-4, refine=refine)
    assert (
        relative(model(1j * omega)[:, 0, 0], data[1])
        <= 1e-4
        < dl.fit(data, order=model.order - 2, refine=refine).report["h2_error"]
    )


def test_a_tolerance_below_the_noise_is_answered_with_the_noise():
    with pytest.warns(dl.FitWarning, match=r"noise about (1\.\de-03|[89]\.\de-04)"):
        model = dl.fit((OMEGA, noisy(response(random_system(6), OMEGA), 1e-3)), tol=1e-6)
    assert model.report["tol_met"] is False and model.order < 20


def test_an_unstable_plant_is_warned_of_or_kept():
    data = OMEGA, 1 / (1j * OMEGA - 2) + 3 / (1j * OMEGA + 5)
    with pytest.warns(dl.FitWarning) as caught:
        assert dl.fit(data).unstable_poles == 0
    assert "--keep-unstable" in str(caught[0].message)
    assert np.allclose(dl.fit(data, stable=False).poles, [2, -5])


def test_an_impedance_that_grows_with_frequency_fits():
    s = 1j * np.geomspace(1e4, 1e9, 400)
    Z = 2 + 1e-6 * s + 1 / (1e-9 * s + 1e-3 + 1 / (1e-5 * s))
    model = dl.fit((s.imag, Z))
    assert model.order <= 4 and not model.unstable_poles and relative(model(s)[:, 0, 0], Z) < 1e-6


def test_relative_weights_fit_a_stop_band_that_uniform_ones_ignore():
    s = 1j * np.geomspace(0.1, 30, 500)
    true = np.stack([1 / (s + 1) ** 2 / (s + 2) / (s + 3), s / (s + 3)], axis=1)[:, :, None]
    models = (dl.fit((s.imag, noisy(true, 1e-2)), order=5, weight=weight) for weight in ("relative", "uniform"))
    sizes = np.maximum(np.abs(true), 1e-4 * np.abs(true).max(axis=1, keepdims=True))  # the weights' floor
    weighted, plain = ((np.abs(model(s) - true) / sizes).max() for model in models)
    assert weighted < 0.02 and plain > 1


def test_own_weights_and_a_window_ignore_bad_samples():
    true = response(random_system(4), OMEGA)
    H = np.where((OMEGA > 17)[:, None, None], 5.0, true)
    for options in ({"weight": lambda omega: omega <= 17}, {"window": (0, 17)}):
        assert relative(dl.fit((OMEGA, H), order=4, **options)(1j * OMEGA), true) < 1e-7


@pytest.mark.mpi
def test_baseband_data_gives_a_complex_model(comm):
    s = 1j * np.linspace(-5, 7, 500)
    model = dl.fit((s.imag, 1 / (s + 0.1 - 2j) + (2 + 1j) / (s + 0.3 + 1j) + 0.5j), comm=comm)
    assert np.allclose(model.poles, [-0.3 - 1j, -0.1 + 2j]) and np.allclose(model.D, 0.5j)


@pytest.mark.parametrize("frequency", [1e-12, 1e12])
@pytest.mark.parametrize("size", [1e-12, 1e12])
@pytest.mark.parametrize("refine", [True, False])
def test_scaling_leaves_the_relative_error_alone(frequency, size, refine):
    H = noisy(response(random_system(8, 2, 2), OMEGA), 1e-5)
    plain, scaled = (
        dl.fit(data, order=8, refine=refine).report["h2_error"] for data in ((OMEGA, H), (frequency * OMEGA, size * H))
    )
    assert scaled == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("order", [None, 3])
def test_constant_data_gives_its_constant(order):
    model = dl.fit((OMEGA, np.full(600, 3.0)), order=order)
    assert model.order == (order or 0) and np.allclose(model(np.array([1j, 1e3j])), 3, rtol=1e-9)


def test_entries_with_mirrored_weights_have_the_gram_matrix_of_each_alone(comm):
    modes, weight = modes_of(random_system(6, 2, 2)), np.random.default_rng(0).uniform(0.2, 3, (len(OMEGA), 2, 2))
    data, weight = dl.FrequencyData(OMEGA, modes(1j * OMEGA)), weight + weight.swapaxes(1, 2)
    together = Gram.of(modes, tidy(data, comm, weight=weight)).matrix
    for i, j in np.ndindex(2, 2):
        alone = Gram.of(modes, tidy(data, comm, weight=weight[:, i, j, None, None])).matrix[0, 0]
        assert relative(together[i, j] / together[i, j, 0, 0], alone / alone[0, 0]) < 1e-12
