"""The commands `benchmark` and `paper`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from ..runtime import InputError
from ..runtime.cores import allowed_cores
from .arguments import add_command, count

PARTS = (
    "speed",
    "million",
    "long",
    "corpus",
    "zoo",
    "measured",
    "passivity",
    "channels",
    "ports",
    "growth",
    "agreement",
    "paths",
    "largest",
    "largest-board",
    "noise",
    "systems",
    "communication",
    "solves",
    "parametric",
    "sweeps",
    "sweep-zoo",
    "field",
)


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "benchmark",
        "measure speed and accuracy beside other tools",
        "Measure this machine's speed and accuracy beside vector fitting, AAA and pyMOR, and write the results as "
        "JSON, Markdown and plots.",
        "speed --quick",
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes only, for speed and communication")
    parser.add_argument("--ranks", type=count, default=len(allowed_cores()), help="also the peers' threads")
    parser.add_argument("--repeats", type=count, default=3, help="runs of each timing (default 3)")
    parser.add_argument("--peer-seconds", type=float, default=180.0, help="the cap on each run of a peer")
    parser.add_argument("--peer-gigabytes", type=float, default=16.0, help="the cap on a peer's address space")
    _add_folders(parser)
    parser.set_defaults(run=_benchmark, collective=False)

    parser = add_command(
        commands,
        "paper",
        "reproduce the examples of Palitta and Lefteriu",
        "Run the three examples of Palitta and Lefteriu, and write their tables and pictures. The first needs the "
        "public data.",
        "--examples 2 3",
    )
    parser.add_argument("--full", action="store_true", help="all of the paper's sizes, not a few minutes' worth")
    parser.add_argument(
        "--examples",
        type=int,
        nargs="+",
        choices=(1, 2, 3, 4),
        default=(1, 2, 3, 4),
        help="which of them to run (default: all); 4 is ours, on inexact compression",
    )
    _add_folders(parser)
    parser.set_defaults(run=_paper, collective=False)


def _add_folders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", metavar="DIR", help="the public data sets (default: DIST_LOEWNER_DATA)")
    parser.add_argument("-o", "--output", default="results", metavar="DIR", help="for the tables and pictures")


def log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error
    return path


def _benchmark(args: argparse.Namespace) -> None:
    from ..studies import accuracy, communication, corpus, large, noisy, parametric, ranks, solves, speed, sweeps
    from ..studies.runner import Results, data_folder
    from ..studies.zoo import score

    if unknown := set(args.parts) - set(PARTS):
        raise InputError(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    settings = speed.Settings(args.ranks, args.repeats, args.peer_seconds, args.peer_gigabytes)
    synthetic = {"million": noisy.million, "noise": accuracy.noise, "ports": large.ports, "growth": large.growth}
    synthetic |= {"solves": solves.run, "parametric": parametric.run, "largest": large.largest, "long": noisy.long}
    synthetic |= {
        "zoo": score.run,
        "largest-board": large.largest_board,
        "sweep-zoo": sweeps.zoo,
        "field": sweeps.field,
    }
    public = {name: getattr(accuracy, name) for name in ("measured", "passivity", "systems")}
    public |= {"corpus": corpus.run, "channels": large.channels, "agreement": ranks.agreement, "paths": ranks.paths}
    public["sweeps"] = sweeps.known
    for part in args.parts or PARTS:
        results = Results(make_folder(Path(args.output)) / part, log)
        if part == "speed":
            speed.run(results, settings, args.quick)
        elif part == "communication":
            communication.run(results, *(((2, 4), 8000) if args.quick else ((2, 3, 4, 8, 16, 32), 200_000)))
        elif part in synthetic:
            synthetic[part](results, settings)
        else:
            try:
                folder = data_folder(args.data)
            except InputError as error:
                if args.parts:
                    raise
                log(f"skipping {part}: {error}")
                continue
            public[part](results, settings, folder)
        print(results.text())


def _paper(args: argparse.Namespace) -> None:
    from ..studies import compression, paper
    from ..studies.runner import Results, data_folder

    results = Results(make_folder(Path(args.output)) / "paper", log)
    if 1 in args.examples:
        try:
            paper.example_1(results, data_folder(args.data))
        except InputError as error:
            log(f"skipping example 1: {error}")
    if 2 in args.examples:
        paper.example_2(results, args.full)
    if 3 in args.examples:
        paper.example_3(results, args.full)
    if 4 in args.examples:
        compression.run(results)
    print(results.text())
