"""Calibrate, build and trim, judged by the simulator's truth."""

import numpy as np
import pytest

import beamhil
from beamhil.calibration.trimming.acquisition import TrimSampler
from beamhil.calibration.trimming.loop import BeamTrim
from beamhil.calibration.trimming.objective import TrimObjective
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.core.units import from_db, to_db
from beamhil.lut.hardware.parts.measured import MeasuredPart, State
from beamhil.station.session import open_bench
from beamhil.steps.calibration import calibrate, trim
from beamhil.steps.table import build_table
from support import example, shared_data
from support.benches import ADAR1000, DRAWN, IDEAL_STATES, dipoles, job, simulated

COUPLED = DRAWN | {"coupling_db": -18}
NULL = "null -25°"


def one_null(depth_db, angle_deg=-25, **keys):
    return [{"name": "null", "nulls": [{"angle_deg": angle_deg, "depth_db": depth_db}], **keys}]


def assert_room(done):
    """Designs leave sidelobes up to 3 dB, so as not to waste gain, and nulls more."""
    for name, margin_db in done.margins_db().items():
        assert margin_db > (1 if name == "sidelobes" else 3), name


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize("states", [{}, IDEAL_STATES], ids=["state errors", "ideal states"])
@pytest.mark.parametrize("given", [True, False], ids=["patterns given", "geometry only"])
def test_the_example_meets_its_limits_with_room_to_spare(given, states, power_only):
    for seed in range(3):
        done = job(
            array=dipoles() if given else {},
            sim=dipoles() | states | {"seed": seed},
            receiver={"power_only": power_only},
        )
        assert_room(done)


@pytest.mark.slow
def test_a_trim_that_runs_out_of_small_changes_tries_larger_ones():
    assert_room(job(array=dipoles(), sim=dipoles() | {"seed": 12}))


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_the_trim_makes_up_for_a_plain_calibration(power_only):
    for seed in range(3):
        done = job(False, sim=dipoles() | {"seed": seed}, receiver={"power_only": power_only})
        assert done.margins_db(done.built)[NULL] < -5
        assert_room(done)


@pytest.mark.parametrize("given", [True, False], ids=["patterns given", "geometry only"])
def test_a_steered_beam_with_a_null_on_a_solved_row_of_patches(given):
    patches = {
        "patterns": str(shared_data("hfss-patch-3g5/row1-cut.csv")),
        "patterns_include_position_phase": False,
    }
    done = job(
        frequency_hz=3.5e9,
        array={"elements": 16, "spacing_mm": 42.85} | (patches if given else {}),
        sim=DRAWN | patches,
        beam=one_null(-50, -31, steer_deg=20, sidelobe_db=-20),
    )
    assert_room(done)


@pytest.mark.slow
def test_sixty_four_coupled_elements_at_three_frequencies():
    notches = [{"from_deg": 38, "to_deg": 42, "depth_db": -42}]
    done = job(
        frequencies_hz=[10.1e9, 10.5e9],
        array={"elements": 64},
        sim=COUPLED | {"channel_delay_ps": 10},
        # With its default main lobe, the design itself would leave only 1.6 dB.
        beam=[{"steer_deg": 10, "mainlobe_deg": 3, "sidelobe_db": -20, "notches": notches}],
    )
    assert_room(done)
    assert done.calibration.readings < 64 * 4096 / 15


@pytest.mark.slow
def test_a_table_of_121_beams_needs_few_of_them_read():
    notches = [{"from_deg": 58, "to_deg": 62, "depth_db": -42}]
    family = {"steer_deg": {"from": -20, "to": 20, "count": 121}, "notches": notches}
    done = job(sim=dipoles(), beam=None, family=[family], table={"processes": 1})
    assert min(done.margins_db().values()) > 0
    assert sum(bool(entry.trim) for entry in done.trimmed.entries) < 20
    assert done.readings < 121


@pytest.mark.slow
def test_one_beams_readings_spare_the_next_its_own():
    family = {"steer_deg": {"from": 0, "to": 12, "count": 25}} | one_null(-50)[0]
    done = job(array=dipoles(), sim=dipoles() | {"leakage_db": -40}, beam=None, family=[family])
    assert done.margins_db(done.built)[NULL] < 0 < done.margins_db()[NULL]
    pairs = zip(done.built.entries, done.trimmed.entries, strict=True)
    changed = [after for before, after in pairs if after.codes != before.codes]
    assert any(entry.trim[-1].readings == 0 and not entry.trim[-1].levels_db for entry in changed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"receiver": {"power_only": True}}, {"calibration": {"states": True}}]
)
def test_the_adar1000(keys):
    assert_room(job(board=ADAR1000, sim=dipoles(), **keys))


