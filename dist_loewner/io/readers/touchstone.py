"""Touchstone 1 and 2, through scikit-rf's parser. `Network(path)` is never used: it tries to unpickle."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...data import FrequencyData
from ...data.ports import MODE_IMPEDANCES, MODES, mixed_mode_names
from ...data.traces import one_trace
from ...parallel import Array, Comm
from ...runtime import InputError
from .request import UNITS, Request, check_size
from .tables.titles import chosen_unit
from .text import numbers, plain_lines
from .variables import scatter
from .waves import OptionLine, normalisation, renormalised

_NUMBERS = re.compile(r"[-+\d.eE\s]*")
_LARGEST_ELEMENT = 1e-5  # H or F
_UNMEASURED = 1e-9  # what an analyser with one path writes for the other
_CHOICES = {"two-port data order": ("12_21", "21_12"), "matrix format": ("full", "lower", "upper")}
_KEYWORDS = {
    re.sub(r"\W", "", name): name
    for name in (
        *(*_CHOICES, "version", "reference", "mixed-mode order", "network data", "noise data", "end"),
        *("number of ports", "number of frequencies", "number of noise frequencies"),
        *("begin information", "end information"),
    )
}
_NOISE_ROW = 5  # numbers
_PORT_MODE = re.compile(rf"port\[\d+\] = ({'|'.join(MODES.values())}) (\d+)")  # as our exports name them


@dataclass
class _Contents:
    """A file's lines by their kind."""

    option: OptionLine | None = None
    keywords: dict[str, list[str]] = field(default_factory=dict)
    data: list[str] = field(default_factory=list)
    impedances: list[str] = field(default_factory=list)  # of the ports, as field solvers note them at each frequency
    terminations: list[str] = field(default_factory=list)  # Sonnet's keyword, and the ports' values
    waves: str | None = None
    modes: list[tuple[str, int]] = field(default_factory=list)


def _contents(path: Path, request: Request) -> _Contents:
    found, section, continued = _Contents(), "", False
    for number, raw in enumerate(plain_lines(path, request.encoding), 1):
        line, _, comment = (part.strip() for part in raw.partition("!"))
        if section == "begin information" and not re.match(r"(?i)\[\s*end\s+information", line):
            continue
        if line.startswith("["):
            section, words = _keyword(line, number)
            if found.keywords.setdefault(section, words) != words:
                raise InputError(f"line {number} contradicts an earlier [{section}]")
        elif line and found.terminations[-1:] == ["&"]:
            found.terminations[-1:] = line.replace("&", " &").split()
        elif line.startswith("#"):
            found.option = found.option or OptionLine.of(line[1:])
        elif line and section == "mixed-mode order" and line[0] in "DCSdcs":
            found.keywords[section] += line.split()
        elif line and section not in ("noise data", "end"):
            if not _NUMBERS.fullmatch(line) and not _NUMBERS.fullmatch(re.sub(r"(?i)nan|inf", "", line)):
                raise InputError(f"line {number} is neither numbers nor a comment: {line[:60]!r}")
            if section == "reference" and len(found.keywords[section]) < int(
                found.keywords.get("number of ports", [0])[0]
            ):
                found.keywords[section] += line.split()
            else:
                found.data.append(line)
        continued = _note(found, comment.lower(), continued and not line)
    return found


def _keyword(line: str, number: int) -> tuple[str, list[str]]:
    """In any spelling, with the words that follow it."""
    name, _, rest = line[1:].partition("]")
    if not (keyword := _KEYWORDS.get(re.sub(r"[\W_]", "", name.lower().replace("2", "two")))):
        raise InputError(
            f"line {number}: the keyword [{name[:40]}] is not supported. If it changes no value, delete it"
        )
    if keyword in _CHOICES and (rest := re.sub(r"[\W_]+", "_", rest.strip().lower())) not in _CHOICES[keyword]:
        raise InputError(f"line {number}: [{name}] must be followed by {' or '.join(_CHOICES[keyword])}")
    return keyword, rest.split()


