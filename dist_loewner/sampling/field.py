"""A model whose outputs are all of a system's unknowns. Each rank keeps its slab of their rows throughout."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..model import Model
from ..parallel import Array, Comm
from ..parallel.qr import tall_triangle
from ..parallel.rows import chunks
from ..runtime import ComputationError
from ..runtime.files import PathLike, commit, scratch_beside

_NEGLIGIBLE = 1e-3  # of the tolerance: a direction of the snapshots, each of norm 1, that is left out
_ROWS = 2**13  # at a time


@dataclass(frozen=True)
class Basis:
    """Snapshots X = U Y with an orthonormal U, which is kept as X times `weights`."""

    snapshots: list[Array]  # each (this rank's rows, inputs)
    weights: Array  # (2 snapshots inputs, r)
    coordinates: Array  # Y: (snapshots, r, inputs), the same on all ranks

    @classmethod
    def of(cls, snapshots: list[Array], tol: float, comm: Comm) -> Basis:
        """Collective."""
        count, inputs = len(snapshots), snapshots[0].shape[1]
        blocks = (_side_by_side(snapshots, rows) for rows in chunks(len(snapshots[0]), _ROWS))
        R = tall_triangle(comm, blocks, 2 * count * inputs, float)
        norms = np.repeat(np.linalg.norm(R.reshape(len(R), count, -1), axis=(0, 2)), 2 * inputs)
        U, values, Vh = comm.on_root(np.linalg.svd, R / norms)
        kept = values > _NEGLIGIBLE * tol
        Y = (U[:, kept].T @ R).view(complex).reshape(-1, count, inputs).transpose(1, 0, 2)
        return cls(snapshots, (Vh[kept] / norms).T / values[kept], Y)

    def rows_of(self, coefficients: Array) -> Array:
        """This rank's rows of U times these."""
        mixing, count = self.weights @ coefficients, len(self.snapshots[0])
        found = np.empty((count, mixing.shape[1]))
        for rows in chunks(count, _ROWS):
            found[rows] = _side_by_side(self.snapshots, rows) @ mixing
        return found


def _side_by_side(snapshots: list[Array], rows: slice) -> Array:
    return np.ascontiguousarray(np.hstack([one[rows] for one in snapshots])).view(float)


def write_field(path: PathLike, model: Model, basis: Basis, comm: Comm) -> None:
    """Write E, A, B, C and D of a `model` of the coordinates, with C and D for all unknowns. Collective and atomic."""
    import h5py

    own = basis.rows_of(np.hstack([model.C, model.D]))
    first, total = comm.offset(len(own)), comm.sum(len(own))
    scratch = comm.on_root(_laid_out, comm.broadcast(scratch_beside(path)), model, total)
    try:
        for rank in range(comm.size):  # in turns, so that h5py needs no MPI and the file system no locks
            with comm.agree():
                if rank == comm.rank:
                    with h5py.File(scratch, "r+", locking=False) as file:
                        file["C"][first : first + len(own)], file["D"][first : first + len(own)] = np.hsplit(
                            own, [model.order]
                        )
        comm.on_root(commit, scratch, path)
    except OSError as error:
        raise ComputationError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


def _laid_out(path: Path, model: Model, unknowns: int) -> Path:
    import h5py

    with h5py.File(path, "w", locking=False) as file:
        file.update(E=model.E, A=model.A, B=model.B)
        for name, columns in (("C", model.order), ("D", model.inputs)):
            file.create_dataset(name, (unknowns, columns), float)
        file.attrs["band"] = model.band
    return path
