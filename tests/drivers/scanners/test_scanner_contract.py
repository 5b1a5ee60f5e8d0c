"""What every scanner must do. A new driver joins by a file in support/scanner_fixtures."""

import math
from contextlib import ExitStack, closing, suppress

import pytest

from beamhil.drivers.emulators import EMULATORS
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.protocols import CENTRE, Place
from beamhil.drivers.registry import DRIVERS, find_driver
from beamhil.drivers.scanners.settings import Travel
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.plugins import load
from support.emulated import TIMEOUT_S, discover_fixtures, make_world

FIXTURES = discover_fixtures("support.scanner_fixtures")
every = pytest.mark.parametrize("name", sorted(FIXTURES))
every_motor = pytest.mark.parametrize("name", sorted(set(FIXTURES) - {"sim", "manual"}))


@pytest.fixture
def make(name, stack):
    return lambda **keys: FIXTURES[name](stack, **keys)


@pytest.fixture
def start(make, stack):
    def started(**keys):
        fixture = make(**keys)
        return fixture, stack.enter_context(closing(fixture.open()))

    return started


def test_every_driver_has_a_fixture_and_soft_limits(stack):
    covered = {make(stack).driver for make in FIXTURES.values()}
    assert covered >= {find_driver("scanner", name) for name in DRIVERS["scanner"]}
    assert all(issubclass(driver.Settings, Travel) for driver in covered)


@every
def test_a_move_ends_where_it_says(start):
    fixture, scanner = start()
    for target in (Place(30, -20), Place(-45.5, -20), Place(-44, 12.25), CENTRE):
        reached = scanner.move(target)
        assert isinstance(reached, Place)
        assert reached == fixture.world.place == target


@every
def test_offsets_and_reversed_directions(start):
    fixture, scanner = start(x_offset_mm=170, x_direction=-1, y_offset_mm=-60)
    assert scanner.move(Place(-20, 15)) == fixture.world.place == (-20, 15)
    assert fixture.frame is None or fixture.frame.where() == (190, -45)


@every
@pytest.mark.parametrize(
    ("target", "hint"),
    [(Place(math.nan, 0), "nan"), (Place(61, 0), "max_x_mm"), (Place(0, -41), "min_y_mm")],
)
def test_a_target_past_the_soft_limits_is_never_sent(make, target, hint):
    fixture, sent = make(max_x_mm=60, min_y_mm=-40), []
    fixture.watch(sent.append)
    with closing(fixture.open()) as scanner:
        scanner.move(CENTRE)
        sent.clear()
        with pytest.raises(InputError, match=hint):
            scanner.move(target)
        assert (sent, fixture.world.place) == ([], CENTRE)
        assert scanner.move(Place(60, -40)) == (60, -40)


@every
def test_identity_is_the_same_at_another_address(start):
    assert start()[1].identity == start()[1].identity != ""


@every_motor
def test_there_is_no_default_address(make):
    with pytest.raises(InputError, match=r"scanner\.address is missing"):
        make().open(address=None)


@every_motor
def test_any_two_axes_of_the_machine_can_serve(start):
    fixture, scanner = start(x_axis="Z", y_axis="X")
    assert scanner.move(Place(7, -3)) == fixture.world.place == (7, -3)


@every_motor
def test_a_served_emulator_has_a_place_and_keeps_time(name, stack):
    world, context = make_world()
    driver, keys = find_driver("scanner", name), {"x_offset_mm": 100, "speed_mm_per_s": 20}
    keys |= load(EMULATORS["scanner"][name])(world, driver.Settings(**keys), Host(stack))
    assert world.place == CENTRE
    with closing(driver(driver.Settings(**keys), context)) as scanner:
        assert scanner.move(Place(30, 40)) == world.place == (30, 40)
    assert world.clock.now_s() == pytest.approx(50 / 20)


@every_motor
@pytest.mark.parametrize("direction", [1, -1])
def test_slack_is_taken_up_the_same_way_all_over_a_scan(start, direction):
    fixture, scanner = start(x_direction=direction, y_direction=direction)
    fixture.frame.backlash_mm = 0.4
    for y_mm in (-10, 0, 10):
        for target in (CENTRE, *(Place(x_mm, y_mm) for x_mm in (-20, -19.9, 0, 20))):
            scanner.move(target)
            assert fixture.world.place == pytest.approx([at_mm - 0.2 for at_mm in target])


@every_motor
def test_a_row_backs_off_once_and_within_the_limits(start):
    fixture, scanner = start(min_x_mm=-5.5, min_y_mm=-2, x_offset_mm=100)
    for x_mm in (-5, -4.5, 0):
        scanner.move(Place(x_mm, -2))
    assert fixture.frame.goals == [(94.5, -2), (95, -2), (95.5, -2), (100, -2)]


