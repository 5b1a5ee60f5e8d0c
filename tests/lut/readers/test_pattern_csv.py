from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st
from scipy.io import savemat

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import to_db
from beamhil.lut.far_field.cut_metrics import cut_figures
from beamhil.lut.readers.array_settings import ArraySettings
from beamhil.lut.readers.pattern_csv import read_patterns, write_pattern_csv
from support import ROOT, shared_data
from support.far_fields import write_rows

HEADER = "frequency_hz,angle_deg,element,real,imag"


def with_patterns(path, array, include_position_phase=None):
    return replace(array, patterns=read_patterns(path, array, include_position_phase))


def steered(array, angles_deg, steer_deg=0):
    field = array.response(angles_deg) @ array.position_phase(steer_deg)[0].conj()
    return cut_figures(angles_deg, to_db(field))


def hfss_row(**keys):
    path = shared_data("hfss-patch-3g5/row1-cut.csv")
    return ArraySettings(elements=16, spacing_mm=42.85, patterns=path, **keys).build(3.5e9)


@pytest.fixture(scope="module")
def dipoles():
    path = shared_data("nec2-dipoles-8.csv")
    return ArraySettings(elements=8, spacing_mm=14, patterns=path).build(10.3e9)


@pytest.mark.parametrize(
    ("ghz", "steer_deg", "peak_db", "width_deg", "sidelobe_db", "sidelobe_deg"),
    [
        (10.1, 0, 15.843, 13.46, -12.74, 22),
        (10.3, 0, 15.960, 13.26, -12.77, 22),
        (10.5, 0, 16.012, 13.05, -12.83, 22),
        (10.1, 30, 15.802, 15.35, -12.55, 7),
        (10.3, 30, 15.733, 15.10, -12.50, 7),
        (10.5, 30, 15.606, 14.86, -12.46, 8),
    ],
)
def test_coupled_dipoles(dipoles, ghz, steer_deg, peak_db, width_deg, sidelobe_db, sidelobe_deg):
    found = steered(dipoles.at(ghz * 1e9), np.arange(-85.0, 86), steer_deg)
    assert (found.peak_deg, abs(found.sidelobe_deg)) == (steer_deg, sidelobe_deg)
    assert found.peak_db == pytest.approx(peak_db, abs=6e-4)
    assert (found.hpbw_deg, found.sidelobe_db) == pytest.approx((width_deg, sidelobe_db), abs=6e-3)


def test_directions_and_frequencies_outside_the_data_are_refused(dipoles):
    with pytest.raises(InputError, match="covers -85° to 85°, not 86°"):
        dipoles.response(86)
    with pytest.raises(InputError, match="one cut at elevation 0°"):
        dipoles.response(0, 5)
    with pytest.raises(InputError, match=r"not at 10\.6 GHz"):
        dipoles.at(10.6e9).response(0)


def test_the_hfss_row_on_its_grid_and_between():
    row = hfss_row(patterns_include_position_phase=False)
    for steer_deg, expected in ((0, (46.571, 5.93, -13.21, -10)), (30, (45.343, 7.10, -12.88, 18))):
        f = steered(row, np.arange(-90.0, 91, 2), steer_deg)
        assert f.peak_deg == steer_deg
        assert (f.peak_db, f.hpbw_deg, f.sidelobe_db, f.sidelobe_deg) == pytest.approx(
            expected, abs=6e-3
        )
    f = steered(row, np.linspace(-90, 90, 18001))
    # The reference interpolates along straight lines, which narrows the beam a little.
    assert (f.hpbw_deg, f.sidelobe_db, f.sidelobe_deg) == pytest.approx(
        (6.32, -13.15, -10.27), abs=0.035
    )


def test_held_out_solver_samples_are_met_better_than_by_straight_lines():
    solved = hfss_row(patterns_include_position_phase=False).patterns
    coarse = replace(solved, angles_deg=solved.angles_deg[::2], values=solved.values[:, ::2])
    between, truth = solved.angles_deg[1::2], solved.values[0, 1::2]
    spline = np.linalg.norm(coarse.gain(between, 0 * between, 3.5e9) - truth)
    straight = np.linalg.norm((coarse.values[0, 1:] + coarse.values[0, :-1]) / 2 - truth)
    assert spline < 0.6 * straight


