"""Frequency response functions in Universal File Format data set 58, through pyuff."""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...data import FrequencyData
from ...data.traces import one_trace
from ...parallel import Comm
from ...runtime import InputError
from .request import UNITS, Request
from .tables.titles import chosen_unit
from .text import bounded_lines, open_text
from .variables import scatter

_RESPONSE_FUNCTION = 4
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
Point = tuple[int, str, int]  # a node, its name where that is needed to tell it from another, and a direction
_ID_LINES = 5  # of free text, before the line that names the points
_POINTS_LINE = re.compile(r"[ \d]{4}\d[ \d-]{9}\d[ \d]{4}\d[ \d]{9}\d")
_VALUE = r"[-+]?\d*\.\d+[EeDd][-+]\d+"
_VALUES = re.compile(rf"(?:\s*(?:{_VALUE})|\s+\d+\b)*\s*{_VALUE}")
_UNEVEN: dict[tuple[str, ...], tuple[int, ...]] = {
    ("4", "0"): (13, 20, 13, 20),
    ("6", "0"): (13, 20, 20),
}  # a line's columns, for real and complex doubles


def _label(node: int, name: str, direction: int) -> str:
    place = f"{name} {node or ''}".strip() if name else str(node)
    return place + "+" * (direction > 0) + _DIRECTIONS[direction]


def _tidy_lines(path: Path, request: Request) -> Iterator[bytes]:
    """Plain bytes for pyuff, which reads fixed columns. Only the lines that describe a function may be empty."""
    with open_text(path, request.encoding) as source:
        lines = [line.rstrip("\n\x1a ") for line in bounded_lines(source)]
    start, widths = None, tuple[int, ...]()
    for at, line in enumerate(lines):
        if line.strip() == "58" and "-1" in (earlier.strip() for earlier in lines[max(at - 2, 0) : at]):
            end = next((k for k in range(at + 1, len(lines)) if _POINTS_LINE.match(lines[k])), at)
            described = lines[at + 1 : end]
            described = described if len(described) <= _ID_LINES else list(filter(None, described))
            start = end
            yield from (
                f"{text or 'NONE'}\n".encode("ascii", "replace")
                for text in [line, *(described + [""] * _ID_LINES)[:_ID_LINES]]
            )
        elif line and (start is None or at >= start):
            if start is not None and at == start + 1:
                widths = _UNEVEN.get(tuple(line.split()[:3:2]), ())
            if start is not None and _VALUES.fullmatch(line):
                line = _in_columns(line.upper().replace("D", "E"), widths if at > start + _ID_LINES else ())
            yield f"{line}\n".encode("ascii", "replace")


def _in_columns(line: str, widths: tuple[int, ...]) -> str:
    """Some programs give an abscissa as many characters as its values."""
    values = list(map(float, re.findall(_VALUE, line)))
    if len(line) <= sum(widths[: len(values)]) or not 0 < len(values) <= len(widths):
        return line
    return "".join(f"{value:{width}.{width - 6 - (value < 0)}E}" for value, width in zip(values, widths))


def _records(path: Path, request: Request) -> list[dict]:
    import pyuff

    with tempfile.TemporaryDirectory() as folder:
        if not re.search(rb"(?m)^\s*58b", path.read_bytes()):
            Path(folder, "a.uff").write_bytes(b"".join(_tidy_lines(path, request)))
            path = Path(folder, "a.uff")
        reader = pyuff.UFF(str(path))
        records = [reader.read_sets(int(index)) for index in np.flatnonzero(np.asarray(reader.get_set_types()) == 58)]
    return [record for record in records if record["func_type"] == _RESPONSE_FUNCTION]


def _points(records: list[dict], side: str) -> list[Point]:
    """The response or the reference of each record, along the positive direction."""
    points = [(r[f"{side}_node"], str(r[f"{side}_ent_name"]).strip(), abs(r[f"{side}_dir"])) for r in records]
    if len({(node, direction) for node, _, direction in points}) == len(set(points)):
        return [(node, "" if node or name == "NONE" else name, direction) for node, name, direction in points]
    return points


def _parse(path: Path, request: Request) -> FrequencyData:
    if not (records := _records(path, request)):
        raise InputError("it has no complete frequency response function (data set 58, function type 4)")
    count = records[0]["num_pts"]
    x = np.asarray(records[0]["x"], float)[:count]
    # A last line may be filled up with zeros.
    if not all(r["num_pts"] == count <= len(r["data"]) and np.array_equal(r["x"][:count], x) for r in records):
        raise InputError("its functions are cut short, or not all on the same frequencies")
    if any(np.any(r["data"][count:]) for r in records):
        raise InputError(f"a function has more than the {count:,} values that it announces")
    signs = [-1 if (r["rsp_dir"] < 0) != (r["ref_dir"] < 0) else 1 for r in records]
    entries = defaultdict(list)
    for record, sign, *key in zip(records, signs, _points(records, "rsp"), _points(records, "ref")):
        entries[tuple(key)].append(sign * np.asarray(record["data"][:count]))
    outputs, inputs = (
        sorted(dict.fromkeys(key[side] for key in entries), key=lambda point: point[0]) for side in (0, 1)
    )
    outputs, inputs = (sorted(side) if not any(name for _, name, _ in side) else side for side in (outputs, inputs))
    if len(entries) != len(outputs) * len(inputs) or len({len(found) for found in entries.values()}) > 1:
        raise InputError(
            f"its {len(records)} functions do not pair each of {len(outputs)} responses equally often with each of "
            f"{len(inputs)} references"
        )
    label = str(records[0].get("abscissa_axis_units_lab") or "").strip()
    unit = chosen_unit(request, f"frequency [{re.sub('(?i)^none$', '', label)}]")
    H = np.array([[np.concatenate(entries[output, reference]) for reference in inputs] for output in outputs])
    names = tuple(f"{_label(*output)} / {_label(*reference)}" for output in outputs for reference in inputs)
    notices = [f"{len(outputs)} responses by {len(inputs)} references, in order of node; frequencies in {unit}"]
    notices += [f"{signs.count(-1)} functions along a negative direction were turned round"] * (-1 in signs)
    data = FrequencyData(np.tile(x, H.shape[2] // count) * UNITS[unit], H, axis=2, names=names, notices=tuple(notices))
    return one_trace(data, request.trace, Comm())


def read(path: Path, request: Request, comm: Comm) -> FrequencyData:
    """Collective."""
    return scatter(lambda: _parse(path, request), path, comm)
