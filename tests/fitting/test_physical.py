"""Models that are right at DC, in small entries, beyond the band, and in their symmetry."""

from pathlib import Path

import numpy as np
import pytest
from support import ladder, noisy, random_system, relative, response

import dist_loewner as dl

CASES = Path(__file__).with_name("cases")
OMEGA = np.linspace(0, 2e9, 200)
EVERYWHERE = 1j * np.concatenate([np.linspace(0, 4, 8001), np.geomspace(1e-7, 1e5, 4000)])


def gain(model):
    return np.linalg.norm(model(model.band[1] * EVERYWHERE), 2, axis=(1, 2)).max()


def asymmetry(model):
    H = model(model.band[1] * EVERYWHERE[::40])
    return relative(H, H.swapaxes(1, 2))


def measured_ladder(noise=1e-3, scale=1.0):
    H = noisy(scale * ladder(OMEGA), noise)
    H[0] = ladder(OMEGA[:1])[0] + 1e-3j
    return H


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"order": 5}, {"passive": True}, {"weight": "relative", "reciprocal": True}])
@pytest.mark.filterwarnings("ignore:enforcing passivity took")
def test_a_network_model_equals_the_real_part_of_its_dc_sample(comm, options):
    H = measured_ladder(scale=1.04)
    model = dl.fit((OMEGA, H), parameter="S", comm=comm, **options)
    assert relative(model(0), H[0].real) < 1e-9 and model.report["dc_error"] < 1e-9
    assert gain(model) <= (1 if "passive" in options else 2)


def test_dc_is_an_ordinary_sample_of_other_data_unless_it_is_asked_for():
    H = measured_ladder()
    H[0] *= 0.99
    for options, exact in (({}, False), ({"dc": "exact"}, True), ({"parameter": "S", "dc": "free"}, False)):
        assert (relative(dl.fit((OMEGA, H), order=6, **options)(0), H[0].real) < 1e-9) == exact
    with pytest.raises(dl.InputError, match="sample at 0 Hz"):
        dl.fit((OMEGA[1:], H[1:]), dc="exact")


def test_a_network_that_is_lossless_at_dc_stays_exact_there_when_made_passive():
    s = 1j * OMEGA
    z = (2 + 40e-9 * s) / (1 + 30e-12 * s * (2 + 40e-9 * s)) / 50
    H = noisy(np.array([[z, 2 + 0 * z], [2 + 0 * z, z]]).transpose(2, 0, 1) / (z + 2)[:, None, None], 1e-3)
    H[0] = np.array([[0.04, 2], [2, 0.04]]) / 2.04
    model = dl.fit((OMEGA, H), parameter="S", passive=True)
    assert relative(model(0), H[0]) < 1e-8 and gain(model) <= 1 and model.report["h2_error"] < 2e-3


@pytest.mark.filterwarnings("ignore:the data is passive")
def test_a_capacitor_with_a_non_causal_loss_gets_a_tame_reciprocal_model():
    model = dl.fit(dl.read(CASES / "capacitor_skin.s2p"))
    assert model.report["passive"] != ("but the model is not" in " ".join(model.report["warnings"]))
    assert model.report["h2_error"] < 5e-4 and gain(model) <= 2 and asymmetry(model) < 1e-9
    assert model.report["peak"]["gain"] == pytest.approx(gain(model), rel=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"order": 6}, {"passive": True}, {"passive": True, "order": 6}])
@pytest.mark.filterwarnings("ignore:enforcing passivity took")
def test_reciprocity_is_exact_on_request_and_survives_passivity(comm, options):
    H = noisy(1.03 * ladder(OMEGA[1:]), 1e-3)
    model = dl.fit((OMEGA[1:], H), parameter="S", reciprocal="yes", comm=comm, **options)
    assert asymmetry(model) < 1e-12 and model.report["h2_error"] < (2.5e-2 if "passive" in options else 1e-3)
    assert model.order == options.get("order", model.order) and gain(model) <= (1 if "passive" in options else 2)


def test_reciprocity_costs_a_dispersive_line_no_states():
    s = 1j * OMEGA[1:]
    through, back = 0.8 * np.exp(-8e-9 * s - 0.2 * np.sqrt(s / 1e9)), 0.1 * np.exp(-5e-9 * s)
    H = noisy(np.array([[back, through], [through, back / 2]]).transpose(2, 0, 1), 1e-4)
    free, kept = (dl.fit((s.imag, H + H.swapaxes(1, 2)), reciprocal=answer) for answer in (False, True))
    assert kept.order <= free.order + 2 and kept.report["h2_error"] < 1.2 * free.report["h2_error"]
    assert asymmetry(kept) < 1e-12