@pytest.mark.slow
@pytest.mark.parametrize("for_beams", [False, True])
def test_a_board_without_gain_control(for_beams):
    done = job(for_beams, board={"gain_steps": 1}, sim=dipoles(), beam=one_null(-45))
    assert done.margins_db()[NULL] > 3


def test_a_phase_only_beam_stays_at_full_gain():
    done = job(False, sim=dipoles(), beam=one_null(-45, phase_only=True))
    assert done.trimmed.entries[0].gain_codes == (0,) * 8
    assert done.margins_db()[NULL] > 0


@pytest.mark.parametrize("power_only", [False, True])
def test_measured_states_that_do_not_go_round_the_circle(tmp_path, power_only):
    place = np.linspace(0, 1, 44)
    states = [
        State(label=f"V{k}", gain_db=-8 - 3 * np.sin(np.pi * x) ** 2, phase_deg=264 * x**1.3)
        for k, x in enumerate(place)
    ]
    MeasuredPart(frequency_hz=10.3e9, states=states).save(tmp_path / "states.json")
    board = ADAR1000 | {"part": None, "states": str(tmp_path / "states.json")}
    done = job(board=board, sim=dipoles(), receiver={"power_only": power_only}, beam=one_null(-45))
    assert done.margins_db()[NULL] > 3


@pytest.mark.parametrize("fault", ["dead_channels", "stuck_channels"])
def test_a_failed_channel_is_designed_around(fault):
    done = job(sim=dipoles() | {fault: [3]}, beam=one_null(-50))
    assert done.calibration.failed == (3,)
    assert done.margins_db()[NULL] > 3


@pytest.mark.slow
@pytest.mark.parametrize(("power_only", "depth_db", "most"), [(False, -60, 10), (True, -50, 40)])
def test_one_null_takes_few_readings_and_one_move(power_only, depth_db, most):
    for seed in range(4):
        done = job(
            not power_only,
            board={"phase_bits": 7},
            array=dipoles(),
            receiver={"power_only": power_only},
            sim=DRAWN | dipoles() | {"seed": seed},
            trim={"readings": most},
            beam=one_null(depth_db),
        )
        assert done.margins_db()[NULL] > 0
        assert done.readings <= most
        assert done.moves == 1


@pytest.mark.slow
@pytest.mark.parametrize("most", [9, 14, 24])
@pytest.mark.parametrize("power_only", [False, True])
def test_a_trim_cut_short_is_no_worse_than_it_began(most, power_only):
    sim = DRAWN | dipoles() | {"seed": most}
    done = job(False, sim=sim, receiver={"power_only": power_only}, trim={"readings": most})
    assert done.readings <= most
    before, after = done.margins_db(done.built), done.margins_db()
    assert all(after[name] >= min(before[name], 0) - 0.1 for name in before)


@pytest.mark.parametrize(("most", "notes"), [(0, []), (4, ["trim.readings ≥ 9"])])
def test_too_few_readings_leave_the_codes_alone(most, notes):
    done = job(False, trim={"readings": most})
    [entry] = done.trimmed.entries
    assert (done.readings, entry.codes) == (0, done.built.entries[0].codes)
    assert len(entry.trim) == len(notes)
    assert all(note in step.note for note, step in zip(notes, entry.trim, strict=True))


def test_the_history_tells_what_was_read():
    done = job(False, sim=dipoles())
    [built], [entry] = done.built.entries, done.trimmed.entries
    first, last = entry.trim[0], [step for step in entry.trim if step.kept][-1]
    assert (first.gain_codes, first.phase_codes) == (built.gain_codes, built.phase_codes)
    assert (last.gain_codes, last.phase_codes) == (entry.gain_codes, entry.phase_codes)
    assert first.levels_db[NULL] == pytest.approx(-45 - done.margins_db(done.built)[NULL], abs=0.5)
    assert last.levels_db[NULL] == pytest.approx(-45 - done.margins_db()[NULL], abs=3)
    assert (entry.trim[-1].readings, last.basis) == (done.readings, "simulated")
    assert entry.trim[-1].note.startswith("Reached the margin.")


@pytest.mark.parametrize("depth_db", [-90, None])
def test_the_trim_stops_at_the_noise_floor(depth_db):
    beam = [{"nulls": [{"angle_deg": -25} | ({"depth_db": depth_db} if depth_db else {})]}]
    done = job(sim=dipoles() | {"snr_db": 60}, beam=beam)
    [entry] = done.trimmed.entries
    assert entry.trim[-1].note == "Reached the noise floor."
    assert done.readings < 30
    null, peak = done.world.pattern(entry.codes, np.array([-25.0, 0.0]))
    assert to_db(null / peak) < -49


