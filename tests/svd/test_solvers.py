from contextlib import contextmanager

import numpy as np
import pytest
from scipy.sparse.linalg import svds
from support import joined, loewner_matrices, noisy, random_system, relative, response

import dist_loewner as dl
from dist_loewner import svd
from dist_loewner.baselines.dense import DenseOperator
from dist_loewner.parallel import Comm
from dist_loewner.runtime.journal import Journal
from dist_loewner.svd import internals, petsc, scipy_engine, start

OMEGA = np.linspace(0.2, 20, 301)
H = noisy(response(random_system(12, 2, 3), OMEGA), 1e-9)


@contextmanager
def petsc_options(**values):
    options = petsc.options()
    for name, value in values.items():
        options[name] = value
    try:
        yield
    finally:
        for name in values:
            del options[name]


def operator(comm, data=H, **options):
    return dl.LoewnerPencil((OMEGA, data), comm=comm, shift=5.0, hss_tol=1e-14, **options)._matrix("S-xL")


def check_against_lapack(comm, arithmetic="real"):
    matrices = loewner_matrices(OMEGA, H, np.arange(301) % 2 == 1)
    wanted = np.linalg.svd(matrices["S"] - 5 * matrices["L"], compute_uv=False)
    found = svd.dominant_triplets(matrix := operator(comm, arithmetic=arithmetic), 12)
    assert np.allclose(found.values[:12], wanted[:12], rtol=1e-8, atol=0)
    left, right = joined(comm, found.left), joined(comm, found.right)
    assert np.abs(left.conj().T @ left - np.eye(12)).max() < 1e-6
    assert np.abs(right.conj().T @ right - np.eye(12)).max() < 1e-6
    assert relative(joined(comm, matrix.apply(found.right)), left * wanted[:12]) < 1e-6
    assert found.converged
    return found


NATIVE = (
    "complex" if petsc.libraries() and petsc.is_complex() else "real"
)  # the arithmetic whose vectors are not copied


@pytest.mark.mpi
@pytest.mark.parametrize("arithmetic", ["real", "complex"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"svd_type": name} for name in ("trlanczos", "lanczos", "cross", "cyclic")),
        *({"bv_type": name} for name in ("vecs", "svec", "contiguous")),
        *({"bv_orthog_block": name} for name in ("gs", "tsqr")),
        {"bv_matmult": "vecs"},
        {"svd_conv_rel": ""},
        {"svd_ncv": 40},
    ],
    ids=str,
)
def test_each_solver_option_gives_lapacks_triplets(comm, options, arithmetic):
    with petsc_options(**options):
        check_against_lapack(comm, arithmetic)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"svd_type": "lapack"}, "--method dense-svd"),
        ({"svd_type": "trlanczos", "svd_smallest": ""}, "largest"),
        ({"svd_nsv": 3}, "below the"),
        ({"svd_type": "none"}, "rejected"),
    ],
)
def test_options_that_cannot_work_are_refused(comm, options, cause):
    with petsc_options(**options), pytest.raises(dl.InputError, match=cause):
        svd.dominant_triplets(operator(comm), 12)


@pytest.mark.mpi
def test_triplets_that_squaring_has_lost_are_not_returned(comm):
    with petsc_options(svd_type="cross"), pytest.raises(dl.ComputationError, match="cross"):
        svd.dominant_triplets(operator(comm), 16)


@pytest.mark.mpi
def test_the_bases_are_matrices_and_are_lent_without_a_copy(comm):
    found = check_against_lapack(comm, NATIVE)
    assert [basis.getType() for basis in found.owner.svd.getBV()] == ["mat", "mat"]
    assert not found.left.flags.owndata


