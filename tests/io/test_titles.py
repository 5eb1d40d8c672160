"""Titles and layouts of the kinds that instruments and simulators write, each holding one known impedance."""

import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dist_loewner as dl
from dist_loewner.io.readers.reading import read_times

F = np.geomspace(1e4, 0.1, 26)
Z = 20 + 100 / (1 + 2j * np.pi * F * 0.01)
SIZE, DEGREES, DB = np.abs(Z), np.angle(Z, deg=True), 20 * np.log10(np.abs(Z))
ONE = np.ones(26)


def table(titles, *columns, separator=","):
    rows = (separator.join(f"{x:.12e}" if not isinstance(x, str) else x for x in row) for row in zip(*columns))
    return "\n".join([titles, *rows]) + "\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "a.txt").write_text(text, encoding)
    return dl.read(path, **options)


def holds_z(data, wanted=Z):
    return np.allclose(data.omega, 2 * np.pi * F, rtol=1e-9) and np.allclose(data.H.ravel(), wanted, rtol=1e-8, atol=0)


UNDERSTOOD = {
    "Frequency (Hz),Z' (Ω),-Z'' (Ω),Z (Ω),-Phase (°)": (F, Z.real, -Z.imag, SIZE, -DEGREES),
    "Freq(Hz),Ampl,Bias,Time(Sec),Z'(a),Z''(b),GD": (F, ONE, ONE, ONE, Z.real, Z.imag, ONE),
    "f/kHz,Z\u2032/MΩ,\u2212Z\u2033/kΩ": (F / 1e3, Z.real / 1e6, -Z.imag / 1e3),
    "Frequency [Hz],Z_re [mOhm],Z_im [mOhm]": (F, Z.real * 1e3, Z.imag * 1e3),
    "freq,Zreal (Ohm.cm²),Zimag (Ohm.cm²)": (F, Z.real, Z.imag),
    "freq,Zre (kOhm cm2),neg. Zim (kOhm cm2)": (F, Z.real / 1e3, -Z.imag / 1e3),
    "Frequency,R (Ohm),X (Ohm)": (F, Z.real, Z.imag),
    "Frequency,Resistance,Reactance": (F, Z.real, Z.imag),
    "Frequency,Rs,Xs,Q": (F, Z.real, Z.imag, ONE),
    "Freq,Zmod,Zphz": (F, SIZE, DEGREES),
    "Frequency (Hz),Impedance (kΩ),Phase Angle": (F, SIZE / 1e3, DEGREES),
    "Frequency,|Z|,θ (mrad)": (F, SIZE, 1e3 * np.angle(Z)),
    "log10(f),log|Z|,-Phase/deg": (np.log10(F), np.log10(SIZE), -DEGREES),
    "ln(omega),log(Z/ohm),phase (deg)": (np.log(2 * np.pi * F), np.log10(SIZE), DEGREES),
    "freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm,Re(Y)/Ohm-1,Im(Y)/Ohm-1,cycle number": (
        F,
        Z.real,
        -Z.imag,
        (1 / Z).real,
        (1 / Z).imag,
        ONE,
    ),
    "IFBW (Hz),Frequency (Hz),Level (dBµV),Level (deg)": (ONE, F, DB + 120, DEGREES),
    "Frequency,Magnitude (dBmV),Phase (deg)": (F, DB + 60, DEGREES),
    "Freq [Hz],dB10(V(out)) [],ang_rad(V(out)) [rad]": (F, DB / 2, np.angle(Z)),
    "Frequency,20*log10(|H|),Phase (deg)": (F, DB, DEGREES),
    "Frequency,S21 Log Mag,S21 Phase(°)": (F, DB, DEGREES),
    "frequency,vdb(out),vp(out) (rad)": (F, DB, np.angle(Z)),
    "frequency,vr(out),vi(out)": (F, Z.real, Z.imag),
    "FREQ,Re(V(OUT)),Im(V(OUT))": (F, Z.real, Z.imag),
    "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)": (ONE, F, ONE, DB, DEGREES),
    "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)": (F, ONE, DB, DEGREES),
    "Frequency (Hz),Trace 1: Gain: Magnitude (dB),Trace 2: Gain: Phase (°)": (F, DB, DEGREES),
    "Frequency (Hz),Real (mm/N),Imag (mm/N)": (F, Z.real * 1e3, Z.imag * 1e3),
    "freq[Hz],re:Trc1_S21,im:Trc1_S21": (F, Z.real, Z.imag),
    "Definition=Segment #,Frequency(Hz),E Real,E Imag,I Real,I Imag,Z Real,Z Imag,0": (
        ONE,
        F,
        *[ONE] * 4,
        Z.real,
        Z.imag,
    ),
    "freq / Hz,neg. Phase / °,Idc / uA,Z / Ohm,Z' / Ohm,-Z'' / Ohm,Cs / F": (
        F,
        -DEGREES,
        ONE,
        SIZE,
        Z.real,
        -Z.imag,
        ONE,
    ),
    "Number,Frequency/Hz,Impedance/Ohm,Phase/deg,Significance": (ONE, F, SIZE, DEGREES, ONE),
    "frequency,vr(ms),vi(ms)": (F, Z.real, Z.imag),
    "f,H amp,H deg": (F, SIZE, DEGREES),
    "f,Real ((m/s^2)/N),Imag ((m/s^2)/N)": (F, Z.real, Z.imag),
    "part,f,re,im": (["the first of two cells on the board"] * 26, F, Z.real, Z.imag),
    "f,ReZ,ImZ": (F, Z.real, Z.imag),
    "f,Re(V),Im(V)": (F, Z.real, Z.imag),
    "f,|Z| (Kiloohm),Phase (pi rad)": (F, SIZE / 1e3, DEGREES / 180),
    "f,Amplitude (mV RMS),Phase (deg)": (F, SIZE * 1e3, DEGREES),
    "f,Re(V(db)),Im(V(db))": (F, Z.real, Z.imag),
    "f,Real (a.u.),Imag (a.u.)": (F, Z.real, Z.imag),
    "f,Vout/Vin (dB),Vout/Vin (deg)": (F, DB, DEGREES),
    "f,S21 - Real,S21 - Imag": (F, Z.real, Z.imag),
    "f,omega,Real (cm),Imag (cm)": (F, 2 * np.pi * F, Z.real * 100, Z.imag * 100),
    "f,Re(V(mV)),Im(V(mV))": (F, Z.real * 1e3, Z.imag * 1e3),
}


