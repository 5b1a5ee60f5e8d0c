"""A project: the validated file, and the array, board and beams that it describes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

from beamhil.drivers.boards.wiring import PairWiringSettings
from beamhil.drivers.capabilities import Capabilities
from beamhil.drivers.registry import DRIVERS, Role, find_driver
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.codebook import Codebook
from beamhil.lut.beams.families import Family
from beamhil.lut.beams.given_weights import with_plain_weights
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import suggest, validate
from beamhil.lut.core.size_limits import MAX_BEAMS, check_size_limit
from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.core.toml_text import parse_toml
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.hardware.chips.program import require_mirrorable
from beamhil.lut.hardware.identity import HardwareIdentity, Wiring
from beamhil.lut.hardware.parts import PartSettings, nominal_states
from beamhil.lut.hardware.parts.adar1000 import CHANNEL_MAPS
from beamhil.lut.hardware.parts.described import chips_of, has_generic_half
from beamhil.lut.hardware.parts.measured import code_labels
from beamhil.lut.hardware.states import States
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.probes import Probe
from beamhil.lut.readers.hfss_sources import sources_of_patterns
from beamhil.lut.synthesis.given_beams import GivenBeams
from beamhil.project.families import codebooks_of, resolved_families
from beamhil.project.scanner import (
    ScannerSection,
    needed_directions_deg,
    plane_of,
    probe_of,
    top_frequency_hz,
)
from beamhil.project.settings import DeviceSection, ProjectSettings

ROLES: tuple[Role, ...] = ("board", "receiver", "positioner", "scanner")
_MAX_PROJECT_BYTES = 32 * 2**20
_GENERIC_KEYS = {"phase_bits", "gain_step_db", "gain_steps"}


@dataclass(frozen=True)
class DriverChoice:
    """A driver's name, its class and its own validated settings."""

    name: str
    driver: Any
    settings: Any


