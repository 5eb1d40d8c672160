"""The floors of relative weights."""

import numpy as np
import pytest
from support import noisy, random_system, relative, response

import dist_loewner as dl
from dist_loewner.studies.zoo.problems import draw
from dist_loewner.studies.zoo.simulators import grid


def test_a_power_grid_is_not_given_up_for_its_weakest_couplings():
    system = grid(6, side=40)
    omega = np.geomspace(*system.band, 201)
    Z = np.array([system(1j * one) for one in omega])
    model = dl.fit((omega[::2], Z[::2]), parameter="Z", weight="relative")
    found, matters = model(1j * omega), np.abs(Z) > 1e-4 * np.abs(Z).max(axis=(1, 2), keepdims=True)
    assert not matters.all() and not model.report["warnings"]
    assert relative(found, Z) < 1e-3 and np.abs(found / Z - 1)[matters].max() < 0.05


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [3, 10, 12])
def test_the_noise_of_a_stop_band_gets_no_states(comm, seed):
    problem = draw("filter", seed)
    model = dl.fit((problem.omega, problem.H), parameter="S", weight="relative", comm=comm)
    assert model.order <= problem.order + 2
    assert relative(model(1j * problem.between), problem.truth(problem.between)) < max(3 * problem.noise, 1e-4)


def test_a_measured_stop_band_does_not_triple_the_states(public):
    data = dl.read(public / "field/filter_s21.s1p")
    assert dl.fit(data).order < 3 * dl.fit(data, weight="uniform").order


def test_many_ports_are_told_that_they_get_one_weight_a_sample():
    omega = np.linspace(0.2, 20, 60)
    model = dl.fit((omega, noisy(response(random_system(4, 12, 12), omega), 1e-6)), weight="relative")
    assert model.order == 4 and any("one for each sample" in text for text in model.report["notices"])
