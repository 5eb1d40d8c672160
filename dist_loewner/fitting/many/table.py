"""The table of many fits, as CSV."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress

from ...runtime.files import PathLike, write_text
from .one import Outcome

_FIELDS = "file", "status", "order", "h2_error", "passive", "message", "error_between"
_TITLES = 200  # characters that hold those
_OF_A_MODE = "frequency_hz", "frequency_std_hz", "q", "q_std"
# What a spreadsheet would take for a formula, or for a number or a date.
_NOT_TEXT = re.compile(r"\s*[-=+@]|[\d\s.,:/%+-]*\d[\d\s.,:/%+eE-]*$")


def write_table(path: PathLike, outcomes: Sequence[Outcome], modes: int) -> None:
    titles = [*_FIELDS, "model", *(f"mode{k + 1}_{name}" for k in range(modes) for name in _OF_A_MODE)]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(titles)
    for outcome in outcomes:
        values = [getattr(outcome, name) for name in (*_FIELDS, "path")]
        values += [number for mode in outcome.modes for number in mode]
        writer.writerow([*map(_cell, values), *[""] * (len(titles) - len(values))])
    write_text(path, text.getvalue())


def is_table(path: PathLike) -> bool:
    """Whether it begins as `write_table` does, also after a spreadsheet has saved it again."""
    with suppress(OSError), open(path, encoding="utf-8-sig", errors="replace") as file:
        return tuple(re.findall(r"\w+", file.readline(_TITLES))[: len(_FIELDS)]) == _FIELDS
    return False


def _cell(value: object) -> object:
    if isinstance(value, int | float | None):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    # Where the decimal mark is a comma, a spreadsheet starts a new cell at each semicolon.
    return "'" * bool(_NOT_TEXT.match(text)) + re.sub(r";(?=[\s\"]*[-=+@])", ";'", text)
