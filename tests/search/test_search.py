"""The search for large models, and what it makes of fast phase and of noise."""

import re

import numpy as np
import pytest
from support import noisy, pole_distance, random_system, relative, response, sharp_resonances

import dist_loewner as dl
from dist_loewner.data import Samples, SyntheticSystem
from dist_loewner.parallel import Comm
from dist_loewner.search import ladder, loop
from dist_loewner.search.bands import Bands
from dist_loewner.search.stand_ins import StandIns
from dist_loewner.studies.scaling_point import resonances
from dist_loewner.studies.zoo.problems import draw
from dist_loewner.studies.zoo.score import errors, fitted, plain_loewner
from dist_loewner.studies.zoo.simulators import grid, plane


@pytest.mark.mpi
@pytest.mark.parametrize(("order", "count", "ports"), [(240, 700, 1), (420, 1200, 2)])
def test_sharp_resonances_come_back_at_their_order(comm, order, count, ports):
    omega, H, poles = sharp_resonances(order, count, ports)
    model = dl.fit((omega, H), comm=comm)
    assert model.order == order and pole_distance(model.poles, poles) < 1e-7 and model.report["h2_error"] < 1e-9


@pytest.mark.parametrize(("samples_a_turn", "count"), [(4, 300), (7, 700)])
def test_a_pure_delay_is_not_taken_for_noise(samples_a_turn, count):
    def delay(omega):
        return np.exp(-2j * np.pi * omega / samples_a_turn)

    omega = np.arange(float(count))
    model = dl.fit((omega, noisy(delay(omega), 1e-3)))
    assert relative(model(1j * (omega[1:] - 0.5))[:, 0, 0], delay(omega[1:] - 0.5)) < 3e-3
    assert 5e-4 < model.report["noise"] < 2e-3 and not model.unstable_poles


@pytest.mark.parametrize("count", [200, 500])
def test_a_clean_delay_of_five_samples_a_turn_is_met_closely(count):
    omega = np.arange(float(count))
    assert dl.fit((omega, np.exp(-0.4j * np.pi * omega))).report["h2_error"] < 2e-5


@pytest.mark.parametrize("shape", [(2000,), (300, 3, 3), (20_000, 2, 1)])
def test_pure_noise_gets_no_states(shape):
    H = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    with pytest.warns(dl.FitWarning, match="looks like noise"):
        model = dl.fit((np.linspace(1, 9, shape[0]), H))
    assert model.order == 0 and model.report["noise"] == pytest.approx(1, abs=0.1)


@pytest.mark.mpi
def test_many_ports_come_back_at_their_order_and_the_noise(comm):
    model = dl.fit(SyntheticSystem(40, 16, 16, snr=40).sample(700, comm), comm=comm)
    assert 40 <= model.order <= 42 and model.report["h2_error"] < 1.03e-4


@pytest.mark.mpi
@pytest.mark.parametrize("repeats", [1, 16], ids=["distinct poles", "a repeated pole"])
def test_many_ports_and_few_samples_come_back_at_their_order(comm, repeats):
    omega, rng = np.linspace(0.2, 20, 60), np.random.default_rng(0)
    H = response(random_system(6, 22, 22), omega)
    H += (rng.normal(size=(22, repeats)) @ rng.normal(size=(repeats, 22))) / (1j * omega[:, None, None] + 3)
    model = dl.fit((omega, noisy(H, 1e-5)), comm=comm)
    assert model.order == 6 + repeats and relative(model(1j * omega), H) < 1e-5


@pytest.mark.parametrize("order", [380, 600])
def test_residues_that_span_four_decades_come_back_whole(order):
    model = dl.fit(resonances(order, 2, 3 * order, decades=4))
    assert model.order == order and model.report["h2_error"] < 1e-9


