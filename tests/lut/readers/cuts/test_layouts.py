"""Tables that could be read wrongly in silence, and the advice that leads to the right cut."""

import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.far_field.cut import CutChoice
from beamhil.lut.readers.cuts.reader import read_cut
from support import cli, cli_json
from support.cuts import ANGLES, LEVELS, OTHER, assert_the_beam, followed, lines, raster
from support.far_fields import gaussian_db

VOLTS = 10 ** (LEVELS / 20)
TURNED = VOLTS * np.exp(1j * np.radians(7 * ANGLES))
CUT, CROSS = lines(ANGLES, LEVELS), lines(ANGLES, OTHER)
THREE = lines(ANGLES, LEVELS, OTHER, OTHER - 1)
CIRCLE = np.arange(0, 360, 2)
BETWEEN = ANGLES + 0.7
LATE = gaussian_db(BETWEEN, -30, 12) - 5


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "c.txt").write_text(text, encoding="utf-8")
        return tmp_path / "c.txt"

    return save


def across(corner, down, titles, matrix):
    return lines([corner], *([title] for title in titles)) + lines(down, *np.transpose(matrix))


ADVICE = {
    "frequency row": ("First [GHz]: 5.6\n0,5.6,5.8,6\n" + THREE, "--frequency-hz 5.6e9"),
    "no unit": ("0,5600,5800,6100\n" + THREE, "--level level at 5600"),
    "hertz, empty corner": (",5.6e9,5.8e9,6e9\n" + THREE, "--frequency-hz 5.6e9"),
    "units, empty corner": (",5.6 GHz,5.8 GHz,6 GHz\n" + THREE, "--frequency-hz 5.6e9"),
    "a count in the corner": ("61,1e9,2e9,3e9\n" + THREE, "--frequency-hz 1e9"),
    "frequencies in any order": ("0,5e9,9e9,7e9\n" + THREE, "--frequency-hz 5e9"),
    "angles from 0": ("0,0,90\n" + lines(ANGLES, LEVELS, OTHER), "--level level at 0"),
    "counts": ("61,2\n" + CUT, ""),
    "below remarks": ("Log\nBy,me\nAngle,1e9,2e9,3e9\n" + THREE, "--frequency-hz 1e9"),
    "milliradians": ("angle (mrad),dB\n" + lines(np.radians(ANGLES) * 1e3, LEVELS), ""),
    "one frequency": ("0,5.8\n" + CUT, ""),
    "titles": ("Angle,5.6 GHz,5.8 GHz,6 GHz\n" + THREE, "--frequency-hz 5.6e9"),
    "names": ("az,s21_900mhz,s21_2p4ghz,s21_5ghz\n" + THREE, "--frequency-hz 900e6"),
    "corner": ("Angle\\Freq (MHz),900,950,990\n" + THREE, "--frequency-hz 900e6"),
    "titled corner": ("Freq (GHz),5.6,5.8,6\n" + THREE, "--frequency-hz 5.6e9"),
    "two header rows": ("Angle,Gain,Gain,Gain\n,1e9,2e9,4e9\n" + THREE, "--frequency-hz 1e9"),
    "from 0°": (
        "0,1e9,2e9\n" + lines(CIRCLE, gaussian_db(CIRCLE, 10), gaussian_db(CIRCLE, 50)),
        "--frequency-hz 1e9",
    ),
    "from 2°": (
        "0,7,8,9\n" + lines(CIRCLE + 2, *(gaussian_db(CIRCLE + 2, k) for k in (10, 12, 14))),
        "--level level at 7",
    ),
    "pairs, decimal commas": (
        "[GHz]\n0\t0\t0\t0\t5,6\t5,6\t5,8\t5,8\n"
        + lines(ANGLES, 0, 90, 0, LEVELS, 3 * ANGLES, OTHER, ANGLES, between="\t").replace(
            ".", ","
        ),
        "--frequency-hz 5.6e9",
    ),
    "a row for each frequency": (
        across("Freq (GHz)", [5, 6], ANGLES, [LEVELS, OTHER]),
        "--frequency-hz 5e9",
    ),
    "theta by phi": (
        across(
            "theta\\phi",
            CIRCLE[:91],
            [0, 90, 180, 270],
            raster(CIRCLE[:91], [0, 90, 180, 270])[2].reshape(4, -1).T,
        ),
        "--where phi=0",
    ),
    "frequencies with no unit": (
        "freq,angle,dB\n" + lines(5.6, ANGLES, LEVELS) + lines(5.8, ANGLES, OTHER),
        "--where freq=5.6",
    ),
    "text column": (
        "angle,dB,pol\n" + lines(ANGLES, LEVELS, "H") + lines(BETWEEN, LATE, "V"),
        "--where pol=H",
    ),
    "there and back": (
        "angle,dB,port\n" + lines(ANGLES, LEVELS, 1) + lines(BETWEEN[::-1], LATE[::-1], 2),
        "--where port=1",
    ),
    "taking turns": (
        "angle,dB,pol\n"
        + lines(np.c_[ANGLES, BETWEEN].ravel(), np.c_[LEVELS, LATE].ravel(), ["co", "x"] * 61),
        "--where pol=co",
    ),
    "passes": ("angle,dB\n" + CUT + lines(BETWEEN, LATE), "--where pass=1"),
    "passes that zigzag": (
        "angle,dB\n" + CUT + lines(BETWEEN, gaussian_db(BETWEEN, 10) - 1.5),
        "--where pass=1",
    ),
    "two turns": (
        "angle,dB\n" + "".join(lines(CIRCLE, gaussian_db(CIRCLE, k)) for k in (10, 90)),
        "--where pass=1",
    ),
    "passes in both halves": (
        "theta,phi,dB\n"
        + lines(*raster(CIRCLE[:46], [0, 180]))
        + lines(*raster(CIRCLE[:46], [0, 180])[:2], raster(CIRCLE[:46], [180, 0])[2]),
        "--where pass=1",
    ),
    "header again": (f"angle,dB\n{CUT}angle,dB\n{CROSS}", "--where pass=1"),
    "headings": (f"E plane\nangle,dB\n{CUT}\nH plane\n{CROSS}", "--where block=E plane"),
    "comments": (f"angle,dB\n# co\n{CUT}# cross\n{CROSS}", "--where block=co"),
    "other titles": (
        f"Azimuth,Gain (dB)\n{CUT}Elevation,Gain (dB)\n{CROSS}",
        "--where block=1",
    ),
    "frequency and plane in headings": (
        "".join(
            f"Frequency: {ghz} GHz\nPhi = 0 deg\ntheta,dB\n{own}Phi = 90 deg\ntheta,dB\n{CROSS}"
            for ghz, own in ((2, CUT), (3, CROSS))
        ),
        "--frequency-hz 2e9 --where phi_deg=0",
    ),
    "radians": (
        "theta (rad),phi (rad),dB\n"
        + lines(
            *np.radians(raster(CIRCLE[:46], [0, 90, 180])[:2]).round(6),
            raster(CIRCLE[:46], [0, 90, 180])[2],
        ),
        "--where phi=0",
    ),
    "equal titles": ("angle,dB,dB,dB\n" + THREE, "--level 2"),
    "two complex values": (
        "angle,Re S21,Im S21,Re S31,Im S31\n" + lines(ANGLES, TURNED.real, TURNED.imag, OTHER, 1),
        "--level Re S21",
    ),
    "a level that is not the parts'": (
        "angle,Real,Imag,RSSI\n" + lines(ANGLES, TURNED.real, TURNED.imag, -90 - ANGLES % 3),
        "--level Real",
    ),
    "idle column": ("angle,RSSI,Real,Imag\n" + lines(ANGLES, 0, TURNED.real, TURNED.imag), ""),
    "I and Q": ("angle,I,Q\n" + lines(ANGLES, TURNED.real, TURNED.imag), ""),
    "components": (
        "theta,Re(Etheta),Im(Etheta),Re(Ephi),Im(Ephi)\n"
        + lines(ANGLES, TURNED.real, 0, 0, TURNED.imag),
        "",
    ),
    "co and cross": ("angle,X-pol (dB),Co-pol (dB)\n" + lines(ANGLES, OTHER, LEVELS), ""),
    "loss": ("angle,Path loss (dB)\n" + lines(ANGLES, 0 - LEVELS), ""),
    "loss with no unit": ("angle,attenuation\n" + lines(ANGLES, 0 - LEVELS), "--level-unit db"),
    "negative loss": ("angle,Insertion loss (dB)\n" + CUT, ""),
    "one pass, in pieces": (
        "angle,dB\n" + lines(*(np.r_[v[:20], v[45:], v[20:45]] for v in (ANGLES, LEVELS))),
        "",
    ),
    "a status": ("angle,dB,s\n" + lines(ANGLES, LEVELS, np.where(LEVELS > -20, "ok", "low")), ""),
    "a comment among the rows": ("angle,dB\n" + CUT.replace("\n20,", "\n# paused\n20,"), ""),
    "a finer pass": (
        "angle,dB\n" + CUT + lines(ANGLES[25:45] + 1, gaussian_db(ANGLES[25:45] + 1, 10)),
        "",
    ),
}


