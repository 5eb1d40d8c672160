"""Reading a model file of any kind, and checking all that it holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypedDict, get_type_hints

import numpy as np

from ..model import Model, storage
from ..model.report import Report
from ..model.storage import require, system_in
from ..model.validation import has_keys
from ..parallel import Array
from ..runtime import InputError
from ..runtime.files import PathLike
from . import bilinear, switched
from .bilinear import BilinearModel
from .parametric import family
from .parametric.designs import Designs
from .parametric.family import Family
from .parametric.rational import Fractions, Rational
from .switched import SwitchedModel

AnyModel = Model | Family | BilinearModel | SwitchedModel
_KERNELS = {"kernel_errors": list[float], "coupling_uncertainties": list[float], "warnings": list[str]}


class _LeftOut(TypedDict):
    name: str
    value: float
    error: float


class _Seconds(TypedDict):
    total: float


_FAMILY = {
    **{
        key: get_type_hints(Report)[key]
        for key in ("h2_error", "weighted_error", "notices", "warnings", "samples", "weight")
    },
    "orders": list[int],
    "seconds": _Seconds,
    "left_out": list[_LeftOut],
}


def load(path: PathLike) -> AnyModel:
    """Read what a fit saved: a `Model`, a `Family`, a `BilinearModel` or a `SwitchedModel`. Not collective."""
    readers: dict[int, Callable[[Any], AnyModel]] = {
        **storage.readers_of(Model),
        family.FORMAT_VERSION: _family,
        bilinear.FORMAT_VERSION: _bilinear,
        switched.FORMAT_VERSION: _switched,
    }
    return storage.load(path, readers)


def _array(stored: Any, name: str, shape: tuple[int | None, ...], kinds: str = "iuf") -> Array:
    """None stands for any size."""
    require(stored, name)
    array = stored[name]
    fits = array.ndim == len(shape) and all(wanted in (None, size) for wanted, size in zip(shape, array.shape))
    if not (fits and array.dtype.kind in kinds and (kinds == "U" or np.isfinite(array).all())):
        raise InputError(f"its {name} is not of the shape and the kind that a fit gives, or is not finite")
    return array


def _with_report(stored: Any, kinds: dict[str, Any], prefix: str = "") -> Model:
    model = system_in(stored, Model, prefix)
    if not has_keys(model.report, kinds):
        raise InputError("its report is not of the kind that a fit gives")
    return model


def _family(stored: Any) -> Family:
    centre, values = _with_report(stored, _FAMILY), _array(stored, "values", (None, None))
    designs = Designs.checked(values, _array(stored, "parameter_names", (None,), "U").tolist())
    degree, support = _array(stored, "degree", values.shape[1:], "iu"), _array(stored, "support", (None,), "c")
    fractions, shape = Fractions.on(support, not np.iscomplexobj(centre.A)), (np.prod(degree + 1), len(support) + 1)
    omega, size, allowed = _array(stored, "omega", (None,)), _array(stored, "size", ()), _array(stored, "allowed", ())
    if not (np.array_equal(fractions.poles, support) and np.all(support.real < 0) and degree.min() >= 0):
        raise InputError("its support points or its degrees are not ones that a fit gives")
    if not (
        len(omega) > 1 and np.all(np.diff(omega) > 0) and size > 0 and allowed > 0 and dict(centre.report)["orders"]
    ):
        raise InputError("its frequencies, its scales or its orders are not ones that a fit gives")
    numerator = _array(stored, "numerator", (*shape, centre.D.size), centre.A.dtype.kind)
    rational = Rational(
        fractions, tuple(degree.tolist()), numerator, _array(stored, "denominator", shape, centre.A.dtype.kind)
    )
    relative = bool(_array(stored, "relative", (), "b"))
    return Family(rational, designs, centre, omega, float(size), relative, float(allowed), dict(centre.report))


def _bilinear(stored: Any) -> BilinearModel:
    linear = _with_report(stored, _KERNELS)
    return BilinearModel(linear, list(_array(stored, "N", (linear.inputs, *linear.A.shape))))


def _switched(stored: Any) -> SwitchedModel:
    first, count = _with_report(stored, _KERNELS), int(_array(stored, "subsystems", (), "iu"))
    models = [_with_report(stored, {"samples": int, "h2_error": float}, f"subsystem{q}_") for q in range(count)]
    switches = _array(stored, "switches", (None, 2), "iu")
    if {model.D.shape for model in models} != {first.D.shape} or not np.all((switches >= 0) & (switches < count)):
        raise InputError("its subsystems and its switches do not match")
    coupling = {
        (to, source): _array(stored, f"coupling{to}_{source}", (models[to].order, models[source].order))
        for to, source in switches.tolist()
    }
    return SwitchedModel(models, coupling, dict(first.report))
