import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from support import joined

import dist_loewner as dl
from dist_loewner.parallel.rows import slab

OMEGA = np.linspace(1, 9, 11)
H = np.arange(66).reshape(11, 2, 3) * (1 + 2j)


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array


def write_matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.ascontiguousarray(np.atleast_2d(array).T)
            file[name] = array.view([("real", float), ("imag", float)]) if np.iscomplexobj(array) else array
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.h5": write_hdf5,
    "a.npz": np.savez,
    "packed.npz": lambda path, **arrays: np.savez_compressed(
        path, **{k: np.asfortranarray(v) for k, v in arrays.items()}
    ),
    "a.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "struct.mat": lambda path, **arrays: scipy.io.savemat(path, {"sweep": arrays}),
    "v73.mat": write_matlab_73,
}
LAYOUTS = [
    {"omega": OMEGA, "H": H},
    {"frequency": OMEGA / (2 * np.pi), "H": H},
    {"freq_GHz": OMEGA[None] / (2e9 * np.pi), "resp": H.transpose(1, 2, 0).copy(), "gain": np.ones(3)},
    {"W": OMEGA, "H_re": H.real.transpose(1, 0, 2).copy(), "H_im": H.imag.transpose(1, 0, 2).copy()},
]


@pytest.mark.mpi
@pytest.mark.parametrize("name", WRITERS)
def test_each_rank_gets_its_slab_whatever_the_names_and_axes(comm, mpi_tmp_path, name):
    for layout in LAYOUTS:
        comm.on_root(lambda layout=layout: WRITERS[name](mpi_tmp_path / name, **layout))
        data = dl.read(mpi_tmp_path / name, comm=comm)
        assert np.allclose(data.omega, OMEGA[slab(11, comm)]) and np.array_equal(joined(comm, data.H), H)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_a_rank_never_holds_much_more_than_its_slab(comm, mpi_tmp_path, name):
    comm.on_root(lambda: WRITERS[name](mpi_tmp_path / name, omega=np.arange(1e5), H=np.ones((10**5, 6, 6), complex)))
    tracemalloc.start()
    data = dl.read(mpi_tmp_path / name, comm=comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.H.nbytes + 16e6


@pytest.mark.parametrize(
    ("arrays", "cause", "options"),
    [
        ({"x": OMEGA, "H": H}, "--unit", {"unit": "rad/s"}),
        ({"omega": OMEGA, "a": H, "b": 2 * H}, "--response", {"response": "a"}),
        ({"w": OMEGA, "f": 2 * OMEGA, "H": H}, "--frequency", {"frequency": "w"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, arrays, cause, options):
    np.savez(path := tmp_path / "a.npz", **arrays)
    with pytest.raises(dl.InputError, match=cause):
        dl.read(path)
    data = dl.read(path, **options)
    assert np.array_equal(data.omega, OMEGA) and np.array_equal(data.H, H)


class Bomb:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["a.s2p", "a.ts", "a.npz", "a.mat", "a.csv", "a.h5", "a.uff"])
@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_opened(tmp_path, name, protocol):
    (tmp_path / name).write_bytes(pickle.dumps(Bomb(tmp_path / "ran"), protocol))
    np.savez(tmp_path / "objects.npz", omega=OMEGA, H=np.array([Bomb(tmp_path / "ran")] * 11))
    for path in (name, "objects.npz"):
        for reader in (dl.read, dl.load):
            with pytest.raises(dl.InputError):
                reader(tmp_path / path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, **LAYOUTS[0])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(dl.InputError, match=f"cannot read .*{name}"):
        dl.read(path)


def test_a_file_too_large_to_hold_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("omega", (10**10,), float, chunks=(1000,))
        file.create_dataset("H", (10**10, 9, 9), complex, chunks=(100, 9, 9))
    with pytest.raises(dl.InputError, match="at least .* ranks"):
        dl.read(tmp_path / "a.h5")


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_functions_are_arranged_by_node(tmp_path, binary):
    import pyuff

    records = [
        pyuff.prepare_58(
            binary=binary,
            func_type=4,
            rsp_node=10 + i,
            rsp_dir=3,
            ref_node=1 + j,
            ref_dir=1,
            data=H[:, i, j],
            x=OMEGA,
            id1="frf",
            rsp_ent_name="a",
            ref_ent_name="a",
            abscissa_spacing=1,
            abscissa_spec_data_type=18,
            ordinate_spec_data_type=12,
            orddenom_spec_data_type=13,
        )
        for j in (2, 0, 1)
        for i in (1, 0)
    ]
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(records, "add")
    data = dl.read(tmp_path / "a.uff")
    assert np.allclose(data.H, H) and np.allclose(data.omega, 2 * np.pi * OMEGA) and data.names[1] == "10+Z / 2+X"
    pyuff.UFF(str(tmp_path / "b.uff")).write_sets(records[:-1], "add")
    with pytest.raises(dl.InputError, match="do not pair"):
        dl.read(tmp_path / "b.uff")


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_samples_in_another_hdf5_file_are_read_or_missed_by_name(tmp_path, kind):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["raw"] = [1j, 2, 3]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(omega=[1.0, 2, 3], calibration=[1j, 1j, 1j], loop=h5py.ExternalLink("a.h5", "/"))
        if kind == "link":
            file["H"] = h5py.ExternalLink("other.h5", "raw")
        else:
            (layout := h5py.VirtualLayout((3,), complex))[:] = h5py.VirtualSource("other.h5", "raw", (3,), complex)
            file.create_virtual_dataset("H", layout)
    assert dl.read(tmp_path / "a.h5").H.ravel().tolist() == [1j, 2, 3]
    (tmp_path / "other.h5").unlink()
    with pytest.raises(dl.InputError, match="other.h5.* missing"):
        dl.read(tmp_path / "a.h5")
