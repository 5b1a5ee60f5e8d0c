"""States and element patterns, judged by how well the model predicts the simulator's truth."""

import numpy as np
import pytest

from beamhil.calibration.estimation.state_fit import full_readings
from beamhil.calibration.model.element_patterns import change_at
from beamhil.drivers.protocols import Position
from beamhil.drivers.sim.devices import SimPositioner
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.units import from_db, to_db
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from beamhil.steps.calibration import calibrate, check_calibration, save_patterns
from support import example
from support.benches import ADAR1000, IDEAL_STATES, calibrated, dipoles, job, simulated

ANGLES_DEG = np.arange(-70.0, 71, 3.5)
NULLED = {"nulls": [{"angle_deg": -25, "depth_db": -45}]}
PATTERNS = {"patterns": True}


def model_error_db(project, calibration, world, angles_deg, frequency_hz=10.3e9):
    """The rms error of the field's magnitude, for random codes near full gain, below the beam."""
    model = calibration.model(project.array.at(frequency_hz), project.states)
    random = np.random.default_rng(0)
    strong = np.flatnonzero(np.abs(project.states.values[0, :, 0]) > 0.4)
    errors = []
    for _ in range(60):
        codes = Codes.of(random.choice(strong, 8), random.integers(0, model.states.phase_steps, 8))
        truth = world.pattern(codes, angles_deg, 0.0, frequency_hz)
        beam = np.abs(world.response(np.zeros(1), 0.0, frequency_hz) * world.weights(codes)).sum()
        found = model.field(codes, angles_deg)
        errors.append((abs(found) - abs(truth) if calibration.power_only else found - truth) / beam)
    return to_db(np.sqrt(np.mean(np.abs(errors) ** 2)))


def with_model_error(angles_deg=ANGLES_DEG, **changes):
    with simulated(**changes) as (project, bench, world):
        calibration = calibrate(project, bench)
    return calibration, model_error_db(project, calibration, world, angles_deg)


@pytest.mark.parametrize(
    ("changes", "states"),
    [
        ({}, 64 * 64),
        ({"receiver": {"power_only": True}}, 64 * 64),
        ({"board": ADAR1000}, 256 * 128),
    ],
)
def test_states_are_measured_from_far_fewer_readings_than_there_are_states(changes, states):
    # The model has no term for leakage, which would hide how well the states are known.
    changes = changes | {"sim": {"leakage_db": -80}}
    _, plain_db = with_model_error(np.zeros(1), **changes)
    calibration, error_db = with_model_error(np.zeros(1), calibration={"states": True}, **changes)
    assert calibration.readings < 8 * states / 10
    assert plain_db > -40
    assert error_db < -57
    assert calibration.residual_db < -58
    assert calibration.state_error < 0.005


def test_a_few_readings_find_the_phase_that_moves_with_gain():
    sim = {"state_error_db": 0.01, "state_error_deg": 0.1, "phase_per_gain_deg_per_db": 2}
    calibration, world = calibrated(sim=sim, calibration={"states": True, "state_readings": 200})
    factors = calibration.frequencies[0].gain_states
    full, less = (world.weights(Codes((code,) * 8, (0,) * 8)) for code in (0, 20))
    true_deg = np.angle(less / full, deg=True)
    assert np.abs(true_deg).mean() > 15
    assert np.angle(factors[:, 20] / factors[:, 0], deg=True) == pytest.approx(true_deg, abs=1.5)


@pytest.mark.parametrize("power_only", [False, True])
def test_patterns_are_measured_between_the_angles_that_were_read(power_only):
    changes = {"sim": dipoles() | IDEAL_STATES, "receiver": {"power_only": power_only}}
    assert with_model_error(**changes)[1] > -25
    calibration, error_db = with_model_error(calibration=PATTERNS, **changes)
    assert len(calibration.pattern_directions_deg) <= 25
    assert error_db < -58


