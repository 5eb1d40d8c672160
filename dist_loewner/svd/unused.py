"""Telling the user of PETSc options that had no effect."""

from __future__ import annotations

import os
import re

from . import internals, petsc

_NAME = re.compile(r"-[a-zA-Z]\w*")
# PETSc reads these as it ends, or they are our own.
_READ_LATER = re.compile(r"-(log_|options_|malloc_|memory_|objects_|get_total|mpidump|citations|no_signal_handler)")


def unused_warning() -> str | None:
    """A warning that names the options, from the command line and PETSC_OPTIONS, that nothing has used."""
    if not petsc.session.modules:
        words = petsc.session.command_line + os.environ.get("PETSC_OPTIONS", "").split() * petsc.session.is_asked_for
        names, reason = list(filter(_NAME.fullmatch, words)), "this run did not use PETSc"
    else:
        names = [name for name in internals.unused_options() or () if not _READ_LATER.match(name)]
        reason = "nothing in PETSc or SLEPc read " + ("it" if len(names) == 1 else "them")
    if not names:
        return None
    return f"{', '.join(names)} had no effect: {reason}. The options of dist-loewner itself start with two dashes"