@pytest.mark.parametrize(("text", "options"), ADVICE.values(), ids=ADVICE)
def test_advice_leads_to_the_beam(saved, text, options):
    result, added = followed(saved(text))
    assert added == options
    assert_the_beam(result, peak_db=0)


def test_a_first_reading_at_boresight_is_no_header(saved):
    levels = [LEVELS + 40 + k for k in range(3)]
    first = lines([0], *([own[30]] for own in levels))
    cut = read_cut(
        saved(first + lines(ANGLES, *levels)), CutChoice(level="2", level_unit="db", angle="1")
    )
    assert len(cut.angle_deg) == len(ANGLES) + 1


def test_a_first_reading_in_a_null_is_no_header(saved):
    levels = np.where(CIRCLE, gaussian_db(CIRCLE, 10), -60)
    assert len(read_cut(saved(lines(-CIRCLE % 360, levels))).angle_deg) == len(CIRCLE)


@pytest.mark.parametrize(
    "text",
    [
        "Frequency: 5.8 GHz\nIF frequency: 10 MHz\nangle,dB\n" + CUT,
        "# Freq (MHz), 5800\nangle,dB\n" + CUT,
        "Frequency = 5,800 MHz\nangle,dB\n" + CUT,
        "f = 5.8e9\nangle,dB\n" + CUT,
        "angle,Gain at 5.8GHz (dB)\n" + CUT,
        "angle,dB,f (GHz)\n" + lines(ANGLES, LEVELS, 5.8),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_is_never_headed_with_another_frequency(saved, text):
    result, added = followed(saved(text), "--frequency-hz", 9e9)
    assert (added, result["frequency_hz"]) == ("--frequency-hz 5.8e9", 5.8e9)
    assert cli_json("analyze", saved(text))["frequency_hz"] == 5.8e9


def test_a_column_has_its_own_frequency(saved):
    path = saved("Angle,5.6 GHz,5.8 GHz,6 GHz\n" + THREE)
    assert read_cut(path, CutChoice(level="3")).frequency_hz == 5.8e9
    result, _ = followed(path, "--level", 2, "--frequency-hz", 6e9)
    assert (result["frequency_hz"], result["peak_deg"]) == (5.6e9, 10)


def test_a_frequency_with_no_unit_is_found_and_never_taken_for_hertz(saved):
    for text in ("0,5600,5800,6100\n" + THREE, "freq,angle,dB\n" + lines(5600, ANGLES, LEVELS)):
        assert read_cut(saved(text), CutChoice(frequency_hz=5.6e9)).figures.peak_deg == 10
    assert read_cut(saved(text)).frequency_hz is None


def test_a_row_of_frequencies_does_not_pass_a_beam_that_points_elsewhere(saved, tmp_path):
    (tmp_path / "p.toml").write_text(
        "frequency_hz = 5.6e9\narray = { elements = 6, spacing_wavelengths = 0.5 }\n"
        '[[beam]]\nname = "b"\nsteer_deg = 0\npointing_deg = 2\n',
        encoding="utf-8",
    )
    path = saved("First [GHz]: 5.6\n0,5.6,5.8,6\n" + THREE)
    assert_the_beam(cli_json("analyze", path, "--project", tmp_path / "p.toml", status=1))


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (range(0, 181, 2), range(0, 361, 90)),
        (range(0, 181, 2), range(-180, 181, 90)),
        (range(-180, 1, 2), range(0, 361, 90)),
        (range(-180, 181, 2), range(0, 180, 90)),
        (range(-180, 181, 2), range(0, 361, 90)),
        (range(-20, 91, 2), range(0, 360, 90)),
    ],
    ids=str,
)
def test_every_way_to_cover_the_sphere_gives_one_cut(saved, theta, phi):
    path = saved("theta,phi,dB\n" + lines(*raster(theta, phi)))
    for phi_deg, peak_deg in ((0, 10), (360, 10), (180, -10)):
        cut = read_cut(path, CutChoice(where={"phi": phi_deg}))
        assert cut.level_db == pytest.approx(gaussian_db(cut.angle_deg, peak_deg), abs=1e-4)
        assert cut.figures.hpbw_deg == pytest.approx(20, abs=1e-3)
        assert len(np.unique(cut.angle_deg)) == len(cut.angle_deg)
    cone = read_cut(path, CutChoice(where={"theta": 10}))
    assert (cone.figures.peak_deg % 360, cone.figures.peak_db) == (0, 0)
    assert len(np.unique(cone.angle_deg % 360)) == 4


