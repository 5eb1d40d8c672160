"""Strong and weak scaling studies. Each run leaves one report in a folder, which is all the state there is."""

from __future__ import annotations

import csv
import io
import json
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from .. import plots
from ..cluster.jobs import job_script, literal
from ..cluster.jobs import submit as submit_job
from ..cluster.site import Site
from ..cluster.sizing import Allocation, allocate, fit_problem
from ..runtime import ComputationError
from ..runtime.cores import allowed_cores
from ..runtime.files import write_text
from .environment import hardware, versions
from .runner import Log, built_path_clock, run_json, run_module
from .scaling_point import SAMPLES_A_STATE, Case

PHASES = ("prepare", "build", "svd", "projection", "refine", "passivity", "error")
SNR = 100.0  # the paper's


@dataclass(frozen=True)
class Point:
    series: int  # the study's size: in all, or on one rank
    size: int  # the samples, the order or the ports
    ranks: int
    repeat: int


@dataclass(frozen=True)
class Study:
    """Fits of the `base` case, with one of its sizes changed."""

    kind: str  # "strong": the size is fixed; "weak": the data grows like the ranks
    along: str  # "samples", "order" or "ports"
    sizes: tuple[int, ...]
    base: Case
    ranks: tuple[int, ...]
    threads: int
    repeats: int
    folder: Path

    @property
    def name(self) -> str:
        """Of its tables and its plot."""
        return self.kind if self.along == "samples" else f"{self.kind}-{self.along}"

    @property
    def power(self) -> int:
        """Of the size, like which the data grows."""
        return 2 if self.along == "ports" else 1

    def points(self) -> Iterator[Point]:
        for series, ranks, repeat in product(self.sizes, sorted(self.ranks), range(self.repeats)):
            size = round(series * ranks ** (1 / self.power)) if self.kind == "weak" else series
            yield Point(series, size, ranks, repeat)

    def case(self, point: Point) -> Case:
        if self.along == "order":
            return replace(self.base, order=point.size, samples=SAMPLES_A_STATE * point.size, snr=None)
        if self.along == "ports":
            return replace(self.base, outputs=point.size, inputs=point.size)
        return replace(self.base, samples=point.size)

    def path(self, point: Point) -> Path:
        case = self.case(point)
        noise = "" if case.snr == SNR else "-exact" if case.snr is None else f"-snr{case.snr:g}"
        system = f"{case.outputs}x{case.inputs}-order{case.order}{noise}{'-default' * case.refine}"
        return self.folder / "runs" / f"{system}-n{case.samples}-p{point.ranks}x{self.threads}-{point.repeat}.json"

    def report(self, point: Point) -> dict[str, Any] | None:
        try:
            return json.loads(self.path(point).read_text())
        except (OSError, ValueError):
            return None

    def missing(self) -> list[Point]:
        return [point for point in self.points() if self.report(point) is None]

    def arguments(self, point: Point) -> list[object]:
        return ["scaling-point", json.dumps(vars(self.case(point))), self.path(point)]


def run_here(study: Study, log: Log) -> None:
    """Run the missing points through the launcher; one that fails does not stop the others.

    Those that have more ranks than cores are timed by the path, whose clock follows one thread.
    """
    counts = {point.ranks for point in study.missing()} if study.threads == 1 else set()
    crowded = set(filter(_is_crowded, counts))
    with tempfile.TemporaryDirectory(dir=study.folder) as folder:  # which every node sees
        clock = built_path_clock(Path(folder)) if crowded else None
        if crowded and not clock:
            log(
                "points with more ranks than cores get no speed-up. That needs Linux, mpicc, mpi.h (libopenmpi-dev), "
                "and a folder with no space or colon in its path"
            )
        for point in study.missing():
            label = f"{study.along} {point.size:,} on {point.ranks} ranks, run {point.repeat + 1}"
            try:
                preload = clock if point.ranks in crowded else None
                run_module("dist_loewner", study.arguments(point), point.ranks, study.threads, preload=preload)
                log(f"{label}: done")
            except ComputationError as error:
                log(f"{label}: failed: {error}")


def _is_crowded(ranks: int) -> bool:
    """Only the ranks can tell, since the launcher may have other nodes. If they fail, the point will tell why."""
    with suppress(ComputationError):
        return ranks > len(allowed_cores()) and ranks > run_json("probes", ["cores"], ranks, threads=1)["cores"]
    return False


def submit(study: Study, site: Site, collect: list[str]) -> list[str]:
    """A job for each missing point, and a last one that runs `collect` when they have ended."""
    jobs, points = [], study.missing()
    problems = (
        fit_problem((case.samples, case.outputs, case.inputs), replace(case.options, order=case.order))
        for case in map(study.case, points)
    )
    # All are sized first, so that a study with an impossible point submits nothing.
    allocations = [allocate(problem, site, point.ranks, study.threads) for problem, point in zip(problems, points)]
    for point, allocation in zip(points, allocations):
        script = job_script(f"loewner-{study.kind}", site, allocation, study.arguments(point))
        # Neighbours on a node would share its memory bandwidth and so spoil the timing.
        jobs.append(
            submit_job(script, site, "--exclusive", f"--output={literal(study.path(point).with_suffix('.out'))}")
        )
    smallest = Allocation(site.fewest_nodes, site.fewest_nodes, 1, 600)
    script = job_script("loewner-collect", site, smallest, collect, launched=False)
    after = [f"--dependency=afterany:{':'.join(jobs)}"] * bool(jobs)
    return [*jobs, submit_job(script, site, *after, f"--output={literal(study.folder / 'collect.out')}")]


