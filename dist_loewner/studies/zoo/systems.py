"""Small sparse systems by kind and seed, on which sweeps are scored; and a power grid as a netlist."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from ...parallel import Array
from ...sampling import SparseSystem
from .simulators import SecondOrder, membrane

Problem = tuple[SparseSystem, tuple[float, float]]  # with its band in rad/s


def as_system(given: SecondOrder, parameter: str | None = None) -> SparseSystem:
    return SparseSystem([given.K, given.D, given.M], given.B, [None, given.B.T], parameter=parameter)


def _ports(rng: np.random.Generator, size: int, among: Array) -> Array:
    return np.eye(size)[:, rng.choice(among, rng.integers(1, 4), replace=False)]


def beam(rng: np.random.Generator) -> Problem:
    """A cantilever of Euler-Bernoulli elements with Rayleigh damping, from forces to displacements."""
    count, ratio = 40, 10 ** rng.uniform(-3, -1.5)
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
    K, M = np.zeros((2, 2 * count + 2, 2 * count + 2))
    for k, depth in enumerate(rng.uniform(0.8, 1.2, count)):
        K[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += 1e9 * depth**3 * stiffness
        M[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += depth * mass
    K, M = K[2:, 2:], M[2:, 2:]
    natural = np.sort(np.sqrt(np.linalg.eigvals(np.linalg.solve(M, K)).real))
    low, high = natural[0] / 5, natural[rng.integers(5, 15)] * 1.1
    D = 2 * ratio * (natural[0] * M + K / high)
    return SparseSystem([K, D, M], _ports(rng, 2 * count, np.arange(10, 2 * count, 2))), (low, high)


def _circuit(rng: np.random.Generator, decades: float, loss: float) -> tuple[list[Array], Array]:
    """A chain of lossy inductors with a few across it. A third of its nodes have no capacitor, so E is singular."""
    nodes = int(rng.integers(10, 30))
    ends = np.vstack(
        [np.column_stack([np.arange(nodes - 1), np.arange(1, nodes)]), rng.permutation(nodes)[:6].reshape(3, 2)]
    )
    incidence = np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]
    L, C = 1e-9 * 10 ** rng.uniform(0, decades, len(ends)), 1e-12 * 10 ** rng.uniform(0, decades, nodes)
    C *= rng.uniform(size=nodes) > 1 / 3
    G, R = 1e-3 * loss * rng.uniform(0.1, 1, nodes), loss * rng.uniform(0.1, 1, len(ends))
    A = np.block([[np.diag(G), incidence.T], [-incidence, np.diag(R)]])
    return [A, np.diag(np.append(C, L))], _ports(rng, len(A), np.arange(nodes))


def circuit(rng: np.random.Generator) -> Problem:
    """As Z or as S parameters."""
    system = SparseSystem(*_circuit(rng, 0.5, 1.0), parameter="Z")
    return system._as(str(rng.choice(["Z", "S"])), None), (1e8, 5e10)


def supply(rng: np.random.Generator) -> Problem:
    """Its elements span five decades, and its band six."""
    return SparseSystem(*_circuit(rng, 5, 0.3), parameter="Z"), (1e4, 1e10)


def heat(rng: np.random.Generator) -> Problem:
    """A rod with ever longer cells, over six decades, from heat flows to other places' temperatures."""
    widths = np.geomspace(1e-3, 1, count := 60) * rng.uniform(0.7, 1.3, count)
    differences = np.eye(count) - np.eye(count, k=1)
    K = differences.T @ (differences / widths[:, None])
    B, C = (_ports(rng, count, np.arange(count * 2 // 3)) for _ in range(2))
    return SparseSystem([K, np.diag(widths)], B, C.T), (1e-2, 1e4)


def drum(rng: np.random.Generator) -> Problem:
    found = membrane(int(rng.integers(1, 4)), int(rng.integers(8, 30)), 12, int(rng.integers(1000)))
    return as_system(found), found.band


KINDS: dict[str, Callable[[np.random.Generator], Problem]] = {
    one.__name__: one for one in (beam, circuit, supply, heat, drum)
}


def drawn(kind: str, seed: int) -> Problem:
    return KINDS[kind](np.random.default_rng(seed))


def netlist_of(grid: SecondOrder) -> Iterator[str]:
    """The elements whose nodal matrices those are. Node k is nk."""
    for letter, matrix, power in (("l", grid.K, -1), ("r", grid.D, -1), ("c", grid.M, 1)):
        between, to_ground = sp.triu(matrix, 1).tocoo(), np.ravel(matrix.sum(axis=1))
        for k, (one, other, value) in enumerate(zip(between.row, between.col, between.data)):
            yield f"{letter}{k} n{one} n{other} {(-value) ** power:.17g}"
        for node in np.flatnonzero(to_ground > np.sqrt(np.finfo(float).eps) * matrix.diagonal()):
            yield f"{letter}g{node} n{node} 0 {to_ground[node] ** power:.17g}"
