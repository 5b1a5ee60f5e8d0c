import copy
from contextlib import closing

import numpy as np
import pytest

from beamhil.drivers.emulators.scpi import ScpiDevice, ScpiError
from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.vna.librevna import LibreVnaEmulator
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.receivers.vna import Vna, dialect_of
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.schema import validate
from support.emulated import TIMEOUT_S, eventually
from support.receiver_fixtures.vna import as_left, vna

CENTRE_HZ = 5.8e9
UNEVEN_HZ = [5.7e9, 5.712345678e9, 5.9e9]
SEGMENTED = ["pna", "ena", "cmt", "znb"]
every_model = pytest.mark.parametrize("model", MODELS)


@pytest.fixture
def fixture(model, stack):
    return vna(model, stack)


def truth(fixture, frequencies_hz):
    return [fixture.world.element_fields(hz).sum() for hz in frequencies_hz]


def refuse(call):
    raise ScpiError(-221)


@pytest.mark.parametrize(
    ("maker", "model", "dialect"),
    [
        ("Keysight Technologies", "N5222B", "pna"),
        ("Agilent Technologies", "E8362C", "pna"),
        ("Keysight Technologies", "E5080B", "pna"),
        ("Agilent Technologies", "E5071C", "ena"),
        ("agilent technologies", "e5062a", "ena"),
        ("CMT", "M5180", "cmt"),
        ("Rohde-Schwarz", "ZNB8-4Port", "znb"),
        ("Rohde&Schwarz", "ZNA26-2Port", "znb"),
        ("Keysight Technologies", "N9952A", "fieldfox"),
        ("LibreVNA", "LibreVNA-GUI", "librevna"),
    ],
)
def test_the_dialect_follows_from_the_identity(maker, model, dialect):
    assert dialect_of(maker, model) == dialect


@pytest.mark.parametrize("model", ["pna"])
def test_an_unknown_instrument_is_sent_nothing_but_the_question(fixture, stack):
    supply = ScpiDevice("Acme,PSU-1,7,1.0")
    with pytest.raises(InputError, match="Acme PSU-1 is not a VNA"):
        fixture.open(address=supply.listen(Host(stack)))
    assert supply.messages == ["*IDN?"]
    assert eventually(lambda: not supply.listener.clients)


@every_model
def test_the_users_settings_and_calibration_are_put_back(fixture):
    before = as_left(fixture.device)
    with closing(fixture.open(power_dbm=-20)) as receiver:
        for frequencies_hz in ([CENTRE_HZ], [5.7e9, 5.9e9], UNEVEN_HZ):
            values = receiver.read(frequencies_hz)
            np.testing.assert_allclose(values, truth(fixture, frequencies_hz), rtol=1e-4)
        assert fixture.device.state["power_dbm"] == -20
        assert fixture.device.state.get("corrected", True)
    assert fixture.device.state == before
    assert fixture.device.errors == []


@pytest.mark.parametrize("model", SEGMENTED)
def test_any_list_is_one_sweep_and_two_round_trips(fixture):
    many_hz = np.sort(np.random.default_rng(0).uniform(5.7e9, 5.9e9, 60)).round()
    with closing(fixture.open()) as receiver:
        np.testing.assert_allclose(receiver.read(many_hz), truth(fixture, many_hz), rtol=1e-4)
        fixture.device.messages.clear()
        sweeps = fixture.device.sweeps
        receiver.read(many_hz)
        assert fixture.device.sweeps == sweeps + 1
        assert len(fixture.device.messages) == 2


@pytest.mark.parametrize("model", ["pna"])
def test_no_write_goes_without_a_query_which_would_stall_a_visa_socket(fixture):
    with closing(fixture.open()) as receiver:
        receiver.read(UNEVEN_HZ)
        assert all(message.endswith("?") for message in fixture.device.messages)


@pytest.mark.parametrize("model", ["znb"])
def test_a_segment_table_that_cannot_be_read_is_left_alone(fixture):
    fixture.device.on("SENSe#:SEGMent#:DEFine?", refuse)
    table = copy.deepcopy(fixture.device.state["segments"])
    with closing(fixture.open()) as receiver:
        np.testing.assert_allclose(receiver.read(UNEVEN_HZ), truth(fixture, UNEVEN_HZ), rtol=1e-4)
        assert fixture.device.state["segments"] == table