@pytest.mark.parametrize("titles", UNDERSTOOD)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_every_part_of_a_title_is_applied(tmp_path, titles, separator):
    assert holds_z(read(tmp_path, table(titles.replace(",", separator), *UNDERSTOOD[titles], separator=separator)))


@pytest.mark.parametrize(
    "titles",
    [
        "1/f,re,im",
        "Frequency (x10^3 Hz),re,im",
        "sqrt(omega),re,im",
        "f,Re(Z)*1000,Im(Z)*1000",
        "f,Re(1/Z),Im(1/Z)",
        "f,|H|^2,deg",
        "f,Magnitude (dBm),deg",
        "f,log magnitude,deg",
        "f,log(Re Z),log(-Im Z)",
        "f,S11 dB,S21 deg",
        "f,Rp,Xp",
        "f,Magnitude (Np),deg",
        "f,Z/furlong,deg",
        "f,Z' (1000 Ohm),Z'' (1000 Ohm)",
        "F,ZMOD (MOHM),ZPHZ",
        "f,Cell Z',Cell-Z''",
        "f,Magnitude,Phase delay (s)",
    ],
)
def test_a_title_that_is_not_wholly_understood_is_refused(tmp_path, titles):
    with pytest.raises(dl.InputError, match="--columns"):
        read(tmp_path, table(titles, F, SIZE, DEGREES))


def test_ohms_make_an_impedance_and_a_row_of_units_counts(tmp_path):
    data = read(tmp_path, table("Freq,Zreal,Zimag\nkHz,kohm,kohm", F / 1e3, Z.real / 1e3, Z.imag / 1e3))
    assert holds_z(data) and data.parameter == "Z" and "times 1000" in data.notices[0]


def test_titles_in_one_pair_of_quotes_below_a_header_with_numbers(tmp_path):
    head = '"Z60W Data File: Version 1.1"\n0,2,0,1,0.1,10000\n26\n"  Freq (Hz)   Ampl   Z\'(a)   Z\'\'(b)"'
    assert holds_z(read(tmp_path, table(head, F, ONE, Z.real, Z.imag)))