@dataclass(frozen=True, eq=False)
class Project:
    """Make one with `load_project` or `parse_project`."""

    source: str
    folder: Path
    data: dict[str, Any]
    """The keys as they were written."""
    settings: ProjectSettings
    drivers: dict[Role, DriverChoice]
    part: PartSettings
    array: Array
    states: States
    """The board's nominal states at the project's frequency."""
    beams: tuple[Beam, ...]
    _families: tuple[Family, ...] = field(default=(), repr=False)
    """Those of `settings`, with the directions that were read or found for them."""
    _plane: Plane | None = field(default=None, repr=False)
    """That of a record, which other limits do not change."""

    __repr__ = brief_repr

    @property
    def target(self) -> HardwareIdentity:
        board, choice = self.settings.board, self.drivers.get("board")
        serial = f"serial number {board.serial}" if board.serial else "no serial number"
        return HardwareIdentity(
            array=self.array.identity,
            board=self.states.identity,
            frequency_hz=self.array.frequency_hz,
            unit=f"{board.driver or 'no driver'}, {serial}",
            wiring=_wiring(choice.name, choice.settings)
            if choice
            else _wiring("", _unbenched_wiring(self.settings)),
        ).with_array(self.settings.array.build)

    @property
    def basis(self) -> Literal["simulated", "measured"]:
        """What this project's readings are. One simulated device makes all of them simulated."""
        flags = [self.capabilities(role).simulated for role in ROLES]
        return "simulated" if any(flags) or self.settings.bench.simulated else "measured"

    @property
    def power_only(self) -> bool:
        """Whether the receiver is known to give no phase before it is opened."""
        return self.settings.receiver.power_only or self.capabilities("receiver").power_only

    @cached_property
    def plane(self) -> Plane | None:
        """What the scanner scans, if there is one."""
        settings, array = self.settings, self.array
        if self._plane or not settings.scanner.driver:
            return self._plane
        # Here, since a project without a scanner can load without the calibration's modules.
        from beamhil.calibration.estimation.planning import deepest_limit_db

        others_hz = (*settings.frequencies_hz, *settings.calibration.frequencies_hz)
        spans_deg = settings.verify.span_deg, settings.verify.elevation_span_deg
        # With no beams of its own it verifies a table's, which may have sidelobes anywhere.
        wide = [Beam(sidelobe_db=-10)] * bool(settings.edge_prom or not self.beams)
        with error_context(self.source):
            top_hz = top_frequency_hz(array, self.beams, others_hz)
            needed_deg = needed_directions_deg(array, [*self.beams, *wide], spans_deg)
            deepest_db = deepest_limit_db(self.beams, array.elements)
            return plane_of(settings.scanner, array, top_hz, needed_deg, deepest_db)

    @cached_property
    def probe(self) -> Probe:
        """The scanner's."""
        with error_context(self.source):
            return probe_of(self.settings.scanner, self.array.frequency_hz)

    def capabilities(self, role: Role) -> Capabilities:
        choice = self.drivers.get(role)
        return Capabilities.of(choice and choice.driver, choice and choice.settings)

    def with_unit(self, serial: str | None, driver: str | None = None) -> "Project":
        """The same project for another unit. `driver` changes the unit's name only."""
        changes = {"serial": serial} | ({"driver": driver} if driver else {})
        board = self.settings.board.model_copy(update=changes)
        written = self.data.get("board", {}) | changes
        return replace(
            self,
            data=self.data | {"board": {k: v for k, v in written.items() if v is not None}},
            settings=self.settings.model_copy(update={"board": board}),
        )

    def with_beam(self, keys: dict[str, Any]) -> "Project":
        """The same project with one `[[beam]]` of these keys, and no other."""
        beam = validate(Beam, keys, self.source, "beam", self.folder)
        own = self.only(
            _beams(self.settings.model_copy(update={"beam": (beam,)}), (), self.array, no_progress)
        )
        return replace(own, data=own.data | {"beam": [keys]})

    def only(self, beams: Sequence[Beam]) -> "Project":
        """The same project with these beams, and with no families and no edge PROM."""
        changes = {"beam": tuple(beams), "family": (), "edge_prom": None}
        data = {key: own for key, own in self.data.items() if key not in changes}
        settings = self.settings.model_copy(update=changes)
        return replace(self, data=data, settings=settings, beams=tuple(beams), _families=())

    def without_sim_sources(self) -> "Project":
        """The same project with the simulator's probe as its one source."""
        written = {key: own for key, own in self.data.get("sim", {}).items() if key != "sources"}
        sim = self.settings.sim.model_copy(update={"sources": None})
        settings = self.settings.model_copy(update={"sim": sim})
        return replace(self, data=self.data | {"sim": written}, settings=settings)

    def with_devices(self, other: ProjectSettings) -> "Project":
        """The same project, on the unit and the devices that other settings name."""
        drivers: dict[Role, DriverChoice] = {}
        for role in ROLES:
            # A driver from outside need not be installed where nothing is opened.
            with suppress(InputError):
                if choice := _choose_driver(role, getattr(other, role), self.source, self.folder):
                    drivers[role] = choice
        sections = {str(role): getattr(other, role) for role in ROLES[1:]}
        own = replace(self, drivers=drivers, settings=self.settings.model_copy(update=sections))
        return own.with_unit(other.board.serial, other.board.driver)

    def states_at(self, frequency_hz: float) -> States:
        """The board's nominal states at another frequency."""
        if frequency_hz == self.array.frequency_hz:
            return self.states
        return nominal_states(self.part, self.array.elements, frequency_hz)

    @property
    def left_out(self) -> int:
        """The number of beams that the families leave out, because their notch is too near."""
        is_planar = self.array.is_planar
        notched = (family for family in self._families if family.notch_deg)
        return sum(f.size * f.set_size(is_planar) - len(f.beams(is_planar)) for f in notched)

    def codebooks(self, stored: Iterable[Codebook] = ()) -> list[Codebook]:
        """The families' own, and those of a table whose beams the project does not all state."""
        stated = {beam.name for beam in self.beams}
        grouped = {name for own in self._codebooks for name in own.entries}
        kept = (c for c in stored if grouped.isdisjoint(c.entries) and not stated >= {*c.entries})
        return [*self._codebooks, *kept]

    @cached_property
    def _codebooks(self) -> tuple[Codebook, ...]:
        return tuple(codebooks_of(self._families, self.array))

    def require_beams(self) -> tuple[Beam, ...]:
        if not self.beams:
            raise InputError(f"{self.source}: has no beam. Add a [[beam]] or a [[family]].")
        return self.beams


