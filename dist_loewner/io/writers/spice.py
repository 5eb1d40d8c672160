"""A model as a SPICE subcircuit of capacitors, inductors, linear controlled sources and ideal lines."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...data.ports import mode_names
from ...model import Model
from ...model.conversion import standard_form
from ...model.proper import Form, with_pade
from ...parallel import Array
from ...runtime import InputError
from ...runtime.files import PathLike, write_text

_LEAK = 1e12  # ohms. Its thermal noise, 1.3e-16 A in 1 Hz, is 1e-5 of a 50 ohm resistor's
_COLUMNS = 80  # of a line, which every SPICE reads
# A delay that turns the top of the band by fewer radians is no line, whose length would limit the time step, but an
# all-pass of this order, which is off by 1e-10; or nothing at all.
_SHORTEST, _PADE, _NEGLIGIBLE = 1.0, 5, 1e-7
_STEP_ERROR, _A_TURN = 0.01, 0.3  # of the peak; and the most radians of the band's top in one step
_NUDGE = 1e-7  # relative, in a difference quotient
_VALUES = 2**20  # at a time


def _load(node: str, conductance: float, reference: str = "0") -> list[str]:
    """A conductance. As a resistor it would add thermal noise that the modelled part does not have.

    A controlled source is no DC path to PSpice, so a leak lies beside it, whose current the source makes up for.
    """
    pins = f"{node} {reference}"
    return [f"Gr{node} {pins} {pins} {conductance - 1 / _LEAK:.17g}", f"Rd{node} {pins} {_LEAK:g}"]


def _port(k: int, r: str, parameter: str, z0: float, u: str, y: str) -> list[str]:
    """Ties the pins p<k> and `r` to the input node `u` and the output node `y`."""
    if parameter == "Y":
        return [f"Eu{k} {u} 0 p{k} {r} 1", f"Gp{k} p{k} {r} {y} 0 1", *_load(f"p{k}", 0, r)]
    if parameter == "Z":
        return [f"Vp{k} p{k} m{k} 0", f"Ep{k} m{k} {r} {y} 0 1", f"Hu{k} {u} 0 Vp{k} 1"]
    # With the waves u = (V + z0 I) / (2 sqrt z0) and y = (V - z0 I) / (2 sqrt z0):
    # I = V / z0 - 2 y / sqrt z0 and u = V / sqrt z0 - y.
    root = np.sqrt(z0)
    return [
        *_load(f"p{k}", 1 / z0, r),
        f"Gp{k} {r} p{k} {y} 0 {2 / root:.17g}",
        *_load(u, 1),
        f"Gv{k} 0 {u} p{k} {r} {1 / root:.17g}",
        f"Gw{k} 0 {u} {y} 0 -1",
    ]


def _line(start: str, end: str, delay: float) -> list[str]:
    """An ideal, matched line that carries the voltage of `start` to `end`; nothing without a delay."""
    lines = [f"Et{end} t{end} 0 {start} 0 1", f"T{end} t{end} 0 {end} 0 Z0=1 TD={delay:.17g}", *_load(end, 1)]
    return lines * bool(delay)


def _growth(F: Array, omega: float) -> list[str]:
    """Adds s F u to y: each input drives its value, as a current, through an inductor of 1 ohm at `omega`."""
    lines = []
    for j in 1 + np.flatnonzero(F.any(axis=0)):
        lines += [f"Gl{j} 0 l{j} u{j} 0 1", f"Ll{j} l{j} 0 {1 / omega:.17g}"]
    return lines + [f"Gf{i + 1}_{j + 1} 0 y{i + 1} l{j + 1} 0 {omega * F[i, j]:.17g}" for i, j in zip(*np.nonzero(F))]


def _terminal(k: int, r: str, node: str, is_input: bool) -> list[str]:
    """Ties a block's pin i<k> or o<k>, against `r`, to its input or output `node`."""
    if is_input:
        return [f"Ei{k} {node} 0 i{k} {r} 1", *_load(f"i{k}", 0, r)]
    return [f"Eo{k} o{k} {r} {node} 0 1"]


def _lines_of(model: Model) -> tuple[list[Array], list[Array]]:
    """The outputs' and the inputs' delays that become lines; and those that are so short that a line would stall."""
    (outputs, inputs), top = model.port_delays, np.abs(model.grid(2)).max()
    ways = [[outputs + moved, inputs - moved] for moved in (0, inputs.min() / 2)]
    delays = min(ways, key=lambda way: sum(np.count_nonzero(part * (part * top < _SHORTEST)) for part in way))
    lines = [part * (part * top >= _SHORTEST) for part in delays]
    return lines, [(part - line) * (part * top > _NEGLIGIBLE) for part, line in zip(delays, lines)]


