"""`beamhil nearfield`, on dipoles in closed form and on a measured horn."""

import csv

import numpy as np
import pytest

import beamhil
from beamhil.lut.beams.regions import off_beam_deg
from support import cli, cli_json, nec, shared_data, write_project
from support.scanned import (
    FREQUENCY_HZ,
    HORN_WIDTHS_DEG,
    SPANS,
    cut_differences,
    dipole_field,
    dipole_pattern,
    tile_weights,
    write_scan,
)

PLACES_MM = 1e3 * nec.tile_places_m(8)
AIM_DEG = (15, -10)
WEIGHTS = tile_weights(25, AIM_DEG)
BEAM = {"name": "b", "steer_deg": 15, "steer_elevation_deg": -10, "mainlobe_deg": 26}


def scan_file(
    folder, weights=WEIGHTS, half_mm=196, step_mm=14, shift_mm=0, hz=(FREQUENCY_HZ,), z_mm=90
):
    axis_mm = np.arange(-half_mm, half_mm + 1, step_mm)
    fields = [
        dipole_field(PLACES_MM, weights, axis_mm + shift_mm, axis_mm[:, None], 90, f) for f in hz
    ]
    return write_scan(folder / "scan.csv", axis_mm + 500, axis_mm, np.array(fields), hz, z_mm)


def project_file(folder, verify=SPANS, **limits):
    array = {"elements": 64, "rows": 8, "spacing_mm": 14, "row_spacing_mm": 16}
    given = {
        "weights": {
            "gain_db": (20 * np.log10(np.abs(WEIGHTS))).tolist(),
            "phase_deg": np.angle(WEIGHTS, deg=True).tolist(),
        },
        "method": "given",
    }
    keys = {"frequency_hz": FREQUENCY_HZ, "array": array, "verify": verify}
    return write_project(folder, keys | {"beam": [BEAM | given | limits]})


def true_figures():
    """The peak, the two widths and the sidelobe level within ±45°."""
    raster_deg = np.array(np.meshgrid(*[np.arange(-45, 45.1, 0.25)] * 2)).reshape(2, -1).T
    field = np.abs(dipole_pattern(PLACES_MM, WEIGHTS, raster_deg))
    peak_deg, widths_deg = raster_deg[field.argmax()], []
    for axis in np.eye(2):
        cut = np.abs(
            dipole_pattern(PLACES_MM, WEIGHTS, peak_deg + np.outer(np.arange(-20, 20, 0.01), axis))
        )
        widths_deg.append(0.01 * np.sum(cut > cut.max() / 2**0.5))
    beyond = off_beam_deg(beamhil.Beam(**BEAM), *raster_deg.T) >= 26
    return peak_deg, widths_deg, 20 * np.log10([field.max(), field[beyond].max() / field.max()])


@pytest.mark.parametrize("z_mm", [90, None])
def test_the_figures_are_the_closed_forms(tmp_path, z_mm):
    found = cli_json("nearfield", scan_file(tmp_path, z_mm=z_mm), "--frequency-hz", FREQUENCY_HZ)
    peak_deg, widths_deg, (peak_db, _) = true_figures()
    assert [found["peak_deg"], found["peak_elevation_deg"]] == pytest.approx(peak_deg, abs=0.2)
    assert [found["hpbw_deg"], found["hpbw_elevation_deg"]] == pytest.approx(widths_deg, abs=0.15)
    assert abs(found["peak_db"] - peak_db) < found["peak_uncertainty_db"] < 0.3
    assert found["distance_mm"] == pytest.approx(90, rel=0.12)
    assert any("distance is inferred" in note for note in found["notes"]) == (z_mm is None)


@pytest.mark.parametrize("shift_mm", [0, 30])
def test_a_limit_is_judged_by_the_true_level(tmp_path, shift_mm):
    path, true_db = scan_file(tmp_path, shift_mm=shift_mm), true_figures()[2][1]
    for margin_db, status in ((1.5, 0), (-2.5, 1)):
        project = project_file(tmp_path, sidelobe_db=true_db + margin_db, pointing_deg=2)
        found = cli_json("nearfield", path, "--project", project, status=status)
        sidelobes, *others = found["checks"]
        assert sidelobes["measured_db"] == pytest.approx(true_db, abs=0.3)
        assert [check["outcome"] for check in others] == ["pass", "pass"]
        assert found["bad_elements"] == []
        assert "probe" in [one["name"] for one in found["assumptions"]]


def test_a_limit_beyond_the_valid_angles_is_not_verified_and_the_advised_scan_settles_it(tmp_path):
    null = {"angle_deg": -50, "elevation_deg": -10, "depth_db": -20}
    project = project_file(tmp_path, nulls=[null])
    (check,) = cli_json(
        "nearfield", scan_file(tmp_path, half_mm=126), "--project", project, status=1
    )["checks"]
    assert (check["measured_db"], "a scan of 386 × 252 mm" in check["note"]) == (None, True)
    assert cli("nearfield", scan_file(tmp_path, half_mm=196), "--project", project).exit_code == 0


def test_sidelobes_to_the_horizon_never_pass(tmp_path):
    shown = cli(
        "nearfield", scan_file(tmp_path), "--project", project_file(tmp_path, {}, sidelobe_db=-15)
    )
    assert shown.exit_code == 1
    assert "not verified" in shown.stdout
    assert "No plane reaches the horizon" in shown.stdout


