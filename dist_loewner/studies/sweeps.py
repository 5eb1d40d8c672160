"""The benchmarks of sweeps that choose their frequencies, each judged by direct solves on a dense grid."""

from __future__ import annotations

import itertools
import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse.linalg as sl

from ..io import export
from ..model import Model
from ..parallel import Array, Comm
from ..runtime.host import no_warnings
from ..sampling import SparseSystem, sweep
from ..sampling.finish import resolving
from ..sampling.interpolant import Interpolant, distances
from ..sampling.loop import Solved
from ..sampling.solves import Solve
from ..sampling.steering import Band, Guide
from .runner import Results, run_module
from .speed import Settings
from .zoo.simulators import SecondOrder, grid, membrane
from .zoo.systems import KINDS, as_system, drawn, netlist_of

TOL = 1e-4
_SEEDS = 10
_AT_ONCE = 4
_SMALL = 300  # unknowns that a dense solve serves sooner
_LARGE = 2, 30, 500  # the membrane's ports, modes and points
_CHECKS = 6  # frequencies at which its whole field is solved again


def response_of(system: SparseSystem) -> Callable[[complex], Array]:
    """By NumPy's or SciPy's own solver."""
    is_small, B = system.unknowns < _SMALL, system.B.toarray() + 0j
    matrices = [one.toarray() if is_small else one.tocsc() for one in system.matrices]

    def H(s: complex) -> Array:
        A = sum(s**k * one for k, one in enumerate(matrices))
        x = np.linalg.solve(A, B) if is_small else sl.splu(A, permc_spec="MMD_AT_PLUS_A").solve(B)
        return sum(s**k * (one @ x) for k, one in enumerate(system.C)) + system.feedthrough

    return H


def both_ways(system: SparseSystem, band: Band) -> tuple[list[Model], list[dict[str, Any]]]:
    """The sweeps from the ports and from the fields, with their true errors."""
    H, models, rows = response_of(system), [], []
    for way, source in (("ports", H), ("fields", system)):
        start = time.perf_counter()
        with no_warnings():
            models.append(model := sweep(source, band, TOL, system.parameter, system.z0, comm=Comm()))
        row = {
            "from": way,
            "solves": model.report["solves"],
            "states": model.order,
            "seconds": time.perf_counter() - start,
        }
        rows.append(row | {"estimate": model.report["estimated_error"], "warned": bool(model.report["warnings"])})
    omega = resolving(np.concatenate([model.poles for model in models]), band, 0.7)
    truth = np.array([H(s) for s in 1j * omega])
    errors = [float(distances(model(1j * omega), truth).max()) for model in models]
    return models, [
        row | {"error": error, "passive": one.report["passive"]} for row, error, one in zip(rows, errors, models)
    ]


def solves_needed(H: Callable[[complex], Array], band: Band, at_once: int) -> int:
    """From the ports, as so many ranks would choose them."""
    guide, solved = Guide(band, TOL), Solved()
    while len(omega := solved.advice(guide, at_once).omega):
        solved.solves += [Solve(0, one, H(1j * one)) for one in omega]
    return len(solved.solves)


def known(results: Results, settings: Settings, data: Path) -> None:
    """Two membranes, the ISS, and a power grid that is read as a netlist and run in ngspice."""
    problems = {f"membrane({ports})": (as_system(one := membrane(ports)), one.band) for ports in (4, 1)}
    problems["ISS"] = SparseSystem._from_file(data / "iss_state_space.mat"), (0.1, 100)
    with tempfile.TemporaryDirectory() as name:
        mesh, path = grid(16), Path(name, "grid.sp")
        path.write_text("\n".join(["* A power grid", *netlist_of(mesh), ""]))
        nodes = [f"n{node}" for node in mesh.B.argmax(axis=0)]
        problems["grid(16)"] = SparseSystem.from_netlist(path, nodes), mesh.band
        for title, (system, band) in problems.items():
            models, rows = both_ways(system, band)
            rows[0]["four at a time"] = solves_needed(response_of(system), band, _AT_ONCE)
            for row in rows:
                results.add("known", {"system": title} | row)
        if shutil.which("ngspice"):
            export(models[-1], Path(name, "small.cir"))
            instance = f".include small.cir\nX1 {' '.join(nodes)} small"
            (full, slow), (small, fast) = (_step(Path(name), text, nodes) for text in (".include grid.sp", instance))
            row = {"seconds, whole": slow, "seconds, reduced": fast, "peak (V)": float(np.abs(full).max())}
            results.add("ngspice", row | {"largest difference (V)": float(np.abs(full - small).max())})


