"""Which option would follow data that no stable, real model does. Each is tried before it is advised. Collective."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..data import Samples
from ..io.checkpoint import Checkpoint
from ..passivity import is_passive_data
from ..residual.findings import MATTERS, ONE_SIDED, is_unsound
from ..residual.misfit import error_of
from ..runtime import ComputationError, InputError
from ..runtime.journal import Journal
from ..search.order import AMPLE
from ..search.reduction import Reduction
from .identification import Identified, identified
from .options import Options

# The error of S parameters from which the trials are worth their time: measured ones are never quite causal.
_FOR_A_NETWORK = 0.05
_MOST_STATES, _MOST_ENTRIES, _FEW = 60, 64, 2000  # that keep them short, and their samples
_MUCH = 3  # the ratio of errors that earns the advice
_AHEAD = 1.2  # the factor by which a less likely cause must fit better


def other_form(found: Identified, parameter: str | None, options: Options) -> str | None:
    """A remedy, if one of the other forms fits far better than the model that was `found`."""
    best, samples = found.best, found.samples
    error = found.objective.error(best.misfit)
    is_open = error > max(_FOR_A_NETWORK if parameter == "S" else MATTERS, options.tol or 0)
    is_out_of_reach = not best.is_white and best.causal < ONE_SIDED * best.misfit  # of more states
    is_small = len(best) <= _MOST_STATES and best.modes.D.size <= _MOST_ENTRIES
    if not (options.stable and samples.symmetric and is_open and is_small and is_out_of_reach) or is_unsound(samples):
        return None
    few = replace(samples.thinned(_FEW), dc=None, reciprocal=False, left=None, least_widths=None)
    options = Options(
        order=options.order, tol=options.tol, weight="uniform", outliers="keep", dc="free", reciprocal=False
    )
    remedy, least = None, float("inf")
    for text, other, settings in _forms(few, options, bool(parameter and is_passive_data(few, parameter, error))):
        try:
            tried = identified(other, None, settings, Reduction(settings, Journal(), Checkpoint.none()))
        except (ComputationError, InputError):  # as when an order is too high for the samples
            continue
        lower = error_of(tried.best.modes, tried.samples)
        score = max(lower, AMPLE) * (1 + len(tried.best) * (2 - other.symmetric))
        if _MUCH * lower < error and _AHEAD * score < least:
            remedy, least = text.format(f"the error falls from {error:.1e} to about {lower:.0e}"), score
    return remedy


def _forms(samples: Samples, options: Options, is_passive: bool) -> Iterator[tuple[str, Samples, Options]]:
    """The likeliest first. A passive network is stable and real."""
    yield (
        "With the phase reversed {}. If the data's convention is exp(-iwt), read it with --conjugate",
        replace(samples, H=samples.H.conj()),
        options,
    )
    if is_passive:
        return
    yield (
        "With unstable poles {}. If the system is unstable, use --keep-unstable",
        samples,
        replace(options, stable=False),
    )
    yield (
        "With a complex model {}. If H(-iw) is not the conjugate of H(iw), as in a rotating frame, use --symmetric no",
        replace(samples, symmetric=False),
        options,
    )