@every_motor
def test_an_acknowledgement_is_not_arrival(start):
    fixture, scanner = start(poll_s=0.002, settle_s=0.01)
    fixture.frame.speed_mm_per_s = 400
    assert scanner.move(Place(20, 5)) == fixture.world.place == (20, 5)


@pytest.mark.slow
@every_motor
@pytest.mark.parametrize(
    ("keys", "speed_mm_per_s", "cause"),
    [({"stall_s": 0.05}, 0, "stalled"), ({"move_timeout_s": 0.05}, 200, "move_timeout_s")],
)
def test_a_move_that_does_not_end_is_stopped_for_good(start, keys, speed_mm_per_s, cause):
    fixture, scanner = start(timeout_s=TIMEOUT_S, poll_s=0.002, **keys)
    fixture.frame.speed_mm_per_s = speed_mm_per_s
    for _ in range(2):
        with pytest.raises(BenchError, match=cause) as raised:
            scanner.move(Place(900, 900))
        assert not isinstance(raised.value, TransientBenchError)
        assert not fixture.frame.moving
        fixture.frame.speed_mm_per_s = 1e7


@every_motor
def test_ctrl_c_stops_a_long_move_soon_and_keeps_the_position(make):
    fixture, struck = make(speed_mm_per_s=10), []
    fixture.frame.speed_mm_per_s = 25

    def log(device, direction, message):
        if direction == "<" and fixture.frame.moving and not struck:
            struck.append(message)
            raise KeyboardInterrupt

    fixture.context.log = log
    with closing(fixture.open()) as scanner:
        with pytest.raises(KeyboardInterrupt):
            scanner.move(Place(900, 900))
        assert not fixture.frame.moving
        assert math.hypot(*fixture.world.place) < 50
        fixture.frame.speed_mm_per_s = 1e7
        assert scanner.move(Place(3, 4)) == fixture.world.place == (3, 4)


@pytest.mark.slow
@every_motor
@pytest.mark.parametrize("fault", ["delay", "drop"])
def test_after_a_late_or_lost_reply_none_is_one_behind(start, fault):
    fixture, scanner = start(timeout_s=TIMEOUT_S)
    fixture.faults.delay_s = 1.25 * TIMEOUT_S
    fixture.faults.queued = [None, fault]
    with pytest.raises(TransientBenchError):
        scanner.move(Place(10, 10))
    for target in (Place(20, 5), Place(21, 5)):
        assert scanner.move(target) == fixture.world.place == target


@pytest.mark.slow
@every_motor
def test_garbage_in_any_reply_of_a_move_never_gives_a_wrong_place(start):
    fixture, scanner = start(backlash_mm=0)
    for n in range(9):
        fixture.faults.queued = [None] * n + ["garbage"]
        with suppress(TransientBenchError):
            assert scanner.move(Place(n, 1)) == fixture.world.place == (n, 1)
        fixture.faults.queued = []
        assert scanner.move(Place(n, -1)) == fixture.world.place == (n, -1)


@every_motor
@pytest.mark.parametrize("banner", [True, False])
def test_after_a_restart_nothing_moves(start, banner):
    fixture, scanner = start()
    scanner.move(Place(5, 5))
    fixture.device.restart(banner)
    for _ in range(2):
        with pytest.raises(BenchError, match="lost its position"):
            scanner.move(Place(6, 5))
    assert fixture.world.place == (5, 5)


@every_motor
def test_a_restart_on_opening_needs_homing_unless_zero_is_the_centre(make):
    fixture = make(x_offset_mm=100, boot_s=0.01)
    fixture.device.restart()
    with pytest.raises(BenchError, match=r"at -100 mm, 0 mm\. Set scanner\.home"):
        fixture.open()
    fixture.device.restart()
    with closing(fixture.open(home=True)) as scanner:
        assert scanner.move(Place(5, 5)) == fixture.world.place == (5, 5)


@pytest.mark.slow
@every_motor
def test_closing_stops_the_scanner_even_when_a_reply_is_lost(start):
    fixture, scanner = start(timeout_s=TIMEOUT_S)
    fixture.frame.speed_mm_per_s = 1
    fixture.frame.seek([90, 90])
    fixture.faults.queued = ["drop"]
    scanner.close()
    scanner.close()
    assert not fixture.frame.moving


@pytest.mark.slow
@every_motor
def test_closing_says_so_when_it_cannot_stop_the_scanner(name):
    with ExitStack() as stack:
        scanner = FIXTURES[name](stack).open(timeout_s=TIMEOUT_S)
    with pytest.raises(BenchError, match=r"still be moving\. Stop it by hand"):
        scanner.close()