def test_reciprocity_is_the_default_only_for_reciprocal_data():
    exact, measured = ((OMEGA, noisy(ladder(OMEGA), level)) for level in (1e-7, 1e-4))
    model = dl.fit(exact)
    assert model.order == 6 and asymmetry(model) < 1e-12 and "reciprocal" in model.summary()
    assert asymmetry(dl.fit(measured)) > 1e-8 and not dl.fit(exact, reciprocal=False).report["reciprocal"]


def test_a_capacitor_over_six_decades_keeps_its_self_resonance():
    data = dl.read(CASES / "capacitor.csv")
    model, s = dl.fit(data), 1j * data.omega
    assert model.order == 3 and np.abs(model(s)[:, 0, 0] / (0.03 + 1e-9 * s + 1 / (1e-8 * s)) - 1).max() < 5e-3
    assert model.proportional == pytest.approx(1e-9, rel=1e-3) and "auto: relative" in model.summary()


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("resistance, inductance", [(2, 3), (5, 0.1), (0.04, 3)])
def test_an_inductance_leaves_no_far_poles_that_imitate_it(resistance, inductance, noise):
    s = 1j * np.linspace(0.1, 20, 200)
    Z = noisy((resistance + inductance * s + 4 / (s + 2))[:, None, None], noise)
    model = dl.fit((s.imag, Z), parameter="Z")
    assert model.proportional == pytest.approx(inductance, rel=1e-2) and model.poles == pytest.approx([-2], rel=1e-2)


def test_a_far_pole_that_exact_data_shows_is_kept_beside_an_inductance():
    s = 1j * np.linspace(0.1, 20, 200)
    Z = 1 + s + 1000 * s / (s + 1000)
    assert relative(dl.fit((s.imag, Z), parameter="Z")(s)[:, 0, 0], Z) < 1e-8


@pytest.mark.parametrize("passive", [False, True])
def test_a_cells_lead_is_the_term_in_s_and_its_series_resistance_is_d(passive):
    model = dl.fit(dl.read(CASES / "inductive_cell.csv"), passive=passive)
    assert model.D[0, 0] == pytest.approx(0.015, rel=0.01) and model.proportional[0, 0] == pytest.approx(2e-7, rel=0.02)


def test_a_decoupling_network_gets_no_false_modes():
    data = dl.read(CASES / "decoupling.csv")
    model = dl.fit(data)
    assert model.order <= 11 and np.abs(model(1j * data.omega) / data.H - 1).max() < 6e-3  # with the noise


@pytest.mark.mpi
@pytest.mark.parametrize("resistance", [0.01, 1, 100])
def test_an_exact_series_rlc_is_exact_over_eight_decades(comm, resistance):
    s = 1j * np.geomspace(1e3, 1e11, 400)
    Z = resistance + 1e-7 * s + 1 / (1e-7 * s)
    model = dl.fit((s.imag, Z), parameter="Z", passive=True, comm=comm)
    dense = [(model.C @ np.linalg.solve(point * model.E - model.A, model.B) + model.D)[0, 0] for point in s]
    assert model.order == 3 and model.report["passive"] and not model.report["warnings"]
    assert np.abs(dense / Z - 1).max() < 1e-10 and np.abs(model(s)[:, 0, 0] / Z - 1).max() < 1e-10


def test_exact_data_is_not_told_that_its_noise_is_the_limit():
    omega = np.geomspace(0.1, 1e3, 300)
    with pytest.warns(dl.FitWarning, match="was not reached") as caught:
        dl.fit((omega, 1 / np.sqrt(1j * omega + 1)), tol=1e-15)
    assert "noise" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:enforcing passivity took")
def test_a_negative_inductance_is_not_passive_and_is_removed():
    s = 1j * np.geomspace(1e3, 1e7, 200)
    Z = 10 + 1e3 / (1 + s / 1e5) - 1e-7 * s
    assert not dl.fit((s.imag, Z), parameter="Z", bound=False).report["passive"]
    model = dl.fit((s.imag, Z), parameter="Z", passive=True)
    assert model.report["passive"] and model.proportional >= 0 and model.report["h2_error"] < 2e-3


@pytest.mark.filterwarnings("ignore:enforcing passivity took")
def test_an_impedance_whose_free_model_is_wild_becomes_passive_for_little():
    model = dl.fit(dl.read(CASES / "porous_wall.csv", parameter="Z"), passive=True)
    assert model(model.band[1] * EVERYWHERE).real.min() >= 0 and model.report["h2_error"] < 2e-4


