"""What the user says about a file, the units of frequencies, and the room to read it."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ...data.tidy import check_limits
from ...parallel import Array, Comm
from ...parallel.node import memory_allowance
from ...runtime import InputError

UNITS = {
    "Hz": 2 * np.pi,
    "kHz": 2e3 * np.pi,
    "MHz": 2e6 * np.pi,
    "GHz": 2e9 * np.pi,
    "THz": 2e12 * np.pi,
    "rad/s": 1.0,
    "krad/s": 1e3,
    "Mrad/s": 1e6,
    "Grad/s": 1e9,
    "rpm": 2 * np.pi / 60,
    "mHz": 2e-3 * np.pi,  # only on request, since "MHz" is often written so
}
"""Radians a second in each unit."""

_COPIES = 3  # of a response that must be turned or put together while it is read
_A_SAMPLE = 18  # bytes besides: its frequency and its weight
TEXT_GROWTH = 8  # bytes of memory for each byte of a text file that is read whole


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read`, whose docstring explains each."""

    file_type: str | None = None
    unit: str | None = None
    frequency: str | None = None
    response: str | None = None
    axis: int | None = None
    columns: str | None = None
    trace: int | str | None = None
    phase_unit: str | None = None
    magnitude_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    parameter: str | None = None
    z0: float | Array | None = None
    conjugate: bool = False


def words(text: str) -> list[str]:
    """The runs of letters and of digits in `text`, in lower case and without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", plain.casefold())


def check_size(shape: tuple[int, ...], comm: Comm, as_stored: bool = False) -> None:
    """Raise before reading samples of that shape if they are beyond the limits, or a rank's memory. Collective."""
    allowed, source = memory_allowance(comm)
    check_limits(shape)
    a_sample = (1 if as_stored else _COPIES) * 16.0 * shape[1] * shape[2] + _A_SAMPLE
    if (needed := shape[0] * a_sample / comm.size) > allowed:
        raise InputError(
            f"its samples take {needed / 1e9:,.1f} GB a rank, but {source} allows {allowed / 1e9:.1f} GB. "
            f"They would need at least {int(needed * comm.size / allowed) + 1:,} ranks with that much each"
        )


def check_file_size(size: int, factor: float = TEXT_GROWTH) -> None:
    """Raise before this process reads whole a file that unpacks to `size` bytes, if it could not hold it."""
    allowed, source = memory_allowance(Comm())
    if size * factor > allowed:
        raise InputError(
            f"this format is read whole, which would take about {size * factor / 1e9:,.1f} GB, but {source} allows "
            f"{allowed / 1e9:.1f} GB. Of an HDF5 file, each rank reads only its share"
        )
