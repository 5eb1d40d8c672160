"""The commands `sweep` and `suggest`."""

from __future__ import annotations

import argparse
import math
import os
import re
from pathlib import Path
from typing import Any

from .. import plots
from ..io.systems.matrices import files_of
from ..parallel import Comm
from ..runtime.errors import TOLERANCE_MISSED
from ..runtime.files import check_outputs
from ..runtime.journal import Journal
from ..sampling import SparseSystem
from ..sampling.api import checked_band, run_sweep
from ..sampling.loop import Plan
from ..sampling.suggestions import suggested
from .arguments import add_command, count
from .console import ProgressDisplay, warn
from .data import add_network_arguments, add_reader_arguments, read_samples
from .fit import add_outputs, write_results

_TITLES = 2**16  # bytes, at most


def _add_goal(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--band", type=float, nargs=2, required=True, metavar=("LOW", "HIGH"), help="in Hz")
    text = "the most relative error anywhere in the band (default 1e-4)"
    parser.add_argument("--tol", type=float, default=1e-4, metavar="ERROR", help=text)
    parser.add_argument("--max-solves", type=count, default=500, metavar="COUNT", help="stop there (default 500)")


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "sweep",
        "reduce sparse matrices or a netlist, with as few solves as will do",
        "Solve a large linear system at frequencies that are chosen one after another, until a small model follows it "
        "over the whole band. Under mpirun the ranks solve different frequencies at once. PETSc's options, such as "
        "-pc_type, choose another solver.",
        "plate.mat --band 10 2000 -o plate.npz --field plate.h5",
        "grid.sp --nodes a,b --band 1e6 1e10 -o grid.npz",
    )
    text = "a MATLAB file or a folder, with A, B and perhaps E, C, D, or K, M, B and perhaps D, C; or a SPICE netlist"
    parser.add_argument("system", metavar="SYSTEM", help=text)
    _add_goal(parser)
    parser.add_argument("--nodes", metavar="A,B,...", help="a netlist's ports, each between this node and ground")
    parser.add_argument("--subckt", metavar="NAME", help="the subcircuit whose pins are the ports")
    add_network_arguments(parser)
    add_outputs(parser)
    parser.add_argument("--field", metavar="FIELD.h5", help="also write a model whose outputs are all the unknowns")
    parser.add_argument("--ranks-per-solve", type=count, default=1, metavar="N", help="that share a solve (default 1)")
    parser.add_argument("--checkpoint", metavar="DIR", help="keep each solve here, and resume from them")
    parser.set_defaults(run=_sweep, collective=True)

    parser = add_command(
        commands,
        "suggest",
        "say where an outside solver should solve next",
        "Read the samples so far, and print the next frequencies to solve, in Hz and one a line. It prints nothing "
        "once the tolerance is met, and -o then saves the model. The file need not exist at first.",
        "solves.csv --band 1e9 5e9 --count 4",
    )
    parser.add_argument("data", metavar="DATA", help="the samples so far, best in the order in which they were solved")
    _add_goal(parser)
    parser.add_argument("--count", type=count, default=1, help="of frequencies to print (default 1)")
    parser.add_argument("-o", "--output", metavar="MODEL.npz", help="where to save the model, once nothing is printed")
    add_reader_arguments(parser)
    parser.set_defaults(run=_suggest, collective=False)


def _band(args: argparse.Namespace) -> tuple[float, float]:
    return checked_band([math.tau * edge for edge in args.band])


def system_of(args: argparse.Namespace) -> SparseSystem:
    if args.nodes or args.subckt:
        nodes = args.nodes and [name.strip() for name in args.nodes.split(",")]
        return SparseSystem.from_netlist(
            args.system, nodes, subckt=args.subckt, parameter=args.parameter or "Z", z0=args.z0
        )
    return SparseSystem._from_file(args.system)


def check_sweep_outputs(args: argparse.Namespace) -> None:
    if args.plot:
        plots.check_format(args.plot)
    inputs = files_of(Path(args.system)) if os.path.isdir(args.system) else [args.system]
    check_outputs([args.output, args.report, args.plot, args.field], inputs)


def _sweep(args: argparse.Namespace, comm: Comm) -> int:
    comm.on_root(check_sweep_outputs, args)
    plan = Plan(_band(args), args.tol, args.max_solves, args.ranks_per_solve, args.field, args.checkpoint)
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        with journal.phase("read"), comm.agree():
            system = system_of(args)
        model = run_sweep(system, plan, args.parameter, args.z0, comm, journal)
    comm.on_root(write_results, model, None, args)
    return 0 if model.report["tol_met"] else TOLERANCE_MISSED


def _has_no_samples_yet(path: Path) -> bool:
    """It is missing, or a text of nothing but titles."""
    if not path.exists():
        return True
    return path.stat().st_size < _TITLES and not re.search(rb"(?m)\0|(?:^|[,;\t])[ \"(]*[-+.]?\d", path.read_bytes())


def _suggest(args: argparse.Namespace) -> int:
    check_outputs([args.output], [args.data])
    data = None if _has_no_samples_yet(Path(args.data)) else read_samples(args.data, args, Comm())
    found = suggested(data, Plan(_band(args), args.tol, args.max_solves), args.count, bool(args.output))
    for omega in found.omega:
        print(f"{omega / math.tau:.12g}")
    if found.model:
        found.model.save(args.output)
    for text in found.warnings:
        warn(text)
    return TOLERANCE_MISSED if found.warnings else 0
