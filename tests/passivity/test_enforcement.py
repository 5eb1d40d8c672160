import numpy as np
import pytest
from support import ladder, noisy, relative

import dist_loewner as dl
from dist_loewner.data import SyntheticSystem
from dist_loewner.parallel import Comm
from dist_loewner.passivity.tightening import _is_hopeless
from dist_loewner.studies.zoo.problems import draw
from dist_loewner.studies.zoo.simulators import plane

OMEGA = np.linspace(2e7, 2e9, 300)
SWEEP = 2e9j * np.concatenate([np.linspace(0, 3, 20_001), np.geomspace(1e-4, 1e4, 5000)])


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:enforcing")
def test_an_overshooting_measurement_is_made_passive_for_less_than_scaling_it_costs(comm):
    H = noisy(1.05 * ladder(OMEGA), 1e-3)
    values = np.linalg.svd(H, compute_uv=False)
    unavoidable = np.linalg.norm(np.maximum(values - 1, 0)) / np.linalg.norm(values)
    model = dl.fit(dl.FrequencyData(OMEGA, H, parameter="S", z0=50), order=8, passive=True, comm=comm)
    assert model.order == 8 and model.report["passive"] and np.linalg.svd(model(SWEEP), compute_uv=False).max() <= 1
    assert unavoidable <= relative(model(1j * OMEGA), H) < relative(H / values.max(), H)
    assert "gain reaches 1.0" in model.report["warnings"][0]


@pytest.mark.parametrize("parameter", ["Y", "Z"])
@pytest.mark.filterwarnings("ignore:enforcing")
def test_a_slightly_negative_resistance_is_removed(parameter):
    S, one = ladder(OMEGA), np.eye(2)
    H = np.linalg.solve(one + S, one - S) / 50 if parameter == "Y" else 50 * np.linalg.solve(one - S, one + S)
    lowest = np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2)).min() / 2
    H = noisy(H - 1.5 * lowest * one, 1e-4)
    data = dl.FrequencyData(OMEGA, H, parameter=parameter)
    assert not dl.fit(data).report["passive"]
    model = dl.fit(data, passive=True)
    swept = model(SWEEP)
    assert np.linalg.eigvalsh(swept + swept.conj().swapaxes(1, 2)).min() >= 0 and model.report["h2_error"] < 2e-2


def test_an_amplifier_and_data_of_unknown_kind_get_a_message():
    with pytest.raises(dl.InputError, match="active: its gain reaches"):
        dl.fit(dl.FrequencyData(OMEGA, 2 * ladder(OMEGA), parameter="S"), passive=True)
    with pytest.raises(dl.InputError, match="--parameter"):
        dl.fit((OMEGA, ladder(OMEGA)), passive=True)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:enforcing")
def test_a_peak_of_many_ports_is_shaved_for_little_more_than_it_forces(comm):
    data = SyntheticSystem(20, 8, 8, snr=40).sample(600, Comm())
    values = np.linalg.svd(data.H, compute_uv=False)
    H, values = data.H * 1.01 / values.max(), values * 1.01 / values.max()
    forced = np.linalg.norm(np.maximum(values - 1, 0)) / np.linalg.norm(values)
    model = dl.fit((data.omega, H), parameter="S", passive=True, comm=comm)
    assert np.linalg.svd(model(1j * np.linspace(0, 1e7, 20_000)), compute_uv=False).max() <= 1
    assert forced < relative(model(1j * data.omega), H) < 2 * forced


def gain(model):
    return np.linalg.svd(model(SWEEP), compute_uv=False).max()


def overshooting(factor):
    return dl.FrequencyData(OMEGA, noisy(factor * ladder(OMEGA), 1e-2), parameter="S")


@pytest.mark.mpi
def test_the_default_is_passive_where_that_costs_at_most_a_fifth(comm):
    data = overshooting(1.005)
    free, default = dl.fit(data, bound=False, comm=comm), dl.fit(data, comm=comm)
    assert gain(free) > 1 >= gain(default) and default.report["passive"] and not free.report["passive"]
    assert default.report["h2_error"] <= 1.2 * free.report["h2_error"]


def test_otherwise_the_gain_is_lowered_within_that_budget_and_the_summary_says_so():
    free, default = dl.fit(overshooting(1.028), bound=False), dl.fit(overshooting(1.028))
    assert gain(free) > gain(default) > 1 and default.report["h2_error"] <= 1.2 * free.report["h2_error"]
    assert "lowering the gain to" in default.summary() and "try --passive" in default.summary()


def test_passivity_cannot_go_with_no_bound():
    with pytest.raises(dl.InputError, match="--no-bound"):
        dl.fit(overshooting(1), passive=True, bound=False)


def test_data_that_is_far_from_passive_is_followed_and_the_summary_says_so():
    model = dl.fit(overshooting(1.1))
    assert model.report["h2_error"] < 1.01e-2 and "the data's own gain reaches 1.1" in model.summary()


