import copy
from contextlib import closing

import numpy as np
import pytest

from beamhil.drivers.emulators.scpi import ScpiDevice
from beamhil.drivers.emulators.wire import Host
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.core.units import to_db
from support.emulated import TIMEOUT_S, eventually
from support.receiver_fixtures import analyzer, power_meter

FIXTURES = analyzer.FIXTURES | power_meter.FIXTURES
CENTRE_HZ = 10.3e9
every = pytest.mark.parametrize("name", FIXTURES)


@pytest.fixture
def fixture(name, stack):
    return FIXTURES[name](stack)


def expected_dbm(fixture, source_dbm):
    """The emulated path loses 20 dB, less the array's gain over eight elements in phase."""
    return source_dbm - 20 + to_db(fixture.world.element_fields(CENTRE_HZ).sum() / 8)


@every
def test_a_reading_is_in_dbm_and_both_instruments_are_put_back(fixture):
    devices = (fixture.device, fixture.device.generator)
    before = [copy.deepcopy(device.state) for device in devices]
    with closing(fixture.open(power_dbm=-7)) as receiver:
        assert not fixture.radiating()
        assert to_db(receiver.read([CENTRE_HZ])) == pytest.approx(
            expected_dbm(fixture, -7), abs=1e-3
        )
    assert [device.state for device in devices] == before


@every
def test_without_a_generator_the_source_is_the_users_own(fixture):
    generator, fixture.device.generator = fixture.device.generator, None
    with closing(fixture.open(generator_address=None)) as receiver:
        assert to_db(receiver.read([CENTRE_HZ])) == pytest.approx(
            expected_dbm(fixture, -20), abs=1e-3
        )
    assert generator.messages == []


@pytest.mark.parametrize("name", ["meter-rs"])
def test_a_meter_with_no_generator_refuses_a_second_frequency(fixture):
    with closing(fixture.open(generator_address=None)) as receiver:
        receiver.read([CENTRE_HZ])
        with pytest.raises(InputError, match="generator_address"):
            receiver.read([10.4e9])


@pytest.mark.parametrize("name", power_meter.FIXTURES)
def test_negative_power_in_a_null_is_noise_and_not_a_perfect_null(fixture):
    fixture.device.zero_error_w = -1e-9
    with closing(fixture.open(power_dbm=-120)) as receiver:
        assert to_db(receiver.read([CENTRE_HZ])) == pytest.approx(-60, abs=1e-3)


@pytest.mark.parametrize("name", ["analyzer-rs"])
def test_a_trace_is_averaged_in_watts(fixture):
    fixture.device.on("TRACe?", lambda _: "-30,-130")
    with closing(fixture.open()) as receiver:
        assert to_db(receiver.read([CENTRE_HZ])) == pytest.approx(-30 - 10 * np.log10(2))


@pytest.mark.parametrize("name", ["analyzer-keysight"])
def test_a_level_above_the_reference_is_an_overload(fixture):
    with closing(fixture.open(reference_dbm=-100)) as receiver:
        with pytest.raises(BenchError, match="reference_dbm"):
            receiver.read([CENTRE_HZ])
        assert fixture.radiating()
    assert not fixture.radiating()


@pytest.mark.parametrize("name", ["analyzer-marker"])
def test_the_marker_follows_a_source_that_is_off_frequency(fixture):
    fixture.device.generator = None
    with closing(fixture.open(generator_address=None)) as receiver:
        fixture.device.source_error_hz = 550e3
        with pytest.warns(match="edge of its span"):
            receiver.read([CENTRE_HZ])
        fixture.device.source_error_hz = 400e3
        assert to_db(receiver.read([CENTRE_HZ])) == pytest.approx(
            expected_dbm(fixture, -20), abs=0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["meter-keysight"])
def test_what_is_not_a_generator_is_not_switched_and_the_meter_is_put_back(fixture, stack):
    supply, before = ScpiDevice("Acme,PSU-1,7,1.0"), copy.deepcopy(fixture.device.state)
    with pytest.raises(BenchError, match=r"generator.*-113"):
        fixture.open(generator_address=supply.listen(Host(stack)), timeout_s=TIMEOUT_S)
    assert not any("OUTP" in message for message in supply.messages)
    assert fixture.device.state == before
    assert eventually(lambda: not (fixture.connections() or supply.listener.clients))


@pytest.mark.parametrize("name", ["meter-keysight"])
def test_the_generators_own_level_is_held_to_the_limit(fixture):
    fixture.device.generator.state |= {"level": 15.0, "output": True}
    with pytest.raises(InputError, match="generator is set to 15 dBm"):
        fixture.open(power_dbm=None)
    assert not fixture.radiating()
