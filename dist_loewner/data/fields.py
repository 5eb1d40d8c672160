"""A field's very many outputs, or inputs, as a few combinations that hold all that its samples show."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..parallel import Array
from ..parallel.node import check_room
from ..parallel.qr import multiply_in_place, tall_triangle
from ..parallel.rows import chunks
from .samples import Samples

_MANY, _LOPSIDED = 256, 8  # a field has more than so many outputs, and more than so many for each input
_MOST = 1024  # combinations
_VALUES = 2**22  # at a time


def is_field(ports: tuple[int, ...]) -> bool:
    return max(ports) > max(_MANY, _LOPSIDED * min(ports))


@dataclass(frozen=True)
class Field:
    """The same on all ranks. A rotation changes no least-squares fit, so only what the basis leaves out is lost."""

    basis: Array  # (outputs or inputs, r), real and orthonormal
    is_wide: bool  # it is the inputs that are many

    @classmethod
    def of(cls, samples: Samples, error: float) -> Field:
        """By a randomised SVD, with a basis that leaves out about that relative `error`. Collective."""
        comm, is_wide = samples.comm, samples.ports[0] < samples.ports[1]
        H, (many, few) = _tall(samples.H, is_wide), sorted(samples.ports, reverse=True)
        H = H if samples.weight is None else H * samples.weight
        width, rng = min(2 * samples.total * few, many, _MOST), np.random.default_rng(comm.rank)
        check_room(comm, (1 + (comm.size > 1)) * 8.0 * many * width, "the basis of this field")
        basis, mixing = np.empty((many, width), order="F"), rng.standard_normal((2 * len(H) * few, width))
        for rows in chunks(many, _VALUES // max(len(mixing), width)):
            basis[rows] = _side_by_side(H[:, rows]) @ mixing
        basis = la.qr(comm.sum(basis), mode="economic", overwrite_a=True, check_finite=False)[0]
        R = tall_triangle(comm, [_side_by_side(_combined(basis, H)).T], width, float)
        _, values, directions = comm.on_root(la.svd, R)
        kept = max(few + 1, int(np.sum(np.cumsum(values[::-1] ** 2) > error**2 * np.sum(values**2))))
        # Mixed again, the combinations are of one size, and none looks like a weak entry that the fit has lost.
        rotation = la.qr(np.random.default_rng(0).standard_normal((kept, kept)))[0]
        return cls(multiply_in_place(basis, directions[:kept].T @ rotation), is_wide)

    def compressed(self, samples: Samples) -> Samples:
        found = _combined(self.basis, _tall(samples.H, self.is_wide))
        return replace(samples, H=np.ascontiguousarray(_tall(found, self.is_wide)))

    def expanded(self, B: Array, C: Array, D: Array) -> dict[str, Array]:
        """The matrices of the whole field's model, from those of the combinations'."""
        if self.is_wide:
            return {"B": B @ self.basis.T, "D": D @ self.basis.T}
        return {"C": self.basis @ C, "D": self.basis @ D}


def _tall(H: Array, is_wide: bool) -> Array:
    return H.swapaxes(1, 2) if is_wide else H


def _side_by_side(H: Array) -> Array:
    """(outputs, 2 n inputs), real."""
    return np.ascontiguousarray(H.swapaxes(0, 1)).reshape(H.shape[1], -1).view(float)


def _combined(basis: Array, H: Array) -> Array:
    (n, many, few), found = H.shape, np.zeros((basis.shape[1], 2 * H.shape[0] * H.shape[2]))
    for rows in chunks(many, _VALUES // max(found.shape[1], 1)):
        found += basis[rows].T @ _side_by_side(H[:, rows])
    return found.view(complex).reshape(len(found), n, few).swapaxes(0, 1)
