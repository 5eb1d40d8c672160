"""The model file."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, TypeVar

import numpy as np

from ..runtime import InputError
from ..runtime.files import PathLike, check_not_source
from ..runtime.memory import memory_limit
from .sparse_files import read_sparse, write_npz
from .system import System
from .validation import check_description

FORMAT_VERSION, WITH_DELAYS = 1, 5  # a release that knows no delays must refuse such a file
_LAST_RECORD = 2**16 + 22  # bytes of a zip file, at most, that count its members
_COPIES = 2  # of the matrices, while a model is made of them
S = TypeVar("S", bound=System)
T = TypeVar("T")


def description_of(model: System, prefix: str = "") -> dict[str, Any]:
    """The arrays that a file holds of a model, besides its report."""
    optional = {"band": model.band, "parameter": model.parameter, "z0": model.z0, "names": model.names or None}
    arrays = dict(zip("EABCD", (*model._matrices, model.D))) | optional
    return {prefix + name: value for name, value in arrays.items() if value is not None}


def write(path: PathLike, arrays: dict[str, Any], version: int, report: Mapping[str, Any]) -> None:
    """Write a model file of any kind to exactly `path`.

    Each kind holds E, A, B, C and D, because the first release looks for those before it looks at the version.
    """
    check_not_sources(path, report)
    write_npz(path, arrays | {"format_version": version, "report": json.dumps(report)})


def check_not_sources(path: PathLike, report: Mapping[str, Any]) -> None:
    """Raise if `path` is a file of the data that the report is of."""
    for source in (report.get("source"), *report.get("sources", ())):
        check_not_source(path, source)


def save(model: System, path: PathLike) -> None:
    delays = {"delays": model.delays} if model.delays.any() else {}
    write(path, description_of(model) | delays, WITH_DELAYS if delays else FORMAT_VERSION, model.report)


def readers_of(kind: type[S]) -> dict[int, Callable[[Any], S]]:
    """For the versions that hold one linear model."""

    def delayed(stored: Any) -> S:
        require(stored, "delays")
        return system_in(stored, kind)._with(delays=stored["delays"])

    return {FORMAT_VERSION: lambda stored: system_in(stored, kind), WITH_DELAYS: delayed}


def load(path: PathLike, readers: Mapping[int, Callable[[Any], T]]) -> T:
    """What the reader for the file's format version makes of its arrays."""
    try:
        with open(path, "rb") as file:
            _check_intact(file)
            with np.load(file, allow_pickle=False) as stored:
                require(stored, *"EABCD", "format_version")
                if (version := int(stored["format_version"].item())) not in readers:
                    known = ", ".join(map(str, sorted(readers)))
                    raise InputError(f"its format is version {version}; this release reads version {known}")
                return readers[version](stored)
    except (OSError, MemoryError, RecursionError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"cannot read the model {path}: {getattr(error, 'strerror', '') or error}") from error


def _check_intact(file: BinaryIO) -> None:
    """NumPy checks only the members that it reads to their end, and does not miss one that the directory has lost."""
    if file.read(2) != b"PK" and not zipfile.is_zipfile(file):
        raise InputError("it is not an .npz file")
    file.seek(max(file.seek(0, os.SEEK_END) - _LAST_RECORD, 0))
    announced = int.from_bytes(file.read().rpartition(b"PK\x05\x06")[2][6:8], "little")
    try:
        with zipfile.ZipFile(file) as archive:
            _check_size(archive, *(name[:-4] for name in archive.namelist() if name not in ("E.npy", "A.npy")))
            is_intact = min(len(archive.infolist()), 0xFFFF) == announced and archive.testzip() is None
    except InputError as error:
        raise InputError(f"{error}; or it is damaged") from error
    except Exception:  # zipfile raises a dozen kinds
        is_intact = False
    if not is_intact:
        raise InputError("it is damaged")
    file.seek(0)


def require(stored: Any, *names: str) -> None:
    if missing := [name for name in names if name not in stored]:
        raise InputError(f"it has no {', '.join(missing)}")


def system_in(stored: Any, kind: type[S], prefix: str = "") -> S:
    """The checked system whose arrays' names begin with `prefix`, as a `kind`."""
    require(stored, *(prefix + name for name in "EABCD"))
    band, names, z0, parameter = (stored.get(prefix + name) for name in ("band", "names", "z0", "parameter"))
    if band is not None and (band.shape != (2,) or band.dtype.kind not in "iuf"):
        raise InputError("its band must be two frequencies")
    if names is not None and (names.ndim != 1 or (names.size and names.dtype.kind != "U")):
        raise InputError("its names must be a list of texts")
    try:
        report = json.loads(str(stored.get(prefix + "report", "{}")))
    except ValueError:
        raise InputError("its report is not JSON") from None
    matrices = [*(_square(stored, prefix + name) for name in "EA"), *(stored[prefix + name] for name in "BCD")]
    system = kind(
        *matrices,
        band=None if band is None else (float(band[0]), float(band[1])),
        parameter=None if parameter is None else str(parameter),
        z0=np.full(matrices[-1].shape[:1], z0) if z0 is not None and z0.size == 1 else z0,
        names=() if names is None else tuple(map(str, names)),
        report=report,
    )
    check_description(system)
    return system


def _square(stored: Any, name: str) -> Any:
    if (matrix := read_sparse(stored.zip, name)) is not None:
        return matrix
    _check_size(stored.zip, *stored)
    return stored[name]


def _check_size(archive: zipfile.ZipFile, *names: str) -> None:
    sizes = (member.file_size for member in archive.infolist() if member.filename.removesuffix(".npy") in names)
    needed, (allowed, source) = _COPIES * sum(sizes), memory_limit(1)
    if needed > allowed:
        raise InputError(f"it would take {needed / 1e9:,.1f} GB, but {source} allows {allowed / 1e9:.1f} GB")
