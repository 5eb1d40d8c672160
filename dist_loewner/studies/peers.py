"""The other tools, each in a capped process: `python -m dist_loewner.studies.peers PEER FILE ORDER GB`."""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data import FrequencyData
from ..io import read
from ..parallel import Array, Comm
from ..parallel.rows import chunks
from ..runtime import ComputationError
from .runner import run_json

Fitted = tuple[Callable[[Array], Array], int]  # the response at given omega, and the number of states
_MEANS, _KEPT = 5000, 500  # bins of a noisy sweep, and samples of a clean one
ON_MEANS, THINNED = f"vector fitting on {_MEANS:,} means", f"vector fitting on {_KEPT} samples"
REFITTED = f"{ON_MEANS}, then residues from all samples"
TRUTH_GRID = np.geomspace(1e4, 1e7, 20_000)  # where models of the synthetic system are held against it
_CACHED = 1024  # samples at a time


def _fitter(data: FrequencyData, order: int, spacing: str) -> Any:
    """With order 0 its own `auto_fit`; otherwise so many poles, started with that `spacing`; "lin" has a D."""
    import skrf
    from skrf.vectorFitting import VectorFitting

    frequency = skrf.Frequency.from_f(data.omega / (2 * np.pi), unit="Hz")
    fitter = VectorFitting(skrf.Network(frequency=frequency, s=data.H, z0=50))
    if order:
        fitter.vector_fit(order % 2, order // 2, init_pole_spacing=spacing, fit_constant=spacing == "lin")
    else:
        fitter.auto_fit()
    return fitter


def vector_fitting(data: FrequencyData, order: int, passive: bool = False, spacing: str = "log") -> Fitted:
    """scikit-rf's model of that order; with order 0, that of its `auto_fit`."""
    fitter = _fitter(data, order, spacing)
    if passive:
        fitter.passivity_enforce()

    def response(omega: Array) -> Array:
        entries = [fitter.get_model_response(i, j, omega / (2 * np.pi)) for i, j in np.ndindex(*data.H.shape[1:])]
        return np.stack(entries, axis=1).reshape(-1, *data.H.shape[1:])

    return response, fitter.get_model_order(fitter.poles) * data.outputs


def bin_means(data: FrequencyData, count: int = _MEANS) -> FrequencyData:
    """The means of so many bins. That of a parabola exceeds its middle by a 24th of the means' second difference."""
    size = len(data.omega) // count
    omega, H = (
        part[: size * count].reshape(count, size, *part.shape[1:]).mean(axis=1) for part in (data.omega, data.H)
    )
    for means in (omega, H):
        means[1:-1] -= np.diff(means, 2, axis=0) / 24
    return FrequencyData(omega, H, axis=0)


def _thinned(data: FrequencyData) -> FrequencyData:
    kept = np.linspace(0, len(data.omega) - 1, _KEPT).astype(int)
    return FrequencyData(data.omega[kept], data.H[kept], axis=0)


def _refitted(data: FrequencyData, order: int) -> Fitted:
    """For one port: the poles from the means, and the residues by least squares on all samples."""
    poles = _fitter(bin_means(data), order, "log").poles[:, None]
    paired = poles[:, 0].imag != 0

    def basis(omega: Array) -> Array:
        upper, lower = 1 / (1j * omega - poles), 1 / (1j * omega - poles[paired].conj())
        return np.vstack([upper[~paired], upper[paired] + lower, 1j * (upper[paired] - lower)])

    gram, right = 0.0, 0.0
    for rows in chunks(len(data.omega), _CACHED):
        F = basis(data.omega[rows]).view(float)
        gram, right = gram + F @ F.T, right + F @ np.ascontiguousarray(data.H[rows, 0, 0]).view(float)
    scale = np.sqrt(np.diag(np.asarray(gram)))
    residues = np.linalg.lstsq(gram / np.outer(scale, scale), right / scale, rcond=None)[0] / scale

    def response(omega: Array) -> Array:
        return np.concatenate([residues @ basis(omega[rows]) for rows in chunks(len(omega), _CACHED)])[:, None, None]

    return response, len(residues)


def _pymor(data: FrequencyData, order: int) -> Fitted:
    from pymor.core.logger import set_log_levels
    from pymor.reductors.loewner import LoewnerReductor

    set_log_levels({"pymor": "ERROR"})
    model = LoewnerReductor(1j * data.omega, data.H).reduce(r=order)
    return model.transfer_function.freq_resp, model.order


def _aaa(data: FrequencyData, order: int) -> Fitted:
    from scipy.interpolate import AAA

    found = AAA(1j * data.omega, data.H[:, 0, 0], max_terms=order + 1, rtol=1e-10)
    return lambda omega: found(1j * omega)[:, None, None], len(found.support_points) - 1


_PEERS: dict[str, tuple[str, Callable[..., Fitted]]] = {
    "vector fitting": ("skrf.vectorFitting", vector_fitting),
    "vector fitting, passive": ("skrf.vectorFitting", lambda data, order: vector_fitting(data, order, True)),
    "vector fitting, linear start": ("skrf.vectorFitting", partial(vector_fitting, spacing="lin")),
    ON_MEANS: ("skrf.vectorFitting", lambda data, order: vector_fitting(bin_means(data), order)),
    REFITTED: ("skrf.vectorFitting", _refitted),
    THINNED: ("skrf.vectorFitting", lambda data, order: vector_fitting(_thinned(data), order)),
    "pyMOR": ("pymor.reductors.loewner", _pymor),
    "AAA": ("scipy.interpolate", _aaa),
}


def largest_gain(response: Callable[[Array], Array], top: float) -> float:
    """The largest singular value on a dense sweep from DC to 100 times `top`."""
    omega = top * np.concatenate([np.linspace(0, 2, 40_001), np.geomspace(1e-6, 100, 20_001)])
    return float(np.linalg.svd(response(omega), compute_uv=False).max())


def _measure(peer: str, path: str, order: int) -> dict[str, Any]:
    module, method = _PEERS[peer]
    __import__(module)  # start-up is no part of anyone's time
    start = time.perf_counter()
    data = read(path, comm=Comm())
    response, states = method(data, order)
    if peer in (ON_MEANS, REFITTED, THINNED):  # whose user would not spend longer on the error than on the fit
        seconds = time.perf_counter() - start
        return {
            "seconds": seconds,
            "states": int(states),
            "response": response(TRUTH_GRID).ravel().view(float).tolist(),
        }
    error = float(np.linalg.norm(response(data.omega) - data.H) / np.linalg.norm(data.H))
    result: dict[str, Any] = {"seconds": time.perf_counter() - start, "error": error, "states": int(states)}
    return result | ({"gain": largest_gain(response, data.omega.max())} if "passive" in peer else {})


def run_peer(peer: str, path: Path, order: int, threads: int, seconds: float, gigabytes: float) -> dict[str, Any]:
    """Seconds, error and states; or under "miss", why there are none."""
    try:
        return run_json("peers", [peer, path, order, gigabytes], None, threads=threads, seconds=seconds)
    except (TimeoutError, ComputationError) as error:
        return {"miss": f"over {gigabytes:g} GB" if "MemoryError" in str(error) else str(error)}


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (int(float(sys.argv[4]) * 1e9),) * 2)
    warnings.simplefilter("ignore")
    print(json.dumps(_measure(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
