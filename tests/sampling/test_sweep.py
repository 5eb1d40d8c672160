import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import command, ladder, only_message, random_system, response

import dist_loewner as dl
from dist_loewner.cli.main import main
from dist_loewner.parallel import Comm
from dist_loewner.studies.zoo.simulators import membrane
from dist_loewner.svd import petsc, sparse

BAND, OMEGA = (0.5, 20), np.linspace(0.5, 20, 1500)
SYSTEM = random_system(16, 2, 2, feedthrough=True)


def H(s, system=SYSTEM):
    return response(system, [s.imag])[0]


def worst(found, wanted):
    sizes = np.linalg.norm(wanted, axis=(1, 2))
    return np.max(np.linalg.norm(found - wanted, axis=(1, 2)) / np.maximum(sizes, 1e-3 * sizes.max()))


def as_sparse(system=SYSTEM):
    A, B, C, D = system
    return dl.SparseSystem([-sp.csr_array(A), sp.identity(len(A))], B, C, D)


@pytest.mark.mpi
def test_each_rank_solves_its_own_frequencies_and_the_model_holds_between_them(comm):
    asked, told = [], []
    model = dl.sweep(lambda s: asked.append(s.imag) or H(s), BAND, comm=comm, progress=lambda *now: told.append(now))
    assert " solves, error " in [remark for phase, _, remark in told if phase == "solve"][-1]
    counts, report = comm.allgather(len(asked)), model.report
    assert sorted(np.concatenate(comm.allgather(asked))) == sorted(set(report["solved"])) and min(counts) == max(counts)
    assert report["solves"] == sum(counts) <= 12 + comm.size and model.order == 16 and report["tol_met"]
    assert worst(model(1j * OMEGA), response(SYSTEM, OMEGA)) < 1e-4


@pytest.mark.parametrize("shape", [(1, 3), (400, 1), (1, 400)])
def test_a_response_of_any_shape_is_followed_and_a_field_takes_fewer_solves(shape):
    system = random_system(24, *shape)
    model = dl.sweep(lambda s: H(s, system), BAND)
    assert worst(model(1j * OMEGA[::3]), response(system, OMEGA[::3])) < 1e-4
    assert model.report["solves"] <= (17 if max(shape) > 3 else 28)


@pytest.mark.parametrize("function", [lambda s: (s + 1) ** -4, lambda s: (s + 1) ** -6, lambda s: s * s + 1 / (s + 1)])
def test_a_repeated_pole_is_not_taken_for_the_solvers_noise(function):
    model = dl.sweep(function, BAND)
    assert model.report["solves"] <= 10 and worst(model(1j * OMEGA), function(1j * OMEGA)[:, None, None]) < 1e-4


def test_a_passive_network_gets_a_passive_and_reciprocal_model():
    model, omega = dl.sweep(lambda s: ladder(np.array([s.imag]), 5)[0], (0, 2e9), parameter="S", z0=50), OMEGA * 1e8
    assert model.passivity().passive and model.report["reciprocal"] and list(model.z0) == [50, 50]
    assert worst(model(1j * omega), ladder(omega, 5)) < 1e-4


@pytest.mark.filterwarnings("ignore:the solves suffice")
def test_a_structure_without_damping_ends_the_sweep_with_its_natural_frequencies():
    model = dl.sweep(dl.SparseSystem([sp.diags([1.0, 9, 50]), None, sp.identity(3)], [1, 1, 1]), BAND)
    assert model.report["solves"] < 10 and model.modes().natural_frequencies ** 2 == pytest.approx([1, 9, 50])


@pytest.mark.parametrize(("noise", "is_met"), [(1e-7, True), (1e-3, False)])
def test_a_solvers_noise_ends_the_sweep_and_is_warned_of_if_it_matters(noise, is_met, recwarn):
    rng = np.random.default_rng(0)
    model = dl.sweep(lambda s: H(s) * (1 + noise * rng.normal(size=(2, 2, 2)) @ [1, 1j]), BAND)
    assert model.report["solves"] < 60 and model.report["tol_met"] == is_met
    assert ["own noise" in str(one.message) for one in recwarn] == [True] * (not is_met)
    assert worst(model(1j * OMEGA), response(SYSTEM, OMEGA)) < max(1e-4, 10 * noise)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("wrong", "cause"),
    [(lambda: 1 / 0, "ZeroDivision"), (lambda: np.nan, "NaN"), (lambda: 1.0, "shape"), (str, "neither")],
)
def test_a_solve_that_fails_names_its_frequency(comm, wrong, cause):
    with pytest.raises((dl.InputError, dl.ComputationError), match=cause) as caught:
        dl.sweep(lambda s: wrong() if s.imag < 0.6 else H(s), BAND, comm=comm)
    assert "(0.5 rad/s)" in str(caught.value)


@pytest.mark.mpi
def test_a_singular_matrix_names_its_frequency(comm):
    with pytest.raises(dl.InputError, match=r"singular at .*\(20 rad/s\)"):
        system = dl.SparseSystem([sp.diags([400.0, 1, 2]), None, sp.identity(3)], [1, 1, 1])
        dl.sweep(system, BAND, ranks_per_solve=comm.size, comm=comm)


@pytest.mark.mpi
def test_a_sweep_that_was_stopped_repeats_no_solve_on_other_ranks(comm, mpi_tmp_path):
    asked = []

    def function(s):
        if len(asked) == limit:
            raise OSError("stopped")
        return asked.append(s) or H(s)

    limit = 5
    with pytest.raises(dl.ComputationError):
        comm.on_root(lambda: dl.sweep(function, BAND, checkpoint=mpi_tmp_path, comm=Comm()))
    limit = None
    model = dl.sweep(function, BAND, checkpoint=mpi_tmp_path, comm=comm)
    assert model.report["solves"] == comm.sum(len(asked)) and "with 5 solves" in " ".join(model.report["notices"])
    with pytest.raises(dl.InputError, match="not of this system"):
        dl.sweep(as_sparse(), BAND, checkpoint=mpi_tmp_path, comm=comm)