def _step(folder: Path, circuit: str, nodes: list[str]) -> tuple[Array, float]:
    """The voltages over 20 ns after a step of 1 A with an edge of 0.2 ns into the first port, and ngspice's time."""
    voltages = " ".join(f"v({node})" for node in nodes)
    control = [".control", "tran 20p 20n 0 20p", f"linearize {voltages}", f"wrdata out.txt {voltages}", "quit", ".endc"]
    (folder / "bench.cir").write_text(
        "\n".join(["A step", circuit, f"I1 0 {nodes[0]} pwl(0 0 0.2n 1)", *control, ".end"])
    )
    start = time.perf_counter()
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, check=True)
    return np.loadtxt(folder / "out.txt")[:, 1::2], time.perf_counter() - start


def zoo(results: Results, settings: Settings) -> None:
    """Ten systems of each kind."""
    for kind in KINDS:
        both = [both_ways(*drawn(kind, seed))[1] for seed in range(_SEEDS)]
        for rows in zip(*both):
            row = {
                "kind": kind,
                "from": rows[0]["from"],
                "median solves": float(np.median([one["solves"] for one in rows])),
            }
            row |= {"worst error": max(one["error"] for one in rows), "warned": sum(one["warned"] for one in rows)}
            results.add("zoo", row | {"silent": sum(one["error"] > 2 * TOL and not one["warned"] for one in rows)})


def field(results: Results, settings: Settings) -> None:
    """A large membrane's whole field; and the solves that two other ways take on a coarse mesh of the same membrane."""
    large = membrane(*_LARGE)
    with tempfile.TemporaryDirectory() as folder:
        system, saved, report = (Path(folder, name) for name in ("system.mat", "field.h5", "report.json"))
        scipy.io.savemat(system, {name: getattr(large, name) for name in "KDMB"})
        band = np.divide(large.band, 2 * np.pi)
        arguments = ["sweep", system, "--band", *band, "--field", saved, "--report", report]
        run_module("dist_loewner", arguments, settings.ranks, threads=1)
        found = json.loads(report.read_text())
        with h5py.File(saved) as file:
            E, A, B, C, D = (file[name][()] for name in "EABCD")
    s = 1j * np.random.default_rng(0).uniform(*large.band, _CHECKS)
    truth, ours = (
        np.array([large.field(one) for one in s]),
        np.array([C @ np.linalg.solve(one * E - A, B) + D for one in s]),
    )
    row = {
        "unknowns": len(C),
        "solves": found["solves"],
        "states": len(A),
        "error": float(distances(ours, truth).max()),
    }
    row |= {
        "seconds": found["seconds"]["total"],
        "solving": found["seconds"]["solve"],
        "estimate": found["estimated_error"],
    }
    results.add("field", row | {"GB a rank": max(found["peak_memory_bytes"]) / 1e9})
    results.add("rivals", _rivals(membrane(*_LARGE[:2])))


def _rivals(system: SecondOrder) -> dict[str, int]:
    """The fewest solves on an even grid from which the field is within the tolerance, as the true error tells."""
    s = 1j * np.linspace(*system.band, 800)
    truth = np.array([system.field(one) for one in s])

    def interpolated(omega: Array, X: Array) -> Array:
        return Interpolant.of(omega, X).through(X)(s)

    def projected(_: Array, X: Array) -> Array:
        U = np.linalg.qr(np.hstack([*X.real, *X.imag]))[0]
        K, D, M = (U.T @ (one @ U) for one in (system.K, system.D, system.M))
        return np.array([U @ np.linalg.solve(K + one * D + one**2 * M, U.T @ system.B) for one in s])

    def fewest(method: Callable[[Array, Array], Array]) -> int:
        for count in itertools.count(_AT_ONCE):
            omega = np.linspace(*system.band, count)
            if distances(method(omega, np.array([system.field(1j * one) for one in omega])), truth).max() <= TOL:
                break
        return count

    return {"interpolation on an even grid": fewest(interpolated), "Galerkin projection on one": fewest(projected)}