@every_model
def test_averages_are_separate_sweeps(fixture):
    with closing(fixture.open(averages=3)) as receiver:
        receiver.read([CENTRE_HZ])
    assert fixture.device.sweeps == 3


@every_model
def test_an_overload_is_never_a_reading(fixture):
    fixture.device.overloaded = True
    with (
        closing(fixture.open()) as receiver,
        pytest.raises(TransientBenchError, match="overloaded"),
    ):
        receiver.read([CENTRE_HZ])


@every_model
def test_a_frequency_that_it_clamps_is_refused(fixture):
    with closing(fixture.open()) as receiver, pytest.raises(BenchError, match="asked for 40 GHz"):
        receiver.read([40e9])


@every_model
def test_a_failed_start_leaves_nothing_on_changed_or_open(fixture):
    before = as_left(fixture.device)
    with pytest.raises(BenchError, match="-100 as"):
        fixture.open(power_dbm=-100)
    assert not fixture.radiating()
    assert fixture.device.state == before
    assert eventually(lambda: not fixture.connections())


@pytest.mark.parametrize("model", ["ena"])
def test_a_source_above_the_limit_is_not_turned_on(fixture):
    fixture.device.state |= {"power_dbm": 15.0, "output": False}
    with pytest.raises(InputError, match="15 dBm, above max_power_dbm"):
        fixture.open()
    assert not any("OUTP ON" in message for message in fixture.device.messages)


