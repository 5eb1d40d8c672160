"""What the commands' parsers have in common."""

from __future__ import annotations

import argparse
import math
import textwrap
from typing import Any

from ..runtime import InputError

_WIDTH = 78  # of a description, which argparse must not wrap since that would join the examples' lines
_EDGE = 1e-14  # keeps a sample on a window's edge, whichever way its unit's conversion was rounded


def add_command(commands: Any, name: str, brief: str, description: str, *examples: str) -> argparse.ArgumentParser:
    """A command's parser. `brief` is its line in the list of commands; each example is its arguments."""
    lines = "\n".join(f"  dist-loewner {name} {example}".rstrip() for example in examples)
    return commands.add_parser(
        name,
        help=brief,
        description=textwrap.fill(description, _WIDTH, break_on_hyphens=False),
        epilog=f"example{'s' * (len(examples) > 1)}:\n{lines}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    """The file to write, named by position or after -o."""
    parser.add_argument("output", nargs="?", metavar=metavar, help=text)
    parser.add_argument("-o", "--output", dest="named_output", metavar=metavar, help="the same, as an option")


def add_entries(parser: argparse.ArgumentParser) -> None:
    """The entries that a picture shows."""
    text = "the entries to draw, such as S21 or 2,1 (default: the through paths, a reflection and the worst)"
    parser.add_argument("--entries", nargs="+", metavar="ENTRY", help=text)


def add_selection(group: Any) -> None:
    """Which ports and samples to fit."""
    text = "fit the mixed modes of these pairs of ports: the differential ones, then the common ones"
    group.add_argument("--pairs", type=_pair, nargs="+", metavar="P,N", help=text)
    text = "then keep only these ports, counted from 1, with the others terminated"
    group.add_argument("--ports", type=count, nargs="+", metavar="PORT", help=text)
    add_window(group)
    group.add_argument("--drop-invalid", action="store_true", help="leave out values that are NaN or infinite")


def _pair(text: str) -> tuple[int, int]:
    plus, comma, minus = text.partition(",")
    if not comma:
        raise argparse.ArgumentTypeError(f"{text!r} is not two ports, such as 1,3")
    return count(plus), count(minus)


def add_window(parser: Any) -> None:
    text = "use only these frequencies, in Hz"
    parser.add_argument("--window", type=float, nargs=2, metavar=("LOW", "HIGH"), help=text)


def window_of(args: argparse.Namespace) -> tuple[float, float] | None:
    """What `add_window` asked for, in rad/s."""
    if not args.window:
        return None
    low, high = args.window
    return math.tau * (low - _EDGE * abs(low)), math.tau * (high + _EDGE * abs(high))


def chosen_output(args: argparse.Namespace) -> str:
    """The name that `add_output` asked for."""
    if args.output and args.named_output and args.output != args.named_output:
        raise InputError(f"two outputs are named, {args.output} and {args.named_output}; give one")
    if not (output := args.output or args.named_output):
        raise InputError("name the file to write")
    return output


def count(text: str) -> int:
    """A positive whole number, which may be written like 1e6."""
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(value)


def ports(text: str) -> tuple[int, int]:
    """Outputs and inputs, from "4" or "92x1"."""
    outputs, _, inputs = text.lower().partition("x")
    return count(outputs), count(inputs or outputs)
