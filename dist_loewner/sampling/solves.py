"""What a sweep keeps of each solve, in memory and in its checkpoint."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..io.passes import warn_of_lost_step
from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..runtime import InputError, LoewnerError
from ..runtime.files import PathLike, atomic, check_outputs, write_arrays, write_text
from ..runtime.journal import Journal

FORMAT_VERSION = 1
SKETCH = 256  # random combinations of a field's values, which steer as well as the field does
_BUCKETS = 4096  # into which the values are first summed with random signs
_INTACT = 1e-10  # relative, in the sketch of a field that is read back


@dataclass(frozen=True)
class Solve:
    number: int  # its place in the sweep
    omega: float
    H: Array  # (outputs, inputs)
    sketch: Array | None = None  # (SKETCH, inputs), of the field


def frequency(omega: float) -> str:
    return f"{omega / math.tau:.9g} Hz ({omega:.9g} rad/s)"


def sketched(rows: Array, first: int, total: int) -> Array:
    """What these rows, from `first` on, add to the sketch of a field with `total` rows."""
    summing, mixing = _sketch(total)
    return (mixing @ np.ascontiguousarray(summing[:, first : first + len(rows)] @ rows).view(float)).view(complex)


@lru_cache(1)
def _sketch(total: int) -> tuple[Any, Array]:
    rng, buckets = np.random.RandomState(0), min(total, _BUCKETS)  # whose numbers no release of NumPy changes
    places = rng.permutation(total) % buckets
    summing = sp.csc_array((rng.choice([-1.0, 1.0], total), places, np.arange(total + 1)), (buckets, total))
    return summing, rng.standard_normal((SKETCH, buckets))


class SolveStore:
    """A folder with a file for each solve, and for each rank's rows of its field. With none it keeps nothing."""

    def __init__(self, folder: PathLike | None, identity: dict[str, Any], comm: Comm, journal: Journal) -> None:
        """Collective. The solves of the same system serve any band and any tolerance."""
        self.folder, self.comm, self.journal = Path(folder) if folder else None, comm, journal
        if self.folder:
            comm.on_root(_open, self.folder, {"format_version": FORMAT_VERSION, "sweep": identity})

    def save(self, solve: Solve, rows: Array | None, first: int, group: Comm) -> None:
        """Collective over the `group` that has made it. The solve's own file comes last, so its field is whole."""
        if not self.folder:
            return
        arrays = {name: value for name, value in vars(solve).items() if value is not None}
        try:
            if rows is not None:
                arrays["parts"] = np.array(group.allgather((first, first + len(rows))))
                path = self._part(solve.number, first)
                with group.agree(), atomic(path) as scratch, open(scratch, "wb") as file:
                    np.save(file, rows)
            group.on_root(write_arrays, self.folder / f"solve-{solve.number:05}.npz", arrays)
        except (OSError, LoewnerError) as error:
            warn_of_lost_step(self.journal, error)

    def earlier(self) -> list[Solve]:
        """Those that are sound, in their order. Collective."""
        found: list[Solve | None] = self.comm.on_root(lambda: list(map(_read, self._files())))
        if None in found:
            self.journal.notice("some solves in the checkpoint were damaged")
        return [one for one in found if one]

    def next_number(self) -> int:
        """Collective."""
        return self.comm.on_root(lambda: max((int(path.stem[6:]) + 1 for path in self._files()), default=0))

    def field(self, solve: Solve, total: int) -> Array | None:
        """This rank's slab of an earlier solve's field; None on all ranks if that is damaged. Collective."""
        assert self.folder and solve.sketch is not None
        own = slab(total, self.comm)
        rows = np.zeros((own.stop - own.start, solve.H.shape[1]), complex)
        with suppress(Exception), np.load(self.folder / f"solve-{solve.number:05}.npz") as stored:
            for start, stop in stored["parts"].tolist():
                if (low := max(start, own.start)) < (high := min(stop, own.stop)):
                    part = np.load(self._part(solve.number, start), mmap_mode="r")
                    rows[low - own.start : high - own.start] = part[low - start : high - start]
        found = self.comm.sum(sketched(rows, own.start, total))
        return rows if np.linalg.norm(found - solve.sketch) <= _INTACT * np.linalg.norm(solve.sketch) else None

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("solve-*[0-9].npz")) if self.folder else []

    def _part(self, number: int, first: int) -> Path:
        assert self.folder
        return self.folder / f"field-{number:05}-{first}.npy"


def _read(path: Path) -> Solve | None:
    with suppress(Exception), np.load(path, allow_pickle=False) as stored:  # zipfile raises a dozen kinds on damage
        return Solve(int(stored["number"]), float(stored["omega"]), stored["H"], stored.get("sketch"))
    return None


def _open(folder: Path, wanted: dict[str, Any]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the checkpoint folder {folder}: {error.strerror}") from error
    check_outputs([path := folder / "checkpoint.json"])
    if not path.exists():
        write_text(path, json.dumps(wanted, indent=1))
    with suppress(ValueError):
        if json.loads(path.read_bytes()) == wanted:
            return
    raise InputError(
        f"the checkpoint in {folder} is not of this system, or not of a sweep that also does or does not keep its "
        "field; name another folder"
    )