def test_data_that_contradict_their_kind():
    with pytest.raises(InputError, match="patterns_include_position_phase = false"):
        hfss_row()
    with pytest.warns(UserWarning, match="left out"):
        forgotten = hfss_row(patterns_include_position_phase=True)
    f = steered(forgotten, np.arange(-90.0, 91, 2))
    assert (f.peak_db, f.peak_deg, f.hpbw_deg) == pytest.approx((46.621, -6, 97.02), abs=6e-3)
    assert f.sidelobe_db is None
    with pytest.warns(UserWarning, match="position phase is included"):
        read_patterns(shared_data("nec2-dipoles-8.csv"), Array.line(8, 0.481, 10.3e9), False)


def test_elements_numbered_from_the_other_end_bring_a_warning(tmp_path):
    array = Array.line(8)
    mirrored = replace(array, positions_m=-array.positions_m)
    write_pattern_csv(tmp_path / "p.csv", mirrored, [10e9], range(-90, 91, 2))
    with pytest.warns(UserWarning, match="runs the wrong way"):
        read_patterns(tmp_path / "p.csv", array)


@pytest.mark.parametrize("shift_m", [(0, 0, 0), (0.4722, 0, 0), (-0.2, 0, 0.1)])
def test_a_coarse_grid_interpolates_from_any_phase_reference(tmp_path, shift_m):
    array = Array.line(64)
    solved = replace(array, positions_m=array.positions_m + shift_m)
    write_pattern_csv(tmp_path / "p.csv", solved, [10e9], range(-90, 91, 2))
    between = np.arange(-89.0, 90, 2)
    found = with_patterns(tmp_path / "p.csv", array).response(between)
    np.testing.assert_allclose(found, array.response(between), atol=1e-6)


def test_a_feed_delay_does_not_cancel_between_frequencies(tmp_path):
    rows = [(f, a, 0, s, 0.1 * s) for f, s in ((9e9, 1), (11e9, -1)) for a in (-90, 0, 90)]
    path = write_rows(tmp_path / "p.csv", HEADER, *zip(*rows, strict=True))
    assert abs(with_patterns(path, Array.line(1)).response(10)) == pytest.approx(abs(1 + 0.1j))


def test_a_planar_array_takes_an_elevation_column(tmp_path):
    array = ArraySettings(elements=6, rows=2, spacing_wavelengths=0.5).build(10e9)
    rows = [
        (10e9, angle, element, value.real, value.imag, elevation)
        for angle in range(-90, 91, 15)
        for elevation in range(-60, 61, 15)
        for element, value in enumerate(array.response(angle, elevation)[0])
    ]
    write_rows(tmp_path / "p.csv", f"{HEADER},elevation_deg", *zip(*rows, strict=True))
    read = with_patterns(tmp_path / "p.csv", array)
    assert read.elevation_span_deg == (-60, 60)
    np.testing.assert_allclose(read.response(23, -37), array.response(23, -37), atol=1e-7)
    with pytest.raises(InputError, match="elevations -60° to 60°, not 70°"):
        read.response(0, 70)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 5), st.floats(0.2, 0.9), st.integers(2, 40), st.randoms())
def test_round_trip_with_rows_in_any_order(tmp_path_factory, elements, spacing, points, random):
    array, path = Array.line(elements, spacing), tmp_path_factory.mktemp("p") / "p.csv"
    write_pattern_csv(path, array, [9e9, 11e9], np.linspace(-80, 80, points))
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    path.write_text("\n".join([header, *random.sample(rows, len(rows))]), encoding="utf-8")
    np.testing.assert_allclose(with_patterns(path, array).response(7), array.response(7), atol=1e-7)


def test_the_stored_sample_opens():
    array = with_patterns(ROOT / "tests" / "samples" / "patterns.csv", Array.line(2))
    np.testing.assert_allclose(
        array.response(30), [np.exp([-0.25j * np.pi, 0.25j * np.pi])], atol=1e-7
    )


def test_units_in_titles_and_angles_to_360(tmp_path):
    header = "Element,Freq [GHz],Angle (deg),Re,Im"
    path = write_rows(
        tmp_path / "p.csv", header, [0] * 4, [10] * 4, [0, 30, 330, 360], [2, 3, 1, 2], [0] * 4
    )
    assert with_patterns(path, Array.line(1)).response(-15) == pytest.approx(1.5)