@pytest.mark.mpi
def test_a_board_comes_back_at_about_its_order_and_its_noise(comm):
    model = dl.fit(plane(12, 60, 400), bound=False, comm=comm)
    H = model(1j * np.geomspace(1e6, 1e13, 50))
    assert model.order <= 1.1 * 157 and model.report["h2_error"] < 5e-5 and not model.unstable_poles
    assert relative(H, H.swapaxes(1, 2)) < 1e-12


@pytest.mark.filterwarnings("ignore:Z.* is lost")
def test_a_power_grid_is_met_between_its_samples_without_a_term_in_s():
    omega, Z = grid(16, side=18).sampled(101)
    model = dl.fit((omega[::2], Z[::2]), parameter="Z")
    assert relative(model(1j * omega), Z) < 3e-5 and not model.proportional.any() and model.report["reciprocal"]


@pytest.mark.parametrize("seed", [10, 14, 28, 33, 35])
def test_scarce_exact_data_is_met_about_as_well_as_by_its_interpolant(seed):
    problem = draw("solver", seed)
    plain, model = errors(problem, plain_loewner(problem.omega, problem.H))[0], fitted(problem)
    assert errors(problem, model)[0] < max(3 * plain, 1e-4) and not model.unstable_poles


@pytest.mark.parametrize("seed, too_few", [(8, False), (14, False), (16, True), (29, True), (34, True)])
def test_a_model_that_its_samples_leave_open_comes_with_a_warning(seed, too_few):
    model = fitted(problem := draw("solver", seed))
    assert any("too few" in text for text in model.report["warnings"]) == too_few
    assert (errors(problem, model)[0] > 1e-3) == too_few


def test_noisy_data_over_many_decades_is_not_taken_for_scarce():
    model = fitted(problem := draw("plant", 18))
    assert model.order <= problem.order + 2 and errors(problem, model)[1] < 3 * problem.noise


def test_a_last_singular_value_that_is_small_by_chance_is_no_drop():
    model = fitted(problem := draw("battery", 26))
    assert errors(problem, model)[1] < 3 * problem.noise and "drop" not in model.report["order_reason"]


@pytest.mark.filterwarnings("ignore:the model explains little")
def test_modes_are_found_where_a_noise_that_grows_along_the_sweep_is_still_small():
    omega, wanted = np.linspace(1, 1200, 800), np.array([140, 260])
    H = np.sum(1 / (wanted**2 - omega[:, None] ** 2 + 0.04j * wanted * omega[:, None]), axis=1)
    model = dl.fit((omega, H + (noisy(np.ones(800), 1) - 1) * 1e-9 * omega**2))
    assert model.modes().natural_frequencies == pytest.approx(wanted, rel=0.02)


@pytest.mark.mpi
def test_a_high_given_order_and_a_tolerance_are_met_from_bands(comm):
    omega, H, poles = sharp_resonances(500, 1500, 2)
    # The system without its 25 weakest resonances, which are found by linear least squares on the true poles.
    terms = 1 / (1j * omega[:, None] - np.append(poles, poles.conj()))
    residues = np.linalg.lstsq(terms, H.reshape(-1, 4), rcond=None)[0]
    weak = np.argsort((np.linalg.norm(terms, axis=0) * np.linalg.norm(residues, axis=1))[:250])[:25]
    truncated = np.linalg.norm(terms[:, weak] @ residues[weak]) / np.linalg.norm(H)
    given, sufficient = dl.fit((omega, H), order=450, comm=comm), dl.fit((omega, H), tol=truncated, comm=comm)
    assert given.order == 450 and relative(given(1j * omega), H) < truncated
    assert given.report["weight"] == "auto: uniform"  # the start's flaws are far below what this order leaves
    assert sufficient.order <= 456 and relative(sufficient(1j * omega), H) <= truncated


def test_a_limit_that_ends_the_search_is_named(monkeypatch):
    for module in (ladder, loop):
        monkeypatch.setattr(module, "affordable_order", lambda _: 150)
    with pytest.warns(dl.FitWarning) as caught:
        model = dl.fit(sharp_resonances(600, 2000)[:2])
    assert "that fit in memory" in model.summary() and "that fit in memory" in str(caught[0].message)