def test_each_of_a_beams_frequencies_is_judged_or_missed(tmp_path):
    project = project_file(tmp_path, sidelobe_db=-20, frequencies_hz=[10e9])
    both = cli_json("nearfield", scan_file(tmp_path, hz=(10e9, FREQUENCY_HZ)), "--project", project)
    assert {check["frequency_hz"] for check in both["checks"]} == {10e9, FREQUENCY_HZ}
    one = cli_json("nearfield", scan_file(tmp_path), "--project", project, status=1)
    assert [check["outcome"] for check in one["checks"]] == ["pass", "fail"]
    refused = cli("nearfield", scan_file(tmp_path, hz=(10e9, FREQUENCY_HZ)))
    assert (refused.exit_code, "--frequency-hz" in refused.stderr) == (2, True)


def test_bad_elements_are_named_and_drawn(tmp_path):
    weights = WEIGHTS.copy()
    weights[[21, 42]] *= [0, -1]
    path, plot, folder = scan_file(tmp_path, weights), tmp_path / "a.svg", tmp_path / "csv"
    found = cli_json(
        "nearfield", path, "--project", project_file(tmp_path), "--plot", plot, "-o", folder
    )
    assert found["bad_elements"] == [21, 42]
    assert "Element 21, at row 2, column 5: dead." in found["notes"]
    assert "row 5, column 2" in plot.read_text(encoding="utf-8")
    with (folder / "aperture.csv").open(encoding="utf-8") as file:
        face = np.array([*csv.reader(file)][1:], dtype=float)
    dead_db, mirror_db = (
        face[np.linalg.norm(face[:, :2] - PLACES_MM[n], axis=1).argmin(), 2] for n in (21, 18)
    )
    assert dead_db < mirror_db - 6


def test_a_file_of_the_other_phase_passes_nothing_until_it_is_conjugated(tmp_path):
    scan = beamhil.read_near_field(scan_file(tmp_path))
    path = write_scan(tmp_path / "other.csv", scan.x_mm, scan.y_mm, scan.values.conj(), z_mm=90)
    project = project_file(tmp_path, sidelobe_db=-20)
    assert (
        "add --conjugate."
        in cli_json("nearfield", path, "--project", project, status=1)["checks"][0]["note"]
    )
    assert cli("nearfield", path, "--project", project, "--conjugate").exit_code == 0


@pytest.mark.parametrize(
    ("keys", "status", "said"),
    [
        (
            {"step_mm": 19.6},
            0,
            "above half a wavelength (λ/2), which is 14.55 mm at 10.3 GHz. Directions beyond ±29°",
        ),
        ({"step_mm": 30}, 2, "every direction is aliased"),
        ({"half_mm": 70}, 0, "cut off at the edge"),
    ],
)
def test_a_poor_scan_gets_a_clear_message(tmp_path, keys, status, said):
    shown = cli("nearfield", scan_file(tmp_path, **keys))
    assert (shown.exit_code, said in " ".join(shown.output.split())) == (status, True)


def test_the_horns_four_planes_check_one_another():
    found = {
        name: beamhil.analyze_near_field(
            beamhil.read_near_field(shared_data(f"lens-horn-nf/X-band Plane {name}.txt"), 10.02e9)
        ).to_json()
        for name in HORN_WIDTHS_DEG
    }
    for name, widths_deg in HORN_WIDTHS_DEG.items():
        assert [found[name][f"hpbw{x}_deg"] for x in ("", "_elevation")] == pytest.approx(
            widths_deg, abs=0.3
        )
        assert found[name]["peak_deg"] == pytest.approx(0.8, abs=0.1)
        differences, errors = cut_differences(found["00"], found[name])
        assert (differences < errors).all()
    assert cut_differences(found["00"], found["05"])[0].max() < 10 ** (-28 / 20)


@pytest.mark.parametrize(
    "dead",
    [[n for n in range(32) if n % 8 < 4], [*range(24, 32)], [*range(3, 64, 8), *range(4, 64, 8)]],
)
def test_a_dead_block_is_named_whole_even_from_a_wrong_distance(tmp_path, dead):
    path = scan_file(tmp_path, WEIGHTS * ~np.isin(np.arange(64), dead), z_mm=70)
    project = beamhil.load_project(project_file(tmp_path))
    found = beamhil.analyze_near_field(beamhil.read_near_field(path), project).to_json()
    assert found["bad_elements"] == sorted(dead)
    assert sum(note.endswith(": dead.") for note in found["notes"]) == len(dead)


def test_the_uncertainty_of_a_wide_beams_peak_covers_its_ripple(tmp_path):
    places_mm, axis_mm = 1e3 * nec.tile_places_m(2), np.arange(-112, 113, 14)
    weights, cut_deg = tile_weights(0, (18, 0), 2), np.outer(np.arange(0, 30, 0.02), [1, 0])
    field = dipole_field(places_mm, weights, axis_mm, axis_mm[:, None], 90)
    found = cli_json("nearfield", write_scan(tmp_path / "a.csv", axis_mm, axis_mm, field, z_mm=90))
    true_deg = cut_deg[np.abs(dipole_pattern(places_mm, weights, cut_deg)).argmax(), 0]
    assert 1 < abs(found["peak_deg"] - true_deg) < found["peak_uncertainty_deg"]
