"""The command `scaling`."""

from __future__ import annotations

import argparse
import json
import os
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..parallel import Comm
from ..runtime import InputError
from ..runtime.cores import allowed_cores
from ..runtime.files import write_text
from .arguments import add_command, count
from .cluster import add_site_arguments, chosen_site
from .console import show
from .data import add_system_arguments
from .studies import log, make_folder

if TYPE_CHECKING:
    from ..studies.scaling_point import Case

_SIZES = {
    "samples": {"strong": 1_000_000, "weak": 250_000},
    "order": {"strong": 2000, "weak": 250},
    "ports": {"strong": 64, "weak": 16},
}
_SAMPLES_OF_MANY_PORTS = 1000


def _counts(text: str) -> list[int]:
    return [count(part) for part in text.split(",")]


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "scaling",
        "run a strong or weak scaling study, here or as SLURM jobs",
        "Time fits of a known system on growing numbers of ranks, and write tables and a plot of speed-up "
        "and efficiency. The same command runs only what is still missing.",
        "strong --ranks 1 2 4 --samples 1e6",
        "strong --along ports --sizes 32 64 --order 400 --ranks 1 4 16",
        "weak --ranks 32 64 128 --slurm",
    )
    parser.add_argument(
        "kind", choices=("strong", "weak", "both"), help="strong keeps the size fixed, and weak the data a rank"
    )
    parser.add_argument(
        "--along", choices=tuple(_SIZES), default="samples", help="the size; order and ports imply --refine"
    )
    parser.add_argument(
        "--sizes",
        type=_counts,
        nargs="+",
        metavar="N",
        help="in all (strong) or on one rank (weak); default: "
        + ", ".join("{} {strong:,} and {weak:,}".format(along, **sizes) for along, sizes in _SIZES.items()),
    )
    parser.add_argument("--ranks", type=_counts, nargs="+", metavar="P", help="default: powers of two up to the cores")
    parser.add_argument(
        "--samples",
        type=_counts,
        nargs="+",
        metavar="N",
        help=f"as --sizes; along the ports, the fixed number (default {_SAMPLES_OF_MANY_PORTS})",
    )
    add_system_arguments(parser)
    parser.add_argument("--snr", type=float, help="the noise is 10^(-SNR/10) (default 100)")
    parser.add_argument("--refine", action="store_true", help="time the default fit, not the paper's")
    parser.add_argument("--repeats", type=count, default=3, help="runs of each point (default 3)")
    parser.add_argument(
        "-o", "--output", default="results/scaling", metavar="DIR", help="the same command resumes from it"
    )
    parser.add_argument("--project", action="store_true", help="also project to larger sizes and more ranks")
    parser.add_argument("--collect", action="store_true", help="run nothing; tabulate and plot what has finished")
    add_site_arguments(parser).add_argument("--slurm", action="store_true", help="submit a job for each point")
    parser.set_defaults(run=_scaling, collective=False)

    point = add_command(
        commands,
        "scaling-point",
        "run one point of a scaling study",
        "Sample a known system in memory, fit it and write the report. This is what `scaling` launches.",
        """'{"samples": 1000, "outputs": 2, "inputs": 2, "order": 50, "snr": 40, "refine": true}' report.json""",
    )
    point.add_argument("case", help="the system and the kind of fit, as JSON")
    point.add_argument("report", help="the file to write")
    point.set_defaults(run=_point, collective=True)


def _scaling(args: argparse.Namespace) -> int:
    from ..studies import extrapolation, scaling
    from ..studies.runner import markdown

    base, given = _base_case(args), args.sizes or (args.samples if args.along == "samples" else None)
    site = chosen_site(args) if args.slurm and not args.collect else None
    cores = (site and site.cores) or int(os.environ.get("SLURM_NTASKS", 0)) * args.threads or len(allowed_cores())
    most = max(1, cores // args.threads)
    ranks = sorted(set(chain(*args.ranks)) if args.ranks else {most, *(2**k for k in range(most.bit_length()))})
    folder, status = make_folder(Path(args.output).resolve() / "runs").parent, 0
    for kind in ("strong", "weak") if args.kind == "both" else (args.kind,):
        sizes = tuple(dict.fromkeys(chain(*given))) if given else (_SIZES[args.along][kind],)
        study = scaling.Study(kind, args.along, sizes, base, tuple(ranks), args.threads, args.repeats, folder)
        if site:
            collect = [kind if word == args.kind else word for word in args.arguments] + [
                "--collect",
                "--ranks",
                *map(str, ranks),
            ]
            show(
                [
                    ("jobs", " ".join(scaling.submit(study, site, collect))),
                    ("results", str(folder / f"{study.name}.png")),
                ]
            )
            continue
        if not args.collect:
            scaling.run_here(study, log)
        points = scaling.collect(study)
        shown = ("ranks", "seconds", "clock", "speedup", "efficiency", "oversubscribed", "states", "error")
        rows = ({args.along: point["size"]} | {key: point[key] for key in shown} for point in points)
        print(f"## {kind}\n\n{markdown(rows)}\n")
        if args.project:
            tables = extrapolation.project(args.along, points)
            write_text(folder / f"{study.name}-projection.json", json.dumps(tables, indent=1))
            print("\n".join(f"## {name}\n\n{markdown(rows)}\n" for name, rows in tables.items()))
        if missing := study.missing():
            log(f"dist-loewner: error: {len(missing)} runs have not finished; the same command tries them again")
            status = 1
    return status


def _base_case(args: argparse.Namespace) -> Case:
    from ..studies.scaling import SNR
    from ..studies.scaling_point import Case

    samples = list(chain(*args.samples or ()))
    if args.along != "samples" and any(word.startswith(f"--{args.along}") for word in args.arguments):
        raise InputError(f"along the {args.along}, give --sizes in place of --{args.along}")
    if args.along == "order" and (samples or args.snr is not None):
        raise InputError("along the order, the samples are exact and grow with it. Give the orders as --sizes")
    if args.along == "ports" and len(samples) > 1:
        raise InputError("along the ports, --samples is one number. Give the ports as --sizes")
    if args.along == "samples" and samples and args.sizes:
        raise InputError("along the samples, --sizes and --samples say the same: give one of them")
    snr, refine = SNR if args.snr is None else args.snr, args.refine or args.along != "samples"
    return Case(
        samples[0] if samples else _SAMPLES_OF_MANY_PORTS, args.ports[0], args.ports[1], args.order, snr, refine
    )


def _point(args: argparse.Namespace, comm: Comm) -> None:
    from ..studies.scaling_point import Case, run

    try:
        case = Case(**json.loads(args.case))
    except (ValueError, TypeError) as error:
        raise InputError(f"the case is not as in `dist-loewner scaling-point --help`: {error}") from None
    run(case, Path(args.report), comm)
