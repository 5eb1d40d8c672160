"""The partial SVD by SLEPc: `randomized` unless PETSc's options choose another solver.

N. Halko, P.-G. Martinsson and J. A. Tropp, "Finding structure with randomness", SIAM Review 53, 2011.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..parallel import Array, Comm
from ..parallel.qr import gram
from ..runtime import ComputationError
from ..runtime.journal import Journal
from . import internals
from .operator import Iteration, Operator, Triplets, apply_any, block_size, dominant_span, has_settled, rayleigh_ritz
from .petsc import is_complex, options, require
from .slepc_solver import Breakdown, Solver
from .start import fill_start

_RESTARTS = 200  # of a solver that tests its residuals
_SOME_PASSES = 4  # which the public route tries between one pass and all
_PROBES = 8  # random vectors, whose products together are almost surely larger than the norm
_ORTHONORMAL = 1e-6
_RESIDUAL, _ROUNDING = 1e-3, 1e-11  # of a triplet's own singular value, and of the largest: a residual that is right


def solve(operator: Operator, count: int, journal: Journal, iteration: Iteration) -> Triplets:
    """The `count` largest triplets of a tall operator. Collective."""
    embedded = operator.dtype.kind == "c" and not is_complex()
    wanted = 2 * count if embedded else count  # the embedding has each singular value twice
    if embedded and iteration.periods:
        iteration = replace(iteration, periods=(2 * iteration.periods[0], 2 * iteration.periods[1]))
    if _has_own_test():
        triplets = _to_tolerance(operator, wanted, journal)
    else:
        triplets = (
            _steered(operator, wanted, journal, iteration, cholesky=True)
            or _steered(_Dithered(operator), wanted, journal, iteration, cholesky=False)
            or _by_public_interface(_Dithered(operator), wanted, journal, iteration.passes)
        )
    if triplets.right.dtype == operator.dtype:
        return triplets
    # PETSc's scalars are not the operator's, so the vectors span the right space in the wrong field.
    vectors = triplets.right
    block = vectors[0::2] + 1j * vectors[1::2] if embedded else np.hstack([vectors.real, vectors.imag])
    refined = rayleigh_ritz(operator, dominant_span(operator.comm, block, count), count)
    return replace(refined, converged=triplets.converged)


def _has_own_test() -> bool:
    """Whether PETSc's options ask for a solver, or a test of convergence, that needs no steering."""
    tests = any(f"svd_conv_{test}" in options() for test in ("abs", "rel", "norm"))
    return tests or options().getString("svd_type", "randomized") != "randomized"


def _steered(operator: Operator, count: int, journal: Journal, iteration: Iteration, cholesky: bool) -> Triplets | None:
    """The fastest route; None if the orthogonalisation broke down, or SLEPc is not as `internals` expects."""
    SLEPc, solver, comm = require()[1], Solver(operator), operator.comm
    rows = solver.shell.operator.shape[1]
    if own_start := not any(f"svd_{name}" in options() for name in ("nsv", "ncv", "mpd")):
        internals.announce_start(solver.svd, block_size(count, rows))
    solver.set_up(count, block_size(count, rows), iteration.passes, testing=False)
    right, left = (internals.borrowed(basis, comm) for basis in solver.svd.getBV())
    if right is None or left is None or not internals.multiplies_blocks():
        return None
    if own_start:
        fill_start(right, comm, rows, iteration.periods and iteration.periods[1])
    if cholesky and "bv_orthog_block" not in options():
        for basis in solver.svd.getBV():
            basis.setOrthogonalization(block=SLEPc.BV.OrthogBlockType.CHOL)
    steering = internals.Steering(solver.svd, solver.shell, count, iteration, journal)
    solver.shell.after_block, solver.shell.known_block = steering.after_block, steering.resume
    solver.shell.known_product = internals.LeftColumns(solver.shell, left) if is_complex() else None
    try:
        values = solver.run(count)
    except Breakdown:
        return None
    left, right = left[:, :count], right[:, :count]
    if not (steering.accounts_for(values) and _orthonormal(comm, left) and _orthonormal(comm, right)):
        return None
    settled = steering.settled or (iteration.passes == 1 and has_settled(values, None, count, rows))
    return Triplets(values, left, right, "left", settled, solver)


