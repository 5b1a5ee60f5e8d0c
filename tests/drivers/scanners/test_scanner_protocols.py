"""What is peculiar to each scanner."""

import io
from contextlib import closing

import pytest

from beamhil.drivers.protocols import Place
from beamhil.drivers.scanners.manual import ManualScanner
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.schema import validate
from support.emulated import TIMEOUT_S, eventually, make_context
from support.scanner_fixtures.grbl import grbl
from support.scanner_fixtures.marlin import marlin


@pytest.mark.parametrize(
    "keys", [{"y_axis": "X"}, {"x_axis": "X\nG28"}, {"x_direction": 0}, {"min_x_mm": 5}]
)
def test_bad_keys_are_refused_when_the_project_loads(keys):
    with pytest.raises(InputError, match="scanner"):
        validate(ScannerSettings, keys, "project.toml", "scanner")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_hal", [False, True])
def test_grbl_jogs_both_axes_in_one_line_and_gets_its_modes_back(stack, is_hal):
    fixture, sent = grbl(stack, is_hal, y_axis="Z", y_offset_mm=50), []
    fixture.watch(sent.append)
    before = list(fixture.device.modes)
    with closing(fixture.open()) as scanner:
        assert scanner.move(Place(30, 4.125)) == fixture.world.place == (30, 4.125)
    assert [m for m in sent if b"=" in m] == [b"$J=G21 G90 X30.0000 Z54.1250 F1800.0000\n"]
    assert fixture.device.modes == before


def test_grbl_whose_motors_let_go_gives_a_warning(stack):
    fixture = grbl(stack)
    fixture.device.idle_ms = 25
    with pytest.warns(match=r"Set \$1=255"):
        fixture.open().close()


def test_grbl_is_not_trusted_after_an_alarm_even_if_it_is_unlocked(stack):
    fixture = grbl(stack)
    fixture.device.alarm = True
    with pytest.raises(BenchError, match=r"scanner\.home"):
        fixture.open()
    with closing(fixture.open(home=True)) as scanner:
        for fixture.device.alarm in (True, False):
            with pytest.raises(BenchError, match="limit switches"):
                scanner.move(Place(6, 6))
    assert fixture.frame.goals == []


def test_marlin_is_set_up_whatever_its_last_user_left(stack):
    fixture = marlin(stack)
    device = fixture.device
    with closing(fixture.open()) as scanner:
        assert scanner.identity == "Marlin,2.1.2"
    assert not (device.inches or device.relative or device.levelling)
    assert (device.idle_s, device.feed_percent) == (0, 100)


def test_marlin_moves_in_numbered_segments_and_reads_after_each(stack):
    fixture, sent = marlin(stack, y_axis="Z", speed_mm_per_s=50), []
    fixture.watch(sent.append)
    with closing(fixture.open()) as scanner:
        scanner.move(Place(30, 40))
    commands = [m.partition(b" ")[2].partition(b"*")[0] for m in sent if m.startswith(b"N")]
    first = commands.index(b"G1 X15.00 Z20.00 F3000.0")
    assert commands[first + 1 : first + 4] == [b"M400", b"M114", b"G1 X30.00 Z40.00 F3000.0"]
    assert not any(b"M410" in message for message in sent)


def test_marlin_of_another_build_is_understood(stack):
    fixture = marlin(stack)
    fixture.device.advanced_ok, fixture.device.inches = True, False
    fixture.device.unknown_commands = {"G21", "M420", "M118"}
    fixture.device.keepalive_s, fixture.frame.speed_mm_per_s = 0.001, 500
    with closing(fixture.open()) as scanner:
        assert scanner.move(Place(10, 5)) == fixture.world.place == (10, 5)


@pytest.mark.parametrize("command", ["M400", "G90", "M18"])
def test_marlin_that_lacks_a_command_that_matters_is_refused(stack, command):
    fixture = marlin(stack)
    fixture.device.unknown_commands = {command}
    with (
        pytest.raises(BenchError, match=f'Unknown command: "{command}'),
        closing(fixture.open()) as scanner,
    ):
        scanner.move(Place(10, 5))
    assert fixture.frame.goals == []


def test_marlin_that_clips_a_move_is_caught(stack):
    fixture = marlin(stack, x_offset_mm=100)
    fixture.device.soft_ends_mm["X"] = (0, 119.9)
    with (
        closing(fixture.open()) as scanner,
        pytest.raises(BenchError, match=r"is at 19\.9 mm, 5 mm .* soft end stops"),
    ):
        scanner.move(Place(20, 5))


