"""The least change in c and D that makes a model passive.

For fixed poles and b this problem is convex. Each singular pair (u, v) at a frequency gives the constraint
Re(u^H S v) <= 1, which is linear and holds for every passive model; likewise Re(v^H Y v) >= 0. Such cuts are added
where the model breaks them, and never go stale. Unlike an anchor, a cut holds one direction and leaves all others free.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data import Samples
from ..modal.gram import NormalMatrix
from ..modal.linear import fit_linear
from ..modal.modes import Modes
from ..parallel import Array
from .excess import Judged, error_of, is_slight, margins, proven
from .least_change import Cuts, least_change
from .peaks import Peaks

_ROUNDS = 30
_NEW = 200  # the most cuts that a round adds
_SPREAD = 30  # frequencies a round, besides the peaks, from the bands in violation


def nearest_passive(
    moving: Modes,
    fixed: Modes,
    around: Samples,
    samples: Samples,
    peaks: Peaks,
    parameter: str,
    error: float,
    spend: float,
) -> Judged | None:
    """The passive model of the `moving` and the `fixed` modes, in which only the former change. Collective.

    A change costs its squared size on the samples `around` the moving ones, relative to the energy of the data. Each
    round can only raise that, so the result is None as soon as it exceeds `spend`. `peaks` are those of the model.
    """
    comm, matrix, ridge = samples.comm, NormalMatrix.of(moving, around, whole=True), fit_linear(moving, around).ridge
    factors = matrix.factors(np.arange(len(moving)), ridge) if comm.rank == 0 else None
    start = now = moving.joined(fixed)
    cuts: Cuts | None = None
    for _ in range(_ROUNDS):
        broken = peaks.grid[peaks.values > 0]
        near = peaks.at[peaks.heights > -margins(peaks.at, samples, parameter, error) / 2]
        omega = np.append(near, broken[:: len(broken) // _SPREAD + 1])
        new = comm.on_root(_broken_cuts, omega, margins(omega, samples, parameter, error), now, start, parameter)
        found = comm.on_root(least_change, matrix, factors, new if cuts is None else cuts.joined(new))
        if found is None or found[1] > spend * samples.total_energy:
            break
        change, _, cuts = found
        now = replace(moving, c=moving.c + change.c, D=moving.D + change.D).joined(fixed)
        peaks = Peaks.of(now, moving.poles, samples, parameter, beyond=False)
        if is_slight(peaks.excess, error, samples):
            return proven(Judged(now, error_of(now, samples), peaks.excess), samples, parameter)
    return None


def _broken_cuts(omega: Array, inside: Array, now: Modes, start: Modes, parameter: str) -> Cuts:
    """The worst that the model breaks `now`, at so far `inside` the bound, as cuts on a change from the `start`."""
    H = now(1j * omega)
    if parameter == "S":
        u, values, vh = np.linalg.svd(H)
        left, right, values = u.swapaxes(1, 2).conj(), vh.conj(), values - 1
    else:
        values, v = np.linalg.eigh(-(H + H.conj().swapaxes(1, 2)) / 2)
        left, right, inside = -v.swapaxes(1, 2).conj(), v.swapaxes(1, 2), inside * np.linalg.norm(H, axis=(1, 2))
    values = values + inside[:, None]
    at, k = np.unravel_index(np.argsort(-values, axis=None)[: min(_NEW, np.sum(values > 0))], values.shape)
    s, left, right = 1j * omega[at], left[at, k], right[at, k]
    return Cuts(s, left, right, (parameter == "S") - inside[at] - np.einsum("ki,kij,kj->k", left, start(s), right).real)
