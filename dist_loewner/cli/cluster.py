"""The commands `submit` and `scaling`."""

from __future__ import annotations

import argparse
import json
import os
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.reading import sample_shape
from ..parallel import InputError
from ..parallel.files import write_text
from ..parallel.launch import allowed_cores
from ..resources import Problem
from .console import show
from .data import add_system_arguments, count, reader_options
from .fit import add_fit_arguments, check_fit_outputs, fit_options
from .studies import log, make_folder

if TYPE_CHECKING:
    from ..studies.slurm import Site

_UNKNOWN_ORDER = 200  # what a job is sized for if the data decides the order


def _add_site_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("SLURM")
    group.add_argument(
        "--site", metavar="FILE", help="the site's settings, like slurm/site.sh (default: DIST_LOEWNER_SITE)"
    )
    group.add_argument("--account")
    group.add_argument("--queue", metavar="PARTITION", help="SLURM's partition")
    group.add_argument("--time", default="01:00:00", help="a job's time limit (default 01:00:00)")
    group.add_argument("--launcher", help="srun (default), mpirun, or a command that takes -n RANKS")
    group.add_argument("--cores-per-node", type=count, metavar="CORES", help="default: from sinfo")
    group.add_argument("--memory-per-node", type=float, metavar="GB", help="default: from sinfo")
    group.add_argument("--threads", type=count, default=1, help="cores for each rank (default 1)")
    return group


def _add_job_arguments(parser: argparse.ArgumentParser) -> None:
    group = _add_site_arguments(parser)
    group.add_argument("--ranks", type=count, help="default: as many as the nodes have, if the data is large enough")
    group.add_argument("--dry-run", action="store_true", help="print the job script instead")


def _counts(text: str) -> list[int]:
    return [count(part) for part in text.split(",")]


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("submit", help="run a fit as a SLURM job, sized from its memory estimate")
    add_fit_arguments(parser)
    _add_job_arguments(parser)
    parser.set_defaults(run=_submit, collective=False)

    parser = commands.add_parser("scaling", help="run a strong or weak scaling study, here or as SLURM jobs")
    parser.add_argument("kind", choices=("strong", "weak", "both"))
    parser.add_argument("--ranks", type=_counts, nargs="+", metavar="P", help="default: powers of two up to the cores")
    parser.add_argument(
        "--samples",
        type=_counts,
        nargs="+",
        metavar="N",
        help="in all (strong) or a rank (weak); default 1e6 and 2.5e5",
    )
    add_system_arguments(parser)
    parser.add_argument("--refine", action="store_true", help="time the default fit, not the paper's")
    parser.add_argument("--repeats", type=count, default=3)
    parser.add_argument(
        "-o", "--output", default="results/scaling", metavar="DIR", help="the same command resumes from it"
    )
    parser.add_argument("--project", action="store_true", help="also project to 1e9 samples and 4096 ranks")
    parser.add_argument("--collect", action="store_true", help="run nothing; tabulate and plot what has finished")
    _add_site_arguments(parser).add_argument("--slurm", action="store_true", help="submit a job for each point")
    parser.set_defaults(run=_scaling, collective=False)


def _site(args: argparse.Namespace) -> Site:
    from ..studies.slurm import Site

    file = args.site or os.environ.get("DIST_LOEWNER_SITE")
    memory = args.memory_per_node and args.memory_per_node * 1e9
    return Site(
        Path(file).resolve() if file else None,
        args.account,
        args.queue,
        args.time,
        args.launcher,
        args.cores_per_node,
        memory,
    ).completed()


def _submit(args: argparse.Namespace) -> None:
    from ..studies import slurm

    options = fit_options(args)
    if not args.output:
        raise InputError("a job's model must be saved: give -o MODEL.npz")
    check_fit_outputs(args)
    samples, outputs, inputs = sample_shape(args.data, **reader_options(args))
    order = options.order or _UNKNOWN_ORDER
    triplets = int(1.1 * order) + min(outputs, inputs) + 4 if options.refine else order
    real = options.arithmetic == "real"
    problem = Problem(samples, outputs, inputs, triplets, 1, real, options.directions == "block", not real)
    site = _site(args)
    allocation = slurm.allocate(problem, site, args.ranks, args.threads)
    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    _add_job_arguments(own)
    arguments = own.parse_known_args(args.arguments)[1]
    arguments[arguments.index("submit")] = "fit"
    arguments += [] if args.checkpoint else [f"--checkpoint={args.output}.checkpoint"]
    script = slurm.job_script("loewner-fit", site, allocation, arguments)
    if args.dry_run:
        print(script, end="")
        return
    size = f"{allocation.nodes} nodes, {allocation.ranks} ranks, {allocation.megabytes:,} MB a node"
    show([("job", job := slurm.submit(script)), ("size", size), ("log", f"slurm-{job}.out")])


def _scaling(args: argparse.Namespace) -> int:
    from ..studies import extrapolation, scaling
    from ..studies.runner import markdown

    site = _site(args) if args.slurm and not args.collect else None
    cores = (site and site.cores) or int(os.environ.get("SLURM_NTASKS", 0)) * args.threads or len(allowed_cores())
    most = max(1, cores // args.threads)
    ranks = sorted(set(chain(*args.ranks)) if args.ranks else {most, *(2**k for k in range(most.bit_length()))})
    folder, status = make_folder(Path(args.output).resolve() / "runs").parent, 0
    for kind in ("strong", "weak") if args.kind == "both" else (args.kind,):
        samples = (
            tuple(dict.fromkeys(chain(*args.samples)))
            if args.samples
            else (1_000_000 if kind == "strong" else 250_000,)
        )
        study = scaling.Study(
            kind,
            tuple(ranks),
            samples,
            args.ports,
            args.order,
            args.refine,
            args.threads,
            args.repeats,
            folder,
        )
        if site:
            collect = [kind if word == args.kind else word for word in args.arguments] + [
                "--collect",
                "--ranks",
                *map(str, ranks),
            ]
            show(
                [
                    ("jobs", " ".join(scaling.submit(study, site, collect))),
                    ("results", str(folder / f"{kind}.png")),
                ]
            )
            continue
        if not args.collect:
            scaling.run_here(study, log)
        points = scaling.collect(study)
        shown = ("samples", "ranks", "seconds", "speedup", "efficiency", "oversubscribed", "error")
        print(f"## {kind}\n\n{markdown({key: point[key] for key in shown} for point in points)}\n")
        if args.project:
            tables = extrapolation.project(study, points)
            write_text(folder / f"{kind}-projection.json", json.dumps(tables, indent=1))
            print("\n".join(f"## {name}\n\n{markdown(rows)}\n" for name, rows in tables.items()))
        if missing := study.missing():
            log(f"dist-loewner: error: {len(missing)} runs have not finished; the same command tries them again")
            status = 1
    return status
