"""Sizing, writing and submitting SLURM jobs."""

from __future__ import annotations

import math
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..parallel import ComputationError, InputError
from ..resources import Problem

_MARGIN = 1.3  # over the memory estimate, which is good to 25%
_SAMPLES_A_RANK = 50_000  # below this, more ranks gain little


@dataclass(frozen=True)
class Site:
    """Where and how jobs run. `file` is a shell script of the site's settings, which each job sources."""

    file: Path | None = None
    account: str | None = None
    queue: str | None = None
    time: str = "01:00:00"
    launcher: str | None = None
    cores: int | None = None  # of a node
    memory: float | None = None  # bytes of a node

    def __post_init__(self) -> None:
        # These go into #SBATCH lines, which know no quoting.
        for name, pattern in (("account", r"[\w.,+@-]+"), ("queue", r"[\w.,+-]+"), ("time", r"[\d:-]+")):
            if (value := getattr(self, name)) and not re.fullmatch(pattern, value):
                raise InputError(f"{value!r} is no SLURM {name}")

    def completed(self) -> Site:
        """With what is missing taken from the site file, and then from the smallest node that sinfo lists."""
        site = self
        if self.file:
            script = '. "$1" >/dev/null && printf "%s\\n" "${SBATCH_ACCOUNT-}" "${SBATCH_PARTITION-}"'
            found = subprocess.run(["bash", "-c", script, "site", self.file], capture_output=True, text=True)
            if found.returncode:
                raise InputError(f"the site file {self.file} failed: {found.stderr.strip()}")
            account, queue = found.stdout.splitlines()
            site = replace(self, account=self.account or account or None, queue=self.queue or queue or None)
        nodes = []
        if not (site.cores and site.memory):
            with suppress(OSError, subprocess.SubprocessError):
                command = ["sinfo", "--noheader", "--exact", "--format=%P %X %Y %m"] + [
                    f"--partition={site.queue}"
                ] * bool(site.queue)
                lines = [
                    line.split()
                    for line in subprocess.check_output(
                        command, text=True, timeout=10, stderr=subprocess.DEVNULL
                    ).splitlines()
                ]
                lines = [line for line in lines if line[0].endswith("*")] or lines
                nodes = [
                    (int(sockets) * int(cores), int(megabytes) * 2.0**20) for _, sockets, cores, megabytes in lines
                ]
        cores, memory = map(min, zip(*nodes)) if nodes else (None, None)
        return replace(site, cores=site.cores or cores, memory=site.memory or memory)


@dataclass(frozen=True)
class Allocation:
    nodes: int
    ranks: int
    threads: int
    megabytes: int  # a node


def allocate(problem: Problem, site: Site, ranks: int | None, threads: int = 1) -> Allocation:
    """The fewest nodes that hold the problem, with `ranks` ranks or as many as pay.

    Where a node's size is unknown, one with 16 cores and 64 GB is assumed.
    """
    slots, memory = (site.cores or 16) // threads, 0.95 * (site.memory or 64e9)
    if slots == 0:
        raise InputError(f"a node has {site.cores} cores, fewer than the {threads} threads of a rank")
    useful = max(1, problem.samples * (problem.outputs + problem.inputs) // (2 * _SAMPLES_A_RANK))
    for nodes in range(math.ceil((ranks or 1) / slots), (ranks or 100_000) + 1):
        count = ranks or max(nodes, min(nodes * slots, useful))
        needed = _MARGIN * replace(problem, ranks=count).peak_bytes() * math.ceil(count / nodes)
        if needed <= memory:
            return Allocation(nodes, count, threads, math.ceil(needed / 2**20) + 200)
    raise InputError(f"a rank needs more than the {memory / 1e9:.1f} GB of a node; use more ranks or larger nodes")


def job_script(
    name: str, site: Site, allocation: Allocation, arguments: Sequence[object], launched: bool = True
) -> str:
    """A batch script for `dist-loewner ARGUMENTS`, on all of its ranks if `launched`."""
    directives = {
        "job-name": name,
        "account": site.account,
        "partition": site.queue,
        "time": site.time,
        "nodes": allocation.nodes,
        "ntasks": allocation.ranks,
        "ntasks-per-node": math.ceil(allocation.ranks / allocation.nodes)
        if allocation.ranks % allocation.nodes == 0
        else None,
        "cpus-per-task": allocation.threads,
        "mem": f"{allocation.megabytes}M",
        "signal": "B:USR1@60",
        "open-mode": "append",
    }
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH --{key}={value}" for key, value in directives.items() if value),
        "#SBATCH --requeue",
        "",
    ]
    lines += [f". {shlex.quote(str(site.file))}"] * bool(site.file)
    lines += [f"DIST_LOEWNER_LAUNCHER={shlex.quote(site.launcher or '')}"] * bool(site.launcher)
    lines += [Path(__file__).with_name("job.sh").read_text(), f"cd {shlex.quote(str(Path.cwd()))} || exit"]
    command = shlex.join([sys.executable, "-m", "dist_loewner", *map(str, arguments)])
    return "\n".join([*lines, "resumable " + '"${launcher[@]}" ' * launched + command, ""])


def submit(script: str, *options: str) -> str:
    """Hand `script` to sbatch, and return the job's number."""
    try:
        done = subprocess.run(["sbatch", "--parsable", *options], input=script, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise InputError("sbatch is not on the PATH; --dry-run prints the script instead") from error
    if done.returncode:
        raise ComputationError(f"sbatch refused the job: {' '.join(done.stderr.split())}")
    return done.stdout.strip().split(";")[0]
