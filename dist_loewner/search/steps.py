"""The work of one stage on one set of samples: each polish is announced, and kept in the checkpoint."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..data import Samples
from ..io.checkpoint import Checkpoint
from ..modal.balancing import Balanced
from ..modal.linear import Fitted, settle
from ..modal.modes import Modes
from ..modal.polish import Effort, polish
from ..modal.windows import window_count
from ..parallel import Array
from ..parallel.threads import one_thread
from ..residual.trial import Trial, examined
from ..runtime.journal import Journal

T = TypeVar("T")


@dataclass(frozen=True)
class _Polished(Modes):
    """A `Fitted` as the checkpoint holds it: whole, so that a resumed fit takes the same steps."""

    misfit: float
    ridge: Array
    damping: float | None
    stalled: bool


@dataclass(frozen=True)
class Steps:
    """All methods are collective."""

    stage: str
    samples: Samples
    stable: bool
    checkpoint: Checkpoint
    journal: Journal
    _numbers: Iterator[int] = field(default_factory=itertools.count)  # of the polishes of all stages, as rank 0 counts
    _kept: list[Balanced] = field(default_factory=list, init=False)

    def say(self, remark: str, done: float = 0.0) -> None:
        self.journal.progress(done, f"{self.stage}: {remark}" if self.stage else remark)

    def part(self, stage: str, samples: Samples | None = None) -> Steps:
        """Those of another stage, on the same samples unless others are given."""
        return replace(self, stage=stage, samples=samples or self.samples)

    def earlier_models(self) -> list[Modes]:
        """The polished models of these samples that an earlier release left in the checkpoint."""

        def read() -> list[Modes]:
            found = [self.checkpoint.read(name, Modes) for name in self.checkpoint.names(rf".*-\d+-{total}-\d+")]
            return [one for one in found if one is not None and one.D.shape == self.samples.ports]

        total = self.samples.total
        return self.samples.comm.on_root(read)

    def on_useful_ranks(self, order: int, work: Callable[[Steps], T]) -> T:
        """The result of `work` on a model of that order. One thread of rank 0 does it, if more would gain nothing.

        Small searches amplify rounding into other orders, and this way the number of ranks cannot change it.
        """
        samples = self.samples
        if window_count(order, samples) > 1 or samples.useful_ranks(samples.total) > 1:
            return work(self)
        with one_thread():
            return samples.comm.on_root(work, self._alone)

    @cached_property
    def _alone(self) -> Steps:
        return replace(self, samples=self.samples.gathered())

    def tried(self, modes: Modes, effort: Effort | None = None) -> Trial:
        """The modes with c and D solved for, and polished if an effort is given."""

        def work(part: Steps) -> Trial:
            start = part.settled(modes)
            return part.polished(start, effort) if effort else examined(start, part.samples)

        return self.on_useful_ranks(len(modes), work)

    def settled(self, modes: Modes) -> Fitted:
        self.say(f"order {len(modes):,}")
        return settle(modes, self.samples, self.stable)

    def balanced(self, modes: Modes) -> Balanced:
        """The last is kept, since a search tries one stride after another on the same modes."""
        if not (self._kept and self._kept[0].modes is modes):
            self._kept.clear()
            self._kept.append(Balanced(modes, self.samples))
        return self._kept[0]

    def polished(self, start: Fitted, effort: Effort) -> Trial:
        remark = f"order {len(start):,}, error {np.sqrt(start.misfit / (self.samples.energy or 1)):.1e}"

        def compute() -> _Polished:
            found = polish(start, self.samples, self.stable, effort, lambda done: self.say(remark, done))
            return _Polished(
                **vars(found.modes),
                misfit=found.misfit,
                ridge=found.ridge,
                damping=found.damping,
                stalled=found.stalled,
            )

        name = f"polish{next(self._numbers)}-{self.stage}-{self.samples.total}x{len(start)}"
        kept = self.checkpoint.remember(name, compute, _Polished, self.samples.comm)
        modes = Modes(kept.poles, kept.c, kept.b, kept.D, kept.pairs)
        return examined(Fitted(modes, kept.misfit, kept.ridge, kept.damping, kept.stalled), self.samples)
