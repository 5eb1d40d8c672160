"""The samples that a fit works on: finite, distinct, ascending, in one slab a rank."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..parallel import Array, Comm
from ..parallel.rows import balance, chunks, gather, halo, sort_rows
from ..parallel.sharing import on_groups

T = TypeVar("T")

_A_RANK = 2**17  # values, 2 MB: sharing fewer costs more than it gains
_SPACINGS = 512  # samples that show how the spacing varies
_A_SAMPLE = 8  # values that cost as much as the work which any sample takes


@dataclass(frozen=True, eq=False)
class Samples:
    """This rank's slab. Methods and cached properties are collective."""

    comm: Comm
    omega: Array  # (n,), rad/s
    H: Array  # (n, outputs, inputs)
    symmetric: bool = True  # H(-i omega) = conj H(i omega) is implied, and omega >= 0
    weight: Array | None = None  # (n, 1, 1) or (n, outputs, inputs): multiplies the misfit
    left: Array | None = None  # (n,): the user's own partition
    discarded: float = 0.0  # the weighted energy of the noise that was averaged away to make these samples
    dc: Array | None = None  # (outputs, inputs), real: what a model must be at s = 0
    reciprocal: bool = False  # H and the weights are symmetric, and so must each of a model's terms be
    least_widths: Array | None = None  # (2, k): some frequencies, and the least half-width of a model's peaks there

    @property
    def ports(self) -> tuple[int, int]:
        """Outputs and inputs."""
        return self.H.shape[1], self.H.shape[2]

    @cached_property
    def total(self) -> int:
        """N, the number of samples on all ranks."""
        return self.comm.sum(len(self.omega))

    @cached_property
    def first(self) -> int:
        """The global position of the first local sample."""
        return self.comm.offset(len(self.omega))

    @property
    def index(self) -> Array:
        """The global position of each local sample."""
        return self.first + np.arange(len(self.omega))

    def at(self, position: int) -> slice:
        """The local row of a global position; none on the ranks that lack it."""
        return slice(max(position - self.first, 0), max(position + 1 - self.first, 0))

    @cached_property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest omega."""
        return self.omega_at(0), self.omega_at(self.total - 1)

    @cached_property
    def norm(self) -> float:
        """The Frobenius norm of all samples."""
        return float(np.sqrt(self.comm.sum(np.linalg.norm(self.H.ravel("K")) ** 2)))

    @property
    def weight_shape(self) -> tuple[int, int]:
        """The outputs and inputs that have weights of their own: (1, 1) if all entries have the same."""
        return (1, 1) if self.weight is None else (self.weight.shape[1], self.weight.shape[2])

    @property
    def squared_weights(self) -> Array:
        """(n, k), for the k entries of `weight_shape`."""
        shape = len(self.omega), int(np.prod(self.weight_shape))
        return np.ones(shape) if self.weight is None else self.weight.reshape(shape) ** 2

    @cached_property
    def _energies(self) -> Array:
        """For each output, the sums of |weight H|^2, |H|^2, weight^2 and 1."""
        sums = np.zeros((4, self.ports[0]))
        for rows in chunks(len(self.omega), 2**16 // int(np.prod(self.ports))):
            power = self.H[rows].real ** 2 + self.H[rows].imag ** 2
            weight = np.broadcast_to(1.0 if self.weight is None else self.weight[rows] ** 2, power.shape)
            sums += [part.sum(axis=(0, 2)) for part in (power * weight, power, weight, np.ones_like(power))]
        return self.comm.sum(sums)

    @cached_property
    def energy(self) -> float:
        """The squared norm of the weighted samples."""
        return self.norm**2 if self.weight is None else float(self._energies[0].sum())

    @property
    def total_energy(self) -> float:
        """That of all the data that the samples stand for."""
        return self.energy + self.discarded

    @cached_property
    def contrast(self) -> Array:
        """For each output of `weight_shape`, the squared weight where the data is large over its mean; at most 1."""
        if self.weight is None:
            return np.ones(1)
        both, power, weight, count = self._energies.reshape(4, self.weight_shape[0], -1).sum(axis=2)
        return np.minimum(1, both * count / np.maximum(power * weight, 1e-300))

    @cached_property
    def is_symmetrised(self) -> bool:
        """Whether H = H^T to the bit, in which case it holds the noise of the entries off the diagonal twice."""
        square = self.ports[0] == self.ports[1] > 1
        return bool(square and self.comm.min(int(np.array_equal(self.H, self.H.swapaxes(1, 2)))))

    def omega_at(self, position: int) -> float:
        """The frequency at a global position."""
        return float(self.comm.sum(self.omega[self.at(position)].sum()))

    def merged(self, others: Samples) -> tuple[Samples, Array]:
        """These samples and some others, which have a weight for each frequency; and the local rows of the others."""
        shape = self.weight_shape

        def columns(part: Samples) -> tuple[Array, Array, Array, Array]:
            weight = np.broadcast_to(1.0 if part.weight is None else part.weight, (len(part.omega), *shape))
            return part.omega, part.H, weight, np.full(len(part.omega), part is others)

        omega, H, weight, new = sort_rows(self.comm, list(map(np.concatenate, zip(columns(self), columns(others)))))
        return replace(self, omega=omega, H=H, weight=weight, left=None), np.flatnonzero(new)

    @cached_property
    def spacing(self) -> Array:
        """The stretch of the frequency axis that each local sample stands for."""
        before, after = halo(self.comm, self.omega, 1)
        line = np.concatenate([before, self.omega, after])
        return np.gradient(line)[len(before) :][: len(self.omega)] if len(line) > 1 else np.ones(len(line))

    def select(self, keep: Array) -> Samples:
        """The samples that the local mask or positions `keep` select, spread evenly over the ranks."""
        columns = self._columns()
        rows = balance(self.comm, [column[keep] for column in columns.values()])
        return replace(self, **dict(zip(columns, rows)))  # type: ignore[arg-type]

    def thinned(self, count: int) -> Samples:
        """About `count` of the samples, at a regular stride and with both ends."""
        stride = -(-self.total // count)
        if stride == 1:
            return self
        rows = range(len(self.omega))
        return self.select(np.union1d(rows[-self.first % stride :: stride], rows[self.at(self.total - 1)]).astype(int))

    def without_needles(self) -> Samples:
        """For a model whose peaks are all at least as wide as these samples' spacing."""
        few = self.index % -(-self.total // _SPACINGS) == 0
        return replace(
            self, least_widths=np.hstack(self.comm.allgather(np.array([self.omega, self.spacing / 2])[:, few]))
        )

    def reweighted(self, factors: Array) -> Samples:
        """With the weights times these, which are of either shape. Not collective."""
        return replace(self, weight=factors if self.weight is None else factors * self.weight)

    def less(self, model: Callable[[Array], Array]) -> Samples:
        """What a model leaves of the samples."""
        dc = None if self.dc is None else self.dc - model(np.zeros(1, complex))[0].real
        return replace(self, H=self.H - model(1j * self.omega), dc=dc)

    def gathered(self) -> Samples:
        """All samples on rank 0, and none elsewhere, as the data of a one-process job."""
        columns = {name: gather(self.comm, column) for name, column in self._columns().items()}
        return replace(self, comm=Comm(), **columns)  # type: ignore[arg-type]

    def on_stretches(
        self,
        stretches: Sequence[range],
        step: Callable[[int, Samples], T],
        report: Callable[[int], None],
        ranks: int = 1,
    ) -> list[T]:
        """`step(k, samples)` for each stretch k of global positions, each collective over a group of ranks.

        A group has at most the `useful_ranks`, or so many `ranks` if that is more.
        """
        columns, useful = self._columns(), max(ranks, self.useful_ranks(max(map(len, stretches), default=0)))

        def in_group(k: int, group: Comm, rows: list[Array]) -> T:
            return step(k, replace(self, comm=group, **dict(zip(columns, rows))))  # type: ignore[arg-type]

        return on_groups(self.comm, list(columns.values()), stretches, in_group, useful, report)

    def useful_ranks(self, count: int) -> int:
        """The most ranks that gain from sharing `count` of these samples. Not collective."""
        return max(1, -(-count * max(self.ports[0] * self.ports[1], _A_SAMPLE) // _A_RANK))

    def transposed(self) -> Samples:
        """The samples of H^T, without a copy."""
        return self._transposed

    @cached_property
    def _transposed(self) -> Samples:
        weight = None if self.weight is None else self.weight.transpose(0, 2, 1)
        return replace(self, H=self.H.transpose(0, 2, 1), weight=weight, dc=None if self.dc is None else self.dc.T)

    def _columns(self) -> dict[str, Array]:
        names = ("omega", "H", "weight", "left")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
