"""From samples as given to samples fit for the Loewner framework."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..parallel import Array, Comm
from ..parallel.node import check_room
from ..parallel.rows import halo, is_sorted, slab, sort_rows
from ..runtime import InputError
from ..runtime.journal import Journal
from .fields import is_field
from .frequency_data import FrequencyData
from .repeats import merged
from .samples import Samples

MAX_PORTS = 4096
MAX_FIELD = 2**20  # outputs, or inputs, where the others are few
MAX_SAMPLES = 10**11
_RANGE = 1e60  # fourth powers of frequencies and squares of responses must stay in range
_SORTING = 4  # copies of the samples that a sort holds
_MIRROR_NOISE = 0.1  # the most relative misfit between mirrored samples that can pass as noise

PerSample = Array | Callable[[Array], Array] | None


def tidy(
    data: FrequencyData,
    comm: Comm,
    journal: Journal | None = None,
    *,
    drop_invalid: bool = False,
    gaps: bool = False,
    window: tuple[float, float] | None = None,
    symmetric: bool | None = None,
    weight: PerSample = None,
    left: PerSample = None,
) -> Samples:
    """Check, window, fold, sort and merge the samples, and spread them evenly. Collective.

    `weight` and `left` are arrays beside the data's rows, or functions of omega. `symmetric` says
    whether negative frequencies mirror the positive ones; None finds that out from the data. With `gaps`, a
    missing value becomes a zero of weight zero, and otherwise it takes its whole sample with it.
    """
    journal = journal or Journal()
    rows, first = _own_rows(data, comm, weight, left)
    rows, has_gaps = _valid_rows(rows, first, comm, journal, drop_invalid or bool(comm.max(int(data.masked))), gaps)
    folded = False
    if comm.min(rows["omega"].min(initial=0.0)) < 0:
        check_room(comm, (_SORTING + 2) * _bytes(rows), "comparing negative frequencies with positive ones")
        symmetric = _mirrors(rows, comm) if symmetric is None else symmetric
        if symmetric:
            journal.notice("negative frequencies were folded onto the positive ones")
            rows, folded = _folded(rows), True
        else:
            journal.notice("the data is taken to have no conjugate symmetry, so the model is complex")
    if window is not None:
        check_room(comm, 2 * _bytes(rows), "cutting out the window")
        rows = _subset(rows, (window[0] <= rows["omega"]) & (rows["omega"] <= window[1]))
    if (count := comm.sum(len(rows["omega"]))) > 1:
        if not is_sorted(comm, rows["omega"]):
            check_room(comm, _SORTING * _bytes(rows), "sorting the samples by frequency")
            journal.notice("the samples were sorted by frequency")
            rows = dict(zip(rows, sort_rows(comm, list(rows.values()))))
        rows, difference = merged(rows, comm)
        if difference and not folded:  # whoever asks for symmetry asks for the mean of the two sides
            raise InputError(
                f"some frequencies are repeated, with values that differ by {difference:.2g} of their size, "
                "which is more than their noise. Pick one sweep with --trace 1, or average them with --trace mean"
            )
    samples = Samples(comm, rows["omega"], rows["H"], symmetric is not False)
    samples = replace(samples, weight=rows.get("weight"), left=rows.get("left"))
    if has_gaps:
        known = ~np.isnan(samples.H)
        samples = replace(samples, H=np.where(known, samples.H, 0)).reweighted(1.0 * known)
    if samples.total < count:
        journal.notice(f"{count - samples.total:,} repeated or almost equal frequencies were merged")
    if samples.total < 2:
        where = " in the frequency window" if window else ""
        raise InputError(f"a fit needs at least 2 distinct frequencies, but there are {samples.total}{where}")
    _check_range(samples)
    return samples


def check_limits(shape: tuple[int, ...]) -> None:
    """Raise if the samples, outputs and inputs are too many."""
    if (
        max(shape[1:]) > (MAX_FIELD if is_field(shape[1:]) else MAX_PORTS)
        or min(shape[1:]) > MAX_PORTS
        or shape[0] > MAX_SAMPLES
    ):
        raise InputError(
            "{:,} samples of {} x {} entries are beyond the limits of ".format(*shape)
            + f"{MAX_SAMPLES:,} samples and {MAX_PORTS} ports, or a field of {MAX_FIELD:,} outputs or inputs"
        )


def _bytes(rows: dict[str, Array]) -> int:
    return sum(column.nbytes for column in rows.values())


def _subset(rows: dict[str, Array], keep: Array) -> dict[str, Array]:
    return rows if keep.all() else {name: column[keep] for name, column in rows.items()}


def _folded(rows: dict[str, Array]) -> dict[str, Array]:
    negative = (rows["omega"] < 0)[:, None, None]
    return rows | {"omega": np.abs(rows["omega"]), "H": np.where(negative, rows["H"].conj(), rows["H"])}


def _own_rows(data: FrequencyData, comm: Comm, weight: PerSample, left: PerSample) -> tuple[dict[str, Array], int]:
    """This rank's rows, and the position of the first among all."""
    count, ports = len(data.omega), data.H.shape[1:]
    shapes = comm.allgather((ports, count, float(np.nansum(np.abs(data.omega[:100]))), data.distributed))
    if any(other[0] != ports or other[3] != data.distributed for other in shapes):
        raise InputError("the ranks disagree about the numbers of outputs and inputs, or about distributed=")
    if not data.distributed and len(set(shapes)) > 1:
        raise InputError("the ranks hold different samples; pass distributed=True for each rank's own slab")
    total = comm.sum(count) if data.distributed else count
    check_limits((total, *ports))
    own = slice(0, count) if data.distributed else slab(count, comm)
    first = comm.offset(count) if data.distributed else own.start
    rows = {"omega": data.omega[own], "H": data.H[own]}

    def column(name: str, given: Any) -> Array:
        values = np.asarray(given(rows["omega"]) if callable(given) else given)
        if values.shape[:1] == (total,) and not callable(given):
            values = np.array(values[first : first + len(rows["omega"])])
        if values.shape[:1] != rows["omega"].shape:
            raise InputError(f"{name} must have one row for each of the {total} samples, not {values.shape}")
        return values

    with comm.agree():
        if weight is not None:
            values = column("the weight", weight)
            if values.shape[1:] not in ((), (1, 1), ports) or values.dtype.kind not in "biuf":
                raise InputError(f"weights must be real, of shape (N,) or (N, {ports[0]}, {ports[1]})")
            if not np.all(np.isfinite(values) & (values >= 0)):
                raise InputError("weights must be finite and not negative")
            rows["weight"] = (values[:, None, None] if values.ndim == 1 else values).astype(float, copy=False)
        if left is not None:
            values = column("the partition", left)
            if values.ndim != 1 or not np.isin(values, (0, 1)).all():
                raise InputError("a partition holds True (left) or False (right) for each sample")
            rows["left"] = values.astype(bool)
    return rows, first