def _row(study: Study, point: Point, report: dict[str, Any]) -> dict[str, Any]:
    row = vars(point) | {
        "samples": report["samples"],
        "states": report["order"],
        "threads": study.threads,
        "clock": report.get("clock", "wall"),
        "oversubscribed": point.ranks * study.threads > report["cores"],
    }
    row |= {"seconds": report["seconds"]["total"] - report["seconds"]["read"], "error": report["h2_error"]}
    for phase in PHASES:
        row |= {
            f"{phase}_least": report["seconds_least"].get(phase, 0.0),
            f"{phase}_most": report["seconds"].get(phase, 0.0),
        }
    row |= {name: max(report[name]) for name in ("waiting_seconds", "messages", "bytes_sent", "peak_memory_bytes")}
    return row | {"total_memory_bytes": sum(report["peak_memory_bytes"]), "hss_rank": report["hss_rank"]}


def _summary(study: Study, runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The median run of each point. Speed-up and efficiency are against its series' fewest ranks."""
    points: list[dict[str, Any]] = []
    for series in study.sizes:
        base: dict[str, Any] = {}
        for ranks in sorted(set(study.ranks)):
            if own := [run for run in runs if (run["series"], run["ranks"]) == (series, ranks)]:
                median = statistics.median_low(run["seconds"] for run in own)
                point: dict[str, Any] = next(run for run in own if run["seconds"] == median) | {
                    "speedup": None,
                    "efficiency": None,
                }
                if point["clock"] == "path" or not point["oversubscribed"]:
                    base = base or point
                    point["speedup"] = (point["size"] / base["size"]) ** study.power * base["seconds"] / median
                    point["efficiency"] = point["speedup"] * base["ranks"] / ranks
                points.append(point)
    return points


def collect(study: Study) -> list[dict[str, Any]]:
    """Write the finished runs as CSV, JSON and a plot; return the summary of each point."""
    runs = [_row(study, point, report) for point in study.points() if (report := study.report(point))]
    if not runs:
        raise ComputationError("no point of the study has finished")
    points, software, text = _summary(study, runs), versions(), io.StringIO()
    writer = csv.DictWriter(text, [*runs[0], *software], lineterminator="\n")
    writer.writeheader()
    writer.writerows(run | software for run in runs)
    write_text(study.folder / f"{study.name}.csv", text.getvalue())
    content = {
        "kind": study.kind,
        "along": study.along,
        "versions": software,
        "hardware": hardware(),
        "points": points,
        "runs": runs,
    }
    write_text(
        study.folder / f"{study.name}.json",
        json.dumps(content | {"missing": list(map(vars, study.missing()))}, indent=1),
    )
    _draw(study, points)
    return points


def _draw(study: Study, points: list[dict[str, Any]]) -> None:
    drawing, (speedup, efficiency, phases) = plots.figure(1, 3, (14, 4.2))
    for series in study.sizes:
        if own := [point for point in points if point["series"] == series and point["efficiency"]]:
            ranks = [point["ranks"] for point in own]
            label = f"{study.along} {series:,}" + " on one rank" * (study.kind == "weak")
            speedup.plot(ranks, [point["speedup"] for point in own], "o-", label=label)
            speedup.plot(ranks, [count / ranks[0] for count in ranks], ":", color="grey")
            efficiency.plot(ranks, [point["efficiency"] for point in own], "o-")
            speedup.legend()
            for axes in (speedup, efficiency):
                axes.set_xscale("log", base=2)
                axes.set_xticks(ranks, map(_marked_ranks, own))
    speedup.set(xlabel="ranks", ylabel="speed-up" + " in data a second" * (study.kind == "weak"))
    efficiency.set(xlabel="ranks", ylabel="efficiency", ylim=(0, 1.2))
    labels = [f"{_marked_ranks(point)}\n{point['size']:.4g}".replace("e+0", "e") for point in points]
    bottom = [0.0] * len(points)
    for phase in PHASES:
        if any(heights := [point[f"{phase}_most"] for point in points]):
            phases.bar(labels, heights, bottom=bottom, label=phase)
            bottom = [below + height for below, height in zip(bottom, heights)]
    phases.set(xlabel=f"ranks and {study.along}", ylabel="seconds on the slowest rank")
    phases.tick_params(axis="x", labelsize="x-small")
    phases.legend(fontsize="small")
    notes = {"*": "path, with more ranks than cores", "!": "wall time, with more ranks than cores"}
    title = f"{study.kind.capitalize()} scaling of the {'default' if study.base.refine else 'unrefined'} fit"
    drawing.suptitle(title + "".join(f"   {mark} {text}" for mark, text in notes.items() if mark in "".join(labels)))
    plots.save(drawing, study.folder / f"{study.name}.png")


def _marked_ranks(point: dict[str, Any]) -> str:
    return f"{point['ranks']}{'*' if point['clock'] == 'path' else '!' * point['oversubscribed']}"
