"""A model's response, or its modes, as CSV."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from itertools import chain

import numpy as np

from ...data.ports import mode_names
from ...model import Model
from ...model.storage import check_not_sources
from ...parallel import Array
from ...runtime.files import PathLike, atomic


def _write(path: PathLike, titles: list[str], rows: Iterable[Iterable[float]]) -> None:
    with atomic(path) as scratch, open(scratch, "w", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([titles], (map(float, row) for row in rows)))


def write_columns(path: PathLike, columns: dict[str, Array], model: Model) -> None:
    """Titled columns that were computed from the model, whose data they must not replace."""
    check_not_sources(path, model.report)
    with atomic(path) as scratch:
        np.savetxt(
            scratch, np.column_stack(list(columns.values())), "%.15g", ",", header=",".join(columns), comments=""
        )


def _entry_titles(model: Model, suffixes: tuple[str, str]) -> list[str]:
    # Titles are made here, or match the pattern of mixed-mode names, so no spreadsheet meets a formula in them.
    if mode_names(model.names, model.outputs):
        return [f"{name}_{suffix}" for name in model.names for suffix in suffixes]
    letter = model.parameter or "H"
    return [f"{letter}_{i + 1}_{j + 1}_{suffix}" for i, j in np.ndindex(*model.D.shape) for suffix in suffixes]


def write_response(model: Model, pieces: Iterable[tuple[Array, Array]], path: PathLike) -> None:
    """The model's response, from pieces of its frequencies in Hz and its values, in the form that `read` takes back."""
    titles = ["re", "im"] if model.D.size == 1 and not model.parameter else _entry_titles(model, ("re", "im"))
    parts = (np.column_stack([hertz, np.ascontiguousarray(H).reshape(len(H), -1).view(float)]) for hertz, H in pieces)
    _write(path, ["frequency", *titles], chain.from_iterable(parts))


def write_modes(model: Model, path: PathLike) -> None:
    """A row for each real pole and each conjugate pair, with its shape, its participation and its error bars."""
    table = model.modes()
    titles = ["frequency_hz", "damping_ratio", "pole_re", "pole_im"]
    for name, count in (("shape", model.outputs), ("participation", model.inputs)):
        titles += [f"{name}_{index + 1}_{part}" for index in range(count) for part in ("re", "im")]
    vectors = np.ascontiguousarray(np.column_stack([table.poles, table.shapes, table.participations])).view(float)
    values = [table.natural_frequencies / (2 * np.pi), table.damping_ratios, vectors]
    titles += ["frequency_std_hz", "damping_ratio_std", "supported"]
    values += [table.frequency_deviations / (2 * np.pi), table.damping_deviations, table.supported]
    if model.delays.any():
        titles += [f"delay_{i + 1}_{j + 1}_s" for i, j in np.ndindex(*model.D.shape)]
        values.append(np.tile(model.delays.ravel(), (len(table.poles), 1)))
    _write(path, titles, np.column_stack(values))
