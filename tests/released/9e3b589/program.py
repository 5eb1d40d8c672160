"""A user's program that touches what this release's docs/reference.md added. It never changes."""

import numpy as np

import dist_loewner as dl

omega = np.linspace(0.02, 10, 200)
s = 1j * omega
H = 2 / ((1 + 5 * s) * (1 + s))

# Delays and the bound
late = dl.fit((omega, H * np.exp(-2 * s)), delay="auto", bound=False)
assert late.order <= 3 and np.allclose([late.delays.item(), sum(late.port_delays).item()], 2, rtol=0.01)
assert np.allclose(dl.fit((omega, H * np.exp(-2 * s)), delay=2.0)(s)[:, 0, 0], H * np.exp(-2 * s))

# Checks
report = dl.check((omega, H.conj() / 2), parameter="S", z0=50, window=(0, 9), drop_invalid=True)
(found,) = report["findings"]
assert found["kind"] == "not-causal" and {"message", "entries", "band"} <= set(found) and "ieee370" in report

# Using a model
model, t = dl.fit((omega, H)), np.linspace(0, 100, 201)
assert np.allclose(model.simulate(t, np.ones(201))[-1], 2)
assert model.reduce(order=1).order == model.reduce(tol=0.3).order == 1
dl.export(dl.fit((omega, H / 2), parameter="S", z0=50), "part.cir", name="part", reference_pins=True)
print("all used")
