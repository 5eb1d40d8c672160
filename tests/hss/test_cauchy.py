from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import grids, joined, relative

from dist_loewner.hss import CauchyLike, HSSCauchy, leaves, library
from dist_loewner.parallel.rows import slab
from dist_loewner.parallel.threads import blas_threads
from dist_loewner.runtime import InputError

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True, params=["blas", "tiles", "wide tiles", "numpy"])
def kernel(request, monkeypatch):
    monkeypatch.setenv("DIST_LOEWNER_KERNEL", "numpy" if request.param == "numpy" else "compiled")
    if request.param != "numpy" and (reason := library.why_missing()):
        pytest.skip(f"no compiled sweeps: {reason}")
    if request.param != "wide tiles":  # which are this processor's widest
        monkeypatch.setattr(library, "tile_width", lambda: 4 * (request.param == "tiles"))


def build(comm, points, is_row, own=None, **options):
    own = own or slab(len(points), comm)
    matrix = HSSCauchy(points[own][is_row[own]], points[own][~is_row[own]], comm=comm, **options)
    return matrix, 1 / (points[is_row][:, None] - points[~is_row])


@pytest.mark.parametrize("grid", grids(2))
@pytest.mark.parametrize("halves", [False, True])
def test_every_entry_of_the_matrix_and_its_transpose_is_accurate(comm, grid, halves):
    index = np.arange(701)
    is_row = index >= 350 if halves else index % 2 == 1
    matrix, dense = build(comm, grids(701)[grid] ** 2, is_row, tolerance=1e-13, leaf_size=48)
    assert np.abs(joined(comm, matrix.to_dense()) / dense - 1).max() < 1e-10
    assert np.abs(joined(comm, matrix.T.to_dense()) / dense.T - 1).max() < 1e-10
    assert matrix.frobenius_norm() == pytest.approx(np.linalg.norm(dense), rel=1e-10)


