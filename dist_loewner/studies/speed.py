"""The speed benchmark: the unrefined fit beside the peers, and against the machine's DGEMM rate."""

from __future__ import annotations

import statistics
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import plots
from .peers import run_peer
from .runner import Results, run_fit, run_json, run_module, synthesise


@dataclass(frozen=True)
class Case:
    samples: int
    ports: str = "1"
    order: int = 50
    jitter: float = 0.0
    snr: int = 100
    peers: tuple[str, ...] = ()
    also: tuple[str, ...] = ()  # further ways to run our fit


ALL_PEERS = ("vector fitting", "AAA", "pyMOR")
QUICK = (Case(1000, peers=ALL_PEERS), Case(10_000, peers=ALL_PEERS[:2]))
FULL = (
    Case(4000, peers=ALL_PEERS),
    Case(100_000, peers=ALL_PEERS),
    Case(100_000, jitter=0.3),
    Case(10_000, "5", peers=ALL_PEERS[:1]),
    Case(10_000, "5", jitter=0.3),
    Case(1_000_000, also=("one rank, one thread", "one rank, all threads", "default fit")),
    Case(1_000_000, jitter=0.3),
    Case(1_000_000, snr=30),
    Case(100_000, "10", 100),
    Case(100_000, "10", 100, jitter=0.3),
    Case(20_000, "92x1"),
    Case(20_000, "32"),
    Case(10_000_000),
)


@dataclass(frozen=True)
class Settings:
    ranks: int
    repeats: int
    peer_seconds: float
    peer_gigabytes: float


def _ours(path: Path, case: Case, way: str, settings: Settings) -> dict[str, Any]:
    """The median of the repeats. The machine's speed may drift, so DGEMM is timed before and after."""
    ranks, threads = (1, 1 if "one thread" in way else None) if "one rank" in way else (settings.ranks, 1)
    arguments = [path] if way == "default fit" else [path, "--order", case.order, "--no-refine"]
    rates = [run_json("probes", ["dgemm"], ranks, threads=threads)["dgemm"]]
    reports = [run_fit(arguments, ranks, threads) for _ in range(1 if case.samples > 10**6 else settings.repeats)]
    rates.append(run_json("probes", ["dgemm"], ranks, threads=threads)["dgemm"])
    times, last = sorted(report["seconds"]["total"] for report in reports), reports[-1]
    return {
        "seconds": statistics.median(times),
        "range": f"{times[0]:.3g} to {times[-1]:.3g}",
        "error": max(report["h2_error"] for report in reports),
        "GFLOP/s": statistics.mean(rates),
        "cost": statistics.median(times) * statistics.mean(rates),
        "GB": sum(last["peak_memory_bytes"]) / 1e9,
        "estimate / peak": last["estimated_memory_bytes"] / max(last["peak_memory_bytes"]),
    }


def run(results: Results, settings: Settings, quick: bool) -> None:
    """Fill `results` with the tables "fits", "product" and "start-up", and draw them."""
    with tempfile.TemporaryDirectory() as name:
        for case in QUICK if quick else FULL:
            options = "--jitter", case.jitter, "--snr", case.snr
            path = synthesise(Path(name), case.samples, case.ports, case.order, *options)
            label = {"N": case.samples, "ports": case.ports, "order": case.order, "jitter": bool(case.jitter)}
            label["noise"] = 10 ** (-case.snr / 10)
            ours = _ours(path, case, "", settings)
            results.add("fits", label | {"tool": "dist-loewner"} | ours)
            for way in case.also:
                results.add("fits", label | {"tool": f"dist-loewner, {way}"} | _ours(path, case, way, settings))
            for peer in case.peers:
                found = run_peer(peer, path, case.order, settings.ranks, settings.peer_seconds, settings.peer_gigabytes)
                row = (
                    {"miss": found["miss"]}
                    if "miss" in found
                    else {"seconds": found["seconds"], "error": found["error"]}
                )
                ratio = {} if "miss" in found else {"times ours": found["seconds"] / ours["seconds"]}
                results.add("fits", label | {"tool": peer} | row | ratio)
        for samples in (20_000,) if quick else (100_000, 1_000_000):
            results.add(
                "product",
                {"N": samples} | run_json("probes", ["product", samples], settings.ranks, threads=1),
            )
        path, times = synthesise(Path(name), 1000, "1", 50), []
        for _ in range(settings.repeats):
            start = time.perf_counter()
            run_module("dist_loewner", ["fit", path, "-o", Path(name, "model.npz")], None)
            times.append(time.perf_counter() - start)
        results.add("start-up", {"seconds": statistics.median(times), "error": run_fit([path], None)["h2_error"]})
    _draw(results)


def _draw(results: Results) -> None:
    drawing, (seconds, errors) = plots.figure(1, 2, (10, 4))
    rows = [row for row in results.tables["fits"] if row["ports"] == "1" and not row["jitter"] and "seconds" in row]
    rows = [row for row in rows if row["noise"] == rows[0]["noise"]]
    for tool in ("dist-loewner", *ALL_PEERS):
        own = sorted((row for row in rows if row["tool"] == tool), key=lambda row: row["N"])
        for axes, key in ((seconds, "seconds"), (errors, "error")) if own else ():
            axes.loglog([row["N"] for row in own], [row[key] for row in own], "o-", label=tool)
            axes.set(xlabel="samples", ylabel=key)
    seconds.legend()
    drawing.suptitle("One port, order 50, relative noise 1e-10")
    plots.save(drawing, results.path.with_suffix(".png"))
