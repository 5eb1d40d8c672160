from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import reciprocal_modes

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.modal.gram import NormalMatrix
from dist_loewner.modal.linear import fit_linear
from dist_loewner.parallel import Comm
from dist_loewner.passivity.least_change import Cuts, least_change


@pytest.mark.parametrize("reciprocal", [False, True])
def test_the_least_change_is_that_of_a_general_optimiser(reciprocal):
    rng, modes, s = np.random.default_rng(0), reciprocal_modes(4, 2), 1j * np.linspace(0.2, 20, 50)
    samples = replace(tidy(dl.FrequencyData(s.imag, modes(s)), Comm()), reciprocal=reciprocal)
    left, right = rng.normal(size=(2, 3, 2, 2)) @ [1, 1j]
    cuts = Cuts(np.array([2j, 9j, 40j]), left, right, np.array([-0.1, 0.5, -0.2]))

    def change(x):
        c, D = (x[:4] + 1j * x[4:8]).reshape(2, 2), x[8:].reshape(2, 2)
        c, D = (c[:1] * modes.b[:2].T, D + D.T) if reciprocal else (c, D)
        return replace(modes, c=np.hstack([c, c.conj()]), D=D)

    def slack(change):
        return cuts.room - np.einsum("ki,kij,kj->k", left, change(cuts.s), right).real

    wanted = minimize(
        lambda x: np.sum(np.abs(change(x)(s)) ** 2),
        np.zeros(12),
        constraints={"type": "ineq", "fun": lambda x: slack(change(x))},
        tol=1e-12,
    )
    matrix = NormalMatrix.of(modes, samples)
    found, cost, _ = least_change(matrix, matrix.factors(np.arange(4), fit_linear(modes, samples).ridge), cuts)
    assert slack(found).min() > -1e-9
    assert cost == pytest.approx(wanted.fun, rel=1e-4) == np.sum(np.abs(found(s)) ** 2)
