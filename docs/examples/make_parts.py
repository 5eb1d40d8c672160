"""Six two-port resonators near 1 GHz with a Q of 200, as Touchstone files. The fourth is 1% out of tune."""

from pathlib import Path

import numpy as np

rng, hertz = np.random.default_rng(0), np.linspace(0.97e9, 1.03e9, 201)
Path("parts").mkdir(exist_ok=True)
for number in range(1, 7):
    centre = 1.01e9 if number == 4 else rng.normal(1e9, 2e5)
    through = 0.8 / (1 + 200j * (hertz / centre - centre / hertz))
    S = np.column_stack([1 - through, through, through, 1 - through]) + 1e-3 * rng.normal(size=(201, 4, 2)) @ [1, 1j]
    np.savetxt(f"parts/part{number}.s2p", np.column_stack([hertz, S.view(float)]), header="Hz S RI R 50")
