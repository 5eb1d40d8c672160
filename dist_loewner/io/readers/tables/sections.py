"""Finding the tables in a text file, and those among them that are the sweep."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ....runtime import InputError
from ..request import Request
from .columns import Columns, interpret, listed_titles, parsed
from .dialect import (
    COMMENT_MARKS,
    Dialect,
    NoRows,
    could_be_data,
    is_comment,
    is_number,
    names_a_frequency,
    sniff,
    split,
)
from .instruments import fixed_titles, titles_of

_STARTS_A_ROW = re.compile(r"""[\s"',;|(\ufeff]*[-+\u2212]?[.,]?\d""")
_CONTINUES = re.compile(r"(?i)\s*step information")  # LTspice, between the runs of a stepped analysis
_ABOVE, _SNIFFED, _TAIL = 40, 3000, 200  # lines that are kept of a section: above its rows, its first, its last
_SNIFFED_CHARACTERS = 2**20
_LOOKED_AT = 1000  # characters of a line that does not start with a number
_MOST_SECTIONS = 50_000


@dataclass
class _Section:
    """Lines of text, and the rows of numbers that follow them."""

    start: int  # the number of lines before `head`
    head: list[str] = field(default_factory=list)
    tail: deque[tuple[int, str]] = field(default_factory=lambda: deque(maxlen=_TAIL))
    rows: int = 0
    characters: int = 0


@dataclass
class Table:
    """The rows under one set of titles, which may be spread over several pages or sweeps."""

    dialect: Dialect
    titles: list[str]
    lines: list[range]  # counted from 0
    fault: str | None = None  # which matters only if the table is used

    @property
    def length(self) -> int:
        return sum(map(len, self.lines))


def _is_row(line: str) -> bool:
    if _STARTS_A_ROW.match(line):
        return True
    ways = (re.findall(rf"""[^{marks}"']+""", line[:_LOOKED_AT].strip()) for marks in (r",;|\t", r",;|\s"))
    return any(
        not is_comment(cells) and 2 * sum(is_number(c.strip()) for c in cells) >= max(len(cells), 4) for cells in ways
    )


def _sections(lines: Iterable[str]) -> list[_Section]:
    """A section ends at a line of text. A comment ends it only if it is a row of titles."""
    sections = [section := _Section(0)]
    for at, line in enumerate(lines):
        if _is_row(line):
            section.rows += 1
            section.tail.append((at, line))
        elif section.rows and re.search(r"[^\W\d_]", line):
            if not line.lstrip("\ufeff \t\"'").startswith(COMMENT_MARKS) or names_a_frequency(line):
                sections.append(section := _Section(at))
            if len(sections) > _MOST_SECTIONS:
                raise InputError(f"it has over {_MOST_SECTIONS:,} tables, or text between its rows")
        if not section.rows and len(section.head) == _ABOVE:
            section.start, section.characters = section.start + 1, section.characters - len(section.head.pop(0))
        if len(section.head) < _SNIFFED and (section.characters < _SNIFFED_CHARACTERS or section.rows < 2):
            section.head.append(line)
            section.characters += len(line)
    return [section for section in sections if section.rows]


def all_tables(text: Iterable[str], request: Request) -> list[Table]:
    """All tables, with those that repeat the same titles joined."""
    tables: list[Table] = []
    sections = _sections(text)
    last, failures, preamble = None, [], [line for section in sections[:3] for line in section.head[:_ABOVE]]
    for section in sections:
        try:
            dialect = sniff(section.head, request)
        except InputError as error:
            if (
                section.rows > 2
                and any(map(names_a_frequency, section.head[:_ABOVE]))
                and not isinstance(error, NoRows)
            ):
                raise  # it may be a part of the sweep, which must not vanish
            failures.append((section.rows, error))
            continue
        rows = [at for at, line in section.tail if could_be_data(split(line, dialect.separator), dialect.width)]
        lines = range(section.start + dialect.first, (rows or [section.tail[-1][0]])[-1] + 1)
        titles = titles_of(dialect, section.head[: dialect.first], preamble)
        if last and last.dialect.width == dialect.width and not any(map(names_a_frequency, titles)):
            if _CONTINUES.match(section.head[0]):
                last.lines.append(lines)
                continue
            if not titles:
                text = section.head[0].strip()[:60]
                last.fault = last.fault or f"line {section.start + 1} is text in the middle of the table: {text!r}"
                if last.titles or last.length > 1:
                    last.lines.append(lines)
                    continue
        same = [table for table in tables if titles and (table.titles, table.dialect.width) == (titles, dialect.width)]
        last = same[0] if same else Table(dialect, titles, [])
        last.lines.append(lines)
        tables += [] if same else [last]
    most, failure = max(failures, key=lambda pair: pair[0], default=(0, InputError("it has no rows of numbers")))
    if not tables or most > max(table.length for table in tables):
        raise failure
    return tables


