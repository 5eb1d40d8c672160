import numpy as np
import pytest
from support import joined, relative

from dist_loewner.parallel.qr import _condition, condition_columns, tall_triangle
from dist_loewner.parallel.rows import halo, slab, sort_rows, whole_runs
from dist_loewner.parallel.sharing import on_groups, shared
from dist_loewner.runtime import InputError

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("count", [0, 2, 501])
def test_sorting_gives_even_slabs_in_order_from_any_distribution(comm, count):
    keys = np.random.default_rng(0).integers(0, 200, count).astype(float)
    mine = keys if comm.rank == comm.size - 1 else keys[:0]
    found, payload = sort_rows(comm, [mine, np.outer(mine, [1j, 2])])
    assert np.array_equal(found, np.sort(keys)[slab(count, comm)])
    assert np.array_equal(payload, np.outer(found, [1j, 2]))


@pytest.mark.parametrize("rows", [3, 200])
def test_the_tall_triangle_has_the_matrix_singular_values_and_logarithmic_traffic(comm, rows):
    matrix = np.random.default_rng(0).normal(size=(rows, 6)) * np.logspace(0, -12, 6)
    before = comm.traffic.messages
    R = tall_triangle(comm, np.array_split(matrix[slab(rows, comm)].copy(), 3), 6, float)
    assert comm.traffic.messages - before <= 1 + (comm.size - 1).bit_length()
    wanted = np.linalg.svd(matrix, compute_uv=False)
    assert np.allclose(np.linalg.svd(R, compute_uv=False)[: len(wanted)], wanted, rtol=1e-6, atol=0)


def test_conditioning_orthonormalises_a_block_of_condition_1e13(comm):
    rng = np.random.default_rng(0)
    matrix = (rng.normal(size=(300, 10)) * np.logspace(0, -13, 10)) @ rng.normal(size=(10, 10))
    block = np.asfortranarray(matrix[slab(300, comm)]).copy("F")
    R = condition_columns(comm, block)
    Q = joined(comm, block)
    assert np.abs(Q.T @ Q - np.eye(10)).max() < 1e-4 and relative(Q @ R, matrix) < 1e-12


def test_an_error_on_the_last_rank_is_raised_on_all(comm):
    with pytest.raises(InputError, match=f"rank {comm.size - 1}"), comm.agree():
        if comm.rank == comm.size - 1:
            raise InputError(f"rank {comm.rank}")


def test_messages_past_the_largest_go_in_pieces(comm, monkeypatch):
    monkeypatch.setattr("dist_loewner.parallel.comm._LARGEST", 64)
    own = np.arange(100.0) + comm.rank
    assert np.array_equal(comm.sum(own), comm.size * np.arange(100.0) + sum(range(comm.size)))
    assert np.array_equal(comm.broadcast(own), np.arange(100.0))
    assert np.array_equal(comm.allgather(own), np.arange(100.0) + np.arange(comm.size)[:, None])
    for length in range(100, 164):  # one of which fills its last piece
        if comm.rank == 1:
            comm.send(bytes(length), 0)
        elif comm.rank == 0 and comm.size > 1:
            assert comm.receive(1) == bytes(length)


def test_jobs_are_dealt_by_cost_and_their_results_come_in_order(comm):
    costs = [9, 1] * 12  # in turn, one of two ranks would get nine tenths
    jobs, owners = zip(*shared(comm, lambda k: (k, comm.rank), costs))
    assert jobs == tuple(range(24)) and np.ptp(np.bincount(owners, costs, comm.size)) <= max(costs)


@pytest.mark.parametrize("useful", [1, 2, 9])
@pytest.mark.parametrize(
    "stretches",
    [
        [],
        [range(100)],
        [range(98, 100)],
        [range(55), range(45, 100)],
        [range(70), range(60, 65), range(3, 100, 7), range(99, 100)],
    ],
)
def test_each_stretch_reaches_its_group_whole_and_in_even_slabs(comm, stretches, useful):
    def step(_, group, rows):
        return group.size, np.ptp(group.allgather(len(rows[0]))) <= 1, joined(group, rows[0]).tolist()

    found = on_groups(comm, [np.arange(100)[slab(100, comm)]], stretches, step, useful)
    assert found == [(np.clip(comm.size // len(stretches), 1, useful), True, list(part)) for part in stretches]


def test_a_failure_in_one_group_is_raised_on_all_ranks(comm):
    def step(k, group, _):
        if group.sum(k):
            raise InputError("the second")

    with pytest.raises(InputError, match="the second"):
        on_groups(comm, [np.arange(100)[slab(100, comm)]], [range(50), range(50, 100)], step, 9)


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("count", [2, 9, 16, 17, 100])
def test_no_run_is_cut_however_short_the_slabs_are(comm, count, shift):
    pieces = [(first, *rows) for first, rows in whole_runs(comm, [np.arange(count)[slab(count, comm)]], 8, 16, shift)]
    pieces = [piece for part in comm.allgather(pieces) for piece in part]
    assert np.array_equal(np.concatenate([rows for _, rows in pieces]), np.arange(count))
    assert all(first == rows[0] and (first % 8 == shift or not first) for first, rows in pieces)
    assert min(count, 8) <= min(len(rows) for _, rows in pieces)


@pytest.mark.mpi
@pytest.mark.parametrize("width", [1, 3, 50])
def test_a_halo_reaches_past_ranks_with_few_rows(comm, width):
    counts = np.array([5, 0, 2, 1] * comm.size)[: comm.size]
    rows, first = np.arange(2.0 * counts.sum()).reshape(-1, 2), counts[: comm.rank].sum()
    before, after = halo(comm, rows[first : (end := first + counts[comm.rank])], width)
    assert before.tolist() == rows[:first][-width:].tolist() and after.tolist() == rows[end:][:width].tolist()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("decades", [1, 3, 6])
def test_the_estimate_of_a_condition_number_is_close_below_it(dtype, decades):
    random = np.random.default_rng(decades).standard_normal((2, 60, 60, 2)).view(complex)[..., 0]
    U, V = np.linalg.qr(random if dtype is complex else random.real)[0]
    R = np.linalg.qr(U * np.logspace(0, decades, 60) @ V)[1] * np.logspace(0, 8, 60)
    assert 0.7 < _condition(R, np.linalg.inv(R)) / np.linalg.cond(R / np.linalg.norm(R, axis=0)) < 1.001
