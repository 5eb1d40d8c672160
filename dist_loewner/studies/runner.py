"""Running measurements in processes of their own, and tabulating what they find."""

from __future__ import annotations

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..cluster.launch import mpirun
from ..runtime import ComputationError, InputError
from ..runtime.files import write_text
from .environment import hardware, versions

Log = Callable[[str], None]


def run_module(
    module: str,
    arguments: Sequence[object],
    ranks: int | None,
    threads: int | None = None,
    seconds: float | None = None,
    preload: Path | None = None,
) -> str:
    """The output of `python -m module` on `ranks` ranks, or with None in one plain process.

    Raises TimeoutError after `seconds`, and `ComputationError` with the last message if it fails.
    """
    prefix, environment = mpirun(ranks) if ranks else ([], dict(os.environ))
    if preload:
        prefix += ["env", f"LD_PRELOAD={preload} {os.environ.get('LD_PRELOAD', '')}"]
    environment["DIST_LOEWNER_PROGRESS"] = "none"
    if threads:
        environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    command, pipe = [*prefix, sys.executable, "-m", module, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            output, messages = process.communicate(timeout=seconds)
        except BaseException as error:
            with suppress(ProcessLookupError):
                process.send_signal(signal.SIGTERM)  # which a launcher passes on to its ranks
            if isinstance(error, subprocess.TimeoutExpired):
                raise TimeoutError(f"over {seconds:g} s") from None
            raise
    if process.returncode:
        lines = messages.strip().splitlines() or [f"exit status {process.returncode}"]
        raise ComputationError(
            next((line for line in lines if "error:" in line), lines[-1]).removeprefix("dist-loewner: error: ")
        )
    return output


def built_path_clock(folder: Path) -> Path | None:
    """A library with which ranks time themselves as if each had a core. None where it cannot be made or loaded."""
    source, library = Path(__file__).with_name("path_clock.c"), folder / "path_clock.so"
    command = [os.environ.get("MPICC", "mpicc"), "-O2", "-shared", "-fPIC", "-o", str(library), str(source)]
    with suppress(OSError, subprocess.CalledProcessError):
        if sys.platform == "linux" and not set(" :") & set(str(library)):  # both end a name in LD_PRELOAD
            subprocess.run(command, check=True, capture_output=True)
            return library
    return None


def run_fit(
    arguments: Sequence[object], ranks: int | None, threads: int | None = None, preload: Path | None = None
) -> dict[str, Any]:
    """The report of `dist-loewner fit ARGUMENTS`."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        run_module("dist_loewner", ["fit", *arguments, "--report", report], ranks, threads, preload=preload)
        return json.loads(report.read_text())


def run_json(module: str, arguments: Sequence[object], ranks: int | None, **limits: Any) -> dict[str, Any]:
    """What a worker module prints as JSON on its last line."""
    return json.loads(run_module(f"{__package__}.{module}", arguments, ranks, **limits).splitlines()[-1])


def timed_fit(arguments: list[object], ranks: int) -> dict[str, Any]:
    """One fit, with one thread a rank, between two measurements of the machine's speed."""
    rates = [run_json("probes", ["dgemm"], ranks, threads=1)["dgemm"]]
    report = run_fit(arguments, ranks, threads=1)
    rates.append(run_json("probes", ["dgemm"], ranks, threads=1)["dgemm"])
    seconds = report["seconds"]["total"]
    row = {"states": report["order"], "error": report["h2_error"], "stable": not report["unstable_poles"]}
    return row | {
        "seconds": seconds,
        "cost": seconds * statistics.mean(rates),
        "GB": sum(report["peak_memory_bytes"]) / 1e9,
        "ranks": ranks,
        "GB a rank": max(report["peak_memory_bytes"]) / 1e9,
        "messages": max(report["messages"]),
        "bytes": max(report["bytes_sent"]),
    }


def median_run(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of repeated runs the one whose "seconds" are the median, with the range of all."""
    ordered = sorted(rows, key=lambda row: row["seconds"])
    return ordered[len(rows) // 2] | {"range": f"{ordered[0]['seconds']:.3g} to {ordered[-1]['seconds']:.3g}"}


def synthesise(folder: Path, samples: int, ports: str, order: int, *options: object) -> Path:
    """A file of the synthetic system in `folder`, which replaces the last one made there."""
    path = folder / "samples.h5"
    run_module(
        "dist_loewner",
        ["synth", path, "--samples", samples, "--ports", ports, "--order", order, *options],
        None,
    )
    return path


def data_folder(given: str | None) -> Path:
    """The folder of public measurements."""
    folder = given or os.environ.get("DIST_LOEWNER_DATA")
    if not folder or not Path(folder).is_dir():
        raise InputError(
            "this needs the public data sets: give --data or set DIST_LOEWNER_DATA (see docs/benchmarks.md)"
        )
    return Path(folder)


def _cell(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "-"}[value]
    if isinstance(value, float):
        return f"{value:.2e}" if 0 < abs(value) < 0.02 else f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def markdown(rows: Iterable[dict[str, Any]]) -> str:
    """Rows with the same keys, as a table."""
    rows = list(rows)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [keys, ["---"] * len(keys)] + [[_cell(row.get(key)) for key in keys] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Results:
    """Named tables, saved after every row so that an interrupted study keeps what it has."""

    def __init__(self, path: Path, log: Log) -> None:
        self.path, self.log = path, log
        self.tables: dict[str, list[dict[str, Any]]] = {}
        self._machine = {"hardware": hardware(), "versions": versions()}

    def add(self, table: str, row: dict[str, Any]) -> None:
        self.tables.setdefault(table, []).append(row)
        self.log(f"{table}: " + ", ".join(f"{key} {_cell(value)}" for key, value in row.items()))
        write_text(self.path.with_suffix(".json"), json.dumps(self._machine | self.tables, indent=1) + "\n")
        write_text(self.path.with_suffix(".md"), self.text())

    def text(self) -> str:
        return "\n".join(f"## {name}\n\n{markdown(rows)}\n" for name, rows in self.tables.items())
