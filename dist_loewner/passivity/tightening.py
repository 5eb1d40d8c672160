"""The iteration that lowers a model's gain: find the peaks, set the penalty, and lower it. It is collective.

The penalty is scaled to what is left of the budget, which bounds what lowering it can spend. As the model nears the
bound, the same penalty needs ever heavier weights, which makes the last steps fast.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..modal.modes import Modes
from ..model.gain import levels
from ..residual.misfit import EXACT
from .bound import BUDGET, Bound
from .excess import Gauge, Judged
from .penalty import Penalty
from .start import drawn_in

ROUNDS = 60
_PROGRESS = 0.7  # a round that does not lower the excess by this factor, and a large one's logarithm too, needs states
# Rounds: if together they gain less than that factor, the aim is out of reach; or less than _STUCK, while half of the
# budget is left. The second is for data that is no passive network's, whose gain is only lowered where that is easy.
_PATIENCE, _SHORT_PATIENCE = 12, 4
_STUCK = 0.9  # a round that gains less than this factor has used up what it was allowed
_RECOVERY = 5  # rounds that show whether an error which has overshot is on its way back
_MORE = 1.3  # the factor on that allowance, where more than the budget may be spent
_LEAST_PULL, _MOST_PULL = 0.15, 2  # times the error: what a penalty is worth, however much of the budget is left
_SPENT = 0.97  # of the error that is allowed: the rest is for the last rounds, which each take a little
_BOLD = 1.5  # times what is left: were the excess linear in the change, a quarter of the penalty would become misfit
_FINEST = 1e-6  # an error that the steps may assume, since from an exact model's they would take too long
_SPARE = 2, 0.1  # the most spare states: so many, and this share of the order
_FARTHEST = 2.0  # band edges: a violation that begins further out is met from there, where its pole still counts


def tightened(now: Judged, gauge: Gauge, may_grow: bool) -> Iterator[Judged]:
    """That model, and then ever tighter ones."""
    bound, comm = gauge.bound, gauge.whole.comm
    yield now
    if (modes := drawn_in(now.modes, gauge, now.error)) is not now.modes:
        yield (now := gauge.judged(modes))

    forced = bound.activity.distance if bound.activity and bound.is_required else 0.0
    budget = allowed = BUDGET * max(np.hypot(now.error, forced), _FINEST) if bound.is_required else bound.budget
    most_states = len(modes) + int(_SPARE[0] + _SPARE[1] * len(modes))
    peaks, damping, history = np.zeros(0), None, [np.inf, now.excess]
    errors, patience = [now.error], _PATIENCE if bound.activity else _SHORT_PATIENCE
    for _ in range(ROUNDS):
        if _is_hopeless(errors, bound.most) or (now.excess <= 0 and _is_hopeless(errors, bound.budget)):
            return
        progress = _STUCK if bound.activity and now.error < (errors[0] + budget) / 2 else _PROGRESS
        # Spend more if that is needed and allowed, or give up.
        if (bound.is_required or now.excess > bound.tame_excess) and allowed < bound.most:
            allowed = min(allowed * (_MORE if now.excess > _STUCK * history[-2] else 1), bound.most)
        elif min(history[-patience:]) > progress * min(history[:-patience], default=np.inf) > 0:
            return
        error = max(now.error, forced, min(_FINEST, now.excess), EXACT)
        left = _BOLD * np.sqrt(max((_SPENT * allowed) ** 2 - now.error**2, 0))
        pull = float(np.clip(left, _LEAST_PULL * error, max(_MOST_PULL * error, allowed - budget)))

        spare, peaks = None, np.union1d(peaks, now.peaks)
        if may_grow and now.excess > max(_PROGRESS * min(history[-2], abs(history[-2]) ** _PROGRESS), 0):
            spare = comm.on_root(_spare, now, gauge.whole.band[1], bound, most_states - len(now.modes))
        lowered = Penalty.of(now, peaks, gauge, error, pull).lowered(spare, damping)
        yield (now := gauge.judged(lowered.modes))
        damping, history, errors = lowered.damping, [*history, now.excess], [*errors, now.error]


def _is_hopeless(errors: list[float], limit: float) -> bool:
    """Whether the last rounds were all above the limit, and twice as many more at their pace would be so too."""
    last = errors[-_RECOVERY:]
    return len(last) == _RECOVERY and min(*last, last[-1] * (last[-1] / last[0]) ** 2) > limit


def _spare(now: Judged, top: float, bound: Bound, room: int) -> Modes:
    """Modes as wide as the worst violation, with c zero, in the directions that break the bound there."""
    peak, within = float(now.omega[now.values.argmax()]), now.omega[now.values < -EXACT]
    low = min(float(within[within < peak].max(initial=0.0)), _FARTHEST * top)
    high = min(float(within[within > peak].min(initial=np.inf)), _FARTHEST * max(low, top))
    H, parameter = now.modes(np.array([1j * peak]))[0] / bound.aim, bound.parameter
    vectors = np.linalg.eigh(H.conj().T @ H if parameter == "S" else -H - H.conj().T)[1]
    b = vectors.conj().T[::-1][: max(1, int(np.sum(levels(H, parameter) > 0)))]
    if low == 0:  # a series element, say, is lossless to a common mode at DC, and has no mode that could damp that
        pole, b = complex(-min(peak or high, high)), np.linalg.svd(np.vstack([b.real, b.imag]))[2][: min(len(b), room)]
    else:
        pole, b = 0.5j * (low + high) - (high - low) / 2, b[: room // 2]
    return now.modes.rearranged(np.full(len(b), pole), np.zeros(b.T.shape), b)
