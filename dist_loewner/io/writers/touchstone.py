"""A model's response as Touchstone."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...data.ports import MODE_IMPEDANCES, mode_names
from ...model import Model
from ...parallel import Array
from ...runtime import InputError
from ...runtime.files import PathLike, write_text
from ..readers.waves import normalisation


def write_response(model: Model, omega: Array, H: Array, path: PathLike) -> None:
    """The model's response H at omega: version 1 for a name like `.s2p`, version 2 for `.ts`."""
    ports, suffix = model.outputs, Path(path).suffix.lower()
    # Frequencies must rise: in a two-port's file, the first that does not begins the noise parameters.
    hertz, first = np.unique(omega / (2 * np.pi), return_index=True)
    if model.parameter is None or model.outputs != model.inputs:
        raise InputError("Touchstone needs a square model whose parameter is known; give --parameter S, Y or Z")
    if suffix != ".ts" and int(suffix[2:-1]) != ports:
        raise InputError(f"the model has {ports} ports, so the name must end in .s{ports}p or .ts")
    z0 = np.full(ports, 50.0) if model.z0 is None else np.asarray(model.z0)
    # By custom .s2p holds any parameter, while .y2p holds Y.
    parameter = suffix[1].upper() if suffix[1] in "yzgh" else model.parameter
    H, modes = _converted(H[first], model, parameter, z0), mode_names(model.names, ports) or []
    lines = [
        f"! {model.order}-state model by dist-loewner",
        *(f"! Port[{k}] = {mode}" for k, mode in enumerate(modes, 1)),
    ]
    if suffix == ".ts":
        order, z0 = _mixed_mode_order(model, modes, z0)
        lines += ["[Version] 2.0", f"# Hz {parameter} RI R {z0[0]:.17g}", f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 21_12"] * (ports == 2) + [f"[Number of Frequencies] {len(hertz)}"]
        lines += ["[Reference] " + " ".join(f"{z:.17g}" for z in z0), *order, "[Network Data]"]
    elif np.any(z0 != z0[0]):
        raise InputError("the ports have different reference impedances, which needs a .ts file")
    else:
        lines.append(f"# Hz {parameter} RI R {z0[0]:.17g}")
        H = H if parameter == "S" else H / normalisation(parameter, z0)
    for frequency, matrix in zip(hertz, H):
        rows = matrix.T.reshape(1, -1) if ports <= 2 else matrix
        parts = [row[start : start + 4] for row in rows for start in range(0, len(row), 4)]
        lines.append(
            f"{frequency:.17g} " + "\n  ".join(" ".join(f"{z.real:.17g} {z.imag:.17g}" for z in part) for part in parts)
        )
    write_text(path, "\n".join(lines + ["[End]"] * (suffix == ".ts")) + "\n")


def _converted(H: Array, model: Model, parameter: str, z0: Array) -> Array:
    from skrf import network

    if parameter == model.parameter:
        return H
    if model.parameter == "S" and model.z0 is None:
        raise InputError(f"converting S to {parameter} parameters needs their reference impedance; give --z0")
    if parameter in "GH" and len(z0) != 2:
        raise InputError("G and H parameters are defined for two ports only")
    references = np.tile(z0, (len(H), 1))
    S = H if model.parameter == "S" else getattr(network, f"{str(model.parameter).lower()}2s")(H, references)
    return getattr(network, f"s2{parameter.lower()}")(S, references)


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
