"""The commands that make sample files, `synth` and `convert`, and the arguments of every reader."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from ..data import FrequencyData, SyntheticSystem
from ..data.tidy import MAX_PORTS, MAX_SAMPLES
from ..io import read
from ..io.readers.detection import FILE_TYPES
from ..io.readers.request import UNITS, Request
from ..parallel import Comm
from ..parallel.rows import slab
from ..parallel.threads import one_thread
from ..runtime import InputError
from ..runtime.files import check_outputs
from ..search.order import MAX_ORDER
from .arguments import add_command, add_output, chosen_output, count, ports
from .console import show


def add_network_arguments(group: Any) -> None:
    group.add_argument(
        "--parameter", type=str.upper, choices=("S", "Y", "Z"), help="what the response is, for network data"
    )
    group.add_argument("--z0", type=float, metavar="OHM", help="the reference impedance of S parameters")


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the samples (needed only where a file is ambiguous)")
    group.add_argument("--unit", help=f"of the file's frequencies: {', '.join(UNITS)}")
    group.add_argument("--frequency", metavar="NAME", help="the variable that holds the frequencies")
    group.add_argument(
        "--response",
        metavar="NAME",
        help="the variable that holds the response, or REAL,IMAG; or the responses to keep",
    )
    group.add_argument("--axis", type=int, help="the response's frequency axis, from 0")
    group.add_argument(
        "--columns", metavar="TITLES", help="a table's titles, such as frequency,re,im or 'f GHz,db,deg,-'"
    )
    group.add_argument("--trace", help="which of several sweeps: its number from 1, NAME=VALUE of a column, or mean")
    group.add_argument("--phase-unit", choices=("deg", "rad"), help="of phase columns that state none")
    group.add_argument("--magnitude-unit", metavar="dB|linear", help="of a table's magnitudes that state none")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark")
    group.add_argument("--encoding", help="of a text file")
    group.add_argument("--file-type", choices=FILE_TYPES, help="the format, instead of the one that is detected")
    text = "take the response's conjugate, for data in the convention exp(-iwt)"
    group.add_argument("--conjugate", action="store_true", help=text)
    add_network_arguments(group)


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    return {field.name: getattr(args, field.name) for field in dataclasses.fields(Request)}


def read_samples(path: str, args: argparse.Namespace, comm: Comm) -> FrequencyData:
    """Collective."""
    return read(path, comm=comm, **reader_options(args))


def add_system_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ports", type=ports, default=(1, 1), metavar="P", help="P, or OUTPUTSxINPUTS (default 1)")
    parser.add_argument("--order", type=count, default=50, help="of the synthetic system (default 50)")


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "synth",
        "write samples of the paper's random system",
        "Write samples of a random stable system with known order and noise, from 1e4 to 1e7 rad/s. The same seed "
        "gives the same file on any number of ranks.",
        "sweep.h5 --samples 1e6 --ports 2 --order 30",
    )
    add_output(parser, "DATA.h5", "the HDF5 file to write")
    parser.add_argument(
        "--samples", type=count, default=100_000, metavar="N", help="the number of frequencies (default 1e5)"
    )
    add_system_arguments(parser)
    parser.add_argument("--snr", type=float, default=100.0, help="the relative noise is 10^(-SNR/10) (default 100)")
    parser.add_argument("--seed", type=int, default=0, help="of the system, the grid and the noise (default 0)")
    parser.add_argument("--feedthrough", action="store_true", help="add a random D")
    parser.add_argument("--jitter", type=float, default=0.0, help="move each point by up to this share of the spacing")
    parser.set_defaults(run=_synth, collective=True)

    parser = add_command(
        commands,
        "convert",
        "write any sample file as HDF5, which is read in parallel",
        "Rewrite any sample file as HDF5, of which each rank reads only its own part. That pays for large files, "
        "and for text that is fitted more than once.",
        "sweep.csv sweep.h5 --unit GHz",
    )
    parser.add_argument("data", metavar="DATA", help="the sample file to read")
    add_output(parser, "OUT.h5", "the HDF5 file to write")
    add_reader_arguments(parser)
    parser.set_defaults(run=_convert, collective=True)


def _synth(args: argparse.Namespace, comm: Comm) -> None:
    from ..io.writers import hdf5

    if args.samples > MAX_SAMPLES or max(args.ports) > MAX_PORTS or args.order > MAX_ORDER:
        raise InputError(f"the limits are {MAX_SAMPLES:,} samples, {MAX_PORTS} ports and order {MAX_ORDER}")
    system = SyntheticSystem(
        args.order, args.ports[0], args.ports[1], args.snr, args.seed, args.feedthrough, args.jitter
    )
    comm.on_root(check_outputs, [output := chosen_output(args)])
    with one_thread():  # the file is then the same, to the bit, on any number of ranks
        hdf5.write(output, (args.samples, *args.ports), system.blocks(args.samples, slab(args.samples, comm)), comm)
    show(
        [
            (
                "wrote",
                f"{output}: {args.samples:,} samples, {system.outputs} x {system.inputs}, order {args.order}",
            )
        ]
    )


def _convert(args: argparse.Namespace, comm: Comm) -> None:
    from ..io.writers import hdf5

    output = chosen_output(args)
    comm.on_root(check_outputs, [output], [args.data])
    data = read_samples(args.data, args, comm)
    first, total = comm.offset(len(data.omega)), comm.sum(len(data.omega))
    if total == 0:
        raise InputError(f"{args.data} has no samples")
    blocks = [(slice(first, first + len(data.omega)), data.omega, data.H)]
    labels = {"parameter": data.parameter, "z0": data.z0, "names": data.names}
    hdf5.write(output, (total, data.outputs, data.inputs), blocks, comm, labels)
    show(
        [("note", text) for text in data.notices]
        + [("wrote", f"{output}: {total:,} samples, {data.outputs} x {data.inputs}")]
    )
