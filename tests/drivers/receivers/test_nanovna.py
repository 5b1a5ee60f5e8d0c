from contextlib import ExitStack, closing

import numpy as np
import pytest

from beamhil.lut.core.errors import BenchError
from support.receiver_fixtures.nanovna import nanovna


@pytest.fixture
def fixture():
    with ExitStack() as stack:
        yield nanovna(stack)


def test_a_long_list_is_split_into_scans_and_it_stays_paused(fixture):
    frequencies_hz = np.linspace(2.3e9, 2.5e9, 201)
    with closing(fixture.open()) as receiver:
        values = receiver.read(frequencies_hz)
        assert fixture.device.paused
    assert (fixture.device.sweeps, fixture.device.paused) == (2, True)
    truth = [fixture.world.element_fields(hz).sum() for hz in frequencies_hz]
    np.testing.assert_allclose(values, truth, rtol=1e-5)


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
