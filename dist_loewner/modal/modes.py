"""A model as a sum of rank-one modes, the form in which it is refined."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..model import Model
from ..model.growth import with_growth_block
from ..model.response import Diagonal
from ..parallel import Array

FARTHEST = 3e7  # in band edges. Farther out, rounding costs a pole more than distance gains it
_NEAREST = 1e-13  # of its frequency, or of the lowest one: the least distance of a pole from the axis
AT_INFINITY = -1e100  # stands for the pole of a mode whose term is c b s. A model spends two states on it
_HALF = np.sqrt(0.5)


@dataclass(frozen=True)
class Modes:
    """H(s) = D + sum over m of c[:, m] b[m] / (s - poles[m]): one state a pole.

    A real model lists `pairs` complex modes, then their conjugates, then the real ones.
    A complex model has pairs = None.
    """

    poles: Array  # (n,)
    c: Array  # (outputs, n)
    b: Array  # (n, inputs)
    D: Array
    pairs: int | None

    def __len__(self) -> int:
        return len(self.poles)

    def __call__(self, s: Array) -> Array:
        """H at the points s, (len(s), outputs, inputs)."""
        if self.growing.any():
            return self.subset(~self.growing)(s) + s[:, None, None] * self.slope
        H = Diagonal(self.poles, np.ones(len(self)), self.c, self.b, None if self.pairs is None else self.conjugates)(s)
        return np.add(H, self.D, out=H)

    @property
    def frequencies(self) -> Array:
        """Where each mode peaks. A real model's are not negative."""
        return self.poles.imag if self.pairs is None else np.abs(self.poles.imag)

    @property
    def growing(self) -> Array:
        """Which modes grow with frequency."""
        return self.poles.real < AT_INFINITY / 2

    @property
    def slope(self) -> Array:
        """The F of their sum, s F."""
        return (self.c[:, self.growing] @ self.b[self.growing]).real

    def apparent_slope(self, far: Array) -> Array:
        """The F that the `far` modes imitate: well below its pole, c b / (s - p) is a constant less s c b / p^2."""
        return -(self.c[:, far] / self.poles[far] ** 2 @ self.b[far]).real

    @property
    def multiples(self) -> Array:
        """(1, n): the part of each c that lies along its unit b. In a reciprocal model that is all of it."""
        return np.sum(self.c * self.b.T.conj(), axis=0, keepdims=True)

    @property
    def states(self) -> int:
        return len(self) + int(self.growing.sum())

    def entries(self, s: Array, i: Array, j: Array) -> Array:
        """H[i, j] at the points s, (len(s), len(i))."""
        return replace(self, c=self.c[i] * self.b.T[j], b=np.ones((len(self), 1)), D=self.D[i, j, None])(s)[:, :, 0]

    @classmethod
    def arranged(cls, poles: Array, c: Array, b: Array, D: Array, real: bool) -> Modes:
        """Modes with unit rows of b. A real model's poles below the real axis are implied, so ignored."""
        # Turning the largest entry of each b real also makes real the vectors of a real pole.
        size = np.linalg.norm(b, axis=1) * np.exp(1j * np.angle(b[np.arange(len(b)), np.abs(b).argmax(axis=1)]))
        b, c = (
            np.where(size[:, None] != 0, b / np.where(size, size, 1)[:, None], b.shape[1] ** -0.5),
            c * size,
        )
        if not real:
            return cls(poles + 0j, c, b, D + 0j, None)
        upper, on_axis = poles.imag > 0, poles.imag == 0
        poles, c, b = (np.concatenate([a[upper], a[upper].conj(), a[on_axis].real]) for a in (poles + 0j, c.T, b))
        return cls(poles, c.T, b, D.real, int(upper.sum()))

    @classmethod
    def zero(cls, ports: tuple[int, int], real: bool) -> Modes:
        """The model without states whose D is zero."""
        return cls.arranged(np.zeros(0), np.zeros((ports[0], 0)), np.zeros((0, ports[1])), np.zeros(ports), real)

    def rearranged(self, poles: Array, c: Array, b: Array) -> Modes:
        """Other modes with this model's D."""
        return Modes.arranged(poles, c, b, self.D, self.pairs is not None)

    def subset(self, keep: Array) -> Modes:
        """The modes that the mask or the positions `keep` select. A pair goes with its first."""
        return self.rearranged(self.poles[keep], self.c[:, keep], self.b[keep])

    def picked(self, members: Array) -> Modes:
        """The modes at these ascending positions, which include their conjugates, exactly as they are."""
        pairs = None if self.pairs is None else int(np.sum(members < self.pairs))
        return Modes(self.poles[members], self.c[:, members], self.b[members], self.D, pairs)

    def joined(self, *others: Modes) -> Modes:
        """These modes and the others', with this model's D."""
        parts = self, *others
        poles, c, b = ([getattr(part, name) for part in parts] for name in ("poles", "c", "b"))
        return self.rearranged(np.concatenate(poles), np.hstack(c), np.vstack(b))

    def times_scalar(self, factor: float) -> Modes:
        return replace(self, c=self.c * factor, D=self.D * factor)

    def rotated(self, rotation: Array) -> Modes:
        """Q H Q^T, for an orthogonal Q."""
        turned = replace(self, D=rotation @ self.D @ rotation.T)
        return turned.rearranged(self.poles, rotation @ self.c, self.b @ rotation.T)

    def transposed(self) -> Modes:
        swapped = replace(self, c=self.b.T, b=self.c.T, D=self.D.T)
        return swapped.rearranged(swapped.poles, swapped.c, swapped.b)

    def coordinates(self, z: Array, axis: int = 0) -> Array:
        """T^H z along `axis`: the free parameters of `z`, which has an entry a mode.

        For a real model, T is the unitary matrix that takes real x to the pairs (x1 +- i x2) / sqrt(2).
        For a complex one it is the identity.
        """
        if (m := self.pairs) is None:
            return z
        z = z.swapaxes(axis, 0)
        return np.concatenate([z[:m].real / _HALF, z[:m].imag / _HALF, z[2 * m :].real]).swapaxes(0, axis)

    @property
    def own(self) -> Array:
        """The positions of all modes but the conjugates."""
        m = self.pairs or 0
        return np.concatenate([np.arange(m), np.arange(2 * m, len(self))])

    @property
    def conjugates(self) -> Array:
        """The position of each mode's conjugate in a real model."""
        m = self.pairs or 0
        return np.concatenate([np.arange(m, 2 * m), np.arange(m), np.arange(2 * m, len(self))])

    @property
    def owners(self) -> Array:
        """For each mode, the position of itself or of its conjugate, whichever is among the `own`."""
        return np.minimum(np.arange(len(self)), self.conjugates)

    def own_coordinates(self, z: Array) -> Array:
        """`coordinates` of a `z` whose first axis runs over the `own` modes only."""
        if (m := self.pairs) is None:
            return z
        return np.concatenate([z[:m].real / _HALF, z[:m].imag / _HALF, z[m:].real])

    def own_from_real(self, x: Array) -> Array:
        """The rows of T x that belong to the `own` modes."""
        if (m := self.pairs) is None:
            return x
        return np.concatenate([_HALF * _complex(x[:m], x[m : 2 * m]), x[2 * m :]])

    def with_conjugates(self, z: Array, axis: int = 0) -> Array:
        """An entry for each mode along `axis`, from those of the `own` modes."""
        z, m = z.swapaxes(axis, 0), self.pairs or 0
        return np.concatenate([z[:m], z[:m].conj(), z[m:]]).swapaxes(0, axis)

    def from_real(self, x: Array, axis: int = 0) -> Array:
        """T x along `axis`."""
        if (m := self.pairs) is None:
            return x
        x = x.swapaxes(axis, 0)
        first, second = _HALF * x[:m], (1j * _HALF) * x[m : 2 * m]
        return np.concatenate([first + second, first - second, x[2 * m :]]).swapaxes(0, axis)

    def times(self, form: Array, factor: Array, columns: Modes | None = None) -> Array:
        """T^H ((T form T^H) o factor) T: a Hadamard product over modes, of a form over free parameters.

        Both are (..., n, k) and broadcast. The columns are of these modes unless others are given. The rows of the
        conjugate modes only repeat those of the pairs.
        """
        if (m := self.pairs) is None:
            return form * factor
        k = m if columns is None else columns.pairs or 0
        (a, b, r), (x, y, t) = ((slice(pairs), slice(pairs, 2 * pairs), slice(2 * pairs, None)) for pairs in (m, k))
        result = np.empty(np.broadcast_shapes(form.shape, factor.shape))
        ax, ay, bx, by = (form[..., i, j] for i in (a, b) for j in (x, y))
        same = _complex(ax + by, bx - ay) * (0.5 * factor[..., a, x])
        opposite = _complex(ax - by, bx + ay) * (0.5 * factor[..., a, y])
        np.add(same.real, opposite.real, out=result[..., a, x])
        np.subtract(same.real, opposite.real, out=result[..., b, y])
        np.add(same.imag, opposite.imag, out=result[..., b, x])
        np.subtract(opposite.imag, same.imag, out=result[..., a, y])
        right = _complex(form[..., a, t], form[..., b, t]) * factor[..., a, t]
        below = _complex(form[..., r, x], form[..., r, y]) * factor[..., r, y]
        result[..., a, t], result[..., b, t] = right.real, right.imag
        result[..., r, x], result[..., r, y] = below.real, below.imag
        result[..., r, t] = form[..., r, t] * factor[..., r, t].real
        return result

    def scaled(self, form: Array, factors: Array) -> Array:
        """T^H diag(factors) T form, for (..., n, k) and one factor a mode, (..., n)."""
        if (m := self.pairs) is None:
            return form * factors[..., None]
        pairs = _complex(form[..., :m, :], form[..., m : 2 * m, :]) * factors[..., :m, None]
        return np.concatenate(
            [pairs.real, pairs.imag, form[..., 2 * m :, :] * factors[..., 2 * m :, None].real], axis=-2
        )

    def model(self, band: tuple[float, float]) -> Model:
        """The state-space form with E = I, A block diagonal, and B and C balanced mode by mode.

        Growth with frequency follows as a nilpotent block of E.
        """
        if self.growing.any():
            proper, top = self.subset(~self.growing).model(band), max(map(abs, band))
            growth = self.c[:, self.growing].real, self.b[self.growing].real
            return Model(*with_growth_block(*proper._matrices, *growth, top), self.D, band=band)
        n, m = len(self), self.pairs
        balance = np.sqrt(np.linalg.norm(self.c, axis=0) / np.linalg.norm(self.b, axis=1))
        balance[balance == 0] = 1
        B, C, diagonal = self.b * balance[:, None], self.c / balance, self.poles
        first = partner = np.arange(n if m is None else m)
        if m is not None:
            B, C, diagonal = self.coordinates(B), self.coordinates(C.conj(), 1), self.poles.real
            partner = np.concatenate([first, first, np.arange(2 * m, n)])
        order = np.lexsort((partner, np.abs(self.poles)))
        place, heights = np.argsort(order), self.poles[: m or 0].imag
        upper, lower = place[: len(heights)], place[len(heights) : 2 * len(heights)]
        entries = np.r_[diagonal, -heights, heights], (np.r_[place, upper, lower], np.r_[place, lower, upper])
        return Model(sp.eye_array(n), sp.coo_array(entries, (n, n)), B[order], C[:, order], self.D, band=band)


def _complex(real: Array, imaginary: Array) -> Array:
    result = np.empty(real.shape, complex)
    result.real, result.imag = real, imaginary
    return result


def admissible(poles: Array, band: tuple[float, float], stable: bool) -> Array:
    """The poles brought within reach of the band, off the imaginary axis and, if `stable`, to its left."""
    top, growing = max(map(abs, band)), poles.real < AT_INFINITY / 2
    poles = poles * (FARTHEST * top / np.maximum(np.abs(poles), FARTHEST * top))
    floor = _NEAREST * np.maximum(np.abs(poles), band[0] if band[0] > 0 else 1e-3 * top)
    side = np.where(stable | (poles.real <= 0), -1, 1)
    return np.where(growing, AT_INFINITY, side * np.maximum(np.abs(poles.real), floor) + 1j * poles.imag)