@pytest.mark.parametrize(
    "keys", [{"parameter": "S21';*RST"}, {"parameter": "S21\n"}, {"power_dbm": 11}, {"channel": 0}]
)
def test_bad_keys_are_refused_when_the_project_loads(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        validate(Vna.Settings, keys, "project.toml", "receiver")


@pytest.mark.parametrize("model", ["pna"])
def test_a_trace_name_with_separators_is_selected_again(fixture):
    fixture.device.state |= {"traces": {"a;b é": "S11"}, "selected": "a;b é"}
    fixture.open().close()
    assert fixture.device.state["selected"] == "a;b é"


@pytest.mark.slow
@pytest.mark.parametrize("model", ["znb"])
def test_silence_is_explained_from_the_error_queue(fixture):
    with pytest.raises(BenchError, match="-113") as raised:
        fixture.open(dialect="pna", timeout_s=TIMEOUT_S)
    assert not isinstance(raised.value, TransientBenchError)


@pytest.mark.parametrize("model", ["cmt", "fieldfox"])
def test_losing_the_calibration_is_announced_and_undone(fixture):
    with closing(fixture.open()) as receiver, pytest.warns(match="calibration off for 1 GHz"):
        receiver.read([1e9])
    assert fixture.device.state["corrected"]


@pytest.mark.parametrize("model", ["znb"])
def test_it_is_set_up_again_after_a_restart(fixture):
    preset = copy.deepcopy(fixture.device.state)
    with closing(fixture.open()) as receiver:
        receiver.read([CENTRE_HZ])
        fixture.faults.queued = ["drop"]
        with pytest.raises(TransientBenchError):
            receiver.read([CENTRE_HZ])
        fixture.device.state = preset
        np.testing.assert_allclose(
            receiver.read([CENTRE_HZ]), truth(fixture, [CENTRE_HZ]), rtol=1e-4
        )


@pytest.mark.parametrize("model", ["ena"])
def test_one_setting_that_cannot_be_put_back_does_not_stop_the_rest(fixture):
    receiver = fixture.open()
    fixture.device.on("SENSe#:SWEep:POINts", refuse)
    with pytest.warns(match="Not every setting.*SWE:POIN"):
        receiver.close()
    assert fixture.device.state["trigger"] == "INT"


@pytest.mark.parametrize("model", ["ena"])
def test_an_instrument_that_hears_but_cannot_answer_is_still_turned_off(fixture):
    receiver = fixture.open()
    receiver.read([CENTRE_HZ])
    fixture.faults.drop_rate = 1.0
    with pytest.raises(TransientBenchError):
        receiver.read([CENTRE_HZ])
    with pytest.raises(BenchError, match="may still be on"):
        receiver.close()
    assert eventually(lambda: not fixture.radiating())


@pytest.mark.parametrize("model", ["librevna"])
def test_librevna_needs_a_device_a_trace_and_a_recent_program(fixture, stack):
    for version in ("1.5.1-abc", "1.4.0"):
        old = LibreVnaEmulator(fixture.world, version)
        with pytest.raises(BenchError, match=r"1\.6\.0 or later"):
            fixture.open(address=old.listen(Host(stack)))
    with pytest.raises(InputError, match="no trace named S31"):
        fixture.open(parameter="S31")
    fixture.device.device = "Not connected"
    with pytest.raises(BenchError, match="has no device"):
        fixture.open()


@pytest.mark.parametrize("model", ["librevna"])
def test_librevna_before_its_sweep_type_opens_and_shows_a_logarithmic_sweep(fixture, stack):
    old, even_hz = LibreVnaEmulator(fixture.world, "1.6.0"), [5.7e9, 5.8e9, 5.9e9]
    address = old.listen(Host(stack))
    with closing(fixture.open(address=address)) as receiver, pytest.raises(BenchError, match="log"):
        receiver.read(even_hz)
    old.state["type"] = "LIN"
    with closing(fixture.open(address=address)) as receiver:
        np.testing.assert_allclose(receiver.read(even_hz), truth(fixture, even_hz), rtol=1e-4)


@pytest.mark.parametrize("lacking", ["[SENSe#:]X", "CALCulate#:MEASure#:X"])
@pytest.mark.parametrize("model", ["pna"])
def test_a_pna_needs_only_one_of_its_queries_for_frequencies(fixture, lacking):
    fixture.device.forget(lacking)
    with closing(fixture.open()) as receiver:
        np.testing.assert_allclose(receiver.read(UNEVEN_HZ), truth(fixture, UNEVEN_HZ), rtol=1e-4)


@pytest.mark.parametrize("model", ["pna"])
def test_a_pna_with_no_port_coupling_still_takes_any_list_in_one_sweep(fixture):
    fixture.device.forget("SOURce#:POWer#:COUPle")
    with closing(fixture.open()) as receiver:
        np.testing.assert_allclose(receiver.read(UNEVEN_HZ), truth(fixture, UNEVEN_HZ), rtol=1e-4)
    assert fixture.device.sweeps == 1


@pytest.mark.parametrize("model", ["pna"])
def test_a_pna_gets_back_a_segment_power_for_each_port(fixture):
    rows = [[hz, 2 * hz, 11.0, 1e3, 0.0, -1.0, -2.0, -3.0, -4.0] for hz in (1e9, 3e9)]
    fixture.device.state |= {"coupled_ports": False, "segments": rows}
    before = as_left(fixture.device)
    with closing(fixture.open()) as receiver:
        receiver.read(UNEVEN_HZ)
    assert fixture.device.state == before


@pytest.mark.parametrize("model", ["ena"])
def test_an_ena_with_no_trigger_scope_holds_its_other_channels(fixture):
    fixture.device.forget("TRIGger[:SEQuence]:SCOPe")
    fixture.device.on("SERVice:CHANnel:COUNt?", lambda _: "4")
    fixture.device.state["others"] = {2: True, 3: False, 4: True}
    before = as_left(fixture.device)
    with closing(fixture.open()) as receiver:
        receiver.read([CENTRE_HZ])
    assert fixture.device.radiated_hz == {CENTRE_HZ}
    assert fixture.device.state == before


@pytest.mark.parametrize("model", ["fieldfox"])
def test_a_fieldfox_that_is_in_its_mode_stays_there_and_takes_two_round_trips(fixture):
    fixture.device.state["mode"] = '"NA"'
    with closing(fixture.open()) as receiver:
        receiver.read([5.7e9, 5.9e9])
        assert not any("INST:SEL " in message for message in fixture.device.messages)
        fixture.device.messages.clear()
        receiver.read([5.7e9, 5.9e9])
        assert len(fixture.device.messages) == 2


@pytest.mark.parametrize("corrected", [True, False])
@every_model
def test_it_tells_whether_its_correction_is_on(fixture, corrected):
    fixture.device.state["corrected"] = corrected
    with closing(fixture.open()) as receiver:
        receiver.read([CENTRE_HZ])
        assert receiver.corrected is corrected