def test_an_imaginary_part_that_contradicts_the_phase_is_refused(tmp_path):
    with pytest.raises(dl.InputError, match="contradict"):
        read(tmp_path, table("f,Z',Z'',Phase/deg", F, Z.real, -Z.imag, DEGREES))


def test_three_axes_are_three_outputs_and_no_impedance(tmp_path):
    data = read(tmp_path, table("f,X re,X im,Y re,Y im,Z re,Z im", F, *[Z.real, Z.imag] * 3))
    assert data.H.shape == (26, 3, 1) and data.parameter is None


def test_numbers_in_brackets_are_negative(tmp_path):
    assert holds_z(read(tmp_path, table("f,re,im", F, Z.real, [f"({-x:.12f})" for x in Z.imag])))


def test_a_lone_zero_at_dc_stays_but_not_one_before_a_falling_sweep(tmp_path):
    assert len(read(tmp_path, "f,re,im\n0,0,0\n1,1,2\n2,1,3\n").omega) == 3
    assert holds_z(read(tmp_path, table("f,re,im\n0,0,0", F, Z.real, Z.imag)))


def test_blocks_of_magnitude_and_phase_are_joined_and_other_tables_are_named(tmp_path):
    blocks = [
        table(f'#"Frequency / Hz"\t"S2,1 [{part}]"\n#---', F, x, separator="\t")
        for part, x in (("Magnitude in dB", DB), ("Phase in Degrees", DEGREES))
    ]
    data = read(tmp_path, "".join(blocks) + table("Time\tVoltage\tCurrent", F, F, F, separator="\t"))
    assert holds_z(data) and "lines 58 to 83" in data.notices[-1]
    with pytest.raises(dl.InputError, match="different frequencies"):
        read(tmp_path, table("f,S11_re,S11_im", F, F, F) + table("f,S21_re,S21_im", 2 * F, Z.real, Z.imag))
    assert holds_z(
        read(
            tmp_path,
            table("f,S11_re,S11_im", 2 * F, F, F) + table("f,S21_re,S21_im", F, Z.real, Z.imag),
            response="S21",
        )
    )


def test_a_simulators_pages_and_steps(tmp_path):
    rows = [f"{k}\t{f:.12e}\t{z.real:.12e},\t{z.imag:.12e}\t\n" for k, (f, z) in enumerate(zip(F, Z))]
    head = "\f   the circuit\n   AC Analysis  Mon Jan  1 10:00:00  2024\n-----\nIndex   frequency   v(out)\n-----\n"
    assert holds_z(read(tmp_path, head + "".join(rows[:10]) + head + "".join(rows[10:])))
    runs = [
        f"Step Information: R={k}K  (Run: {k}/2)\n"
        + "".join(f"{f:.12e}\t{k * z.real:.12e},{z.imag:.12e}\n" for f, z in zip(F, Z))
        for k in (2, 1)
    ]
    with pytest.raises(dl.InputError, match="2 sweeps.*--trace 1"):
        read(tmp_path, text := "Freq.\tV(out)\n" + "".join(runs))
    assert holds_z(read(tmp_path, text, trace=2))


def test_text_between_the_rows_does_not_cut_the_table_short(tmp_path):
    with pytest.raises(dl.InputError, match="line 4 is text"):
        read(tmp_path, "f,re,im\n1,1,1\n2,1,2\noverload\n3,1,3\n4,1,4\n")


@pytest.mark.parametrize("layout", ["interleaved", "other grids"])
def test_traces_are_told_apart_in_any_layout(tmp_path, layout):
    other = F if layout == "interleaved" else F * 1.01
    rows = np.array([np.repeat([1.0, 2], 26), np.append(other, F), np.append(1.1 * Z.real, Z.real), np.tile(Z.imag, 2)])
    rows = rows[:, np.argsort(-rows[1], kind="stable")] if layout == "interleaved" else rows
    with pytest.raises(dl.InputError, match="'bias/V' is 1, 2"):
        read(tmp_path, text := table("bias/V,f,re,im", *rows))
    assert holds_z(read(tmp_path, text, trace="bias=2")) and holds_z(read(tmp_path, text, trace=2))


