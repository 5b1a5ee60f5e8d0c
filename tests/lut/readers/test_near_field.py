"""Scans of a steered, lopsided Gaussian beam, written as other tools write them."""

import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers import near_field_table
from beamhil.lut.readers.near_field import read_near_field
from support import shared_data

HZ = 10e9
X_MM, Y_MM = 100 + 12.5 * np.arange(9), -40 + 10.0 * np.arange(7)
X, Y = (own.ravel() for own in np.meshgrid(X_MM, Y_MM))


def beam(ghz=10):
    taper = np.exp(-(((X - 148) / 32) ** 2) - ((Y + 11) / 19) ** 2)
    return 0.7 * taper * np.exp(-1j * ghz * (0.007 * X + 0.004 * Y))


E = beam()
RE, IM, MAG, RAD = E.real, E.imag, abs(E), np.angle(E)
DB, DEG = 20 * np.log10(MAG), np.degrees(RAD)
PLAIN = "x_mm,y_mm,re,im"


def rows_of(*columns, separator=","):
    columns = (own.tolist() for own in np.broadcast_arrays(*columns))
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


ROWS = rows_of(X, Y, RE, IM)


@pytest.fixture
def read(tmp_path):
    def read(header, rows=ROWS, frequency_hz=HZ, end="\n", **options):
        path = tmp_path / "scan.csv"
        path.write_text("\n".join([header, *rows]) + end, encoding="utf-8")
        return read_near_field(path, frequency_hz, **options)

    return read


def assert_is_beam(scan, ghz=(10,), note=None):
    np.testing.assert_allclose(scan.frequencies_hz, np.multiply(ghz, 1e9))
    np.testing.assert_allclose(scan.x_mm, X_MM, atol=1e-6)
    np.testing.assert_allclose(scan.y_mm, Y_MM, atol=1e-6)
    np.testing.assert_allclose(scan.values, [beam(f).reshape(7, 9) for f in ghz], atol=1e-9)
    assert note is None or note in " ".join(scan.notes)


@pytest.mark.parametrize(
    ("plane", "centre", "sum_db", "z_mm"),
    [
        ("00", -0.2514008 + 0.4167361j, 28.34, 50),
        ("05", 0.8862913 - 0.5384058j, 28.46, 128.9),
        ("10", -0.9620328 - 0.0991168j, 28.48, 207.9),
        ("19", 0.5028881 + 0.3879606j, 28.04, 350),
    ],
)
def test_the_measured_planes_of_a_lens_horn(plane, centre, sum_db, z_mm):
    scan = read_near_field(shared_data(f"lens-horn-nf/X-band Plane {plane}.txt"), 10.02e9)
    assert scan.values[0, 12, 12] == pytest.approx(centre, abs=1e-7)
    assert 20 * np.log10(abs(scan.values.sum())) == pytest.approx(sum_db, abs=0.005)
    assert scan.z_mm == pytest.approx(z_mm, abs=0.05)
    assert scan.x_mm.tolist() == scan.y_mm.tolist() == np.linspace(-150, 150, 25).tolist()


def test_a_measured_plane_is_read_whole_and_not_when_cut_at_a_row(read):
    path = shared_data("lens-horn-nf/X-band Plane 00.txt")
    scan = read_near_field(path)
    np.testing.assert_allclose(scan.frequencies_hz, np.linspace(8.2e9, 12.4e9, 31))
    assert scan.notes == ()
    with pytest.raises(InputError, match="states 25 points along y and has 24"):
        read("", path.read_text(encoding="utf-8").strip().splitlines()[:-25], None)