def test_patterns_and_channels_are_known_at_every_frequency():
    sim = dipoles() | IDEAL_STATES | {"channel_delay_ps": 30}
    with simulated(sim=sim, calibration=PATTERNS, frequencies_hz=[10.1e9, 10.5e9]) as opened:
        project, bench, world = opened
        calibration = calibrate(project, bench)
    for frequency_hz, limit_db in ((10.1e9, -58), (10.5e9, -58), (10.4e9, -50)):
        assert model_error_db(project, calibration, world, ANGLES_DEG, frequency_hz) < limit_db
    # The model of one frequency predicts the others through its array.
    model, codes = calibration.model(project.array, project.states), Codes((0,) * 8, (5,) * 8)
    found = model.array.at(10.5e9).response(ANGLES_DEG) @ model.states.weights(codes)
    truth = world.pattern(codes, ANGLES_DEG, 0.0, 10.5e9)
    assert np.abs(found - truth).max() < 0.005 * np.abs(truth).max()
    with pytest.raises(InputError, match=r"10\.1 GHz to 10\.5 GHz, not at 11 GHz"):
        calibration.model(project.array.at(11e9), project.states)


def test_a_long_cable_does_not_spoil_the_interpolation_in_frequency():
    delays_s = 40e-9 + np.array([0, 1e-10, -2e-10])
    changes = np.exp(-2j * np.pi * np.outer([0, 0.21e9], delays_s))
    middle = change_at(np.array([10e9, 10.21e9]), changes, 10.105e9)
    assert middle / middle[0] == pytest.approx(np.exp(-2j * np.pi * 0.105e9 * (delays_s - 40e-9)))


def test_an_array_mounted_off_the_positioners_axis_keeps_its_levels(monkeypatch):
    with simulated(sim=dipoles() | IDEAL_STATES, calibration=PATTERNS) as (project, bench, world):
        read = world.read

        def from_ten_wavelengths_aside(frequencies_hz):
            return read(frequencies_hz) * from_db(0, 3600 * np.sin(np.radians(world.position[0])))

        monkeypatch.setattr(world, "read", from_ten_wavelengths_aside)
        calibration = calibrate(project, bench)
    magnitudes_only = calibration.model_copy(update={"power_only": True})
    assert model_error_db(project, magnitudes_only, world, ANGLES_DEG) < -58


def test_a_positioner_that_reaches_only_whole_degrees_is_taken_at_its_word(monkeypatch):
    with simulated(sim=dipoles() | IDEAL_STATES, calibration=PATTERNS) as (project, bench, world):
        move = bench.positioner.move
        monkeypatch.setattr(bench.positioner, "move", lambda at: move(Position(round(at[0]))))
        calibration = calibrate(project, bench)
    assert all(angle_deg == round(angle_deg) for angle_deg, _ in calibration.pattern_directions_deg)
    assert model_error_db(project, calibration, world, ANGLES_DEG) < -58


def test_saved_patterns_serve_as_the_projects_own(tmp_path):
    sim = dipoles() | IDEAL_STATES
    with simulated(sim=sim, calibration=PATTERNS) as (project, bench, _):
        save_patterns(tmp_path / "measured.csv", project, calibrate(project, bench))
    _, error_db = with_model_error(sim=sim, array={"patterns": str(tmp_path / "measured.csv")})
    assert error_db < -58


@pytest.mark.parametrize("wiring", [[0, 1, 3, 2, 4, 5, 6, 7], [7, 6, 5, 4, 3, 2, 1, 0]])
def test_crossed_cables_are_refused(wiring):
    with pytest.raises(UnreachableError, match=r"2, 3.*order of the cables"):
        calibrated(sim={"wiring": wiring}, calibration=PATTERNS)


def test_patterns_need_a_positioner():
    with pytest.raises(InputError, match="need a positioner"):
        calibrated(calibration=PATTERNS, positioner=None)


