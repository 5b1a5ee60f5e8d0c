"""An imported calibration works at any level, and nothing passes on its word."""

from dataclasses import replace

import numpy as np
import pytest

import beamhil
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.measurement.acquisition import measure_table
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.verdict import verdict_of
from support.imports import TRUTH, project_of, write_sheet

BEAM = {
    "name": "b",
    "method": "taper",
    "options": {"design_db": -26},
    "sidelobe_db": -19,
    "mainlobe_deg": 21,
    "min_gain_db": -4,
}
ONE_WRONG = TRUTH * np.exp(0.6j * (np.arange(8) == 3))


def imported(tmp_path, values, **changes):
    project = project_of(verify={"before_calibration": 0}, **changes)
    return project, beamhil.import_calibration(project, write_sheet(tmp_path / "s.csv", values))


def check(project, calibration):
    with beamhil.open_bench(project) as bench:
        return beamhil.check_calibration(project, bench, calibration)


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_a_check_holds_at_any_level_and_for_no_wrong_sheet(tmp_path, power_only):
    nulled = TRUTH * np.resize([1, -1], 8)
    for values, holds in (
        (1e3 * TRUTH, True),
        (1e-3j * TRUTH, True),
        *((wrong, False) for wrong in (TRUTH.conj(), 1 / TRUTH, TRUTH[::-1], ONE_WRONG, nulled)),
    ):
        assert (
            check(*imported(tmp_path, values, receiver={"power_only": power_only})).holds == holds
        )


def test_noise_does_not_make_a_check_hold(tmp_path):
    with pytest.raises(beamhil.BenchError, match="clear of the noise"):
        check(*imported(tmp_path, ONE_WRONG, sim={"snr_db": 20}))


@pytest.mark.parametrize(
    ("values", "outcome"),
    [(1e-3 * TRUTH, "pass"), (1e-3 * ONE_WRONG, "fail"), (TRUTH.conj(), "fail")],
)
def test_an_electronic_scan_judges_the_antenna(tmp_path, values, outcome):
    project, calibration = imported(tmp_path, values, positioner=None, beam=[BEAM])
    table = beamhil.build_table(project, calibration)
    with beamhil.open_bench(project) as bench:
        assert beamhil.verify(project, bench, table, calibration).outcome == outcome


def test_its_level_is_no_reference_for_a_gain(tmp_path):
    project, calibration = imported(tmp_path, 1e-3 * TRUTH, positioner=None, beam=[BEAM])
    unit = UnitUnderTest(project, beamhil.build_table(project, calibration), calibration)
    with beamhil.open_bench(project) as bench:
        measurements = replace(measure_table(unit, bench), in_phase=())
    (beam,) = verdict_of(unit, measurements, {"basis": "simulated", "readings": 0}).beams
    assert [check.outcome for check in beam.checks if check.kind == "gain"] == ["error"]


def test_the_opposite_curvature_does_not_pass_on_a_short_range(tmp_path):
    """A sheet from a probe at a third of the range gives just the magnitudes that it predicts."""
    alike = {"channel_gain_db": [0] * 8, "channel_phase_deg": [0] * 8, "state_error_deg": 0.3}
    keys = {"range": {"length_m": 0.5}, "sim": alike | {"state_error_db": 0.03}, "beam": [BEAM]}
    project = project_of(**keys)
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    world.codes = beamhil.Codes((0,) * 8, (0,) * 8)
    project, calibration = imported(tmp_path, world.element_fields(10.3e9) ** 3, **keys)
    table = beamhil.build_table(project, calibration)
    field = abs(world.pattern(table.entries[0].codes, np.arange(90.0)))
    assert 20 * np.log10(field[21:].max() / field.max()) > -15
    with beamhil.open_bench(project) as bench:
        assert beamhil.verify(project, bench, table, calibration).outcome != "pass"


@pytest.mark.slow
def test_a_run_trims_it_to_the_limits(tmp_path):
    project, calibration = imported(tmp_path, 1e3 * TRUTH)
    assert beamhil.run(project, tmp_path / "run", calibration=calibration).outcome == "pass"
    codes = beamhil.load_table(tmp_path / "run" / "table.json").entries[0].codes
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    peak, null, *notch = abs(world.pattern(codes, np.array([0, -25, 38, 40, 42.0])))
    assert 20 * np.log10(null / peak) < -45
    assert 20 * np.log10(max(notch) / peak) < -40
    assert "assumed intervals" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_a_sheet_that_keeps_the_probes_curvature_gets_no_marginal_pass_by_power(tmp_path):
    beam = {"name": "b", "sidelobe_db": -13, "mainlobe_deg": 22}
    keys = {"range": {"length_m": 0.2}, "receiver": {"power_only": True}, "beam": [beam]}
    project = project_of(sim={"state_error_db": 0, "state_error_deg": 0}, **keys)
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    world.codes = beamhil.Codes((0,) * 8, (0,) * 8)
    sheet = write_sheet(tmp_path / "s.csv", world.element_fields(10.3e9))
    calibration = beamhil.import_calibration(project, sheet, via="cable")
    table = beamhil.build_table(project, calibration)
    field = abs(world.pattern(table.entries[0].codes, np.arange(90.0)))
    assert 20 * np.log10(field[22:].max() / field.max()) > -12
    with beamhil.open_bench(project) as bench:
        assert beamhil.verify(project, bench, table, calibration).outcome != "pass"


def test_a_sheet_is_not_trusted_on_a_chip_whose_gain_code_rises(tmp_path):
    with pytest.raises(beamhil.UnreachableError, match="full gain at code 63"):
        check(*imported(tmp_path, TRUTH, sim={"chip": "vector_modulator"}))