@pytest.mark.mpi
def test_the_whole_field_is_right_after_a_resumption_with_other_groups(comm, mpi_tmp_path):
    drum, path = membrane(2, 6, 10), mpi_tmp_path / "field.h5"
    system, options = dl.SparseSystem([drum.K, drum.D, drum.M], drum.B, [None, drum.B.T]), {"field": path, "comm": comm}
    with dl.runtime.host.no_warnings():
        dl.sweep(
            system, drum.band, max_solves=4, checkpoint=mpi_tmp_path / "solves", ranks_per_solve=comm.size, **options
        )
    model, omega = (
        dl.sweep(system, drum.band, checkpoint=mpi_tmp_path / "solves", **options),
        np.linspace(*drum.band, 150),
    )
    with h5py.File(path, locking=False) as file:
        found = response([file[name][()] for name in "ABCD"], omega, file["E"][()])
    assert worst(found, np.array([drum.field(1j * one) for one in omega])) < 1e-4
    assert worst(model(1j * omega), np.array([drum(1j * one) for one in omega])) < 1e-4
    assert "with 4 solves" in " ".join(model.report["notices"])


@pytest.mark.mpi
def test_petscs_matrices_are_gathered_and_its_options_choose_the_solver(comm):
    (A, B, C, D), PETSc = SYSTEM, petsc.require()[0]
    spread = PETSc.Mat().createAIJ(A.shape, nnz=2, comm=comm.mpi)
    for row in range(*spread.getOwnershipRange()):
        spread[row, np.flatnonzero(A[row]).tolist()] = -A[row][A[row] != 0]
    spread.assemble()
    system = dl.SparseSystem([spread, np.eye(16)], B, C, D)
    spread.destroy()
    assert np.array_equal(system.matrices[0].toarray(), -A)
    chosen = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2}
    for name, value in chosen.items():
        petsc.options()[name] = value
    try:
        with pytest.raises(dl.ComputationError, match="rad/s.*gmres did not converge"):
            dl.sweep(system, BAND, comm=comm)
    finally:
        for name in chosen:
            del petsc.options()[name]


def test_scipy_solves_where_petsc_is_missing(monkeypatch):
    monkeypatch.setattr(sparse, "libraries", lambda: None)
    assert worst(dl.sweep(as_sparse(), BAND)(1j * OMEGA), response(SYSTEM, OMEGA)) < 1e-4


def test_each_kind_of_file_gives_the_same_matrices(here):
    (A, B, C, D), PETSc = SYSTEM, petsc.require()[0]
    given = {"A": sp.csr_array(A), "B": B, "C": C, "D": D}
    scipy.io.savemat("s.mat", given)
    (here / "market").mkdir(), (here / "petsc").mkdir()
    for name, matrix in given.items():
        scipy.io.mmwrite(f"market/{name}.mtx", matrix, precision=17)
        rows, viewer = sp.csr_matrix(matrix), PETSc.Viewer().createBinary(f"petsc/{name}.bin", "w", PETSc.COMM_SELF)
        PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF).view(viewer)
        viewer.destroy()
    with h5py.File("v73.mat", "w") as file:
        columns = sp.csc_array(A)
        file.update(
            {"A/data": columns.data, "A/ir": columns.indices, "A/jc": columns.indptr, "B": B.T, "C": C.T, "D": D.T}
        )
        file["A"].attrs.update(MATLAB_sparse=16, MATLAB_class="double")
    assert {dl.SparseSystem._from_file(name)._fingerprint() for name in ("s.mat", "market", "petsc", "v73.mat")} == {
        as_sparse()._fingerprint()
    }
    (here / "market/K.mtx").write_bytes((here / "market/A.mtx").read_bytes())
    with pytest.raises(dl.InputError, match="it has A, B, C, D, K"):
        dl.SparseSystem._from_file("market")


def test_the_command_saves_its_best_model_at_the_limit_of_solves(here):
    scipy.io.savemat("s.mat", dict(zip("ABCD", random_system(40))))
    done = command(
        "sweep", "s.mat", "--band", 0.1, 3, "--max-solves", 9, "-o", "m.npz", "--report", "r", ranks=2, status=3
    )
    assert "limit of 9 solves" in done.stderr and dl.load("m.npz").report["tol_met"] is False
    assert json.loads((here / "r").read_text())["solves"] == 9
    assert "is an input" in only_message(command("sweep", "s.mat", "--band", 1, 2, "--field", "s.mat", status=2))


@pytest.mark.parametrize("order", [list, sorted])
def test_an_outside_solver_that_prints_seven_digits_is_led_to_the_tolerance(here, capsys, order):
    system, solved = random_system(12), []
    (here / "d.csv").write_text("f (Hz),re,im\n")
    while main(["suggest", "d.csv", "--band", "0.1", "3", "--count", "2", "-o", "m.npz"]) == 0:
        if not (hertz := list(map(float, capsys.readouterr().out.split()))):
            break
        values = response(system, 2 * np.pi * np.array(solved := order(solved + hertz))).ravel()
        np.savetxt("d.csv", np.column_stack([solved, values.real, values.imag]), "%.7g", ",", header="f (Hz),re,im")
    omega = 2 * np.pi * np.linspace(0.1, 3, 1000)
    assert len(solved) <= 20 and worst(dl.load("m.npz")(1j * omega), response(system, omega)) < 1e-4
