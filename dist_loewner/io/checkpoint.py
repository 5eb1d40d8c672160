"""Saving a fit's finished steps, so that the same command can resume.

A step's result is small and the same on all ranks, so a checkpoint does not depend on their number.
The large blocks of a step that is under way are kept by `passes`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ..data import Samples
from ..parallel import Comm
from ..parallel.rows import chunks
from ..runtime import InputError, LoewnerError
from ..runtime.files import PathLike, check_outputs, write_arrays, write_text
from ..runtime.journal import Journal
from .passes import Passes, warn_of_lost_step

FORMAT_VERSION = 1
T = TypeVar("T")
Settings = dict[str, Any]

# The settings that every manifest names. Others are named only where they differ from their default, so
# that a new option changes no checkpoint's identity.
_FIRST = (
    *("order", "tol", "refine", "stable", "passive", "weight", "window", "drop_invalid", "symmetric", "method"),
    *("partition", "block", "directions", "arithmetic", "shift", "hss_tol", "adi_tol", "adi_matrix", "seed"),
)
_YOUNGER = ("samples",)  # fields that the first release's steps lack


def fingerprint(samples: Samples) -> str:
    """A checksum of all samples and their positions that no rank count changes. Collective."""
    total, first = 0, samples.first
    columns = [samples.omega, samples.H, samples.weight, samples.left]
    for salt, column in enumerate(columns):
        if column is None:
            continue
        width = int(np.prod(column.shape[1:])) * (2 if np.iscomplexobj(column) else 1)
        for rows in chunks(len(column), 2**18 // width):
            words = np.array(column[rows], np.result_type(column, float), order="C").view(np.uint64).ravel()
            words >>= np.uint64(16)  # a mean of merged samples may differ in its last bits
            places = np.arange(len(words), dtype=np.uint64) + np.uint64((first + rows.start) * width)
            words ^= (places * np.uint64(len(columns)) + np.uint64(salt + 1)) * np.uint64(0x9E3779B97F4A7C15)
            words *= np.uint64(0xBF58476D1CE4E5B9)
            total += int((words ^ (words >> np.uint64(31))).sum())
    return f"{samples.total}x{samples.ports[0]}x{samples.ports[1]}-{sum(samples.comm.allgather(total)) % 2**64:016x}"


def _text(manifest: dict[str, Any]) -> str:
    return json.dumps(manifest, sort_keys=True, indent=1)


def _open(folder: Path, wanted: dict[str, Any], defaults: Settings) -> dict[str, Any]:
    """The folder's manifest if it means the same as `wanted`; `wanted` if the folder has none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the checkpoint folder {folder}: {error.strerror}") from error
    check_outputs([path := folder / "checkpoint.json"])
    try:
        found = json.loads(path.read_text(encoding="utf-8"))
        theirs, ours = (defaults | manifest["settings"] for manifest in (found, wanted))
        changed = [name for name in theirs if name not in ours or theirs[name] != ours[name]]
        other = "data" if found["data"] != wanted["data"] else f"settings ({', '.join(changed)})" * bool(changed)
    except (OSError, ValueError, KeyError, TypeError):
        write_text(path, _text(wanted))  # new or damaged; each step says for itself whose it is
        return wanted
    if other:
        raise InputError(f"the checkpoint in {folder} belongs to other {other}; name another folder or empty it")
    return found


class Checkpoint:
    """A folder of finished steps; with no folder, nothing is saved. Creating it is collective."""

    def __init__(
        self, folder: PathLike | None, samples: Samples, settings: Settings, defaults: Settings, journal: Journal
    ) -> None:
        """A setting that a checkpoint does not name is younger than it, and counts as having its default."""
        self.folder, self.journal = Path(folder) if folder else None, journal
        if self.folder:
            named = {name: value for name, value in settings.items() if name in _FIRST or value != defaults[name]}
            wanted = {"format_version": FORMAT_VERSION, "data": fingerprint(samples), "settings": named}
            manifest = samples.comm.on_root(_open, self.folder, wanted, defaults)
            #: Stands in each step, to tell whose it is.
            self.identity = hashlib.sha256(_text(manifest).encode()).hexdigest()

    @classmethod
    def none(cls) -> Checkpoint:
        """One that saves nothing, for any samples."""
        return cls(None, cast(Samples, None), {}, {}, Journal())

    def names(self, pattern: str) -> list[str]:
        """The saved steps whose names match a regular expression. Not collective."""
        paths = sorted(self.folder.glob("*.npz")) if self.folder else []
        return [path.stem for path in paths if re.fullmatch(pattern, path.stem)]

    def passes(self, name: str, comm: Comm) -> Passes | None:
        """Where the step `name` may keep its passes while it is under way."""
        return Passes(self.folder / f"{name}.passes", self.identity, comm, self.journal) if self.folder else None

    def remember(self, name: str, compute: Callable[[], T], kind: type[T], comm: Comm) -> T:
        """The dataclass that `compute` returns, read back if an earlier run saved it under `name`.

        Collective over `comm`, which holds rank 0 of the fit and may be that rank alone.
        """
        if not self.folder:
            return compute()
        path = self.folder / f"{name}.npz"
        found, damaged = comm.on_root(self._read, path, kind)
        if found is not None:
            self.journal.notice("resumed from the checkpoint")
            return found
        if damaged:
            self.journal.notice(f"the checkpoint file {path.name} was damaged and has been recomputed")
        result = compute()
        comm.on_root(self._write, path, result)
        return result

    def read(self, name: str, kind: type[T]) -> T | None:
        """The step of that name, if it is there and sound. Not collective."""
        found = self._read(self.folder / f"{name}.npz", kind)[0] if self.folder else None
        if found is not None:
            self.journal.notice("resumed from the checkpoint")
        return found

    def _read(self, path: Path, kind: Any) -> tuple[Any, bool]:
        if not os.path.exists(path):
            return None, False
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                values = {name: stored[name] for name in stored}
            if str(values.pop("identity")) != self.identity:
                return None, True
            known = [field for field in dataclasses.fields(kind) if field.name in values or field.name not in _YOUNGER]
            fields = {field.name: values[field.name] for field in known}
        except Exception:  # zipfile and NumPy raise a dozen kinds on damage
            return None, True
        return kind(**{name: _restored(value) for name, value in fields.items()}), False

    def _write(self, path: Path, result: Any) -> None:
        fields = {name: np.nan if value is None else value for name, value in vars(result).items()}
        try:
            write_arrays(path, fields | {"identity": self.identity})
        except (OSError, LoewnerError) as error:
            warn_of_lost_step(self.journal, error)


def _restored(value: np.ndarray) -> Any:
    if value.ndim:
        return value
    return None if value.dtype.kind == "f" and np.isnan(value) else value.item()
