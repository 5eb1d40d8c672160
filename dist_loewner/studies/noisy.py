"""Long noisy sweeps, also beside vector fitting on what a sensible user would make of them."""

from __future__ import annotations

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from ..data import SyntheticSystem
from ..model import load
from ..parallel import Array
from .peers import ON_MEANS, REFITTED, THINNED, TRUTH_GRID, run_peer
from .runner import Results, run_fit, synthesise, timed_fit
from .speed import Settings

_ORDER, _SNR, _SEEDS = 50, 30, 5
_RACES = (10**6, _SNR, (ON_MEANS, REFITTED)), (10**5, 100, (THINNED,))  # samples, SNR and rivals


def distance_from_truth(system: SyntheticSystem, H: Array) -> float:
    """The error of a response on `TRUTH_GRID` against the noise-free system, in units of its noise."""
    true = system(1j * TRUTH_GRID).ravel()
    return float(np.linalg.norm(H.ravel() - true) / np.linalg.norm(true)) * 10 ** (system.snr / 10)


def million(results: Results, settings: Settings) -> None:
    """On one thread and for each seed: our default fit, and vector fitting that is told the order."""
    limits = 1, settings.peer_seconds, settings.peer_gigabytes
    with tempfile.TemporaryDirectory() as folder:
        for (samples, snr, peers), seed in product(_RACES, range(_SEEDS)):
            system, saved = SyntheticSystem(_ORDER, snr=snr, seed=seed), Path(folder, "model.npz")
            path = synthesise(Path(folder), samples, "1", _ORDER, "--snr", snr, "--seed", seed)
            report = run_fit([path, "-o", saved], None, threads=1)
            ours = {"seconds": report["seconds"]["total"], "states": report["order"]}
            runs = {"default fit": ours | {"response": load(saved)(1j * TRUTH_GRID).ravel().view(float)}}
            for run, found in (runs | {peer: run_peer(peer, path, _ORDER, *limits) for peer in peers}).items():
                if "response" in found:
                    found["error / noise"] = distance_from_truth(system, np.array(found.pop("response")).view(complex))
                results.add("million", {"N": samples, "seed": seed, "run": run} | found)


def long(results: Results, settings: Settings) -> None:
    """Default fits of ever longer sweeps."""
    with tempfile.TemporaryDirectory() as folder:
        for samples in (10**6, 10**7, 10**8):
            path, saved = synthesise(Path(folder), samples, "1", _ORDER, "--snr", _SNR), Path(folder, "model.npz")
            row = timed_fit([path, "-o", saved], settings.ranks)
            truth = distance_from_truth(SyntheticSystem(_ORDER, snr=_SNR), load(saved)(1j * TRUTH_GRID))
            results.add("long", {"N": samples, "error / noise": truth, "that x sqrt(N)": truth * samples**0.5} | row)
