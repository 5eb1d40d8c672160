import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import joined

import dist_loewner as dl

HERTZ = np.linspace(1.25e6, 9.75e6, 18)
H = (0.5 + np.arange(18) / 9) * np.exp(-0.77j * np.arange(18) + 0.1j)
FORMS = {
    ("re", "im"): (H.real, H.imag),
    ("Real(S21)", "Imag(S21)"): (H.real, H.imag),
    ("ImS11", "ReS11"): (H.imag, H.real),
    ("|H|", "Phase (°)"): (np.abs(H), np.angle(H, deg=True)),
    ("S21 Log Mag (dB)", "S21 phase [rad]"): (20 * np.log10(np.abs(H)), np.angle(H)),
    ("dB(S(2,1))", "ang_deg(S(2,1))"): (20 * np.log10(np.abs(H)), np.angle(H, deg=True)),
    ("magnitude", "phase"): (np.abs(H), np.angle(H, deg=True)),
}
FREQUENCIES = {
    "frequency": HERTZ,
    "Freq (GHz)": HERTZ / 1e9,
    "omega [rad/s]": 2 * np.pi * HERTZ,
    "f_kHz": HERTZ / 1e3,
}


@settings(max_examples=300)
@given(
    form=st.sampled_from(list(FORMS)),
    frequency=st.sampled_from(list(FREQUENCIES)),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from([[], ["Messung Kanal 1, 23 °C", ""], ["! made by an analyser", "# 18 points"]]),
    gaps=st.booleans(),
)
def test_any_way_of_saving_a_table_reads_the_same(
    tmp_path_factory, form, frequency, dialect, encoding, end, case, title, gaps
):
    separator, mark = dialect
    rows = [
        separator.join(f"{x:.15e}".replace(".", mark) for x in row) for row in zip(FREQUENCIES[frequency], *FORMS[form])
    ]
    header = (separator if separator != " " else "  ").join(map(case, (frequency, *form)))
    lines = [*title, header, *rows[:5], *["", separator * 2, "# pause"] * gaps, *rows[5:], *["END"] * gaps]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(end.join(lines).encode(encoding))
    data = dl.read(path)
    assert np.allclose(data.omega, 2 * np.pi * HERTZ, rtol=1e-13) and np.allclose(data.H[:, 0, 0], H, rtol=1e-12)
    assert "frequencies from" in data.notices[0]


@pytest.mark.mpi
@pytest.mark.parametrize("pattern", ["S{}{}", "H_{}_{}"])
def test_entries_are_placed_by_their_names_on_any_number_of_ranks(comm, mpi_tmp_path, pattern):
    places = [(2, 1), (1, 1), (2, 2), (1, 2)]
    header = ",".join(
        ["Hz"] + [f"{pattern.format(*place)}_{part}" for place in places for part in ("re", "im")] + ["note"]
    )
    rows = [",".join([str(f)] + [f"{10 * i + j},{f}" for i, j in places] + ["ok"]) for f in range(1, 8)]
    comm.on_root((mpi_tmp_path / "a.csv").write_text, "\n".join([header, *rows]))
    data = dl.read(mpi_tmp_path / "a.csv", comm=comm)
    assert np.array_equal(joined(comm, data.H), np.array([[11, 12], [21, 22]]) + 1j * np.arange(1, 8)[:, None, None])
    assert data.parameter == ("S" if pattern[0] == "S" else None) and "'note'" in data.notices[1]


@pytest.mark.parametrize(
    ("text", "cause", "options", "last"),
    [
        ("1,2,3\n2,3,4\n", "--columns", {"columns": "frequency,re,im"}, 3 + 4j),
        ("f,mag,phase\n1,2,0.5\n2,3,1.5\n", "--phase-unit", {"phase_unit": "rad"}, 3 * np.exp(1.5j)),
        ("f,mag,deg\n1,-2,0\n2,-20,0\n", "dB", {"columns": "f,db,deg"}, 0.1),
        ("f;re;im\n1;1,250;2\n2;3,500;4\n", "--decimal", {"decimal": ","}, 3.5 + 4j),
        ("f (mHz),re,im\n1,2,3\n2,3,4\n", "millihertz", {"unit": "MHz"}, 3 + 4j),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(tmp_path, text, cause, options, last):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(dl.InputError, match=cause):
        dl.read(path)
    assert dl.read(path, **options).H[-1, 0, 0] == pytest.approx(last)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("3,x7,1", "line 4: 'x7'"), ("x3,7,1", "line 4: 'x3'"), ("3,1", "line 4 has 2"), ("3,1,5,2,5", "line 4 has 5")],
)
@pytest.mark.parametrize("after", ["", "4,1,1\n"])
def test_a_bad_row_is_named_by_its_line(tmp_path, row, cause, after):
    (path := tmp_path / "a.csv").write_text(f"f,re,im\n1,1,1\n2,1,1\n{row}\n{after}")
    with pytest.raises(dl.InputError, match=cause):
        dl.read(path)


def test_complex_cells_a_row_of_units_and_a_missing_first_value(tmp_path):
    (path := tmp_path / "a.csv").write_text("freq,H\n1,(1+2j)\n2,3-4e-1i\n")
    assert np.array_equal(dl.read(path).H.ravel(), [1 + 2j, 3 - 0.4j])
    path.write_text("freq,gain,phase\nkHz,dB,deg\n1,,90\n2,20,90\n3,20,0\n")
    data = dl.read(path)
    assert data.omega[0] == 2e3 * np.pi and np.isnan(data.H[0]) and np.allclose(data.H.ravel()[1:], [10j, 10])


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("cell", ["n/a", "#N/A", ""])
def test_a_row_without_a_frequency_does_not_vanish(tmp_path, row, cell):
    rows = [f"{cell if k == row else k},1,1" for k in range(3)]
    (path := tmp_path / "a.csv").write_text("\n".join(["f,re,im", *rows]))
    assert list(np.isnan(dl.read(path).omega)) == [k == row for k in range(3)]
