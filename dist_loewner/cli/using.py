"""The commands around a fit: `check` before it, and `simulate` and `reduce` after."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from ..fitting.checking import checked
from ..fitting.options import Options
from ..fitting.reduce import reduced
from ..io.readers.reading import read_times
from ..io.writers.table import write_columns
from ..model import Model
from ..model.conversion import settling_time
from ..model.simulation import growing_times
from ..model.summary import summary_rows
from ..parallel import Array, Comm
from ..runtime import InputError
from ..runtime.files import check_outputs, write_text
from ..runtime.journal import Journal
from .arguments import add_command, add_output, add_selection, chosen_output, count, window_of
from .console import ProgressDisplay, show, warn
from .data import add_network_arguments, add_reader_arguments, read_samples
from .models import add_model, described_model

_AN_EDGE, _EDGES, _MOST_STEPS = 20, 10, 200_000  # steps in a rise time, the fewest rise times, and the most steps


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "check",
        "say what is wrong with a file of samples",
        "Look for what keeps any model from following the data: a lack of passivity, reciprocity or causality, too few "
        "samples, flipped signs, entries of noise, and outliers. The exit status is 0 whatever is found.",
        "filter.s2p --plot check.png",
    )
    parser.add_argument("data", metavar="DATA", help="any file that fit takes")
    parser.add_argument("--report", metavar="REPORT.json", help="the findings, for scripts")
    parser.add_argument("--plot", metavar="CHECK.png", help="a picture that shows where they lie")
    add_selection(parser)
    add_reader_arguments(parser)
    parser.set_defaults(run=_check, collective=True)

    parser = add_command(
        commands,
        "simulate",
        "write a model's response in time",
        "Write a saved model's response to a waveform or a step as CSV, starting at rest. For S parameters the inputs "
        "are the incident waves, and the outputs the outgoing ones.",
        "filter.npz out.csv --input wave.csv",
        "channel.npz tdr.csv --tdr 30e-12 --plot tdr.png",
    )
    add_model(parser)
    add_output(parser, "OUT.csv", "the times in seconds, and the responses")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--input", metavar="WAVE.csv", help="a table of times, and a column for each input")
    source.add_argument("--step", type=float, metavar="RISE_TIME", help="a ramp from 0 to 1 into each input in turn")
    source.add_argument("--tdr", type=float, metavar="RISE_TIME", help="each port's impedance, as such a ramp shows it")
    parser.add_argument("--port", type=count, help="drive only this input, counted from 1")
    parser.add_argument("--until", type=float, metavar="SECONDS", help="a step's end (default: when it has settled)")
    parser.add_argument("--plot", metavar="OUT.png", help="a picture of the same")
    add_network_arguments(parser)
    parser.set_defaults(run=_simulate, collective=False)

    parser = add_command(
        commands,
        "reduce",
        "make a smaller model from a saved one",
        "Fit a smaller model to a saved one over its band. It keeps stability, delays, and whichever of passivity, "
        "reciprocity and exact DC the model has.",
        "channel.npz -o small.npz --tol 1e-2",
    )
    add_model(parser)
    add_output(parser, "SMALL.npz", "where to save the smaller model")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--tol", type=float, metavar="ERROR", help="the relative error against the model")
    size.add_argument("--order", type=int, help="the number of states")
    add_network_arguments(parser)
    parser.set_defaults(run=_reduce, collective=True)


def _check_outputs(outputs: list[str | None], plot: str | None, inputs: list[str | None]) -> None:
    if plot:
        plots.check_format(plot)
    check_outputs([*outputs, plot], inputs)


def _check(args: argparse.Namespace, comm: Comm) -> None:
    comm.on_root(_check_outputs, [args.report], args.plot, [args.data])
    options = Options(pairs=args.pairs, ports=args.ports, window=window_of(args), drop_invalid=args.drop_invalid)
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        report, samples, model = checked(read_samples(args.data, args, comm), options, comm, journal)
    drawn = plots.drawn(samples) if args.plot else None

    def finish() -> None:
        if args.report:
            write_text(args.report, json.dumps(report, indent=1) + "\n")
        if drawn:
            plots.plot_check(report, drawn, model, args.plot)
        print(report.summary())

    comm.on_root(finish)


def _reduce(args: argparse.Namespace, comm: Comm) -> None:
    comm.on_root(check_outputs, [output := chosen_output(args)], [args.model])
    with ProgressDisplay() as display:
        journal = Journal(display if comm.rank == 0 else None)
        small = reduced(comm.on_root(described_model, args), args.order, args.tol, comm, journal)

    def finish() -> None:
        small.save(output)
        show([*summary_rows(small), ("wrote", output)])
        for text in small.report["warnings"]:
            warn(text)

    comm.on_root(finish)


def _simulate(args: argparse.Namespace) -> None:
    _check_outputs([output := chosen_output(args)], args.plot, [args.model, args.input])
    model = described_model(args)
    if Path(output).suffix.lower() not in (".csv", ".txt") or model._is_complex:
        raise InputError("a simulation is of a real model, and is written as a .csv file")
    if (args.port or 0) > model.inputs:
        raise InputError(f"the model has {model.inputs} inputs")
    driven = [args.port - 1] if args.port else list(range(model.inputs))
    t, columns = _of_a_waveform(model, args.input, driven) if args.input else _of_a_step(model, args, driven)
    write_columns(output, {"time (s)": t} | columns, model)
    if args.plot:
        plots.plot_waveforms(t, columns, args.plot)
    show([("wrote", f"{output}: {len(t):,} times up to {t[-1]:.4g} s")])
    if model.unstable_poles:
        warn("the model is unstable, so its response grows without bound")


def _of_a_waveform(model: Model, path: str, driven: list[int]) -> tuple[Array, dict[str, Array]]:
    t, u, notice = read_times(path)
    if u.shape[1:] != (len(driven),):
        raise InputError(f"{path} has {len(u.T)} signals for {len(driven)} inputs; --port drives a single one")
    show([("note", notice)])
    return t, {f"y{i + 1}": y for i, y in enumerate(model.simulate(t, u @ np.eye(model.inputs)[driven]).T)}


def _of_a_step(model: Model, args: argparse.Namespace, driven: list[int]) -> tuple[Array, dict[str, Array]]:
    rise = args.tdr if args.step is None else args.step
    if not (0 < rise < math.inf and (args.until is None or 0 < args.until < math.inf)):
        raise InputError("the rise time and --until must be positive numbers of seconds")
    if args.tdr and not (model.parameter == "S" and model.z0 is not None and model.outputs == model.inputs):
        raise InputError("--tdr needs S parameters and their reference impedance; see --parameter and --z0")
    if model.band and rise * model.band[1] < math.pi:
        warn(f"a rise time below {math.pi / model.band[1]:.2g} s reaches beyond the band, where the model has no data")
    end = args.until or max(settling_time(model, beyond_the_band=not args.tdr), _EDGES * rise) + rise
    step = rise / int(np.clip(_MOST_STEPS * rise / end, 1, _AN_EDGE))
    if end / step <= _MOST_STEPS * (_AN_EDGE if args.until else 1):
        t = step * np.arange(math.ceil(end / step) + 1)
    else:  # the input is constant after its edge, so longer steps are as exact
        t = growing_times(rise / _AN_EDGE, end, _MOST_STEPS // math.ceil(math.log2(end / step)))
    columns = {}
    for j in driven:
        y = model.simulate(t, np.outer(np.minimum(t / rise, 1), np.eye(model.inputs)[j]))
        if args.tdr:
            columns[f"Z{j + 1} (ohm)"] = np.asarray(model.z0)[j] * (1 + y[:, j]) / (1 - y[:, j])
        else:
            columns |= {f"y{i + 1}" + f"_u{j + 1}" * (model.inputs > 1): y[:, i] for i in range(model.outputs)}
    return t, columns