@pytest.mark.parametrize("passive", [False, True])
def test_a_bare_inductance_that_is_sampled_from_dc_is_kept_and_reduced(passive):
    model = dl.fit((OMEGA, 1e-9j * OMEGA), parameter="Z", passive=passive)
    for one in (model, model.reduce(order=2)):
        assert one.proportional == pytest.approx(1e-9) and one.report["passive"] and one.report["h2_error"] < 1e-12


def test_no_more_delay_is_taken_out_than_leaves_a_passive_model():
    model = dl.fit(dl.read(CASES / "ring_delay.s1p"), delay="auto")
    assert 2e-12 < model.delays.item() < 3.05e-12 and model.report["passive"] and model.report["h2_error"] < 1.4e-3


def test_too_much_delay_is_warned_of_and_does_not_ruin_the_model():
    with pytest.warns(dl.FitWarning, match="the data is passive, but the model is not: its gain reaches"):
        model = dl.fit(dl.read(CASES / "ring_delay.s1p"), delay=3.7e-12)
    assert model.report["h2_error"] < 4e-3


def test_a_small_entry_above_the_noise_is_kept_or_reported_lost():
    omega = np.linspace(0.2, 20, 400)
    strong, weak = response(random_system(4), omega), 1e-4 * response(random_system(6, seed=1), 1.1 * omega)
    H = np.concatenate([strong * (1 + 2e-3j), weak], axis=1)  # a phase error that no model follows
    model = dl.fit((omega, H))
    assert relative(model(1j * omega)[:, 1], H[:, 1]) < 0.02 and "small entries" in model.report["weight"]
    H[:, 1] *= 3  # above -80 dB, from where a loss is warned of
    with pytest.warns(dl.FitWarning, match=r"H\(2,1\) is lost.*--weight relative"):
        model = dl.fit((omega, H), order=4, weight="uniform")
    own = [relative(model(1j * omega)[:, i], H[:, i]) for i in (0, 1)]
    assert np.allclose(np.ravel(model.report["entry_errors"]), own) and "entry H(2,1)" in model.summary()


def test_a_lost_band_is_named():
    with pytest.warns(dl.FitWarning, match="the response is lost between .* Hz"):
        dl.fit(dl.read(CASES / "capacitor.csv"), weight="uniform", order=1)


@pytest.mark.mpi
@pytest.mark.parametrize("count", [298, 300])  # the first leads the search through singular linear problems
def test_impedance_weights_make_z_accurate_where_s_is_nearly_open(comm, count):
    """The resistance is not causal, which leaves about 1% with these weights and 70% with uniform ones."""
    s = 1j * np.geomspace(1e4, 1e9, count)
    Z = (1 / (1e-9 * s))[:, None, None] + np.array([[1, 0], [0, 2]]) * (0.5 + 1e-3 * np.sqrt(s.imag) / 30)[
        :, None, None
    ]
    S = np.linalg.solve(Z + 50 * np.eye(2), Z - 50 * np.eye(2))

    found = dl.fit((s.imag, S), parameter="S", weight="impedance", comm=comm)(s)
    Z11 = 50 * np.linalg.solve(np.eye(2) - found, np.eye(2) + found)[:, 0, 0]
    assert np.abs(Z11 / Z[:, 0, 0] - 1)[:200].max() < 0.03


@pytest.mark.filterwarnings("error")
def test_samples_of_weight_zero_raise_no_warning():
    data = dl.read(CASES / "masked.csv")
    model = dl.fit(data, weight=np.load(CASES / "masked_weights.npy"))
    assert model.report["h2_error"] > 0.2 and np.max(model.report["entry_errors"]) < 1e-6


@pytest.mark.mpi
def test_a_lone_outlier_is_pointed_out(comm):
    omega = np.linspace(0.2, 20, 400)
    H = noisy(response(random_system(4), omega), 1e-3)
    H[199] *= 1.3
    model = dl.fit((omega, H), order=4, comm=comm)
    assert any(f"{omega[199] / (2 * np.pi):.6g} Hz" in text and "outlier" in text for text in model.report["warnings"])


@pytest.mark.filterwarnings("error")
def test_a_dc_sample_that_is_slightly_asymmetric_is_noted_and_not_blamed_on_the_order():
    omega = np.linspace(0, 20, 400)
    S = np.array([[0.2, 0.5], [0.5, 0.1]]) / (1 + 0.2j * omega[:, None, None])
    S[0, 0, 1] += 2e-6
    model = dl.fit((omega, S), parameter="S")
    assert model.report["reciprocal"] and np.allclose(model(0), (S[0] + S[0].T) / 2, rtol=0, atol=1e-12)
    assert any("1.0e-06 from symmetric" in notice for notice in model.report["notices"])