@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("re,im", (RE, IM)),
        ("Imaginary,Real", (IM, RE)),
        ("I,Q", (RE, IM)),
        ("ExRe [V/m],ExIm [V/m]", (RE, IM)),
        ("Re(E_x),Im(E_x)", (RE, IM)),
        ("S21 (dB),Phase (°)", (DB, DEG)),
        ("S21dB,S21Phase", (DB, DEG)),
        ("mag_db,phase_rad", (DB, RAD)),
        ("|E| (V/m),arg(E) [rad]", (MAG, RAD)),
        ("Amplitude,Phase", (MAG, DEG % 360)),
        ("Amplitude,Phase", (DB, RAD)),
        ("Power (mW),Phase lag (deg)", (MAG**2, -DEG)),
        ("Loss (dB),Phase (deg)", (-DB, DEG)),
        ("re,im,db,deg", (RE, IM, DB.round(), DEG.round())),
        ("S11 dB,S11 deg,S21 dB,S21 deg", (DB + 9, -DEG, DB, DEG)),
        ("time,temperature (°C),re,im", (X + Y, 21, RE, IM)),
        ("Ex", (E,)),
        ("value", ([f"{v.real}{v.imag:+}i" for v in E],)),
        ("value", ([f"{v.real} {'-+'[int(v.imag > 0)]} {abs(v.imag)}i" for v in E],)),
    ],
)
def test_each_form_of_the_values(read, titles, values):
    assert_is_beam(read(f"X (mm),Y (mm),{titles}", rows_of(X, Y, *values)))


def test_a_complex_matrix_from_numpy(tmp_path):
    np.savetxt(tmp_path / "scan.txt", np.column_stack([X, Y, E]))
    assert_is_beam(read_near_field(tmp_path / "scan.txt", HZ))


@pytest.mark.parametrize("values", [(RE, IM), (E,)])
def test_decimal_commas(read, values):
    rows = [row.replace(".", ",") for row in rows_of(X, Y, *values, separator=";")]
    assert_is_beam(read("", rows))


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ((RE, IM), "real and imaginary"),
        ((DB, DEG), "read as degrees"),
        ((DB, RAD), "read as radians"),
        ((MAG, DEG), "linear in voltage"),
        ((0, RE, IM), "x, y, z"),
        ((80, DB, DEG), "x, y, z"),
        ((HZ, RE, IM), "x, y, hz"),
    ],
)
def test_without_a_header_plain_numbers_decide(read, values, note):
    assert_is_beam(read("", rows_of(X, Y, *values, separator=" ")), note=note)


@pytest.mark.parametrize(
    "values", [(DB, DEG / 9), (DB + 12, RAD / 4), (MAG, RAD / 4), (DEG, DB), (10, RE, IM)]
)
def test_without_a_header_doubtful_numbers_do_not(read, values):
    with pytest.raises(InputError, match="`columns="):
        read("", rows_of(X, Y, *values))


def test_the_options_overrule_or_complete_the_titles(read):
    rows = rows_of(X + Y, Y / 10, X / 10, 3, DB, -RAD)
    options = {"length_unit": "cm", "phase_unit": "rad", "conjugate": True}
    scan = read("n,a,b,c,re,im", rows, columns="-,y,x,z,db,phase", **options)
    assert_is_beam(scan)
    assert scan.z_mm == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "x,y,re"}, "has 4 columns, but `columns` lists 3"),
        ({"columns": "x,y,re,imaginery"}, "unknown role 'imaginery'"),
        ({"columns": "x,x,re,im"}, "could each be x"),
        ({"columns": "x,y,mag,deg"}, "cannot be mag"),
        ({"length_unit": "furlong"}, "`length_unit` is 'furlong'"),
        ({"length_unit": "in"}, "positions are in mm"),
        ({"phase_unit": "turn"}, "Choose deg or rad"),
        ({"frequency_hz": 10}, "Give hertz"),
        ({"frequency_hz": None}, "names no frequency"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **options)


def long_rows(scale):
    return [r for f in (11, 9, 10) for r in rows_of(f * scale, X, Y, beam(f).real, beam(f).imag)]