@pytest.mark.parametrize("fault", [None, "garbage"])
def test_marlin_that_hits_a_switch_is_caught_even_if_its_report_is_lost(stack, fault):
    fixture = marlin(stack)
    fixture.device.switch_mm = 8
    fixture.watch(lambda message: b"G1" in message and fixture.faults.queued.append(fault))
    with closing(fixture.open()) as scanner:
        with pytest.warns(match="mid-move"), pytest.raises(BenchError, match=r"answered"):
            scanner.move(Place(10, 5))
        with pytest.raises(BenchError, match="lost its position" if fault else "endstops hit"):
            scanner.move(Place(10, 5))


def test_marlin_that_wants_homing_says_so(stack):
    fixture = marlin(stack)
    fixture.device.needs_homing = True
    with (
        closing(fixture.open()) as scanner,
        pytest.raises(BenchError, match=r"Home XY First'\. Set scanner\.home"),
    ):
        scanner.move(Place(10, 5))
    with closing(fixture.open(home=True)) as scanner:
        assert scanner.move(Place(10, 5)) == fixture.world.place == (10, 5)


def test_marlin_is_killed_if_homing_is_interrupted(stack):
    fixture, sent = marlin(stack, home=True), [b""]

    def log(device, direction, message):
        if direction == ">":
            sent.append(message)
        elif b"G28 R0 X Y*" in sent[-1]:
            raise KeyboardInterrupt

    fixture.context.log = log
    with pytest.raises(KeyboardInterrupt):
        fixture.open()
    assert eventually(lambda: fixture.device.halted)


def test_marlin_that_has_halted_is_named_and_closes_at_once(stack):
    fixture = marlin(stack)
    with closing(fixture.open()) as scanner:
        fixture.device.kill()
        with pytest.raises(BenchError, match="has halted"):
            scanner.move(Place(10, 5))


def test_marlin_that_restarts_on_opening_at_the_centre_gives_a_warning(stack):
    fixture = marlin(stack, boot_s=0.01)
    fixture.device.restart()
    with pytest.warns(match="counts from where it stands"), closing(fixture.open()) as scanner:
        assert scanner.move(Place(5, 5)) == fixture.world.place == (5, 5)


def test_marlin_that_restarts_unseen_on_leaving_its_zero_is_caught(stack):
    """It then reads what it read before the move, so only the line numbers show it."""
    fixture = marlin(stack)

    def restart_after_the_move(message):
        if b"M114" in message and len(fixture.frame.goals) == 1 and fixture.frame.where()[0]:
            fixture.device.restart(banner=False)
            fixture.faults.queued = ["garbage"]

    fixture.watch(restart_after_the_move)
    with closing(fixture.open()) as scanner:
        with pytest.raises(TransientBenchError):
            scanner.move(Place(5, 5))
        with pytest.raises(BenchError, match="restarted"):
            scanner.move(Place(5, 5))
    assert fixture.world.place == (5, 5)


def test_marlin_is_sent_a_damaged_line_again(stack):
    fixture = marlin(stack)
    with closing(fixture.open()) as scanner:
        transmit, damage = scanner._link._transmit, [b"X9.00"]

        def noisy(data):
            transmit(data.replace(b"X5.00", damage.pop()) if b"X5" in data and damage else data)

        scanner._link._transmit = noisy
        assert scanner.move(Place(5, 5)) == (5, 5)
    assert (fixture.frame.goals, damage) == ([(5, 5)], [])


@pytest.mark.slow
def test_marlin_that_was_stopped_dead_is_not_trusted(stack):
    fixture = marlin(stack, timeout_s=TIMEOUT_S)
    fixture.frame.speed_mm_per_s = 1
    fixture.watch(lambda message: b"G1" in message and fixture.faults.queued.append("garbage"))
    with closing(fixture.open()) as scanner:
        with pytest.warns(match="may lose steps"), pytest.raises(TransientBenchError):
            scanner.move(Place(10, 10))
        assert not fixture.frame.moving
        with pytest.raises(BenchError, match="lost its position"):
            scanner.move(Place(10, 10))


@pytest.mark.slow
def test_marlin_that_was_left_moving_is_stopped_and_needs_homing(stack):
    fixture = marlin(stack, timeout_s=TIMEOUT_S)
    fixture.device.emergency_parser = True
    fixture.frame.speed_mm_per_s = 1
    fixture.frame.seek([90, 90])
    with pytest.raises(BenchError, match="stopped dead"):
        fixture.open()
    assert not fixture.frame.moving


def test_a_person_is_given_the_frames_readings_and_end_of_input_aborts(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    settings = ManualScanner.Settings(x_offset_mm=1200, x_direction=-1)
    person = ManualScanner(settings, make_context())
    assert person.move(Place(-20.25, 0)) == (-20.25, 0)
    asked = "Move the probe to x = 1220.25 mm, y = 0 mm, then press Enter.\n"
    assert capsys.readouterr() == ("", asked)
    assert not person.measures_position
    with pytest.raises(KeyboardInterrupt):
        person.move(Place(0, 0))