def load_project(path: PathLike, progress: Progress = no_progress) -> Project:
    """Read and validate a project file. Its paths are relative to it."""
    data = parse_toml(read_text(path, _MAX_PROJECT_BYTES), str(path))
    return parse_project(data, Path(path).parent, str(path), progress)


def parse_project(
    data: dict[str, Any],
    folder: PathLike = ".",
    source: str = "project",
    progress: Progress = no_progress,
) -> Project:
    """A project from the same keys as the file's, held in a dict."""
    folder, data = Path(folder), with_plain_weights(data)
    settings = validate(ProjectSettings, data, source, folder=folder)
    with error_context(source):
        drivers = {
            role: choice
            for role in ROLES
            if (choice := _choose_driver(role, getattr(settings, role), source, folder))
        }
        array = settings.array.build(settings.frequency_hz)
        if not any(settings.verify.elevation_span_deg):
            array = replace(array, judged_in_cut=True)
        if settings.board.channels not in (None, array.elements):
            raise InputError(
                f"board.channels is {settings.board.channels}, but the array has "
                f"{array.elements} elements. Make them agree."
            )
        part = _part(settings, drivers.get("board"))
        states = nominal_states(part, array.elements, settings.frequency_hz)
        board = drivers.get("board")
        _check_wiring(
            board.settings if board else _unbenched_wiring(settings), part, array.elements
        )
        if board and hasattr(board.settings, "with_chips"):
            drivers["board"] = replace(board, settings=board.settings.with_chips(chips_of(part)))
        states_at = partial(nominal_states, part, array.elements)
        families = resolved_families(settings, array, states_at, progress)
        beams = _beams(settings, families, array, progress)
    return Project(source, folder, data, settings, drivers, part, array, states, beams, families)


