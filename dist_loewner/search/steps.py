"""The work of one stage on one set of samples: each polish is announced, and kept in the checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..data import Samples
from ..io.checkpoint import Checkpoint
from ..modal.descent import Effort
from ..modal.linear import Fitted, fit_linear, settle
from ..modal.modes import DENSE_ORDER, Modes
from ..modal.polish import polish
from ..parallel.threads import one_thread
from ..residual.trial import Trial, examined
from ..runtime.journal import Journal

T = TypeVar("T")

_SMALL_SAMPLES, _SMALL_VALUES = 2**14, 2**17  # a problem up to both sizes, 2 MB, gains nothing from more ranks


@dataclass
class Steps:
    """All methods are collective."""

    stage: str
    samples: Samples
    stable: bool
    checkpoint: Checkpoint
    journal: Journal
    _count: int = field(default=0, init=False)

    def say(self, remark: str, done: float = 0.0) -> None:
        self.journal.progress(done, f"{self.stage}: {remark}" if self.stage else remark)

    def part(self, name: str, samples: Samples | None = None) -> Steps:
        """Those of a stage within this one, on the same samples unless others are given."""
        return replace(self, stage=f"{self.stage}-{name}".lstrip("-"), samples=samples or self.samples)

    def earlier_models(self) -> list[Modes]:
        """The last model of each stage that an earlier release's search left in the checkpoint, to serve as starts."""

        def read() -> list[Modes]:
            steps = [name.rsplit("-", 3) for name in self.checkpoint.names(rf".*polish.*-\d+-{total}-\d+")]
            last = {step[0]: "-".join(step) for step in sorted(steps, key=lambda step: int(step[1]))}
            found = [self.checkpoint.read(name, Modes) for name in last.values()]
            return [one.subset(~one.growing) for one in found if one is not None and one.D.shape == self.samples.ports]

        total = self.samples.total
        return self.samples.comm.on_root(read)

    def alone_if_small(self, order: int, work: Callable[[Steps], T]) -> T:
        """The result of `work`, on all ranks. With a low `order` and few samples, one thread of rank 0 does it.

        Such work amplifies rounding into other orders, and this way the number of ranks cannot change it.
        """
        samples = self.samples
        values = samples.total * np.prod(samples.ports)
        if order > DENSE_ORDER or samples.total > _SMALL_SAMPLES or values > _SMALL_VALUES:
            return work(self)
        whole = replace(self, samples=samples.gathered())
        with one_thread():
            return samples.comm.on_root(work, whole)

    def settled(self, modes: Modes) -> Fitted:
        self.say(f"order {len(modes):,}")
        return settle(modes, self.samples, self.stable)

    def polished(self, start: Fitted | Modes, effort: Effort) -> Trial:
        self._count += 1
        found: list[Fitted] = []

        def compute() -> Modes:
            first = self.settled(start) if isinstance(start, Modes) else start
            remark = f"order {len(first):,}, error {np.sqrt(first.misfit / (self.samples.energy or 1)):.1e}"
            found.append(polish(first, self.samples, self.stable, effort, lambda done: self.say(remark, done)))
            return found[0].modes

        name = f"{self.stage}-{self._count}-{self.samples.total}-{len(start)}"
        modes = self.checkpoint.remember(name, compute, Modes, self.samples.comm)
        return examined(found[0] if found else fit_linear(modes, self.samples), self.samples)