@pytest.mark.filterwarnings("ignore:forcing")
def test_other_data_loses_the_gain_beyond_its_band_that_the_samples_do_not_need():
    data = OMEGA, 7 * np.exp(-6e-9j * OMEGA - 0.3 * np.sqrt(OMEGA / 1e9))
    free, default = dl.fit(data, bound=False), dl.fit(data)
    assert gain(default) < gain(free) / 2 and default.report["h2_error"] <= 1.05 * free.report["h2_error"]


def drawn(family, seed):
    problem = draw(family, seed)
    return dl.FrequencyData(problem.omega, problem.H, parameter=problem.parameter, z0=problem.z0, axis=0)


def everywhere(model):
    return model(1j * model.band[1] * np.append(np.linspace(0, 3, 3001), np.geomspace(1e-12, 1e6, 3000)))


@pytest.mark.parametrize(("family", "seed"), [("battery", 70), ("battery", 3), ("pdn", 9), ("rlc_z", 8), ("rlc_z", 9)])
def test_a_passive_impedance_gets_a_passive_model_by_default(family, seed):
    free, model = (dl.fit(drawn(family, seed), bound=bound) for bound in (False, True))
    H = everywhere(model)
    least = np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2))[:, 0] / np.linalg.norm(H, axis=(1, 2))
    assert not free.report["passive"] and model.report["passive"] and least.min() > -1e-12
    assert model.report["weighted_error"] <= 1.2 * free.report["weighted_error"]


@pytest.mark.parametrize("seed", [0, 12])
def test_a_sample_at_dc_that_noise_takes_past_passivity_gives_way(seed):
    model = dl.fit(data := drawn("line", seed))
    assert np.linalg.norm(data.H[0], 2) > 1 >= np.linalg.norm(everywhere(model), 2, axis=(1, 2)).max()
    assert model.report["dc_error"] < model.report["h2_error"] and "sample at DC" in model.summary()
    assert not model.report["warnings"]


def test_that_sample_is_kept_on_request_and_passivity_at_its_cost_is_warned_of():
    with pytest.warns(dl.FitWarning, match="the data is passive, but the model is not"):
        assert dl.fit(drawn("line", 0), dc="exact").report["dc_error"] < 1e-12
    with pytest.warns(dl.FitWarning, match="the sample at DC is .* past passivity"):
        assert dl.fit(drawn("line", 0), passive=True).report["passive"]


@pytest.mark.mpi
def test_a_board_is_passive_and_reciprocal_by_default(comm):
    omega, S = plane(6, 20, samples=200)
    free, model = (dl.fit((omega, S), parameter="S", z0=1, bound=bound, comm=comm) for bound in (False, True))
    H = everywhere(model)
    assert not free.report["passive"] and model.report["passive"] and model.passivity().passive
    assert np.linalg.norm(H, 2, axis=(1, 2)).max() <= 1 and relative(H, H.swapaxes(1, 2)) < 1e-12
    assert model.report["h2_error"] < 2e-5 and model.order <= 1.2 * 55


def test_an_inductance_that_a_capacitance_cancels_in_the_band_is_kept():
    s = 1j * np.linspace(0.9e6, 1.1e6, 200)
    model = dl.fit((s.imag, 0.1 + 1e-4 * s + 1 / (1e-8 * s + 1e-6)), parameter="Z")
    assert model.report["passive"] and model.report["h2_error"] < 1e-9 and not model.report["warnings"]
    assert model.proportional == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.filterwarnings("ignore:enforcing")
def test_an_overshoot_in_one_direction_is_clipped_and_the_other_is_kept():
    turn, s = np.array([[0.8, 0.6], [-0.6, 0.8]]), 1j * OMEGA[:, None, None] / 1e9
    lossless, lossy = np.diag([1, 0]) * (1 - s) / (1 + s), np.diag([0, 0.5]) / (1 + 2 * s)
    H, nearest = (turn @ (gain * lossless + lossy) @ turn.T for gain in (1.03, 1))
    model = dl.fit((OMEGA, H), parameter="S", passive=True)
    assert model.report["passive"] and relative(model(1j * OMEGA), H) < 1.2 * relative(nearest, H)
    assert relative((turn.T @ model(1j * OMEGA) @ turn)[:, 1, 1], lossy[:, 1, 1]) < 3e-3  # scaling would cost 3e-2


@pytest.mark.filterwarnings("ignore:.* is lost")
def test_samples_of_little_weight_do_not_make_the_data_active():
    H, weight = ladder(OMEGA), np.ones(len(OMEGA))
    H[100:140], weight[100:140] = 3 * H[100:140], 1e-6
    assert dl.fit((OMEGA, H), parameter="S", passive=True, weight=weight).report["passive"]


@pytest.mark.parametrize(
    "errors, hopeless",
    [
        ([2, 3, 4, 5], False),
        ([1.1, 2, 3, 4, 5], True),
        ([3, 3, 3, 3, 3], True),
        ([3, 2.6, 2.2, 1.9, 1.6], False),
        ([5, 5, 0.9, 5, 5], False),
    ],
)
def test_the_rounds_end_when_the_error_stays_above_its_limit_and_is_not_on_its_way_back(errors, hopeless):
    assert _is_hopeless(errors, 1.0) == hopeless
