"""The samples that a fit works on: finite, distinct, ascending, in one slab a rank."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..parallel import Array, Comm
from ..parallel.rows import balance, gather, halo


@dataclass(frozen=True, eq=False)
class Samples:
    """This rank's slab. Methods and cached properties are collective."""

    comm: Comm
    omega: Array  # (n,), rad/s
    H: Array  # (n, outputs, inputs)
    symmetric: bool = True  # H(-i omega) = conj H(i omega) is implied, and omega >= 0
    weight: Array | None = None  # (n, 1, 1) or (n, outputs, inputs): multiplies the misfit
    left: Array | None = None  # (n,): the user's own partition

    @property
    def ports(self) -> tuple[int, int]:
        """Outputs and inputs."""
        return self.H.shape[1], self.H.shape[2]

    @cached_property
    def total(self) -> int:
        """N, the number of samples on all ranks."""
        return self.comm.sum(len(self.omega))

    @cached_property
    def index(self) -> Array:
        """The global position of each local sample."""
        return self.comm.offset(len(self.omega)) + np.arange(len(self.omega))

    @cached_property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest omega."""
        return self.omega_at(0), self.omega_at(self.total - 1)

    @cached_property
    def norm(self) -> float:
        """The Frobenius norm of all samples."""
        return float(np.sqrt(self.comm.sum(np.vdot(self.H, self.H).real)))

    def omega_at(self, position: int) -> float:
        """The frequency at a global position."""
        return float(self.comm.sum(self.omega[self.index == position].sum()))

    @cached_property
    def spacing(self) -> Array:
        """The stretch of the frequency axis that each local sample stands for."""
        before, after = halo(self.comm, self.omega, 1)
        line = np.concatenate([before, self.omega, after])
        return np.gradient(line)[len(before) :][: len(self.omega)] if len(line) > 1 else np.ones(len(line))

    def select(self, keep: Array) -> Samples:
        """The samples where the local mask `keep` holds, spread evenly over the ranks."""
        columns = self._columns()
        rows = balance(self.comm, [column[keep] for column in columns.values()])
        return replace(self, **dict(zip(columns, rows)))  # type: ignore[arg-type]

    def thinned(self, count: int) -> Samples:
        """About `count` of the samples, at a regular stride and with both ends."""
        stride = -(-self.total // count)
        return self if stride == 1 else self.select((self.index % stride == 0) | (self.index == self.total - 1))

    def gathered(self) -> Samples:
        """All samples on rank 0, and none elsewhere, as the data of a one-process job."""
        columns = {name: gather(self.comm, column) for name, column in self._columns().items()}
        return replace(self, comm=Comm(), **columns)  # type: ignore[arg-type]

    def transposed(self) -> Samples:
        """The samples of H^T, without a copy."""
        weight = None if self.weight is None else self.weight.transpose(0, 2, 1)
        return replace(self, H=self.H.transpose(0, 2, 1), weight=weight)

    def _columns(self) -> dict[str, Array]:
        names = ("omega", "H", "weight", "left")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
