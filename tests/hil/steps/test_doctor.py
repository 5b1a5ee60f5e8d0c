import numpy as np
import pytest

from beamhil.drivers.emulators.cn0566 import KITS
from beamhil.lut.hardware.states import DEAD_CHANNEL_DB
from beamhil.project.project import parse_project
from beamhil.steps.doctor import diagnose
from support import cli, cli_json, example, shared_data, write_project
from support.benches import IDEAL_STATES, calibrated
from support.served import changed, serving

either_receiver = pytest.mark.parametrize("power_only", [False, True])
DRAWN = {"channel_gain_db": None, "channel_phase_deg": None}


def findings(project):
    return {finding.name: finding for finding in diagnose(project).findings}


def simulated(power_only=False, sim=None, **sections):
    receiver = {"power_only": power_only}
    return findings(parse_project(example(receiver=receiver, sim=DRAWN | (sim or {}), **sections)))


def faults(found):
    return {name: one.outcome for name, one in found.items() if one.outcome != "pass"}


@either_receiver
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_bench_passes_in_spite_of_coupling_and_a_reflection(power_only, seed):
    found = simulated(power_only, {"seed": seed, "coupling_db": -20, "reflection_db": -35})
    assert faults(found) == {}
    assert list(found)[3:] == ["noise_floor", "channels", "phase_sign", "channel_map"]


@either_receiver
@pytest.mark.parametrize(("snr_db", "outcome"), [(50, "marginal"), (80, "pass")])
def test_the_noise_floor_is_measured_and_held_against_the_limits(power_only, snr_db, outcome):
    floor = simulated(power_only, {"snr_db": snr_db})["noise_floor"]
    assert floor.details["noise_floor_db"] == pytest.approx(-snr_db, abs=3)
    assert floor.outcome == outcome


@either_receiver
@pytest.mark.parametrize("sim", [{"dead_channels": [0, 5]}, {"stuck_channels": [0, 5]}])
def test_dead_channels_are_named_and_raise_no_other_alarm(power_only, sim):
    found = simulated(power_only, sim)
    assert faults(found) == {"channels": "fail"}
    assert found["channels"].details["dead"] == [0, 5]
    assert "failed_elements = [0, 5]" in found["channels"].message
    assert faults(simulated(power_only, sim, array={"failed_elements": [0, 5]})) == {}


@either_receiver
def test_a_weak_channel_is_marginal_with_its_level(power_only):
    channels = simulated(power_only, {"channel_gain_db": [0, 0, -10, 0, 0, 0, 0, 0]})["channels"]
    assert (channels.outcome, channels.details["weak"]) == ("marginal", [2])
    assert channels.details["gain_db"][2] == pytest.approx(-10, abs=0.7)


@either_receiver
@pytest.mark.parametrize("level_db", [-21, -29])
def test_a_channel_that_is_far_too_weak_fails_without_being_dead(power_only, level_db):
    found = simulated(power_only, {"channel_gain_db": [0, 0, level_db, 0, 0, -10, 0, 0]})
    assert faults(found) == {"channels": "fail"}
    channels = found["channels"]
    assert (channels.details["dead"], channels.details["weak"]) == ([], [2, 5])
    assert "Far too weak, 20 dB or more below the median: channel 2." in channels.message
    assert "failed_elements = [2]" in channels.message


@either_receiver
@pytest.mark.parametrize(
    ("gains_db", "dead"),
    [
        ([0, 0, DEAD_CHANNEL_DB + 1, 0, 0, DEAD_CHANNEL_DB - 1, 0, 0], [5]),
        ([0, -21, -25, 0, 0, -40, 0, -60], [5, 7]),
        # The level is taken against the upper quartile, not the median.
        ([4, 4, 0, 0, 0, 0, DEAD_CHANNEL_DB + 5, DEAD_CHANNEL_DB + 3], [7]),
    ],
)
def test_doctor_and_calibration_call_the_same_channels_dead(power_only, gains_db, dead):
    sim = DRAWN | IDEAL_STATES | {"channel_gain_db": gains_db, "snr_db": 100}
    calibration, _ = calibrated(sim=sim, receiver={"power_only": power_only})
    assert [n for n, one in enumerate(calibration.channels) if one.status == "dead"] == dead
    channels = simulated(power_only, sim)["channels"]
    assert (channels.outcome, channels.details["dead"]) == ("fail", dead)


@either_receiver
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    "wiring", [[0, 1, 2, 4, 3, 5, 6, 7], [2, 3, 0, 1, 4, 5, 6, 7], [1, 2, 0, 3, 4, 5, 6, 7]]
)
def test_swaps_and_a_mirror_are_told_apart(power_only, mirrored, wiring):
    found = simulated(power_only, {"wiring": wiring, "mirrored_phase": mirrored})
    assert found["channel_map"].details["feeds"] == wiring
    assert found["phase_sign"].details == {"mirrored": mirrored}


def test_reversed_channels_are_a_map_by_voltage_and_ambiguous_by_power():
    sim = {"wiring": list(range(8))[::-1]}
    assert "positioner.direction" in simulated(False, sim)["channel_map"].message
    assert "reverse order" in simulated(True, sim)["phase_sign"].message


def test_neighbours_are_told_apart_on_a_long_array():
    wiring = [*range(30), 31, 30, *range(32, 48)]
    found = simulated(sim={"wiring": wiring}, array={"elements": 48})
    assert found["channel_map"].details["feeds"] == wiring


