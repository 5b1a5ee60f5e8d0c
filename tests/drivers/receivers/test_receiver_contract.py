"""What every receiver must do. A new driver joins by a file in support/receiver_fixtures."""

from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from beamhil.drivers.protocols import Position
from beamhil.drivers.registry import DRIVERS, find_driver
from beamhil.lut.core.errors import InputError, TransientBenchError
from support.emulated import TIMEOUT_S, discover_fixtures, eventually

FIXTURES = discover_fixtures("support.receiver_fixtures")
# An NRP-Z differs from the other R&S sensor only in its replies.
WIRED = sorted(set(FIXTURES) - {"sim", "meter-nrp-z"})


@pytest.fixture
def fixture(name):
    with ExitStack() as stack:
        yield FIXTURES[name](stack)


@pytest.fixture
def impatient(fixture):
    fixture.keys["timeout_s"] = TIMEOUT_S


@pytest.fixture
def receiver(fixture):
    with closing(fixture.open()) as opened:
        world = fixture.world
        codes = world.nominal.nearest(np.exp(-1j * np.angle(world.channel_errors)))
        if fixture.apply:
            fixture.apply(codes)
        else:
            world.codes = codes
        yield opened


def gains(fixture, receiver, angle_deg, offsets_mhz=(0,)):
    """The reading over the truth, which depends on the receiver alone."""
    world = fixture.world
    world.position = Position(angle_deg)
    frequencies_hz = [world.array.frequency_hz + 1e6 * offset for offset in offsets_mhz]
    values = receiver.read(frequencies_hz)
    truth = np.array([world.element_fields(hz).sum() for hz in frequencies_hz])
    assert values.shape == truth.shape
    return np.abs(values / truth) if receiver.power_only else values / truth


def test_every_driver_has_a_fixture():
    with ExitStack() as stack:
        covered = {make(stack).driver for make in FIXTURES.values()}
    assert covered >= {find_driver("receiver", name) for name in DRIVERS["receiver"]}


@pytest.mark.parametrize("name", sorted(FIXTURES))
def test_each_reading_is_fresh(fixture, receiver):
    first, *rest = (gains(fixture, receiver, angle_deg) for angle_deg in (0, 9, -6, 11))
    np.testing.assert_allclose(rest, [first] * 3, rtol=fixture.tolerance)
    if fixture.scale is not None:
        np.testing.assert_allclose(first, fixture.scale, rtol=fixture.tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FIXTURES))
def test_any_list_of_frequencies_comes_back_in_its_own_order(fixture, receiver):
    lists = [(-100, 0, 100), (150, -100, 7.654321, -100), (0,), (-100, -50, 100), (-100, 0, 100)]
    alone = {offset: gains(fixture, receiver, 0, [offset])[0] for offset in set().union(*lists)}
    for offsets_mhz in lists:
        expected = [alone[offset] for offset in offsets_mhz]
        np.testing.assert_allclose(
            gains(fixture, receiver, 11, offsets_mhz), expected, fixture.tolerance
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FIXTURES))
def test_identity_is_the_same_at_another_address(name):
    identities = set()
    with ExitStack() as stack:
        for _ in range(2):
            identities.add(stack.enter_context(closing(FIXTURES[name](stack).open())).identity)
    assert len(identities) == 1
    assert identities.pop()


@pytest.mark.parametrize("name", sorted(FIXTURES))
def test_closing_twice_leaves_nothing_on_or_open(fixture, receiver):
    gains(fixture, receiver, 0)
    receiver.close()
    receiver.close()
    assert_safe(fixture)


@pytest.mark.parametrize("name", WIRED)
def test_there_is_no_default_address(fixture):
    with pytest.raises(InputError, match="address"):
        fixture.driver(
            fixture.driver.Settings(),
            type(fixture.context)(fixture.context.array, fixture.context.states),
        )


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["delay", "drop", "garbage"])
@pytest.mark.parametrize("name", WIRED)
def test_after_a_fault_replies_are_not_one_behind(fixture, impatient, receiver, fault):
    first = gains(fixture, receiver, 0)
    fixture.faults.delay_s = 1.25 * TIMEOUT_S
    fixture.faults.queued = [fault]
    with suppress(TransientBenchError):
        np.testing.assert_allclose(gains(fixture, receiver, 9), first, fixture.tolerance)
    assert not fixture.faults.queued
    for angle_deg in (-6, 11):
        np.testing.assert_allclose(gains(fixture, receiver, angle_deg), first, fixture.tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", WIRED)
def test_closing_is_safe_when_the_link_drops(fixture, impatient, receiver):
    gains(fixture, receiver, 0)
    fixture.faults.queued = ["drop"]
    receiver.close()
    assert_safe(fixture)


def assert_safe(fixture):
    assert not (fixture.radiating and fixture.radiating())
    assert fixture.connections is None or eventually(lambda: fixture.connections() == 0)