def test_sidelobes_that_the_model_misjudges_are_read_and_corrected():
    beam = [{"steer_deg": 35, "sidelobe_db": -22, "mainlobe_deg": 26}]
    done = job(False, sim=dipoles(), beam=beam)
    assert done.margins_db(done.built)["sidelobes"] < -1
    assert done.margins_db()["sidelobes"] > 0


def test_a_fixed_probe_trims_only_what_lies_in_its_direction():
    at = {"probe_deg": -25}
    done = job(False, positioner=None, bench=at, sim=dipoles() | at)
    assert done.margins_db()[NULL] > 3
    assert {name for step in done.trimmed.entries[0].trim for name in step.levels_db} == {NULL}
    assert job(False, positioner=None, sim=dipoles()).readings == 0


def test_a_fixed_probe_is_read_anywhere_within_a_notch():
    at = {"probe_deg": 38.7}
    done = job(False, positioner=None, bench=at, sim=dipoles() | at)
    assert list(done.trimmed.entries[0].trim[0].levels_db) == ["notch 38° to 42°"]


def test_levels_are_judged_by_the_real_peak_of_a_beam_steered_far():
    done = job(False, sim=dipoles(), beam=one_null(-45, steer_deg=60))
    first = done.trimmed.entries[0].trim[0]
    assert first.levels_db[NULL] == pytest.approx(-45 - done.margins_db(done.built)[NULL], abs=1)
    assert done.margins_db()[NULL] > 3


def test_a_probe_in_the_near_field_trims_the_far_field():
    near = {"probe_distance_m": 0.5}
    assert_room(job(sim=dipoles() | near, calibration=near))


def test_a_null_between_the_angles_that_a_positioner_can_reach(monkeypatch):
    def whole_degrees(world):
        turn_to = world.turn_to
        monkeypatch.setattr(world, "turn_to", lambda at: turn_to(Position(round(at[0]))))
        monkeypatch.setattr(
            "beamhil.drivers.sim.devices.SimPositioner.move",
            lambda _, at: world.turn_to(at) or world.position,
        )

    done = job(before_trim=whole_degrees, sim=dipoles(), beam=one_null(-50, -25.5))
    assert done.margins_db()["null -25.5°"] > 0


def test_channels_that_moved_since_the_calibration_are_followed():
    def warm_up(world):
        world.channel_errors *= from_db(-1, 70 + np.array([8, -6, 3, 0, -9, 5, 7, -4]))

    done = job(before_trim=warm_up, sim=dipoles())
    assert done.margins_db(done.built)[NULL] < -3
    assert_room(done)


def test_a_source_that_has_died_is_not_taken_for_a_deep_null():
    with pytest.raises(BenchError, match="nothing was trimmed"):
        job(False, before_trim=lambda world: world.channel_errors.fill(0))


def test_a_table_from_another_calibration_is_refused():
    with simulated() as (project, bench, _):
        first, second = calibrate(project, bench), calibrate(project, bench)
        with pytest.raises(InputError, match=f"built with calibration {first.id}"):
            trim(project, bench, build_table(project, first), second)


def test_codes_for_another_temperature_are_left_alone():
    table = {"phase_deg_per_c": [0.1 * n for n in range(8)]}
    family = [one_null(-45)[0] | {"temperature_c": [25, 85]}]
    done = job(False, table=table, beam=None, family=family)
    assert [bool(entry.trim) for entry in done.trimmed.entries] == [True, False]


@pytest.mark.slow
def test_the_same_readings_lead_to_the_same_requests():
    done = job(False, receiver={"power_only": True})
    with open_bench(done.project) as bench:
        calibration = calibrate(done.project, bench)
        assert calibration == done.calibration
        assert trim(done.project, bench, done.built, calibration) == done.trimmed


@pytest.mark.parametrize(("min_gain_db", "is_taken"), [(-30, True), (-6, False)])
def test_unread_codes_must_keep_the_gain_floor(monkeypatch, min_gain_db, is_taken):
    beam = one_null(-30)[0] | {"min_gain_db": min_gain_db}
    project = beamhil.parse_project(example(beam=[beam]))
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        entry = beamhil.build_table(project, calibration).entries[0]
        sampler = TrimSampler(bench, project.array, project.states_at, calibration, bool)
    objective = TrimObjective(sampler.error_models(entry.beam), entry.beam, entry.codes, 6, None)
    weaker = beamhil.Codes.of(np.add(entry.gain_codes, 16), entry.phase_codes)
    monkeypatch.setattr(BeamTrim, "_candidate", lambda *_: weaker)
    monkeypatch.setattr(BeamTrim, "_surely_met", lambda _, codes: codes == weaker)
    assert BeamTrim(sampler, objective, None).infer() == is_taken
