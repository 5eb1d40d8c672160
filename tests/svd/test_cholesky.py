import math
from types import SimpleNamespace

import numpy as np
import pytest
from support import relative

from dist_loewner.svd import cholesky
from dist_loewner.svd.cholesky import factored, sharing_ranks
from dist_loewner.svd.petsc import libraries


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 2, 5, 65, 301])
def test_the_spread_factor_solves_as_lapack_does_and_fails_on_all_ranks(comm, monkeypatch, size):
    monkeypatch.setattr(cholesky, "_SIDE", 1)  # so that ranks are left short or empty
    half, right = np.random.default_rng(0).normal(size=(2, size, 400))
    matrix = half @ half.T
    with factored(comm, size, lambda rows, columns: matrix[np.ix_(rows, columns)]) as solve:
        assert relative(solve(right[:, :2]), np.linalg.solve(matrix, right[:, :2])) < 1e-11
    matrix[2 * size // 3, 2 * size // 3] = 0
    with factored(comm, size, lambda rows, columns: matrix[np.ix_(rows, columns)]) as solve:
        assert solve is None


@pytest.mark.mpi
def test_a_lack_of_memory_is_not_taken_for_an_indefinite_matrix(comm, monkeypatch):
    PETSc, SLEPc = libraries()

    class Starved(PETSc.Mat):
        def factorCholesky(self, *_):
            raise PETSc.Error(55)

    monkeypatch.setattr(cholesky, "sharing_ranks", lambda *_: comm.size)
    monkeypatch.setattr(cholesky, "require", lambda: (SimpleNamespace(**vars(PETSc) | {"Mat": Starved}), SLEPc))
    monkeypatch.setattr(cholesky, "_by_lapack", lambda *_: Starved().factorCholesky())
    with pytest.raises(PETSc.Error), factored(comm, 9, lambda rows, columns: np.eye(9)[np.ix_(rows, columns)]):
        pass


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, 7, 32, 48, 127, 1000])
def test_the_grid_is_near_square_and_leaves_few_ranks_out(comm, ranks):
    used = sharing_ranks(SimpleNamespace(size=ranks), 20_000)
    height = math.isqrt(used)
    assert used % height == 0 and used // height <= height + 2 and ranks - height < used <= ranks
