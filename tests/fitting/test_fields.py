import numpy as np
import pytest
from support import noisy, random_system, relative, response

import dist_loewner as dl

OMEGA, BETWEEN = np.linspace(0.5, 20, 40), np.linspace(0.6, 19, 33)


@pytest.mark.mpi
@pytest.mark.parametrize(("shape", "noise"), [((5000, 2), 0), ((1, 5000), 1e-4)])
def test_a_field_is_fitted_through_combinations_and_judged_whole(comm, shape, noise):
    system = random_system(10, *shape, feedthrough=True)
    H = noisy(response(system, OMEGA), noise)
    model = dl.fit((OMEGA, H), comm=comm)
    assert model.order == 10 and relative(model(1j * BETWEEN), response(system, BETWEEN)) < max(noise, 1e-8)
    assert model.report["h2_error"] == pytest.approx(relative(model(1j * OMEGA), H), rel=1e-3, abs=1e-12)
    assert np.shape(model.report["entry_errors"]) == shape and not model.report["warnings"]


def test_what_tells_the_entries_of_a_large_field_apart_is_refused():
    H = response(random_system(2, 5000), OMEGA)
    with pytest.raises(dl.InputError, match="single entries"):
        dl.fit((OMEGA, H), weight=np.abs(H))