def safe_step(model: Model) -> float:
    """The longest time step at which the trapezoidal rule changes the response in the band by about 1% of its peak.

    The rule gives at omega what the model has at omega (1 + (omega h)^2 / 12). No step may pass a line's delay.
    """
    omega, response = np.abs(model.grid()), model._with(delays=None).response()
    omega = np.append(omega, np.clip(np.abs(model.poles.imag), omega.min(), omega.max()))
    peak = warping = 0.0
    for some in np.array_split(omega[omega > 0], 1 + len(omega) * model.D.size // _VALUES):
        H, beside = (response((_NUDGE + 1j * shift) * some) for shift in (1, 1 + _NUDGE))
        changes = np.abs(beside - H).max(axis=(1, 2)) / _NUDGE * some**2 / 12
        peak, warping = max(peak, np.abs(H).max()), max(warping, changes.max())
    lines = np.concatenate(_lines_of(model)[0])
    return float(
        min(np.sqrt(_STEP_ERROR * peak / warping) if warping else np.inf, _A_TURN / omega.max(), *lines[lines > 0])
    )


def remarks(model: Model) -> list[str]:
    """What a user of the netlist must know."""
    return [
        f"in a transient run, keep the time step at or below {safe_step(model):.1e} s",
        "the netlist makes no thermal noise",
    ]


def write_model(
    model: Model, path: PathLike, name: str | None = None, reference_pins: bool = False, block: bool = False
) -> None:
    """A subcircuit named `name` or after the file, whose ports each have a pin against ground, or two pins.

    A block has a pin for each input, whose voltage it reads, and then one for each output, whose voltage it sets.
    """
    block = block or model.outputs != model.inputs
    if model._is_complex or not (block or model.parameter in ("S", "Y", "Z")):
        raise InputError(
            "a subcircuit needs a real model, and --parameter S, Y or Z for ports, or --block for input and output pins"
        )
    if not block and model.parameter == "S" and model.z0 is None:
        raise InputError("the reference impedance of these S parameters is unknown; give --z0")
    name = re.sub(r"^(?=\d|$)", "m", re.sub(r"\W", "_", name or Path(path).stem, flags=re.ASCII))
    (late, early), short = _lines_of(model)
    pins, ties = _pins(model, early, late, reference_pins, block)
    kind = "from the voltages at i1, ... to those at o1, ..." if block else f"of {model.parameter} parameters"
    lines = [f"* {model.order}-state model {kind}, by dist-loewner", *(f"* {text}" for text in remarks(model))]
    lines += [f"* p{k}: {mode}" for k, mode in enumerate(mode_names(model.names, model.outputs) or [], 1) if not block]
    lines += textwrap.wrap(f".subckt {name} {' '.join(pins)}", _COLUMNS, subsequent_indent="+ ", break_long_words=False)
    for k, delay in enumerate(early, 1):
        ties += _line(f"a{k}", f"u{k}", delay)
    for k, delay in enumerate(late, 1):
        ties += _load(f"y{k}", 1) + _line(f"y{k}", f"b{k}", delay)
    states = _states(with_pade(standard_form(model), short[0], short[1], _PADE), model.centre)
    write_text(path, "\n".join([*lines, *ties, *states, f".ends {name}"]) + "\n")


def _pins(model: Model, early: Array, late: Array, with_references: bool, block: bool) -> tuple[list[str], list[str]]:
    """Their names, and what ties them to the inputs and the outputs, or to the outer ends of their lines."""
    inputs = [f"{'a' if delay else 'u'}{k}" for k, delay in enumerate(early, 1)]
    outputs = [f"{'b' if delay else 'y'}{k}" for k, delay in enumerate(late, 1)]
    pins, lines = list[str](), list[str]()
    for letter, nodes in (("i", inputs), ("o", outputs)) if block else (("p", inputs),):
        for k, node in enumerate(nodes, 1):
            r = f"r{letter * block}{k}" if with_references else "0"
            pins += [f"{letter}{k}", *[r] * with_references]
            lines += [f"Rd{r} {r} 0 {_LEAK:g}"] * with_references  # so that a port may float
            if block:
                lines += _terminal(k, r, node, letter == "i")
            else:
                z0 = 0.0 if model.z0 is None else model.z0[k - 1]
                lines += _port(k, r, str(model.parameter), z0, node, outputs[k - 1])
    return pins, lines


def _states(form: Form, centre: float) -> list[str]:
    """From the nodes u to currents into the nodes y."""
    # Dividing each state's equation by its pole's size, and its voltage by its gain, leaves
    # conductances and voltages near 1, where the simulator's absolute tolerances are meant to work.
    (_, B, C, D, F), A, lines = form, sp.csr_array(form.A), []
    rate = np.sqrt(A.power(2).sum(axis=1))
    rate[rate == 0] = centre
    gain = np.sqrt((abs(A.sign()) + sp.eye_array(len(B))).sign() @ np.sum(B**2, axis=1)) / rate
    gain[gain == 0] = gain.max(initial=0) or 1
    A, B, C = sp.diags_array(1 / (rate * gain)) @ A @ sp.diags_array(gain), B / (rate * gain)[:, None], C * gain
    for m, diagonal in enumerate(A.diagonal(), 1):
        lines += [f"Cx{m} x{m} 0 {1 / rate[m - 1]:.17g}", *_load(f"x{m}", -diagonal)]
    for label, to, source, matrix in (
        ("a", "x", "x", A - sp.diags_array(A.diagonal())),
        ("b", "x", "u", B),
        ("c", "y", "x", C),
        ("d", "y", "u", D),
    ):
        lines += [
            f"G{label}{i + 1}_{j + 1} 0 {to}{i + 1} {source}{j + 1} 0 {value:.17g}"
            for i, j, value in zip(*sp.find(matrix))
        ]
    return lines + _growth(F, centre)
