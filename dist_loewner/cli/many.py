"""The command `fit-many`."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from typing import Any

from ..fitting.many import run_many
from ..io.readers.request import Request
from ..parallel import Comm
from ..runtime.errors import TOLERANCE_MISSED, InputError, LoewnerError
from ..runtime.journal import Journal
from .arguments import add_command, count
from .console import ProgressDisplay, show
from .data import reader_options
from .fit import add_model_arguments, fit_options

_GRAVEST_FIRST = InputError.exit_status, LoewnerError.exit_status, TOLERANCE_MISSED


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "fit-many",
        "fit many small files, each by itself",
        "Fit a model to each of many files, with the same options. Under mpirun the ranks take files as they become "
        "free; without it the machine's cores do. A bad file stops nothing. Run again, it skips the files whose data "
        "and options have not changed.",
        "parts/*.s2p --out models --table parts.csv --modes 2",
    )
    parser.add_argument("data", nargs="+", metavar="DATA", help="sample files, or folders of them")
    parser.add_argument("-o", "--out", required=True, metavar="FOLDER", help="for the models, as NAME.npz")
    parser.add_argument("--table", metavar="TABLE.csv", help="a row for each file: its status, order and error")
    text = "add so many of each model's strongest modes to the table: frequency and Q, with error bars"
    parser.add_argument("--modes", type=count, default=0, metavar="COUNT", help=text)
    parser.add_argument("--workers", type=count, help="the processes to use without mpirun (default: one a core)")
    add_model_arguments(parser)
    parser.set_defaults(run=_fit_many, collective=True)


def _fit_many(args: argparse.Namespace, comm: Comm) -> int:
    with comm.agree():
        if args.modes and not args.table:
            raise InputError("--modes adds columns to the table: give --table TABLE.csv")
        settings = Request(**reader_options(args)), fit_options(args), args.modes
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        outcomes = run_many(args.data, args.out, args.table, *settings, args.workers, comm, journal)
    for one in outcomes if comm.rank == 0 else ():
        if one.status != "ok":
            kind = "error" if one.status == "failed" else "warning"
            print(f"dist-loewner: {kind}: {one.file}: {one.message}", file=sys.stderr)
    counts, skipped = Counter(one.status for one in outcomes), sum(one.skipped for one in outcomes)
    tally = f"{len(outcomes):,}: {counts['ok']:,} ok, {counts['warning']:,} with warnings, {counts['failed']:,} failed"
    rows = [("files", tally), *[("skipped", f"{skipped:,}, whose data and options have not changed")] * bool(skipped)]
    show([*rows, ("wrote", ", ".join(filter(None, (args.out, args.table))))])
    statuses = {one.exit_status for one in outcomes}
    return next((status for status in _GRAVEST_FIRST if status in statuses), 0)