def _by_public_interface(operator: Operator, count: int, journal: Journal, passes: int) -> Triplets:
    """`randomized` as it is, for ever more passes until one further product leaves its values as they are."""
    for iterations in sorted({1, min(_SOME_PASSES, passes), passes}):
        journal.progress(iterations / (iterations + 1), f"{iterations} pass{'es' * (iterations > 1)}")
        solver = Solver(operator)
        matrix = solver.shell.operator
        width = block_size(count, matrix.shape[1])
        named = any(f"svd_{name}" in options() for name in ("nsv", "ncv"))
        solver.set_up(count if named else width, width, iterations, testing=False)
        values = solver.run(count)
        right = solver.copied_vectors(len(values))[1]
        if not _orthonormal(operator.comm, right):
            raise ComputationError("SLEPc's singular vectors are not orthonormal; try -svd_type trlanczos")
        triplets = rayleigh_ritz(matrix, right, count)
        if settled := has_settled(triplets.values, values, count, matrix.shape[1]):
            break
    return replace(triplets, right=triplets.right[:, :count], converged=settled)


def _to_tolerance(operator: Operator, count: int, journal: Journal) -> Triplets:
    """The solver that PETSc's options choose. Its own test does not see all that can go wrong, so we test again."""
    solver = Solver(operator)
    matrix, comm = solver.shell.operator, operator.comm
    # `cross` fails on an eigenvalue below -10 eps, whatever the matrix's size, so that size is brought below 1.
    probes = np.random.default_rng(comm.rank).standard_normal((matrix.local_shape[1], _PROBES))
    solver.shell.scale = 1 / (np.sqrt(comm.sum(np.sum(np.abs(apply_any(matrix, probes)) ** 2))) or 1)
    solver.set_up(count, min(matrix.shape[1], 2 * block_size(count, matrix.shape[1])), _RESTARTS, testing=True)
    values = solver.run(count, lambda converged: journal.progress(min(converged / count, 0.99))) / solver.shell.scale
    left, right = solver.copied_vectors(count)
    residuals = (
        apply_any(matrix, right) - left * values[:count],
        apply_any(matrix.adjoint, left) - right * values[:count],
    )
    sizes = np.sqrt(comm.sum(sum(np.sum(np.abs(residual) ** 2, axis=0) for residual in residuals)))
    allowed = max(_RESIDUAL, 2 * solver.svd.getTolerances()[0]) * values[:count] + _ROUNDING * values[0]
    if wrong := int(np.sum(~(sizes <= allowed))):
        squares = " It squares the matrix, and so loses what lies below 1e-8 of the largest value."
        raise ComputationError(
            f"{wrong} of the {count} singular triplets from SLEPc's {solver.svd.getType()} solver are wrong."
            f"{squares * (solver.svd.getType() == 'cross')} Drop PETSc's options, or try -svd_type trlanczos"
        )
    return Triplets(values, left, right)


class _Dithered:
    """An operator with noise of the size of rounding in its products.

    Gram-Schmidt breaks down on the exactly dependent columns that data with zero entries gives.
    """

    def __init__(self, operator: Operator, noise: np.random.Generator | None = None) -> None:
        self._operator, self._noise = operator, noise or np.random.default_rng(operator.comm.rank)
        self.comm, self.dtype = operator.comm, operator.dtype
        self.shape, self.local_shape = operator.shape, operator.local_shape

    @property
    def adjoint(self) -> _Dithered:
        return _Dithered(self._operator.adjoint, self._noise)

    def apply(self, x: Array, out: Array | None = None) -> Array:
        block = self._operator.apply(x, out)
        size = self.comm.max(max(np.abs(column).max(initial=1e-100) for column in block.T))
        for column in block.T:
            column += 2 * np.finfo(float).eps * size * self._noise.standard_normal(len(column))
        return block


def _orthonormal(comm: Comm, block: Array) -> bool:
    probe = np.cos(np.arange(block.shape[1]) ** 2.0)[:, None]
    return bool(np.abs(gram(comm, block, block @ probe) - probe).max() < _ORTHONORMAL)
