"""The command `fit-parametric`, and the option that takes one model from its family."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from ..data import FrequencyData
from ..extensions import Family, load
from ..extensions.parametric.designs import Designs
from ..extensions.parametric.path import WEIGHTINGS, run
from ..fitting.options import Options
from ..io.readers.sweeps import read_sweeps
from ..model import Model
from ..parallel import Comm
from ..runtime import InputError
from ..runtime.errors import TOLERANCE_MISSED
from ..runtime.files import check_outputs, write_text
from ..runtime.journal import Journal
from .arguments import add_command, add_selection, window_of
from .console import ProgressDisplay, show, warn
from .data import add_reader_arguments, read_samples, reader_options
from .fit import warn_of_the_name


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or several with commas between") from None


def _point(text: str) -> Any:
    if "=" not in text:
        return _numbers(text)
    return {name.strip(): _numbers(value)[0] for name, _, value in (part.rpartition("=") for part in text.split(","))}


def add_at(parser: argparse.ArgumentParser) -> None:
    text = "of a parametric family, the model at this value: 2.5, or 2.5,40 or length=2.5,width=40"
    parser.add_argument("--at", type=_point, metavar="VALUE", help=text)


def load_model(path: str, at: Any) -> Model:
    """The linear model that the file, and `--at`, stand for. Warns if a family's is in doubt."""
    found = load(path)
    if isinstance(found, Family):
        if at is None:
            raise InputError(f"{path} holds a parametric family; choose its {', '.join(found.names)} with --at")
        model = found.at(at, warn=False)
        for text in model.report["warnings"]:
            warn(text)
        return model
    if not isinstance(found, Model):
        raise InputError(f"{path} holds a {type(found).__name__}, which is not linear. Python's dl.load simulates it")
    if at is not None:
        raise InputError(f"--at is for a parametric family, and {path} holds one model")
    return found


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "fit-parametric",
        "fit one family of models to a design sweep",
        "Fit one model in frequency and in the parameters of a design sweep: a file for each design, or one file "
        "with a column for each parameter. export, info and plot then take --at, for the model at any value.",
        "l10.s2p l12.s2p l14.s2p l16.s2p --values 10 12 14 16 --names length -o line.npz",
        "sweep.csv --by length width -o line.npz",
    )
    parser.add_argument("data", nargs="+", metavar="DATA", help="sample files, in any format that fit reads")
    parser.add_argument("-o", "--output", metavar="FAMILY.npz", help="where to save the family")
    parser.add_argument("--report", metavar="REPORT.json", help="the fit's figures, for scripts")
    designs = parser.add_mutually_exclusive_group(required=True)
    text = "each file's parameter, in the files' order; two are written like 10,0.5"
    designs.add_argument("--values", type=_numbers, nargs="+", metavar="VALUE", help=text)
    designs.add_argument("--by", nargs="+", metavar="COLUMN", help="the columns or variables that hold the parameters")
    parser.add_argument("--names", nargs="+", metavar="NAME", help="of the parameters (default: the columns', or p)")
    group = parser.add_argument_group("the family")
    group.add_argument("--order", type=int, help="the number of poles (default: chosen from the data)")
    group.add_argument("--tol", type=float, metavar="ERROR", help="a relative error that is enough")
    group.add_argument("--degree", type=int, nargs="+", help="in each parameter (default: chosen from the data)")
    text = "relative divides the misfit by each sample's size; auto does so if fit would"
    group.add_argument("--weight", choices=WEIGHTINGS, default="auto", help=text)
    add_selection(group)
    add_reader_arguments(parser)
    parser.set_defaults(run=_fit, collective=True)


def _fit(args: argparse.Namespace, comm: Comm) -> int:
    comm.on_root(check_outputs, [args.output, args.report], args.data)
    options = Options.among(vars(args) | {"window": window_of(args)})
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        with journal.phase("read"):
            data, designs = _sweeps(args, comm, journal)
        family = run(data, designs, options, args.degree, comm, journal)

    def finish() -> None:
        if args.output:
            family.save(args.output)
        if args.report:
            write_text(args.report, json.dumps(family.report, indent=1) + "\n")
        print(family.summary())
        show([("wrote", ", ".join(filter(None, (args.output, args.report))) or "nothing; -o FAMILY.npz saves it")])
        sys.stdout.flush()
        for text in family.report["warnings"]:
            warn(text)
        warn_of_the_name(args.output)

    comm.on_root(finish)
    return TOLERANCE_MISSED if args.tol and family.report["weighted_error"] > args.tol else 0


def _sweeps(args: argparse.Namespace, comm: Comm, journal: Journal) -> tuple[list[FrequencyData], Designs]:
    if args.by:
        if len(args.data) > 1:
            raise InputError("--by takes one file; for several, give --values")
        data, values = read_sweeps(args.data[0], args.by, comm, **reader_options(args))
        return data, Designs.checked(values, args.names or args.by)
    if len(args.values) != len(args.data) or len(set(map(len, args.values))) > 1:
        raise InputError(f"give a value for each of the {len(args.data)} files, each with the same parameters")
    designs = Designs.checked(args.values, args.names)
    # A shell sorts l10 before l2, so the user should see how files and values were paired.
    pairs = (
        f"{Path(path).name} at {','.join(f'{one:g}' for one in value)}" for path, value in zip(args.data, args.values)
    )
    journal.notice("; ".join(pairs))
    return [read_samples(path, args, comm) for path in args.data], designs
