"""How a table is written: its separator, its decimal mark, its titles and where its data begins."""

from __future__ import annotations

import cmath
import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from ....runtime import InputError
from ..request import UNITS, Request, words
from ..text import SPELLINGS
from .titles import FREQUENCY_NAMES, names_frequencies, spelled_out
from .units import Unit, frequency_units, unit_of

COMMENT_MARKS = ("#", "!", "%", "//", "*")
_LABELS = 5  # the first cells of a row, which may say what it is
_COMMA = "\ue000"  # stands for one while titles are split
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "#num!", "#value!", "#div/0!"}
_REAL = r"(?:\d[\d.,' ]*|[.,]\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(rf"\(?[-+]?(?:{_REAL}|nan|inf|infinity)(?:[ij]| ?[-+] ?{_REAL}[ij])?\)?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_UNIT_CELL = re.compile(
    r"(?i)[(\[]?(|1|.?hz|.?rad/s(ec)?|db\w*|deg\w*|\W|\Wc|lin|re|im|real|imag|sec|bits|v vs\. ref\.)[)\]]?"
)
_TYPED = r"(?i:[kmgt]?hz|db|deg|rad|[kmM]?ohms?)|\xb0|[kmM]?\u03a9|m?V"  # the units that a cell may carry
_WITH_UNIT = re.compile(rf"([-+]?{_REAL}(?<! )) ?({_TYPED})")
_FLOAT = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
_PRINTED = r"[-+]?\d\.\d+e[-+]\d+"
_POLAR = re.compile(rf"(?i)\(\s*({_FLOAT})\s*dB\s*,\s*({_FLOAT})[^\d()]{{0,3}}\)")
_CARTESIAN = re.compile(rf"(?i)(?<=\s)({_PRINTED}),\s*({_PRINTED})(?!\S)")
_SIMULATED_ROW = re.compile(rf"(?i)\s*(\d+\s+)?{_PRINTED}\s")


def _with_complex_cells(line: str) -> str:
    """Circuit simulators' pairs, (1.2dB,-45\N{DEGREE SIGN}) and 1.0e+00,-4.0e-03, as single complex numbers."""

    def polar(found: re.Match[str]) -> str:
        value = cmath.rect(10 ** (float(found[1]) / 20), math.radians(float(found[2])))
        return f"{value.real!r}{value.imag:+}j"

    if "," in line and _SIMULATED_ROW.match(line):
        line = _CARTESIAN.sub(lambda found: f"{found[1]}{float(found[2]):+}j", line)
    return _POLAR.sub(polar, line) if "(" in line else line