def test_a_spreadsheet_is_read_from_whichever_sheet_has_the_sweep(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["Operator", "none"], ["Bias", 1, 2], ["Area", 3, 4]):
        book.active.append(row)
    sheet = book.create_sheet("EIS")
    for row in (
        [],
        [None, "Frequency (Hz)", "Z' (Ω)", "-Z'' (Ω)"],
        *([None, f, z.real, -z.imag] for f, z in zip(F, Z)),
    ):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert holds_z(dl.read(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("title", ["Frequency (cm-1)", "freq (normalised)", "freq/fs", "f in kc", "f (rad/sample)"])
def test_a_unit_of_frequency_that_is_not_known_must_be_given(tmp_path, title):
    with pytest.raises(dl.InputError, match="--unit"):
        read(tmp_path, text := table(f"{title},re,im", F / 1e3, Z.real, Z.imag))
    assert holds_z(read(tmp_path, text, unit="kHz"))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_of_either_sign_and_a_lag_are_undone(tmp_path, sign):
    H = 1 / (1 + 2j * np.pi * F * 0.01)
    columns = F, sign * 20 * np.log10(np.abs(H)), -np.angle(H, deg=True)
    assert holds_z(read(tmp_path, table("f,Return Loss (dB),Phase lag (deg)", *columns)), H)


def test_a_row_of_units_counts_above_the_titles_too(tmp_path):
    assert holds_z(read(tmp_path, table("kHz,kohm,kohm\nFreq,Zreal,Zimag", F / 1e3, Z.real / 1e3, Z.imag / 1e3)))


@pytest.mark.parametrize(
    ("titles", "columns", "cause"),
    [
        ("f,Z re,Z im,|Z| (kOhm)", (F, Z.real, Z.imag, SIZE), "contradicts"),
        ("f,omega,re,im", (F, F, Z.real, Z.imag), "disagree"),
        ("f,S11 re,S11 im,S21 mag (Np),S21 deg", (F, Z.real, Z.imag, SIZE, DEGREES), "'Np' is not a known unit"),
        ("f,Re H (mil/lbf),Im H (mil/lbf)", (F, Z.real, Z.imag), "'mil/lbf' is not a known unit"),
        ("f,Re Z (kOhm),Im Z", (F, Z.real, Z.imag), "only one has a unit"),
        ("f,S11_re,S11_im,S12_re,S12_im,S21_re,S21_im,S22_re", (F, *[Z.real] * 7), "'S22_re' has no partner"),
        ("f,re,im", (F, Z.real, [""] * 26), "'im' cannot be used, since it is empty"),
    ],
)
def test_what_does_not_add_up_is_refused_and_not_left_out(tmp_path, titles, columns, cause):
    with pytest.raises(dl.InputError, match=cause):
        read(tmp_path, table(titles, *columns))


def test_a_purely_real_response_is_called_half_of_one(tmp_path):
    with pytest.warns(dl.FitWarning, match="purely real"):
        dl.fit(read(tmp_path, table("f,re,im", F, SIZE, 0 * F)))
    with pytest.raises(dl.InputError, match="purely real sweeps") as refusal:
        read(tmp_path, table("f,re,im", np.tile(F, 2), np.append(SIZE, DEGREES), np.zeros(52)))
    assert "--trace" not in str(refusal.value)


PREFIXES = dict(zip([*"fpnu\xb5\u03bcmkMGT", ""], 10.0 ** np.array([-15, -12, -9, -6, -6, -6, -3, 3, 6, 9, 12, 0])))


@pytest.mark.parametrize(
    "unit", ["S", "s", "V", "A", "F", "H", "N", "m", "Pa", "T", "Nm", "Ohm", "\u03a9", "mho", "m/N", "C/N", "W"]
)
def test_every_prefix_of_every_unit_counts(tmp_path, unit):
    for prefix, scale in PREFIXES.items():
        titles = f"f,Real ({prefix}{unit}),Imag [{prefix}{unit}]"
        assert holds_z(read(tmp_path, table(titles, F, Z.real / scale, Z.imag / scale))), titles


@pytest.mark.parametrize(
    "text", ["time (\xb5s),u (mV)\n0,0\n0.001,500\n2,1000", "0 0\n1n 500m\n2us 1V", "0 0\n1n .5\n2e-6 1"]
)
def test_a_waveforms_units_and_suffixes_count(tmp_path, text):
    (path := tmp_path / "a.txt").write_text(text, "utf-8")
    t, u, _ = read_times(path)
    assert t == pytest.approx([0, 1e-9, 2e-6], abs=0) and u.ravel() == pytest.approx([0, 0.5, 1])
    path.write_text(text + "\n3M 1", "utf-8")
    with pytest.raises(dl.InputError, match="milli or mega"):
        read_times(path)


def test_a_bare_magnitude_is_warned_of_until_its_unit_is_given(tmp_path):
    text = table("f,Gain,Phase (deg)", F, DB, DEGREES)
    with pytest.warns(dl.FitWarning) as caught:
        dl.fit(read(tmp_path, text))
    assert "--magnitude-unit dB" in str(caught[0].message)
    assert holds_z(data := read(tmp_path, text, magnitude_unit="dB")) and len(data.notices) == 1


def test_a_row_of_parameters_names_the_columns_below_it(tmp_path):
    data = read(tmp_path, table(",S21,,S11,\nf,re,im,re,im", F, Z.real, Z.imag, ONE, ONE))
    assert data.names == ("S11", "S21") and np.allclose(data.H[:, 1, 0], Z)


@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        ("f,Re(Z),Im(Z),|Z| (kOhm)", (F, Z.real, Z.imag, SIZE)),
        ("f,Z',Z'',|Z|,Z phase/deg", (F, Z.real, -Z.imag, SIZE, DEGREES)),
        ("f,S11 re,S11 im,S21 mag (Np),S21 deg", (F, Z.real, Z.imag, SIZE, DEGREES)),
        ("", (F, Z.real, Z.imag, ONE)),
        ("f,Magnitude,deg", (F, DB - 40, DEGREES)),
    ],
)
def test_the_last_option_that_a_refusal_spells_out_reads_the_file(tmp_path, titles, columns):
    with pytest.raises(dl.InputError) as refusal:
        read(tmp_path, text := table(titles, *columns))
    advised = re.findall(r"""--(response|magnitude-unit|columns(?= f)) ((?:'[^']*'|"'")+|\S+)""", str(refusal.value))
    name, value = advised[-1]
    data = read(tmp_path, text, **{name.replace("-", "_"): shlex.split(value)[0]})
    assert holds_z(data, Z / 100 if "Magnitude" in titles else Z)


