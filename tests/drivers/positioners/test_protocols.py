"""What is peculiar to each positioner."""

import io
from contextlib import closing
from functools import partial

import pytest

from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.positioners.emcenter import EmCenter
from beamhil.drivers.positioners.manual import ManualPositioner
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.schema import validate
from support.emulated import TIMEOUT_S, eventually, make_context
from support.positioner_fixtures.emcenter import emcenter
from support.positioner_fixtures.grbl import grbl
from support.positioner_fixtures.gs232 import gs232
from support.positioner_fixtures.rotctld import rotctld


def sent(fixture):
    messages = []
    fixture.context.log = lambda _, way, message: way == ">" and messages.append(message)
    return messages


@pytest.mark.parametrize(
    "keys",
    [
        {"min_deg": 10, "max_deg": -10},
        {"direction": 0},
        {"axis": "2A\nSK 900"},
        {"axis": "2B", "max_elevation_deg": 10},
    ],
)
def test_bad_keys_are_refused_when_the_project_loads(keys):
    with pytest.raises(InputError, match="positioner"):
        validate(EmCenter.Settings, keys, "project.toml", "positioner")


def test_rotctld_with_one_axis_leaves_the_elevation_alone(stack):
    fixture = rotctld(stack)
    fixture.mechanics.seek([0, 25])
    assert eventually(lambda: not fixture.mechanics.moving)
    with closing(fixture.open()) as positioner:
        positioner.move(Position(5))
        assert positioner.move(Position(10)) == (10, 0)
    assert fixture.mechanics.where() == (10, 25)


def test_rotctld_reports_a_refused_move(stack):
    fixture = rotctld(stack)
    with closing(fixture.open()) as positioner:
        fixture.device.limits["max_az"] = 5
        with pytest.raises(BenchError, match=r"refused P 10\.00 0\.00 with RPRT -1"):
            positioner.move(Position(10))


def test_gs232_reports_whole_degrees_and_rounds_inside_the_limits(stack):
    fixture = gs232("A", stack, max_deg=30.7)
    messages = sent(fixture)
    with closing(fixture.open()) as positioner:
        assert [positioner.move(Position(deg)).angle_deg for deg in (12.6, 30.7)] == [13, 30]
    assert [m for m in messages if m.startswith(b"M")] == [b"M193\r", b"M210\r"]


def test_gs232_is_never_sent_a_negative_angle(stack):
    fixture = gs232("B", stack, offset_deg=0)
    with closing(fixture.open()) as positioner:
        assert positioner.move(Position(1)) == (1, 0)
        with pytest.raises(InputError, match="offset_deg"):
            positioner.move(Position(-10))
    assert min(goal[0] for goal in fixture.mechanics.goals) == 0


@pytest.mark.parametrize("reply", [b"\rAZ=030\r\n", b"AZ=030EL=000\r\n", b"+0030\r\n", b"AZ=30\r"])
def test_gs232_replies_of_other_controllers_are_understood(stack, reply):
    def talk(peer):
        while True:
            peer.reply(reply if peer.read_until(b"\r") == b"C2" else b"\r")

    fixture = gs232("B", stack, offset_deg=0, backlash_deg=0)
    with closing(fixture.open(address=Host(stack).serve_serial(talk))) as positioner:
        assert positioner.move(Position(30)) == (30, 0)


def test_emcenter_goes_the_long_way_rather_than_wind_up_its_cables(stack):
    fixture = emcenter(stack)
    address = f"127.0.0.1:{Host(stack).serve_tcp(fixture.device.talk).port}"
    with closing(fixture.open(address=address)) as positioner:
        for angle_deg in (170, -170):
            assert positioner.move(Position(angle_deg)) == fixture.world.position == (angle_deg, 0)


def test_emcenter_clears_an_old_fault_and_reports_a_new_one(stack):
    fixture = emcenter(stack)
    assert fixture.device.fault
    with closing(fixture.open()) as positioner:
        positioner.move(Position(10))
        fixture.device.fault = 4
        with pytest.raises(BenchError, match="its fault is 4"):
            positioner.move(Position(20))


def test_grbl_jogs_in_its_own_units_and_is_never_reset_or_configured(stack):
    fixture = grbl(stack, axis="Z", speed_deg_per_s=4)
    messages = sent(fixture)
    with closing(fixture.open()) as positioner:
        positioner.move(Position(30))
    assert [m for m in messages if b"=" in m] == [b"$J=G21 G90 Z75.0000 F600.0000\n"]
    assert not any(b"\x18" in message for message in messages)


