import numpy as np
import pytest
from support import command, ladder, only_message, relative

import dist_loewner as dl
from dist_loewner.studies.zoo.problems import draw
from dist_loewner.studies.zoo.score import fitted

OMEGA = np.linspace(0, 3e9, 400)


@pytest.fixture(scope="module")
def model():
    return dl.fit((OMEGA, ladder(OMEGA, sections=10)), parameter="S", z0=50, passive=True, dc="exact")


@pytest.mark.mpi
def test_a_smaller_model_keeps_what_was_physical(model):
    small, wide = model.reduce(tol=0.2), 1j * np.geomspace(1e6, 1e12, 4000)
    assert small.order < model.order and relative(small(1j * OMEGA), model(1j * OMEGA)) <= 0.2
    assert small.poles.real.max() < 0 and np.linalg.norm(small(wide), 2, axis=(1, 2)).max() <= 1
    assert np.abs(small(wide) - small(wide).transpose(0, 2, 1)).max() < 1e-12
    assert np.abs(small(np.zeros(1)) - model(np.zeros(1))).max() < 1e-8 and np.array_equal(small.z0, model.z0)


def test_the_command_keeps_a_delay(here):
    omega = np.geomspace(0.01, 100, 300)
    H = np.exp(-0.5j * omega) / np.sqrt(1 + 1j * omega)
    dl.fit((omega, H), delay=0.5).save("m.npz")
    command("reduce", "m.npz", "-o", "small.npz", "--order", 4, ranks=2)
    small = dl.load("small.npz")
    assert small.order == 4 and small.delays == 0.5 and relative(small(1j * omega).ravel(), H) < 0.01
    assert "only" in only_message(command("reduce", "small.npz", "-o", "s.npz", "--order", 5, status=2))


@pytest.mark.filterwarnings("ignore:no smaller model")
@pytest.mark.parametrize("tol", [1e-3, 0.1])
def test_a_band_from_dc_is_met_over_all_its_decades(tol):
    problem = draw("pdn", 10)
    model, s = fitted(problem), 1j * problem.omega
    assert model.band[0] == 0 and relative(model.reduce(tol=tol)(s), model(s)) <= 1.5 * tol


def test_the_warnings_of_the_inner_fit_are_kept(model):
    with pytest.warns(dl.FitWarning, match="Give a higher --order"):
        assert model.reduce(order=2).report["warnings"]
