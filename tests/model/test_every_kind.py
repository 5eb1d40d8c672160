"""Models of every kind through every operation, against SciPy on the plain system that each one hides."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from support import relative, response

import dist_loewner as dl
from dist_loewner.model.growth import with_growth_block

STEP, T, OMEGA = 0.05, 0.05 * np.arange(120), np.geomspace(0.1, 3, 9)
PAIR = np.array([[-0.3, 2], [-2, -0.3]])
BLOCKS = {
    "pair": PAIR,
    "stiff": [[-1e6]],
    "integrator": [[0.0]],
    "double integrator": np.eye(2, k=1),
    "fourfold": np.eye(4, k=1) - np.eye(4),
    "nearly double": [[-1.5, 1], [0, -1.5 - 1e-9]],
    "double pair": np.kron(np.eye(2), 1.5 * PAIR) + np.eye(4, k=2),
}


@dataclass
class Hidden:
    system: tuple  # A, B, C, D
    F: np.ndarray
    lags: np.ndarray  # in steps
    rate: float  # the model is so much faster,
    size: float  # and so much larger
    model: dl.Model

    def late(self, y, i, j):
        return np.pad(y, (self.lags[i, j], 0))[: len(T)]


@st.composite
def models(draw):
    rng, (p, q) = (
        np.random.default_rng(draw(st.integers(0, 999))),
        draw(st.sampled_from([(1, 1), (2, 2), (3, 1), (1, 2)])),
    )
    A = la.block_diag(
        *(BLOCKS[name] for name in sorted(draw(st.sets(st.sampled_from(list(BLOCKS)), min_size=1, max_size=3))))
    )
    B, C, D, F = (rng.normal(size=shape) for shape in ((len(A), q), (p, len(A)), (p, q), (p, q)))
    rate, size = (10.0 ** draw(st.sampled_from(powers)) for powers in ([0, -4, 10], [0, -15, 9]))
    F, lags = F * draw(st.booleans()), np.add.outer(rng.integers(0, 9, p), rng.integers(0, 9, q)) * draw(st.booleans())
    E, inner = np.eye(len(A)), (A, B, C)
    if draw(st.booleans()):  # D as algebraic states, and all states mixed
        left, right = (la.qr(rng.normal(size=(len(A) + q,) * 2))[0] for _ in range(2))
        E = left @ la.block_diag(E, np.zeros((q, q))) @ right
        inner = left @ la.block_diag(A, -np.eye(q)) @ right, left @ np.vstack([B, np.eye(q)]), np.hstack([C, D]) @ right
    matrices = E, rate * inner[0], rate * inner[1], size * inner[2]
    if F.any():
        matrices = with_growth_block(*matrices, size * F / rate, np.eye(q), rate)
    labels = {"band": (0.1 * rate, 10 * rate), "delays": STEP * lags / rate}
    return Hidden((A, B, C, D), F, lags, rate, size, dl.Model(*matrices, size * D * (inner[0] is A), **labels))


@settings(max_examples=60)
@given(models())
def test_time_responses(hidden):
    (A, B, C, D), model, t = hidden.system, hidden.model, T / hidden.rate
    u = np.random.default_rng(0).normal(size=(len(T), model.inputs)) * (T > 0)[:, None]
    slopes, wanted = np.diff(u, axis=0, prepend=0) / STEP, np.zeros((len(T), model.outputs))
    halves = T + STEP / 2  # which meet no jump
    step, impulse = model.step(halves / hidden.rate), model.impulse(halves / hidden.rate) / hidden.rate
    for i, j in np.ndindex(D.shape):
        one = A, B[:, [j]], C[[i]], D[i, j]
        wanted[:, i] += hidden.late(scipy.signal.lsim(one, u[:, j], T)[1] + hidden.F[i, j] * slopes[:, j], i, j)
        flows = la.expm(halves[:, None, None] * np.block([[A, one[1]], [np.zeros(len(A) + 1)]]))[:, :-1]
        for found, exact in ((step, flows[..., -1] @ C[i] + D[i, j]), (impulse, flows[..., :-1] @ B[:, j] @ C[i])):
            assert np.abs(found[:, i, j] / hidden.size - hidden.late(exact, i, j)).max() < 1e-6 * max(1, *np.abs(exact))
    assert relative(model.simulate(t, u) / hidden.size, wanted) < 1e-6


@settings(max_examples=60)
@given(models())
def test_responses_conversions_and_files(tmp_path_factory, hidden):
    model, omega, folder = hidden.model, hidden.rate * OMEGA, tmp_path_factory.getbasetemp()
    s = 1j * OMEGA[:, None, None]
    wanted = hidden.size * (response(hidden.system, OMEGA) + s * hidden.F) * np.exp(-s * STEP * hidden.lags)
    model.save(folder / "m.npz"), dl.export(model, folder / "m.csv", omega=omega)
    found = [dl.load(folder / "m.npz")(1j * omega), dl.read(folder / "m.csv").H]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot grow with frequency")
        others = [model.to_control(pade=6), *([] if hidden.lags.any() else [model.to_scipy()])]
    found += [response((one.A, one.B, one.C, one.D), omega) for one in others]
    assert max(relative(H, wanted) for H in found) < 1e-6
