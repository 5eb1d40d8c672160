import shutil
from dataclasses import dataclass

import numpy as np
import pytest
from support import noisy, save_samples, sharp_resonances

import dist_loewner as dl
from dist_loewner.data import tidy
from dist_loewner.fitting.options import Options
from dist_loewner.io.checkpoint import Checkpoint
from dist_loewner.parallel import Comm
from dist_loewner.runtime.journal import Journal


@dataclass
class Step:
    value: int


def test_a_checkpoint_is_reused_refused_or_repaired(here):
    omega, H = save_samples("d.npz")

    def fit(data=(omega, H), order=8):
        return dl.fit(data, order=order, refine=False, checkpoint="steps")

    first, second = fit(), fit()
    assert (
        np.array_equal(first.A, second.A) and "svd" in first.report["seconds"] and "svd" not in second.report["seconds"]
    )
    with pytest.raises(dl.InputError, match=r"other settings \(order\)"):
        fit(order=6)
    with pytest.raises(dl.InputError, match="other data"):
        fit((omega, H[:, ::-1]))
    (step,) = here.glob("steps/*.npz")
    damaged = bytearray(step.read_bytes())
    damaged[len(damaged) // 3] ^= 0xFF
    step.write_bytes(damaged), (here / "steps/checkpoint.json").write_text("{")
    third = fit()
    assert "damaged" in third.report["notices"][0] and np.allclose(third.A, first.A)


@pytest.mark.parametrize("manifest", ["kept", "damaged"])
def test_a_new_option_at_its_default_changes_no_checkpoint(here, manifest):
    samples, first = tidy(dl.FrequencyData([1, 2], [3, 4]), Comm()), Options().summary()

    def remembered(value, settings, defaults):
        return Checkpoint("steps", samples, settings, defaults, Journal()).remember(
            "step", lambda: Step(value), Step, Comm()
        )

    remembered(1, first, first)
    if manifest == "damaged":
        (here / "steps/checkpoint.json").write_text("{")
    later = first | {"new": "auto"}
    assert remembered(2, later, later) == Step(1)
    with pytest.raises(dl.InputError, match=r"other settings \(new\)"):
        remembered(3, later | {"new": "yes"}, later)


class Stop(Exception):
    pass


@pytest.mark.parametrize(
    "data",
    [noisy(1 / np.sqrt(1 + 1j * np.geomspace(1, 1e5, 300)), 1e-4), sharp_resonances(340, 1000)[1]],
    ids=["weighted", "bands"],
)
def test_a_refined_fit_that_was_stopped_resumes_to_the_same_model(here, data):
    omega = np.geomspace(1, 1e5, 300) if len(data) == 300 else sharp_resonances(340, 1000)[0]
    wanted = dl.fit((omega, data))

    def stop(*_):
        if list(here.glob("steps/polish*-search-*")):
            raise Stop

    with pytest.raises(Stop):
        dl.fit((omega, data), checkpoint="steps", progress=stop)
    for _ in range(2):
        model = dl.fit((omega, data), checkpoint="steps")
        assert np.array_equal(model.poles, wanted.poles) and "svd" not in model.report["seconds"]


@pytest.mark.mpi
@pytest.mark.parametrize(("snr", "last", "damaged"), [(100, 1, False), (40, 1, False), (40, 2, False), (40, 1, True)])
@pytest.mark.filterwarnings("ignore::dist_loewner.FitWarning")
def test_an_svd_that_was_stopped_goes_on_from_its_last_pass(comm, mpi_tmp_path, snr, last, damaged):
    data, s = dl.data.SyntheticSystem(8, snr=snr).sample(21_000, comm), 1j * np.geomspace(1e4, 1e7, 300)
    options = {"order": 8, "refine": False, "comm": comm}
    wanted, seen = dl.fit(data, **options), []

    def stop(_, __, remark):
        if remark == f"pass {last}":
            raise Stop

    with pytest.raises(Stop):
        dl.fit(data, checkpoint=mpi_tmp_path, progress=stop, **options)
    parts = sorted(mpi_tmp_path.glob("*.passes/*.npy"))
    assert len(parts) == comm.size
    comm.sum(0)
    if damaged:
        comm.on_root(lambda: parts[-1].write_bytes(parts[-1].read_bytes()[:-4000] + bytes(4000)))
    model = dl.fit(data, checkpoint=mpi_tmp_path, progress=lambda *told: seen.append(told[2]), **options)
    assert ("damaged" if damaged else f"within pass {last}") in " ".join(model.report["notices"])
    assert np.allclose(model(s), wanted(s), rtol=1e-8) and ("pass 1" in seen) == (last == 1)
    assert not list(mpi_tmp_path.glob("*.passes"))


@pytest.mark.mpi
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.filterwarnings("ignore:some steps could not be kept")
def test_a_fit_whose_checkpoint_vanishes_warns_and_finishes(comm, mpi_tmp_path, refine):
    system, s = dl.data.SyntheticSystem(8), 1j * np.geomspace(1e4, 1e7, 300)

    def remove(phase, *_):
        if phase == "svd":
            shutil.rmtree(mpi_tmp_path / "steps", ignore_errors=True)

    options = {"order": 8, "refine": refine, "checkpoint": mpi_tmp_path / "steps", "progress": remove}
    model = dl.fit(system.sample(21_000, comm), comm=comm, **options)
    (warning,) = model.report["warnings"]
    assert "checkpoint (No such file" in warning and np.allclose(model(s), system(s), rtol=1e-6)
