from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from support import pole_distance, reciprocal_modes, relative

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.modal.balancing import Balanced, symmetric
from dist_loewner.modal.linear import fit_linear
from dist_loewner.parallel import Comm

OMEGA = np.linspace(0.2, 20, 300)


@pytest.mark.mpi
def test_truncation_over_a_wide_sweep_has_the_poles_of_balanced_truncation(comm):
    modes, omega = reciprocal_modes(12, 2), np.append(np.linspace(0.01, 59.99, 3000), np.geomspace(60.01, 1e6, 3000))
    model = modes.model((0, 20))
    R, L = (
        np.linalg.cholesky(la.solve_continuous_lyapunov(A, -B @ B.T))
        for A, B in ((model.A, model.B), (model.A.T, model.C.T))
    )
    u, values, vh = np.linalg.svd(L.T @ R)
    V, W = (part[:, :8] / np.sqrt(values[:8]) for part in (R @ vh.T, L @ u))
    found = Balanced(modes, tidy(dl.FrequencyData(omega, modes(1j * omega)), comm)).truncated(4, np.inf)
    assert pole_distance(found.poles, np.linalg.eigvals(W.T @ model.A @ V)) < 1e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pole", [-4, -1 + 7j])
def test_the_modes_of_a_repeated_pole_become_symmetric_without_more_states(seed, pole):
    rng, some = np.random.default_rng(seed), reciprocal_modes(6, 3)
    mix, u = rng.normal(size=(2, 3, 3))
    modes = some.joined(some.rearranged(np.full(3, pole + 0j), u.T @ np.linalg.inv(mix), mix @ u))
    samples = replace(tidy(dl.FrequencyData(OMEGA, modes(1j * OMEGA)), Comm()), reciprocal=True)
    found = fit_linear(symmetric(modes, samples, 1e-18 * samples.energy), samples).modes
    H = found(np.array([3j, 500j]))
    assert len(found) == len(modes) and relative(found(1j * OMEGA), samples.H) < 1e-6
    assert relative(H, H.swapaxes(1, 2)) < 1e-13


@pytest.mark.mpi
def test_symmetry_by_windows_merges_the_modes_that_share_a_term(comm):
    rng, wanted, omega = np.random.default_rng(0), reciprocal_modes(400, 3), np.linspace(0, 20, 900)
    wanted = replace(wanted, poles=wanted.poles.real / 20 + 1j * wanted.poles.imag)
    other = rng.normal(size=(400, 3, 2)) @ [1, 1j]
    split = wanted.rearranged(np.tile(wanted.poles, 2), np.tile(wanted.c, 2), np.vstack([wanted.b - other, other]))
    samples = replace(tidy(dl.FrequencyData(omega, wanted(1j * omega)), comm), reciprocal=True)
    found = symmetric(split, samples, 1e-10 * samples.energy)
    assert len(found) == 400 and relative(found(1j * omega), wanted(1j * omega)) < 1e-7