@contextmanager
def error_context(source: str) -> Iterator[None]:
    """Make every `InputError` start with the file that caused it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from error


def _choose_driver(
    role: Role, section: DeviceSection | ScannerSection, source: str, folder: Path
) -> DriverChoice | None:
    options = section.model_extra or {}
    driver = find_driver(role, section.driver) if section.driver else None
    schema = getattr(driver, "Settings", None)
    if driver is None or schema is not None:
        known = [*type(section).model_fields, *(schema.model_fields if schema else ())]
        known += PairWiringSettings.model_fields if role == "board" and not driver else ()
        for key in options:
            if key not in known:
                hint = suggest(key, known) if driver or key != "address" else "Name a `driver`."
                raise InputError(f"{role}: unknown key {key!r}. {hint}")
    if not section.driver:
        return None
    if schema and role == "scanner":
        # A driver keeps its approach to a place within the soft limits.
        shared = section.model_fields_set & schema.model_fields.keys() - options.keys()
        options = options | {key: getattr(section, key) for key in shared}
    settings = validate(schema, options, source, role, folder) if schema else options
    return DriverChoice(section.driver, driver, settings)


def _unbenched_wiring(settings: ProjectSettings) -> PairWiringSettings:
    """A project with no driver can still say how the board is wired, for its exports."""
    written = (settings.board.model_extra or {}).items()
    keys = {key: value for key, value in written if key in PairWiringSettings.model_fields}
    return validate(PairWiringSettings, {} if settings.board.driver else keys, "board")


def _check_wiring(wiring: Any, part: PartSettings, elements: int) -> None:
    halves = isinstance(wiring, PairWiringSettings) and (wiring.shifter or wiring.attenuator)
    if halves and len(chips_of(part)) < 2:
        raise InputError(
            "board.shifter and board.attenuator are for a pair of chips, such as part = "
            '"pe44820+pe43711". Write channel_map and mirror_phase in [board] itself.'
        )
    if isinstance(wiring, PairWiringSettings):
        for own in filter(None, (wiring, wiring.shifter, wiring.attenuator)):
            own.board_channels(elements)
    shifter = getattr(wiring, "shifter", None)
    mirrors = [wiring, shifter, getattr(shifter, "settings", None) if part.names_chips else None]
    if not any(getattr(own, "mirror_phase", False) for own in mirrors):
        return
    if "phase_labels" in code_labels(part):
        raise InputError(
            "board.mirror_phase negates phase codes, and a measured shifter's codes are places in "
            "a list. Remove it: the measured phases already have their sign."
        )
    for chip in chips_of(part):
        require_mirrorable(chip)


def _wiring(driver: str, settings: Any) -> Wiring | None:
    def half(name: str) -> Wiring | None:
        own = getattr(settings, name, None) if driver in ("", "paired", "sim", "spi") else None
        if own is None:
            return None
        return _wiring(own.driver, own.settings) if driver == "paired" else _wiring("", own)

    def reordered(key: str) -> tuple[str, ...] | None:
        listed = getattr(settings, key, None) if driver in DRIVERS["board"] else None
        labels = tuple(label.lower() for label in listed or ())
        return None if list(labels) == sorted(labels) else labels

    channels = getattr(settings, "channel_map", None) or ()
    wiring = Wiring(
        channel_map=None if list(channels) == list(range(len(channels))) else channels,
        mirror_phase=getattr(settings, "mirror_phase", False),
        chips=reordered("chips"),
        devices=reordered("devices"),
        layout=driver if driver in CHANNEL_MAPS else None,
        shifter=half("shifter"),
        attenuator=half("attenuator"),
    )
    return None if wiring == Wiring() else wiring


def _part(settings: ProjectSettings, board: DriverChoice | None) -> PartSettings:
    written = settings.board.model_dump(include=set(PartSettings.model_fields), exclude_unset=True)
    fixed = {}
    is_stated = {"part", "part_file", "states"} & set(written)
    if board and hasattr(board.driver, "default_part") and not is_stated:
        fixed = board.driver.default_part(board.settings)
    part = PartSettings(**(written | fixed))
    is_fixed = (part.names_chips and not has_generic_half(part)) or (
        part.part == "measured" and not part.states
    )
    unused = [
        key
        for key in sorted(_GENERIC_KEYS & set(written))
        if is_fixed or getattr(part, key) != written[key]
    ]
    if unused:
        warnings.warn(f"board.{', '.join(unused)}: ignored; the hardware fixes that.", stacklevel=1)
    return part


def _beams(
    settings: ProjectSettings, families: Iterable[Family], array: Array, progress: Progress
) -> tuple[Beam, ...]:
    given = GivenBeams(array, sources_of_patterns(array))
    beams = list(map(given.whole, settings.beam))
    for family in families:
        beams += given.of_family(family, progress)
        check_size_limit(len(beams), MAX_BEAMS, "beams", "Use a coarser grid.")
    for name, count in Counter(beam.name for beam in beams).items():
        if count > 1:
            raise InputError(f"{count} beams have the name {name!r}. Give each its own `name`.")
    if not settings.frequencies_hz:
        return tuple(beams)
    shared = {"frequencies_hz": settings.frequencies_hz}
    return tuple(
        beam
        if beam.frequency_hz or "frequencies_hz" in beam.model_fields_set
        else beam.model_copy(update=shared)
        for beam in beams
    )
