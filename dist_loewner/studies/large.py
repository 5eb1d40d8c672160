"""The benchmarks of large models: long channels and many ports, and how time and memory grow with them."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data import SyntheticSystem
from ..io import export
from ..io.writers import hdf5
from ..model import Model, load
from ..parallel import Array, Comm
from .runner import Results, median_run, synthesise, timed_fit
from .scaling_point import SAMPLES_A_STATE, resonances
from .speed import Settings
from .zoo.simulators import grid, ladder, plane

CHANNELS = ("serdes_thru", "pcie", "com_thru", "fci_fext")
_OVERSHOOT = 1.01  # the gain of the many-port data that is to be made passive
_SEEDS = 10
_BOARDS, _LARGEST_BOARD = ((plane, 32, 200), (plane, 96, 500), (ladder, 40)), (256, 1000)  # ports and modes
_GRIDS, _GRID_SAMPLES = ((64, 1, 60), (128, 1, 60), (128, 4, 36)), 101  # ports, islands and the nodes along a side
# The sizes that are run on all ranks, and those of them that are also run on one.
_PORTS, _ORDERS = ((16, 64, 256), (16, 64)), ((1000, 2000, 5000, 10_000), (2000, 5000))
_LARGEST_ORDER = 20_000


def channels(results: Results, settings: Settings, data: Path) -> None:
    """Each channel with no options, and its time in ngspice; and the longest in turns on one rank and on all."""
    with tempfile.TemporaryDirectory() as folder:
        for name in CHANNELS:
            row = timed_fit([data / "field" / f"{name}.s4p", "-o", saved := Path(folder, "model.npz")], settings.ranks)
            model = load(saved)
            row |= _form(model)
            results.add("channels", {"file": name} | row | {"ngspice ms a step": spice_step(model, Path(folder))})
        counts = 1, settings.ranks
        runs = [[timed_fit([data / "field/com_thru.s4p"], ranks) for ranks in counts] for _ in range(settings.repeats)]
        for rows in zip(*runs):
            results.add("ranks", {"file": "com_thru"} | median_run(rows))


def spice_step(model: Model, folder: Path) -> float | None:
    """ngspice's milliseconds for each time point of a step into port 1 of a four-port; None without ngspice."""
    if not shutil.which("ngspice"):
        return None
    export(model, folder / "part.cir")
    lines = ["A step", ".include part.cir", "V1 in 0 pulse(0 1 0 20p 20p 1 2)", "R1 in p1 50", "X1 p1 p2 p3 p4 part"]
    lines += [f"R{k} p{k} 0 50" for k in (2, 3, 4)]
    lines += [".options noinit acct", ".tran 2p 1n", ".meas tran peak max v(p2)", ".end"]
    (folder / "bench.cir").write_text("\n".join(lines) + "\n")
    output = subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, text=True).stdout
    found = [re.search(rf"Transient {name}\s*=\s*(\S+)", output) for name in ("(?:analysis )?time", "timepoints")]
    return 1e3 * float(found[0][1]) / float(found[1][1]) if found[0] and found[1] else None


def ports(results: Results, settings: Settings) -> None:
    """Boards and power grids; the synthetic system with 64 ports and 400 states; and that scaled to a gain of 1.01."""
    with tempfile.TemporaryDirectory() as folder:
        path, saved = Path(folder, "samples.h5"), Path(folder, "model.npz")
        for network, *sizes in _BOARDS:
            results.add("ports", _network(network, sizes, settings))
        for layout in _GRIDS:
            omega, Z = grid(*layout).sampled(2 * _GRID_SAMPLES - 1)  # every other one lies between the samples
            write_samples(path, omega[::2], Z[::2])
            row, model = timed_fit([path, "--parameter", "Z", "-o", saved], settings.ranks), load(saved)
            row["error between"] = float(np.linalg.norm(model(1j * omega[1::2]) - Z[1::2]) / np.linalg.norm(Z[1::2]))
            results.add("ports", {"run": f"grid{layout}"} | row | _form(model))
        for seed in range(_SEEDS):
            path = synthesise(Path(folder), 2000, "64", 400, "--snr", 40, "--seed", seed)
            results.add("ports", {"run": f"seed {seed}"} | timed_fit([path], settings.ranks))
        data = SyntheticSystem(400, 64, 64, snr=40).sample(2000, Comm())
        values = np.linalg.svd(data.H, compute_uv=False)
        values *= (scale := _OVERSHOOT / values.max())
        forced = float(np.linalg.norm(np.maximum(values - 1, 0)) / np.linalg.norm(values))
        write_samples(path, data.omega, scale * data.H)
        row = timed_fit([path, "--passive", "--parameter", "S"], settings.ranks)
        results.add("ports", {"run": "--passive"} | row | {"forced": forced})


def largest_board(results: Results, settings: Settings) -> None:
    """A board with 256 ports."""
    results.add("ports", _network(plane, _LARGEST_BOARD, settings))


def _network(network: Callable[..., tuple[Array, Array]], sizes: Sequence[int], settings: Settings) -> dict[str, Any]:
    """The default fit of its S parameters."""
    with tempfile.TemporaryDirectory() as folder:
        write_samples(path := Path(folder, "samples.h5"), *network(*sizes))
        saved = Path(folder, "model.npz")
        row = timed_fit([path, "--parameter", "S", "--z0", 1, "-o", saved], settings.ranks)
        return {"run": f"{network.__name__}({', '.join(map(str, sizes))})"} | row | _form(load(saved))


def _form(model: Model) -> dict[str, Any]:
    return {"passive": model.report["passive"], "reciprocal": model.report["reciprocal"]}


def growth(results: Results, settings: Settings) -> None:
    """Default fits of ever more ports, and of ever more lightly damped states."""
    with tempfile.TemporaryDirectory() as folder:
        for table, (sizes, also_alone) in (("ports", _PORTS), ("order", _ORDERS)):
            for size in sizes:
                path = Path(folder, "samples.h5")
                if table == "ports":
                    path = synthesise(Path(folder), 1000, str(size), 100, "--snr", 40)
                else:
                    write_samples(path, *resonances(size, 2, SAMPLES_A_STATE * size))
                for ranks in {settings.ranks, 1} if size in also_alone else {settings.ranks}:
                    results.add(table, {table: size} | timed_fit([path], ranks))


def largest(results: Results, settings: Settings) -> None:
    """The highest order that is promised."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.h5")
        write_samples(path, *resonances(_LARGEST_ORDER, 2, SAMPLES_A_STATE * _LARGEST_ORDER))
        results.add("order", {"order": _LARGEST_ORDER} | timed_fit([path], settings.ranks))


def write_samples(path: Path, omega: Array, H: Array) -> None:
    hdf5.write(path, H.shape, [(slice(0, len(omega)), omega, H)], Comm())