@pytest.mark.parametrize("is_hal", [False, True])
def test_grbl_goes_to_the_angle_whatever_its_modes_and_gets_them_back(stack, is_hal):
    fixture = grbl(stack, is_hal, stall_s=TIMEOUT_S)
    before = list(fixture.device.modes)
    with closing(fixture.open()) as positioner:
        positioner.move(Position(5))
        fixture.faults.queued = ["garbage"]
        with pytest.raises(TransientBenchError):
            positioner.move(Position(20))
        assert positioner.move(Position(20)) == fixture.world.position == (20, 0)
    assert fixture.device.modes == before


def test_grbl_that_scales_its_moves_is_refused(stack):
    fixture = grbl(stack, is_hal=True)
    fixture.device.modes[-1] = "G51:X"
    with pytest.raises(BenchError, match="G50"):
        fixture.open()


def test_emcenter_refuses_a_mast(stack):
    fixture = emcenter(stack)
    fixture.device.unit = "CM"
    with closing(fixture.open()) as positioner, pytest.raises(BenchError, match="centimetres"):
        positioner.move(Position(10))
    assert fixture.mechanics.goals == []


@pytest.mark.parametrize("make", [rotctld, partial(gs232, "B"), emcenter, grbl])
def test_a_positioner_that_was_left_turning_is_stopped_on_opening(stack, make):
    fixture = make(stack)
    fixture.mechanics.speed_deg_per_s = 0.1
    fixture.mechanics.seek([90])
    with closing(fixture.open()):
        assert not fixture.mechanics.moving


@pytest.mark.parametrize("is_hal", [False, True])
def test_grbl_in_alarm_needs_homing(stack, is_hal):
    fixture = grbl(stack, is_hal)
    fixture.device.alarm = True
    with pytest.raises(BenchError, match=r"positioner\.home"):
        fixture.open()
    with closing(fixture.open(home=True)) as positioner:
        assert positioner.move(Position(5)) == (5, 0)
        fixture.device.alarm = True
        with pytest.raises(BenchError, match="limit switches"):
            positioner.move(Position(6))


def test_grbl_that_reports_in_inches_is_refused(stack):
    fixture = grbl(stack)
    fixture.device.inches = True
    with pytest.raises(BenchError, match="inches"):
        fixture.open()


def test_grbl_that_restarts_on_opening_says_where_zero_is(stack):
    fixture = grbl(stack, boot_s=0.01)
    fixture.device.restart()
    with pytest.warns(match="counts from where it stands"), closing(fixture.open()) as positioner:
        assert positioner.move(Position(5)) == (5, 0)


@pytest.mark.slow
@pytest.mark.parametrize("banner", [True, False])
def test_grbl_that_restarts_in_a_run_is_not_trusted_again(stack, banner):
    fixture = grbl(stack, timeout_s=TIMEOUT_S)
    with closing(fixture.open()) as positioner:
        positioner.move(Position(5))
        fixture.device.restart(banner)
        if not banner:
            fixture.faults.queued = ["drop"]
            with pytest.raises(TransientBenchError):
                positioner.move(Position(6))
        with pytest.raises(BenchError, match="lost its position"):
            positioner.move(Position(6))


@pytest.mark.filterwarnings("error")
def test_grbl_with_no_planes_shows_a_restart_by_its_tool(stack):
    fixture = grbl(stack)
    fixture.device.unknown_words = {"G19"}
    with closing(fixture.open()) as positioner:
        assert positioner.move(Position(5)) == (5, 0)
        fixture.device.restart(banner=False)
        positioner._link.abandon()
        with pytest.raises(BenchError, match="lost its position"):
            positioner.move(Position(6))


def test_grbl_that_shows_no_mark_works_with_a_warning(stack):
    fixture = grbl(stack, is_hal=True)
    fixture.device.unknown_words = {"G19"}
    before = list(fixture.device.modes)
    with pytest.warns(match="restart .* may go unnoticed"), closing(fixture.open()) as positioner:
        positioner._link.abandon()
        assert positioner.move(Position(5)) == (5, 0)
    assert fixture.device.modes == before


def test_a_person_is_asked_on_standard_error_and_end_of_input_aborts(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    person = ManualPositioner(ManualPositioner.Settings(offset_deg=90), make_context())
    assert person.move(Position(-20)) == (-20, 0)
    assert capsys.readouterr() == ("", "Turn the table to 70°, then press Enter.\n")
    assert not person.measures_position
    with pytest.raises(KeyboardInterrupt):
        person.move(Position(0))
