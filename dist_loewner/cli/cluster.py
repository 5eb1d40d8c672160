"""The command `submit`, and the arguments that describe a cluster."""

from __future__ import annotations

import argparse
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..cluster import jobs
from ..cluster.site import Site
from ..cluster.sizing import Farm, allocate, fit_problem, sweep_problem
from ..fitting.many.api import planned
from ..fitting.options import Options
from ..io.readers.reading import sample_shape
from ..runtime import InputError
from ..runtime.files import check_outputs
from ..search.memory import Problem
from .arguments import add_command, count
from .console import show
from .data import reader_options
from .fit import add_fit_arguments, check_fit_outputs, fit_options
from .sweeps import check_sweep_outputs, system_of

_FITTING = "fit-parametric", "check", "pseudospectrum", "reduce", "demo"  # sized as a fit; the others only hold samples
_WITHOUT_DATA = 20_000, 2, 2  # samples, outputs and inputs that a command with no sample file is sized for
_SOLVES_AT_ONCE = 4  # more end a sweep sooner, but waste more solves
_A_VALUE = 16  # bytes, at least, of a design sweep's file


def add_site_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("SLURM")
    group.add_argument(
        "--site", metavar="FILE", help="the site's settings, like slurm/site.sh (default: DIST_LOEWNER_SITE)"
    )
    group.add_argument("--account", help="the account to charge")
    group.add_argument("--queue", metavar="PARTITION", help="SLURM's partition")
    group.add_argument("--time", default="01:00:00", help="a job's time limit (default 01:00:00)")
    group.add_argument("--launcher", help="srun (default), mpirun, or a command that takes -n RANKS")
    group.add_argument("--cores-per-node", type=count, metavar="CORES", help="default: from sinfo")
    group.add_argument("--memory-per-node", type=float, metavar="GB", help="default: from sinfo")
    group.add_argument("--threads", type=count, default=1, help="cores for each rank (default 1)")
    return group


def _add_job_arguments(parser: argparse.ArgumentParser) -> None:
    group = add_site_arguments(parser)
    group.add_argument("--ranks", type=count, help="default: as many as the nodes have, if the data is large enough")
    group.add_argument("--dry-run", action="store_true", help="print the job script instead")


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "submit",
        "run a fit or another command as a SLURM job",
        "Check the arguments of a fit, size a SLURM job from its memory estimate, and submit it. The job keeps a "
        "checkpoint and requeues itself before its time limit. Any other command that runs on several ranks may follow "
        "submit, with its own arguments; of those, sweep and fit-many are requeued too.",
        "sweep.h5 -o model.npz --time 2:00:00",
        "fit-parametric sweep.csv --by length -o line.npz --ranks 8",
    )
    add_fit_arguments(parser)
    _add_job_arguments(parser)
    parser.set_defaults(run=_submit, collective=False, submitted=None)


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    """`parser`'s reading of the arguments. After `submit` they are a fit's, unless they start with a command's name."""
    if arguments[:1] == ["submit"]:
        job, (_, *rest) = _job_parser(type(parser)).parse_known_args(arguments)
        if rest and rest[0] in parser.get_default("commands") and not os.path.isfile(rest[0]):
            args = parser.parse_args(rest)
            if not args.collective:
                raise InputError(f"{args.command} does not run on several ranks, so it needs no job")
            submission = {"command": "submit", "submitted": args.command, "run": _submit, "collective": False}
            return argparse.Namespace(**vars(args) | vars(job) | submission)
    return parser.parse_args(arguments)


def _job_parser(kind: type[argparse.ArgumentParser] = argparse.ArgumentParser) -> argparse.ArgumentParser:
    _add_job_arguments(parser := kind(prog="dist-loewner submit", add_help=False, allow_abbrev=False))
    return parser


def chosen_site(args: argparse.Namespace) -> Site:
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


def _fit_problem(args: argparse.Namespace) -> Problem:
    options = fit_options(args)
    if not args.output:
        raise InputError("a job's model must be saved: give -o MODEL.npz")
    check_fit_outputs(args)
    return fit_problem(sample_shape(args.data, **reader_options(args)), options)


def _farm_problem(args: argparse.Namespace) -> Problem:
    """Each rank has room for the longest file that can be read. The others' faults are the job's to report."""
    options, files = fit_options(args), {file for _, file in planned(args.data, args.out, args.table)[0]}
    for file in sorted(filter(os.path.isfile, files), key=os.path.getsize, reverse=True):
        with suppress(InputError):
            return Farm.of(len(files), fit_problem(sample_shape(file, **reader_options(args)), options))
    raise InputError("none of the files can be read; `dist-loewner fit` on one of them says why")


def _sweep_problem(args: argparse.Namespace) -> Problem:
    if not args.output:
        raise InputError("a job's model must be saved: give -o MODEL.npz")
    check_sweep_outputs(args)
    if (args.ranks or 0) % args.ranks_per_solve:
        raise InputError(f"the {args.ranks} ranks cannot be divided into groups of {args.ranks_per_solve}")
    args.ranks, system = args.ranks or _SOLVES_AT_ONCE * args.ranks_per_solve, system_of(args)
    entries = sum(one.nnz for one in system.matrices)
    return sweep_problem(system.unknowns, entries, system.feedthrough.shape, args.ranks_per_solve)


def _other_problem(args: argparse.Namespace) -> Problem:
    data = getattr(args, "data", None) or []
    paths = [data] if isinstance(data, str) else data
    check_outputs([getattr(args, name, None) for name in ("output", "report", "plot", "table")], paths)
    if args.submitted == "synth":
        shapes = [(args.samples, *args.ports)]
    elif getattr(args, "by", None):
        shapes = [(os.path.getsize(path) // _A_VALUE + 1, 1, 1) for path in paths]
    else:
        shapes = [sample_shape(path, **reader_options(args)) for path in paths] or [_WITHOUT_DATA]
    shape = sum(one[0] for one in shapes), *shapes[0][1:]
    return fit_problem(shape, Options(order=None if args.submitted in _FITTING else 1))


def _submit(args: argparse.Namespace) -> None:
    name = args.submitted or "fit"
    resuming = {"fit": _fit_problem, "fit-many": _farm_problem, "sweep": _sweep_problem}
    problem, site = resuming.get(name, _other_problem)(args), chosen_site(args)
    allocation = allocate(problem, site, args.ranks, args.threads)
    arguments = _job_parser().parse_known_args(args.arguments)[1]
    arguments[(at := arguments.index("submit")) : at + 1] = [] if args.submitted else [name]
    arguments += [f"--checkpoint={args.output}.checkpoint"] if name in ("fit", "sweep") and not args.checkpoint else []
    script = jobs.job_script(f"loewner-{name}", site, allocation, arguments, resumes=name in resuming)
    if args.dry_run:
        print(script, end="")
        return
    size = f"{allocation.nodes} nodes, {allocation.ranks} ranks, {allocation.megabytes:,} MB a node"
    show([("job", job := jobs.submit(script, site)), ("size", size), ("log", f"slurm-{job}.out")])
