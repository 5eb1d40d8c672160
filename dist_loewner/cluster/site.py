"""Where and how jobs run on a cluster."""

from __future__ import annotations

import math
import os
import re
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..runtime import InputError

_UNSET_MEMORY = 1  # RealMemory's default, in MB: the cluster does not know its nodes' memory, and refuses any --mem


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
    nodes: int | None = None  # the most that a job can have
    fewest_nodes: int = 1
    grantable: int | None = None  # the most megabytes of a node that a job can ask for
    variables: dict[str, str] = field(default_factory=dict)  # all of sbatch's that the site file sets

    def __post_init__(self) -> None:
        # These go into #SBATCH lines, which know no quoting.
        for name, pattern in (("account", r"[\w.,+@-]+"), ("queue", r"[\w.,+-]+"), ("time", r"[\d:-]+")):
            if (value := getattr(self, name)) and not re.fullmatch(pattern, value):
                raise InputError(f"{value!r} is no SLURM {name}")

    def completed(self) -> Site:
        """With what is missing taken from the site file, and then from the smallest node that sinfo lists."""
        site = self
        if self.file:
            script = '. "$1" >/dev/null && for name in ${!SBATCH_*}; do printf "%s\\0" "$name=${!name}"; done'
            found = subprocess.run(["bash", "-c", script, "site", self.file], capture_output=True, text=True)
            if found.returncode:
                raise InputError(f"the site file {self.file} failed: {found.stderr.strip()}")
            variables = dict(entry.split("=", 1) for entry in found.stdout.split("\0")[:-1])
            account, queue = (variables.get(f"SBATCH_{name}") or None for name in ("ACCOUNT", "PARTITION"))
            site = replace(self, account=self.account or account, queue=self.queue or queue, variables=variables)
        site = replace(site, queue=site.queue or os.environ.get("SBATCH_PARTITION") or None)
        if not (kinds := _node_kinds(site.queue)):
            return site
        sockets, cores, megabytes, counts, limits, sizes = zip(*kinds)
        if _minutes(site.time) > max(map(_minutes, limits)):
            raise InputError(
                f"the partition's time limit is {limits[0]}, so the job would never start. "
                f"What would fit: --time {limits[0]}"
            )
        nodes, fewest, most = sum(map(int, counts)), sizes[0].partition("-")[0], sizes[0].rpartition("-")[2]
        known = [size for size in map(int, megabytes) if size > _UNSET_MEMORY]
        return replace(
            site,
            cores=site.cores or min(int(one) * int(other) for one, other in zip(sockets, cores)),
            memory=site.memory or min(known, default=0) * 2.0**20 or None,
            fewest_nodes=max(int(fewest), 1) if fewest.isdigit() else 1,
            grantable=max(known, default=0),
            nodes=site.nodes or (min(nodes, int(most)) if most.isdigit() else nodes),
        )


def _node_kinds(queue: str | None) -> list[list[str]]:
    """For each kind of node in a partition: sockets, their cores, megabytes, number, time limit and nodes a job."""
    command = ["sinfo", "--noheader", "--exact", "--noconvert", "--format=%P %X %Y %m %D %l %s"]
    command += [f"--partition={queue}"] * bool(queue)
    try:
        text = subprocess.check_output(command, text=True, timeout=10, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.SubprocessError):
        return []
    lines = [line.split() for line in text.splitlines()]
    return [line[1:] for line in [line for line in lines if line[0].endswith("*") and not queue] or lines]


def _minutes(time: str) -> float:
    """Of a time as SLURM writes it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S; anything else is no limit."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", time):
        return math.inf
    days, _, rest = time.rpartition("-")
    parts = list(map(int, rest.split(":")))
    units = (60, 1, 1 / 60) if days or len(parts) == 3 else (1, 1 / 60)
    return 24 * 60 * int(days or 0) + sum(part * unit for part, unit in zip(parts, units))
