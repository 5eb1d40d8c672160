"""Small state-space models from frequency-response data, by a distributed HSS Loewner framework."""

import os as _os
from importlib import import_module as _import

# NumPy, SciPy and PETSc each load an OpenBLAS, whose idle threads spin on the cores that the other
# two need. This shortens the spin in those that are loaded from here on.
_os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")

from .data import FrequencyData
from .extensions import BilinearModel, Family, SwitchedModel, fit_bilinear, fit_parametric, fit_switched, load
from .fitting import LoewnerPencil, check, fit
from .fitting.many import fit_many
from .fitting.reduce import reduced as _reduced
from .io import export, read
from .model import Model
from .model.descriptor import supplied as _supplied
from .runtime import ComputationError, FitWarning, InputError
from .sampling import SparseSystem, sweep

# Matplotlib takes longer to import than a small fit takes, so the plots wait until they are asked for.
_supplied.update(reduced=_reduced, figure=lambda *given: _import(".plots", __name__).model_figure(*given))

__version__ = "0.1.0"

__all__ = [
    "BilinearModel",
    "ComputationError",
    "Family",
    "FitWarning",
    "FrequencyData",
    "InputError",
    "LoewnerPencil",
    "Model",
    "SparseSystem",
    "SwitchedModel",
    "check",
    "export",
    "fit",
    "fit_bilinear",
    "fit_many",
    "fit_parametric",
    "fit_switched",
    "load",
    "read",
    "sweep",
]
