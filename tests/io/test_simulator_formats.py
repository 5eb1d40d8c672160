import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import skrf
from skrf.networkSet import NetworkSet
from support import ladder, relative

import dist_loewner as dl

HERTZ = np.linspace(1e8, 5e8, 5)
S = ladder(2 * np.pi * HERTZ) * [[1, 0.5], [1, 1]]
CASES = Path(__file__).with_name("cases")


def test_mdif_as_scikit_rf_writes_it(tmp_path):
    frequency = skrf.Frequency.from_f(HERTZ, unit="Hz")
    networks = [skrf.Network(frequency=frequency, s=k * S, name=f"n{k}", params={"gap": k}) for k in (1, 2)]
    NetworkSet(networks).write_mdif(str(path := tmp_path / "a.mdf"))
    with pytest.raises(dl.InputError, match="'gap' is 1, 2"):
        dl.read(path)
    data = dl.read(path, trace="gap=2")
    assert relative(data.H, 2 * S) < 1e-12 and np.allclose(data.omega, 2 * np.pi * HERTZ) and list(data.z0) == [50, 50]


@pytest.mark.parametrize("ports", [1, 3, 11])
def test_mdif_of_any_number_of_ports_as_scikit_rf_and_awr_write_it(tmp_path, ports):
    values, path = np.random.default_rng(0).normal(size=(5, ports, ports, 2)) @ [1, 1j], tmp_path / "a.mdf"
    NetworkSet([skrf.Network(frequency=skrf.Frequency.from_f(HERTZ, unit="Hz"), s=values, name="a")]).write_mdif(
        str(path)
    )
    assert relative(dl.read(path).H, values) < 1e-12
    titles = "\n\t".join(f"N{i + 1}{j + 1}X N{i + 1}{j + 1}Y" for i, j in np.ndindex(ports, ports))
    rows = [f"{f / 1e6}" + "".join(f"\n\t{z.real} {z.imag}" for z in H.ravel()) for f, H in zip(HERTZ, values)]
    path.write_text("\n".join(["# MHz S RI R 75", "BEGIN ACDATA", f"% F {titles}", *rows, "END"]))
    data = dl.read(path)
    assert relative(data.H, values) < 1e-12 and np.allclose(data.omega, 2 * np.pi * HERTZ) and data.z0[0] == 75


@pytest.mark.parametrize("letters", ["SYZ", "YZ"])
def test_mdif_as_ads_writes_it_with_other_parameters_beside(tmp_path, letters):
    matrices = {"S": S, "Y": skrf.network.s2y(S, 30), "Z": skrf.network.s2z(S, 30)}
    titles = [f"% {name}[{i + 1},{j + 1}](complex)" for name in letters for i, j in np.ndindex(2, 2)]
    values = np.hstack([*(matrices[name].reshape(5, 4) for name in letters), np.full((5, 2), 30 + 0j)])
    rows = [f"{f} " + " ".join(f"{z.real} {z.imag}" for z in row) for f, row in zip(HERTZ, values)]
    lines = ["BEGIN SP1.SP", "% freq(real)", *titles, "% PortZ[1](complex) PortZ[2](complex)", *rows, "END"]
    (path := tmp_path / "a.mdf").write_text("\n".join(lines))
    data = dl.read(path)
    assert relative(data.H, matrices[data.parameter]) < 1e-12 and data.parameter == {"SYZ": "S", "YZ": "Z"}[letters]
    assert letters == "YZ" or list(data.z0) == [30, 30]


def test_sonnets_termination_with_an_inductance_and_a_capacitance(tmp_path):
    s, load = 2j * np.pi * HERTZ, 30 - 20j
    z0 = 1 / (1 / (40 + 5j + 2e-9 * s) + 1e-12 * s)
    rows = [f"{f} {z.real} {z.imag}" for f, z in zip(HERTZ, (load - z0.conj()) / (load + z0))]
    (tmp_path / "a.s1p").write_text("\n".join(["# Hz S RI R 50", "! FTERM 40 5 &", "! 2e-9 1e-12", *rows]))
    assert np.allclose(dl.read(tmp_path / "a.s1p").H, (load - 50) / (load + 50))


def test_citi_with_segments_a_design_variable_and_port_impedances(tmp_path):
    places = [(1, 1), (1, 2), (2, 1), (2, 2)]
    lines = ["CITIFILE A.01.01", "#NA VERSION", "NAME DATA", "VAR L MAG 2", "VAR freq MAG 5"]
    lines += [f"DATA S[{i},{j}] DBANGLE" for i, j in places] + ["DATA E[1] RI", "DATA PortZ[1] RI", "DATA PortZ[2] RI"]
    lines += ["VAR_LIST_BEGIN", "3", "4", "VAR_LIST_END", "SEG_LIST_BEGIN", "SEG 1e8 5e8 5", "SEG_LIST_END"]
    for i, j in places:
        values = np.append(S[:, i - 1, j - 1], 0.5 * S[:, i - 1, j - 1])
        lines += ["BEGIN", *(f"{20 * np.log10(abs(z))}, {np.angle(z, True)}" for z in values), "END"]
    lines += ["BEGIN", *["75,0"] * 10, "END"] * 3
    (path := tmp_path / "a.d1").write_text("\n".join(lines))
    data = dl.read(path, trace="L=3")
    assert relative(data.H, S) < 1e-12 and list(data.z0) == [75, 75] and np.allclose(data.omega, 2 * np.pi * HERTZ)
    path.write_text("\n".join(lines[:-3]))
    with pytest.raises(dl.InputError, match="cut short"):
        dl.read(path)


