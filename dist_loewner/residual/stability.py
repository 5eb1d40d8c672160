"""What forcing stability costs: a refined model, checked against the Loewner model from which it grew."""

from __future__ import annotations

from ..data import Samples
from ..loewner import Projected
from ..modal.modes import Modes
from ..model import Model
from ..runtime import ComputationError
from .misfit import misfit

_FEW = 5000  # samples on which the two are first compared
_MUCH = 3  # the ratio of errors that earns a warning
_MATTERS = 1e-5  # an error below which stability's cost is not worth a word


def cost_of_stability(modes: Modes, projected: Projected, samples: Samples) -> str | None:
    """A warning if an unstable Loewner model of about the same order is far better. Collective."""
    order, few = len(modes), samples.thinned(_FEW)
    if order > len(projected.E) or (error := misfit(modes, few).error) < _MATTERS:
        return None
    for other in sorted({order, order + min(samples.ports), projected.drop or 0} & {*range(1, len(projected.E) + 1)}):
        plain = projected.model(other, samples.band)
        if _unstable_poles(plain, samples) and (lower := misfit(plain.response(), few).error) < error / _MUCH:
            return (
                f"forcing stability costs accuracy: the error is {error:.1e}, against {lower:.1e} with unstable "
                "poles. If the system is unstable, use --keep-unstable"
            )
    return None


def _unstable_poles(model: Model, samples: Samples) -> int | None:
    """None for a singular pencil, which is no model."""
    try:
        return samples.comm.on_root(lambda: model.unstable_poles)
    except ComputationError:
        return None
