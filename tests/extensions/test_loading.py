"""The files of families, and of bilinear and switched models."""

import numpy as np
import pytest

import dist_loewner as dl
from dist_loewner.cli.main import main

OMEGA = np.geomspace(1, 1e3, 60)
KINDS = {"family": 2, "bilinear": 3, "switched": 4}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("models"), [(OMEGA, 1 / (1j * OMEGA + p)) for p in (10, 20, 30)]
    kernel = OMEGA, OMEGA, np.outer(data[0][1], data[0][1])
    dl.fit_parametric(data, [10, 20, 30]).save(folder / "family.npz")
    dl.fit_bilinear(data[0], [kernel]).save(folder / "bilinear.npz")
    dl.fit_switched([data[0]] * 2, {(1, 0): kernel}).save(folder / "switched.npz")
    return {kind: dict(np.load(folder / f"{kind}.npz", allow_pickle=False)) for kind in KINDS}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_version_and_the_keys_that_let_the_first_release_name_it(stored, kind):
    assert stored[kind]["format_version"] == KINDS[kind] and set("EABCD") <= set(stored[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_array_is_refused(stored, here, kind):
    for key, array in stored[kind].items():
        optional = key.endswith("band")
        changes = [{key: np.array([["x"]])}] + [{}] * (not optional)
        changes += [{key: np.full_like(array, np.nan)}] if array.dtype.kind in "fc" else []
        for change in changes:
            np.savez("damaged.npz", **{name: one for name, one in stored[kind].items() if name != key}, **change)
            with pytest.raises(dl.InputError, match=r"damaged\.npz"):
                dl.load("damaged.npz").summary()
                pytest.fail(f"{key} as {change} was accepted")


@pytest.mark.parametrize(
    ("kind", "cause"), [("family", "--at"), ("bilinear", "not linear"), ("switched", "not linear")]
)
def test_info_describes_each_kind_and_export_says_what_it_needs(stored, here, capsys, kind, cause):
    np.savez("model.npz", **stored[kind])
    assert main(["info", "model.npz"]) == 0 and capsys.readouterr().out.startswith(dl.load("model.npz").summary())
    assert main(["export", "model.npz", "out.mat"]) == 2 and cause in capsys.readouterr().err


def test_a_model_with_one_byte_changed_is_refused_as_damaged_or_loads_whole(tmp_path):
    labels = {"band": (1.0, 2.0), "parameter": "S", "z0": np.array([50.0]), "report": {"order": 1}}
    dl.Model(*np.arange(1.0, 6).reshape(5, 1, 1), **labels).save(path := tmp_path / "m.npz")
    sound, rng = path.read_bytes(), np.random.default_rng(0)
    for at in range(len(sound)):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ rng.integers(1, 256)]) + sound[at + 1 :])
        try:
            model = dl.load(path)
        except dl.InputError as error:
            assert "damaged" in str(error), at
        else:
            assert [getattr(model, name) for name in (*"EABCD", *labels)] == [1, 2, 3, 4, 5, *labels.values()], at
