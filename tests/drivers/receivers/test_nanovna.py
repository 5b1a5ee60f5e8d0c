from contextlib import closing

import numpy as np
import pytest

from beamhil.drivers.receivers.nanovna import NanoVna
from beamhil.lut.core.errors import BenchError, InputError
from support.receiver_fixtures.nanovna import FIXTURES

only_v2 = pytest.mark.parametrize("name", ["nanovna-v2"])


@pytest.fixture
def name():
    return "nanovna"


@pytest.fixture
def fixture(name, stack):
    return FIXTURES[name](stack)


def test_a_long_list_is_split_into_scans_and_it_stays_paused(fixture):
    frequencies_hz = np.linspace(2.3e9, 2.5e9, 201)
    with closing(fixture.open()) as receiver:
        values = receiver.read(frequencies_hz)
        assert fixture.device.paused
    assert (fixture.device.sweeps, fixture.device.paused) == (2, True)
    truth = [fixture.world.element_fields(hz).sum() for hz in frequencies_hz]
    np.testing.assert_allclose(values, truth, rtol=1e-5)


@pytest.mark.parametrize("name", FIXTURES)
def test_a_frequency_that_wraps_is_refused(fixture):
    with (
        closing(fixture.open()) as receiver,
        pytest.raises(BenchError, match=r"asked for 10\.3 GHz"),
    ):
        receiver.read([10.3e9])
    assert fixture.device.radiated_hz == {2.4e9}


def test_text_in_place_of_data_is_reported(fixture, monkeypatch):
    monkeypatch.setattr(fixture.device, "_scan", lambda _: ["frequency range is invalid"])
    with closing(fixture.open()) as receiver, pytest.raises(BenchError, match="range is invalid"):
        receiver.read([2.4e9])


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.parametrize("name", ["nanovna", "nanovna-old"])
def test_its_points_and_its_delay_are_put_back(fixture, corrected):
    device = fixture.device
    device.points, device.corrected = 51, corrected
    with closing(fixture.open()) as receiver:
        receiver.read([2.4e9])
        assert receiver.corrected is corrected
    assert (device.points, device.delay_ps, device.radiated_hz) == (51, 1234, {2.4e9})


@pytest.mark.parametrize("name", FIXTURES)
def test_its_own_sweep_starts_again_only_if_asked_for(fixture):
    fixture.open().close()
    assert fixture.device.radiated_hz == {2.4e9}
    fixture.open(resume=True).close()
    assert 900e6 in fixture.device.radiated_hz


@only_v2
def test_the_shell_driver_names_a_v2_and_writes_nothing_to_it(fixture):
    before = bytes(fixture.device.registers)
    with pytest.raises(InputError, match='driver = "nanovna_v2"'):
        NanoVna(NanoVna.Settings(**fixture.keys), fixture.context)
    assert fixture.device.registers == before


@only_v2
def test_a_v2_averages_and_fills_in_the_records_that_its_queue_dropped(fixture, monkeypatch):
    records, counts = fixture.device._records, []

    def with_a_gap(count):
        counts.append(count)
        fixture.device._count += 7 * (count == 255)
        return records(count)

    monkeypatch.setattr(fixture.device, "_records", with_a_gap)
    frequencies_hz = np.linspace(2.3e9, 2.5e9, 201)
    with closing(fixture.open(averages=2)) as receiver:
        values = receiver.read(frequencies_hz)
    truth = [fixture.world.element_fields(hz).sum() for hz in frequencies_hz]
    np.testing.assert_allclose(values, truth, atol=1e-6)
    assert sum(counts) > 2 * 201


@only_v2
def test_a_v2_in_its_bootloader_is_refused(fixture):
    fixture.device.registers[0xF3] = 0xFF
    with pytest.raises(BenchError, match="firmware update"):
        fixture.open()
