"""Opening text as people and their programs save it."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from ...parallel import Array
from ...runtime import InputError

_LONGEST_LINE = 2**23  # characters: a whole sample of 400 ports
_PRINTABLE, _STRAY = (
    bytes([*range(32, 127), *b"\t\r\n"]),
    0.05,
)  # the share of other bytes that a text's header may have
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
"""Word processors' minus signs and spaces, and invisible marks, as their plain forms."""


def open_text(path: Path, encoding: str | None) -> TextIO:
    """The file with any line ends, in the stated encoding or the one that its first bytes show.

    Numbers read the same in every legacy code page, so taking Windows-1252 for all risks only names.
    """
    with open(path, "rb") as file:
        head = file.read(2**16)
    encoding = encoding or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and b"\0" in head.rstrip(b"\0") and len(head.translate(None, _PRINTABLE)) > _STRAY * len(head):
        zeros = [head[start::2].count(0) / max(len(head) // 2, 1) for start in (0, 1)]
        if max(zeros) < 0.8 or min(zeros) > 0.1:
            raise InputError("it is a binary file of no known format")
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        if encoding is None:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        return open(path, encoding=encoding or "utf-8", errors="replace")
    except UnicodeDecodeError:
        return open(path, encoding="cp1252", errors="replace")
    except LookupError as error:
        raise InputError(f"there is no encoding called {encoding!r}") from error


def bounded_lines(file: TextIO) -> Iterator[str]:
    """The lines of `file`; raises at one that is too long to be a row of samples, before it is read whole."""
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"it has a line of over {_LONGEST_LINE:,} characters")
        yield line


def plain_lines(path: Path, encoding: str | None) -> Iterator[str]:
    """The file's lines, trimmed and with plain `SPELLINGS`."""
    with open_text(path, encoding) as file:
        for line in bounded_lines(file):
            yield (line if line.isascii() and "\x1a" not in line else line.translate(SPELLINGS)).strip()


def numbers(text: str) -> Array:
    """The numbers in `text`, between white space."""
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise InputError(f"{str(error).rpartition(': ')[2][:40]} is not a number") from None
