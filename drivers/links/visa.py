"""An instrument behind a VISA resource string."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from beamhil.drivers.context import WireLog
from beamhil.drivers.links.link import Link
from beamhil.drivers.links.tcp import TcpLink, split_address
from beamhil.lut.core.errors import InputError

_MAKERS_NAME = re.compile(r"[A-Za-z_][\w-]*|RSNRP::[\w:]+", re.ASCII | re.IGNORECASE)
"""An alias, or an R&S NRP-Z sensor. Only the maker's library can look these up."""


def instrument_link(name: str, address: str, log: WireLog, timeout_s: float) -> Link:
    """A link to `host:port` or to a VISA resource."""
    if split_address(address):
        return TcpLink(name, address, log, timeout_s)
    return VisaLink(name, address, log, timeout_s)


class VisaLink(Link):
    """Lines of text through pyvisa. The session is opened anew after a fault.

    A VISA socket leaves Nagle's algorithm on, so a write that follows a write stalls for 40 ms.
    Users of this link end each message with a query.
    """

    def __init__(self, name: str, address: str, log: WireLog, timeout_s: float) -> None:
        from pyvisa import resources, rname

        super().__init__(name, address, log, timeout_s)
        self._resource: Any = None
        self._is_socket = False
        self._kind: dict[str, Any] = {}
        try:
            parsed = rname.parse_resource_name(address)
            self._is_socket = isinstance(parsed, rname.TCPIPSocket)
            if isinstance(parsed, rname.TCPIPSocket) and not 0 < int(parsed.port) < 2**16:
                raise ValueError(parsed.port)
        except (ValueError, IndexError):
            is_makers_name = bool(_MAKERS_NAME.fullmatch(address))
            if not (is_makers_name and _has_makers_library()):
                raise InputError(
                    f"The {name}'s address {address!r} is neither host:port nor a VISA resource. "
                    'Write it like "192.0.2.7:5025" or "TCPIP0::192.0.2.7::inst0::INSTR".'
                    + " An alias or an RSNRP name needs the maker's VISA library."
                    * is_makers_name
                ) from None
            # pyvisa has no class for an interface that it does not know, and would not read it.
            self._kind = {"resource_pyclass": resources.MessageBasedResource}

    def _connect(self) -> None:
        with _as_os_error():
            # Any other bus may need the maker's VISA library, which pyvisa prefers if it finds one.
            manager = _manager("@py" if self._is_socket else "")
            self._resource = manager.open_resource(
                self.address, open_timeout=round(self.timeout_s * 1000), **self._kind
            )
        # A bus that marks the end of each message itself may take no character for it.
        with suppress(OSError), _as_os_error():
            self._resource.read_termination = "\n"
        if not self._is_socket:
            # A device clear drops a reply that outlived the last session. On a socket it can hang.
            with suppress(OSError), _as_os_error():
                self._resource.clear()

    def _transmit(self, data: bytes) -> None:
        with _as_os_error():
            self._resource.timeout = self.timeout_s * 1000
            self._resource.write_raw(data)

    def _receive(self, timeout_s: float) -> bytes:
        from pyvisa import VisaIOError, constants

        with _as_os_error():
            self._resource.timeout = max(timeout_s * 1000, 1)
            try:
                data: bytes = self._resource.read_raw()
            except VisaIOError as error:
                if error.error_code != constants.StatusCode.error_timeout:
                    raise
                return b""
        # GPIB and USB may end a message by a signal alone.
        return data if data.endswith(b"\n") else data + b"\n"

    def _disconnect(self) -> None:
        if self._resource is not None:
            closing, self._resource = self._resource, None
            with _as_os_error():
                closing.close()


@functools.cache
def _library(backend: str) -> Any:
    """Kept, since pyvisa runs other programs to look for the maker's each time."""
    import pyvisa

    return pyvisa.ResourceManager(backend).visalib


def _manager(backend: str) -> Any:
    import pyvisa

    return pyvisa.ResourceManager(_library(backend))


def _has_makers_library() -> bool:
    with suppress(OSError), _as_os_error():
        return not type(_manager("").visalib).__module__.startswith("pyvisa_py")
    return False


@contextmanager
def _as_os_error() -> Iterator[None]:
    # pyvisa's backends raise anything from VisaIOError to a bare Exception.
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(" ".join(str(error).split()).rstrip(".")) from error