@pytest.mark.parametrize("command", ["write", "set filetype=ascii\nwrite", "set wr_vecnames\nwrdata", "print v(out) >"])
def test_what_ngspice_writes(here, command):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    control = f"ac dec 30 1 1e4\n{command} out.dat" + " v(out)" * ("print" not in command)
    (here / "a.cir").write_text(
        f"rc\nV1 in 0 ac 1\nR1 in out 1k\nC1 out 0 1u\n.control\n{control}\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "a.cir"], capture_output=True, timeout=60, check=True)
    data = dl.read("out.dat")
    assert len(data.omega) == 121 and relative(data.H.ravel(), 1 / (1 + 1e-3j * data.omega)) < 1e-5


def test_ltspices_utf_16_header_and_a_choice_of_variable(tmp_path):
    head = "Title: a\nPlotname: AC Analysis\nFlags: complex forward log\nNo. Variables: 3\nNo. Points: 5\nVariables:\n"
    head += "\t0\tfrequency\tfrequency\n\t1\tV(a)\tvoltage\n\t2\tV(b)\tvoltage\nBinary:\n"
    (path := tmp_path / "a.raw").write_bytes(head.encode("utf-16-le") + np.column_stack([HERTZ, S[:, 0]]).tobytes())
    assert np.array_equal(dl.read(path).H[:, :, 0], S[:, 0])
    assert np.array_equal(dl.read(path, response="v(b)").H.ravel(), S[:, 0, 1])


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
def test_touchstone_under_another_name_has_its_ports_counted(here, ports):
    values = np.random.default_rng(0).normal(size=(5, ports, ports)) * (1 + 1j)
    skrf.Network(frequency=skrf.Frequency.from_f(HERTZ / 1e9, unit="GHz"), s=values, name="a").write_touchstone()
    data = dl.read(Path(f"a.s{ports}p").rename("a.txt"))
    assert relative(data.H, values) < 1e-12 and np.allclose(data.omega, 2 * np.pi * HERTZ)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_each_definition_of_the_waves_gives_the_same_load(tmp_path, waves):
    z0, load = 40 + 15j, 30 - 20j
    reflection = (load - (z0.conjugate() if waves == "power" else z0)) / (load + z0)
    rows = f"{reflection.real} {reflection.imag} ! first\n! Port Impedance {z0.real} {z0.imag}\n"
    text = f"! S-parameter uses the {waves} definition\n# Hz S RI R 50\n1 {rows}2 {rows}"
    (tmp_path / "a.s1p").write_text(text)
    assert np.allclose(dl.read(tmp_path / "a.s1p").H, (load - 50) / (load + 50))


def test_an_information_block_may_hold_anything(tmp_path):
    head = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 1\n[Begin Information]\n[Maker] x\n# 3 GHz part\n1 2\n"
    (tmp_path / "a.ts").write_text(head + "[End Information]\n[Network Data]\n1 2 3\n[End]\n")
    assert dl.read(tmp_path / "a.ts").H.ravel().tolist() == [2 + 3j]


@pytest.mark.filterwarnings("ignore::dist_loewner.FitWarning")
def test_mixed_modes_survive_the_fit_and_the_exports(here):
    text = (CASES / "mixed_mode.ts").read_text().replace("D1,2 D3,4 C1,2 C3,4", "D1,3 D2,4 C1,3 C2,4")
    (here / "a.ts").write_text(text)
    model = dl.fit(data := dl.read("a.ts"))
    assert data.names[4] == "Sdd21" and data.names[-1] == "Scc22" and list(data.z0) == [100, 100, 25, 25]
    for name in ("m.ts", "m.csv"):
        dl.export(model, name, omega=data.omega)
        assert dl.read(name).names == data.names and relative(dl.read(name).H, model(1j * data.omega)) < 1e-12
    assert "[Mixed-Mode Order] D1,3 D2,4 C1,3 C2,4" in (here / "m.ts").read_text()
    assert list(dl.read("m.ts").z0) == [100, 100, 25, 25] and list(skrf.Network("m.ts").port_modes) == list("DDCC")
    dl.export(dl.fit(data, ports=[1, 2]), "d.s2p")
    assert dl.read("d.s2p").names == ("Sdd11", "Sdd12", "Sdd21", "Sdd22")


def test_uff_with_empty_descriptions_and_a_negative_direction(tmp_path):
    text, plain = (CASES / "uff_named_points.uff").read_text(), dl.read(CASES / "uff_named_points.uff")
    (tmp_path / "a.uff").write_text(
        text.replace("NONE\n", "\n").replace("right              0   3", "right              0  -3")
    )
    data = dl.read(tmp_path / "a.uff")
    assert np.array_equal(data.H, plain.H * [[1], [-1]]) and data.names == ("left+Z / left+Z", "right+Z / left+Z")


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"\xd0\xcf\x11\xe0", ".xls"), (b"BIO-LOGIC MODULAR FILE", ".mpr"), (b"<!DOCTYPE html>", "web page")],
)
def test_a_known_format_that_is_not_supported_is_named(tmp_path, start, name):
    (tmp_path / "a.s2p").write_bytes(start + bytes(100))
    with pytest.raises(dl.InputError, match=name):
        dl.read(tmp_path / "a.s2p")
