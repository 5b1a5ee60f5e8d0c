"""Titles, names and remarks that decide which numbers are the cut, and at which frequency."""

import numpy as np
import openpyxl
import pytest

from beamhil import Array, CutChoice, InputError, read_cut
from beamhil.lut.readers.pattern_csv import read_patterns
from support import cli, cli_json
from support.cuts import ANGLES, LEVELS, OTHER, assert_the_beam, followed, lines

VOLTS = 10 ** (LEVELS / 20)
TURNED = 5 * VOLTS * np.exp(1j * np.radians(7 * ANGLES))
PARTS = lines(ANGLES, TURNED.real, TURNED.imag)
CUT, LOSS = lines(ANGLES, LEVELS), lines(ANGLES, -LEVELS)
PHASES = (17 * ANGLES + 180) % 360 - 180
ARRAY = Array.line(2, 0.5, 5.8e9)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="c.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


ADVICE = {
    "untitled parts": (PARTS, "--level 2+j3"),
    "a lock-in's parts": ("angle,X,Y\n" + PARTS, "--level 2+j3"),
    "I and Q": ("angle,I (V),Q (V)\n" + PARTS, ""),
    "in words": ("angle,in-phase,quadrature\n" + PARTS, ""),
    "unlike titles": ("angle,Real part,Imaginary\n" + PARTS, ""),
    "parts by frequency": (
        "0,1e9,1e9,2e9,2e9\n" + lines(ANGLES, TURNED.real, TURNED.imag, TURNED.imag, VOLTS),
        "--frequency-hz 1e9 --level 2+j3",
    ),
    "phase before level": (
        "0,1e9,1e9,2e9,2e9\n" + lines(ANGLES, PHASES, LEVELS, PHASES, OTHER),
        "--frequency-hz 1e9",
    ),
    "titles under frequencies": (
        ",1 GHz,,2 GHz,\nAngle,dB,Phase,dB,Phase\n" + lines(ANGLES, LEVELS, PHASES, OTHER, PHASES),
        "--frequency-hz 1e9",
    ),
    "a limit line": ("angle,Limit (dB),Unit 7\n" + lines(ANGLES, OTHER, LEVELS), "--level Unit 7"),
    "a monitor": ("angle,Tx power (dBm),Rx\n" + lines(ANGLES, OTHER, LEVELS), "--level Rx"),
    "efficiency": (
        "angle,Total efficiency (dB),dBi\n" + lines(ANGLES, OTHER, LEVELS),
        "--level dBi",
    ),
    "steering angles": (
        "steer angle,angle,dB\n" + lines(10, ANGLES, LEVELS) + lines(-30, ANGLES, OTHER),
        "--where steer angle=10",
    ),
    "dB down": ("angle,dB down\n" + LOSS, ""),
    "a loss with": ("angle,Loss with radome (dB)\n" + LOSS, ""),
    "a gain with": ("angle,Gain with loss (dB)\n" + lines(ANGLES, LEVELS + 200), ""),
    "squared": ("angle,|E|^2 (V/m)^2\n" + lines(ANGLES, VOLTS**2), ""),
    "fixed point": (
        "angle (0.1 deg),level (0.01 dB)\n" + lines(10 * ANGLES, (100 * LEVELS).round()),
        "",
    ),
}


