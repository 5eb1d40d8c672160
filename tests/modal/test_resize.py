import numpy as np
import pytest
from support import noisy, random_system, response

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.modal.linear import fit_linear
from dist_loewner.modal.modes import Modes
from dist_loewner.modal.resize import pruned
from dist_loewner.parallel import Comm


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("weights", [None, (200, 2, 2)])
def test_pruning_removes_what_a_search_over_all_modes_would(real, weights):
    system = A, B, C, D = random_system(12, 2, 2)
    omega, (poles, vectors) = np.linspace(0.2 if real else -20, 20, 200), np.linalg.eig(A)
    weight = weights and np.random.default_rng(0).uniform(0.5, 2, weights)
    samples = tidy(dl.FrequencyData(omega, noisy(response(system, omega), 0.01)), Comm(), symmetric=real, weight=weight)
    whole = best = fit_linear(Modes.arranged(poles, C @ vectors, np.linalg.solve(vectors, B), D, real), samples)
    while len(best) > 6:
        rests = [best.modes.subset(np.arange(len(best)) != k) for k in best.modes.own]
        best = min((fit_linear(rest, samples) for rest in rests), key=lambda fitted: fitted.misfit)
    modes, cost = pruned(whole, samples, 6)
    found = fit_linear(modes, samples).modes
    assert whole.misfit + cost == pytest.approx(best.misfit, rel=0.02)
    assert np.allclose(found.poles, best.modes.poles) and np.allclose(found.c, best.modes.c, atol=1e-3)
