"""Checking what a model says of itself, which a file or a caller may have changed to anything."""

from __future__ import annotations

import math
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np

from ..runtime import InputError
from .report import Report
from .system import System

_PARAMETERS = ("S", "Y", "Z", "G", "H")


def check_description(model: System) -> None:
    """Raise unless the model's parameter, reference impedances, band and report are possible ones."""
    if model.parameter not in (None, *_PARAMETERS):
        raise InputError(f"its parameter must be one of {', '.join(_PARAMETERS)}, not {str(model.parameter)[:20]!r}")
    if model.z0 is not None:
        z0 = np.asarray(model.z0)
        if z0.dtype.kind not in "iuf" or z0.shape != (model.outputs,) or not np.all(np.isfinite(z0) & (z0 > 0)):
            raise InputError(f"its z0 must be a positive resistance for each of its {model.outputs} ports")
    if model.band is not None and not (-math.inf < model.band[0] <= model.band[1] < math.inf and any(model.band)):
        raise InputError(f"its band must be a lower and a higher finite frequency, not {model.band}")
    if not isinstance(model.report, dict):
        raise InputError("its report is not a table of figures")
    report: Any = model.report
    for key, kind in get_type_hints(Report).items():
        if key in report and not (is_of(report[key], kind) and _is_usable(key, report[key], model)):
            raise InputError(f"the {key!r} in its report is not of the kind that a fit gives")


def is_of(value: Any, kind: Any) -> bool:
    """Whether a JSON value is of a type such as those in `Report`. A TypedDict asks for at least its keys."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(is_of(value, one) for one in parts)
    if origin is list:
        return isinstance(value, list | tuple) and all(is_of(item, parts[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(is_of(item, parts[1]) for item in value.values())
    if is_typeddict(kind):
        return has_keys(value, get_type_hints(kind))
    return isinstance(value, int | float if kind is float else kind)


def has_keys(value: Any, kinds: dict[str, Any]) -> bool:
    """Whether a value is a dictionary with at least these keys, each of its type."""
    return isinstance(value, dict) and all(key in value and is_of(value[key], kind) for key, kind in kinds.items())


def _is_usable(key: str, value: Any, model: System) -> bool:
    if key == "seconds":
        return "total" in value
    if key == "entry_errors":
        return [len(row) for row in value] == [model.inputs] * model.outputs
    if key == "worst_band":
        return len(value["omega"]) == 2
    if key in ("mode_deviations", "pairs", "mode_pairs"):
        return all(len(row) == (5 if key == "mode_deviations" else 2) for row in value or ())
    return key != "peak_memory_bytes" or len(value) > 0
