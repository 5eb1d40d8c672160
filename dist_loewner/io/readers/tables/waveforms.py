"""A table of times and of values, such as a simulation's input."""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....parallel import Array, Comm
from ....runtime import InputError
from ...systems.values import value_of
from ..request import Request, words
from ..text import bounded_lines, open_text
from .rows import own_rows
from .sections import all_tables
from .titles import Title, parse

_TIME_NAMES = {"t", "time", "zeit", "temps", "seconds"}
_COUNTERS = {"index", "sample", "n", "point"}
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SUFFIXED = re.compile(rf"(?<![\w.])({_REAL})((?![eEdD][-+]?\d)[^\W\d_]+)\b")
_ROW = re.compile(rf"[\s+]*[-+]?{_REAL}\w*(?:[\s,;]+[-+]?{_REAL}\w*)+[\s,;]*")
_SUFFIX = re.compile(r"((?i:meg|[fpnukgt])|[m\xb5\u03bc])?[sSVvA]?")


def read_waveform(path: Path, request: Request) -> tuple[Array, Array, str]:
    """Seconds, a column for each signal in its plain unit, and a notice of how they were read. Not collective."""
    with tempfile.TemporaryDirectory() as folder:
        with open_text(path, request.encoding) as file, open(plain := Path(folder, "a"), "w", encoding="utf-8") as copy:
            copy.writelines(_without_suffixes(line, at) for at, line in enumerate(bounded_lines(file), 1))
        return _read(plain, replace(request, encoding="utf-8"))


def _without_suffixes(line: str, at: int) -> str:
    """A row such as 1n 5m, as SPICE's sources have them, in plain numbers."""

    def plain(found: re.Match[str]) -> str:
        if not (known := _SUFFIX.fullmatch(found[2])):
            raise InputError(f"line {at}: the suffix of {found[0]!r} is unknown, or could be milli or mega")
        return repr(value_of(found[1] + (known[1] or "").lower(), {}))

    return _SUFFIXED.sub(plain, line) if _SUFFIXED.search(line) and _ROW.fullmatch(line) else line


def _read(path: Path, request: Request) -> tuple[Array, Array, str]:
    with open_text(path, request.encoding) as file:
        table = max(all_tables(bounded_lines(file), request), key=lambda table: table.length)
    if table.fault:
        raise InputError(table.fault)
    width, texts = table.dialect.width, table.titles
    titles = [parse(text) for text in texts[:width]] if texts else [Title(f"column {k + 1}") for k in range(width)]
    table.titles = [title.text for title in titles]
    used = [k for k, title in enumerate(titles) if title.name not in _COUNTERS]
    times = [k for k in used if titles[k].unit == "second" or _TIME_NAMES & set(words(titles[k].name)[:1])]
    if texts and len(times) != 1:
        raise InputError(
            f"its titles ({', '.join(map(repr, texts))}) do not name one column of times, such as time (ns)"
        )
    used = [*(times or used[:1]), *(k for k in used if k not in (times or used[:1]))]
    for title in (titles[k] for k in used):
        if title.doubt or title.base or table.dialect.units:
            raise InputError(f"the column {title.text!r} cannot be used, since {title.doubt or 'it is no plain value'}")
    values = own_rows(path, table, used, request, Comm()).real
    t, *signals = (titles[k].values(column) for k, column in zip(used, values.T))
    notice = f"times from {titles[used[0]].text!r}, {t[0]:g} to {t[-1]:g} s; input from "
    return t, np.transpose(signals), notice + ", ".join(repr(titles[k].text) for k in used[1:])
