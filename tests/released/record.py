"""Records what a release stores and accepts: `python tests/released/record.py FOLDER`.

Run it with that release first on PYTHONPATH. The folders beside this file were made so, each by this script as it
stood then, and never change.
"""

import argparse
import json
import os
import sys
from pathlib import Path

import numpy as np

import dist_loewner as dl
from dist_loewner.cli.main import build_parser, main

FITS = {
    "refined": [],
    "given-order": ["--order", "6"],
    "unrefined": ["--order", "8", "--no-refine"],
    "unrefined-search": ["--no-refine"],
    "complex": ["--order", "8", "--no-refine", "--arithmetic", "complex"],
    "passive": ["--order", "6", "--passive", "--weight", "relative"],
    "tolerance": ["--tol", "1e-5", "--reciprocal", "no", "--dc", "free"],
    "impedance": ["--weight", "impedance", "--reciprocal", "yes", "--all-samples"],
}


def arguments():
    """Each command's arguments, with what decides whether a command line is accepted."""
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: [
            {"flags": action.option_strings, "nargs": action.nargs, "choices": action.choices and list(action.choices)}
            for action in command._actions
            if action.option_strings and action.dest != "help"
        ]
        for name, command in commands.choices.items()
    }


def record():
    from support import ladder, noisy

    omega = np.linspace(2e7, 2e9, 60)
    rows = np.column_stack([omega / (2 * np.pi), noisy(ladder(omega, z0=75), 1e-7).reshape(-1, 4).view(float)])
    titles = ",".join(f"S{entry} {part}" for entry in (11, 12, 21, 22) for part in ("re", "im"))
    np.savetxt("ladder.csv", rows, "%.12g", ",", header=f"frequency,{titles}", comments="")
    assert main(["convert", "ladder.csv", "converted.h5", "--z0", "75"]) == 0
    assert main(["synth", "synthetic.h5", "--samples", "40", "--order", "4", "--ports", "2x1"]) == 0
    for name, options in FITS.items():
        assert main(["fit", "converted.h5", *options, "-o", f"{name}.npz", "--checkpoint", f"{name}.steps"]) == 0
    dl.fit(dl.read("synthetic.h5")).save("no-ports.npz")
    record_later_steps()
    record_other_models()
    record_delays()
    Path("arguments.json").write_text(json.dumps(arguments()) + "\n")


def record_later_steps():
    """Fits whose checkpoints hold a term in s, a second search under weights, and a start from bands."""
    from support import noisy, sharp_resonances

    s = 1j * np.geomspace(1e4, 1e10, 120)
    np.savez("capacitor-samples.npz", omega=s.imag, H=noisy(0.03 + 1e-9 * s + 1 / (1e-8 * s), 1e-3))
    omega, H, _ = sharp_resonances(210, 620)
    np.savez("resonances-samples.npz", omega=omega, H=H)
    for name in ("capacitor", "resonances"):
        assert main(["fit", f"{name}-samples.npz", "-o", f"{name}.npz", "--checkpoint", f"{name}.steps"]) == 0
    Path("resonances.npz").unlink()  # its dense A and E are large, and show nothing new


def record_delays():
    """A model with a delay for each output, and the checkpoint of the search for them."""
    from support import noisy

    s = 1j * np.linspace(0.02, 10, 200)[:, None, None]
    H = np.exp(-s * np.array([[1.5], [4.0]])) * np.array([[1], [2]]) / (s * s + s + 4)
    np.savez("delayed-samples.npz", omega=s.imag.ravel(), H=noisy(H, 1e-3))
    assert (
        main(["fit", "delayed-samples.npz", "--delay", "auto", "-o", "delayed.npz", "--checkpoint", "delayed.steps"])
        == 0
    )


def record_other_models():
    omega, grid, springs = np.linspace(0.1, 5, 100), np.linspace(-5, 5, 20), [1, 2, 3, 4]
    dl.fit_parametric([(omega, 1 / (k - omega**2 + 0.1j * omega)) for k in springs], springs).save("family.npz")
    fast, slow = ((omega, 1 / (1j * omega + rate)) for rate in (2, 0.5))
    dl.fit_bilinear(fast, [(grid, grid, -np.outer(1 / (1j * grid + 2), 1 / (1j * grid + 2)))]).save("bilinear.npz")
    handover = grid, grid, 3 * np.outer(1 / (1j * grid + 0.5), 1 / (1j * grid + 2))
    dl.fit_switched([fast, slow], {(1, 0): handover}).save("switched.npz")


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    os.chdir(sys.argv[1])
    record()
