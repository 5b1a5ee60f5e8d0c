"""Quick work with no table: `push --steer-deg`, `read`, `scan --plot` and `glance`."""

import numpy as np
import pytest

import beamhil
from beamhil.lut.core.units import to_db
from support import cli, cli_json, example, write_project
from support.benches import simulated
from support.served import serving
from support.sources import TILE, room

ANGLES_DEG = np.linspace(-90, 90, 721)
BEAM = ("--steer-deg", 20, "--null-deg", -30, "--taper", "taylor", "--sidelobe-db", -18)


@pytest.fixture
def files(tmp_path):
    project, calibration = write_project(tmp_path, example()), tmp_path / "calibration.json"
    cli_json("calibrate", project, "-o", calibration, "--for-beams")
    return project, "--calibration", calibration


def test_a_pushed_beam_truly_has_its_direction_its_taper_and_its_null(files):
    found = cli_json("push", *files, *BEAM)
    with simulated() as (_, _, world):
        codes = beamhil.Codes(found["gain_codes"], found["phase_codes"])
        levels_db = to_db(world.pattern(codes, ANGLES_DEG))
    levels_db -= levels_db.max()
    assert ANGLES_DEG[levels_db.argmax()] == pytest.approx(20, abs=1)
    assert (
        levels_db[ANGLES_DEG == -30] < -30 and levels_db[np.abs(ANGLES_DEG - 22) > 24].max() < -16
    )


def test_a_beam_that_is_predicted_to_miss_is_loaded_and_fails(files):
    done = cli("push", *files, "--taper", "uniform", "--sidelobe-db", -25)
    assert done.exit_code == 1 and "predicted to miss" in done.stderr and "Loaded" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("--steer-deg", 95), "steer_deg"),
        (("--steer-deg", "nan"), "finite"),
        (("--null-deg", "1,2,3"), "give an angle"),
        (("--taper", "hanning"), "Did you mean"),
        (("--steer-deg", 0, "--beam", "reject-40"), "no --beam"),
        (("--beam", "reject"), "Did you mean"),
    ],
)
def test_bad_options_are_named(files, arguments, told):
    done = cli("push", *files, *arguments)
    assert done.exit_code == 2 and told in done.stderr


@pytest.mark.slow
def test_read_finds_the_board_as_push_left_it(tmp_path):
    sections = {"receiver": {"driver": "vna"}, "sim": {"channel_phase_deg": [0] * 8}}
    with serving({"driver": "adar1000"}, **sections) as served:
        served.write(project := tmp_path / "served.toml")
        for steer_deg in (0, 22):
            codes = cli_json("push", project, "--steer-deg", steer_deg)
            found = cli_json("read", project, "--count", 2)
            assert served.world.codes == beamhil.Codes(codes["gain_codes"], codes["phase_codes"])
            true_db = to_db(served.world.pattern(served.world.codes, np.zeros(1)))[0]
            assert [own["level_db"] for own in found["levels"]] == pytest.approx(
                [true_db] * 2, abs=0.1
            )


def test_the_plot_holds_the_scan_the_prediction_and_the_limits(files, tmp_path):
    found = cli_json("scan", *files, *BEAM, "--plot", tmp_path / "scan.png")
    assert found["beams"][0]["peak_deg"] == pytest.approx(20, abs=1)
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")
    assert cli("scan", *files, "--plot", tmp_path / "scan.bmp").exit_code == 2
    with simulated() as (project, bench, world):
        calibration = beamhil.calibrate(project, bench)
        table = beamhil.build_table(project, calibration)
        for span_deg, names in (((-90, 90), {"predicted", "limit", "null"}), ((30, 50), set())):
            scan = beamhil.scan(project, bench, table, span_deg=span_deg)
            scanned, *others = beamhil.plot_scan(project, scan, table, calibration).axes[0].lines
            true_db = to_db(world.pattern(table.entries[0].codes, scanned.get_xdata()))
            assert 10 ** (scanned.get_ydata() / 20) == pytest.approx(
                10 ** ((true_db - true_db.max()) / 20), abs=0.02
            )
            assert {line.get_label() for line in others} == names


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize("changes", [{}, {"array": TILE["array"]}], ids=["line", "plane"])
def test_a_glance_shows_a_fault_that_the_calibration_does_not_know(power_only, changes):
    beam = [{"steer_deg": 15, "method": "taper", "sidelobe_db": -20}]
    with room(power_only, {"patterns": None}, beam=beam, **changes) as own:
        codes = beamhil.build_table(own.project, own.calibration).entries[0].codes
        own.world.channel_errors[5] *= 0.6
        own.place({"angle_deg": -28})
        found = beamhil.glance(own.project, own.bench, codes, own.calibration)
        true = np.abs(own.world.pattern(codes, ANGLES_DEG))
        assert own.world.codes == codes and found.readings == len(own.log)
    seen = np.abs(beamhil.pattern(own.project.array, found.weights, ANGLES_DEG))
    assert found.seen_from_deg[0] == pytest.approx(-28, abs=1)
    assert np.abs(seen - true).max() < 0.04 * true.max()
    assert found.floor < 0.03 * true.max()


def test_a_source_at_endfire_is_not_taken_for_the_probe():
    with room(sim={"patterns": None}) as own:
        own.place({"angle_deg": 89})
        codes = beamhil.build_table(own.project, own.calibration).entries[0].codes
        found = beamhil.glance(own.project, own.bench, codes, own.calibration)
    seen = np.abs(beamhil.pattern(own.project.array, found.weights, ANGLES_DEG))
    assert ANGLES_DEG[seen.argmax()] == pytest.approx(0, abs=1)
