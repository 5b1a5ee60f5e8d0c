"""Long, even sweeps for a time gate: every point is true, and none lies outside the band."""

import time
from contextlib import closing

import numpy as np
import pytest

from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.receivers.sweeps import linear_sweeps
from beamhil.drivers.receivers.vna.pna import Pna
from beamhil.lut.core.errors import BenchError
from support.receiver_fixtures.nanovna import FIXTURES as NANOVNAS
from support.receiver_fixtures.vna import as_left, vna

DELAY_S = 20e-9
CHANNELLED = ["pna", "ena", "cmt", "znb"]


def cable(frequencies_hz):
    return np.exp(-2j * np.pi * DELAY_S * np.asarray(frequencies_hz))


@pytest.fixture
def fixture(model, stack):
    found = NANOVNAS[model](stack) if model in NANOVNAS else vna(model, stack)
    found.world.read = cable
    return found


def band_hz(fixture):
    centre_hz = fixture.world.array.frequency_hz
    return centre_hz - 5e8, centre_hz + 1e8


@pytest.mark.parametrize("model", [*MODELS, *NANOVNAS])
def test_it_switches_between_lists_and_never_leaves_their_band(fixture, model):
    low_hz, high_hz = band_hz(fixture)
    lists_hz = [np.linspace(low_hz, high_hz, count) for count in (21, 1001, 102, 344)]
    lists_hz += [[low_hz + 1e8], np.linspace(low_hz + 2e8, high_hz, 21), lists_hz[0]]
    state = getattr(fixture.device, "state", {})
    before = as_left(fixture.device) if state else {}
    with closing(fixture.open()) as receiver:
        for asked_hz in lists_hz:
            # A V2's step is whole hertz, so its nth point may be up to n hertz low.
            rounding = 2 * np.pi * DELAY_S * len(asked_hz) * (model == "nanovna-v2")
            values = receiver.read(asked_hz)
            np.testing.assert_allclose(values, cable(asked_hz), atol=1e-5 + rounding)
    radiated_hz = fixture.device.radiated_hz
    assert (min(radiated_hz), max(radiated_hz)) == (low_hz, high_hz)
    assert state == before


@pytest.mark.parametrize("model", ["pna"])
def test_a_pna_left_in_its_ramp_misreads_a_long_path(fixture, monkeypatch):
    monkeypatch.setattr(Pna, "WHERE_KNOWN", [g for g in Pna.WHERE_KNOWN if "GEN" not in g.header])
    asked_hz = np.linspace(5.3e9, 5.9e9, 61)
    with closing(fixture.open()) as receiver:
        values = receiver.read(asked_hz)
    np.testing.assert_allclose(np.abs(values[1:]), np.cos(np.pi * 10e6 * DELAY_S))


@pytest.mark.parametrize("model", ["pna"])
def test_a_vna_that_stays_in_its_ramp_is_refused(fixture):
    fixture.device.on("SENSe#:SWEep:GENeration", lambda _: None)
    with pytest.raises(BenchError, match="SWE:GEN STEP as ANAL"):
        fixture.open()


@pytest.mark.parametrize("model", CHANNELLED)
def test_the_log_shows_a_source_that_is_on_while_the_sweep_is_set(fixture):
    fixture.device.state["others"] = {}
    fixture.device.respond("SENS1:FREQ:STAR 5.3e9;STOP 5.9e9")
    assert max(fixture.device.radiated_hz) == 1.25 * 5.8e9


@pytest.mark.filterwarnings("ignore:The VNA turned its calibration off")
@pytest.mark.parametrize("model", MODELS)
def test_a_band_beyond_its_range_is_never_radiated(fixture):
    with closing(fixture.open()) as receiver:
        receiver.read([5.8e9])
        with pytest.raises(BenchError, match="within its range"):
            receiver.read(np.linspace(39e9, 41e9, 21))
    assert fixture.device.radiated_hz == {5.8e9}


@pytest.mark.parametrize("model", CHANNELLED)
def test_a_list_over_its_limit_of_points_takes_several_sweeps(fixture):
    fixture.device.most_points = 201
    asked_hz = np.linspace(*band_hz(fixture), 403)
    with closing(fixture.open()) as receiver:
        for _ in range(2):
            np.testing.assert_allclose(receiver.read(asked_hz), cable(asked_hz), atol=1e-5)
    assert fixture.device.sweeps == 6
    assert len(fixture.device.radiated_hz) == 403


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cmt", "librevna", "nanovna", "nanovna-v2"])
def test_a_sweep_may_take_longer_than_the_timeout(fixture, model):
    def slowly(frequencies_hz):
        time.sleep(1.2 * (len(frequencies_hz) > 50))
        return cable(frequencies_hz)

    fixture.world.read = slowly
    asked_hz = np.linspace(*band_hz(fixture), 101)
    keys = {} if model in NANOVNAS else {"if_bandwidth_hz": 50}
    with closing(fixture.open(timeout_s=0.8, **keys)) as receiver:
        np.testing.assert_allclose(receiver.read(asked_hz), cable(asked_hz), atol=1e-5)


@pytest.mark.parametrize("count", [102, 103, 129, 203, 257, 513, 778, 1000])
def test_a_step_that_is_not_whole_hertz_needs_no_more_scans(count):
    exact_hz = np.linspace(600e6, 1200e6 + 1, count)
    plan = linear_sweeps(tuple(np.rint(exact_hz).astype(int).tolist()), 101)
    assert len(plan) == -(-count // 101)
    read_hz = [sweep.pick(sweep.frequencies_hz, wanted_hz) for sweep, wanted_hz in plan]
    assert np.abs(np.concatenate(read_hz) - exact_hz).max() <= 0.5 + 1e-6