# Each spelling, with what its column shows; a unit with None is outside the vocabulary.
PAIRS = [(re, Z.real, im, Z.imag) for re, im in (("Z'", "Z''"), ("Re(Z)", "Im(Z)"), ("Z real", "Z imaginary"))]
PAIRS += [(size, SIZE, phase, DEGREES) for size, phase in (("|Z|", "Phase"), ("Magnitude", "theta"))]
SIZES = {
    "Ohm": 1,
    "kOhm": 1e3,
    "m\u03a9": 1e-3,
    "Megaohm": 1e6,
    "uV": 1e-6,
    "mm/N": 1e-3,
    "statohm": None,
    "kfoo": None,
}
ANGLES = {"deg": 1, "Grad": 1, "rad": 180 / np.pi, "mrad": 0.18 / np.pi, "pi rad": 180, "arcmin": None}
HERTZ = {"Hz": 1, "kHz": 1e3, "rad/s": 0.5 / np.pi, "cpm": 1 / 60, "fortnights": None}
FOREIGN = st.sampled_from(["", "Cell", "Probe 7", "Messung", "bridge", "A2", "north pier"])


@settings(max_examples=200)
@given(st.data())
def test_any_title_of_the_grammar_is_read_rightly_or_refused(tmp_path_factory, data):
    before, after = data.draw(FOREIGN), data.draw(FOREIGN)
    form = "{0} {1} " + data.draw(st.sampled_from(["({2}) {3}", "{3} [{2}]", "{3} / {2}", "{3} in {2}"]))
    first, one, second, other = data.draw(st.sampled_from(PAIRS))
    size, hertz, sign = (data.draw(st.sampled_from(list(kind))) for kind in (SIZES, HERTZ, ["", "-", "neg. "]))
    last = data.draw(st.sampled_from(list(ANGLES))) if other is DEGREES else size
    scales = HERTZ[hertz], SIZES[size], (SIZES | ANGLES)[last]
    titles = [form.format("", "Frequency", hertz, ""), form.format(before, first, size, after)]
    titles.append(form.format(before, sign + second, last, after))
    columns = [values / (scale or 7) for values, scale in zip((F, one, other * (-1 if sign else 1)), scales)]
    try:
        assert holds_z(read(tmp_path_factory.getbasetemp(), table(";".join(titles), *columns, separator=";")))
    except dl.InputError:
        assert None in scales
