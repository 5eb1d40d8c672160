"""Progress on standard error, and summaries on standard output."""

from __future__ import annotations

import os
import sys
import time
from typing import Any

from ..model import Model


class ProgressDisplay:
    """A bar on a terminal, and plain lines in a log. DIST_LOEWNER_PROGRESS=bar, lines or none overrides."""

    def __init__(self) -> None:
        self.style = os.environ.get("DIST_LOEWNER_PROGRESS") or ("bar" if sys.stderr.isatty() else "lines")
        self._start = self._last = time.monotonic()
        self._seen: set[str] = set()
        self._bar: Any = None

    def __call__(self, phase: str, done: float, remark: str) -> None:
        now = time.monotonic()
        if self.style == "bar":
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(total=1, leave=False, ncols=79, nrows=24, bar_format="{desc} |{bar}| {elapsed}")
            self._bar.n = max(0.0, min(done, 1.0))
            self._bar.set_description_str(f"{phase:<10} {remark:<30}")
        elif self.style == "lines" and now - self._start > 0.3 and (phase not in self._seen or now - self._last > 3):
            self._seen.add(phase)
            self._last = now
            print(
                f"[{now - self._start:6.1f} s] {phase}{': ' * bool(remark)}{remark}",
                file=sys.stderr,
                flush=True,
            )

    def __enter__(self) -> ProgressDisplay:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def show(rows: list[tuple[str, str]]) -> None:
    """Labelled lines. Control characters, which could come from a file's names, are left out."""
    for label, text in rows:
        print(f"{label:<10} {''.join(c for c in text if c.isprintable())}")


def warn(text: str) -> None:
    print(f"dist-loewner: warning: {text}", file=sys.stderr)


def summary(model: Model) -> list[tuple[str, str]]:
    """What a user wants to know of a model first; for a saved one, as far as it has a report."""
    report = model.report
    kind = f"{model.outputs} x {model.inputs}" + f" {model.parameter} parameters" * bool(model.parameter)
    if model.z0 is not None:
        kind += f" ({', '.join(dict.fromkeys(f'{z:g}' for z in model.z0))} ohm)"
    band = ", {:.4g} to {:.4g} Hz".format(*(omega / 6.283185307179586 for omega in model.band)) if model.band else ""
    rows = [("data", (f"{report['samples']:,} samples, " if "samples" in report else "") + kind + band)]
    rows += [("note", text) for text in report.get("notices", [])]
    reason = report.get("order_reason", "given")
    rows.append(("order", f"{model.order}" + f" ({reason})" * (reason != "given")))
    if "h2_error" in report:
        weighted = f"; weighted {report['weighted_error']:.3e}" * (report["weighted_error"] != report["h2_error"])
        rows.append(("error", f"{report['h2_error']:.3e} (of which noise about {report['noise']:.1e}){weighted}"))
    unstable = model.unstable_poles
    rows.append(("stability", f"{unstable} unstable pole{'s' * (unstable > 1)}" if unstable else "stable"))
    if report.get("passivity"):
        rows.append(("passivity", report["passivity"]))
    if "seconds" in report:
        engine = {"slepc": "SLEPc", "scipy": "SciPy"}[report["engine"]]
        engine += " (petsc4py and slepc4py were not found)" * (engine == "SciPy" and report["method"] == "hss")
        ranks, total = report["processes"], report["seconds"]["total"]
        phases = ", ".join(
            f"{name} {s:.2f}" for name, s in report["seconds"].items() if name != "total" and s > 0.03 * total
        )
        peaks = report["peak_memory_bytes"]
        rows += [
            (
                "solver",
                f"{report['method']}, {report['partition']}, {engine}, {ranks} process{'es' * (ranks > 1)}",
            ),
            ("time", f"{total:.2f} s ({phases})"),
            (
                "memory",
                f"{sum(peaks) / 1e9:.2f} GB" + f" in all, at most {max(peaks) / 1e9:.2f} GB a rank" * (ranks > 1),
            ),
        ]
    return rows
