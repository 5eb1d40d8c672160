"""The picture of a model and its fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data import FrequencyData
from ..model import Model
from ..model.conversion import settling_time, time_response
from ..model.gain import gains
from ..parallel import Array, Comm
from ..runtime.files import PathLike
from . import entries as choice
from .comparison import Comparison, compared
from .figures import figure, in_units, save

Wanted = Sequence[str | tuple[int, int]] | None
_CURVE = 3000  # points
_VALUES = 4 * 10**6  # of the response that are computed for one curve, where many ports make that the limit
_BEYOND = 100  # times the band's edge, to which the gain is drawn
_DEEPEST = 10  # times below nearly all of a curve
_TICKS = 6
_RUG = 0.03  # of the height, where a sweep's solves are marked
_MAPPED = 4  # with more entries there is a map of their errors,
_LABELLED = 8  # which names up to so many ports
_LOGARITHMIC = 8  # times their median, past which the highest frequency calls for such an axis


def model_figure(model: Model, data: Any, entries: Wanted = None) -> Any:
    """The picture of a model and this rank's `data`, if any, for a notebook or a window."""
    return _draw(
        model, None if data is None else compared(model, FrequencyData.from_object(data), Comm()), entries, True
    )


def plot_fit(model: Model, data: Comparison | None, path: PathLike, entries: Wanted = None) -> None:
    """Write the picture of a model beside its data."""
    save(_draw(model, data, entries, shown=False), path)


def _draw(model: Model, data: Comparison | None, wanted: Wanted, shown: bool) -> Any:
    errors = (
        data.entry_errors
        if data
        else np.array(model.report["entry_errors"])
        if "entry_errors" in model.report
        else None
    )
    entries = choice.chosen(model, wanted) if wanted else choice.telling(model, errors)
    panels = {
        "error": data is not None,
        "gain": True,
        "step": not model.unstable_poles and not model._is_complex and model.order > 0,
        "map": errors is not None and model.D.size > _MAPPED,
        "poles": True,
        "values": bool(model.report.get("singular_values")),
    }
    names = ["size", "phase", *(name for name, wanted in panels.items() if wanted)]
    rows = math.ceil(len(names) / 2)
    drawing, found = figure(rows, 2, (12, 3.1 * rows), shown)
    axes = dict(zip(names, found))
    for spare in found[len(names) :]:
        spare.remove()

    _responses(axes["size"], axes["phase"], model, data, entries)
    _gain(axes["gain"], model)
    _poles(axes["poles"], model)
    if data:
        _error(axes["error"], model, data)
    if "step" in axes:
        _step(axes["step"], model, entries)
    if "map" in axes:
        _error_map(axes["map"], model, np.asarray(errors))
    if "values" in axes:
        _singular_values(axes["values"], model)
    error = data.error if data else model.report.get("h2_error")
    stability = f"{model.unstable_poles} unstable poles" if model.unstable_poles else "stable"
    drawing.suptitle(f"Order {model.order}, " + (f"error {error:.2e}, " if error is not None else "") + stability)
    return drawing


def decibels(values: Array) -> Array:
    """A lone zero, as of an exact fit at DC, is raised so that it does not squeeze the rest."""
    sizes = np.abs(values)
    return 20 * np.log10(np.maximum(sizes, max(np.percentile(sizes, 2) / _DEEPEST, sizes.max() * 1e-16, 1e-300)))


def along_frequency(axes: Any, omega: Array) -> None:
    wide = omega[0] >= 0 and np.median(omega) < omega[-1] / _LOGARITHMIC
    axes.set_xscale("log" if wide else "linear", **({"nonpositive": "mask"} if wide else {}))
    in_units(axes.xaxis, "Hz")


