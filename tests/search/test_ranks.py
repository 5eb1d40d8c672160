"""The same data gets the same model on any number of ranks. Each fit is a job of its own."""

import numpy as np
import pytest
from support import finish, launch, noisy, random_system, response

import dist_loewner as dl
from dist_loewner.studies.zoo.simulators import plane

ONE_THREAD = {"OMP_NUM_THREADS": "1"}


def fitted_on(ranks, omega, H):
    np.savez("d.npz", omega=omega, H=H)
    done = finish(launch(["-m", "dist_loewner", "fit", "d.npz", "-o", "m.npz", "--no-bound"], ranks, ONE_THREAD), 400)
    assert done.returncode == 0, done.stderr
    return dl.load("m.npz")


def channel():
    omega = np.linspace(0, 130, 900)
    through, back = 0.8 * np.exp(-5.5j * omega), 0.1 * np.exp(-3j * omega)
    H = noisy(np.array([[back, through], [through, -back]]).transpose(2, 0, 1), 1e-2)
    return omega, H + H.swapaxes(1, 2)


def test_a_small_search_gives_the_same_model_to_the_bit(here):
    omega = np.linspace(0.2, 20, 400)
    H = noisy(response(random_system(9, 2, 2), omega) / np.sqrt(1 + 1j * omega)[:, None, None], 1e-3)
    alone, several = (fitted_on(ranks, omega, H) for ranks in (1, 7))
    assert np.array_equal(alone.A, several.A) and several.report["noise"] == pytest.approx(alone.report["noise"])


@pytest.mark.parametrize(
    ("data", "ranks", "least"), [(channel, 24, 400), (lambda: plane(24, 40, 400), 7, 100)], ids=["channel", "board"]
)
def test_a_large_search_gives_the_same_order_and_error(here, data, ranks, least):
    alone, several = (fitted_on(count, *data()).report for count in (1, ranks))
    assert least < alone["order"] == pytest.approx(several["order"], rel=0.02) and several["processes"] == ranks
    for figure in ("h2_error", "noise"):
        assert several[figure] == pytest.approx(alone[figure], rel=0.1)
