import numpy as np
import pytest
from support import grids, joined, loewner_matrices, noisy, random_system, real_form, relative, response

import dist_loewner as dl
from dist_loewner.svd.petsc import is_complex

pytestmark = pytest.mark.mpi
OWN = (np.array([[1, 2j], [0.5, -1], [1, 1]]), np.array([[1, 0, 1], [0, 1j, 1], [2, 1, 0], [1, 1, 1]]))


def case(count, ports=(2, 3), grid="linear"):
    omega = grids(count)[grid]
    return omega, noisy(response(random_system(6, *ports, feedthrough=True), omega), 0.1)


@pytest.mark.parametrize("count", [5, 300, 301])
@pytest.mark.parametrize("partition", ["odd-even", "half-half", "own"])
@pytest.mark.parametrize("directions", ["unit", "block", OWN], ids=["unit", "block", "own"])
def test_the_real_pencil_is_the_entry_wise_definition(comm, count, partition, directions):
    omega, H = case(count, grid="with DC" if count == 301 else "linear")
    index = np.arange(count)
    left = {"odd-even": index % 2 == 1, "half-half": index >= count // 2, "own": index % 7 < 2}[partition]
    tables = (
        {"unit": None, "block": (np.eye(2)[None], np.eye(3)[None])}[directions]
        if isinstance(directions, str)
        else [t[:, None] for t in OWN]
    )
    wanted = real_form(loewner_matrices(omega, H, left, tables))
    wanted["S-xL"] = wanted["S"] - 3 * wanted["L"]
    pencil = dl.LoewnerPencil(
        (omega, H),
        comm=comm,
        partition=left if partition == "own" else partition,
        directions=directions,
        shift=3,
        hss_tol=1e-14,
    )
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(size, 3)) for size in wanted["L"].shape[::-1])
    for name in ("L", "S", "S-xL"):
        operator = pencil.operator(name)
        i, j = map(comm.offset, operator.shape)
        assert relative(joined(comm, operator @ x[j : j + operator.shape[1]]), wanted[name] @ x) < 1e-11
        assert relative(joined(comm, operator.H @ y[i : i + operator.shape[0]]), wanted[name].T @ y) < 1e-11
    assert (
        relative(joined(comm, pencil.V), wanted["V"]) < 1e-14
        and relative(joined(comm, pencil.W.T).T, wanted["W"]) < 1e-14
    )


def test_both_sylvester_equations_hold(comm):
    omega, H = case(351, grid="logarithmic")
    m = real_form(loewner_matrices(omega, H, np.arange(351) % 2 == 1))
    pencil = dl.LoewnerPencil((omega, H), comm=comm, hss_tol=1e-14)
    L, S = (joined(comm, pencil.to_dense(name)) for name in "LS")
    assert relative(m["M"] @ L - L @ m["Lambda"], m["V"] @ m["R"] - m["ell"] @ m["W"]) < 1e-10
    assert relative(m["M"] @ S - S @ m["Lambda"], m["M"] @ m["V"] @ m["R"] - m["ell"] @ m["W"] @ m["Lambda"]) < 1e-10


@pytest.mark.parametrize("partition", ["odd-even", "half-half"])
@pytest.mark.parametrize("symmetric", [True, False])
def test_the_complex_pencil_is_the_entry_wise_definition(comm, partition, symmetric):
    omega, H = case(281)
    omega = omega if symmetric else omega - 7.01
    left = np.arange(281) % 2 == 1 if partition == "odd-even" else np.arange(281) >= 140
    m = loewner_matrices(omega, H, left, conjugates=symmetric)
    order = np.ix_(*(np.argsort(np.diag(m[name]).imag) for name in ("M", "Lambda")))
    pencil = dl.LoewnerPencil((omega, H), comm=comm, partition=partition, arithmetic="complex", hss_tol=1e-14)
    for name in "LS":
        assert relative(joined(comm, pencil.to_dense(name)), m[name][order]) < 1e-11


def test_the_petsc_matrix_multiplies_like_the_dense_one(comm):
    pencil = dl.LoewnerPencil(case(200), comm=comm)
    matrix, dense = pencil.petsc_matrix("S"), joined(comm, pencil.to_dense("S"))
    x, y = matrix.createVecs()
    x.array[:] = np.cos(np.arange(*x.getOwnershipRange())) * (1 + 2j if is_complex() else 1)
    whole = joined(comm, x.array.copy())
    matrix.mult(x, y)
    matrix.multTranspose(y, x)
    assert relative(joined(comm, y.array.copy()), dense @ whole) < 1e-12
    assert relative(joined(comm, x.array.copy()), dense.T @ dense @ whole) < 1e-9


@pytest.mark.parametrize("arithmetic", ["real", "complex"])
def test_the_papers_bounds_hold_against_dense_values(comm, arithmetic):
    omega = np.linspace(0.5, 20, 600)
    data = omega, response(random_system(30, 2, 2), omega)
    pencil, exact = (dl.LoewnerPencil(data, comm=comm, arithmetic=arithmetic, hss_tol=t) for t in (1e-4, 1e-15))
    K = joined(comm, exact.cauchy.to_dense())
    cauchy_error = np.linalg.norm(joined(comm, pencil.cauchy.to_dense()) - K, 2)
    m = loewner_matrices(*data, np.arange(600) % 2 == 1)
    for name in ("L", "S"):
        dense = joined(comm, exact.to_dense(name))
        error = np.linalg.norm(joined(comm, pencil.to_dense(name)) - dense, 2)
        assert np.linalg.norm(dense, 2) <= exact.norm_bound(name)
        assert 0 < error <= pencil.product_error_bound(name, cauchy_error) <= pencil.product_error_bound(name)
    assert 30 <= exact.order_estimate() == min(600, (8 if arithmetic == "complex" else 16) * exact.cauchy.rank)
    if arithmetic == "complex":
        formula = np.linalg.norm(K) * np.linalg.norm(m["V"] @ m["R"] - m["ell"] @ m["W"], 2)
        assert exact.norm_bound("L") == pytest.approx(formula, rel=1e-9)
        largest = max(np.abs(m[name]).max() for name in ("V", "R", "ell", "W"))
        assert pencil.product_error_bound("L", cauchy_error) <= 4 * cauchy_error * largest**2