@pytest.mark.mpi
def test_the_solver_starts_from_our_block(comm, monkeypatch):
    matrix, inputs = operator(comm, arithmetic=NATIVE), []
    apply = type(matrix).apply
    monkeypatch.setattr(
        type(matrix), "apply", lambda self, x, out=None: (inputs.append(x.copy()), apply(self, x, out))[1]
    )
    svd.dominant_triplets(matrix, 12)
    start.fill_start(
        wanted := np.empty((min(matrix.shape), inputs[0].shape[1]), order="F"), Comm(), min(matrix.shape), None
    )
    assert np.array_equal(joined(comm, inputs[0]), wanted)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (internals, "borrowed", lambda *_: None),
        (internals, "announce_start", lambda *_: None),
        (internals.Steering, "after_block", lambda *_: None),
        (internals.LeftColumns, "__call__", lambda *_: None),
    ],
)
def test_the_triplets_are_right_when_a_reliance_on_slepcs_internals_fails(comm, monkeypatch, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    check_against_lapack(comm, NATIVE)


@pytest.mark.mpi
def test_a_smooth_start_finds_the_values_above_the_noise_in_two_passes(comm):
    omega = np.linspace(0.2, 20, 2000)
    data = noisy(response(random_system(12), omega), 3e-2)
    matrices = loewner_matrices(omega, data, np.arange(2000) % 2 == 1)
    wanted = comm.on_root(lambda: svds(matrices["S"] - 5 * matrices["L"], 8, return_singular_vectors=False)[::-1])
    matrix = dl.LoewnerPencil((omega, data), comm=comm, shift=5.0)._matrix("S-xL")
    white, smooth = (svd.dominant_triplets(matrix, 12, None, svd.Iteration(2, periods)) for periods in (None, (2, 2)))
    errors = [np.abs(found.values[:8] / wanted - 1).max() for found in (white, smooth)]
    assert errors[1] < min(0.01, errors[0] / 3)


@pytest.mark.mpi
def test_randomized_needs_two_block_products_and_no_single_column(comm):
    shell = svd.dominant_triplets(operator(comm, arithmetic=NATIVE), 12).owner.shell
    assert (shell.block_products, shell.vector_products) == (2, 0)


@pytest.mark.mpi
def test_slowly_falling_singular_values_take_more_passes_and_converge(comm):
    data = noisy(H, 1e-2)
    matrices = loewner_matrices(OMEGA, data, np.arange(301) % 2 == 1)
    wanted = np.linalg.svd(matrices["S"] - 5 * matrices["L"], compute_uv=False)
    found = svd.dominant_triplets(operator(comm, data), 25)
    assert found.converged and np.allclose(found.values[:25], wanted[:25], rtol=0.03)
    assert not svd.dominant_triplets(operator(comm, data), 25, iteration=svd.Iteration(1)).converged


@pytest.mark.mpi
def test_a_lanczos_solve_that_does_not_converge_says_so(comm):
    options = petsc_options(svd_type="trlanczos", svd_max_it=1, svd_ncv=27)
    with options, pytest.raises(dl.ComputationError, match="did not converge"):
        svd.dominant_triplets(operator(comm, noisy(H, 1e-2)), 25)


@pytest.mark.mpi
def test_exactly_dependent_columns_do_not_break_the_orthogonalisation(comm):
    data = np.zeros_like(H)
    data[5, 1, 1] = 1  # one nonzero row in the whole pencil
    found = svd.dominant_triplets(operator(comm, data, directions="block"), 6)
    assert found.values[1] > 0.1 * found.values[0] and found.values[2] < 1e-10 * found.values[0]


@pytest.mark.mpi
def test_an_exception_in_a_callback_on_all_ranks_comes_out_as_itself(comm, monkeypatch):
    matrix = operator(comm)
    monkeypatch.setattr(type(matrix), "apply", lambda *_: [][0])
    with pytest.raises(IndexError):
        svd.dominant_triplets(matrix, 12)


@pytest.mark.mpi
def test_sizes_past_the_indices_are_named(comm):
    if np.iinfo(petsc.require()[0].IntType).bits == 64:
        assert petsc.check_index_range(2**40, 2**40) is None
        return
    for sizes in ((2**31, 0), (10, 2**31)):
        with pytest.raises(dl.InputError, match="64-bit-indices"):
            petsc.check_index_range(*sizes)


@pytest.mark.parametrize("rank", [5, 60])
@pytest.mark.parametrize("dtype", [float, complex])
def test_scipy_finds_singular_values_down_to_1e_minus_11(rank, dtype):
    rng = np.random.default_rng(0)
    u, v = (
        np.linalg.qr(rng.normal(size=(n, rank)) + (1j * rng.normal(size=(n, rank)) if dtype is complex else 0))[0]
        for n in (300, 200)
    )
    values = np.logspace(0, -11, 20)[:rank] if rank < 20 else np.append(np.logspace(0, -11, 20), np.full(40, 1e-15))
    found = scipy_engine.solve(DenseOperator((u * values) @ v.conj().T), 20, Journal(), svd.Iteration())
    assert np.allclose(found.values[: min(rank, 20)], values[:20], rtol=1e-3, atol=0)
