"""The linear algebra of several windows, against that of one."""

from dataclasses import replace

import numpy as np
import pytest
from support import noisy, reciprocal_modes, relative

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.modal import linear, windows
from dist_loewner.modal.modes import AT_INFINITY
from dist_loewner.model import fractions


@pytest.mark.parametrize("kernel", ["compiled", "numpy"])
def test_the_sums_of_fractions_are_their_formulas(monkeypatch, kernel):
    monkeypatch.setenv("DIST_LOEWNER_KERNEL", kernel)
    rng = np.random.default_rng(0)
    poles, residues, s = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((67,), (67, 3), (131,)))
    assert relative(fractions.summed(poles, residues, s), 1 / (s[:, None] - poles) @ residues) < 1e-14
    factors, power = rng.random((131, 3)), np.abs(1j * s.imag[:, None] - poles) ** -2
    assert relative(fractions.powers(poles, factors, s.imag), factors.T @ np.array([power, power**2])) < 1e-14
    poles[20:40], table = poles[:20].conj(), np.empty((2, 67, 131), complex)
    offsets = np.where(np.abs(poles) > 1, 1 / poles, 0)
    fractions.tabulate(poles, offsets, 20, s.imag, table)
    turn = np.eye(67, dtype=complex)
    turn[:40, :40] = np.kron([[1, 1], [1j, -1j]], np.eye(20)) / np.sqrt(2)
    psi = 1 / (1j * s.imag - poles[:, None]) + offsets[:, None]
    assert relative(table, turn @ np.array([psi, psi**2])) < 1e-14


@pytest.mark.mpi
@pytest.mark.parametrize("weights", [None, (150, 1, 1), (150, 2, 2)])
@pytest.mark.parametrize("kind", ["real", "complex", "dc", "reciprocal"])
def test_the_loewner_form_of_the_gram_matrix_gives_the_same_solve(comm, monkeypatch, kind, weights):
    rng, modes, omega = np.random.default_rng(0), reciprocal_modes(20, 2), np.linspace(0, 20, 150)
    odd = np.array([-3, -900, AT_INFINITY, -1e-6 + 30j, -5 + 70j])
    modes = modes.joined(modes.rearranged(odd, np.zeros((2, 5)), rng.normal(size=(5, 2)) + 0j))
    if kind == "complex":
        modes, omega = replace(modes, pairs=None), omega - 7
    H, weight = noisy(modes(1j * omega), 0.05), weights and rng.uniform(0.3, 3, weights)
    H, weight = H + H.swapaxes(1, 2), weights and weight + weight.swapaxes(1, 2)
    samples = tidy(dl.FrequencyData(omega, H), comm, weight=weight)
    samples = replace(samples, dc=H[0].real if kind == "dc" else None, reciprocal=kind == "reciprocal")
    wanted = linear.fit_linear(modes, samples)
    monkeypatch.setattr(windows, "least_width", lambda _: 8)
    found = linear.fit_linear(modes, samples)
    assert relative(found.modes(1j * omega), wanted.modes(1j * omega)) < 1e-5
    assert found.misfit == pytest.approx(wanted.misfit, rel=1e-7)


@pytest.mark.mpi
def test_a_large_model_becomes_reciprocal_without_more_states(comm):
    omega = np.linspace(0, 130, 900)
    through, back = 0.8 * np.exp(-5.5j * omega), 0.1 * np.exp(-3j * omega)
    H = noisy(np.array([[back, through], [through, -back]]).transpose(2, 0, 1), 1e-3)
    free, kept = (dl.fit((omega, H + H.swapaxes(1, 2)), reciprocal=answer, comm=comm) for answer in (False, True))
    H = kept(1j * np.geomspace(1e-3, 1e4, 50))
    assert 400 < kept.order <= 1.05 * free.order and relative(H, H.swapaxes(1, 2)) < 1e-10
    assert kept.report["h2_error"] < 1.3 * free.report["h2_error"]
