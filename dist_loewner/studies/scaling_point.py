"""One run of a scaling study: a known system, which the ranks sample in memory and fit."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import fitting, svd
from ..data import FrequencyData, SyntheticSystem
from ..fitting.options import Options
from ..model.fractions import summed
from ..parallel import Array, Comm
from ..parallel.rows import slab
from ..runtime.clock import CLOCK
from ..runtime.files import write_text
from ..runtime.journal import Journal

SAMPLES_A_STATE = 3  # of the `resonances`, which are then about as wide as the samples' spacing


@dataclass(frozen=True)
class Case:
    """The paper's synthetic system; or without an `snr` the exact `resonances`, which stay apart at any order."""

    samples: int
    outputs: int
    inputs: int
    order: int
    snr: float | None
    refine: bool  # the default fit, which is not told the order; or else the paper's

    @property
    def options(self) -> Options:
        return Options() if self.refine else Options(order=self.order, refine=False)

    def sampled(self, comm: Comm) -> FrequencyData:
        """This rank's slab."""
        if self.snr is not None:
            return SyntheticSystem(self.order, self.outputs, self.inputs, self.snr).sample(self.samples, comm)
        omega, H = resonances(self.order, max(self.outputs, self.inputs), self.samples, rows=slab(self.samples, comm))
        return FrequencyData(omega, H[:, : self.outputs, : self.inputs], axis=0, distributed=True)


def resonances(
    order: int, ports: int, count: int, decades: float = 0, rows: slice = slice(None)
) -> tuple[Array, Array]:
    """Those `rows` of omega and exact H, for resonances that are spread evenly and as wide as the samples' spacing.

    Their residues span so many `decades`.
    """
    rng, pairs = np.random.default_rng(0), order // 2
    spacing = (pairs + 1) / (count - 1)
    omega = spacing * np.arange(*rows.indices(count))
    poles = -spacing * rng.uniform(0.5, 1.5, pairs) + 1j * (np.arange(1, pairs + 1) + rng.uniform(-0.4, 0.4, pairs))
    c, b = rng.standard_normal((2, pairs, ports, 2)).view(complex)[..., 0]
    residues = (c[:, :, None] * b[:, None]).reshape(pairs, -1) * 10 ** rng.uniform(-decades, 0, (pairs, 1))
    H = summed(np.append(poles, poles.conj()), np.vstack([residues, residues.conj()]), 1j * omega)
    return omega, H.reshape(len(omega), ports, ports)


def run(case: Case, report: Path, comm: Comm) -> None:
    """Write the fit's report, with the name of the clock that timed it. Collective."""
    svd.engine(comm)
    with (journal := Journal()).phase("read"):
        data = case.sampled(comm)
        comm.max(0)  # so that no rank's wait for the others' samples is timed
    model, _ = fitting.run(data, case.options, comm, journal)
    comm.on_root(write_text, report, json.dumps(dict(model.report) | {"clock": CLOCK}, indent=1) + "\n")
