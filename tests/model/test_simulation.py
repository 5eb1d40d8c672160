import numpy as np
import pytest
import scipy.signal
import scipy.special
import skrf
from support import command, only_message, random_system, relative

import dist_loewner as dl
from dist_loewner.cli.main import main


def model_of(system, **labels):
    return dl.Model(np.eye(len(system[0])), *system, band=(0.5, 20), **labels)


@pytest.mark.parametrize("ports", [(1, 1), (3, 2)])
@pytest.mark.parametrize("steps", [1, 2, 1001])
def test_even_steps_agree_with_scipy(ports, steps):
    system = random_system(9, *ports, feedthrough=True)
    t, u = 0.01 * np.arange(steps), np.random.default_rng(0).normal(size=(steps, ports[1]))
    wanted = scipy.signal.lsim(system, u, t)[1].reshape(steps, -1)
    assert relative(model_of(system).simulate(t, u), wanted) < 1e-10


def test_uneven_steps_agree_with_scipy_on_a_grid_that_holds_them():
    system, rng = random_system(9, 2, 1, feedthrough=True), np.random.default_rng(0)
    fine, kept = 0.002 * np.arange(5000), np.r_[0, np.sort(rng.choice(np.arange(1, 5000), 700, replace=False))]
    u = rng.normal(size=len(kept))
    wanted = scipy.signal.lsim(system, np.interp(fine, fine[kept], u), fine)[1][kept]
    assert relative(model_of(system).simulate(fine[kept], u), wanted) < 1e-10


def test_an_integrator_integrates():
    model, t = model_of(([[0.0]], [[1.0]], [[1.0]], [[0.0]])), np.linspace(0, 2, 21)
    assert np.allclose(model.simulate(t, t)[:, 0], t**2 / 2)


def test_each_path_is_late_by_its_own_delay():
    system, steps = random_system(6, 2, 2, feedthrough=True), np.add.outer([0, 30], [7, 50])
    t, u = 0.01 * np.arange(600), np.random.default_rng(0).normal(size=(600, 2)) * (np.arange(600) > 0)[:, None]
    wanted = np.zeros((600, 2))
    for i, j in np.ndindex(2, 2):
        wanted[steps[i, j] :, i] += scipy.signal.lsim(system, u * np.eye(2)[j], t)[1][: -steps[i, j], i]
    assert relative(model_of(system, delays=0.01 * steps).simulate(t, u), wanted) < 1e-9


@pytest.mark.parametrize(("t", "u", "cause"), [([0, 2, 1], [0, 0, 0], "rise"), ([0, 1], [0, 1, 2], "shape")])
def test_bad_waveforms_are_refused(t, u, cause):
    with pytest.raises(dl.InputError, match=cause):
        model_of(random_system(2)).simulate(t, u)


def test_the_command_reads_a_waveform_in_its_units(here):
    system = random_system(4)
    model_of(system).save("m.npz")
    t = np.arange(300) * 0.01
    np.savetxt("wave.csv", np.c_[1e3 * np.sin(t), 1e3 * t], delimiter=";", header="Vin (mV);Time (ms)", comments="")
    command("simulate", "m.npz", "out.csv", "--input", "wave.csv", "--plot", "out.png")
    found = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert np.allclose(found[:, 0], t) and relative(found[:, 1], scipy.signal.lsim(system, np.sin(t), t)[1]) < 1e-8
    assert (here / "out.png").stat().st_size > 5000
    assert "S parameters" in only_message(command("simulate", "m.npz", "out.csv", "--tdr", 1, status=2))


def test_the_impedance_of_a_stepped_line_agrees_with_scikit_rf(here):
    band = skrf.Frequency(0, 20, 1001, "GHz")
    media = skrf.media.DefinedGammaZ0(band, gamma=1j * band.w / 3e8, z0_port=50)
    line = media.line(0.09, "m", z0=50) ** media.line(0.09, "m", z0=75) ** media.line(0.09, "m", z0=35) ** media.match()
    dl.fit((band.w, line.s), parameter="S", z0=50, tol=1e-4).save("m.npz")
    command("simulate", "m.npz", "tdr.csv", "--tdr", 1e-10, "--until", 3e-9)
    t, Z = np.loadtxt("tdr.csv", delimiter=",", skiprows=1).T
    times, step = line.step_response(window="hamming", pad=4000)
    plateaus = np.array([0.35, 0.95, 1.55, 2.15]) * 1e-9
    theirs = np.interp(plateaus, times, 50 * (1 + step) / (1 - step))
    assert np.allclose(np.interp(plateaus, t, Z), theirs, rtol=0.01) and theirs[1] == pytest.approx(75, rel=0.01)


def test_the_steps_grow_until_a_stiff_model_has_settled(here):
    dl.Model(np.eye(2), np.diag([-1e9, -100]), [[1e9], [100]], [[1, 1]], [[0]], band=(1e6, 1e10)).save("m.npz")
    for until in ([], ["--until", "0.1"]):
        assert main(["simulate", "m.npz", "out.csv", "--step", "1e-9", *until]) == 0
        t, y = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
        assert np.allclose(y[t > 1e-7], 2 - np.exp(-100 * t[t > 1e-7]), rtol=1e-6) and y[-1] > 1.98 and t[1] < 1e-10
    assert t[-1] == 0.1


def test_the_unrefined_model_of_a_fourfold_pole_has_its_step_response():
    omega, t = np.geomspace(0.01, 100, 100), np.linspace(0, 30, 301)
    model = dl.fit((omega, (1 + 1j * omega) ** -4.0), order=4, refine=False)
    wanted = scipy.special.gammainc(4, t)
    assert np.allclose(model.step(t).ravel(), wanted) and np.allclose(model.simulate(t, t**0).ravel(), wanted)