WIDE = rows_of(X, Y, *(part(beam(f)) for f in (11, 9, 10) for part in (np.real, np.imag)))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Frequency (GHz),x,y,re,im", long_rows(1)),
        ("f_mhz,x,y,re,im", long_rows(1e3)),
        ("freq,x,y,re,im", long_rows(1e9)),
        ("freq,x,y,re,im", long_rows(1)),
        ("x,y,re_11GHz,im_11GHz,re_9GHz,im_9GHz,re_10GHz,im_10GHz", WIDE),
        ("x,y,Re 1.1e10,Im 1.1e10,Re 9e9,Im 9e9,Re 1e10,Im 1e10", WIDE),
        ("Horn, second try\nx,y,11 GHz,,9 GHz,,10 GHz,", WIDE),
        ("x,y,11000,11000,9000,9000,10000,10000", WIDE),
        (
            "Real, imaginary\nFrequency\t x\t y\t 11e9\t 11e9\t 9e9\t 9e9\t 10e9\t 10e9",
            [f"Point {k} ,{row}".replace(",", "\t") for k, row in enumerate(WIDE)],
        ),
        ("x,y,11GHz,9GHz,10GHz", rows_of(X, Y, beam(11), beam(9), E)),
        (
            "x,y,e",
            [r for f in (11, 9, 10) for r in [f"# Frequency = {f} GHz", *rows_of(X, Y, beam(f))]],
        ),
    ],
)
def test_several_frequencies(read, header, rows):
    assert_is_beam(read(header, rows, None), (9, 10, 11))
    assert_is_beam(read(header, rows, 9.004e9), (9,))
    with pytest.raises(InputError, match=r"has 9 GHz, 10 GHz, 11 GHz, and not 9\.01 GHz"):
        read(header, rows, 9.01e9)


def test_the_last_two_roles_repeat_for_each_frequency(read):
    scan = read("a,b,11e9,11e9,9e9,9e9,10e9,10e9", WIDE, None, columns="x,y,re,im")
    assert_is_beam(scan, (9, 10, 11))


def test_a_bare_pair_before_the_positions_may_be_in_either_order(read):
    with pytest.raises(InputError, match="`columns="):
        read("Real and imaginary\n10e9,10e9,y,x", rows_of(IM, RE, Y, X))


def test_a_frequency_that_is_cut_short_does_not_get_a_smaller_plane(read):
    rows = long_rows(1e9)[:-9]
    assert_is_beam(read("freq,x,y,re,im", rows, 9e9), (9,))
    with pytest.raises(InputError, match=r"9 points of 63 are missing: .* at 10 GHz"):
        read("freq,x,y,re,im", rows)


@pytest.mark.parametrize(
    "remark", ["Frequency: 10 GHz", "# freq (MHz) = 10000", "% Horn at 10GHz", "Frequency,1e10"]
)
def test_a_frequency_above_the_table(read, remark):
    assert_is_beam(read(f"IF frequency: 70 MHz\n{remark}\n{PLAIN}", frequency_hz=None))


@pytest.mark.parametrize(
    "remark", ["Start frequency: 8 GHz", "Frequency: 8-12 GHz", "Frequency: 8 GHz to 12 GHz"]
)
def test_a_band_is_not_the_frequency(read, remark):
    with pytest.raises(InputError, match="names no frequency"):
        read(f"{remark}\n{PLAIN}", frequency_hz=None)


@pytest.mark.parametrize(
    ("header", "mm", "note"),
    [
        ("x [m],y [m]", 1000, None),
        ("x_cm,y_cm", 10, None),
        ("X (in),Y (in)", 25.4, None),
        ("x in mil,y in mil", 0.0254, None),
        ("x/λ,y/λ", 29.9792458, None),
        ("Units: inches\nx,y", 25.4, None),
        ("# All dimensions in cm\nx,y", 10, None),
        ("x,y", 1, "read as mm"),
        ("x,y", 10, "read as cm"),
        ("x,y", 1000, "read as m:"),
    ],
)
def test_length_units(read, header, mm, note):
    assert_is_beam(read(f"{header},re,im", rows_of(X / mm, Y / mm, RE, IM)), note=note)


def test_units_in_the_cells(read):
    lengths = ([f"{value / 0.0254} mil" for value in own] for own in (X, Y))
    assert_is_beam(read("x,y,re,im", rows_of(*lengths, RE, IM)))


