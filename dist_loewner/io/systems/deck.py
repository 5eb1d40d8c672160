"""A SPICE file as its statements: with includes followed, lines joined, and subcircuits set apart."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ...runtime import InputError
from ..readers.text import open_text

Statement = tuple[str, int, str]  # its file's name, its line's number, and its text

_COMMENT = re.compile(r";|\s\$|\s//")
_WORD = re.compile(r"(?:\{[^}]*\}|'[^']*'|[^\s,()])+")
_IS_SPECIAL = re.compile(r"[=,({']").search
_AN_ELEMENT = re.compile(r"(?i)[rlc]\S*\s+\S+\s+\S+\s+[-+]?\.?\d\S*\s*$")
# These change the circuit in ways that are not followed. All other commands concern a simulation, and are skipped.
_REFUSED = (".lib", ".if", ".alter", ".step", ".connect", ".macro")
_OPTIONS, _SHUNTS = (".opt", ".opti", ".option", ".options"), {"rshunt", "cshunt", "gshunt"}  # added at every node


@dataclass
class Circuit:
    """The main one, or a subcircuit's definition."""

    pins: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)
    elements: list[Statement] = field(default_factory=list)
    inner: dict[str, Circuit] = field(default_factory=dict)
    outer: Circuit | None = None

    def definition(self, name: str) -> Circuit | None:
        return self.inner.get(name) or (self.outer and self.outer.definition(name))


@dataclass
class Deck:
    main: Circuit = field(default_factory=Circuit)
    global_nodes: set[str] = field(default_factory=set)
    notices: list[str] = field(default_factory=list)
    sets_temperature: bool = False


def fault(statement: Statement, text: str) -> InputError:
    return InputError(f"line {statement[1]:,} of {statement[0]}: {text}")


def words_of(text: str) -> tuple[list[str], dict[str, str]]:
    """A statement's words in lower case, and its assignments."""
    if not _IS_SPECIAL(text):
        return text.lower().split(), {}
    words = [word for word in _WORD.findall(re.sub(r"\s*=\s*", "=", text.lower())) if word != "params:"]
    return [word for word in words if "=" not in word], dict(word.split("=", 1) for word in words if "=" in word)


def read_deck(path: Path) -> Deck:
    deck = Deck()
    circuit, opened, in_control = deck.main, list[Statement](), False
    for statement in _statements(path, (), deck.notices):
        if statement[2][0] != ".":
            circuit.elements += [statement] * (not in_control)
            continue
        (command, *words), assigned = words_of(statement[2])
        if command in (".control", ".endc"):
            in_control = command == ".control"
        elif command == ".subckt" and words:
            if words[0] in circuit.inner:
                raise fault(statement, f"the subcircuit {words[0]} is defined twice")
            circuit = circuit.inner.setdefault(words[0], Circuit(words[1:], assigned, outer=circuit))
            opened.append(statement)
        elif command == ".ends" and circuit.outer:
            circuit, _ = circuit.outer, opened.pop()
        elif command == ".param" and not words:
            circuit.parameters |= assigned
        elif command == ".global":
            deck.global_nodes.update(words)
        elif command in _OPTIONS and (shunts := _SHUNTS & assigned.keys()):
            raise fault(statement, f"{min(shunts)} would add elements. Delete it, or write them out")
        elif command == ".temp" or (command in _OPTIONS and assigned.keys() & {"temp", "tnom"}):
            deck.sets_temperature = True
        elif command in (*_REFUSED, ".subckt", ".ends", ".param"):
            raise fault(
                statement, f"this {command} is not understood" + "; put formulas in braces" * (command == ".param")
            )
    if opened:
        raise fault(opened[-1], "this subcircuit has no .ends")
    return deck


def _statements(path: Path, including: tuple[Path, ...], notices: list[str]) -> Iterator[Statement]:
    for statement in _joined(path, not including, notices):
        if statement[2][0] != ".":
            yield statement
            continue
        command, name = [*statement[2].split(None, 1), ""][:2]
        if command.lower() == ".end":
            return
        if command.lower() not in (".inc", ".incl", ".include"):
            yield statement
        elif not (other := path.parent / name.strip("\"' ")).is_file():
            raise fault(statement, f"there is no file {other}")
        elif other.resolve() in (chain := (*including, path.resolve())):
            raise fault(statement, f"{other.name} includes itself")
        else:
            yield from _statements(other, chain, notices)


def _is_connected(first: str, path: Path) -> bool:
    """Whether the first line has a node of the circuit, which a title such as "RC ladder of 5" has not."""
    nodes = set(first.lower().split()[1:3])
    with open_text(path, None) as file:
        others = (line.lower().split() for line in islice(file, 1, None))
        return "0" in nodes or any(
            nodes.intersection(words[1:3]) for words in others if words and words[0][0].isalpha()
        )


def _joined(path: Path, has_title: bool, notices: list[str]) -> Iterator[Statement]:
    name, first, parts = path.name, 0, list[str]()
    with open_text(path, None) as file:
        for number, line in enumerate(file, 1):
            line = line[: found.start()].strip() if (found := _COMMENT.search(line)) else line.strip()
            if not line or line[0] in "*$":
                continue
            if number == 1 and has_title and line[0] != ".":
                if not (_AN_ELEMENT.match(line) and _is_connected(line, path)):
                    continue
                notices.append("the first line was read as an element, though SPICE would take it for the title")
            if line[0] == "+" and parts:
                parts.append(line[1:])
                continue
            if parts:
                yield name, first, " ".join(parts)
            first, parts = number, [line]
    if parts:
        yield name, first, " ".join(parts)