GOOD = ["1e10,0,0,1,0", "1e10,9,0,1,0", "1e10,0,1,1,0", "1e10,9,1,1,0"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, *GOOD[:3]], "no row for element 1 at 9° and 10 GHz"),
        ([HEADER, *GOOD[:2]], "has 1 elements, but the array has 2"),
        ([HEADER, *GOOD[:2], "1e10,0,2,1,0"], "Number them from 0 or from 1"),
        ([HEADER, *GOOD, "1e10,9,1,2,0"], "lines 5 and 6 give different values"),
        ([HEADER, *GOOD[:3], "1e10,9,1,nan,0"], "line 5 has no finite number in column real"),
        ([HEADER, *GOOD[:3], "1e10,9,1,l.0,0"], "line 5 has 'l.0'"),
        ([HEADER, *(row.replace("1e10", "10") for row in GOOD)], "Write hertz"),
        ([HEADER.replace("imag", "phase"), *GOOD], "no column imag"),
        ([HEADER, *GOOD[::2]], "single angle"),
        ([HEADER], "no rows"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, lines, message):
    (tmp_path / "p.csv").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_patterns(tmp_path / "p.csv", Array.line(2))


def polar_rows(level, phase):
    """A line of three with unequal gains, counted from 1, and the response that the rows hold."""
    array, angles_deg = Array.line(3, 0.5, 1e10), np.arange(-80.0, 81, 8)
    response = array.response(angles_deg) * [3, 2j, -0.5]
    rows = [
        [10, angles_deg[k], n + 1, level(abs(value)), phase(np.angle(value))]
        for (k, n), value in np.ndenumerate(response)
    ]
    return array, angles_deg, response, np.array(rows)


def in_db(voltage):
    return 20 * np.log10(voltage)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("titles", "level", "phase", "warning", "refusal"),
    [
        ("Mag (dB),Phase (deg)", in_db, np.degrees, None, None),
        ("gain_dbi,phase_rad", in_db, float, None, None),
        ("magnitude_linear,phase_deg", float, np.degrees, None, None),
        ("power_linear,phase_deg", np.square, np.degrees, None, None),
        ("magnitude,phase_deg", float, np.degrees, "as a linear voltage", None),
        ("magnitude,phase_deg", in_db, np.degrees, "as dB", None),
        ("magnitude_db,phase", in_db, np.degrees, "as degrees", None),
        ("magnitude_db,phase", in_db, float, None, "degrees or radians"),
        ("gain,phase_deg", float, np.degrees, None, "dB or linear"),
        ("gain_linear,phase_deg", float, np.degrees, None, "voltages or of powers"),
        ("magnitude_linear,phase_deg", in_db, np.degrees, None, "cannot be linear"),
        ("loss_db,phase_deg", in_db, np.degrees, None, "is a loss"),
    ],
)
def test_magnitude_and_phase_counted_from_one(tmp_path, titles, level, phase, warning, refusal):
    array, angles_deg, response, rows = polar_rows(level, phase)
    path = tmp_path / "p.csv"
    np.savetxt(path, rows, delimiter=",", header=f"Freq (GHz),Angle,Element,{titles}", comments="")
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_patterns(path, array)
        return
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        read = replace(array, patterns=read_patterns(path, array))
    np.testing.assert_allclose(read.response(angles_deg), response, atol=1e-9)


@pytest.mark.parametrize("suffix", [".xlsx", ".mat"])
def test_a_workbook_and_a_mat_file(tmp_path, suffix):
    array, angles_deg, response, rows = polar_rows(in_db, np.degrees)
    titles = ["frequency_ghz", "angle_deg", "element", "magnitude_db", "phase_deg"]
    path = tmp_path / f"p{suffix}"
    if suffix == ".mat":
        savemat(path, dict(zip(titles, rows.T, strict=True)))
    else:
        book = openpyxl.Workbook()
        for row in [titles, *rows.tolist()]:
            book.active.append(row)
        book.save(path)
    read = replace(array, patterns=read_patterns(path, array))
    np.testing.assert_allclose(read.response(angles_deg), response, atol=1e-9)