def _valid_rows(
    rows: dict[str, Array], first: int, comm: Comm, journal: Journal, drop: bool, gaps: bool
) -> tuple[dict[str, Array], bool]:
    """Those that have values; and whether any rank keeps some that lack others, which are then NaN."""
    with np.errstate(all="ignore"):
        if comm.min(int(np.isfinite(rows["omega"].sum() + rows["H"].sum()))):
            return rows, False
    finite = np.isfinite(rows["H"]) & np.isfinite(rows["omega"])[:, None, None]
    unasked = ~finite & (rows.get("weight", 1) > 0)
    bad = first + 1 + np.flatnonzero(unasked.any(axis=(1, 2)))
    kept = finite.any(axis=(1, 2)) if gaps else finite.all(axis=(1, 2))
    if count := comm.sum(len(bad)):
        listed = np.concatenate(comm.allgather(bad[:5]))[:5]
        where = f"row{'s' * (count > 1)} {', '.join(map(str, listed))}{', ...' * (count > 5)}"
        if not drop:
            raise InputError(
                f"NaN or infinite values in data {where} (counted from 1; {count:,} in all). "
                "Drop them with --drop-invalid"
            )
        if (lost := comm.sum(int(np.sum(~kept)))) >= count:
            journal.notice(f"dropped {lost:,} samples with NaN or infinite values (data {where})")
        else:
            journal.notice(f"dropped {comm.sum(int(unasked.sum())):,} values that are NaN or infinite (data {where})")
    rows = _subset(rows | {"H": np.where(finite, rows["H"], np.nan)}, kept)
    return rows, not comm.min(int(finite[kept].all()))


def _mirrors(rows: dict[str, Array], comm: Comm) -> bool:
    """Whether the samples at -omega are the conjugates of those at omega, to within their noise."""
    if comm.max(rows["omega"].max(initial=0.0)) == 0:
        return True
    folded = _folded(rows)
    omega, H, negative = sort_rows(comm, [folded["omega"], folded["H"], rows["omega"] < 0])
    omega, H, negative = (np.concatenate([halo(comm, a, 1)[0], a]) for a in (omega, H, negative))
    pairs = np.flatnonzero((np.diff(omega) <= 1e-9 * omega[1:]) & (negative[1:] != negative[:-1]))
    # The misfit of neighbouring pairs cancels if it is noise, and adds up if it is asymmetry.
    misfit = (H[pairs + 1] - H[pairs]) * np.where(negative[pairs], 1, -1)[:, None, None]
    smooth, rough = misfit[1:] + misfit[:-1], misfit[1:] - misfit[:-1]
    sums = comm.sum(np.array([np.nansum(np.abs(a) ** 2) for a in (misfit, H[pairs], smooth, rough)]))
    if sums[1] == 0:
        return False
    level = np.sqrt(sums[0] / sums[1])
    return bool(level < 1e-9 or (level < _MIRROR_NOISE and sums[2] <= 3 * sums[3]))


def _check_range(samples: Samples) -> None:
    comm, parts = samples.comm, samples.H.view(float)
    largest = comm.max(max(parts.max(initial=0.0), -parts.min(initial=0.0)))
    if largest == 0:
        raise InputError("the response is zero at every frequency, so there is nothing to fit")
    omega, zero = samples.omega, np.searchsorted(samples.omega, 0)
    magnitudes = np.abs(np.concatenate([omega[:1], omega[max(zero - 1, 0) : zero + 2], omega[-1:]]))
    magnitudes = magnitudes[magnitudes > 0]
    extremes = comm.min(magnitudes.min(initial=np.inf)), comm.max(magnitudes.max(initial=0.0)), largest
    if not all(1 / _RANGE < value < _RANGE for value in extremes):
        raise InputError(f"frequencies and responses must be between {1 / _RANGE:g} and {_RANGE:g} in size")
    if samples.weight is not None and comm.max(samples.weight.max(initial=0.0)) == 0:
        raise InputError("all weights are zero")
