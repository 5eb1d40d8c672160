import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import skrf
from support import ladder, noisy, random_system, relative, response

import dist_loewner as dl
from dist_loewner.cli.main import main
from dist_loewner.io.systems.values import value_of

OMEGA = np.linspace(1e8, 2e10, 40)


def network(ports, parameter="S", z0=50.0):
    A, B, C, D = random_system(9, ports, ports, feedthrough=True)
    system = 1e9 * A, 1e9 * B, 0.05 * C, 0.2 * D
    return dl.Model(np.eye(9), *system, band=(1e8, 2e10), parameter=parameter, z0=np.full(ports, z0)), system


def ngspice(folder, circuit, analysis, nodes):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    control = f".control\nset wr_singlescale\nset numdgt=15\n{analysis}\nwrdata out.txt {nodes}\nquit\n.endc\n.end\n"
    (folder / "test.cir").write_text(f"test\n.include dut.cir\n{circuit}\n{control}")
    subprocess.run(["ngspice", "-b", "test.cir"], cwd=folder, check=True, capture_output=True, timeout=60)
    return np.loadtxt(folder / "out.txt")


def simulated_scattering(folder, ports, z0):
    """Each port driven in turn by an incident wave of 1 V, with all ports terminated."""
    lines = []
    for j in range(ports):
        lines += [f"X{j} " + " ".join(f"n{j}_{i}" for i in range(ports)) + " dut", f"V{j} s{j} 0 dc 0 ac 2"]
        lines += [f"R{j}_{i} n{j}_{i} {f's{j}' if i == j else 0} {z0}" for i in range(ports)]
    nodes = " ".join(f"v(n{j}_{i})" for i in range(ports) for j in range(ports))
    table = ngspice(folder, "\n".join(lines), "ac lin 50 1e7 4e9", nodes)
    return 2 * np.pi * table[:, 0], (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, ports, ports) - np.eye(ports)


@pytest.mark.parametrize(("ports", "z0"), [(2, 50), (2, 75), (4, 50), (4, 75)])
@pytest.mark.parametrize("parameter", ["S", "Y", "Z"])
def test_ngspice_reproduces_the_model(tmp_path, ports, z0, parameter):
    model, system = network(ports, parameter, z0)
    dl.export(model, tmp_path / "dut.cir")
    omega, found = simulated_scattering(tmp_path, ports, z0)
    H, one = response(system, omega), np.eye(ports)
    if parameter == "Y":
        found = np.linalg.solve(one + found, one - found) / z0
    elif parameter == "Z":
        found = z0 * np.linalg.solve(one - found, one + found)
    assert np.abs(found - H).max() < 1e-6


def test_ngspice_reproduces_an_unrefined_descriptor_model(tmp_path):
    model = dl.fit(dl.FrequencyData(OMEGA / 10, ladder(OMEGA / 10), parameter="S", z0=50), refine=False)
    dl.export(model, tmp_path / "dut.cir")
    omega, found = simulated_scattering(tmp_path, 2, 50)
    assert np.abs(found - model(1j * omega)).max() < 1e-6


@pytest.mark.filterwarnings("ignore:enforcing")
def test_a_passive_model_stays_bounded_between_reflecting_ends(tmp_path):
    omega = np.linspace(2e7, 2e9, 300)
    data = dl.FrequencyData(omega, noisy(1.05 * ladder(omega), 1e-3), parameter="S", z0=50)
    peaks = []
    for passive in (True, False):
        dl.export(dl.fit(data, order=6, passive=passive), tmp_path / "dut.cir")
        circuit = "V1 s 0 pulse(0 1 0 1n 1n 3n 1)\nR1 s a 0.01\nX1 a b dut\nC1 b 0 1p"
        table = ngspice(tmp_path, circuit, "tran 0.1n 1u", "v(b)")
        peaks.append(np.abs(table[-100:, 1]).max())
        assert table[-1, 0] == pytest.approx(1e-6) or not passive
    assert peaks[0] < 2 and peaks[1] > 100