def test_a_system_just_below_the_limit_still_comes_back_exactly(monkeypatch):
    monkeypatch.setattr(ladder, "affordable_order", lambda _: 630)
    model = dl.fit(resonances(600, 2, 1800))
    assert model.order == 600 and model.report["h2_error"] < 1e-9


def test_an_order_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setenv("DIST_LOEWNER_MEMORY_GB", "1")
    with pytest.raises(dl.InputError, match="order 15,000 needs about .* What would fit"):
        dl.fit(SyntheticSystem(4).sample(20_000), order=15_000)


def test_a_poor_fit_of_a_given_order_says_how_states_and_common_poles_relate():
    omega = np.linspace(0.2, 20, 300)
    with pytest.warns(dl.FitWarning, match="for 6 such poles, give --order 18"):
        dl.fit((omega, response(random_system(18, 3, 3), omega)), order=6)


def test_the_progress_of_a_search_names_its_stage_and_order():
    remarks = []
    dl.fit(resonances(440, 2, 1320), progress=lambda phase, done, remark: remarks.append((done, remark)))
    assert all(0 <= done <= 1 for done, _ in remarks)
    assert any("band 2 of" in remark for _, remark in remarks) and any("order 44" in remark for _, remark in remarks)


def test_a_sweep_that_its_first_starts_hardly_explain_goes_straight_to_four_bands(monkeypatch):
    rounds, computed = [], Bands._computed

    def noted(self, cores, *rest):
        rounds.append(len(cores))
        if len(cores) > 1:
            raise InterruptedError
        return computed(self, cores, *rest)

    monkeypatch.setattr(Bands, "_computed", noted)
    with pytest.raises(InterruptedError):
        dl.fit(resonances(3000, 2, 9000))
    assert rounds == [1, 1, 4]


@pytest.mark.parametrize("seed", [25, 52, 69, 80, 125])
def test_a_double_integrator_hides_no_mode(seed):
    problem = draw("plant", seed)
    model = fitted(problem)
    assert model.order == problem.order and errors(problem, model)[1] < 1e-3


def test_two_integrators_on_different_inputs_stay_two():
    omega = np.geomspace(0.1, 20, 200)
    H = response(random_system(6, 2, 2), omega) + np.array([[1, 0.3], [-0.5, 2]]) / (1j * omega[:, None, None])
    model = dl.fit((omega, H))
    assert model.order == 8 and relative(model(1j * omega), H) < 1e-9


def started_orders(data, **options):
    remarks = []
    model = dl.fit(data, progress=lambda *told: remarks.append(told[2]), **options)
    return model, sorted(
        {int(found[1]) for remark in remarks if (found := re.fullmatch(r"start: order (\d+)", remark))}
    )


def test_the_climb_takes_long_steps_while_much_is_unexplained_and_stops_at_the_gap_above_the_noise():
    omega, H = resonances(150, 2, 600)
    model, orders = started_orders((omega, noisy(H, 3e-3)))
    assert model.order == 150 and 150 in orders and sum(0 < order < 100 for order in orders) <= 3


def test_a_tolerance_below_the_noise_does_not_keep_the_climb_going():
    omega, H = plane(3, 20)
    with pytest.warns(dl.FitWarning, match="an error of 1e-05"):
        model, orders = started_orders((omega, noisy(H, 1e-3)), tol=1e-5, weight="relative")
    assert max(orders) < 200 and model.report["h2_error"] < 1.5e-3


@pytest.mark.parametrize("total", [5001, 9998, 10_000])
def test_a_noisy_sweep_of_over_5000_samples_has_stand_ins(total):
    data = SyntheticSystem(10, snr=30).sample(total, Comm())
    stand_ins = StandIns(Samples(Comm(), data.omega, data.H), lambda _: None)
    assert stand_ins.of(stand_ins.counts(None, only_all=False)[0]).total < total / 3