def _unquoted(cell: str) -> str:
    """A prime at the end of a title, as in Z', is no quote."""
    cell = cell.strip()
    return cell.strip(cell[0]).strip() if cell[:1] in ("'", '"') and cell else cell


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, trimmed and unquoted."""
    line = (
        (line if line.isascii() else unicodedata.normalize("NFKC", line.replace("\xba", "\xb0")))
        .translate(SPELLINGS)
        .strip("\r\n\0")
    )
    line = _with_complex_cells(line)
    if separator is None:
        line = re.sub(rf"(?<=\d) ({_TYPED})(?!\S)", r"\1", line)
    cells = (
        line.split() if separator is None else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return list(map(_unquoted, cells))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or _quantity(cell) is not None


def _quantity(cell: str) -> tuple[str, float, str] | None:
    """Of a cell such as "1.2 kHz": the number, its factor and the plain unit."""
    if not (found := _WITH_UNIT.fullmatch(cell)):
        return None
    if found[2].lower().endswith("hz"):
        unit = "mHz" if found[2] == "mHz" else frequency_units(found[2])[0][0]
        return found[1], UNITS[unit] / UNITS["Hz"], "Hz"
    known = (1.0, "dB") if found[2].lower() == "db" else _unit(found[2])
    return (found[1], *known) if known else None


def _unit(text: str) -> Unit | None:
    return unit_of(spelled_out(text))


def names_a_frequency(text: str) -> bool:
    """Whether a title does; or a line that has several titles and no number."""
    cells = [cell.strip() for cell in re.split(r"[,;\t]|\s{2,}", text[:1000])]
    cells = cells if len(cells) > 1 else [text[:1000], *text[:1000].split()]
    numbers = len(cells) > 1 and any(is_number(cell) for cell in cells if text[:1] in COMMENT_MARKS)
    return not numbers and any(map(names_frequencies, cells))


def is_comment(cells: list[str]) -> bool:
    first = next(filter(None, cells), "")
    return first.startswith(COMMENT_MARKS) and first.lower() not in _MISSING


def could_be_data(cells: list[str], width: int) -> bool:
    """Whether a line at an edge of the table is a row of it, if a faulty one, and not a title or a footer."""
    numbers = sum(map(is_number, cells))
    starts_like_one = numbers > 0 and is_number(cells[0]) and len(cells) > 1
    return not is_comment(cells) and (starts_like_one or (numbers >= max(2, width - 1) and len(cells) >= width))


def number(cell: str, decimal: str, unit: str | None = None) -> complex:
    """The value of a cell, in `unit` if that is given; NaN for a missing one. Raises ValueError for anything else."""
    if cell.lower() in _MISSING:
        return complex("nan")
    if (quantity := _quantity(cell)) or unit:
        if not quantity or unit not in (None, quantity[2]):
            raise ValueError(cell)
        return quantity[1] * number(quantity[0], decimal)
    if cell.startswith("(") and not re.search(r"[ij]\)$", cell, re.IGNORECASE):  # as accountants write a minus
        if not re.fullmatch(r"\([\d.,].*\)", cell):
            raise ValueError(cell)
        return -number(cell[1:-1], decimal)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    if not is_number(cell) or {".": ",", ",": "."}[decimal] in cell:
        raise ValueError(cell)
    cell = re.sub(r" ?([-+]) ?", r"\1", cell.lower().replace(",", ".").replace("d", "e"))
    return complex(re.sub(r"i(?=\)?$)", "j", cell))


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None for white space
    decimal: str
    first: int  # the number of lines before the data
    width: int  # cells in a row, less empty ones at its end
    titles: list[str] | None
    complex_cells: set[int]
    filled: set[int]  # the columns that are not empty
    units: dict[int, str]  # of the columns whose cells carry one
    is_by_rows: bool = False  # a cell within a row calls it the frequencies


def _profile(line: str, separator: str | None) -> int:
    """How many numbers a line holds, if it looks like a row of data."""
    if line.lstrip("\ufeff \t").startswith(COMMENT_MARKS):
        return 0
    cells = [cell for cell in split(line, separator) if cell]
    count = sum(map(is_number, cells))
    return count if count >= 2 and 2 * count >= len(cells) else 0


_ONE_COLUMN = "it has a single column of numbers. Samples need a row for each frequency, with the response's two parts"


class NoRows(InputError):
    """The lines are no table at all."""


def _separator(lines: list[str]) -> str | None:
    sample = [line for line in lines if line.strip()][-60:]
    counts = {mark: [_profile(line, mark) for line in sample] for mark in (";", "\t", "|", ",", None)}
    rows = {mark: sum(map(bool, found)) for mark, found in counts.items()}
    if not max(rows.values()):
        is_one_column = sum(is_number(line.strip()) for line in sample) > 2
        raise NoRows(_ONE_COLUMN if is_one_column else "it has no rows of numbers")
    # "1,5 2,5" also splits at its commas, into cells with a space between digits.
    if rows[None] and any(re.search(r",\d+(e[-+]?\d+)? +[-+]?\d+,\d", line.lower()) for line in sample):
        rows[","] = 0
    if (
        rows["\t"]
        and sum(counts[None]) > sum(counts["\t"])
        and not any(re.search(r"\d \d{3}\b", line.translate(SPELLINGS)) for line in sample)
    ):
        rows["\t"] = 0  # tabs and spaces mixed
    return next(mark for mark, count in rows.items() if count >= 0.6 * max(rows.values()))


def _decimal(cells: list[str], stated: str | None) -> str:
    if stated is not None:
        if stated not in (".", ","):
            raise InputError("the decimal mark must be '.' or ','")
        return stated
    marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]

    def readable(cell: str, mark: str) -> bool:
        try:
            number(cell, mark)
        except ValueError:
            return False
        return True

    votes = {mark: sum(readable(cell, mark) for cell in marked) for mark in ".,"}
    if votes["."] == votes[","] and any("," in cell for cell in marked):
        raise InputError(
            f"in {marked[0]!r} the mark may be decimal or group thousands; give --decimal . or --decimal ,"
        )
    return "," if votes[","] > votes["."] else "."


def _title_cells(line: str, separator: str | None, width: int) -> list[str]:
    line = re.sub(r'^\s*"([^"]*)"\s*$', r"\1", line.translate(SPELLINGS))  # all titles in one pair of quotes
    if not (separator and re.match(rf"\s*#\s*{re.escape(separator)}", line) and len(split(line, separator)) >= width):
        line = re.sub(r"^\s*(#|!|%|//|\*)+", "", line)  # unless # is the title of the rows' numbers
    line = re.sub(r"^\s*\[([^\[\]]*)\]\s*$", lambda found: found[1].strip(), line)  # or all in one pair of brackets
    # The commas in S(2,1), S(in,out) and S2,1, and the space in Freq (GHz), separate nothing.
    line = re.sub(r"[(\[][^()\[\]]*[)\]]", lambda found: found[0].replace(",", _COMMA).replace(";", _COMMA), line)
    line = re.sub(r"(?<=\b[SYZ]\d),(?=\d\b)", _COMMA, line)
    if separator is None or len(cells := split(line, separator)) < 2:
        ways = (
            re.split(r"\s{2,}|\t|(?<=Point: \d) |(?<=Point: \d\d) ", line.strip())
            if "Point: " in line
            else line.split(),
            re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])*', line),
            re.split(r"\s{2,}|\t|,", line.strip()),
            re.split(r"\s{2,}|\t|(?<=[)\]]) (?![(\[])", line.strip()),  # long titles that each end in a unit
        )
        cells = list(map(_unquoted, next((way for way in ways if len(way) == width), ways[1])))
    return [cell.replace(_COMMA, ",") for cell in cells]


def _titles(lines: list[str], separator: str | None, width: int) -> list[str] | None:
    """The last line above the data that names a frequency, joined with a row of units next to it."""
    found = []
    for line in [line for line in lines if line.strip(' \t\r\n,;"')][-12:]:
        cells = _title_cells(line, separator, width)
        while len(cells) > width and (not cells[-1] or is_number(cells[-1])):
            cells.pop()
        if len(cells) >= width and sum(map(bool, cells)) > 1 and not any(map(is_number, cells)):
            found.append(cells)
    named = [cells for cells in found if any(map(names_frequencies, cells))]
    if not named:
        return found[-1] if found else None

    def only_units(cells: list[str]) -> bool:
        """A wide row of units may have a few that are not known here."""
        others = [cell for cell in cells if not (_UNIT_CELL.fullmatch(cell) or _unit(cell.strip("()[]")))]
        return len(others) <= sum(map(bool, cells)) // 5 and not any(
            FREQUENCY_NAMES & set(words(cell)) for cell in others
        )

    titles = next((cells for cells in reversed(named) if not only_units(cells)), named[-1])
    for units in (*found[: found.index(titles)][-1:], *found[found.index(titles) + 1 :]):
        if only_units(units) and len(units) == len(titles):
            titles = [
                f"{title} [{unit.strip('()[]')}]" if unit.strip("()[]-1") else title
                for title, unit in zip(titles, units)
            ]
    return titles


def sniff(lines: list[str], request: Request) -> Dialect:
    """The dialect of a table that begins with `lines`."""
    separator = _separator(lines)
    profiles = [_profile(line, separator) for line in lines]
    usual = Counter(filter(None, profiles)).most_common(1)[0][0]
    first = profiles.index(usual)
    rows = [split(line, separator) for line, count in zip(lines, profiles) if count == usual]
    width = max(column for column, cell in enumerate(rows[0]) if is_number(cell)) + 1
    # Rows with gaps or faults just above the first whole one are data too: they must not vanish.
    for above in reversed(range(first)):
        cells = split(lines[above], separator)
        if any(cells) and not could_be_data(cells, width):
            break
        first = above if any(cells) else first
    complex_cells = {
        column
        for row in rows[:50]
        for column, cell in enumerate(row)
        if is_number(cell) and re.search(r"\d[ij]\)?$", cell)
    }
    decimal = _decimal([cell for row in rows[:300] for cell in row], request.decimal)
    units = {column: found[2] for column, found in enumerate(map(_quantity, rows[0])) if found}
    filled = {column for line in lines[first:] for column, cell in enumerate(split(line, separator)) if cell}
    titles = _titles(lines[:first], separator, width)
    labels = {cell for line in lines[first:][:300] for cell in split(line, separator)[:_LABELS] if not is_number(cell)}
    is_by_rows = bool(FREQUENCY_NAMES.intersection(word for cell in labels for word in words(cell)[:1]))
    return Dialect(separator, decimal, first, width, titles, complex_cells, filled, units, is_by_rows)