@pytest.mark.parametrize(("text", "options"), ADVICE.values(), ids=ADVICE)
def test_the_advice_leads_to_the_beam(saved, text, options):
    result, added = followed(saved(text))
    assert added == options
    assert_the_beam(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle,dB\n" + LOSS, "upside down"),
        ("angle,dBm\n" + lines(ANGLES, np.where(ANGLES == 4, 0, LEVELS - 40)), "line 34 has the"),
        ("Sample,dB\n" + lines(ANGLES + 60, LEVELS), "is no angle"),
    ],
)
def test_what_cannot_be_a_cut(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_cut(saved(text))


def test_one_column_has_one_value(saved):
    result = cli("analyze", saved("angle,dB\n" + CUT), "--where", "phi=0", "--where", "phi=90")
    assert "twice" in result.stderr


@pytest.mark.parametrize("kind", ["Modulation", "Intermediate", "Design", "Tone"])
def test_a_frequency_of_the_bench_is_not_the_cuts(saved, kind):
    assert read_cut(saved(f"# {kind} frequency: 70 MHz\nangle,dB\n" + CUT)).frequency_hz is None


def test_a_frequency_in_a_files_name(saved):
    path = saved("angle,dB\n" + CUT, "farfield (f=5600) [1].txt")
    assert read_cut(path, array=ARRAY).frequency_hz == 5.6e9
    with pytest.raises(InputError, match=r"at 5\.6 GHz, not at 9 GHz"):
        read_cut(path, CutChoice(frequency_hz=9e9))
    assert "name says 2.4 GHz" in read_cut(saved(CUT, "h_2.4GHz.txt"), array=ARRAY).notes[0]


def test_a_project_settles_the_unit_of_frequencies_but_not_of_steering_angles(saved):
    two = lines(ANGLES, OTHER, LEVELS)
    cut = read_cut(saved("angle,5600,5800\n" + two), array=ARRAY)
    assert (cut.frequency_hz, cut.figures.peak_deg) == (5.8e9, 10)
    assert (
        read_cut(saved("freq,angle,dB\n" + lines(2.4, ANGLES, LEVELS)), array=ARRAY).frequency_hz
        == 2.4e9
    )
    with pytest.raises(InputError, match="which column"):
        read_cut(saved("angle,10,30\n" + two), array=ARRAY.at(10e9))


def test_a_worksheet_for_each_frequency(tmp_path):
    book = openpyxl.Workbook()
    for name, levels in (("5.6 GHz", OTHER), ("5.8 GHz", LEVELS)):
        sheet = book.create_sheet(name)
        for row in [("angle", "dB"), *zip(ANGLES.tolist(), levels.tolist(), strict=True)]:
            sheet.append(row)
    book.save(path := tmp_path / "c.xlsx")
    assert_the_beam(cli_json("analyze", path, "--frequency-hz", 5.8e9))
    with pytest.raises(InputError, match=r"at 5\.6 GHz, not at 5\.8 GHz"):
        read_cut(path, CutChoice(where={"sheet": "5.6 GHz"}, frequency_hz=5.8e9))


def test_the_parameter_of_a_swept_network_file(saved):
    block = "VAR angle(real) = {}\nBEGIN ACDATA\n# GHz S RI R 50\n% F n11x n11y n21x n21y n12x n12y n22x n22y\n1 1 0 {} 0 {} 0 1 0\nEND\n"  # noqa: E501
    path = saved("".join(map(block.format, ANGLES, VOLTS, VOLTS / 10)), "s.mdf")
    assert_the_beam(cli_json("analyze", path), 0)
    assert_the_beam(cli_json("analyze", path, "--parameter", "s12"), -20)
    assert "no column of S31" in cli("analyze", path, "--parameter", "S31").stderr


def test_a_variable_in_hfss_titles(saved):
    title = "dB(GainTotal) [] - Freq='1GHz' Phi='{}deg'".format
    path = saved(f"Theta [deg],{title(0)},{title(90)}\n" + lines(ANGLES, OTHER, LEVELS))
    cut = read_cut(path, CutChoice(where={"phi": "90"}))
    assert (cut.figures.peak_deg, cut.phi_deg) == (10, 90)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("az_-{}", (-8, "azimuth", 0, None)),
        ("az-{}", (8, "azimuth", 0, None)),
        ("el_{}", (8, "elevation", 0, None)),
        ("el-30_az{}", (8, "azimuth", -30, None)),
        ("phi90_theta{}", (8, "azimuth", 0, 90)),
        ("meas_{}", None),
        ("x_{}mm", None),
    ],
)
def test_what_a_turntables_file_names_say(saved, tmp_path, name, expected):
    for angle, level in ((7, 0.5), (8, 1), (9, 0.4)):
        saved(f"# GHz S RI R 50\n1 0 0 {level} 0 0 0 0 0\n", name.format(angle) + ".s2p")
    if expected is None:
        with pytest.raises(InputError, match="does not look like an angle"):
            read_cut(tmp_path)
    else:
        cut = read_cut(tmp_path)
        assert (cut.figures.peak_deg, cut.along, cut.other_deg, cut.phi_deg) == expected


def pattern_rows(angles, *values):
    return lines(5.8e9, angles, 0, *values)


HEAD = "frequency_hz,{},element,{}\n".format
ONE = Array.line(1, 0.5, 5.8e9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pattern_rows(ANGLES, LEVELS, PHASES), "looks like a phase"),
        (HEAD("angle", "real,imag") + pattern_rows(np.radians(ANGLES), VOLTS, 0), "not be in deg"),
        (HEAD("angle_deg", "dB down,phase_deg") + pattern_rows(ANGLES, -LEVELS, 0), "is a loss"),
        (
            HEAD("angle_deg", "re_x,im_x,re_co,im_co") + pattern_rows(ANGLES, 0.1, 0, VOLTS, 0),
            "one polarisation",
        ),
    ],
)
def test_a_pattern_csv_in_doubt(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_patterns(saved(text), ONE)


def test_a_pattern_csv_of_milliradians_and_squares(saved):
    rows = pattern_rows(1e3 * np.radians(ANGLES), VOLTS**2, 0)
    path = saved(HEAD("angle (mrad)", "magnitude_squared,phase_deg") + rows)
    array = Array(ONE.positions_m, 5.8e9, patterns=read_patterns(path, ONE))
    np.testing.assert_allclose(abs(array.response(ANGLES)[:, 0]), VOLTS, atol=1e-6)


def cst_text(quantity):
    head = f"Theta [deg.]  Phi [deg.]  Abs({quantity})[dB]  Abs(Theta)[dB]  Phase(Theta)[deg.]  "
    rows = lines(ANGLES, 0, LEVELS, LEVELS, 0, -200, 0, between="  ")
    return f"{head}Abs(Phi)[dB]  Phase(Phi)[deg.]\n{rows}"


def test_the_ports_of_a_set_share_a_quantity_and_keep_their_named_frequency(saved, tmp_path):
    saved(cst_text("E"), "far 5.6GHz [1].txt")
    saved(cst_text("Grlz"), "far 5.6GHz [2].txt")
    with pytest.raises(InputError, match="same quantity"):
        read_patterns(tmp_path, ARRAY, False)
    saved(cst_text("E"), "far 5.6GHz [2].txt")
    assert read_patterns(tmp_path, ARRAY, False).frequencies_hz.tolist() == [5.6e9]


@pytest.mark.parametrize(
    "text",
    [
        "i,angle,TX gain (dB),Humidity\n" + lines(np.arange(61), ANGLES, LEVELS, 40 + PHASES / 99),
        "angle,dB\n" + lines(ANGLES, np.where(ANGLES == 10, 0, -30)),
        "angle,dB\n" + lines(ANGLES, np.maximum(LEVELS + 30, 0)),
        "theta,phi,freq index,dB\n" + lines(ANGLES, "inf", 3, LEVELS),
    ],
)
def test_what_only_resembles_a_misread(saved, text):
    cut = read_cut(saved(text), array=ARRAY)
    assert (cut.figures.peak_deg, cut.frequency_hz, cut.phi_deg) == (10, None, None)