def _note(found: _Contents, comment: str, continued: bool) -> bool:
    """Take what a comment says of the ports, and return whether the next may continue their impedances."""
    if found.data and (values := re.fullmatch(r"port impedance[\s!]*([-+\d.][-+\d.e\s]*)", comment)):
        found.impedances.append(values[1])
        return True
    if continued and re.search(r"\d", comment) and _NUMBERS.fullmatch(comment):
        found.impedances[-1] += f" {comment}"
        return True
    if not found.data and re.fullmatch(r"f?term\s[-+\d.e\s&]*\d[\s&]*", comment):
        found.terminations = comment.replace("&", " &").split()
    elif found.terminations[-1:] == ["&"] and comment:
        found.terminations[-1:] = comment.replace("&", " &").split()
    if waves := re.search(r"parameter uses the (power|pseudo|traveling) definition", comment):
        found.waves = waves[1]
    if mode := _PORT_MODE.fullmatch(comment):
        found.modes.append((mode[1][0], int(mode[2])))
    return False


def _ports(path: Path, found: _Contents) -> int:
    """From the keyword, the name, or else the first sample: its first line alone has an odd count of numbers."""
    if stated := found.keywords.get("number of ports") or re.findall(r"(?i)\.[syzgh](\d+)p$", path.name):
        return int(stated[0])
    count = 0
    for line in found.data:
        if count and len(line.split()) % 2:
            break
        count += len(line.split())
    if not count or count != 1 + 2 * (ports := round(np.sqrt(count // 2))) ** 2:
        raise InputError("its number of ports is unknown: name it like .s2p, or add [Number of Ports]")
    return ports


def _without_noise(data: list[str]) -> list[str]:
    """Noise rows end a two-port file of version 1. They start at a frequency that the samples have reached."""
    end = len(data)
    while end and len(data[end - 1].split()) == _NOISE_ROW:
        end -= 1
    if end < len(data) and not (
        end and float(data[end].split()[0]) <= max(float(line.split()[0]) for line in data[:end])
    ):
        raise InputError("its last line is cut short")
    return data[:end]


def _samples(found: _Contents, data: list[str], option: OptionLine, ports: int) -> tuple[Array, Array]:
    """The frequencies in the file's unit, and the matrices as they are written."""
    from skrf.io.touchstone import Touchstone

    layout = found.keywords.get("matrix format", ["full"])[0].lower()
    record = 1 + ports * (2 * ports if layout == "full" else ports + 1)
    ends = np.cumsum([0, *(len(line.split()) for line in data)])
    if not data or ends[-1] % record or np.sum(ends % record == 0) != ends[-1] // record + 1:
        raise InputError(f"its numbers do not make whole {ports}-port samples of {record} each; is it cut short?")
    if int((stated := found.keywords.get("number of frequencies", [ends[-1] // record]))[0]) != ends[-1] // record:
        raise InputError(f"it announces {stated[0]} frequencies but has {ends[-1] // record}")
    check_size((int(ends[-1]) // record, ports, ports), Comm())
    # The parser takes all after a falling frequency for noise data, converts Y and Z, and reorders mixed modes.
    # So it is shown a plain version 2 file of S parameters, with a line for each sample.
    order = found.keywords.get("two-port data order", ["21_12"])[0] if layout == "full" else "12_21"
    head = ["[Version] 2.0", f"# hz s {option.form} r 50", f"[Number of Ports] {ports}", f"[Matrix Format] {layout}"]
    rows = (" ".join(data[first:stop]) for first, stop in pairwise(np.flatnonzero(ends % record == 0)))
    text = io.StringIO("\n".join([*head, f"[Two-Port Data Order] {order}", "[Network Data]", *rows, "[End]"]))
    text.name = "data.ts"
    parsed = Touchstone(text)
    return parsed.f, parsed.s


def _terminations(items: list[str], omega: Array, ports: int) -> Array:
    """TERM lists R and X for each port. FTERM adds an L in series with those, and a C across all three."""
    values, each = numbers(" ".join(items[1:])), 2 if items[0] == "term" else 4
    if len(values) != each * ports:
        raise InputError(f"its {items[0].upper()} comment does not give {each} values for each of its {ports} ports")
    R, X, L, C = np.pad(values.reshape(ports, each), ((0, 0), (0, 4 - each))).T
    if np.any(np.abs([L, C]) > _LARGEST_ELEMENT):
        raise InputError("its FTERM comment seems not to be in henries and farads; export it on 50 ohm")
    return 1 / (1 / (R + 1j * (X + L * omega[:, None])) + 1j * C * omega[:, None])


def _references(found: _Contents, option: OptionLine, omega: Array, ports: int) -> Array:
    """Each port's impedance at each frequency, (count, ports)."""
    count = len(omega)
    if found.terminations:
        return _terminations(found.terminations, omega, ports)
    if not found.impedances:
        stated = found.keywords.get("reference", option.resistances * (ports if len(option.resistances) == 1 else 1))
        if len(stated) != ports:
            raise InputError(f"its option line must give one resistance, or {ports}")
        return np.tile([complex(text) for text in stated], (count, 1))
    values = numbers(" ".join(found.impedances))
    if len(found.impedances) != count or len(values) not in (2 * count * ports, 2 * count * ports**2):
        raise InputError("its Port Impedance comments do not give each port's impedance at each frequency")
    values = values.view(complex).reshape(count, -1)
    if values.shape[1] > ports and np.count_nonzero(values) > np.count_nonzero(values[:, :: ports + 1]):
        raise InputError("its ports' reference impedances are coupled; export it renormalised to 50 ohm")
    return values[:, :: ports + 1] if values.shape[1] > ports else values


def _in_mixed_modes(data: FrequencyData, order: list[str]) -> FrequencyData:
    """The ports stay in the file's order. Its references are those of the single-ended ports."""
    modes = [
        (item[0].lower(), tuple(map(int, item[1:].split(","))))
        for item in re.sub(r"\s*,\s*", ",", " ".join(order)).split()
    ]
    if len(modes) != data.outputs or sorted(k for mode, own in modes if mode != "c" for k in own) != [
        *range(1, data.outputs + 1)
    ]:
        raise InputError("its [Mixed-Mode Order] does not name each port once")
    pairs = [own for mode, own in modes if mode == "d"]
    labels = [(mode, own[0] if mode == "s" else 1 + list(map(set, pairs)).index(set(own))) for mode, own in modes]
    z0 = [np.asarray(data.z0)[own[0] - 1] * MODE_IMPEDANCES[mode] for mode, own in modes]
    names, notice = mixed_mode_names(str(data.parameter), labels), f"mixed-mode ports {' '.join(order)}"
    return replace(data, axis=0, z0=np.array(z0), names=names, pairs=tuple(pairs), notices=(*data.notices, notice))


def _parse(path: Path, request: Request) -> FrequencyData:
    found = _contents(path, request)
    if (option := found.option) is None:
        raise InputError(
            "it has no option line such as '# GHz S MA R 50', so its units are unknown. Add one at its top"
        )
    if request.unit:
        raise InputError("a Touchstone file states its own unit; drop --unit")
    ports, legacy = _ports(path, found), found.keywords.get("version", ["1"])[0].startswith("1")
    if len(found.keywords.get("reference", range(ports))) != ports:
        raise InputError(f"[Reference] must give {ports} impedances")
    rows = _without_noise(found.data) if legacy and ports == 2 else found.data
    frequencies, H = _samples(found, rows, option, ports)
    unit = chosen_unit(Request(unit=option.unit), "")
    omega = 2 * np.pi * (frequencies * round(UNITS[unit] / UNITS["Hz"]))
    z0 = _references(found, option, omega, ports)
    notices = [f"Touchstone {option.parameter} parameters; frequencies in {unit}"]
    notices += ["the noise block was skipped"] * (len(rows) < len(found.data))
    if ports == 2 and np.abs(H[:, :, 1]).max() <= _UNMEASURED * np.abs(H).max():
        notices.append(
            "S12 and S22 are zero, so they were not measured; only the first column of the model means anything"
        )
    if option.parameter == "S" and (np.any(z0 != z0[0]) or np.any(z0.imag) or found.terminations):
        target, waves = (
            complex(option.resistances[0]).real,
            found.waves or ("traveling" if found.impedances else "power"),
        )
        H, notice = renormalised(H, z0, target, waves)
        z0, notices = np.full_like(z0, target), [*notices, notice]
    if legacy and option.parameter != "S":
        H = H * normalisation(option.parameter, z0[0].real)
    data = FrequencyData(
        omega,
        H,
        axis=0,
        parameter=option.parameter,
        z0=z0[0].real,
        notices=tuple(notices),
    )
    if order := found.keywords.get("mixed-mode order"):
        data = _in_mixed_modes(data, order)
    elif len(found.modes) == ports:
        data = replace(data, axis=0, names=mixed_mode_names(option.parameter, found.modes))
    return one_trace(data, request.trace, Comm())


def read(path: Path, request: Request, comm: Comm) -> FrequencyData:
    """Collective."""
    return scatter(lambda: _parse(path, request), path, comm)
