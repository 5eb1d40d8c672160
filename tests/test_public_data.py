import json

import numpy as np
import pytest
from support import command, only_message, relative, stored_response

import dist_loewner as dl
from dist_loewner.studies import accuracy, paper
from dist_loewner.studies.runner import Results


@pytest.mark.parametrize(
    ("name", "order", "limit"), [("flexible_aircraft.mat", 50, 5e-3), ("touchstone/MSL100.s2p", 70, 2e-2)]
)
def test_the_papers_model_fits_measurements_on_two_ranks(public, here, name, order, limit):
    command("fit", public / name, "--order", order, "--no-refine", "-o", "m.npz", ranks=2)
    data = dl.read(public / name)
    assert relative(stored_response("m.npz", data.omega), data.H) <= limit


@pytest.mark.parametrize("name", accuracy.FILES)
def test_the_fit_beats_vector_fittings_recorded_error(public, name):
    theirs, data = (
        json.loads((public / "vector_fitting.json").read_text())[name],
        dl.read(public / "touchstone" / name),
    )
    equal, free = dl.fit(data, order=theirs["states"]), dl.fit(data)
    assert equal.order == theirs["states"] and equal.unstable_poles == free.unstable_poles == 0
    assert relative(equal(1j * data.omega), data.H) <= theirs["h2_error"]
    assert relative(free(1j * data.omega), data.H) <= max(1.1 * theirs["h2_error"], 1e-5)


@pytest.mark.parametrize("name", accuracy.PASSIVE_FILES[:5])
def test_passivity_costs_little_on_passive_parts(public, name):
    data = dl.read(public / "touchstone" / name)
    model = dl.fit(data, passive=True)
    omega = data.omega[-1] * np.concatenate([np.linspace(0, 2, 20_000), np.geomspace(1e-5, 100, 5000)])
    assert np.linalg.svd(model(1j * omega), compute_uv=False).max() <= 1
    assert model.report["h2_error"] <= 1.5 * dl.fit(data, bound=False).report["h2_error"]


def test_the_aircraft_at_order_100(public):
    model = dl.fit(dl.read(public / "flexible_aircraft.mat"), order=100)
    assert model.report["h2_error"] <= 1.5e-3 and not model.unstable_poles


def test_the_amplifier_and_the_single_sample_are_refused(public):
    folder = public / "touchstone"
    assert "active" in only_message(command("fit", folder / "190ghz_tx_measured.S2P", "--passive", status=2))
    assert "at least 2" in only_message(command("fit", folder / "RS_ZVR_1.20_beta_f.s2p", status=2))


def test_every_touchstone_file_reads_as_scikit_rf_has_it(public):
    import skrf

    paths = [path for path in (public / "touchstone").iterdir() if path.suffix != ".txt"]
    for path in paths:
        data, network = dl.read(path), skrf.Network(str(path))
        network.renormalize(data.z0, "power")
        assert relative(data.H, network.s) < 1e-9 and np.allclose(data.omega, 2 * np.pi * network.f), path.name
    assert len(paths) >= 12


def test_example_1_has_the_papers_ranks_and_no_larger_errors(public, tmp_path):
    paper.example_1(results := Results(tmp_path / "paper", print), public)
    rows = results.tables["example 1"]
    assert [row["rank"] for row in rows] == [36, 420, 210] and all(0 < row["HSS rank"] < 105 for row in rows)
    assert all(row["HSS error"] <= limit for row, limit in zip(rows, (2.68e-12, 2.61e-11, 6.62e-13)))


def test_a_long_channel_gets_a_close_passive_model_on_two_ranks(public, here):
    name = "serdes_thru"
    command("fit", public / f"field/{name}.s4p", "--passive", "-o", "m.npz", ranks=2)
    data, model = dl.read(public / f"field/{name}.s4p"), dl.load("m.npz")
    omega = data.omega[-1] * np.concatenate([np.linspace(0, 2, 10_000), np.geomspace(1e-7, 100, 5000)])
    assert relative(model(1j * data.omega), data.H) <= 3e-3 and not model.unstable_poles
    assert np.linalg.svd(model(1j * omega), compute_uv=False).max() <= 1


@pytest.mark.filterwarnings("ignore:forcing", "ignore:the data is passive")
@pytest.mark.parametrize(("name", "limit"), [("spiral.s2p", 3.5e-2), ("pdn1v8.s3p", 3e-3)])
def test_a_simulated_network_is_exact_at_dc_tame_and_reciprocal(public, name, limit):
    model = dl.fit(data := dl.read(public / "field" / name))
    H = model(1j * data.omega[-1] * np.concatenate([np.linspace(0, 3, 10_000), np.geomspace(1e-9, 1e5, 5000)]))
    assert relative(model(1j * data.omega), data.H) <= limit and relative(H[0], data.H[0].real) < 1e-8
    assert np.linalg.svd(H, compute_uv=False).max() <= 2 and relative(H, H.swapaxes(1, 2)) < 1e-9


def test_ten_samples_of_16_ports_get_no_wild_gain_between_them(public):
    model = dl.fit(data := dl.read(public / "field/ten_samples.s16p"))
    gains = (np.linalg.norm(H, 2, axis=(1, 2)).max() for H in (model(1j * np.linspace(0, 2e11, 4000)), data.H))
    assert next(gains) <= 2.1 * next(gains) or "the gain reaches" in " ".join(model.report["warnings"])


def test_impedance_weights_keep_a_power_networks_z(public):
    model = dl.fit(data := dl.read(public / "field/pdn1v8.s3p"), weight="impedance")
    shown, one = (data.omega >= 2e5 * np.pi) & (data.omega <= 2e8 * np.pi), np.eye(3)
    found, wanted = (np.linalg.solve(one - S, one + S)[:, 0, 0] for S in (model(1j * data.omega[shown]), data.H[shown]))
    assert np.abs(found / wanted - 1).max() < 0.05


@pytest.mark.filterwarnings("ignore:the response is lost")
def test_measured_spectra_get_no_false_resonances(public):
    battery = dl.fit(dl.read(public / "field/battery.csv", columns="frequency,re,im")).modes()
    assert battery.supported.any() and battery.damping_ratios[battery.supported].min() > 0.7
    structure = dl.fit(dl.read(public / "field/structure_frf.npz")).modes()
    hertz = structure.natural_frequencies / (2 * np.pi)
    assert np.sum(np.abs(hertz - 212) < 10) == 1 and list(np.round(hertz[structure.supported])) == [34, 212]


@pytest.mark.filterwarnings("ignore:the model explains little")
def test_a_pumps_modes_are_found_below_the_noise_of_its_upper_band(public):
    modes = dl.fit(dl.read(public / "field/pump.ufb")).modes()
    assert {22, 42} <= set(np.round(modes.natural_frequencies[modes.supported] / (2 * np.pi)))
