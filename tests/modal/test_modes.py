import numpy as np
import pytest
from support import relative

from dist_loewner.modal.modes import Modes


@pytest.mark.parametrize(("pairs", "reals"), [(5, 3), (4, 0), (0, 2), (0, 0)])
@pytest.mark.parametrize("ports", [(3, 2), (50, 49)])
def test_a_real_models_values_are_the_sum_of_its_terms(ports, pairs, reals):
    rng = np.random.default_rng(0)
    poles = np.r_[-rng.uniform(0.1, 1, pairs) + 1j * rng.uniform(1, 9, pairs), -rng.uniform(1, 9, reals)]
    c, b = (rng.normal(size=(len(poles), size, 2)).view(complex)[..., 0] for size in ports)
    c[pairs:], b[pairs:] = c[pairs:].real, b[pairs:].real
    D, s = rng.normal(size=ports), 0.2 + 1j * np.linspace(-3, 9, 150)
    H = D + np.einsum("km,mi,mj->kij", 1 / (s[:, None] - poles), c, b)
    H += np.einsum("km,mi,mj->kij", 1 / (s[:, None] - poles[:pairs].conj()), c[:pairs].conj(), b[:pairs].conj())
    modes = Modes.arranged(poles, c.T, b, D, real=True)
    assert relative(modes(s), H) < 1e-14 and relative(modes.model((0.1, 10))(s), H) < 1e-14
