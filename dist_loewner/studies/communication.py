"""Counts of what the ranks send as their number grows, which oversubscription does not distort."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from ..model import load
from .runner import Results, run_fit, run_json, synthesise


def run(results: Results, rank_counts: tuple[int, ...], samples: int) -> None:
    """Fill the table "communication"; each refined model is compared with that of one rank."""
    with tempfile.TemporaryDirectory() as folder:
        path, saved = synthesise(Path(folder), samples, "1", 50), Path(folder, "model.npz")
        responses = []
        for ranks in (1, *rank_counts):
            report = run_fit([path, "--order", 50, "-o", saved], ranks, threads=1)
            responses.append(load(saved)(1j * np.geomspace(1e4, 1e7, 5000)))
            difference = float(np.linalg.norm(responses[-1] - responses[0]) / np.linalg.norm(responses[0]))
            if ranks > 1:
                counts = run_json("probes", ["traffic", samples], ranks, threads=1)
                results.add(
                    "communication",
                    counts | {"error": report["h2_error"], "difference from one rank": difference},
                )
