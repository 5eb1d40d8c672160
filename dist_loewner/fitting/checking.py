"""`check`, which says what is wrong with data before it is fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..data import FrequencyData, Samples
from ..data.ports import with_ports
from ..io.checkpoint import Checkpoint
from ..model import Model
from ..model.summary import data_row, labelled_lines
from ..parallel import Array, Comm, communicator
from ..parallel.threads import blas_threads
from ..residual.findings import Finding, findings
from ..residual.ieee370 import quality
from ..runtime.journal import Journal
from ..runtime.keywords import checked_keywords
from ..search.reduction import Reduction
from ..svd import engine
from .advice import other_form
from .identification import identified
from .options import Options
from .path import prepare
from .sieve import without


class Check(Finding):
    """The report of `check`: `findings`, `notices`, `samples` and, for S parameters, `ieee370`."""

    def summary(self) -> str:
        """The lines that `dist-loewner check` prints."""
        rows = [("data", self["data"]), *(("note", text) for text in self["notices"])]
        if "ieee370" in self:
            rows.append(("IEEE 370", ", ".join(f"{name} {value:.1f}%" for name, value in self["ieee370"].items())))
        found = [("flaw", f"{one.kind}: {one.message}") for one in self["findings"]]
        return labelled_lines(rows + (found or [("flaws", "none found")]))


@checked_keywords()
def check(
    data: Any,
    *,
    pairs: Sequence[Sequence[int]] | None = None,
    ports: Sequence[int] | None = None,
    parameter: str | None = None,
    z0: float | Array | None = None,
    window: tuple[float, float] | None = None,
    drop_invalid: bool = False,
    comm: Any = None,
) -> Check:
    """Look for what keeps any model from following the data. Collective; all ranks get the report.

    Parameters
    ----------
    data, pairs, ports, parameter, z0, window, drop_invalid, comm : optional
        As for `fit`.

    Returns
    -------
    dict
        `findings` is a list, which is empty for sound data. Each has a `kind`, a `message`, the names of the `entries`
        and the `band` in rad/s. S parameters also get `ieee370`. The keys are attributes too, and `summary()` is text.

    Examples
    --------
    >>> import numpy as np
    >>> import dist_loewner as dl
    >>> omega = np.geomspace(1, 1e3, 200)
    >>> [found["kind"] for found in dl.check((omega, 1 / (10 - 1j * omega)))["findings"]]
    ['not-causal']
    """
    given = dict(locals())
    comm = communicator(comm)
    with comm.guard():
        data = FrequencyData.from_object(data).labelled(parameter, z0)
        return checked(data, Options.among(given), comm, Journal())[0]


def checked(data: FrequencyData, options: Options, comm: Comm, journal: Journal) -> tuple[Check, Samples, Model]:
    """The report, the samples, and the stable model whose residual tells what is not causal. Collective."""
    engine(comm)
    options = replace(options, bound=False, reciprocal=False, dc="free")
    with blas_threads(comm):
        with comm.agree():
            data = with_ports(data, options.pairs, options.ports)
        samples = prepare(data, options, comm, journal, gaps=True)
        found = identified(samples, data.parameter, options, Reduction(options, journal, Checkpoint.none()))
        model = found.form.restored(found.best.modes).model(samples.band)
        model = model._with(parameter=data.parameter, z0=data.z0, names=data.names)
        with journal.phase("check"):
            counted = without(samples, found.outliers)
            remedy = other_form(found, data.parameter, options)
            report = Check(findings=findings(counted, model, found.noise.floor, outliers=found.outliers, remedy=remedy))
            if data.parameter == "S" and data.outputs == data.inputs:
                report["ieee370"] = quality(samples)
    notices = journal.notices + journal.warnings
    report.update(samples=samples.total, data=data_row(model, samples.total)[1], notices=comm.broadcast(notices))
    return report, samples, model