@pytest.mark.parametrize(
    ("changes", "states", "patterns"),
    [
        ({}, True, True),
        ({"sim": IDEAL_STATES}, False, True),
        ({"positioner": None}, True, False),
        ({"beam": [{"name": "plain", "steer_deg": 20}]}, False, False),
        ({"beam": [{"name": "shallow", "sidelobe_db": -12}]}, False, True),
        ({"calibration": {"states": False, "patterns": False}}, False, False),
    ],
)
def test_only_what_the_beams_need_is_measured(changes, states, patterns):
    calibration, _ = calibrated(for_beams=True, **changes)
    assert (calibration.has_states, calibration.has_patterns) == (states, patterns)
    assert states or patterns or calibration.readings <= 12 * 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "every_state"),
    [
        ({}, True),
        ({"sim": {"reading_s": 0.1}}, False),
        ({"sim": {"load_s": 0.1}}, False),
        ({"positioner": {"speed_deg_per_s": 100}}, False),
        ({"trim": {"readings": 0}}, True),
        ({"trim": {"readings": 10}}, True),
        ({"positioner": None}, True),
        ({"beam": [NULLED | {"sidelobe_db": -35, "mainlobe_deg": 30}]}, True),
        ({"beam": None, "family": [NULLED | {"steer_deg": list(range(10))}]}, True),
        ({"beam": [NULLED], "positioner": None, "bench": {"probe_deg": -25}}, False),
    ],
)
def test_many_states_are_left_to_the_trim_where_that_is_quicker(changes, every_state):
    keys = {"board": ADAR1000, "calibration": {"patterns": False}}
    calibration, _ = calibrated(for_beams=True, **keys, **changes)
    assert calibration.has_states
    assert calibration.readings > 3000 if every_state else calibration.readings < 400


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_one_beam_meets_its_limits_without_every_state(power_only):
    slow = dipoles() | {"reading_s": 0.1}
    done = job(array=dipoles(), sim=slow, receiver={"power_only": power_only})
    assert done.calibration.readings + done.readings < 700
    assert min(done.margins_db().values()) > 0


def test_a_manual_positioner_is_spared_the_moves_of_a_long_trim(monkeypatch):
    monkeypatch.setattr(SimPositioner, "measures_position", False, raising=False)
    slow = dipoles() | {"reading_s": 0.1}
    assert calibrated(for_beams=True, array=dipoles(), sim=slow)[0].readings > 1400


def test_a_fixed_probe_measures_the_states_only_as_well_as_the_null_needs():
    beam = {"nulls": [{"angle_deg": 35, "depth_db": -35}]}
    done = job(board=ADAR1000, receiver={"power_only": True}, positioner=None, beam=[beam])
    assert done.calibration.readings < 0.75 * full_readings(done.project.states, True)
    assert min(done.margins_db().values()) > 6


def test_given_patterns_are_not_measured_again():
    calibration, _ = calibrated(for_beams=True, array=dipoles(), sim=dipoles() | IDEAL_STATES)
    assert not calibration.has_patterns


def test_a_failed_channel_reaches_the_model():
    with simulated(sim={"stuck_channels": [2]}, array={"failed_elements": [7]}) as opened:
        project, bench, world = opened
        calibration = calibrate(project, bench)
    model = calibration.model(project.array, project.states)
    assert model.array.failed == (2, 7)
    assert model.states.values[2] == pytest.approx(world.weights(world.codes)[2], rel=0.15)
    assert calibration.model(project.array, project.states) is model


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize(
    ("states", "change", "holds"),
    [
        (False, 1, True),
        (True, 1, True),
        (True, from_db(-1, 120), True),
        (False, from_db(0, [0, 0, 45, 0, 0, 0, 0, 0]), False),
        (True, from_db(0, [0, 0, 10, 0, 0, 0, 0, 0]), False),
        (True, from_db(-6), False),
        (False, 0, False),
    ],
)
def test_a_check_tells_whether_the_channels_have_moved(power_only, states, change, holds):
    changes = {"calibration": {"states": states}, "receiver": {"power_only": power_only}}
    with simulated(**changes) as (project, bench, world):
        calibration = calibrate(project, bench)
        world.channel_errors = world.channel_errors * change
        result = check_calibration(project, bench, calibration)
    assert result.holds == holds
    assert ("does not hold" in result.message) != holds
    assert result.readings == bench.readings - calibration.readings <= 15


def test_a_check_refuses_another_units_calibration():
    calibration, _ = calibrated(board={"serial": "A1"})
    with pytest.raises(InputError, match="another unit"):
        check_calibration(parse_project(example(board={"serial": "B2"})), None, calibration)
