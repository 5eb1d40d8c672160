"""The commands on a saved model: `export`, `info` and `plot`."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from .. import plots
from ..extensions import load
from ..io import export, read
from ..io.writers.exporting import SPICE_SUFFIXES
from ..io.writers.spice import remarks
from ..model import Model
from ..model.passivity import can_check
from ..model.summary import mode_rows, summary_rows
from ..parallel import Comm
from ..runtime import InputError
from ..runtime.files import check_outputs
from .arguments import add_command, add_entries, add_output, chosen_output
from .console import show, warn
from .data import add_network_arguments, add_reader_arguments, read_samples
from .parametric import add_at, load_model

_MAX_POINTS = 10**7
_BANDS, _MODES = 10, 40  # that `info` lists, to fit on two screens


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "export",
        "write a model as SPICE, MATLAB, Touchstone or CSV",
        "Write a saved model for another program. The extension of OUT chooses the format: a SPICE subcircuit, "
        "MATLAB matrices, or the response as Touchstone or CSV.",
        "filter.npz -o filter.cir",
        "filter.npz model.s2p --linear 0 2e9 1001",
    )
    add_model(parser)
    add_output(parser, "OUT", ".cir or .sp, .mat, .s2p and the like or .ts, or .csv")
    grid = parser.add_mutually_exclusive_group()
    grid.add_argument(
        "--linear",
        type=float,
        nargs=3,
        metavar=("LOW", "HIGH", "COUNT"),
        help="a response's frequencies, in Hz",
    )
    grid.add_argument(
        "--log",
        type=float,
        nargs=3,
        metavar=("LOW", "HIGH", "COUNT"),
        help="the same, spaced logarithmically",
    )
    grid.add_argument("--like", metavar="DATA", help="the frequencies of this sample file")
    grid.add_argument("--modes", action="store_true", help="write the table of modes")
    parser.add_argument("--name", help="of the subcircuit (default: the file's)")
    parser.add_argument("--reference-pins", action="store_true", help="a second pin for each port, in place of node 0")
    text = "a subcircuit with input and output pins, in place of ports (default: if the model is not square)"
    parser.add_argument("--block", action="store_true", help=text)
    add_network_arguments(parser)
    parser.set_defaults(run=_export, collective=False)

    parser = add_command(
        commands,
        "info",
        "describe a model: fit, passivity and modes",
        "Print how a saved model was fitted, the bands in which it is not passive, and the frequency and damping "
        "of its strongest modes.",
        "filter.npz",
    )
    add_model(parser)
    parser.add_argument("--all", action="store_true", help=f"list every band and mode, not {_BANDS} and {_MODES}")
    add_network_arguments(parser)
    parser.set_defaults(run=_info, collective=False)

    parser = add_command(
        commands,
        "plot",
        "draw a model, and the data beside it",
        "Draw a saved model's magnitude, phase, gain, step response and poles. With --data, also draw the samples, "
        "and measure the error against them.",
        "filter.npz filter.png --data filter.s2p",
    )
    add_model(parser)
    add_output(parser, "FIT.png", "the picture to write: .png, .pdf, .svg or .jpg")
    parser.add_argument("--data", metavar="DATA", help="the samples to compare with")
    add_entries(parser)
    add_reader_arguments(parser)
    parser.set_defaults(run=_plot, collective=True)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.npz", help="a model that a fit saved")
    add_at(parser)


def described_model(args: argparse.Namespace) -> Model:
    """The model, with what the user adds to its description. That cannot contradict the file."""
    model = load_model(args.model, args.at)
    if args.parameter and model.parameter not in (None, args.parameter):
        raise InputError(f"the model holds {model.parameter} parameters; --parameter does not convert them")
    if args.z0 is not None and not (0 < args.z0 < np.inf and (model.z0 is None or np.all(model.z0 == args.z0))):
        raise InputError("--z0 must be positive, and does not renormalise a model that has its own")
    z0 = model.z0 if args.z0 is None else np.full(model.outputs, args.z0)
    return model._with(parameter=args.parameter or model.parameter, z0=z0)


def _export(args: argparse.Namespace) -> None:
    check_outputs([output := chosen_output(args)], [args.model, args.like])
    model, omega = described_model(args), None
    if grid := args.linear or args.log:
        low, high, points = grid
        if not (
            low <= high < np.inf and 1 <= points <= _MAX_POINTS and points.is_integer() and (args.linear or low > 0)
        ):
            raise InputError(f"a grid needs LOW <= HIGH, above 0 for --log, and from 1 to {_MAX_POINTS:,} points")
        omega = 2 * np.pi * (np.linspace if args.linear else np.geomspace)(low, high, int(points))
    elif args.like:
        omega = np.unique(read(args.like, comm=Comm()).omega)
    export(
        model,
        output,
        omega=omega,
        **{name: getattr(args, name) for name in ("modes", "name", "reference_pins", "block")},
    )
    is_netlist = output.lower().endswith(SPICE_SUFFIXES)
    show([("wrote", output), *(("note", text) for text in (remarks(model) if is_netlist else ()))])
    if is_netlist and not args.block and can_check(model) and not (verdict := model.passivity()).passive:
        remedy = "fit" if args.at is None else "export its response, and fit that"
        warn(f"the model is {verdict.summary()}. A transient run may diverge; {remedy} with --passive")


def _info(args: argparse.Namespace) -> None:
    if args.at is None and not isinstance(found := load(args.model), Model):
        print(found.summary())
        for text in found.report["warnings"]:
            show([("warning", text)])
        return
    model, turn = described_model(args), 2 * np.pi
    rows = [row for row in summary_rows(model) if row[0] != "passivity"]
    if can_check(model):
        verdict = model.passivity()
        rows.append(("passivity", verdict.summary()))
        worst = sorted(verdict.violations, key=lambda v: v.worst, reverse=verdict.parameter == "S")
        rows += [
            ("", f"{v.low / turn:.6g} to {v.high / turn:.6g} Hz: {v.worst:.7g} at {v.at / turn:.6g} Hz")
            for v in sorted(worst[: None if args.all else _BANDS], key=lambda v: v.low)
        ]
        rows += [("", f"the worst {_BANDS} bands; --all lists all")] * (len(worst) > _BANDS and not args.all)
    rows += [("warning", text) for text in model.report.get("warnings", [])]
    show(rows + mode_rows(model, None if args.all else _MODES))


def _plot(args: argparse.Namespace, comm: Comm) -> None:
    plots.check_format(output := chosen_output(args))
    comm.on_root(check_outputs, [output], [args.model, args.data])
    model = comm.on_root(load_model, args.model, args.at)
    data = plots.compared(model, read_samples(args.data, args, comm), comm) if args.data else None
    comm.on_root(plots.plot_fit, model, data, output, args.entries)
    show([*([("error", f"{data.error:.3e} against {args.data}")] if data else []), ("wrote", output)])
