"""A netlist's elements, with its subcircuits expanded and its nodes numbered."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from .deck import Circuit, Deck, Statement, fault, words_of
from .values import value_of

GROUND = "0", "gnd", "gnd!"
# For each kind: its nodes, and the elements that it names. A value follows them, which independent sources do not need.
KINDS = {"r": (2, 0), "l": (2, 0), "c": (2, 0), "k": (0, 2), "e": (4, 0), "g": (4, 0), "f": (2, 1), "h": (2, 1)}
KINDS |= {"v": (2, 0), "i": (2, 0)}
_NOT_LINEAR = {"d": "diode", "q": "transistor", "m": "transistor", "j": "transistor", "z": "transistor"}
_NOT_LINEAR |= {"s": "switch", "w": "switch", "b": "behavioural source"}
_DRIFTS = {"tc", "tc1", "tc2"}
_IDLE = {"ic", "noisy", *_DRIFTS}  # settings that change nothing in a small signal at the nominal temperature
_IMPEDANCES = {"rser", "lser", "rpar", "cpar", "portnum", "z0"}  # of a source, in LTspice and ngspice
_DEEPEST = 100  # subcircuits within each other

Row = tuple[
    Any, ...
]  # an element's statement, its full name, its value, its nodes and the full names that it refers to


@dataclass
class Elements:
    deck: Deck
    rows: dict[str, list[Row]] = field(default_factory=lambda: {kind: [] for kind in KINDS})
    nodes: dict[str, int] = field(default_factory=lambda: defaultdict(count(1).__next__, dict.fromkeys(GROUND, 0)))

    def add(self, circuit: Circuit, prefix: str, pins: Mapping[str, int], parameters: Mapping[str, str]) -> None:
        """Those of one instance, whose own nodes and elements get the `prefix`."""
        shared, nodes = {*GROUND, *self.deck.global_nodes}, self.nodes

        def node(name: str) -> int:
            return pins[name] if name in pins else nodes[name if name in shared else prefix + name]

        numbered = node if prefix or pins else nodes.__getitem__
        for statement in circuit.elements:
            words, assigned = words_of(statement[2])
            if (kind := statement[2][0].lower()) == "x":
                self._instance(statement, circuit, prefix, [*map(numbered, words[1:-1])], parameters)
                continue
            if kind not in KINDS:
                what = (
                    f"is a {_NOT_LINEAR[kind]}, which is not linear"
                    if kind in _NOT_LINEAR
                    else "is of a kind that is not read"
                )
                raise fault(
                    statement, f"{statement[2].split()[0]} {what}. The kinds are R, L, C, K, E, F, G, H, V, I and X"
                )
            ends, names = KINDS[kind]
            if kind in "vi" and len(words) > ends:
                if found := _IMPEDANCES.intersection([*words[1 + ends :], *assigned]):
                    raise fault(statement, f"{min(found)} gives this source an impedance. Write that as an element")
                value = 0.0
            elif len(words) == ends + names + 2 and not assigned:
                value = _number(statement, words[-1], parameters)
            elif self.deck.sets_temperature and _DRIFTS & assigned.keys():
                raise fault(
                    statement, "its value depends on the netlist's temperature. Give the value there, without tc"
                )
            else:
                value = _with_settings(statement, words[ends + names + 1 :], assigned, parameters)
            referred = [prefix + name for name in words[1 + ends : 1 + ends + names]] if names else ()
            self.rows[kind].append(
                (statement, prefix + words[0], value, *map(numbered, words[1 : 1 + ends]), *referred)
            )

    def _instance(
        self, statement: Statement, circuit: Circuit, prefix: str, nodes: list[int], parameters: Mapping[str, str]
    ) -> None:
        words, assigned = words_of(statement[2])
        if not (inner := circuit.definition(words[-1])):
            raise fault(statement, f"there is no subcircuit {words[-1]}")
        if len(nodes) != len(inner.pins):
            raise fault(statement, f"{words[-1]} has {len(inner.pins)} pins, not {len(nodes)}")
        if unknown := assigned.keys() - inner.parameters.keys():
            raise fault(statement, f"{words[-1]} has no parameter {unknown.pop()}")
        if prefix.count(".") > _DEEPEST:
            raise fault(statement, f"{words[-1]} contains itself")
        given = {name: repr(_number(statement, word, parameters)) for name, word in assigned.items()}
        scope = ChainMap(given, inner.parameters, parameters) if inner.parameters else parameters  # type: ignore[arg-type]
        self.add(inner, f"{prefix}{words[0]}.", dict(zip(inner.pins, nodes)), scope)


def _number(statement: Statement, word: str, parameters: Mapping[str, str]) -> float:
    try:
        return value_of(word, parameters)
    except ValueError:
        raise fault(statement, f"{word} is neither a number nor a formula of constant parameters") from None


def _with_settings(
    statement: Statement, rest: list[str], assigned: dict[str, str], parameters: Mapping[str, str]
) -> float:
    """The value of an element such as R1 a b r=5 m=2, of which `rest` are the words after the nodes."""
    kind = statement[2][0].lower()
    values = rest + [assigned[kind]] if kind in assigned else rest
    if len(values) != 1 or kind not in "rlc" or assigned.keys() - {kind, "m", *_IDLE}:
        raise fault(statement, f"{statement[2].split()[0]} is not a linear element with its nodes and one plain value")
    value, copies = (_number(statement, word, parameters) for word in (values[0], assigned.get("m", "1")))
    if copies <= 0:
        raise fault(statement, "m must be positive")
    return value * copies if kind == "c" else value / copies
