"""Known systems in the layouts of instruments and simulators. cases/right.npz has their values."""

from pathlib import Path

import numpy as np
import pytest
from support import joined

import dist_loewner as dl
from dist_loewner.cli.main import main

CASES = Path(__file__).with_name("cases")
RIGHT = dict(np.load(CASES / "right.npz"))
# What a file that leaves a doubt is refused with, and the options that then give its first response.
DOUBTFUL = {
    "palmsens.csv": ("contradict.*--columns", {"columns": "f,-,-,-,re,-im,-"}),
    "lockin_xy.mat": ("'x', 'y'.*--response REAL,IMAG", {"response": "x,y"}),
    "librevna_gain.csv": ("--magnitude-unit dB", {"magnitude_unit": "dB"}),
    "scan_dq.txt": ("--columns frequency,H_1_1,H_1_2,H_2_1,H_2_2 ", {"columns": "frequency,H_1_1,H_1_2,H_2_1,H_2_2"}),
    "two_freq_columns.csv": ("different frequencies.*--columns", {"columns": "f,re,-im,-,-,-"}),
}
# No option can read these, so the refusal says what they are.
UNREADABLE = {
    "ads_dataset.mat": "data set of ADS",
    "labone_rows.csv": "a row for each quantity",
    "nastran.pch": "Nastran punch",
    "no_option_line.s2p": "no option line.*Add one",
    "one_column.txt": "a single column",
    "two_freq_reversed.csv": "do not agree row by row",
}
NAMES = [key[:-2] for key in RIGHT if key.endswith(":H") and key[:-2] not in (*DOUBTFUL, *UNREADABLE)]
OPTIONS = {"sweep_first_skipped.csv": {"columns": "-,frequency,re,im"}, "two_matrices.csv": {"response": "Zdut"}}


def check(omega, H, name):
    order = np.argsort(omega)
    assert H.shape == RIGHT[f"{name}:H"].shape
    assert np.allclose(omega[order], 2 * np.pi * RIGHT[f"{name}:frequency"], rtol=1e-6, atol=0)
    assert np.allclose(H[order], RIGHT[f"{name}:H"], rtol=1e-5, atol=0)


@pytest.mark.mpi
@pytest.mark.parametrize("name", NAMES)
def test_each_case_gives_its_right_values_on_any_number_of_ranks(comm, name):
    data = dl.read(CASES / name, **OPTIONS.get(name, {}), comm=comm)
    check(joined(comm, data.omega), joined(comm, data.H), name)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_case_is_refused_with_the_option_that_reads_it(name):
    cause, options = DOUBTFUL[name]
    with pytest.raises(dl.InputError, match=cause):
        dl.read(CASES / name)
    data = dl.read(CASES / name, **options)
    assert np.allclose(data.H[np.argsort(data.omega), 0], RIGHT[f"{name}:H"][:, 0], rtol=1e-5, atol=0)


@pytest.mark.parametrize("name", UNREADABLE)
@pytest.mark.parametrize("options", [{}, {"unit": "Hz"}])
def test_a_file_that_no_option_can_read_is_called_what_it_is(name, options):
    with pytest.raises(dl.InputError, match=UNREADABLE[name]):
        dl.read(CASES / name, **options)


def test_only_the_responses_that_are_asked_for_are_kept():
    data = dl.read(CASES / "two_matrices.csv", response="Zdut_dq_11,Zdut_dq_12,Zdut_dq_21,Zdut_dq_22")
    check(data.omega, data.H, "two_matrices.csv")
    assert np.array_equal(
        dl.read(CASES / "scan_dq.txt", columns="f,-,-,H,-").H.ravel(),
        dl.read(CASES / "scan_dq.txt", columns="f,a,b,c,d").H[:, 2, 0],
    )


def test_a_path_that_was_not_measured_is_named_and_no_symmetry_is_advised():
    assert "not measured" in (data := dl.read(CASES / "one_path.s2p")).notices[1]
    assert "not-reciprocal" not in [one.kind for one in dl.check(data).findings]


def test_a_read_says_how_it_understood_the_file_with_the_first_sample():
    assert dl.read(CASES / "minus_mid_title.csv").notices[0].endswith("undone); first sample 344.681-10.2537j at 10 Hz")
    assert list(dl.read(CASES / "cst_ref_imp.txt").z0) == [50]


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"speaker.zma"}))  # which has no titles
def test_the_content_decides_and_not_the_name(here, name):
    (here / "attachment.dat").write_bytes((CASES / name).read_bytes())
    assert (
        main(
            ["convert", "attachment.dat", "a.h5", *(f"--{key}={value}" for key, value in OPTIONS.get(name, {}).items())]
        )
        == 0
    )
    check(dl.read("a.h5").omega, dl.read("a.h5").H, name)


def test_a_minus_in_the_columns_option_is_undone():
    data = dl.read(CASES / "neg_im_columns.csv", columns="frequency,re,-im")
    check(data.omega, data.H, "neg_im_columns.csv")


@pytest.mark.mpi
def test_a_design_sweep_is_refused_with_its_column_and_one_trace_can_be_picked(comm):
    with pytest.raises(dl.InputError, match=r"'R \[ohm\]' is 25, 100.*--trace 'R=25'"):
        dl.read(CASES / "hfss_sweep.csv", comm=comm)
    picked = {
        trace: dl.read(CASES / "hfss_sweep.csv", trace=trace, comm=comm) for trace in ("R=25", "r = 1e2", 1, 2, "mean")
    }
    H = {trace: joined(comm, data.H) for trace, data in picked.items()}
    assert np.allclose(H["R=25"], RIGHT["citi.cti:H"]) and np.array_equal(H[1], H["R=25"])
    assert np.array_equal(H[2], H["r = 1e2"]) and np.allclose(H["mean"], (H[1] + H[2]) / 2)
