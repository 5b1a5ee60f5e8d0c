"""The bench's lifetime: open each device, and leave all of them safe on every exit."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, Literal

from beamhil.drivers.bench import Bench
from beamhil.drivers.capabilities import Capabilities
from beamhil.drivers.context import Context, WireLog, no_log
from beamhil.drivers.registry import Role
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.project.project import ROLES, Project, error_context
from beamhil.project.scanner import require_within_travel
from beamhil.station.locks import devices_locked

_log = logging.getLogger("beamhil.bench")
# A library's log is silent until its user asks for it.
logging.getLogger("beamhil").addHandler(logging.NullHandler())
_NEEDS_PHASE = "a near-field scan needs phase, and the receiver reads only power. Use a VNA."
Left = Literal["safe", "radiating", "unknown"]
"""A device after closing: off and at rest; as low as it goes, which is not off; or unconfirmed."""
_ON_CLOSE: ContextVar[Callable[[Role, Left], None] | None] = ContextVar("on close", default=None)


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that every `finally` runs."""


@contextmanager
def open_bench(project: Project, *, moves: bool = True) -> Iterator[Bench]:
    """Connect to the project's devices. On leaving, motion stops and RF goes off.

    Without `moves`, the positioner or the scanner is not even opened, since that may home it.
    """
    with open_devices(project, roles_of(project) if moves else ROLES[:2]) as (devices, context):
        if "scanner" in devices and devices["receiver"].power_only:
            raise InputError(f"{project.source}: {_NEEDS_PHASE}")
        yield Bench(
            devices["board"],
            devices["receiver"],
            devices.get("positioner"),
            project.states,
            context.clock,
            project.settings.bench,
            basis=project.basis,
            power_only=project.settings.receiver.power_only or devices["receiver"].power_only,
            on_fault=partial(_log.warning, "Fault: %s"),
            scanner=devices.get("scanner"),
            travel=project.settings.scanner,
        )


def roles_of(project: Project) -> tuple[Role, ...]:
    """Those of a whole bench."""
    return (*ROLES[:2], *(role for role in ROLES[2:] if role in project.drivers))


@contextmanager
def open_board(project: Project) -> Iterator[Any]:
    """Connect to the board alone: a `Board`, with whatever more its driver offers."""
    with open_devices(project, ("board",)) as (devices, _):
        yield devices["board"]


@contextmanager
def open_devices(
    project: Project, roles: tuple[Role, ...]
) -> Iterator[tuple[dict[Role, Any], Context]]:
    """Open some of the devices, and close them in reverse order even if one close fails."""
    require_drivers(project, roles)
    with _signals_as_exceptions() as hold_signals, ExitStack() as stack:
        stack.enter_context(devices_locked([project.data[role] for role in roles]))
        log = stack.enter_context(_wire_log(project.settings.bench.wire_log))
        settings = project.settings
        context = Context(project.array, project.states, project.part.mode, settings.sim, log)
        context.frequencies_hz = _frequencies_hz(project)
        devices = {}
        try:
            for role in roles:
                choice = project.drivers[role]
                devices[role] = choice.driver(choice.settings, context)
                stack.push(partial(_close, partial(_close_and_tell, project, role, devices[role])))
                if role == "scanner":
                    # Whatever an outside driver's `close` does.
                    stack.push(partial(_close, devices[role].stop))
                _log.info("Opened the %s: %s", role, choice.name)
            yield devices, context
        finally:
            hold_signals.set()


def _frequencies_hz(project: Project) -> tuple[float, ...]:
    named = {project.array.frequency_hz, *project.settings.frequencies_hz}
    for beam in project.beams:
        named.update(limit_frequencies_hz(project.array, beam, band_points=2))
    return tuple(sorted(named))


@contextmanager
def hearing_closes(listener: Callable[[Role, Left], None]) -> Iterator[None]:
    """Learn how each device that closes within this context was left."""
    token = _ON_CLOSE.set(listener)
    try:
        yield
    finally:
        _ON_CLOSE.reset(token)


def _close_and_tell(project: Project, role: Role, device: Any) -> None:
    left: Left = "unknown"
    try:
        device.close()
        able = Capabilities.of(device)
        is_idling = able.idles_by_gain and project.part.mode == "tx"
        left = "radiating" if able.stays_on or is_idling else "safe"
    finally:
        if listener := _ON_CLOSE.get():
            listener(role, left)


def _close(
    close: Callable[[], None], kind: object, earlier: BaseException | None, trace: object
) -> None:
    """A device left unsafe matters most, but must not hide what went wrong before it."""
    try:
        close()
    except BenchError as error:
        if earlier is None:
            raise
        before = str(earlier) or "The work was interrupted."
        raise BenchError(f"{error}\nBefore that: {before}") from error


def require_drivers(project: Project, roles: tuple[Role, ...]) -> None:
    for role in roles:
        if role not in project.drivers:
            raise InputError(
                f'{project.source}: {role}.driver is missing. Add [{role}] with driver = "sim", '
                "or with your hardware's driver and address."
            )
        if project.drivers[role].name == "sim":
            require_sim_suits(project)
    if "scanner" in roles:
        require_scannable(project)


def require_scannable(project: Project) -> None:
    """The whole scan is checked before a driver can move."""
    if (plane := project.plane) is None:
        return
    frequencies_hz = [*_frequencies_hz(project)]
    with error_context(project.source):
        if project.power_only:
            raise InputError(_NEEDS_PHASE)
        require_within_travel(project.settings.scanner, plane)
        project.probe.require_covers(plane.valid_deg(max(frequencies_hz)).T, frequencies_hz)


def require_sim_suits(project: Project) -> None:
    """Not a check at load, because `[sim]` is no concern of a design or of a real bench."""
    with error_context(project.source):
        project.settings.sim.check_channels(project.array.elements)


@contextmanager
def _signals_as_exceptions() -> Iterator[threading.Event]:
    """Raise on SIGINT and SIGTERM until the event is set, so a second one cannot skip a close."""
    holding = threading.Event()
    held: list[type[KeyboardInterrupt]] = []
    if threading.current_thread() is not threading.main_thread():
        yield holding
        return

    def handle(number: int, frame: object) -> None:
        kind = KeyboardInterrupt if number == signal.SIGINT else Terminated
        if not holding.is_set():
            raise kind
        held.append(kind)

    # A closed terminal must stop the turntable too, unless `nohup` has asked to ignore it.
    # Ctrl-\ sends SIGQUIT, and on Windows Ctrl-Break sends SIGBREAK.
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {n: signal.signal(n, handle) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield holding
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if held:
        raise held[0]


@contextmanager
def _wire_log(path: Path | None) -> Iterator[WireLog]:
    if path is None:
        yield no_log
        return
    try:
        file = path.open("a", encoding="utf-8", buffering=1)
    except OSError as error:
        raise InputError(f"bench.wire_log: cannot write {path}: {error.strerror}.") from None

    def log(device: str, direction: Literal[">", "<"], message: str | bytes) -> None:
        file.write(f"{time.time():.6f} {device} {direction} {message!r:.2000}\n")

    with file:
        yield log