def _curve_points(model: Model) -> int:
    return int(np.clip(_VALUES // model.D.size, _CURVE // 10, _CURVE))


def _responses(size: Any, phase: Any, model: Model, data: Comparison | None, entries: list[choice.Entry]) -> None:
    """Magnitude and phase. The phase is unwrapped if it turns too often to be followed otherwise."""
    omega = model.grid(_curve_points(model))
    omega = omega if data is None else np.union1d(omega, data.samples.omega)
    H, lines = model(1j * omega), []
    angles = np.stack([np.unwrap(np.angle(H[:, i, j])) for i, j in entries])
    unwrapped = np.ptp(angles, axis=1).max() > 8 * math.tau
    for colour, ((i, j), angle) in enumerate(zip(entries, angles)):
        angle = angle if unwrapped else np.angle(H[:, i, j])
        lines += size.plot(omega / math.tau, decibels(H[:, i, j]), f"C{colour}", linewidth=1)
        phase.plot(omega / math.tau, np.degrees(angle), f"C{colour}", linewidth=1)
        if data:
            at, measured = np.searchsorted(omega, data.samples.omega), data.samples.H[:, i, j]
            near = angle[at] + np.angle(measured * H[at, i, j].conj())  # on the model's turn,
            near = near if unwrapped else np.where(np.abs(near - angle[at]) < 1, near, np.angle(measured))  # if close
            for axes, values in ((size, decibels(measured)), (phase, np.degrees(near))):
                axes.plot(omega[at] / math.tau, values, f"C{colour}.", markersize=4, alpha=0.25, zorder=1)
    for text in size.legend(
        lines, [model.entry_name(*entry) for entry in entries], fontsize="small", ncols=3
    ).get_texts():
        text.set_parse_math(False)  # names come from files
    if solved := model.report.get("solved"):
        size.plot(np.divide(solved, math.tau), np.full(len(solved), _RUG), "k|", transform=size.get_xaxis_transform())
    whose = " of the data (dots) and the model" * bool(data) + ", with a tick at each solve" * bool(solved)
    size.set(title=f"Magnitude{whose}", ylabel={"Z": "dB ohm", "Y": "dB siemens"}.get(model.parameter or "", "dB"))
    phase.set(title="Phase" + ", unwrapped" * bool(unwrapped), ylabel="degrees")
    for axes in (size, phase):
        along_frequency(axes, data.samples.omega if data else omega)


def _error(axes: Any, model: Model, data: Comparison) -> None:
    omega, H = data.samples.omega, data.samples.H
    for label, part, colour in (("data", H, "grey"), ("data - model", H - model(1j * omega), "C3")):
        axes.plot(omega / math.tau, decibels(np.linalg.norm(part, axis=(1, 2))), colour, label=label, linewidth=1)
    axes.set(title="Error" + ", over all entries" * (model.D.size > 1), ylabel="dB")
    axes.legend(fontsize="small")
    along_frequency(axes, omega)


def _gain(axes: Any, model: Model) -> None:
    """The largest singular value, on an axis that is linear from DC to the band and logarithmic from there."""
    band = np.abs(model.grid(_curve_points(model) // 2))
    low, top = band[band > 0].min(), band.max()
    at_peak = (peak["omega"] if (peak := model.report.get("peak")) else None) or 0
    outside = np.geomspace(low, _BEYOND * top, len(band)), np.linspace(0, low, len(band) // 10)
    omega = np.unique(np.concatenate([band, *outside, [min(abs(at_peak), _BEYOND * top)]]))
    omega = omega[1:] if np.any(model.poles == 0) else omega
    axes.plot(omega / math.tau, decibels(gains(model(1j * omega))), "k", linewidth=1)
    axes.axvspan(band.min() / math.tau, top / math.tau, color="C0", alpha=0.1, label="fitted band")
    if model.parameter == "S":
        axes.axhline(0, color="C3", linewidth=1, linestyle="--", label="limit of passivity")
    first, last = math.ceil(math.log10(low / math.tau)), math.floor(math.log10(omega[-1] / math.tau))
    step = math.ceil((last - first + 1) / _TICKS)
    axes.set_xscale("symlog", linthresh=10.0**first, linscale=step)
    axes.set_xticks([0, *10.0 ** np.arange(first, last + 1, step)])
    axes.set(title="Gain from DC to beyond the band", ylabel="dB", xlim=(0, omega[-1] / math.tau))
    axes.legend(fontsize="small")
    in_units(axes.xaxis, "Hz")


def _step(axes: Any, model: Model, entries: list[choice.Entry]) -> None:
    t = np.linspace(0, settling_time(model, entries), _CURVE)
    axes.plot(t, time_response(model, t, True, entries), linewidth=1)
    axes.set(title="Step response" + ", without the pulse of its term s F" * bool(model.proportional.any()))
    in_units(axes.xaxis, "s")


def _error_map(axes: Any, model: Model, errors: Array) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    errors, (p, q) = np.maximum(errors, np.finfo(float).eps), model.D.shape
    decades = LogNorm(10 ** np.floor(np.log10(errors.min())), 10 ** (np.floor(np.log10(errors.max())) + 1))
    image = axes.imshow(
        errors, norm=decades, extent=(0.5, q + 0.5, p + 0.5, 0.5), aspect="auto", interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes)
    axes.set(title="Each entry's error over its own size", xlabel="input", ylabel="output")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(_LABELLED, integer=True, min_n_ticks=1))


def _poles(axes: Any, model: Model) -> None:
    found = model.poles / math.tau
    near = np.abs(found) < 5 * np.abs(model.grid(2)).max() / math.tau
    for mask, style in ((found.real < 0, "C0x"), (found.real >= 0, "C3x")):
        axes.plot(found[mask & near].real, found[mask & near].imag, style, markersize=4)
    axes.axvline(0, color="grey", linewidth=1)
    axes.set(
        title="Poles" + f" ({np.sum(~near)} far ones not shown)" * bool(np.any(~near)),
        xlabel="real",
        ylabel="imaginary",
    )
    axes.locator_params(nbins=_TICKS)
    for axis in (axes.xaxis, axes.yaxis):
        in_units(axis, "Hz")


def _singular_values(axes: Any, model: Model) -> None:
    sigma = np.array(model.report["singular_values"])
    axes.semilogy(1 + np.arange(len(sigma)), np.maximum(sigma / (sigma[0] or 1), 1e-18), ".")
    if model.order <= len(sigma):
        axes.axvline(model.order + 0.5, color="grey", linestyle="--")
    axes.set(title="Singular values of S - xL", xlabel="index", ylabel="relative to the first")
