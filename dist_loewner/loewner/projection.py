"""From singular triplets of S - xL to a descriptor model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model import Model
from ..parallel import Array
from ..parallel.qr import gram
from ..parallel.rows import chunks
from ..svd import Triplets
from .pencil import Pencil
from .sides import Sides

CLIFF = 30  # the ratio of two singular values that counts as a drop
_ROUNDING = 1e-14  # of the largest singular value


@dataclass(frozen=True)
class Projected:
    """The pencil on its k dominant singular vectors. Its leading parts are the lower orders' models."""

    E: Array
    A: Array
    B: Array
    C: Array
    singular_values: Array
    hss_rank: int = 0
    converged: bool = True
    iterations: int = 0  # of the ADI methods
    partition: str = ""
    shift: float = 0.0
    tolerance: float = 0.0  # of the HSS matrix
    samples: int = 0  # that the SVD saw

    def model(self, order: int, band: tuple[float, float]) -> Model:
        """The paper's model with `order` states."""
        n = slice(order)
        D = np.zeros((len(self.C), self.B.shape[1]))
        return Model(self.E[n, n], self.A[n, n], self.B[n], self.C[:, n], D, band=band)

    @property
    def drop(self) -> int | None:
        """The number of singular values above the last cliff, if only a floor of noise follows it."""
        values = self.singular_values
        lowest = max(self.tolerance, _ROUNDING) * values[0]  # what lies below comes from the compression
        values = np.maximum(values, lowest)
        cliffs = np.flatnonzero(values[:-1] > CLIFF * values[1:])
        if len(cliffs) == 0:
            return None
        floor = values[cliffs[-1] + 1 :][:8]
        if (
            len(floor) == 1 and self.singular_values[-1] > CLIFF * _ROUNDING * values[0]
        ):  # a last value is often small by chance
            return None
        flat = floor[0] < 10 * lowest or (len(floor) > 2 and floor[0] < CLIFF * floor[-1])
        return int(cliffs[-1]) + 1 if flat else None

    def transposed(self) -> Projected:
        """The same for H^T."""
        return replace(self, E=self.E.T, A=self.A.T, B=self.C.T, C=self.B.T)


def _flat(blocks: Array) -> Array:
    return blocks.reshape(-1, blocks.shape[2])


def input_output(sides: Sides, Y: Array, X: Array) -> tuple[Array, Array]:
    """B = Y^H V and C = W X. Collective."""
    B = gram(sides.comm, Y, _flat(sides.rows(sides.left.values)))
    return B, sides.comm.sum(_flat(sides.columns(sides.right.values)).T @ X)


def _resolvent_products(sides: Sides, factors: Array, vectors: Array, directions: Array) -> Array:
    """[vectors, directions]^H Z, where Z is `vectors` with each point's rows times its complex factor."""
    k, rows_a_point = vectors.shape[1], directions.shape[1]
    total = np.zeros((k + directions.shape[2], k), vectors.dtype)
    for points in chunks(len(factors), 2**16 // (k * rows_a_point)):
        block = np.asfortranarray(vectors[points.start * rows_a_point : points.stop * rows_a_point])
        if sides.real:  # a pair (y1, y2) stands for y1 - i y2, the conjugate of what this view shows
            Z = (block.T.view(complex) * np.repeat(factors[points].conj(), rows_a_point // 2)).view(float).T
        else:
            Z = block * np.repeat(factors[points], rows_a_point)[:, None]
        total[:k] += (block if sides.real else block.conj()).T @ Z
        total[k:] += _flat(directions[points]).conj().T @ Z
    return sides.comm.sum(total)


def project_images(sides: Sides, triplets: Triplets, LX: Array, SX: Array, hss_rank: int = 0) -> Projected:
    """The projection as it is defined, from this rank's rows of L X and S X. Collective."""
    E, A = (-gram(sides.comm, triplets.left, image) for image in (LX, SX))
    B, C = input_output(sides, triplets.left, triplets.right)
    return Projected(E, A, B, C, triplets.values, hss_rank, triplets.converged)


def project_by_products(pencil: Pencil, triplets: Triplets) -> Projected:
    """The projection on any two bases, by a product with each of L and S. Collective."""
    LX, SX = (pencil.combination(*factors).apply(triplets.right) for factors in ((0, 1), (1, 0)))
    return project_images(pencil.sides, triplets, LX, SX, pencil.cauchy.rank)


def project(pencil: Pencil, triplets: Triplets, shift: float) -> Projected:
    """E = -Y^H L X, A = -Y^H S X, B = Y^H V and C = W X. Collective.

    Y^H (S - xL) X is the diagonal of singular values, so A follows from E. And E needs no product
    with L where one singular-vector relation is exact, because
    S - xL = L (Lambda - x) + V R = (M - x) L + (left directions) W.

    Those identities cost about a digit near rounding, so the tightest tolerances do without them.
    """
    if triplets.exact is None or not shift or pencil.cauchy.tolerance < 1e-14:
        return project_by_products(pencil, triplets)
    sides, Y, X = pencil.sides, triplets.left, triplets.right
    k = X.shape[1]
    sigma = triplets.values[:k]
    B, C = input_output(sides, Y, X)
    if triplets.exact == "left":
        R = sides.columns(sides.right.directions).conj()
        products = _resolvent_products(sides, 1 / (1j * sides.right.omega - shift), X, R)
        L = sigma[:, None] * products[:k] - B @ products[k:]
    else:
        directions = sides.rows(sides.left.directions)
        products = _resolvent_products(sides, 1 / (-1j * sides.left.omega - shift), Y, directions).conj().T
        L = products[:, :k] * sigma - products[:, k:] @ C
    return Projected(-L, -np.diag(sigma) - shift * L, B, C, triplets.values, pencil.cauchy.rank, triplets.converged)