@pytest.mark.parametrize(
    ("name", "ports", "parameter"),
    [("a.s2p", 2, "S"), ("a.s5p", 5, "S"), ("a.ts", 2, "Y"), ("a.s1p", 1, "Z"), ("a.csv", 3, "S")],
)
def test_an_exported_response_reads_back(tmp_path, name, ports, parameter):
    model, system = network(ports, parameter, 75)
    dl.export(model, tmp_path / name, omega=OMEGA)
    data = dl.read(tmp_path / name)
    assert data.parameter == parameter and relative(data.H, response(system, data.omega)) < 1e-12
    if name != "a.csv":
        theirs = skrf.Network()
        theirs.read_touchstone(str(tmp_path / name))
        assert relative(getattr(theirs, parameter.lower()), response(system, OMEGA)) < 1e-9


def test_the_matlab_file_and_the_table_of_modes(tmp_path):
    model, system = network(2)
    dl.export(model, tmp_path / "a.mat")
    stored = scipy.io.loadmat(tmp_path / "a.mat")
    assert relative(response([stored[name] for name in "ABCD"], OMEGA, stored["E"]), response(system, OMEGA)) < 1e-13
    dl.export(model, tmp_path / "modes.csv")
    table, poles = (
        np.genfromtxt(tmp_path / "modes.csv", delimiter=",", names=True),
        np.linalg.eigvals(system[0]),
    )
    assert np.allclose(table["frequency_hz"], np.sort(np.abs(poles[poles.imag >= 0])) / (2 * np.pi))
    assert table["damping_ratio"].min() == pytest.approx(0.04, rel=1e-2) and "shape_2_im" in table.dtype.names


def test_a_subcircuits_name_cannot_carry_commands(tmp_path):
    dl.export(network(1)[0], tmp_path / "a.cir", name="x\n.control\nshell ls")
    assert [line for line in (tmp_path / "a.cir").read_text().splitlines() if line[0] == "."] == [
        ".subckt x__control_shell_ls p1",
        ".ends x__control_shell_ls",
    ]


@pytest.mark.parametrize(("name", "cause"), [("a.s3p", r"\.s2p"), ("a.xyz", "format")])
def test_an_unsuitable_name_is_refused(tmp_path, name, cause):
    with pytest.raises(dl.InputError, match=cause):
        dl.export(network(2)[0], tmp_path / name)


def test_growth_with_frequency_goes_through_every_export_and_conversion(tmp_path):
    proper, system = network(2, "Z")
    F = 1e-9 * np.array([[2, 0.5], [0.5, 1]])

    def true(omega):
        return 50 * response(system, omega) + 1j * omega[:, None, None] * F

    omega = np.linspace(1e8, 2e10, 300)
    model = dl.fit((omega, true(omega)), parameter="Z")
    assert model.order == proper.order + 4 and relative(model.proportional, F) < 1e-9 and len(model.poles) == 9
    for name in ("dut.cir", "m.mat", "m.ts"):
        dl.export(model, tmp_path / name, omega=OMEGA)
    at, S = simulated_scattering(tmp_path, 2, 50)
    assert relative(50 * np.linalg.solve(np.eye(2) - S, np.eye(2) + S), true(at)) < 1e-6
    stored = scipy.io.loadmat(tmp_path / "m.mat")
    assert relative(response([stored[name] for name in "ABCD"], 9 * OMEGA, stored["E"]), true(9 * OMEGA)) < 1e-8
    assert relative(dl.read(tmp_path / "m.ts").H, true(OMEGA)) < 1e-9
    assert relative(model.to_pymor().transfer_function.freq_resp(OMEGA), true(OMEGA)) < 1e-9
    for convert in (model.to_control, model.to_scipy):
        with pytest.warns(dl.FitWarning, match="cannot grow with frequency"):
            found = convert()
        assert relative(response((found.A, found.B, found.C, found.D), OMEGA), true(OMEGA)) < 1e-6


