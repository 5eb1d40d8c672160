"""The `dist-loewner` command."""

from __future__ import annotations

import argparse
import gc
import os
import re
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from typing import Any, NoReturn

from .. import __version__
from ..parallel import Comm, communicator
from ..parallel.launcher import FARM_HINT, by_srun, launched
from ..runtime import InputError, Interrupted
from ..runtime.errors import describe, exit_status
from ..svd import petsc
from ..svd.unused import unused_warning
from . import cluster, data, doctor, fit, many, models, parametric, pseudospectrum, scaling, studies, sweeps, using
from .console import check_printed, outlast_streams, warn

_PETSC_OPTION = re.compile(r"-([a-z][a-z0-9]*_\w+|info)")
_PETSC_SWITCH = re.compile(r"monitor|view|reason|options_left|info|conv_|_dump|oneside")
_PASS_OPTIONS_ON = "submit", "scaling"  # to the fits that they start
_REPEATABLE = "export", "info", "simulate"  # which do no harm if every rank of mpirun does them
_RESULTS = (
    "output",
    "named_output",
    "out",
    "report",
)  # the files that hold a command's result, which is otherwise printed
_PATIENCE = 8.0  # seconds


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        keywords["allow_abbrev"] = False
        super().__init__(*arguments, **keywords)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # as in --window -1e9 1e9

    def _match_arguments_partial(self, actions: Any, pattern: str) -> list[int]:
        # Before Python 3.12.7, an optional positional is used up, empty, by the first option that follows
        # the required ones. That would refuse `export MODEL --modes OUT`.
        counts = super()._match_arguments_partial(actions, pattern)
        while "O" in pattern and counts and counts[-1] == 0:
            counts.pop()
        return counts

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="dist-loewner",
        description="Small state-space models from frequency-response data.",
        epilog="Options such as -svd_type trlanczos or -log_view go to PETSc and SLEPc. "
        "`dist-loewner COMMAND --help` describes a command, with an example.",
    )
    parser.add_argument("--version", action="version", version=f"dist-loewner {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in (
        fit,
        many,
        sweeps,
        parametric,
        data,
        models,
        using,
        pseudospectrum,
        doctor,
        cluster,
        scaling,
        studies,
    ):
        module.add_commands(commands)
    parser.set_defaults(commands=tuple(commands.choices))
    for command in commands.choices.values():
        command.add_argument("--traceback", action="store_true", help="show where an error was raised")
    return parser


def split_petsc_options(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and PETSc's: those with one dash and an underscore, each with its value."""
    ours: list[str] = []
    theirs: list[str] = []
    previous = ""
    for argument in arguments:
        if ours[-1:] == ["--columns"]:  # whose value may start with a dash
            ours[-1] += f"={argument}"
            continue
        if _PETSC_OPTION.fullmatch(previous) and not re.match(r"--?[a-zA-Z]", argument):
            # A switch may be followed by a viewer such as ":log.txt", or by one of our file names.
            is_value = not _PETSC_SWITCH.search(previous) or bool(
                re.match(r":|ascii|binary|draw|(true|false|0|1)$", argument)
            )
        else:
            is_value = False
        if re.fullmatch(r"-(order|output|tol|report|plot|passive)", argument):
            raise InputError(f"write -{argument} with two dashes")
        (theirs if is_value or _PETSC_OPTION.fullmatch(argument) else ours).append(argument)
        previous = "" if is_value else argument
    return ours, theirs


def _interrupt(number: int, _: Any) -> None:
    signal.signal(number, signal.SIG_IGN)  # launchers repeat the signal; the clean-up must finish
    Interrupted.received = number
    raise Interrupted(number)


def main(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status. Of the ranks of one job, only rank 0 prints."""
    speaks = launched()[0] == 0
    try:
        with ExitStack() as stack:
            silence = redirect_stdout(sys.stdout if speaks else stack.enter_context(open(os.devnull, "w")))
            with silence:
                ours, petsc.session.command_line[:] = split_petsc_options(arguments)
                args = cluster.parse(build_parser(), ours)
            args.arguments = list(arguments)
            if args.traceback:
                os.environ["DIST_LOEWNER_TRACEBACK"] = "1"
            # A command that needs no ranks is each task's own to do.
            if not (speaks := speaks or (by_srun() and not args.collective)):
                stack.enter_context(silence)
            if args.collective:
                with (comm := communicator()).guard():
                    _check_one_job(arguments, comm)
                    status = args.run(args, comm)
            else:
                status = args.run(args) if speaks or args.command in _REPEATABLE else 0
            if speaks and args.command not in _PASS_OPTIONS_ON and (text := unused_warning()):
                warn(text)
            if not any(getattr(args, name, None) for name in _RESULTS):
                check_printed()
            return status or 0
    except (Exception, KeyboardInterrupt) as error:
        if speaks or (not _mpi_started() and _outlives_rank_0()):
            print(describe(error), file=sys.stderr, flush=True)
        return exit_status(error)


def _check_one_job(arguments: Sequence[str], comm: Comm) -> None:
    """Ranks that were given different commands would each read a slab of their own file into one model."""
    own = [*arguments, os.getcwd()]
    if comm.max(int(comm.broadcast(own) != own)):
        raise InputError(f"the {comm.size} ranks were given different commands or folders. {FARM_HINT}")


def _outlives_rank_0() -> bool:
    """Wait for the launcher to end the job, as it does if rank 0 has met the same error and printed it."""
    try:
        time.sleep(_PATIENCE)
    except KeyboardInterrupt:
        return False
    return True


def _mpi_started() -> bool:
    return "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].COMM_WORLD.Get_size() > 1


def run() -> NoReturn:
    """The entry point."""
    for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGBREAK"):  # the last two are Unix's and Windows'
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _interrupt)
    outlast_streams()
    petsc.session.prefix = ""
    # Alone, Open MPI 4 would spend a quarter of a second on a daemon for spawning processes.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    gc.freeze()  # each full collection would spend 30 ms on the objects of the imported libraries
    sys.exit(main(sys.argv[1:]))
