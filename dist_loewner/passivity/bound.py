"""Which bound on the gain the data calls for, and what it may cost. All functions are collective."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data import Samples
from ..model.gain import gains, levels
from ..parallel import Array
from ..parallel.rows import chunks
from ..residual.misfit import EXACT, FINEST
from ..runtime import InputError

TAME = 2.0  # the most gain of a model of passive S parameters; for other data, times the largest in the samples
BUDGET = 1.2  # times the error: what a model of passive data pays for being passive too
_HARMLESS = 1e-4  # -80 dB: an error that it may always have, unless an order or a tolerance is given
_FOR_TAME = 3.0  # times the error, for a gain below TAME. More would ruin the model
_SLIGHT = 1.05  # likewise: a peak of other data that goes for no more than this was not in the samples
_NEARLY_PASSIVE = 1.3  # the gain in the samples up to which S parameters count as those of a passive network
_ACTIVE = 0.1  # no calibration error moves a sweep this far, in the root mean square, past passivity
_AMPLIFIES = 0.02  # nor this far, if its gain also exceeds _NEARLY_PASSIVE
_OF_NOISE = 0.6  # of the noise: it puts the samples of a lossless network half of itself from passive ones
_CACHED = 2**16  # values at a time


@dataclass(frozen=True)
class Activity:
    """How far samples are from passive."""

    parameter: str
    distance: float  # from the nearest passive ones, relative: the least error of any passive model
    worst: float  # their largest gain, or their least resistance

    @classmethod
    def of(cls, samples: Samples, parameter: str) -> Activity:
        total, highest = 0.0, -np.inf
        for H, weight in _counted(samples):
            found = levels(H, parameter)
            total, highest = total + np.sum((weight * np.maximum(found, 0)) ** 2), max(highest, found.max())
        distance, highest = np.sqrt(samples.comm.sum(total) / samples.total_energy), samples.comm.max(float(highest))
        return cls(parameter, float(distance), 1 + highest if parameter == "S" else -highest)

    def is_noise(self, error: float) -> bool:
        """Whether the data is passive, for all that a model with that error can tell."""
        return self.distance <= _OF_NOISE * error + EXACT

    def __str__(self) -> str:
        return f"{'gain' if self.parameter == 'S' else 'resistance'} reaches {self.worst:.4g}"


@dataclass(frozen=True)
class Bound:
    """The gain is lowered towards `aim` within the `budget`, and below TAME within the `most` error.

    For a `parameter` other than "S", the aim is 1, and means that no resistance is negative.
    """

    parameter: str
    aim: float
    budget: float  # a relative error
    most: float
    activity: Activity | None = None  # of the samples of a passive network, or of a nearly passive one
    in_band: bool = True  # the bound holds between the samples too, and not only outside their band

    @classmethod
    def of(cls, samples: Samples, parameter: str | None, error: float, floor: float | None, tol: float) -> Bound:
        """The default, for a free model with that error. The budget ends at `tol`.

        `floor` is the error below which the search saw no gain, if it was free to choose.
        """
        ceiling = max(tol, error)
        if parameter and _is_network(samples):
            activity = Activity.of(samples, parameter)
            free = 0.0 if floor is None else _HARMLESS if activity.is_noise(error) else floor
            budget = min(max(BUDGET * error, free, FINEST), ceiling)
            within_reach = np.hypot(error, activity.distance) <= max(budget, BUDGET * error)
            if parameter == "S" and activity.worst <= _NEARLY_PASSIVE:
                aim = 1.0 if within_reach else activity.worst
                return cls("S", aim, budget, max(_FOR_TAME * error, budget), activity)
            if within_reach:
                return cls(parameter, 1.0, budget, budget, activity)
        budget = min(_SLIGHT * error, ceiling)
        return cls("S", TAME * largest_gain(samples), budget, budget, in_band=parameter == "S")

    @classmethod
    def required(cls, samples: Samples, parameter: str) -> Bound:
        """Passivity at any cost."""
        return cls(parameter, 1.0, np.inf, np.inf, Activity.of(samples, parameter))

    @property
    def is_required(self) -> bool:
        return self.budget == np.inf

    @property
    def is_passivity(self) -> bool:
        return self.aim == 1 and self.activity is not None

    @property
    def tame_excess(self) -> float:
        """The excess over the aim above which the `most` error may be spent."""
        return TAME / self.aim - 1 if self.activity and self.parameter == "S" else np.inf


def check_may_be_passive(samples: Samples, parameter: str | None) -> None:
    """Raises if a passive model of the samples makes no sense."""
    if parameter is None:
        raise InputError("--passive needs to know what the data is: give --parameter S, Y or Z")
    if not _is_network(samples):
        raise InputError("--passive needs a real network with as many outputs as inputs")
    found = Activity.of(samples, parameter)
    amplifies = parameter == "S" and found.worst > _NEARLY_PASSIVE and found.distance > _AMPLIFIES
    if found.distance > _ACTIVE or amplifies:
        raise InputError(
            f"the data is active: its {found}, and any passive model would be off by at least "
            f"{found.distance:.1%}. Fit it without --passive"
        )


def is_passive_data(samples: Samples, parameter: str, error: float) -> bool:
    """Whether they are of a passive network, for all that a model with that error can tell."""
    return _is_network(samples) and Activity.of(samples, parameter).is_noise(error)


def _is_network(samples: Samples) -> bool:
    return samples.ports[0] == samples.ports[1] and samples.symmetric


def _counted(samples: Samples) -> Iterator[tuple[Array, Array]]:
    """This rank's samples, a few at a time, with zero for the values that have no weight; and their least weights."""
    for rows in chunks(len(samples.omega), _CACHED // int(np.prod(samples.ports))):
        if (weight := samples.weight) is None:
            yield samples.H[rows], np.ones(1)
        else:
            yield samples.H[rows] * (weight[rows] > 0), weight[rows].min(axis=(1, 2))[:, None]


def largest_gain(samples: Samples) -> float:
    largest = 0.0
    for H, _ in _counted(samples):
        largest = gains(H[np.linalg.norm(H, axis=(1, 2)) > largest]).max(initial=largest)
    return samples.comm.max(float(largest))
