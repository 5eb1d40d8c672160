"""The benchmarks on more ranks than cores: whether the models agree, and the time that a core for each would give."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..runtime import InputError
from .large import write_samples
from .runner import Results, built_path_clock, run_fit, synthesise
from .scaling_point import SAMPLES_A_STATE, resonances
from .speed import Settings
from .zoo.simulators import plane

_COUNTS = (1, 2, 7, 16, 48)
_MANY = 16
_AS_BOARD = ("--parameter", "S", "--z0", 1)

Fits = Iterator[tuple[str, list[object]]]  # a name and the arguments of `fit`; each one's file replaces the last


def agreement(results: Results, settings: Settings, data: Path) -> None:
    """The states and the error of three default fits, on several numbers of ranks."""
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in _small_fits(Path(folder), data):
            reports = {ranks: run_fit(arguments, ranks, threads=1) for ranks in _COUNTS}
            cells = {str(ranks): f"{report['order']}, {report['h2_error']:.2e}" for ranks, report in reports.items()}
            results.add("agreement", {"fit": name} | cells)


def paths(results: Results, settings: Settings, data: Path) -> None:
    """Large fits on one rank, and their path on many."""
    with tempfile.TemporaryDirectory() as folder:
        if not (clock := built_path_clock(Path(folder))):
            raise InputError("the path needs Linux, mpicc and mpi.h (libopenmpi-dev)")
        for name, arguments in _large_fits(Path(folder), data):
            one, many = run_fit(arguments, 1, threads=1), run_fit(arguments, _MANY, threads=1, preload=clock)
            seconds, path = one["seconds"]["total"], many["seconds"]["total"]
            row = {"fit": name, "seconds on 1 rank": seconds, f"path on {_MANY}": path, "ratio": seconds / path}
            for key, report in (("GB on 1 rank", one), (f"most GB a rank on {_MANY}", many)):
                row[key] = max(report["peak_memory_bytes"]) / 1e9
            results.add("paths", row | {"phases": many["seconds"]})


def _small_fits(folder: Path, data: Path) -> Fits:
    yield "noisy sweep", [path := synthesise(folder, 20_000, "2", 50, "--snr", 20)]
    write_samples(path, *plane(16, 120))
    yield "plane(16, 120)", [path, *_AS_BOARD, "--no-bound"]
    yield "pcie", [data / "field/pcie.s4p"]


def _large_fits(folder: Path, data: Path) -> Fits:
    yield "1,000,000 samples, --no-refine", [synthesise(folder, 10**6, "1", 50), "--order", 50, "--no-refine"]
    yield "10,000,000 samples, noise 1e-3", [synthesise(folder, 10**7, "1", 50, "--snr", 30)]
    yield "com_thru", [data / "field/com_thru.s4p"]
    yield "64 ports, 400 states", [path := synthesise(folder, 2000, "64", 400, "--snr", 40)]
    write_samples(path, *resonances(5000, 2, SAMPLES_A_STATE * 5000))
    yield "5,000 states", [path]
    write_samples(path, *plane(96, 500))
    yield "plane(96, 500)", [path, *_AS_BOARD]
