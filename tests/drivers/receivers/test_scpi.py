"""The emulators are strict enough to catch a careless driver, and the driver a careless reply."""

from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st

from beamhil.drivers.context import no_log
from beamhil.drivers.emulators.scpi import ScpiDevice
from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.protocols import Position
from beamhil.drivers.receivers.scpi import Instrument, RefusedError
from beamhil.lut.core.errors import TransientBenchError
from support.emulated import PATIENT_S, TIMEOUT_S, make_world

SET_UP = "FORM:DATA ASC;:AVER OFF;:CALC:PAR2:DEF S21;:TRIG:SOUR BUS;POIN OFF;:INIT:CONT ON"
WORLD, _ = make_world()


def level(ena, message):
    return abs(float(ena.respond(f"{message};:CALC:DATA:SDAT?")[-1].split(b",")[0]))


def test_data_are_stale_until_a_trigger_has_been_waited_for():
    world, _ = make_world()
    ena = MODELS["ena"](world)
    first = level(ena, f"{SET_UP};:TRIG:SING;*OPC?")
    world.position = Position(20)
    assert level(ena, "*OPC?") == level(ena, "TRIG;*OPC?") == level(ena, "TRIG:SING") == first
    assert level(ena, "*OPC?") != pytest.approx(first, rel=0.01)


def test_there_is_only_noise_with_the_source_off():
    assert level(MODELS["ena"](WORLD), f"{SET_UP};:OUTP OFF;:TRIG:SING;*OPC?") < 1e-5


def test_an_unknown_query_gets_silence_and_an_error():
    pna = MODELS["pna"](WORLD)
    assert pna.respond("SENS:FREQUE:STAR?;*IDN?") == []
    assert pna.respond("SYST:ERR?;ERR?") == [b'-113,"Undefined header"', b'+0,"No error"']


def test_a_header_after_a_semicolon_is_relative():
    pna = MODELS["pna"](WORLD)
    assert pna.respond("sense1:frequency:start 1e10;STAR?") == [b"+1.00000000000E+10"]
    assert pna.respond("SENS1:FREQ:STAR 1e10;SENS1:FREQ:STAR?") == []


WORDS = ["SENS1", "CALC:PAR", "SEGM", "SEGM0", "DEF", "DATA", "LIST", "SWE:TYPE", "SWE:POIN", "X"]


@given(st.lists(st.sampled_from([*WORDS, *":;?, '\"", "1", "-1e999", "SSTOP"]), max_size=12))
def test_no_message_upsets_an_emulator(words):
    for model in ("pna", "ena", "znb"):
        device = MODELS[model](WORLD)
        device.respond("".join(words))
        assert b"EMULATED" in device.respond("*IDN?")[0]


@pytest.fixture(scope="module")
def echo():
    device = ScpiDevice("Acme,Echo,1,1")
    with ExitStack() as stack:
        device.listen(Host(stack))
        address = f"127.0.0.1:{device.listener.port}"
        with closing(Instrument("echo", address, "address", no_log, TIMEOUT_S)) as instrument:
            yield device, instrument


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=9))
def test_numbers_survive_the_wire(echo, values):
    device, instrument = echo
    device.on("DATA?", lambda _: ",".join(map(repr, values)))
    assert instrument.numbers(instrument.ask("DATA?")[0], len(values)).tolist() == values


@pytest.mark.slow
@given(st.text(st.sampled_from('0123456789+-eE.,naif "\x07\xfe'), min_size=1).filter(str.strip))
def test_any_reply_is_a_finite_number_or_a_fault(echo, reply):
    device, instrument = echo
    device.on("DATA?", lambda _: reply)
    with suppress(TransientBenchError, RefusedError):
        assert np.isfinite(instrument.ask_number("DATA?"))
    assert instrument.ask("*OPC?") == ["1"]


@pytest.mark.parametrize("reply", ["9.91E37", "-9.9e37", "nan", "1,2", "EMPTY"])
def test_what_is_not_one_number_is_refused(echo, reply):
    with pytest.raises(TransientBenchError):
        echo[1].numbers(reply, 1)


def test_an_endless_error_queue_is_not_read_for_ever():
    device = ScpiDevice("Acme,Grumbler,1,1")
    device.on("SYSTem:ERRor?", lambda _: '-310,"System error"')
    with ExitStack() as stack:
        instrument = Instrument("meter", device.listen(Host(stack)), "address", no_log, PATIENT_S)
        with closing(instrument), pytest.raises(RefusedError, match="-310"):
            instrument.ask("*CLS")


def test_a_makers_own_error_is_a_refusal_and_not_silence(stack):
    pna = MODELS["pna"](WORLD)
    pna.state["selected"] = ""
    instrument = Instrument("VNA", pna.listen(Host(stack)), "address", no_log, TIMEOUT_S)
    with closing(instrument), pytest.raises(RefusedError, match=r"\+104"):
        instrument.ask("CALC:DATA? SDATA")


@pytest.mark.parametrize("separator", [b";", b"\n"])
def test_a_query_that_a_model_lacks_needs_no_timeout_and_no_new_connection(stack, separator):
    device = ScpiDevice("Acme,Plain,1,1")
    device.on("KNOWn?", lambda _: "0")

    def talk(peer):
        while True:
            if replies := device.respond(peer.read_until().decode()):
                peer.reply(separator.join(replies) + b"\n")

    address = f"127.0.0.1:{Host(stack).serve_tcp(talk).port}"
    with closing(Instrument("plain", address, "address", no_log, PATIENT_S)) as instrument:
        assert [instrument.ask_if_known(q) for q in ("KNOW?", "ODD?", "KNOW?")] == ["0", None, "0"]
    assert (device.messages.count("*IDN?"), device.errors) == (1, [])


def test_on_a_bus_that_voids_lines_an_interrupted_query_is_asked_again(stack):
    device, unread = ScpiDevice("Acme,Strict,1,1"), []
    device.voids_lines = True
    device.on("KNOWn?", lambda _: "-120")

    def talk(peer):
        while True:
            message = peer.read_until().decode()
            if unread:
                unread.clear()
                device.errors.append('-410,"Query INTERRUPTED"')
            # The driver does not wait for the reply to a query that it sends alone.
            if (replies := device.respond(message)) and message == "KNOW?":
                unread.extend(replies)
            elif replies:
                peer.reply(b";".join(replies) + b"\n")

    address = f"127.0.0.1:{Host(stack).serve_tcp(talk).port}"
    with closing(Instrument("strict", address, "address", no_log, TIMEOUT_S / 2)) as instrument:
        replies = [instrument.ask_if_known(q) for q in ("ODD?", "KNOW?", "ODD?", "KNOW?")]
    assert (replies, device.errors) == ([None, "-120"] * 2, [])
