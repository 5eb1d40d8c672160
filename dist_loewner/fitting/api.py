"""`fit`, as Python programs call it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from ..data import FrequencyData
from ..data.tidy import PerSample
from ..data.traces import one_trace
from ..model import Model
from ..parallel import Array, communicator
from ..runtime import FitWarning
from ..runtime.files import PathLike
from ..runtime.journal import Journal, Progress
from ..runtime.keywords import checked_keywords
from .options import Directions, Method, Options, Partition
from .path import run


@checked_keywords()
def fit(
    data: Any,
    *,
    order: int | None = None,
    tol: float | None = None,
    passive: bool = False,
    bound: bool = True,
    delay: float | Literal["auto"] | None = None,
    stable: bool = True,
    refine: bool = True,
    weight: Literal["auto", "uniform", "relative", "impedance"] | PerSample = "auto",
    outliers: Literal["auto", "keep"] = "auto",
    dc: Literal["auto", "exact", "free"] = "auto",
    reciprocal: bool | Literal["auto", "yes", "no"] | None = None,
    pairs: Sequence[Sequence[int]] | None = None,
    ports: Sequence[int] | None = None,
    parameter: str | None = None,
    z0: float | Array | None = None,
    window: tuple[float, float] | None = None,
    drop_invalid: bool = False,
    trace: int | str | None = None,
    symmetric: bool | None = None,
    all_samples: bool = False,
    method: Method = "hss",
    partition: Partition = None,
    block: int | None = None,
    directions: Directions = None,
    seed: int = 0,
    arithmetic: Literal["real", "complex"] = "real",
    shift: float | None = None,
    hss_tol: float | None = None,
    adi_tol: float = 1e-4,
    adi_matrix: Literal["L", "S", "S-xL"] = "S-xL",
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    comm: Any = None,
) -> Model:
    """Fit a state-space model to frequency-response samples. Collective; all ranks get the model.

    With no options, the order comes from the data and the model is stable.

    Parameters
    ----------
    data : FrequencyData, skrf.Network, control.FrequencyResponseData or (omega, H)
        The samples, with omega in rad/s.
    order : int, optional
        The number of states.
    tol : float, optional
        Find the smallest order whose relative error, under the weights, is at most this.
    passive : bool
        Enforce passivity, whatever it costs. The data's `parameter` must be known. Without this, a model of passive
        S, Y or Z parameters is passive if that costs at most 20% in error or leaves it below 1e-4.
    bound : bool
        False leaves the gain free where no sample holds it.
    delay : float or "auto", optional
        Seconds to take out of every entry before the fit, and to keep in `model.delays`. "auto" finds each output's
        and each input's delay, and takes none if that gains nothing.
    stable : bool
        False allows unstable poles.
    refine : bool
        False returns the projected Loewner model of the paper: D = 0, and possibly unstable.
    weight : "auto", "uniform", "relative", "impedance", array or callable
        Factors on the misfit. "auto" is uniform, but follows the noise or saves small entries if a first,
        rough fit calls for it; with `tol` it stays uniform. "relative" divides by the size of each entry.
        "impedance" makes Z and Y accurate when S is fitted. Your own are of shape (N,) or
        (N, outputs, inputs), or a function of omega that returns them. A value of weight zero may be NaN.
    outliers : {"auto", "keep"}
        "auto" leaves out single values that stand far off their neighbours, and warns of them.
    dc : {"auto", "exact", "free"}
        Whether the model equals the real part of a sample at 0 Hz. "auto" means so for network parameters.
    reciprocal : bool, optional
        Whether the response is exactly symmetric. By default it is if the data's is, to 1e-6. The command
        line's words "auto", "yes" and "no" are taken too.
    pairs : sequence of (int, int), optional
        Turn single-ended S parameters into mixed-mode ones: the differential port of each pair, then the common
        ones, then the ports that are in no pair. Ports are counted from 1.
    ports : sequence of int, optional
        Then keep only these ports, with the others terminated in their reference impedance.
    parameter : {"S", "Y", "Z", "G", "H"}, optional
        What the response is, for network data that does not say so itself. Nothing is converted.
    z0 : float or array, optional
        The reference impedance in ohm, of all ports or of each, for data that does not state one.
    window : (float, float), optional
        Fit only the samples from the first omega to the second.
    trace : int or "mean", optional
        Which of several sweeps in the data to fit, from 1. Without it, repeated frequencies must agree.
    drop_invalid : bool
        Leave out values that are NaN or infinite, instead of refusing them.
    symmetric : bool, optional
        Whether H(-i omega) = conj H(i omega), for data with negative frequencies. By default the data decides.
    all_samples : bool
        Take the SVD and the whole search over all samples of a long sweep, not over a few that stand in for them.
    method : {"hss", "dense-svd", "dense-svds", "adi", "hybrid"}
        How the singular vectors are found. All but "hss" are the paper's baselines.
    partition : "odd-even", "half-half", "blocks", array or callable, optional
        How the samples are divided into left and right points. Your own mask is True on the left
        points, and is given like weights.
    block : int, optional
        The samples in each block of the partition "blocks".
    directions : "unit", "random", "block" or (array, array), optional
        The tangential directions. "block" uses each sample's whole matrix. Your own are rows, of
        shapes (m, outputs) and (m, inputs), which are cycled.
    seed : int
        Of the random directions.
    arithmetic : {"real", "complex"}
        Of the Loewner matrices.
    shift : float, optional
        The x in S - xL, in rad/s. By default the middle sample's frequency.
    hss_tol : float, optional
        The relative error of each interpolation in the compressed Cauchy matrix.
    adi_tol : float
        The relative residual at which the methods "adi" and "hybrid" stop.
    adi_matrix : {"L", "S", "S-xL"}
        The matrix on which those methods work.
    checkpoint : path, optional
        A folder in which finished steps are kept, and from which the same call resumes.
    progress : callable, optional
        Called on each rank with a phase's name, the share of it that is done, and a remark.
    comm : mpi4py.MPI.Comm, optional
        The ranks that fit together. By default all.

    Returns
    -------
    Model
        Callable as H(s). The figures of the fit are in `model.report` and `model.summary()`.

    Raises
    ------
    InputError, ComputationError
        On all ranks. A failure on only some ranks aborts the job.

    Warns
    -----
    FitWarning
        On rank 0, for each reason to doubt the model, such as a missed `tol`.

    Examples
    --------
    >>> import numpy as np
    >>> import dist_loewner as dl
    >>> omega = np.geomspace(1, 1e3, 200)
    >>> model = dl.fit((omega, 1 / (1j * omega + 10) + 0.5))
    >>> model.order, model.poles.real.round(6).tolist()
    (1, [-10.0])
    """
    given = dict(locals())
    comm = communicator(comm)
    with comm.guard():
        data = FrequencyData.from_object(data).labelled(parameter, z0)
        data = data if trace is None else one_trace(data, trace, comm)
        model, _ = run(data, Options.among(given), comm, Journal(progress), checkpoint)
    for text in model.report["warnings"] if comm.rank == 0 else []:
        warnings.warn(text, FitWarning, stacklevel=3)  # past the keyword check, to the caller
    return model
