from dataclasses import replace

import numpy as np
import pytest
from support import noisy, reciprocal_modes, relative

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.modal import moments
from dist_loewner.modal.modes import Modes
from dist_loewner.modal.moments import measure
from dist_loewner.parallel import Comm


@pytest.mark.mpi
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("ports", [(3, 2), (50, 49)], ids=["at all points", "at a skeleton"])
def test_the_moments_are_the_residuals_weighted_inner_products(comm, ports, real):
    rng, omega = np.random.default_rng(0), np.geomspace(0.01, 10, 400)
    poles, weight = -rng.uniform(0.3, 1, 40) + 1j * rng.uniform(1, 9, 40), rng.uniform(0.5, 2, (400, 1, 1))
    c, b = (rng.normal(size=(40, size, 2)).view(complex)[..., 0] for size in ports)
    modes = Modes.arranged(poles, c.T, b, rng.normal(size=ports), real)
    psi = 1 / (1j * omega[:, None] - modes.poles)
    exact = modes.D + (modes.c * psi[:, None]) @ modes.b
    R = weight**2 * ((H := noisy(exact, 1e-6)) - exact)
    found = measure(modes, tidy(dl.FrequencyData(omega, H), comm, symmetric=real, weight=weight))
    wanted = np.einsum("km,kim->mi", psi.conj(), R @ modes.b.conj().T)
    wanted = (wanted + wanted[modes.conjugates].conj()) / 2 if real else wanted
    assert relative(found.by_output, wanted) < 1e-6
    assert found.misfit == pytest.approx(np.linalg.norm(R / weight) ** 2, rel=1e-8)


@pytest.mark.parametrize("slopes", [False, True])
def test_the_upper_blocks_of_a_reciprocal_residual_give_the_moments_of_all(monkeypatch, slopes):
    modes, omega = reciprocal_modes(12, 5), np.linspace(0.2, 20, 90)
    H = noisy(modes(1j * omega), 1e-2)
    samples = tidy(dl.FrequencyData(omega, H + H.swapaxes(1, 2)), Comm())
    wanted = measure(modes, samples, slopes)
    monkeypatch.setattr(moments, "_TERMS", 2 * 5 * len(modes))  # two rows at a time
    found = measure(modes, replace(samples, reciprocal=True), slopes)
    for name in ("by_input" if slopes else "by_output", "sums", "misfit"):
        assert relative(np.array(getattr(found, name)), np.array(getattr(wanted, name))) < 1e-12
