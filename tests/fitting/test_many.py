import csv
import os
import shutil
import time

import numpy as np
import pytest
from support import command, noisy

import dist_loewner as dl
from dist_loewner.cli.main import main
from dist_loewner.parallel.farm import on_ranks

OMEGA = 2 * np.pi * np.linspace(900, 1100, 101)


def resonator(hertz=1000, q=50):
    x = OMEGA / (2 * np.pi * hertz)
    return OMEGA, noisy(1 / (1 + 1j * q * (x - 1 / x)), 1e-4)


def save(path, *shape):
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    with open(path, "wb") as file:
        np.savez(file, **dict(zip(("omega", "H"), resonator(*shape))))
    return path


def rows(path="t.csv"):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("ranks", [None, 3])
def test_each_file_gets_its_row_and_its_model_and_a_bad_one_stops_nothing(here, ranks):
    (here / "bad.s2p").write_text("nonsense")
    files = [save("a/x.npz", 950, 40), "bad.s2p", save("b/x.npz", 1000, 60), "none.h5", save("y.npz", 1050, 80)]
    done = command("fit-many", *files, "--out", "m", "--table", "t.csv", "--modes", 2, ranks=ranks, status=2)
    assert [(row["file"], row["status"]) for row in rows()] == list(zip(files, ["ok", "failed"] * 2 + ["ok"]))
    assert "No such file" in rows()[3]["message"] and done.stderr.count("error: bad.s2p: cannot read") == 1
    assert sorted(os.listdir("m")) == ["a-x.npz", "b-x.npz", "y.npz"]
    for row, hertz, q in zip(rows()[::2], (950, 1000, 1050), (40, 60, 80)):
        assert dl.load(row["model"]).natural_frequencies == pytest.approx(2 * np.pi * hertz, 1e-5)
        for name, spread, wanted in (("frequency_hz", "frequency_std_hz", hertz), ("q", "q_std", q)):
            assert abs(float(row[f"mode1_{name}"]) - wanted) < 4 * float(row[f"mode1_{spread}"]) < 1e-3 * wanted
        assert (row["order"], row["mode2_q"]) == ("2", "")


def test_a_second_run_fits_only_what_has_changed(here):
    def skipped(**options):
        return [one.skipped for one in dl.fit_many(".", ".", table="t.csv", workers=1, **options)]

    for name in "abc":
        save(f"{name}.dat")
    assert skipped() == [False] * 3
    table = rows()
    assert skipped() == [True] * 3 and rows() == table
    save("a.dat", 990), (here / "c.npz").write_text("damaged")
    with pytest.warns(dl.FitWarning, match="1 of 4"):  # in this folder, the damaged file is an input too
        assert skipped()[:3] == [False, True, False]
    os.remove("c.npz")
    assert skipped(order=2) == skipped(weight=np.ones_like) == skipped(weight=np.sqrt) == [False] * 3


def test_no_file_of_samples_and_no_other_model_is_overwritten(here):
    files = [save("x.npz", 950), save("d/X.dat", 970), save("d/x.bin", 990), save("d/y.dat", 1010), "./x.npz"]
    before = [(here / name).read_bytes() for name in (save("y.npz"), "x.npz")]
    outcomes = dl.fit_many(files, ".", workers=1)
    assert [round(one.model.natural_frequencies[0] / (2 * np.pi)) for one in outcomes] == [950, 970, 990, 1010, 950]
    assert [(here / name).read_bytes() for name in ("y.npz", "x.npz")] == before
    with pytest.raises(dl.InputError, match="is an input"):
        dl.fit_many(files, "m", table="d/y.dat")
    with pytest.raises(dl.InputError, match="is an input"):
        dl.fit_many("d", "m", table="d/y.dat")


def test_names_stay_text_in_a_spreadsheet(here):
    names = ["=1+1", "@a", "007", "2026-01-02", "a;=b", 'a,"b"\n', "é.npz"]
    for name in names:
        shutil.copy(save("source"), name)
    assert main(["fit-many", "--workers", "1", "--out", "m", "--table", "t.csv", *names]) == 0
    assert [row["file"] for row in rows()] == ["'=1+1", "'@a", "'007", "'2026-01-02", "a;'=b", 'a,"b"\\n', "é.npz"]


def test_a_missed_tolerance_gives_a_warning_and_status_3(here):
    assert main(["fit-many", save("x.npz"), "--out", "m", "--table", "t.csv", "--tol", "1e-6"]) == 3
    assert rows()[0]["status"] == "warning" and "1e-06" in rows()[0]["message"]


def test_a_fit_that_kills_its_process_stops_no_other():
    def weight(omega):
        return np.ones_like(omega) if len(omega) > 50 else os._exit(1)

    sweeps = [tuple(part[:50] for part in resonator()), resonator(), resonator()]
    with pytest.warns(dl.FitWarning, match="process died"):
        outcomes = dl.fit_many(sweeps, weight=weight, workers=2)
    assert [one.model and one.model.order for one in outcomes] == [None, 2, 2]


@pytest.mark.mpi
@pytest.mark.parametrize("count", [0, 1, 12])
def test_the_other_ranks_take_the_jobs_while_one_is_busy(comm, mpi_tmp_path, count):
    def step(job, attend):
        (mpi_tmp_path / str(job)).touch(exist_ok=False)
        while job == 0 and comm.size > 1 and len(list(mpi_tmp_path.iterdir())) < count:
            attend(), time.sleep(0.001)
        return job, comm.rank

    found = on_ranks(comm, step, range(count), lambda _: None)
    assert [job for job, _ in found] == list(range(count))
    assert [rank for _, rank in found].count(0) == (min(count, 1) if comm.size > 1 else count)