@pytest.mark.slow
def test_rows_need_a_second_axis():
    grid, wiring = {"elements": 8, "rows": 2}, [4, 1, 2, 3, 0, 5, 6, 7]
    assert simulated(sim={"wiring": wiring}, array=grid)["channel_map"].details["feeds"] == wiring
    sections = {"receiver": {"driver": "sim"}, "positioner": {"driver": "rotctld"}}
    with serving({"driver": "adar1000"}, array=grid | {"spacing_mm": 14}, **sections) as served:
        found = findings(served.project)["channel_map"]
    assert found.outcome == "marginal"
    assert "between rows may have been missed" in found.message


@pytest.mark.slow
@either_receiver
def test_solved_dipoles_that_the_project_does_not_know_raise_no_alarm(power_only):
    assert faults(simulated(power_only, {"patterns": str(shared_data("nec2-dipoles-8.csv"))})) == {}


@either_receiver
def test_without_a_positioner_it_says_what_it_cannot_tell(power_only):
    sim = {"mirrored_phase": True, "wiring": [1, 0, 2, 3, 4, 5, 6, 7], "dead_channels": [6]}
    found = simulated(power_only, sim, positioner=None)
    assert faults(found) == {
        "positioner": "skipped",
        "channels": "fail",
        "phase_sign": "skipped" if power_only else "fail",
        "channel_map": "skipped",
    }
    assert "without a positioner" in found["channel_map"].message


@either_receiver
@pytest.mark.parametrize("board", [{"phase_bits": 0}, {"phase_bits": 1}, {"gain_steps": 1}])
def test_boards_with_few_states_still_show_a_dead_channel(power_only, board):
    found = simulated(power_only, {"dead_channels": [3]}, board=board)
    assert [name for name, one in found.items() if one.outcome == "fail"] == ["channels"]
    assert found["channels"].details["dead"] == [3]


@either_receiver
def test_noise_alone_is_no_signal(power_only):
    assert faults(simulated(power_only, {"snr_db": -10})) == {"signal": "fail"}


def test_a_positioner_that_does_not_turn_the_array_is_no_swap(monkeypatch):
    monkeypatch.setattr(
        "beamhil.drivers.sim.world.SimulatedRange.turn_to", lambda world, target: None
    )
    found = simulated()
    assert faults(found) == {"channel_map": "fail"}
    assert "No wiring explains" in found["channel_map"].message


@pytest.mark.slow
def test_the_fixes_that_it_offers_work_on_a_real_driver():
    sections = {
        "receiver": {"driver": "vna"},
        "positioner": {"driver": "rotctld"},
        "sim": {"wiring": [1, 2, 0, 3], "mirrored_phase": True},
    }
    with serving({"driver": "adar1000", "channel_map": [0, 1, 3, 2]}, 4, **sections) as served:
        found = findings(served.project)
        assert "Write mirror_phase = true" in found["phase_sign"].message
        fixes = {"mirror_phase": True, "channel_map": found["channel_map"].details["channel_map"]}
        assert fixes["channel_map"] == np.argsort([1, 2, 0, 3]).tolist()
        assert faults(findings(changed(served.project, board=fixes))) == {}


@pytest.mark.slow
def test_it_finds_the_phasers_source():
    with serving({"driver": "cn0566"}, receiver={"driver": "cn0566"}) as served:
        KITS[served.world].source_hz = 10.4567e9
        with pytest.warns(UserWarning, match="hears no source"):
            signal = findings(served.project)["signal"]
    assert "Write frequency_hz = 10.4567e9" in signal.message


@pytest.mark.slow
def test_one_broken_link_hides_no_other(tmp_path):
    sections = {"receiver": {"driver": "vna"}, "positioner": {"driver": "rotctld"}}
    board = {"driver": "adar1000"}
    with serving(board, **sections) as served, serving({"driver": "minicircuits"}, 1) as other:
        deaf = other.addresses["board"]["address"].removeprefix("http://")
        keys = {"address": deaf, "timeout_s": 0.05}
        broken = {role: changed(served.project, **{role: keys}) for role in sections}
        found = faults(findings(broken["positioner"]))
        assert found == {"positioner": "error", "channel_map": "skipped"}
        result = cli_json("doctor", write_project(tmp_path, broken["receiver"].data), status=3)
    outcomes = [check["outcome"] for check in result["checks"]]
    assert (result["outcome"], outcomes) == ("error", ["pass", "error", "pass", "skipped"])


def test_exit_statuses(tmp_path):
    assert cli_json("doctor", write_project(tmp_path, example()))["basis"] == "simulated"
    dead = cli("doctor", write_project(tmp_path, example(sim={"dead_channels": [2]})))
    assert (dead.exit_code, "channel 2" in dead.stdout) == (1, True)
    unaddressed = cli("doctor", write_project(tmp_path, example(receiver={"driver": "vna"})))
    assert (unaddressed.exit_code, "receiver.address is missing" in unaddressed.stderr) == (2, True)


def test_a_bench_that_is_not_reached_is_not_told_to_add_the_sweep_that_it_has():
    def assumed(**sections):
        project = parse_project(example(receiver={"driver": "vna"}, **sections))
        return [one.name for one in diagnose(project).assumptions]

    assert assumed() == ["reflections"]
    assert assumed(range={"sweep_hz": [9.3e9, 11.3e9]}) == []