def test_ngspice_reproduces_delays_and_a_simulation(tmp_path):
    plain, system = network(2)
    delays = np.add.outer([1e-9, 0], [0.5e-9, 2e-9])
    model = dl.Model(np.eye(9), *system, band=plain.band, parameter="S", z0=plain.z0, delays=delays)
    dl.export(model, tmp_path / "dut.cir")
    omega, found = simulated_scattering(tmp_path, 2, 50)
    assert np.abs(found - response(system, omega) * np.exp(-1j * omega[:, None, None] * delays)).max() < 1e-6
    circuit = "V1 s 0 pwl(0 0 0.5n 2)\nR1 s a 50\nX1 a b dut\nR2 b 0 50"
    t, _, through = ngspice(tmp_path, circuit, "tran 1p 6n 0 1p", "v(a) v(b)").T
    assert np.abs(model.simulate(t, np.outer(np.minimum(t / 0.5e-9, 1), [1, 0]))[:, 1] - through).max() < 1e-4


@pytest.mark.parametrize("parameter", ["S", "Y", "Z"])
def test_a_port_with_a_reference_pin_may_float(tmp_path, parameter):
    model = network(2, parameter)[0]
    dl.export(model, tmp_path / "dut.cir")
    wanted = simulated_scattering(tmp_path, 2, 50)[1][:, :, 0] + [1, 0]
    dl.export(model, tmp_path / "dut.cir", reference_pins=True)
    circuit = "Vc c 0 dc 3 ac 7\nV1 s c dc 0 ac 2\nR1 s a 50\nX1 a c b d dut\nR2 b d 50"
    table = ngspice(tmp_path, circuit, "ac lin 50 1e7 4e9", "v(a,c) v(b,d)")
    assert np.abs(table[:, 1::2] + 1j * table[:, 2::2] - wanted).max() < 1e-6


@pytest.mark.parametrize("pins", [False, True])
@pytest.mark.parametrize("parameter", ["S", "Y", "Z"])
def test_every_node_has_a_dc_path_and_two_connections_and_lines_are_short(tmp_path, parameter, pins):
    model = network(40, parameter)[0]._with(delays=np.full((40, 40), 1e-9))
    dl.export(model, tmp_path / "a.cir", reference_pins=pins)
    lines = (tmp_path / "a.cir").read_text().splitlines()
    elements = [line.split() for line in lines if line[0].isalpha()]
    assert max(map(len, lines)) <= 80 and len({words[0].lower() for words in elements}) == len(elements)
    nodes = [node for words in elements for node in words[1 : 5 if words[0][0] in "EGT" else 3]]
    grounded = {"0"}
    for words in 3 * [words for words in elements if words[0][0] in "RLVEH"]:
        grounded |= set(words[1:3]) if grounded & set(words[1:3]) else set()
    assert grounded == set(nodes) and all(nodes.count(node) > 1 for node in grounded if node[0] not in "pr")


def test_touchstone_frequencies_rise(tmp_path):
    model, system = network(2)
    dl.export(model, tmp_path / "a.s2p", omega=[3e9, 2e9, 2e9, 1e9])
    assert relative(skrf.Network(str(tmp_path / "a.s2p")).s, response(system, [1e9, 2e9, 3e9])) < 1e-12


@pytest.mark.parametrize(("outputs", "inputs"), [([0, 4e-17], [1e-9, 1.002e-9]), ([0, 1e-9], [2e-12, 1e-9])])
def test_no_line_is_so_short_that_it_stalls_a_run_and_the_safe_step_is_safe(here, capsys, outputs, inputs):
    plain, system = network(2)
    (model := plain._with(delays=np.add.outer(outputs, inputs))).save("m.npz")
    status, said = main(["export", "m.npz", "dut.cir"]), capsys.readouterr().out
    assert status == 0 and "no thermal noise" in said
    step, netlist = re.search(r"below (\S+) s", said)[1], (here / "dut.cir").read_text()
    assert min(map(float, re.findall(r"TD=(\S+)", netlist))) > 4e-10 and f"below {step} s" in netlist
    omega, found = simulated_scattering(here, 2, 50)
    assert np.abs(found - response(system, omega) * np.exp(-1j * omega[:, None, None] * model.delays)).max() < 2e-6
    circuit, errors = "V1 s 0 pwl(0 0 0.15n 2 0.3n 0)\nR1 s a 50\nX1 a b dut\nR2 b 0 50", []
    for longest in (float(step), 10 * float(step)):
        t, through = ngspice(here, circuit, f"option reltol=0.1\ntran {longest} 8n 0 {longest}", "v(b)").T
        wanted = model.simulate(t, np.outer(np.interp(t, [0, 0.15e-9, 0.3e-9], [0, 1, 0]), [1, 0]))[:, 1]
        errors.append(np.abs(through - wanted).max() / np.abs(wanted).max())
    assert errors[0] < 0.01 < errors[1]


