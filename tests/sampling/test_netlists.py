import shutil
import subprocess

import numpy as np
import pytest
from support import relative

import dist_loewner as dl

EVERYTHING = """* Every element that is read
.include "parts/cell.inc"
.param gain = 0.3 big={2*1k}
Vdd supply 0 DC 1.8
Rs supply a 4.7kOhm ; a comment
X1 a mid cell r={big/4}
X2 mid
* between a line and its rest
+ b cell
Rshort b b2 0
Vvia b2 b3 0
La b3 gnd 2uH
Lb c 0 0.5u
K1 La Lb 0.6
Rc c 0 1MEG m=4
Vsense c d 0
Rd d 0 75
E1 e 0 (a, 0) {gain}
Re e b 1k
G1 b 0 c 0 2m
F1 a 0 Vsense 0.2
H1 h 0 Vsense 30
Ch h a 100p
Iload a 0 pulse(0 1 0 1n)
"""
CELL = ".subckt cell in out r=100\nR1 in mid {r}\nC1 mid 0 1n\nL1 mid out 1e-6\n.ends\n"


def response(system, s):
    A = sum(s**k * one.toarray() for k, one in enumerate(system.matrices))
    return system.C[0] @ np.linalg.solve(A, system.B.toarray()) + system.feedthrough


@pytest.fixture
def netlist(here):
    (here / "parts").mkdir()
    (here / "parts/cell.inc").write_text(CELL)
    (here / "all.sp").write_text(EVERYTHING)
    return "all.sp"


def test_the_equations_are_those_of_ngspice(netlist, here):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    control = "Itest 0 b ac 1\n.control\nac dec 2 1e4 1e8\nwrdata out v(a) v(b)\nquit\n.endc\n.end\n"
    (here / "bench.cir").write_text(EVERYTHING.replace("Rshort", "Vshort") + control)  # its zero is a milliohm
    subprocess.run(["ngspice", "-b", "bench.cir"], check=True, capture_output=True)
    table, system = np.loadtxt("out"), dl.SparseSystem.from_netlist(netlist, ["A", "b"])
    found = np.array([response(system, 2j * np.pi * hertz)[:, 1] for hertz in table[:, 0]])
    assert relative(found, table[:, 1::3] + 1j * table[:, 2::3]) < 1e-7


def test_y_and_s_follow_from_z_and_exist_where_it_does_not(netlist, here):
    Z, Y, S = (response(dl.SparseSystem.from_netlist(netlist, ["a", "b"], parameter=one), 1e7j) for one in "ZYS")
    assert np.allclose(Y @ Z, np.eye(2)) and np.allclose(S @ (Z + 50 * np.eye(2)), Z - 50 * np.eye(2))
    (here / "series.sp").write_text(".subckt part p q\nR1 p q 20\n.ends")
    series = dl.SparseSystem.from_netlist("series.sp", subckt="PART", parameter="Y")
    assert np.allclose(20 * response(series, 1j), [[1, -1], [-1, 1]])
    with pytest.raises(dl.InputError, match="line 2 of series.sp: the node p floats"):
        dl.SparseSystem.from_netlist("series.sp", subckt="part")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("D1 a 0 diode", "not linear"),
        ("E2 z 0 poly(1) a 0 1 2", "not a linear"),
        ("C9 y z 1p", "node y floats"),
        ("R9 a 0 4k7", "neither a number"),
        ("R9 a 0 {2*v(a)}", "neither a number"),
        ("L9 a 0 1n rser=2", "one plain value"),
        ("K2 La L7 0.1", "no inductor"),
        ("K2 La Lb 1.1", "from -1 to 1"),
        ("K2 La La 0.1", "two inductors"),
        ("K2 La L9 0.1\nL9 a 0 1n\nL9 b 0 2n", "several elements are called l9"),
        ("V9 a 0 0 Rser=5", "rser gives this source an impedance"),
        ("V9 a 0 dc 0 ac 1 portnum 1 z0 50", "an impedance"),
        ("I9 a 0 0 Rpar=5", "an impedance"),
        ("R9 a 0 1 tc1=0.01\n.temp 100", "temperature"),
        ("R9 a 0 1 tc1=0.01\n.options temp=100", "temperature"),
        (".options rshunt=1k", "rshunt would add"),
        ("X9 a cell", "has 2 pins"),
        ("X9 a b cell m=2", "no parameter m"),
        (".include all.sp", "includes itself"),
        (".lib models.lib tt", "not understood"),
        (".subckt open a", "no .ends"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(netlist, here, line, cause):
    (here / netlist).write_text(EVERYTHING + line)
    with pytest.raises(dl.InputError, match=f"line {EVERYTHING.count(chr(10)) + 1} of all.sp: .*{cause}"):
        dl.SparseSystem.from_netlist(netlist, ["a"])


@pytest.mark.parametrize(("first", "ohms"), [("RC ladder of 5", 6), ("R0 a 0 3", 2), ("Rx a b 2", 5)])
def test_the_first_line_is_a_title_unless_it_is_an_element_of_the_circuit(here, first, ohms):
    (here / "some.sp").write_text(f"{first}\n* a ladder\nR1 a b 2 tc1=0.01\nR2 b 0 4\n.options reltol=1e-4\n")
    assert response(dl.SparseSystem.from_netlist("some.sp", ["a"]), 1j) == pytest.approx(ohms)


def test_a_port_must_exist_and_not_be_shorted_and_a_fit_points_to_the_sweep(netlist):
    for node, cause in (("nowhere", "no element"), ("supply", "shorted")):
        with pytest.raises(dl.InputError, match=cause):
            dl.SparseSystem.from_netlist(netlist, [node])
    with pytest.raises(dl.InputError, match="dist-loewner sweep"):
        dl.read(netlist)
