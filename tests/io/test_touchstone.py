import numpy as np
import pytest
from support import ladder, relative

import dist_loewner as dl

HERTZ = np.array([1e8, 2e8, 3e8])
S = ladder(2 * np.pi * HERTZ) * [[1, 0.5], [1, 1]]


def rows(H, form="ri", unit=1.0, hertz=HERTZ):
    parts = {
        "ri": (H.real, H.imag),
        "ma": (abs(H), np.angle(H, True)),
        "db": (20 * np.log10(abs(H)), np.angle(H, True)),
    }[form]
    values = np.stack(parts, axis=-1).transpose(0, 2, 1, 3).reshape(len(H), -1)
    return "".join(" ".join(map(str, [f / unit, *row])) + "\n" for f, row in zip(hertz, values))


def read(tmp_path, text, name="a.s2p", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return dl.read(tmp_path / name)


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize(("unit", "factor"), [("Hz", 1), ("kHz", 1e3), ("MHZ", 1e6), ("ghz", 1e9)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_unit_format_and_encoding(tmp_path, form, unit, factor, encoding):
    data = read(tmp_path, f"! 25 °C\r\n# R 75 {form} {unit} s\r\n" + rows(S, form, factor), "A.S2P", encoding)
    assert relative(data.H, S) < 1e-14 and np.allclose(data.omega, 2 * np.pi * HERTZ)
    assert data.parameter == "S" and list(data.z0) == [75, 75]


@pytest.mark.parametrize(("parameter", "factor"), [("Y", 1 / 25), ("Z", 25)])
def test_version_1_immittances_are_normalised_and_version_2_are_not(tmp_path, parameter, factor):
    old = read(tmp_path, f"# Hz {parameter} RI R 25\n" + rows(S))
    head = f"[Version] 2.0\n# Hz {parameter} RI R 25\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    new = read(tmp_path, head + "[Reference] 10\n20\n[Network Data]\n" + rows(S) + "[End]\n", "a.ts")
    assert old.parameter == new.parameter == parameter and list(new.z0) == [10, 20]
    assert relative(old.H, factor * S) < 1e-14 and relative(new.H, S.transpose(0, 2, 1)) < 1e-14


def test_a_noise_block_is_skipped_but_a_descending_sweep_is_kept(tmp_path):
    data = read(
        tmp_path,
        "# Hz S RI\n" + rows(S[::-1], hertz=HERTZ[::-1]) + "1e8 0.7 0.6 69 0.38\n2e8 2.7 0.4 -33 0.4\n",
    )
    assert relative(data.H, S[::-1]) < 1e-14 and "noise" in data.notices[1]


def test_a_triangular_two_port_is_filled_in(tmp_path):
    text = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Matrix Format] Lower\n"
    assert np.array_equal(read(tmp_path, text + "[Network Data]\n1 1 0 2 0 3 0\n", "a.ts").H, [[[1, 2], [2, 3]]])


def test_a_reference_that_varies_with_frequency_is_renormalised(tmp_path):
    text = "".join(
        f"{f} {(30 - z) / (30 + z)} 0\n! Gamma ! 0 1\n! Port Impedance {z} 0\n" for f, z in ((1, 40), (2, 70))
    )
    data = read(tmp_path, "# Hz S RI R 50\n" + text, "a.s1p")
    assert np.allclose(data.H, (30 - 50) / (30 + 50)) and "renormalised to 50" in data.notices[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# Hz S RI\n" + rows(S)[:-60], "cut short"),
        (rows(S), "no option line"),
        ("[Version] 2.0\n# Hz S RI\n[Two-Port Order] 12_21\n" + rows(S), r"\[Two-Port Order\] is not supported"),
        ("[Version] 2.0\n# Hz S RI\n[Two-Port Data Order] 1221\n" + rows(S), "12_21 or 21_12"),
        ("# Hz S RI\n1 2,5 3\n", "line 2"),
        ("# Hz S XX\n" + rows(S), "'xx'"),
        ("[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Reference] 50", "2 impedances"),
        (
            "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Number of Frequencies] 4\n[Network Data]\n" + rows(S),
            "announces 4",
        ),
    ],
)
def test_a_broken_file_gets_its_cause(tmp_path, text, cause):
    with pytest.raises(dl.InputError, match=cause):
        read(tmp_path, text)