def test_a_coarse_step_stays_in_mm_and_a_doubtful_one_is_refused(read):
    assert_is_beam(read("x,y,e", rows_of(X, Y, beam(40)), 40e9), (40,))
    with pytest.raises(InputError, match=r'`length_unit="cm"` or `length_unit="inch"`'):
        read("x,y,e", rows_of(X / 25.4, Y / 25.4, E))
    with pytest.raises(InputError, match="only count the points"):
        read("x,y,e", rows_of((X - 100) / 12.5, (Y + 40) / 10, E), 60e9)
    with pytest.raises(InputError, match="which wavelength"):
        read("freq,x,y,re,im", long_rows(1e9), length_unit="wavelengths")


@pytest.mark.parametrize(
    ("remark", "z", "z_mm"),
    [
        ("", 90, 90),
        ("", 0, None),
        ("", -20, None),
        ("", 90 + 0.1 * np.sign(X - 150), 90),
        ("Probe distance: 5 cm", 0, 50),
        ("Distance (mm): 90", 90, 90),
        ("Distance AUT/Robot (mm): 50.0", 50, 100),
        ("Distance (mm) (z): 300\nInitial position - Z: 1202", 0, None),
    ],
)
def test_the_distance(read, remark, z, z_mm):
    assert read(f"{remark}\nx_mm,y_mm,z_mm,e", rows_of(X, Y, z, E)).z_mm == z_mm


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_rows_with_jitter(read, seed):
    rng = np.random.default_rng(seed)
    places = np.array([X, Y]) + rng.uniform(-1, 1, (2, len(X)))
    scan = read(PLAIN, rng.permutation(rows_of(*places, RE, IM)))
    np.testing.assert_allclose(scan.values.ravel(), E)
    np.testing.assert_allclose(scan.places_mm.reshape(-1, 2), places.T)
    np.testing.assert_allclose(scan.x_mm, X_MM, atol=0.5)
    np.testing.assert_allclose(np.diff(scan.y_mm, 2), 0, atol=1e-9)
    assert "off an even grid" in scan.notes[0]


def test_tie_points_are_averaged(read):
    ties = rows_of(X[31], Y[31], E[31] * np.array([1.02, 0.98] * 10))
    scan = read("x_mm,y_mm,e", rows_of(X, Y, E) + ties)
    assert_is_beam(scan, note="at 1 point were averaged. They differ by up to -34 dB")


@pytest.mark.parametrize(
    ("titles", "values", "note"),
    [
        ("Ex,Ey,Ez", (E / 10, E, 2 * E), "stronger component was read, from the columns of Ey"),
        ("ExRe,ExIm,EyRe,EyIm", (RE, IM, IM / 10, RE / 10), "not EyRe (-20.0 dB)"),
        ("X-pol dB,X-pol deg,Co-pol dB,Co-pol deg", (DB + 3, DEG, DB, DEG), "(+3.0 dB)"),
    ],
)
def test_one_component_is_read_and_named(read, titles, values, note):
    assert_is_beam(read(f"x_mm,y_mm,{titles}", rows_of(X, Y, *values)), note=note)


@pytest.mark.parametrize("names", [("H", "V"), ("cross", "co"), (0, 90)])
def test_components_in_a_column(read, names):
    rows = rows_of(X, Y, names[0], E / 5) + rows_of(X, Y, names[1], E)
    assert_is_beam(read("x_mm,y_mm,pol,e", rows), note=f"rows of {names[1]}")


def changed(values, value):
    return np.where(np.arange(len(values)) == 10, value, values)


def test_minus_infinity_db_is_a_zero_with_a_note(read):
    scan = read("x_mm,y_mm,db,deg", rows_of(X, Y, changed(DB, -np.inf), DEG))
    assert scan.values[0, 1, 1] == 0
    assert "exactly zero at 1 of 63" in scan.notes[0]


