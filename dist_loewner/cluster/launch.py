"""Starting ranks on this machine. As a script, `launch.py RANKS COMMAND...`, where 0 means all cores.

It imports only the standard library, so that the script costs no start-up time.
"""

from __future__ import annotations

import os
import runpy
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

if __package__:
    from ..runtime.cores import allowed_cores
else:  # importing the package would load NumPy and SciPy
    allowed_cores = runpy.run_path(str(Path(__file__).parents[1] / "runtime/cores.py"))["allowed_cores"]


def mpirun(ranks: int) -> tuple[list[str], dict[str, str]]:
    """The words that go before a command to start it on `ranks` ranks, and the environment for them.

    Open MPI is set up through variables, which other MPIs ignore and the user's own override.
    DIST_LOEWNER_MPIRUN replaces the launcher.
    """
    settings = {
        "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # huge pages for PETSc's bases, as NumPy asks for its arrays
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_orte_execute_quiet": "1",  # no banner after our own error message
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if ranks != len(allowed_cores()) or len(allowed_cores()) < (os.cpu_count() or 0):
        # Bound to one core, a rank could not use the idle ones; and binding ignores our own affinity.
        settings |= {
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "PRTE_MCA_hwloc_default_binding_policy": "none",
        }
    if ranks > len(allowed_cores()):
        settings["OMPI_MCA_mpi_yield_when_idle"] = "1"
    launcher = shlex.split(os.environ.get("DIST_LOEWNER_MPIRUN", ""))
    launcher = launcher or [shutil.which("mpirun") or shutil.which("mpiexec") or "mpirun"]
    return [*launcher, "-n", str(ranks)], settings | dict(os.environ)


def supervise(command: list[str], environment: dict[str, str]) -> int:
    """Run a launcher, and return its status; or if a signal stops us, stop it, say so and return 128 + its number.

    On a signal, mpirun itself would end with the status 1 and hold back the ranks' message.
    """
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        if not received:  # a second signal would make mpirun leave without its ranks
            child.terminate()
        received.append(number)

    # A terminal sends Ctrl-C to the launcher as well, which inherits this mask.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    # mpirun crashes on a pipe whose reader has gone, so we stand between the two.
    out, errors = (subprocess.PIPE if stat.S_ISFIFO(os.fstat(number).st_mode) else None for number in (1, 2))
    child = subprocess.Popen(command, env=environment, stdout=out, stderr=errors)
    relays = [threading.Thread(target=_relay, args=pair) for pair in ((child.stdout, 1), (child.stderr, 2)) if pair[0]]
    for relay in relays:
        relay.start()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    status = child.wait()
    for relay in relays:
        relay.join()
    if received and status:
        print(f"dist-loewner: error: stopped by {signal.Signals(received[0]).name}", file=sys.stderr)
    return 128 + received[0] if received and status else status if status >= 0 else 128 - status


def _relay(pipe: BinaryIO, number: int) -> None:
    for line in pipe:
        with suppress(OSError):
            os.write(number, line)


if __name__ == "__main__":
    for _ in filter(lambda stream: stream is None, (sys.stdin, sys.stdout, sys.stderr)):
        os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)  # or a pipe would get the closed stream's number
    prefix, environment = mpirun(int(sys.argv[1]) or len(allowed_cores()))
    try:
        sys.exit(supervise(prefix + sys.argv[2:], environment))
    except OSError as error:
        sys.exit(f"dist-loewner: error: cannot start {prefix[0]}: {error.strerror}")
