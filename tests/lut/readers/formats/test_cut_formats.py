"""MSI, NEC-2, MININEC, EZNEC, NSI, Satimo and θ-by-φ matrices."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from beamhil.lut.core.errors import InputError
from beamhil.lut.far_field.cut import CutChoice
from beamhil.lut.readers.cuts.reader import read_cut
from beamhil.lut.readers.formats import _formats, read_table
from beamhil.lut.readers.formats._file import SourceFile
from support import cli_json, shared_data
from support.cuts import assert_the_beam, followed, lines, raster
from support.far_fields import gaussian_db

SEEDED = settings(max_examples=12, deadline=None, derandomize=True, database=None)
CIRCLE = np.arange(0, 360, 10)
BEAM, WIDE = gaussian_db(CIRCLE, 10).round(5), gaussian_db(CIRCLE, 90, 60).round(5)


def msi(levels=BEAM, gain="GAIN 14.85 dBd\n"):
    return (
        f"NAME Panel\nFREQUENCY 1800\n{gain}COMMENT none\n"
        f"HORIZONTAL 36\n{lines(CIRCLE, 0 - levels, between=' ')}"
        f"VERTICAL\t36\n{lines(CIRCLE, 0 - WIDE, between=chr(9))}"
    )


def nec2():
    rows = zip(*raster(range(-180, 1, 10), range(0, 361, 90)), strict=True)
    return (
        "NUMERICAL ELECTROMAGNETICS CODE (NEC-2D)\n FREQUENCY= 1.8000E+03 MHZ\n"
        " - - - RADIATION PATTERNS - - -\n THETA  PHI  VERT.  HOR.  TOTAL  AXIAL\n DEGREES\n"
    ) + "".join(f"{t:8.2f}{p:9.2f}{v:11.2f} -999.99{v:8.2f}  0.0 LINEAR\n" for t, p, v in rows)


def mininec():
    theta, phi, levels = raster(range(0, 181, 10), range(0, 361, 90))
    return "MINI-NUMERICAL ELECTROMAGNETICS CODE\n" + "".join(
        f"FREQUENCY (MHZ): {mhz}\n****    PATTERN DATA    ****\n"
        "ZENITH  AZIMUTH  VERTICAL  HORIZONTAL  TOTAL\n"
        " ANGLE  ANGLE  PATTERN (DB)  PATTERN (DB)  PATTERN (DB)\n"
        + lines(theta, phi, own, -999, own, between="  ")
        for mhz, own in ((1800, levels), (1900, levels - 9))
    )


def eznec(levels=BEAM, swept="Azimuth", fixed="Elevation"):
    return "EZNEC\nFrequency = 1800 MHz\nReference = 2,15 dBi\n" + "".join(
        f"\n{swept} Pattern     {fixed} angle = {at} deg.\n"
        "Deg      V dB      H dB      Tot dB     V Pha     H Pha\n"
        + lines(CIRCLE, -99.99, own, own, 0, 12, between="   ").replace(".", ",")
        for at, own in ((0, levels), (5, WIDE))
    )


def nsi(levels=BEAM):
    return "".join(
        f"Far-field amplitude\nBeam  Frequency\n----  ---------\n1  {ghz}  GHz\n\n"
        + "".join(
            f"   Theta (deg)  Phi (deg)    Amp      Phase   {pol}-pol Data starts on next line:\n"
            + lines(CIRCLE, 0, own, 10, between="  ")
            for pol, own in (("P", levels - 10 * (ghz > 1.8)), ("X", WIDE + 3))
        )
        for ghz in (1.8, 1.9)
    )


def satimo():
    theta, phi, levels = raster(range(-180, 181, 10), range(0, 180, 45))
    rows = lines(1_800_000_000, *np.radians([phi, theta]).round(6), levels, between="\t")
    return "Gain export\nFrequency\tPhi\tTheta\tGain . dB\n" + rows


def angle_matrix():
    theta, phi = range(-180, 181, 10), range(0, 180, 45)
    levels, text = raster(theta, phi)[2].reshape(4, -1), "Polarization,,,\n"
    for name, offset_db in (("Theta", -3), ("Total", 0), ("Phi", -4)):
        text += f"{name},Frequency  (MHz),,\n"
        for mhz, own in ((1800, levels), (1900, levels[::-1])):
            text += f",{mhz},Theta Angle  (degree),{','.join(map(str, theta))}\n"
            text += ",,Phi Angle  (degree)" + ",Power  (dBm)" * len(theta) + "\n"
            text += lines("", "", phi, *(own + offset_db).T)
    return text


FORMATS = {
    msi: (17, "unknown", "--where plane=horizontal"),
    nec2: (0, "simulated", "--where phi_deg=0"),
    mininec: (0, "simulated", "--frequency-hz 1.8e9 --where azimuth_deg=0"),
    eznec: (2.15, "simulated", "--where elevation=0"),
    nsi: (0, "measured", "--frequency-hz 1.8e9"),
    satimo: (0, "measured", "--where phi=0"),
    angle_matrix: (0, "unknown", "--frequency-hz 1.8e9 --where phi=0"),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "c.txt"

    def save(text):
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize("write", FORMATS)
def test_advice_leads_to_the_beam(saved, write):
    peak_db, *rest = FORMATS[write]
    path = saved(write())
    result, added = followed(path)
    assert_the_beam(result, peak_db)
    assert [result["frequency_hz"], result["basis"], added] == [1.8e9, *rest]
    claims = [own.__name__ for own in _formats() if own.matches(SourceFile(path))]
    assert claims == [f"beamhil.lut.readers.formats.{write.__name__}"]


@pytest.mark.parametrize(
    ("name", "where", "figures"),
    [
        ("B800A065-18-4E.pln", {"plane": "horizontal"}, (15.75, 1, 66.60, -33.20, 180)),
        ("B800A065-18-4E.pln", {"plane": "vertical"}, (15.75, 4, 12.09, -17.50, 20)),
        ("AMB4520R8v06_05T.msi", {"plane": "horizontal"}, (19.10, 32, 39.78, -26.94, 287)),
        ("AMB4520R8v06_05T.msi", {"plane": "VERTICAL"}, (19.08, 5, 7.25, -17.20, 327)),
        ("dip-4n.4out", {"phi": 0}, (1.92, -180, 86, 0, 0)),
        ("dip-4n.4out", {"theta": -90}, (1.92, 90, 86, 0, 270)),
        ("12-el-5deg.pout", {"zenith": 90}, (14.50, 90, 35.74, -24.45, 250)),
    ],
)
def test_real_files_give_their_reference_figures(name, where, figures):
    cut = read_cut(shared_data(f"formats/{name}"), CutChoice(where=where))
    peak_deg, peak_db, hpbw_deg, _, _, *sidelobe = astuple(cut.figures)
    assert (peak_db, peak_deg, hpbw_deg, *sidelobe) == pytest.approx(figures, abs=0.0051)
    assert cut.is_dbi


@pytest.mark.parametrize(
    ("gain", "peak_db", "is_dbi"),
    [("GAIN 17 dBi\n", 17, True), ("GAIN\t14,85\n", 17, True), ("", 0, False)],
)
def test_the_gain_of_an_msi_file(saved, gain, peak_db, is_dbi):
    for levels in (BEAM, -BEAM):
        cut = read_cut(saved(msi(levels, gain).split("VERTICAL")[0]))
        assert (cut.figures.peak_db, cut.figures.peak_deg) == pytest.approx((peak_db, 10))
        assert cut.is_dbi == is_dbi


@pytest.mark.parametrize("elevation_deg", [-10, 10])
def test_a_downtilt_is_judged_as_a_negative_elevation(saved, tmp_path, elevation_deg):
    (tmp_path / "p.toml").write_text(
        "frequency_hz = 1.8e9\narray = { elements = 10, rows = 5, spacing_wavelengths = 0.5 }\n"
        f'[[beam]]\nname = "b"\nsteer_elevation_deg = {elevation_deg}\npointing_deg = 2\n',
        encoding="utf-8",
    )
    angles = np.arange(360)
    path = saved("VERTICAL 360\n" + lines(angles, -gaussian_db(angles, 10), between=" "))
    result = cli_json("analyze", path, "--project", tmp_path / "p.toml", status=1)
    assert result["peak_deg"] == -10
    assert result["predicted"]["peak_deg"] == pytest.approx(elevation_deg, abs=0.1)
    assert abs(result["checks"][0]["measured_deg"]) == pytest.approx(10 + elevation_deg, abs=0.1)


def test_an_msi_file_that_is_cut_short(saved):
    with pytest.raises(InputError, match="announces 36 rows, and 35 follow"):
        read_table(saved(msi().rsplit("350", 1)[0]))


def test_elevation_slices(saved):
    path = saved(eznec(swept="Elevation", fixed="Azimuth"))
    cut = read_cut(path, CutChoice(where={"azimuth": 5}, level="H dB"))
    assert (cut.along, cut.other_deg, cut.figures.peak_deg) == ("elevation", 5, 90)


def test_the_cross_polarisation_can_be_named(saved):
    cut = read_cut(saved(nsi()), CutChoice(level="x_pol_db", frequency_hz=1.9e9))
    assert cut.level_db == pytest.approx(WIDE + 3)


def test_a_damaged_header_does_not_leave_the_cross_polarisation_alone(saved):
    with pytest.raises(InputError, match="line 6 is a damaged header"):
        read_table(saved(nsi().replace("Amp", "A", 1)))


def test_satimos_titles_over_degrees_are_not_read_as_radians(saved):
    theta = np.arange(-5, 5.1, 0.5)
    rows = lines(1e10, 0, theta, gaussian_db(theta, 1, 2), between="\t")
    with pytest.raises(InputError, match="degrees or radians"):
        read_cut(saved("Frequency\tPhi\tTheta\tGain dB\n" + rows))


@SEEDED
@given(st.lists(st.floats(-99, 0), min_size=36, max_size=36).map(np.array))
def test_levels_come_back_exactly(saved, levels):
    for text, title, offset_db in (
        (msi(levels), "gain_dbi", 17),
        (eznec(levels), "Tot", 2.15),
        (nsi(levels), "p_pol_db", 0),
    ):
        values = read_table(saved(text)).column(title, "").values
        assert values[:36] == pytest.approx(levels + offset_db, abs=1e-12)


@pytest.mark.parametrize("write", FORMATS)
@SEEDED
@given(
    st.floats(0, 1), st.integers(0, 2000), st.sampled_from(["", "x", "\n", ",", " nan ", "1e999"])
)
def test_a_damaged_file_gives_a_cut_or_a_message(saved, write, place, lost, inserted):
    text = write()
    start = int(place**2 * len(text))
    path = saved(text[:start] + inserted + text[start + lost**2 // 1000 :])
    where = dict(pair.split("=") for pair in FORMATS[write][2].split() if "=" in pair)
    try:
        cut = read_cut(path, CutChoice(where=where, frequency_hz=1.8e9))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite([cut.angle_deg, cut.level_db]).all()


@pytest.mark.parametrize("write", FORMATS)
def test_a_damaged_row_is_never_skipped(saved, write):
    rows = write().split("\n")
    line = next(k for k, row in enumerate(rows) if k > 20 and "-35" in row.replace("35.0", "-35"))
    rows[line] = rows[line].replace("35", "3S")
    with pytest.raises(InputError, match=f"line {line + 1}"):
        read_table(saved("\n".join(rows)))
