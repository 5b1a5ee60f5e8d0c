"""Park and probe, and the coded scan, against the simulator's truth."""

import json

import numpy as np
import pytest

import beamhil
from beamhil.drivers.sim.devices import SimReceiver, SimScanner
from support import ROOT, cli, cli_json, write_project
from support.scanned import FREQUENCY_HZ, scanned, scanned_keys

SAMPLE = ROOT / "tests" / "samples" / "calibration-5.json"
SWAPPED = [*range(5), 9, 6, 7, 8, 5, *range(10, 16)]
RASTER_DEG = np.array(np.meshgrid(*[np.arange(-40.0, 41, 10)] * 2)).reshape(2, -1)


class Inverting(SimReceiver):
    def read(self, frequencies_hz):
        return super().read(frequencies_hz).conj()


class Short(SimScanner):
    """It stops at the end of a rail, and says so."""

    def move(self, target):
        return super().move(target._replace(x_mm=min(target.x_mm, 60)))


def calibrated(project, **keys):
    with beamhil.open_bench(project) as bench:
        return beamhil.calibrate(project, bench, **keys), bench


def test_park_and_probe_is_quick_and_makes_a_beam():
    project = scanned(sim={"dead_channels": [6], "coupling_db": None})
    calibration, bench = calibrated(project)
    assert (calibration.method, calibration.has_patterns, calibration.failed) == (
        "park and probe",
        False,
        (6,),
    )
    assert calibration.notes == (
        "Channel 6, at row 1, column 2, is dead. Beams are designed without it.",
    )
    assert bench.moves < 50
    codes = beamhil.build_table(scanned(beam=[{"method": "uniform"}]), calibration).entries[0].codes
    weights = bench.board.world.weights(codes)
    assert abs(weights.sum()) > 0.99 * np.abs(weights).sum()


@pytest.mark.parametrize("probe", [{}, {"polarisation": "x"}])
def test_the_scan_gives_each_elements_coupled_pattern(probe):
    project = scanned(scanner=probe, sim={"drift_deg_per_hour": 300, "drift_db_per_hour": 3})
    calibration, bench = calibrated(project, for_beams=True)
    found = calibration.model(project.array, project.states).array.response(*RASTER_DEG)
    true = bench.board.world.response(*RASTER_DEG, FREQUENCY_HZ)
    ideal = project.array.response(*RASTER_DEG)
    misses = [
        np.abs(np.abs(own / own[40]) - np.abs(true / true[40])).mean() for own in (found, ideal)
    ]
    assert misses[0] < 0.03 < 0.1 < misses[1]


def test_a_wrong_channel_map_is_named_and_the_doctors_map_mends_it():
    with pytest.raises(
        beamhil.UnreachableError, match="5 feeds row 2, column 1; 9 feeds row 1, column 1"
    ):
        calibrated(scanned(sim={"wiring": SWAPPED}))
    found = {
        one.name: one
        for one in beamhil.diagnose(scanned(sim={"wiring": SWAPPED, "dead_channels": [3]})).findings
    }
    assert "Channel 3 is at row 0, column 3" in found["channels"].message
    mended = scanned(
        sim={"wiring": SWAPPED}, board={"channel_map": found["channel_map"].details["channel_map"]}
    )
    assert beamhil.diagnose(mended).outcome == "pass"


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"sim": {"wiring": [n ^ 3 for n in range(16)]}}, "negate its x_direction"),
        (
            {"sim": {"scanner_offset_mm": [0, -28]}},
            r"origin lies at x = -?\d mm, y = -(2[5-9]|3[01]) mm",
        ),
        ({"sim": {"scanner_distance_mm": 90}}, r"focus about (8[5-9]|9\d) mm behind"),
        (
            {"receiver": {"driver": f"{__name__}:Inverting"}, "board": {"phase_bits": 1}},
            "phase rises with distance",
        ),
        ({"scanner": {"driver": f"{__name__}:Short"}}, "reports x = 60 mm"),
    ],
)
def test_a_frame_that_is_not_as_stated_is_refused(changes, said):
    with pytest.raises(beamhil.BeamhilError, match=said):
        calibrated(scanned(**changes), for_beams=True)


def test_a_stored_calibration_is_checked_drawn_and_exported(tmp_path):
    path, stored = (
        write_project(tmp_path, scanned_keys(sim={"dead_channels": [6]})),
        tmp_path / "c.json",
    )
    outputs = "-o", stored, "--plot", tmp_path / "a.svg", "--patterns-csv", tmp_path / "p.csv"
    assert cli_json("calibrate", path, *outputs)["format"] == 5
    assert "row 1, column 2: dead" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert cli_json("calibrate", path, "--check", stored)["holds"]
    assert scanned(array={"patterns": str(tmp_path / "p.csv")}).array.elevation_span_deg[1] >= 45
    other = write_project(tmp_path, scanned_keys(sim={"seed": 2}), "other.toml")
    assert not cli_json("calibrate", other, "--check", stored, status=1)["holds"]
    farther = write_project(tmp_path, scanned_keys(scanner={"distance_mm": 70}), "other.toml")
    assert "a scanner at 50 mm" in cli("calibrate", farther, "--check", stored).stderr


def test_the_sample_of_format_5_opens_whole_and_a_damaged_one_does_not(tmp_path):
    stored = json.loads(SAMPLE.read_text(encoding="utf-8"))
    assert beamhil.load_calibration(SAMPLE).to_json() == stored
    stored["frequencies"][0]["near_fields"].pop()
    (tmp_path / "c.json").write_text(json.dumps(stored), encoding="utf-8")
    with pytest.raises(beamhil.InputError, match="does not fit the plane"):
        beamhil.load_calibration(tmp_path / "c.json")
