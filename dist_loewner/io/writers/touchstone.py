"""A model's response as Touchstone."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...data.ports import MODE_IMPEDANCES, mode_names
from ...model import Model
from ...model.network import converted
from ...parallel import Array
from ...parallel.rows import chunks
from ...runtime import InputError
from ...runtime.files import PathLike, atomic
from ..readers.waves import normalisation

_A_LINE = 4  # values
_PROBES = 31  # frequencies across the band
# A relative change of the response that is rounding; and the most that is put down to a fit, in times its error.
_ROUNDING, _OF_A_FIT, _MARGIN = 1e-14, 1e-4, 30


def write_response(model: Model, count: int, pieces: Iterable[tuple[Array, Array]], path: PathLike) -> None:
    """The response at `count` rising frequencies in Hz, in pieces: version 2 for `.ts`, and otherwise version 1."""
    ports, suffix = model.outputs, Path(path).suffix.lower()
    if model.parameter is None or model.outputs != model.inputs:
        raise InputError("Touchstone needs a square model whose parameter is known; give --parameter S, Y or Z")
    if suffix != ".ts" and int(suffix[2:-1]) != ports:
        raise InputError(f"the model has {ports} ports, so the name must end in .s{ports}p or .ts")
    z0 = np.full(ports, 50.0) if model.z0 is None else np.asarray(model.z0)
    # By custom .s2p holds any parameter, while .y2p holds Y.
    parameter = suffix[1].upper() if suffix[1] in "yzgh" else model.parameter
    modes, references, divisor = mode_names(model.names, ports) or [], z0, np.ones(1)
    lines = [
        f"! {model.order}-state model by dist-loewner",
        *(f"! Port[{k}] = {mode}" for k, mode in enumerate(modes, 1)),
    ]
    if suffix == ".ts":
        order, z0 = _mixed_mode_order(model, modes, z0)
        lines += ["[Version] 2.0", f"# Hz {parameter} RI R {z0[0]:.17g}", f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 21_12"] * (ports == 2) + [f"[Number of Frequencies] {count}"]
        lines += ["[Reference] " + " ".join(f"{z:.17g}" for z in z0), *order, "[Network Data]"]
    elif np.any(z0 != z0[0]):
        raise InputError("the ports have different reference impedances, which needs a .ts file")
    else:
        lines.append(f"# Hz {parameter} RI R {z0[0]:.17g}")
        divisor = divisor if parameter == "S" else normalisation(parameter, z0)
    rows, length = (1, ports**2) if ports <= 2 else (ports, ports)
    layout = [" ".join(["%.17g %.17g"] * (part.stop - part.start)) for part in chunks(length, _A_LINE)] * rows
    with atomic(path) as scratch, open(scratch, "w", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
        for hertz, H in pieces:
            H = (H if parameter == model.parameter else _converted(hertz, H, model, parameter, references)) / divisor
            values = np.ascontiguousarray(H.swapaxes(1, 2) if ports <= 2 else H).reshape(len(H), -1).view(float)
            np.savetxt(file, np.column_stack([hertz, values]), "%.17g " + "\n  ".join(layout))
        file.write("[End]\n" * (suffix == ".ts"))


def _converted(hertz: Array, H: Array, model: Model, parameter: str, z0: Array) -> Array:
    if model.parameter == "S" and model.z0 is None:
        raise InputError(f"converting S to {parameter} parameters needs their reference impedance; give --z0")
    error = np.clip(_MARGIN * model.report.get("h2_error", 0), _ROUNDING, _OF_A_FIT)
    if converted(model(1j * model.grid(_PROBES)), str(model.parameter), parameter, z0)[1].max() < error:
        raise InputError(
            f"to within the model's error, this network has no {parameter} parameters, as a series element has no Z "
            f"and a shunt element no Y. A name like .s{len(z0)}p keeps its own"
        )
    found, margins = converted(H, str(model.parameter), parameter, z0)
    if not margins.min() >= _ROUNDING:
        raise InputError(
            f"the {parameter} parameters are infinite at {hertz[margins.argmin()]:g} Hz; choose other frequencies"
        )
    return found


def _mixed_mode_order(model: Model, modes: list[str], z0: Array) -> tuple[list[str], Array]:
    """The keyword's line and the single-ended references; no line and `z0` unless each pair has both its modes."""
    labels = [(mode[0], int(mode.split()[1])) for mode in modes]
    numbers = sorted({number for mode, number in labels if mode != "s"})
    free = [port for port in range(1, len(z0) + 1) if ("s", port) not in labels]
    pairs = model.report.get("mode_pairs") or []
    if sorted(port for pair in pairs for port in pair) != free:
        pairs = list(map(list, zip(free[::2], free[1::2])))
    if (
        not labels
        or numbers != [*range(1, len(pairs) + 1)]
        or len(free) != 2 * len(pairs)
        or len(set(labels)) != len(z0)
    ):
        return [], z0
    items, single = [], np.zeros(len(z0))
    for (mode, number), reference in zip(labels, z0):
        own = [number] if mode == "s" else list(pairs[number - 1])
        reference, places = reference / MODE_IMPEDANCES[mode], np.subtract(own, 1)
        if single[places[0]] not in (0, reference):
            return [], z0
        single[places] = reference
        items.append(mode.upper() + ",".join(map(str, own)))
    return [f"[Mixed-Mode Order] {' '.join(items)}"], single
