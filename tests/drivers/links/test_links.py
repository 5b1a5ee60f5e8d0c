import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import pyvisa

from beamhil.drivers.context import no_log
from beamhil.drivers.emulators.vxi11 import Vxi11Server
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.links import visa
from beamhil.drivers.links.link import persistently
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.links.tcp import TcpLink, split_address
from beamhil.drivers.links.visa import VisaLink, instrument_link
from beamhil.lut.core.errors import InputError, TransientBenchError
from support import example, write_project
from support.emulated import PATIENT_S, TIMEOUT_S, eventually


def shout(peer):
    while True:
        peer.reply(peer.read_until().upper() + b"\n")


class Parrot:
    """Holds its reply to `late` back until `release`, so that no test depends on a clock."""

    def __init__(self):
        self._released, self._replied = threading.Event(), threading.Event()

    def talk(self, peer):
        while (request := peer.read_until()) != b"late":
            peer.reply(request.upper() + b"\n")
        self._released.wait(PATIENT_S)
        try:
            peer.reply(b"LATE\n")
        finally:
            self._replied.set()
        shout(peer)

    def release(self):
        self._released.set()
        assert self._replied.wait(PATIENT_S)


@pytest.fixture(params=["tcp", "visa", "vxi-11", "serial", "serial over tcp"])
def wire(request):
    parrot, log = Parrot(), []
    with ExitStack() as stack:
        if request.param == "serial":
            kind, address = SerialLink, Host(stack).serve_serial(parrot.talk)
        elif request.param == "vxi-11":
            kind, address = VisaLink, Vxi11Server(parrot.talk, Host(stack)).address
        else:
            port = Host(stack).serve_tcp(parrot.talk).port
            kind, address = {
                "tcp": (TcpLink, f"127.0.0.1:{port}"),
                "visa": (VisaLink, f"TCPIP0::127.0.0.1::{port}::SOCKET"),
                "serial over tcp": (SerialLink, f"127.0.0.1:{port}"),
            }[request.param]
        link = kind("parrot", address, lambda *entry: log.append(entry), PATIENT_S)
        yield stack.enter_context(closing(link)), parrot, log


def test_the_wire_log_shows_each_exchange(wire):
    link, _, log = wire
    assert link.ask("one") == "ONE"
    assert log == [("parrot", ">", b"one\n"), ("parrot", "<", b"ONE\n")]


def test_a_late_reply_does_not_answer_the_next_request(wire):
    link, parrot, _ = wire
    with pytest.raises(TransientBenchError, match=r"The parrot at .* did not answer"):
        link.ask("late", 0.05)
    parrot.release()
    assert link.ask("two") == "TWO"


def test_an_interrupted_exchange_leaves_no_reply_behind(wire):
    link, parrot, _ = wire
    with pytest.raises(KeyboardInterrupt), link.exchange():
        link.send("late")
        parrot.release()
        raise KeyboardInterrupt
    assert link.ask("two") == "TWO"


@pytest.mark.slow
def test_a_device_that_has_gone_is_a_fault_with_its_address():
    with ExitStack() as stack:
        listener = Host(stack).serve_tcp(shout)
        addresses = [f"127.0.0.1:{listener.port}", f"TCPIP0::127.0.0.1::{listener.port}::SOCKET"]
        addresses.append((vxi11 := Vxi11Server(shout, Host(stack))).address)
        links = [instrument_link("VNA", address, no_log, TIMEOUT_S) for address in addresses]
        assert [link.ask("a") for link in links] == ["A"] * 3
    assert eventually(lambda: not listener.clients | vxi11.listener.clients)
    for link in links:
        with pytest.raises(TransientBenchError, match=f"The VNA at {link.address}"):
            link.ask("a")


def test_over_vxi11_only_a_device_clear_drops_a_late_reply(stack, monkeypatch):
    parrot = Parrot()
    server = Vxi11Server(parrot.talk, Host(stack))
    monkeypatch.setattr(server, "clear", lambda: None)
    link = stack.enter_context(closing(VisaLink("parrot", server.address, no_log, PATIENT_S)))
    with pytest.raises(TransientBenchError, match="did not answer"):
        link.ask("late", 0.05)
    parrot.release()
    assert link.ask("two") == "LATE"


def test_over_vxi11_a_long_message_goes_in_blocks_and_a_wrong_device_is_a_fault(stack):
    address = Vxi11Server(shout, Host(stack)).address
    with closing(VisaLink("VNA", address, no_log, PATIENT_S)) as link:
        assert link.ask("abc" * 10_001) == "ABC" * 10_001
    with pytest.raises(TransientBenchError, match="cannot be reached"):
        VisaLink("VNA", address.replace("inst0", "inst7"), no_log, PATIENT_S).ask("a")


@pytest.mark.parametrize("name", ["MyMeter", "RSNRP::0x0003::104502::INSTR"])
def test_an_alias_or_an_nrp_name_goes_to_the_makers_library(stack, monkeypatch, name):
    address, real = Vxi11Server(shout, Host(stack)).address, pyvisa.ResourceManager("@py")
    monkeypatch.setattr(visa, "_manager", lambda _: real)
    with pytest.raises(InputError, match="needs the maker's VISA library"):
        instrument_link("meter", name, no_log, PATIENT_S)
    makers = SimpleNamespace(
        visalib=object(),
        open_resource=lambda given, **keys: real.open_resource({name: address}[given], **keys),
    )
    monkeypatch.setattr(visa, "_manager", lambda _: makers)
    with closing(instrument_link("meter", name, no_log, PATIENT_S)) as link:
        assert link.ask("a") == "A"


def test_a_missing_serial_port_is_named(tmp_path):
    with pytest.raises(TransientBenchError, match="absent cannot be reached"):
        SerialLink("rotator", str(tmp_path / "absent"), no_log, 2.0).send("S")


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("vna.lab.example:5025", ("vna.lab.example", 5025)),
        ("[::1]:4533", ("::1", 4533)),
        ("vna", None),
        ("vna:0", None),
        ("vna:70000", None),
        ("a..b:1", None),
        ("GPIB0::16::INSTR", None),
        ("socket://vna:1", None),
    ],
)
def test_host_and_port(address, expected):
    assert split_address(address) == expected


@pytest.mark.parametrize(
    "address", ["vna.lab", "TCPIP0::vna::port::SOCKET", "TCPIP0::", "::", "a\nb"]
)
def test_an_address_of_no_known_form_is_bad_input(address):
    with pytest.raises(InputError, match="host:port"):
        instrument_link("VNA", address, no_log, 1)


def test_loading_a_project_needs_no_address_and_imports_no_transport(tmp_path):
    sections = {"receiver": {"driver": "vna"}, "positioner": {"driver": "grbl"}}
    script = (
        "import sys; from beamhil import load_project; load_project(sys.argv[1]);"
        "print(sorted({'pyvisa', 'serial'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, write_project(tmp_path, example(**sections))]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


def test_retries_and_reconnections_are_logged(wire, caplog):
    link, faults = wire[0], ["a brief fault"]

    def step():
        with link.exchange():
            if faults:
                raise link.fault(faults.pop())
            return link.ask("a")

    with caplog.at_level("DEBUG", "beamhil"):
        assert persistently(step) == "A"
    records = [record for record in caplog.records if record.name.startswith("beamhil")]
    assert [record.levelname for record in records] == ["DEBUG", "INFO", "DEBUG"]
    assert "a brief fault" in records[1].message
