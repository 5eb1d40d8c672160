"""The settings of a fit."""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from ..loewner.partition import PARTITIONS
from ..loewner.sides import DIRECTIONS
from ..parallel import Array
from ..runtime import InputError
from ..search.order import MAX_ORDER
from ..search.reduction import PencilOptions

METHODS = ("hss", "dense-svd", "dense-svds", "adi", "hybrid")
ARITHMETICS = ("real", "complex")
WEIGHTINGS = ("auto", "uniform", "relative", "impedance")
ANSWERS = {"auto": None, "yes": True, "no": False}
DC_RULES = ("auto", "exact", "free")
OUTLIER_RULES = ("auto", "keep")
ADI_MATRICES = ("L", "S", "S-xL")

Method = Literal["hss", "dense-svd", "dense-svds", "adi", "hybrid"]
Partition = Literal["odd-even", "half-half", "blocks"] | Array | Callable[[Array], Array] | None
Directions = Literal["unit", "random", "block"] | tuple[Array, Array] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Options(PencilOptions):
    """The settings among the arguments of `fit`, whose docstring explains each. Frequencies are in rad/s."""

    order: int | None = None
    tol: float | None = None
    stable: bool = True
    passive: bool = False
    bound: bool = True
    delay: float | str | None = None
    weight: str | Array | Callable[[Array], Array] = "auto"
    outliers: str = "auto"
    dc: str = "auto"
    reciprocal: bool | None = None
    pairs: Sequence[Sequence[int]] | None = None
    ports: Sequence[int] | None = None
    window: tuple[float, float] | None = None
    drop_invalid: bool = False
    symmetric: bool | None = None
    all_samples: bool = False
    aim: float | None = None  # only where the samples are a model's: the share of `tol` that the search aims at

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> Options:
        """The options that `arguments` holds beside other things."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    @property
    def weighting(self) -> str:
        """The weights' name; "own" for the user's."""
        return self.weight if isinstance(self.weight, str) else "own"

    def __post_init__(self) -> None:
        if isinstance(word := self.reciprocal, str) and word in ANSWERS:
            object.__setattr__(self, "reciprocal", ANSWERS[word])
        for name, depth in (("pairs", 2), ("ports", 1)):
            if (value := getattr(self, name)) is not None and np.ndim(np.array(value, object)) != depth:
                raise InputError(
                    f"{name} must be a list such as {[(1, 3), (2, 4)] if depth == 2 else [1, 2]}, not {value!r}"
                )
        for name in ("refine", "stable", "passive", "bound", "drop_invalid", "symmetric", "all_samples", "reciprocal"):
            value = getattr(self, name)
            if not (value is None or (isinstance(value, numbers.Real | np.bool_) and value in (0, 1))):
                raise InputError(f"{name} must be True or False, not {value!r}")
            if value is not None:
                object.__setattr__(self, name, bool(value))
        for name, choices in (
            ("method", METHODS),
            ("arithmetic", ARITHMETICS),
            ("adi_matrix", ADI_MATRICES),
            ("dc", DC_RULES),
            ("outliers", OUTLIER_RULES),
        ):
            _one_of(name, str(getattr(self, name)), choices)
        for name, others in (("weight", WEIGHTINGS), ("partition", PARTITIONS), ("directions", DIRECTIONS)):
            if isinstance(getattr(self, name), str):
                _one_of(name, getattr(self, name), others)
        for name, low, high in (("order", 1, MAX_ORDER), ("block", 1, 10**9), ("seed", 0, 2**63)):
            value = getattr(self, name)
            if value is not None and not (_is(value, numbers.Integral) and low <= value <= high):
                raise InputError(f"the {name} must be a whole number from {low} to {high:,}, not {value}")
        for name in ("tol", "hss_tol", "adi_tol"):
            value = getattr(self, name)
            if value is not None and not (_is(value, numbers.Real) and 0 < value < 1):
                raise InputError(f"{name} is a relative error, so it must lie between 0 and 1, not {value}")
        if self.shift is not None and not (_is(self.shift, numbers.Real) and np.isfinite(self.shift)):
            raise InputError(f"the shift must be a finite real number, not {self.shift}")
        if not (self.delay is None or _is_a_delay(self.delay)):
            raise InputError(f"the delay must be auto or a number of seconds from 0 up, not {self.delay!r}")
        if self.delay and self.weighting == "impedance":
            raise InputError("--weight impedance needs the whole reflection, so it cannot be combined with --delay")
        if self.window is not None and not (np.shape(self.window) == (2,) and self.window[0] < self.window[1]):
            raise InputError("the window must be a lower and a higher frequency")
        if not isinstance(self.directions, str | None) and len(self.directions) != 2:
            raise InputError("directions of your own are a pair of arrays: left and right")
        if self.order is not None and self.tol is not None:
            raise InputError("give an order or a tolerance, not both")
        if self.passive and not (self.refine and self.stable):
            raise InputError("--passive needs a refined, stable model: drop --no-refine and --keep-unstable")
        if self.passive and not self.bound:
            raise InputError("--passive is a bound on the gain, so it cannot be combined with --no-bound")
        if not self.refine and self.weighting not in ("auto", "uniform"):
            raise InputError("weights act in the refinement, so they cannot be combined with --no-refine")
        if not self.refine and (self.dc == "exact" or self.reciprocal):
            raise InputError("--dc exact and --reciprocal yes act in the refinement, so not with --no-refine")

    def summary(self) -> dict[str, Any]:
        """The settings as JSON values. Weights and partitions of the user's own travel with the samples."""

        def plain(name: str, value: Any) -> Any:
            if name in ("weight", "partition") and not isinstance(value, str | None):
                return "own"
            if name == "weight" and value == "auto":
                return "uniform"  # which its first search is; later ones name their own steps
            if name == "directions" and not isinstance(value, str | None):
                return hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in value)).hexdigest()
            return np.asarray(value).tolist()

        return {name: plain(name, value) for name, value in vars(self).items()}


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_a_delay(value: Any) -> bool:
    return value == "auto" if isinstance(value, str) else _is(value, numbers.Real) and 0 <= value < np.inf


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
