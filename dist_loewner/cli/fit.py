"""The commands `fit` and `demo`."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import fitting, plots, svd
from ..data import FrequencyData, SyntheticSystem
from ..fitting.options import ADI_MATRICES, ANSWERS, ARITHMETICS, DC_RULES, METHODS, OUTLIER_RULES, WEIGHTINGS, Options
from ..io.writers.exporting import is_export_name
from ..loewner.partition import PARTITIONS
from ..loewner.sides import DIRECTIONS
from ..model import Model
from ..model.summary import summary_rows
from ..parallel import Array, Comm
from ..runtime import InputError
from ..runtime.errors import TOLERANCE_MISSED
from ..runtime.files import check_outputs, write_text
from ..runtime.journal import Journal
from .arguments import add_command, add_entries, add_selection, count, window_of
from .console import ProgressDisplay, show, warn
from .data import add_reader_arguments, add_system_arguments, read_samples


def _delay(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="MODEL.npz", help="where to save the model")
    parser.add_argument("--report", metavar="REPORT.json", help="the fit's figures, for scripts")
    parser.add_argument("--plot", metavar="FIT.png", help="data against model, error, gain, step response and poles")
    add_entries(parser)


def _add_no_refine(parser: Any) -> None:
    parser.add_argument(
        "--no-refine", dest="refine", action="store_false", help="return the paper's Loewner model as it is"
    )


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", metavar="DATA", help="HDF5, NPZ, MATLAB, Touchstone, CITI, MDIF, SPICE raw, UFF, Excel or a text table"
    )
    add_outputs(parser)
    parser.add_argument("--checkpoint", metavar="DIR", help="keep finished phases here, and resume from them")
    add_model_arguments(parser)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """All that decides the model of a file."""
    group = parser.add_argument_group("the model")
    group.add_argument("--order", type=int, help="the number of states (default: chosen from the data)")
    group.add_argument("--tol", type=float, metavar="ERROR", help="find the smallest order with this relative error")
    group.add_argument("--passive", action="store_true", help="enforce passivity, whatever it costs in error")
    group.add_argument(
        "--no-bound",
        dest="bound",
        action="store_false",
        help="leave the gain free (default: a model of passive data is passive if that costs at most 20%%)",
    )
    text = "take this delay out before the fit, and keep it in the model; auto finds each input's and output's"
    group.add_argument("--delay", type=_delay, metavar="auto|SECONDS", help=text)
    group.add_argument("--keep-unstable", dest="stable", action="store_false", help="allow unstable poles")
    group.add_argument(
        "--weight",
        default="auto",
        help="auto (the default: they follow the noise), uniform, relative (to each entry's size), impedance "
        "(accurate Z and Y from S), or a .npy file with a row for each sample",
    )
    text = "whether single values that stand far off are left out (auto, the default) or fitted (keep)"
    group.add_argument("--outliers", choices=OUTLIER_RULES, default="auto", help=text)
    group.add_argument(
        "--dc",
        choices=DC_RULES,
        default="auto",
        help="whether the model equals the sample at 0 Hz (default: for network parameters)",
    )
    group.add_argument(
        "--reciprocal",
        choices=ANSWERS,
        default="auto",
        help="whether the model is symmetric (default: if the data is, to 1e-6)",
    )
    _add_no_refine(group)
    add_selection(group)
    group.add_argument("--symmetric", choices=ANSWERS, default="auto", help="whether H(-iw) = conj H(iw)")
    group = parser.add_argument_group("the Loewner step")
    group.add_argument(
        "--all-samples",
        action="store_true",
        help="search on all samples of a long sweep, not on a few that stand in for them",
    )
    group.add_argument(
        "--method",
        choices=METHODS,
        default="hss",
        help="how the singular vectors are found; all but hss (the default) are the paper's baselines",
    )
    group.add_argument("--partition", help=f"{', '.join(PARTITIONS)}, or a .npy file that is True on the left points")
    group.add_argument("--block", type=int, metavar="SAMPLES", help="in each block of the partition 'blocks'")
    group.add_argument("--directions", help=f"{', '.join(DIRECTIONS)}, or a .npz file with rows 'left' and 'right'")
    group.add_argument("--seed", type=int, default=0, help="of the random directions")
    group.add_argument(
        "--arithmetic", choices=ARITHMETICS, default="real", help="of the Loewner matrices (default real)"
    )
    group.add_argument(
        "--shift", type=float, metavar="X", help="the x in S - xL, in rad/s (default: the middle sample's)"
    )
    group.add_argument("--hss-tol", type=float, metavar="ERROR", help="relative, in each entry of the Cauchy matrix")
    group.add_argument("--adi-tol", type=float, default=1e-4, metavar="ERROR", help="the residual at which ADI stops")
    group.add_argument(
        "--adi-matrix", choices=ADI_MATRICES, default="S-xL", help="the matrix on which ADI works (default S-xL)"
    )
    add_reader_arguments(parser)


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "fit",
        "fit a model to a file of samples",
        "Fit a state-space model to a file of frequency-response samples. With no options the order comes from the"
        " data and the model is stable. Run it under mpirun to use several ranks.",
        "filter.s2p -o filter.npz --plot filter.png",
        "channel.s4p --tol 1e-2 --passive -o channel.npz",
    )
    add_fit_arguments(parser)
    parser.set_defaults(run=_fit, collective=True)

    parser = add_command(
        commands,
        "demo",
        "fit samples of the paper's random system",
        "Sample the random system of the paper's second example in memory and fit it. This tries an installation, "
        "and times it.",
        "--samples 1e6 --no-refine",
    )
    parser.add_argument(
        "--samples", type=count, default=100_000, metavar="N", help="the number of frequencies (default 1e5)"
    )
    add_system_arguments(parser)
    add_outputs(parser)
    _add_no_refine(parser)
    parser.set_defaults(run=_demo, collective=True)


def _own(option: str, value: str | None, names: tuple[str, ...], suffix: str) -> Any:
    """A choice by name, or the arrays in a file. A .npy is mapped, so that a rank reads only its slab."""
    if value is None or value in names:
        return value
    if not value.lower().endswith(suffix):
        raise InputError(f"--{option} must be one of {', '.join(names)}, or a {suffix} file, not {value!r}")
    try:
        found = np.load(value, mmap_mode="r", allow_pickle=False)
        arrays: Array | tuple[Array, Array] = (found["left"], found["right"]) if suffix == ".npz" else found[...]
    except Exception as error:
        raise InputError(f"cannot read {value}: {getattr(error, 'strerror', None) or error}") from error
    return arrays


def fit_options(args: argparse.Namespace) -> Options:
    same = "order tol refine stable passive bound delay drop_invalid all_samples outliers dc reciprocal pairs ports"
    same += " method block arithmetic shift hss_tol adi_tol adi_matrix seed"
    return Options(
        **{name: getattr(args, name) for name in same.split()},
        window=window_of(args),
        symmetric=ANSWERS[args.symmetric],
        weight=_own("weight", args.weight, WEIGHTINGS, ".npy"),
        partition=_own("partition", args.partition, PARTITIONS, ".npy"),
        directions=_own("directions", args.directions, DIRECTIONS, ".npz"),
    )


def check_fit_outputs(args: argparse.Namespace) -> None:
    inputs = [getattr(args, name, None) for name in ("data", "weight", "partition", "directions")]
    if args.plot:
        plots.check_format(args.plot)
    check_outputs([args.output, args.report, args.plot], inputs)


def _fit(args: argparse.Namespace, comm: Comm) -> int:
    with comm.agree():
        options = fit_options(args)
    return _run(lambda: read_samples(args.data, args, comm), options, args, comm)


def _demo(args: argparse.Namespace, comm: Comm) -> int:
    system = SyntheticSystem(args.order, *args.ports)
    show([("demo", f"a random system of order {args.order}, sampled with relative noise 1e-10")])
    options = Options(order=None if args.refine else args.order, refine=args.refine, all_samples=True)
    return _run(lambda: system.sample(args.samples, comm), options, args, comm)


def _run(source: Callable[[], FrequencyData], options: Options, args: argparse.Namespace, comm: Comm) -> int:
    comm.on_root(check_fit_outputs, args)
    svd.engine(comm)
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        with journal.phase("read"):
            data = source()
        model, samples = fitting.run(data, options, comm, journal, getattr(args, "checkpoint", None))
    comm.on_root(write_results, model, plots.of_the_fit(model, samples) if args.plot else None, args)
    return TOLERANCE_MISSED if model.report["tol_met"] is False else 0


def write_results(model: Model, drawn: Any, args: argparse.Namespace) -> None:
    """What `add_outputs` asked for, the summary and the warnings. `drawn` are the samples for the plot."""
    if args.output:
        model.save(args.output)
    if args.report:
        write_text(args.report, json.dumps(model.report, indent=1) + "\n")
    if args.plot:
        plots.plot_fit(model, drawn, args.plot, args.entries)
    written = ", ".join(filter(None, (args.output, args.report, args.plot)))
    show(summary_rows(model) + [("wrote", written or "nothing; -o MODEL.npz saves the model")])
    sys.stdout.flush()
    for text in model.report["warnings"]:
        warn(text)
    warn_of_the_name(args.output)


def warn_of_the_name(output: str | None) -> None:
    if output and is_export_name(output):
        warn(
            f"{output} is a model file, a NumPy archive, whatever its name suggests. For that format, "
            f"fit with -o model.npz and then run `dist-loewner export model.npz {output}`"
        )
