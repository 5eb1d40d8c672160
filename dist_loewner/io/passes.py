"""Keeping the block of a long SVD's last pass in a checkpoint. Each rank writes its own rows to its own file."""

from __future__ import annotations

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel import Array, Comm
from ..runtime import LoewnerError
from ..runtime.files import atomic, write_text
from ..runtime.journal import Journal
from ..svd.operator import Pass

_INTACT = 1e-10  # relative, in each column's sum of squares


def warn_of_lost_step(journal: Journal, error: Exception) -> None:
    """A checkpoint only saves time, so a fit goes on without it. There is one warning for each cause."""
    cause = getattr(error, "strerror", None) or str(error).rpartition(": ")[2]
    journal.warn(f"some steps could not be kept in the checkpoint ({cause}). The model is not affected")


@dataclass(frozen=True)
class Passes:
    """A `PassStore` in `folder`, which any number of ranks can read. All methods are collective."""

    folder: Path
    identity: str
    comm: Comm
    journal: Journal

    def save(self, block: Array, state: Pass) -> None:
        """Keep this pass in place of the last one, or warn."""
        try:
            self._save(block, state)
        except (OSError, LoewnerError) as error:  # on all ranks
            warn_of_lost_step(self.journal, error)
            self.discard()  # the model may need the room

    def _save(self, block: Array, state: Pass) -> None:
        """The manifest is replaced only when all parts are there, so a stop at any time leaves one whole pass."""
        comm, first = self.comm, self.comm.offset(len(block))
        part = [f"{state.number}-{first}-{first + len(block)}.npy", first, first + len(block)]
        with comm.agree():
            self.folder.mkdir(exist_ok=True)
            if len(block):
                with atomic(self.folder / str(part[0])) as scratch, open(scratch, "wb") as file:
                    np.save(file, block)
        manifest = {
            "identity": self.identity,
            "layout": self._layout(block),
            "parts": [own for own in comm.allgather(part) if own[1] != own[2]],
            "sums": self._sums(block).tolist(),
            "pass": {"number": state.number, "values": state.values.tolist(), "settled": bool(state.settled)},
        }
        comm.on_root(self._replace_manifest, manifest)

    def load(self, block: Array) -> Pass | None:
        """Fill this rank's rows of `block` from the last pass that was saved, if it is whole."""
        comm, first, layout = self.comm, self.comm.offset(len(block)), self._layout(block)
        if (manifest := comm.on_root(self._manifest, layout)) is None:
            return None
        block[...] = 0
        with suppress(OSError, ValueError, EOFError):  # which the sums then show
            for name, start, stop in manifest["parts"]:
                if (low := max(start, first)) < (high := min(stop, first + len(block))):
                    stored = np.load(self.folder / Path(name).name, mmap_mode="r", allow_pickle=False)
                    block[low - first : high - first] = stored[low - start : high - start]
        if not np.allclose(self._sums(block), manifest["sums"], _INTACT, 0):
            self.journal.notice(f"the checkpoint's {self.folder.name} was damaged and has been recomputed")
            return None
        self.journal.notice(f"resumed from the checkpoint, within pass {manifest['pass']['number']} of the SVD")
        return Pass(manifest["pass"]["number"], np.array(manifest["pass"]["values"]), manifest["pass"]["settled"])

    def discard(self) -> None:
        """Free the space, once the step's own small result is saved."""
        self.comm.on_root(shutil.rmtree, self.folder, True)

    def _layout(self, block: Array) -> list[Any]:
        return [self.comm.sum(len(block)), block.shape[1], block.dtype.str]

    def _sums(self, block: Array) -> Array:
        return self.comm.sum(np.array([np.vdot(column, column).real for column in block.T]))

    def _manifest(self, layout: list[Any]) -> dict[str, Any] | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = json.loads((self.folder / "pass.json").read_text())
            if (found["identity"], found["layout"]) == (self.identity, layout) and {"parts", "sums", "pass"} <= set(
                found
            ):
                return found
        return None

    def _replace_manifest(self, manifest: dict[str, Any]) -> None:
        write_text(self.folder / "pass.json", json.dumps(manifest))
        kept = {"pass.json", *(name for name, *_ in manifest["parts"])}
        for path in self.folder.iterdir():
            if path.name not in kept:
                path.unlink(missing_ok=True)