def find_sweep(lines: Iterable[str], request: Request, suffix: str) -> tuple[list[Table], Columns, list[str]]:
    """The tables that make the sweep, the meaning of their columns side by side, and notices."""
    tables = all_tables(lines, request)
    longest = max(tables, key=lambda table: table.length)
    chosen = [table for table in tables if any(map(names_a_frequency, table.titles))]
    if request.columns:
        titles = listed_titles(request.columns)
        fitting = [table for table in chosen or tables if table.dialect.width == len(titles)]
        if not fitting:
            width = max(chosen or tables, key=lambda table: table.length).dialect.width
            raise InputError(f"--columns names {len(titles)} columns, but the table has {width}")
        if len(fitting) > 1 and chosen:
            raise InputError(f"it has {len(fitting)} different tables that --columns could describe")
        table = max(fitting, key=lambda table: table.length)
        chosen = [replace(table, titles=titles)]
    elif not chosen and (fixed := fixed_titles(suffix, longest.dialect.width)):
        chosen = [replace(longest, titles=fixed)]
    elif not chosen and longest.dialect.is_by_rows:
        raise InputError("it has a row for each quantity, and a column for each frequency. Transpose it")
    elif not (chosen or longest.titles):
        raise InputError(f"its {longest.dialect.width} columns have no titles. {_example(longest.dialect)}")
    columns = _meaning(chosen := chosen or [longest], request)
    if len(chosen) > 1:  # a table that gives no response is of something else
        chosen = [table for table, span in zip(chosen, spans(chosen)) if set(span) & set(columns.responses)]
        columns = _meaning(chosen, request)
    if fault := next((table.fault for table in chosen if table.fault), None):
        raise InputError(fault)
    others = [
        table.lines[0] for table in tables if table.length > 2 and all(table.lines is not own.lines for own in chosen)
    ]
    listed = ", ".join(f"{lines.start + 1} to {lines.stop}" for lines in others[:4])
    return chosen, columns, [f"other tables were not used: lines {listed}"] * bool(others)


def _example(dialect: Dialect) -> str:
    """Of a --columns that fits the table, with a square number of responses as a matrix."""
    parts = [""] if dialect.complex_cells else ["re", "im"]
    count, spare = divmod(dialect.width - 1, len(parts))
    if not count:
        return "A response needs two: its real and imaginary parts, or its magnitude and phase"
    ports, names = range(1, math.isqrt(count) + 1), [f"H{k + 1}" for k in range(count)]
    names = [f"H_{i}_{j}" for i in ports for j in ports] if len(ports) ** 2 == count > 1 else names
    titles = parts if parts[0] and count == 1 else [f"{name}_{part}".strip("_") for name in names for part in parts]
    example = ",".join(["frequency", *titles, *"-" * spare])
    return f"Say what they are, for example with --columns {example} (or db and deg; 'frequency GHz')"


def spans(tables: list[Table]) -> list[range]:
    """Where each table's columns lie when all stand side by side."""
    ends = [sum(len(table.titles) for table in tables[:k]) for k in range(len(tables) + 1)]
    return [range(start, stop) for start, stop in pairwise(ends)]


def _meaning(tables: list[Table], request: Request) -> Columns:
    columns = [(title, k, table.dialect) for table in tables for k, title in enumerate(table.titles)]
    texts = [f"{title} [{own.units[k]}]" if k in own.units and title != "-" else title for title, k, own in columns]
    complex_cells = {place for place, (_, k, own) in enumerate(columns) if k in own.complex_cells}
    empty = {place for place, (_, k, own) in enumerate(columns) if k not in own.filled}
    return interpret(parsed(texts, complex_cells, empty), request.response)