@pytest.mark.parametrize(
    ("titles", "rows", "message"),
    [
        ("re,im", ROWS[:10] + ROWS[11:], "1 point of 63 is missing: x = 112.5 mm, y = -30 mm"),
        ("re,im", ROWS[:-4], "4 points of 63 are missing.*cut short"),
        ("re,im", rows_of(X, Y, changed(RE, np.nan), IM), "missing.*not a number in line 12"),
        ("re,im", [*ROWS[:-1], "200,20,0.1"], "missing.*blank"),
        ("re,im", [*ROWS[:-1], "200"], "line 64 .* cut short"),
        ("re,im", ROWS[:18] + ROWS[27:], "between -30 and -10.*1 row is missing"),
        ("re,im", rows_of(X, Y, changed(RE, np.inf), IM), "line 12 has inf"),
        ("re,im", rows_of(X, Y, changed(RE, 9.91e37), IM), "overload"),
        ("re,im", rows_of(X, Y, 0, 0), "every value at 10 GHz is zero"),
        ("re,im", rows_of(X, Y, RE, 0), "no phase"),
        ("re,im", rows_of(X, Y, RE, 0.1), "no phase"),
        ("db,phase", rows_of(X, Y, DB, 37), "no phase"),
        ("db,phase", rows_of(X, Y, DB, ""), "no phase"),
        ("db", rows_of(X, Y, DB), "no phase"),
        ("e", rows_of(X, Y, MAG + 0j), "no phase"),
        ("db,phase", rows_of(X, Y, DB, DEG / 9), '`phase_unit="deg"`'),
        ("amp,deg", rows_of(X, Y, DB + 70, DEG), 'dB or linear.*`columns="x,y,db,deg"`'),
        ("Ex dB,Ey deg", rows_of(X, Y, DB, DEG), "no phase|pair up"),
        ("ExRe,ExIm,EyRe", rows_of(X, Y, RE, IM, RE), "beside EyRe"),
        ("before,after", rows_of(X, Y, E, E), 'several fields.*"x,y,-,complex"'),
        ("re,im,re,im", rows_of(X, Y, RE, IM, RE, IM), "both hold re"),
        ("re,im", ["about " + ROWS[0], *ROWS[1:]], "line 2 has 'about 100"),
        ("re,im", ROWS[:9], "single row"),
        ("re,im", ROWS[::9], "single column"),
        ("re,im", ROWS[:27], "9 × 3 points"),
        ("re,im", rows_of(X * (1 + X / 500), Y, RE, IM), "uneven in x"),
        ("re,im", rows_of(changed(X, 1125), Y, RE, IM), "uneven in x.*line 12"),
        ("re,im", rows_of(X, changed(Y, -34), RE, IM), "uneven in y.*line 12"),
        ("re,im", ROWS + rows_of(X[31:32], Y[31], -RE[31], IM[31]), "lines 33 and 65 .* disagree"),
        ("z,e", rows_of(X, Y, 50, E) + rows_of(X, Y, 65, E), "several planes"),
        ("z,e", rows_of(X, Y, 50, E) + rows_of(X, Y, 51, E), "several planes"),
        ("beam,e", rows_of(X, Y, 1, E) + rows_of(X, Y, 2, E * 1.1), "column beam tells"),
        ("e", [f"{x},{y},1+2j" for x in range(2049) for y in range(4)], "limit of 2,048"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, titles, rows, message):
    with pytest.raises(InputError, match=message):
        read(f"x_mm,y_mm,{titles}", rows)


def test_a_file_that_is_cut_inside_its_last_exponent(read):
    rows = [f"{x},{y},{v.real:.12e},{v.imag:.12e}" for x, y, v in zip(X, Y, E, strict=True)]
    assert_is_beam(read(PLAIN, rows, end=""))
    with pytest.raises(InputError, match="cut short"):
        read(PLAIN, [*rows[:-1], rows[-1][:-1]], end="")


def test_too_many_cells_are_refused_before_parsing(read, monkeypatch):
    monkeypatch.setattr(near_field_table, "MOST_CELLS", 100)
    monkeypatch.setattr(near_field_table, "parse_lengths", None)
    with pytest.raises(InputError, match="limit of 100"):
        read(PLAIN)
