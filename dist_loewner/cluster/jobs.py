"""Writing and submitting SLURM jobs."""

from __future__ import annotations

import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ..runtime import ComputationError, InputError
from .site import Site
from .sizing import Allocation


def job_script(
    name: str,
    site: Site,
    allocation: Allocation,
    arguments: Sequence[object],
    launched: bool = True,
    resumes: bool = True,
) -> str:
    """A batch script for `dist-loewner ARGUMENTS`, on all of its ranks if `launched`; requeued if it `resumes`."""
    megabytes = allocation.megabytes if site.grantable is None else min(allocation.megabytes, site.grantable)
    directives = {
        "job-name": name,
        "account": site.account,
        "partition": site.queue,
        "time": site.time,
        "nodes": allocation.nodes,
        "ntasks": allocation.ranks,
        "ntasks-per-node": math.ceil(allocation.ranks / allocation.nodes),  # at most, which is what --mem is for
        "cpus-per-task": allocation.threads,
        "threads-per-core": 1,
        "mem": megabytes and f"{megabytes}M",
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
    lines += ["DIST_LOEWNER_REQUEUES=0"] * (not resumes)
    lines += [Path(__file__).with_name("job.sh").read_text(), f"cd {shlex.quote(str(Path.cwd()))} || exit"]
    command = shlex.join([sys.executable, "-m", "dist_loewner", *map(str, arguments)])
    return "\n".join([*lines, "resumable " + '"${launcher[@]}" ' * launched + command, ""])


def literal(path: Path) -> str:
    """`path` as a file name for sbatch, which would expand a percent sign."""
    return str(path).replace("%", "%%")


def submit(script: str, site: Site, *options: str) -> str:
    """Hand `script` to sbatch, and return the job's number."""
    # Variables such as SBATCH_PARTITION override a script's directives, but not the command line.
    command = ["sbatch", "--parsable", *re.findall(r"(?m)^#SBATCH (\S+)$", script), *options]
    try:
        done = subprocess.run(command, input=script, capture_output=True, text=True, env=os.environ | site.variables)
    except FileNotFoundError as error:
        raise InputError("sbatch is not on the PATH; --dry-run prints the script instead") from error
    if done.returncode:
        raise ComputationError(f"sbatch refused the job: {' '.join(done.stderr.split())}")
    return done.stdout.strip().split(";")[0]