@settings(max_examples=15)
@given(st.integers(2, 400), st.sampled_from([4, 17, 64]), st.sampled_from(list(grids(2))), st.integers(0, 99))
def test_any_partition_leaf_size_and_distribution_gives_the_dense_product(comm, count, leaf_size, grid, seed):
    rng = np.random.default_rng(seed)
    is_row = rng.permutation(count) < rng.integers(1, count)
    cuts = [
        0,
        *np.sort(rng.choice([0, count // 3, count - 1, count], comm.size - 1)),
        count,
    ]  # some ranks are empty
    matrix, dense = build(comm, grids(count)[grid], is_row, slice(*cuts[comm.rank :][:2]), leaf_size=leaf_size)
    x = rng.normal(size=(dense.shape[1], 3)) + 1j
    first = comm.offset(matrix.local_shape[1])
    assert relative(joined(comm, matrix @ x[first : first + matrix.local_shape[1]]), dense @ x) < 1e-8


def test_a_looser_tolerance_lowers_the_rank_and_is_met(comm):
    points, is_row = np.geomspace(1, 1e6, 1500), np.arange(1500) % 2 == 1
    (loose, dense), (tight, _) = (build(comm, points, is_row, tolerance=t, leaf_size=64) for t in (1e-5, 1e-12))
    assert loose.rank < 0.7 * tight.rank
    assert np.abs(joined(comm, loose.to_dense()) / dense - 1).max() < 1e-3


@pytest.mark.parametrize(("compressed", "keep"), [(True, 0), (True, 2**26), (False, 0)])
@pytest.mark.parametrize(
    ("a", "b", "g", "columns", "dtype"), [(2, 2, 4, 40, float), (2, 4, 40, 70, float), (1, 3, 9, 50, complex)]
)
def test_cauchy_like_products_match_the_dense_matrix(comm, monkeypatch, compressed, keep, a, b, g, columns, dtype):
    monkeypatch.setattr(CauchyLike, "_compresses", lambda *_: compressed)
    monkeypatch.setattr(leaves, "KEPT_BYTES", keep)
    rng = np.random.default_rng(0)
    matrix, kernel = build(comm, np.linspace(1, 2, 401), rng.random(401) < 0.5, leaf_size=40, tolerance=1e-13)
    (m, n), (rows, cols) = kernel.shape, matrix.local_shape
    shapes = (m, a, g), (n, g, b), (n * b, columns), (m * a, columns)
    left, right, x, y = (
        rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0) for shape in shapes
    )
    left[:, :, g // 2 :] *= rng.random((m, 1, g - g // 2)) < 0.1  # as unit directions make them
    right[:, : g // 2] *= rng.random((n, g // 2, 1)) < 0.1
    dense = np.einsum("hk,hag,kgb->hakb", kernel, left, right).reshape(m * a, n * b)
    i, j = comm.offset(rows), comm.offset(cols)
    operator = CauchyLike(matrix, left[i : i + rows], right[j : j + cols])
    assert relative(joined(comm, operator.apply(x[j * b : (j + cols) * b])), dense @ x) < 1e-11
    assert relative(joined(comm, operator.adjoint.apply(y[i * a : (i + rows) * a])), dense.conj().T @ y) < 1e-11


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_sweeps_agree_with_the_stored_blocks_over_many_levels(comm, order, dtype):
    rng, points = np.random.default_rng(comm.rank), np.geomspace(1, 1e9, 9001)[slab(9001, comm)]
    is_row = rng.random(len(points)) < 0.4
    shapes = (is_row.sum(), 2, 4), ((~is_row).sum(), 4, 2), (2 * (~is_row).sum(), 27)
    left, right, x = (rng.normal(size=shape) * np.exp(1j * rng.normal(size=shape)) for shape in shapes)
    left, right, x = (part if dtype is complex else part.real for part in (left, right, x))
    products = []
    for stored in (False, True):
        matrix = HSSCauchy(points[is_row], points[~is_row], tolerance=1e-14, leaf_size=50, stored=stored, comm=comm)
        out = np.full((2 * is_row.sum(), 27), np.nan, dtype, order)
        products.append(joined(comm, CauchyLike(matrix, left, right).apply(np.asarray(x, order=order), out)))
    assert np.max(np.linalg.norm(products[0] - products[1], axis=1) / np.linalg.norm(products[1], axis=1)) < 1e-10


def test_traffic_and_storage_grow_with_the_rank_and_the_slab_only(comm):
    depth = (comm.size - 1).bit_length()
    for count in (2000, 32_000):
        own = slab(count, comm)
        points = np.geomspace(1e8, 1e14, count)[own]
        matrix = HSSCauchy(points[1::2], points[::2], comm=comm)
        before = replace(comm.traffic)
        matrix @ np.ones((matrix.local_shape[1], 16))
        messages, sent = comm.traffic.messages - before.messages, comm.traffic.bytes - before.bytes
        assert min(depth, 1) <= messages <= depth and matrix.top_nodes <= depth
        assert sent <= messages * (8 * 16 * matrix.rank + 300)
        assert matrix.rank < 70 and matrix.local_bytes < 1500 * len(points)


@pytest.mark.parametrize(("count", "g"), [(400, 128), (40_000, 32)], ids=["few samples", "many"])
def test_a_product_sends_no_more_than_the_block_or_the_trees_coefficients(comm, count, g):
    points = np.linspace(1, 2, count)[slab(count, comm)]
    matrix = HSSCauchy(points[1::2], points[::2], leaf_size=64, comm=comm)
    (m, n), before, depth = matrix.local_shape, comm.traffic.bytes, (comm.size - 1).bit_length()
    CauchyLike(matrix, np.ones((m, 1, g)), np.ones((n, g, 1))).apply(np.ones((n, 64)))
    assert comm.traffic.bytes - before <= 1.1 * 8 * depth * min(matrix.rank * g * 64, count // 2 * (64 + g))


def test_a_point_on_both_sides_is_refused(comm):
    with pytest.raises(InputError, match="distinct"):
        HSSCauchy(np.array([comm.rank + 0.5]), np.array([comm.rank + 0.5]), comm=comm)


def test_threads_give_the_same_matrix_and_product(comm, monkeypatch):
    points, results = np.geomspace(1, 1e6, 80_000)[slab(80_000, comm)], []
    for threads in ("1", "3"):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", threads)
        with blas_threads(comm):
            matrix = HSSCauchy(points[1::2], points[::2], leaf_size=128, comm=comm)
            results.append(matrix @ np.cos(np.outer(points[::2], [1, 2, 3])))
    assert relative(results[1], results[0]) < 1e-13
