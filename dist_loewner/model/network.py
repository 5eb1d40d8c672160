"""Converting a network's parameters directly, since S cannot tell a very large impedance from an infinite one."""

from __future__ import annotations

import numpy as np

from ..parallel import Array
from ..runtime import InputError

_TAKES_CURRENT = {"Z": [True], "Y": [False], "H": [True, False], "G": [False, True]}  # at each port, or at all


def converted(H: Array, source: str, target: str, z0: Array) -> tuple[Array, Array]:
    """H (n, ports, ports) as Y, Z, G or H parameters; and for each, the relative change of H that makes it infinite."""
    if {source, target} & set("GH") and len(z0) != 2:
        raise InputError("G and H parameters are defined for two ports only")
    one, is_current = np.eye(len(z0)), np.array(_TAKES_CURRENT[target])[:, None]
    # The ports' voltages and currents for each unit excitation, and how far the errors of H reach them.
    if source == "S":
        root = np.sqrt(z0)[:, None]
        V, I, doubts = root * (one + H), (one - H) / root, np.abs(H) * np.where(is_current, 1 / root, root)  # noqa: E741
    else:
        was_current = np.array(_TAKES_CURRENT[source])[:, None]
        V, I = np.where(was_current, H, one), np.where(was_current, one, H)  # noqa: E741
        doubts = np.abs(H) * (was_current != is_current)
    causes, effects = np.where(is_current, I, V), np.where(is_current, V, I)
    is_singular = np.linalg.slogdet(causes)[0] == 0
    inverse = np.linalg.inv(np.where(is_singular[:, None, None], one, causes))
    with np.errstate(divide="ignore"):
        return effects @ inverse, ~is_singular / np.einsum("nij,nji->n", np.abs(inverse), doubts)
