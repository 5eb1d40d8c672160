"""Which files are fitted, and where their models go."""

from __future__ import annotations

import hashlib
import os
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from ...runtime import InputError
from ...runtime.files import PathLike
from .table import is_table

# From the plainest to one that is unique. A file gets the first that no other file wants.
_NAMINGS: tuple[Callable[[Path], str], ...] = (
    lambda path: path.stem,
    lambda path: f"{path.parent.name}-{path.stem}",
    lambda path: path.name.replace(".", "-"),
    lambda path: f"{path.stem}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}",
)


def holds_a_model(path: PathLike) -> bool | None:
    """Whether an archive is a model file; None if it is missing or no sound archive."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:  # which raises a dozen kinds on damage
        return "format_version.npy" in archive.namelist()
    return None


def files_in(path: PathLike) -> list[str]:
    """The path itself; or a folder's files, without hidden ones and what an earlier run wrote there."""
    if not os.path.isdir(path):
        return [os.fspath(path)]
    found = sorted(entry.path for entry in os.scandir(path) if entry.is_file() and not entry.name.startswith("."))
    if not (found := [one for one in found if not (holds_a_model(one) if one.endswith(".npz") else is_table(one))]):
        raise InputError(f"the folder {path} has no files to fit")
    return found


def model_paths(files: Iterable[str], folder: Path) -> dict[str, Path]:
    """A path in the folder for each file. None is an input or holds samples, and no two differ only in case."""
    pending, paths = {file: Path(os.path.abspath(file)) for file in files}, dict[str, Path]()
    inputs, taken = set(map(_identity, pending)), set[str]()
    for naming in _NAMINGS:
        wanted = {file: folder / f"{naming(path)}.npz" for file, path in pending.items()}
        rivals = Counter(path.name.casefold() for path in wanted.values())
        for file, path in wanted.items():
            name = path.name.casefold()
            is_data = _identity(path) in inputs or holds_a_model(path) is False
            if rivals[name] == 1 and name not in taken and not is_data:
                paths[file] = path
                taken.add(name)
                del pending[file]
    if pending:
        raise InputError(f"{folder} has no free name for the model of {next(iter(pending))}; choose another folder")
    return paths


def _identity(path: PathLike) -> object:
    """The same for all names and links of a file."""
    with suppress(OSError):
        return (status := os.stat(path)).st_dev, status.st_ino
    return os.path.realpath(path)