def test_half_a_plane_is_named(saved):
    path = saved("theta,phi,dB\n" + lines(*raster(CIRCLE[:46], [0, 90])))
    assert "half of a plane" in " ".join(read_cut(path, CutChoice(where={"phi": 0})).notes)


def test_where_takes_degrees_or_the_files_own_radians(saved):
    theta, phi, levels = raster(CIRCLE[:46], [0, 45, 180])
    path = saved("theta,phi,dB\n" + lines(*np.radians([theta, phi]).round(6), levels))
    result, added = followed(path, "--where", "phi=180")
    assert (added, result["peak_deg"]) == ("--angle-unit rad", -10)
    assert result == cli_json("analyze", path, *added.split(), "--where", "phi=3.141593")


@pytest.mark.parametrize("part", ["Real", "Imag"])
def test_either_part_names_the_complex_value(saved, part):
    path = saved("angle,Real,Imag\n" + lines(ANGLES, TURNED.real, TURNED.imag))
    assert read_cut(path, CutChoice(level=part)).level_db == pytest.approx(LEVELS)


def test_a_gain_that_mentions_a_loss_is_a_gain(saved):
    path = saved("angle,Gain incl. cable loss (dB)\n" + lines(ANGLES, LEVELS + 50))
    assert_the_beam(cli_json("analyze", path), peak_db=50)


@pytest.mark.parametrize(
    "title", ["x_mm", "Position (m)", "y [in]", "Time (ms)", "u", "sin(theta)"]
)
def test_what_is_no_angle_is_refused(saved, title):
    result = cli("analyze", saved(f"{title},level_db\n{CUT}"))
    assert result.exit_code == 2
    assert "--angle-unit" not in result.stderr
    assert "no angle" in result.stderr


def test_a_level_of_zeros_is_refused(saved):
    with pytest.raises(InputError, match="zero in every row"):
        read_cut(saved("angle,volts\n" + lines(ANGLES, 0)))


@pytest.mark.parametrize("damage", ["timeout", "l8,-3", "ERROR\n18,-3\nERROR"])
def test_a_damaged_row_starts_no_block(saved, damage):
    for text in (CUT, f"{CROSS}Second\n{CUT}"):
        damaged = "\n".join(text.rsplit("\n20,", 1)).replace("\n-3.01", f"\n{damage}\n20,-3.01")
        with pytest.raises(InputError, match="where a number belongs"):
            read_cut(saved("angle,dB\n" + damaged))
