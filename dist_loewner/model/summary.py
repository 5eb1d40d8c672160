"""A model and its fit in a few lines of text."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..parallel import Array
from .system import System


class Text(str):
    """A string that a notebook shows as its lines, not as one quoted line."""

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))


def labelled_lines(rows: list[tuple[str, str]]) -> Text:
    """A line for each label and its text. Control characters, which could come from a file's names, are left out."""
    return Text("\n".join(f"{label:<10} {''.join(c for c in text if c.isprintable())}" for label, text in rows))


def data_row(model: System, samples: int | None) -> tuple[str, str]:
    kind = f"{model.outputs} x {model.inputs}" + f" {model.parameter} parameters" * bool(model.parameter)
    if model.z0 is not None:
        kind += f" ({', '.join(dict.fromkeys(f'{z:g}' for z in model.z0))} ohm)"
    band = ", {:.4g} to {:.4g} Hz".format(*(omega / math.tau for omega in model.band)) if model.band else ""
    return "data", ("" if samples is None else f"{samples:,} samples, ") + kind + band


def summary_rows(model: System) -> list[tuple[str, str]]:
    """What a user wants to know of a model first; for a saved one, as far as it has a report."""
    report = model.report
    rows = [data_row(model, report.get("samples"))]
    rows += [("note", text) for text in report.get("notices", [])]
    reason = report.get("order_reason", "given")
    rows.append(("order", f"{model.order}" + f" ({reason})" * (reason != "given")))
    if model.delays.any():
        low, high = (f"{delay:.6g}" for delay in (model.delays.min(), model.delays.max()))
        rows.append(("delay", f"{low} s" if low == high else f"{low} to {high} s, by entry"))
    if {"h2_error", "weighted_error", "noise"} <= report.keys():
        plain, under_weights = (f"{report[key]:.3e}" for key in ("h2_error", "weighted_error"))
        weighted = f"; weighted {under_weights}" * (under_weights != plain)
        rows.append(("error", f"{plain} (of which noise about {report['noise']:.1e}){weighted}"))
    if estimate := report.get("estimated_error"):
        rows.append(("sweep", f"{report.get('solves', 0):,} solves; the worst error is estimated at {estimate:.1e}"))
    if count := len(report.get("outliers", [])):
        at = f"{count:,} frequenc{'y' if count == 1 else 'ies'}"
        rows.append(("outliers", f"at {at}; the error without them is {report['inlier_error']:.3e}"))
    if (between := report.get("error_between")) is not None and "solves" not in report:
        rows.append(("between", f"an error of about {between:.1e} is expected between the samples"))
    rows += _fidelity_rows(model)
    unstable = model.unstable_poles
    rows.append(("stability", f"{unstable} unstable pole{'s' * (unstable > 1)}" if unstable else "stable"))
    if verdict := report.get("passivity"):
        rows.append(("passivity", verdict))
    if {"seconds", "engine", "method", "partition", "processes", "peak_memory_bytes"} <= report.keys():
        engine = {"slepc": "SLEPc", "scipy": "SciPy"}.get(report["engine"], report["engine"])
        engine += " (no usable petsc4py and slepc4py were found)" * (engine == "SciPy" and report["method"] == "hss")
        ranks, total = report["processes"], report["seconds"]["total"]
        phases = ", ".join(
            f"{name} {s:.2f}" for name, s in report["seconds"].items() if name != "total" and s > 0.03 * total
        )
        peaks = report["peak_memory_bytes"]
        seen = f", SVD of {report['svd_samples']:,} samples" if report.get("svd_samples") else ""
        rows += [
            (
                "solver",
                f"{report['method']}, {report['partition']}, {engine}, {ranks} process{'es' * (ranks > 1)}{seen}",
            ),
            ("time", f"{total:.2f} s ({phases})"),
            (
                "memory",
                f"{sum(peaks) / 1e9:.2f} GB" + f" in all, at most {max(peaks) / 1e9:.2f} GB a rank" * (ranks > 1),
            ),
        ]
    return rows


def _fidelity_rows(model: System) -> list[tuple[str, str]]:
    """Where the model is worst, and what it does where there are no samples."""
    report, rows = model.report, []
    if not {"entry_errors", "worst_band", "refined", "weight", "dc_error", "peak", "reciprocal"} <= report.keys():
        return []  # as for the first release's files
    errors, band = np.array(report["entry_errors"]), report["worst_band"]
    worst = model.entry_name(*map(int, np.unravel_index(errors.argmax(), errors.shape)))
    hertz = "{:.4g} to {:.4g} Hz".format(*np.divide(band["omega"], math.tau))
    rows.append(
        ("worst", f"entry {worst} {errors.max():.1e}; " * (errors.size > 1) + f"band {hertz} {band['error']:.1e}")
    )
    if report["refined"]:
        rows.append(("weights", report["weight"]))
    if report["dc_error"] is not None:
        rows.append(("DC error", f"{report['dc_error']:.1e}"))
    if peak := report["peak"]:
        gain, omega, growing = peak["gain"], peak["omega"] or 0.0, "none: it grows with frequency, by a term s F"
        rows.append(("peak gain", growing if gain is None else f"{gain:.4g} at {omega / math.tau:.4g} Hz"))
    return rows + [("symmetry", "reciprocal")] * report["reciprocal"]


def strongest(model: System, most: int | None) -> Array:
    """The positions in `model.modes()` of those whose own terms peak highest in the band, the supported ones first."""
    table, (low, high) = model.modes(), model.grid(2)
    distance = np.abs(1j * np.clip(table.poles.imag, low, high) - table.poles)
    heights = np.linalg.norm(table.shapes, axis=1) * np.linalg.norm(table.participations, axis=1) / (distance + 1e-300)
    return np.sort(np.lexsort((-heights, ~table.supported))[:most])


def mode_rows(model: System, most: int | None = None) -> list[tuple[str, str]]:
    """Each mode's frequency and damping ratio, with their standard deviations where the fit gave them."""
    table, shown = model.modes(), strongest(model, most)
    rows = [("modes", f"{'frequency (Hz)':>14} {'+-':>8} {'damping ratio':>14} {'+-':>8}")]
    for k, omega, ratio in zip(shown, table.natural_frequencies[shown], table.damping_ratios[shown]):
        known = np.isfinite(table.frequency_deviations[k])
        spreads = table.frequency_deviations[k] / math.tau, table.damping_deviations[k]
        first, second = (f"{value:8.1e}" if known else f"{'':8}" for value in spreads)
        mark = "  not supported by the data" * bool(known and not table.supported[k])
        rows.append(("", f"{omega / math.tau:14.6e} {first} {ratio:14.4e} {second}{mark}".rstrip()))
    more = "", f"the strongest {most} of {len(table.poles):,} modes; --all lists all"
    return rows + [more] * (len(shown) < len(table.poles))
