"""The few layouts whose columns are named by something other than their titles."""

from __future__ import annotations

import re

from ....runtime import InputError
from ..text import SPELLINGS
from .dialect import Dialect, split
from .titles import names_frequencies, parse

_FIXED = {".zma": ["frequency (Hz)", "|Z| (Ohm)", "phase (deg)"], ".frd": ["frequency (Hz)", "dB", "phase (deg)"]}
_IVIUM = ["Z' (Ohm)", "Z'' (Ohm)", "frequency (Hz)"]
_PARAMETER, _NUMBER = re.compile(r"(?i)[syz](?:[dcs]{2})?\d\d"), re.compile(r"\d+")
# What the traces A and B of a 4294A impedance analyser hold, by its measure parameter.
_TRACES = {
    r"(impedance|admittance) mag phase \((deg|rad)\)": (r"|\1|", r"\1 phase (\2)"),
    r"r\W+x": ("R (Ohm)", "X (Ohm)"),
    r"g\W+b": ("G (S)", "B (S)"),
}


def fixed_titles(suffix: str, width: int) -> list[str] | None:
    """Those of a loudspeaker's impedance or response file."""
    titles = _FIXED.get(suffix.lower())
    return titles if titles and len(titles) == width else None


def titles_of(dialect: Dialect, above: list[str], first: list[str]) -> list[str]:
    """A table's, with what the lines `above` it and the file's `first` ones add."""
    if dialect.width == len(_IVIUM) and "primary_data" in "".join(above) and "Method=Impedance" in "".join(first):
        return _IVIUM
    return _with_parameters(_trace_titles(dialect.titles or [], above, first), above, dialect.separator)


def _with_parameters(titles: list[str], above: list[str], separator: str | None) -> list[str]:
    """A row of names such as S11 stands for the traces' numbers in the titles, or else above their first columns."""
    rows = ([cell.lstrip("!#% ") for cell in split(line, separator)] for line in reversed(above))
    row = next(
        (cells for cells in rows if any(cells[1:]) and all(map(_PARAMETER.fullmatch, filter(None, cells[1:])))), None
    )
    if row is None or any(parse(title).place for title in titles):
        return titles
    names, parts = (
        list(filter(_PARAMETER.fullmatch, row)),
        [k for k, title in enumerate(titles) if not names_frequencies(title)],
    )
    numbers = {k: int(found[0]) for k in parts if (found := _NUMBER.search(titles[k]))}
    if set(numbers.values()) == set(range(1, len(names) + 1)):
        return [
            f"{names[numbers[k] - 1]} {_NUMBER.sub('', title, 1)}" if k in numbers else title
            for k, title in enumerate(titles)
        ]
    over = [next(filter(None, row[k::-1]), "") for k in range(len(titles))]
    if len(row) > len(titles) or len({sum(over[k] == name for k in parts) for name in names}) > 1:
        raise InputError(
            f"it is unclear which columns are {', '.join(names)}; delete that row, and name them in the titles"
        )
    return [f"{over[k]} {title}" if k in parts and over[k] in names else title for k, title in enumerate(titles)]


def _trace_titles(titles: list[str], above: list[str], first: list[str]) -> list[str]:
    """The titles of a 4294A's trace, which are the same whatever it holds; other titles as they are.

    `above` are the lines before this table, and `first` the file's first.
    """
    parameter = re.search(r'(?i)measure parameter: *([^"\r\n]*)', "".join(first).translate(SPELLINGS))
    trace = re.findall(r"(?i)\btrace: *([ab])\b", "".join(above).translate(SPELLINGS))
    if not (parameter and trace and len(titles) == 3 and "data trace real" in titles[1].lower()):
        return titles
    if "complex" in (name := parameter[1].strip(" ,;\t").lower()):
        return titles
    for pattern, meanings in _TRACES.items():
        if found := re.fullmatch(pattern, name):
            meaning = found.expand(meanings["ab".index(trace[-1].lower())])
            return [titles[0], meaning.replace("|impedance|", "|Z| (Ohm)").replace("|admittance|", "|Y| (1/Ohm)"), "-"]
    raise InputError(f"its traces hold {parameter[1]}; save the impedance as magnitude and phase, or as R-X")