def test_a_model_that_is_not_square_is_a_block_and_may_have_a_repeated_pole(here):
    system = np.array([[-2.0, 3, 0], [0, -2, 3], [0, 0, -2]]), np.eye(3)[:, 1:], np.ones((3, 3)).cumsum(0), np.eye(3, 2)
    dl.export(dl.Model(np.eye(3), *system), "dut.cir")
    table = ngspice(here, "V1 b 0 ac 1\nX1 0 b x y z dut", "ac dec 3 0.01 10", "v(x) v(y) v(z)")
    assert relative(table[:, 1::2] + 1j * table[:, 2::2], response(system, 2 * np.pi * table[:, 0])[:, :, 1]) < 1e-8


def test_gnucap_reproduces_the_model(here):
    if not shutil.which("gnucap"):
        pytest.skip("gnucap is not installed")
    model, system = network(2)
    dl.export(model, "dut.cir")
    lines = [
        "test",
        ".include dut.cir",
        "V1 s 0 dc 0 ac 2",
        "R1 s a 50",
        "X1 a b dut",
        "R2 b 0 50",
        ".options numdgt=12",
    ]
    (here / "a.cir").write_text("\n".join([*lines, ".print ac vr(b) vi(b)", ".ac 1e8 3e9 1e8 > out.txt", ".end", ""]))
    subprocess.run(["gnucap", "-b", "a.cir"], check=True, capture_output=True, timeout=60)
    hertz, real, imaginary = np.array(
        [
            [value_of(word.lower(), {}) for word in line.split()]
            for line in (here / "out.txt").read_text().splitlines()[1:]
        ]
    ).T
    assert len(hertz) == 30 and relative(real + 1j * imaginary, response(system, 2 * np.pi * hertz)[:, 1, 0]) < 1e-6


@pytest.mark.parametrize("source", "SYZGH")
@pytest.mark.parametrize("target", "yzgh")
def test_each_parameter_is_converted_to_each_as_scikit_rf_does(here, source, target):
    model, system = network(2, source, 75)
    dl.export(model, f"a.{target}2p", omega=OMEGA)
    H, z0 = response(system, OMEGA), np.full((len(OMEGA), 2), 75)
    S = H if source == "S" else getattr(skrf.network, f"{source.lower()}2s")(H, z0)
    assert relative(dl.read(f"a.{target}2p").H, getattr(skrf.network, f"s2{target}")(S, z0)) < 1e-8


def test_a_huge_impedance_is_kept_and_one_that_does_not_exist_is_refused(here):
    omega = np.geomspace(1e-4, 1e3, 50)
    dl.export(dl.fit((omega, 1e-14 + 1e-12j * omega), parameter="Y", weight="relative"), "a.z1p", omega=omega)
    assert np.allclose(dl.read("a.z1p").H.ravel(), 1 / (1e-14 + 1e-12j * omega), rtol=1e-6)
    series = 1 / (10 + 1j * omega)[:, None, None] * [[1, -1], [-1, 1]]
    with pytest.raises(dl.InputError, match="no Z parameters"):
        dl.export(dl.fit((omega, noisy(series, 1e-9)), parameter="Y"), "b.z2p")
    assert not list(here.glob("*b.z2p*"))
