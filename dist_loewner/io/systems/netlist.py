"""The modified nodal equations of a linear SPICE netlist: (G + s C) x = B u, with the port voltages B^T x.

The unknowns are the nodes' voltages, and then the currents in inductors, in E and H sources, and in the voltage sources
that control others. Nodes that a short joins are one node, so that a loop of shorts makes nothing singular.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...parallel import Array
from ...runtime import InputError
from ...runtime.files import PathLike
from ..readers.reading import named_errors
from .deck import fault, read_deck
from .elements import GROUND, KINDS, Elements, Row


@dataclass(frozen=True)
class Equations:
    G: Any
    C: Any
    B: Any
    notices: tuple[str, ...]


def equations(path: PathLike, nodes: Sequence[str] | None, subckt: str | None, ports_conduct: bool) -> Equations:
    """With `ports_conduct`, a port counts as a path to ground, as it is for Y and S parameters."""
    if bool(nodes) == bool(subckt) or isinstance(nodes, str):
        raise InputError("a netlist's ports are a list of its nodes, or the pins of a subcircuit: give one of the two")
    with named_errors(path):
        deck = read_deck(Path(path))
        if not (circuit := deck.main.inner.get(subckt.lower()) if subckt else deck.main):
            raise InputError(f"it has no subcircuit {subckt}, but {', '.join(deck.main.inner) or 'none at all'}")
        (elements := Elements(deck)).add(circuit, "", {}, deck.main.parameters | circuit.parameters)
        names = [str(name).lower() for name in nodes] if nodes else [pin for pin in circuit.pins if pin not in GROUND]
        if missing := [name for name in names if name not in elements.nodes]:
            raise InputError(f"no element is connected to a node {missing[0]}")
        ports = np.array([elements.nodes[name] for name in names])
        _check_grounded(elements, ports[: len(ports) * ports_conduct])
        return Equations(*_stamped(elements, ports, names), tuple(deck.notices))


def _ends(rows: list[Row], first: int = 3) -> Array:
    return np.array([row[first : first + 2] for row in rows], int).reshape(-1, 2)


def _values(rows: list[Row]) -> Array:
    return np.array([row[2] for row in rows], float)


def _components(ends: Array, nodes: int) -> Array:
    """Each node's, numbered from 0, which is ground's."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(sp.coo_array((np.ones(len(ends)), ends.T), (nodes, nodes)), directed=False)[1]


def _check_grounded(elements: Elements, ports: Array) -> None:
    """A node that only current sources touch is no unknown at all."""
    rows = elements.rows
    paths = [_ends(rows[kind]) for kind in "rlegfhv"] + [_ends([row for row in rows["c"] if row[2]])]
    floats = (
        _components(np.vstack([*paths, np.column_stack([ports, 0 * ports])]), max(elements.nodes.values()) + 1) != 0
    )
    for kind in "rlcegfhv" if floats.any() else "":
        for row in rows[kind]:
            if found := [node for node in row[3 : 3 + KINDS[kind][0]] if floats[node]]:
                name = next(name for name, node in elements.nodes.items() if node == found[0])
                raise fault(row[0], f"the node {name} floats: it has no path to ground")


def _stamped(elements: Elements, ports: Array, names: list[str]) -> tuple[Any, Any, Any]:
    rows, count = elements.rows, max(elements.nodes.values()) + 1
    controls = {row[5] for kind in "fh" for row in rows[kind]}
    branches = rows["l"] + rows["e"] + rows["h"] + [row for row in rows["v"] if row[1] in controls]
    shorts = [row for row in rows["v"] if row[1] not in controls] + [row for row in rows["r"] if not row[2]]
    resistors, merged = [row for row in rows["r"] if row[2]], _components(_ends(shorts), count)
    is_used = np.zeros(count, bool)
    is_used[merged[np.vstack([_ends(rows[kind]) for kind in "rlcegfhv"])]], is_used[0] = True, False
    for name, port in zip(names, ports):
        if not is_used[merged[port]]:
            raise InputError(f"the port {name} {'floats' if merged[port] else 'is ground, or shorted to it'}")
    voltages, size = int(is_used.sum()), int(is_used.sum()) + len(branches)
    unknown = np.where(is_used, np.cumsum(is_used) - 1, size)[merged]  # ground's column is dropped
    places = {row[1]: voltages + k for k, row in enumerate(branches)}
    repeated = {row[1] for k, row in enumerate(branches) if places[row[1]] != voltages + k}

    def picking(columns: Any) -> Any:
        return sp.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), size + 1))[
            :, :size
        ]

    def across(some: list[Row], first: int = 3) -> Any:
        plus, minus = unknown[_ends(some, first)].T
        return picking(plus) - picking(minus)

    def through(some: list[Row], at: int) -> Any:
        if wrong := [row for row in some if row[at] not in places]:
            raise fault(wrong[0][0], f"there is no inductor or voltage source {wrong[0][at]}")
        if wrong := [row for row in some if row[at] in repeated]:
            raise fault(wrong[0][0], f"several elements are called {wrong[0][at]}")
        return picking(np.array([places[row[at]] for row in some], int))

    def own(kind: str) -> Any:
        first = voltages + sum(len(rows[before]) for before in "leh"[: "leh".index(kind)])
        return picking(first + np.arange(len(rows[kind])))

    def stamp(equation: Any, values: Array, variable: Any) -> Any:
        return equation.T @ sp.csr_array(variable.multiply(values[:, None]))

    currents = picking(np.arange(voltages, size))
    G = across(branches).T @ currents - currents.T @ across(branches)
    G += stamp(conducting := across(resistors), 1 / _values(resistors), conducting)
    G += stamp(across(rows["g"]), _values(rows["g"]), across(rows["g"], 5))
    G += stamp(across(rows["f"]), _values(rows["f"]), through(rows["f"], 5))
    G += stamp(own("e"), _values(rows["e"]), across(rows["e"], 5))
    G += stamp(own("h"), _values(rows["h"]), through(rows["h"], 5))
    C = stamp(charging := across(rows["c"]), _values(rows["c"]), charging)
    C += stamp(own("l"), _values(rows["l"]), own("l"))
    one, other = through(rows["k"], 3), through(rows["k"], 4)
    products = (one @ C.diagonal()) * (other @ C.diagonal())
    is_one = np.array([row[3] == row[4] for row in rows["k"]], bool)
    if len(wrong := np.flatnonzero(is_one | (products <= 0) | (np.abs(_values(rows["k"])) > 1))):
        raise fault(rows["k"][wrong[0]][0], "a coupling needs two inductors of one sign, and a factor from -1 to 1")
    mutual = stamp(one, _values(rows["k"]) * np.sqrt(products), other)
    return G, C + mutual + mutual.T, picking(unknown[ports]).T
